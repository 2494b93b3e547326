from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from fadeout.analysis import extinction, persistence, simulate
from fadeout.branching import MasterEquation
from fadeout.models import Unsupported
from fadeout.scenarios import load
from support import SIGMAS, assert_estimate, assert_mean, birth_death, event, sis


def test_sis_reference_values():
    exact = MasterEquation(sis(1.5, size=100), {"I": 1})
    settled = exact.quasi_stationary()
    assert exact.extinction(20) == pytest.approx(0.689950, abs=5e-7)
    assert exact.mean_time() == pytest.approx(737.0896, abs=5e-5)
    assert exact.mean_time(quasi_stationary=True) == pytest.approx(2371.440, abs=5e-4)
    assert settled.I @ settled.probability == pytest.approx(30.8972, abs=5e-5)
    assert MasterEquation(sis(2, cases=1)).mean_time() == pytest.approx(6.06395e82, rel=1e-6)


def test_times_past_the_largest_float_are_given_as_logarithms():
    exact = MasterEquation(sis(2, size=10_000, cases=1))
    # Asymptotically sqrt(2π/N) exp(N (log R0 - 1 + 1/R0)) R0/(R0 - 1)², times the chance to start.
    expected = np.log10(np.sqrt(2 * np.pi / 1e4)) + 1e4 * (np.log(2) - 0.5) / np.log(10)
    assert exact.log10_mean_time() == pytest.approx(expected, abs=1e-3)
    with pytest.raises(Unsupported, match="log10_mean_time"):
        exact.mean_time()


def two_names_for_one_state(beta, people):
    events = [event("S", "I", beta, ["I", "J"]), event("I", "J", 1), event(["I", "J"], "S", 1)]
    return sis().set(infected=["I", "J"], initial={"S": people - 1, "I": 1, "J": 0}, events=events)


def test_the_general_solve_agrees_with_the_one_dimensional_one_or_declines():
    general, line = (
        MasterEquation(two_names_for_one_state(1.5, 100)),
        MasterEquation(sis(1.5, 1, 100, 1)),
    )
    assert general.extinction(20) == pytest.approx(line.extinction(20))
    assert general.mean_time(quasi_stationary=True) == pytest.approx(
        line.mean_time(quasi_stationary=True)
    )
    for people in (130, 300):
        with pytest.raises(Unsupported, match=r"loses its accuracy.*counts"):
            MasterEquation(two_names_for_one_state(2, people)).mean_time()


def test_it_declines_large_and_unbounded_models():
    for model in (load("school"), load("condoms"), birth_death(1, 2)):
        with pytest.raises(Unsupported, match="use `counts`"):
            MasterEquation(model).mean_time()
    with pytest.raises(Unsupported, match="states"):
        extinction("school", engines=["exact"])


def test_edge_cases():
    assert MasterEquation(birth_death(2, 1)).extinction(3) == pytest.approx(3 / 7)
    assert MasterEquation(sis(0, 2, 10, 2)).mean_time() == pytest.approx(0.75)
    assert MasterEquation(sis(cases=0)).mean_time() == 0
    assert MasterEquation(sis(1, 0, 10, 2)).mean_time() == np.inf
    assert MasterEquation(sis(1, 0, 10, 2)).extinction(5) == 0
    assert MasterEquation(sis(cases=10)).extinction(5) == 0


def test_the_distribution_follows_changes():
    model = sis(0, 1, 12, 12, changes=[{"at": 0.5, "set": {"recovery": 3}}])
    actual = MasterEquation(model).distribution([1]).sort_values("I").probability
    assert actual.tolist() == pytest.approx(stats.binom.pmf(range(13), 12, np.exp(-2)))


@pytest.mark.parametrize("name", ["school", "school-one-sex"])
def test_it_matches_simulation(name):
    settings = {
        "population": 7 if name == "school" else 25,
        "extinction.outbreak": 4,
        "run.until": 1,
        "run.every": 0.5,
    }
    scenario = load(name, settings | {"extinction.until": 100})
    result = extinction(scenario, engines=["exact", "counts"], runs=60_000)
    assert_estimate(result, "counts", result.summary["exact"])
    paths = simulate(scenario, engines=["exact", "counts"], runs=30_000)
    for variable in ("prevalence", "extinct", "incidence"):
        assert_mean(paths, "counts", variable, paths.series(variable).exact.iloc[1:])


def test_intervals_cover_the_exact_value_95_times_in_100():
    from fadeout.analysis.engines.counts import COUNTS
    from fadeout.analysis.introductions.runs import Tally, introductions, tally_batch

    scenario = sis(1.5, size=100, run={"until": 500}, extinction={"outbreak": 20})
    ensemble, covered = introductions(scenario, COUNTS), []
    for seed in range(1000):
        actual = Tally.of([tally_batch(replace(ensemble, seed=seed, _idle=[]), 0, 300)]).summary()
        covered.append(actual["low"] <= 0.689950 <= actual["high"])
    assert abs(np.mean(covered) - 0.95) < SIGMAS * np.sqrt(0.95 * 0.05 / 1000)


def test_fade_out_with_censoring_matches_the_exact_mean():
    result = persistence(
        sis(1.5, extinction={"until": 40}), [30, 60], engines=["counts"], runs=60_000
    )
    exact, actual = (result.table[result.table.engine == name] for name in ("exact", "counts"))
    assert actual.censored.iloc[1] > 30_000
    errors = (actual.high - actual.low).to_numpy() / 3.92
    assert np.all(
        np.abs(actual.mean_time.to_numpy() - exact.mean_time.to_numpy()) < SIGMAS * errors
    )
    assert np.all(errors < 0.02 * exact.mean_time.to_numpy())
    assert result.plot().get_ylabel() == "Runs still infected"


def test_a_count_of_infections_that_is_out_of_reach_costs_nothing():
    """Counting up to it, one infection at a time, would pass the limit on work."""
    exact = MasterEquation(sis(1.002, size=10**9, cases=1))
    assert exact.extinction(2000, infections=5 * 10**8) == exact.extinction(2000)
    assert exact.extinction(2000, infections=1) == pytest.approx(1 / 2.002)
