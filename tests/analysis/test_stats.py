"""Each interval and estimate against SciPy, or against its definition worked out another way."""

import numpy as np
import pytest
from scipy import stats

from fadeout.analysis import extinction
from fadeout.analysis.stats import intervals
from fadeout.analysis.stats.lifetimes import Lifetimes
from fadeout.analysis.stats.running import Comoments, Moments
from fadeout.analysis.studies.compare.cost_effectiveness import cost_effectiveness, frontier, plane
from fadeout.scenarios import Scenario
from support import birth_death, event

Z = stats.norm.ppf(0.975)
FIRST, SECOND = np.eye(2)
PAIRED = np.array([[12.0, 3.1], [15, 4.2], [9, 2.9], [20, 4.8], [14, 3.3], [11, 3.6]])


def wilson(share, trials):
    """The two shares from which the one seen lies Z standard errors away."""
    spread = Z**2 / trials
    return sorted(np.roots([1 + spread, -2 * share - spread, share**2]))


def test_moments_added_up_in_batches_are_those_of_all_the_values():
    pieces = [Moments.of(batch).as_arrays() for batch in (PAIRED[:2], PAIRED[2:])]
    assert Moments.merged(pieces).sd == pytest.approx(PAIRED.std(axis=0, ddof=1))


def test_a_paired_difference_has_students_interval():
    wanted = stats.ttest_rel(*PAIRED.T).confidence_interval()
    assert Comoments.of(PAIRED).interval(FIRST - SECOND)[1:] == pytest.approx(tuple(wanted))


def test_fiellers_ends_are_the_ratios_that_a_t_test_only_just_rejects():
    ratio, low, high = Comoments.of(PAIRED).ratio(FIRST, SECOND)
    assert low < ratio < high
    for end in (low, high):
        assert stats.ttest_1samp(PAIRED @ [1, -end], 0).pvalue == pytest.approx(0.05)


def test_clustered_trials_count_as_the_independent_ones_that_would_vary_as_much():
    shares = np.array([0.1, 0.5, 0.3, 0.2, 0.6, 0.4, 0.1, 0.2])
    trials = 0.3 * 0.7 / stats.sem(shares) ** 2 * (Z / stats.t.ppf(0.975, 7)) ** 2
    found = Comoments.of(shares[:, None]).share(np.ones(1), 100)
    assert found == pytest.approx((0.3, *wilson(0.3, trials)))


@pytest.mark.parametrize("cells", [(20, 12, 2, 16), (3, 25, 14, 8)])
def test_newcombes_interval_follows_from_the_table_of_pairs(cells):
    both, first, second, neither = cells
    p, q = (both + first) / 50, (both + second) / 50
    cross = both * neither - first * second
    corrected = max(cross - 50 / 2, 0) if cross > 0 else cross
    phi = corrected / 50**2 / np.sqrt(p * (1 - p) * q * (1 - q))
    (p_down, p_up), (q_down, q_up) = (np.abs(np.subtract(wilson(x, 50), x)) for x in (p, q))
    low = p - q - np.sqrt(p_down**2 - 2 * phi * p_down * q_up + q_up**2)
    high = p - q + np.sqrt(p_up**2 - 2 * phi * p_up * q_down + q_down**2)
    runs = np.repeat([[1.0, 1], [1, 0], [0, 1], [0, 0]], cells, axis=0)
    assert Comoments.of(runs).gain(FIRST, SECOND) == pytest.approx((p - q, low, high))


def test_runs_whose_shared_start_decides_them_count_as_one():
    """Half the starts have a healer, who always wins. 64 starts leave 63 degrees of freedom."""
    scenario = Scenario(
        infected="I",
        initial={"S": 209.5, "I": 0, "Healer": 0.5},
        events=[event("S", "I", 1, "I"), event("I", "S", 1e9, "Healer")],
        extinction={"outbreak": 2, "until": 100},
    )
    found = extinction(scenario, engines=["agents"], runs=640).summary["engines"]["agents"]
    assert 0 < found["died_out"] < 640
    effect = 1 + (640 / 63 - 1) * (stats.t.ppf(0.975, 63) / stats.norm.ppf(0.975)) ** 2
    assert [found["low"], found["high"]] == pytest.approx(wilson(found["estimate"], 640 / effect))


def test_an_outbreaks_size_includes_the_cases_introduced():
    scenario = birth_death(0, 1, extinction={"introduce": {"X": 3}, "until": 100})
    rows = extinction(scenario, engines=["counts"], runs=20).tables["extinction_by_size"]
    assert rows.query("method == 'counts' and probability > 0").cases.tolist() == [3]


def test_one_good_arm_can_extendedly_dominate_several():
    kept, status = frontier(np.array([0.0, 10, 30, 40, 50]), np.array([0.0, 1, 2, 10, 10]))
    assert kept == [0, 3]
    assert status[1:] == ["extendedly dominated"] * 2 + ["efficient", "dominated"]


def test_net_benefit_is_the_worth_of_the_qalys_gained_less_the_extra_cost():
    runs = np.array([[10.0, 1, 40, 3], [20, 2, 30, 3]])
    rows = cost_effectiveness(["usual", "new"], Comoments.of(runs), willingness=100)
    assert rows.net_benefit.tolist() == pytest.approx([0, 100 * 1.5 - 20])


def test_the_plane_is_against_the_comparator_in_the_same_run():
    costs_and_qalys = np.array([[[10.0, 1], [15, 3]], [[20, 2], [21, 1]]])
    points = plane(["usual", "new"], costs_and_qalys)
    assert points.to_numpy().tolist()[2:] == [["new", 5, 2], ["new", 1, -1]]


def test_survival_drops_at_the_time_that_a_run_ends():
    curve = Lifetimes(np.array([1.0, 2, 2]), 4, 5).survival()
    assert curve["time"].tolist() == [0, 1, 2, 5]
    assert curve["survival"].tolist() == [1, 0.75, 0.25, 0.25]


def test_a_censored_mean_has_the_error_that_the_jackknife_gives():
    lives = stats.expon.ppf((np.arange(400) + 0.5) / 400)

    def estimate(sample):
        return Lifetimes(sample[sample < 1], len(sample), 1).mean()

    mean, _, high = estimate(lives)
    without_one = [estimate(np.delete(lives, run))[0] for run in range(400)]
    assert mean == pytest.approx(1, rel=0.01)
    error = mean * np.log(high / mean) / stats.t.ppf(0.975, 399)
    assert error == pytest.approx(np.std(without_one) * np.sqrt(399), rel=0.02)


@pytest.mark.parametrize("successes", [0, 1, 17, 40])
def test_the_interval_is_wilsons(successes):
    expected = stats.binomtest(successes, 40).proportion_ci(method="wilson")
    assert intervals.wilson(successes, 40) == pytest.approx(tuple(expected))
