import copy
from math import exp, log

import numpy as np
import pytest

from fadeout.analysis import compare, load_result
from fadeout.analysis.stats.running import Comoments
from fadeout.models import InputError
from fadeout.scenarios import load
from support import SIGMAS, assert_share, event, sis, still


def effects(result):
    return result.table.set_index(["arm", "measure"])


def assert_within(row, expected):
    """Four standard errors, read off the 95% interval."""
    assert abs(row.estimate - expected) <= SIGMAS / 1.96 * (row.high - row.low) / 2, (row, expected)


@pytest.mark.parametrize(("name", "engine"), [("school", "counts"), ("young-adults", "agents")])
def test_identical_arms_differ_by_exactly_zero(name, engine):
    settings = {"arms": [{"name": "one"}, {"name": "twin"}], "population": 500, "run.until": 3}
    found = effects(compare(load(name, settings), engines=[engine], runs=20)).loc["twin"]
    assert found.loc["infections averted"].tolist() == [0, 0, 0]
    assert found.estimate["gain in that chance"] == 0
    assert found.estimate["variance saved by pairing"] == pytest.approx(1)


def test_cases_averted_the_number_needed_to_screen_and_elimination():
    """Each of 20 cases causes PID at the rate 3, until screening at the rate 4 cures them."""
    arms = [{"name": "none"}, {"name": "screen", "set": {"screening": [{"rate": 4}]}}]
    scenario = still(20, 200, runs=3000, events=[event("I", "I", 3, name="pid")], arms=arms)
    found, averted = effects(compare(scenario)).loc["screen"], 60 * (1 - (1 - exp(-4)) / 4)
    assert_within(found.loc["PID averted"], averted)
    assert_within(found.loc["tests per PID averted"], 800 / averted)
    assert_within(found.loc["gain in that chance"], (1 - exp(-4)) ** 20)


def worked_example(**keys):
    """100 people are ill for 10 years, and each arm pays to lower their yearly rate of a harm."""
    arms = [
        {"name": name, "set": {"beta": rate}, "yearly_cost": cost}
        for name, rate, cost in [
            ("nothing", 1, 0),
            ("weak", 0.9, 400),
            ("good", 0.5, 1000),
            ("wasteful", 0.6, 1500),
            ("best", 0.4, 2000),
        ]
    ]
    economics = {"costs": {"harm": 2}, "qalys_lost": {"harm": 0.1}, "qaly_weights": {"I": 0.8}}
    scenario = still(100, 100, until=10, events=[event("I", "I", "beta", name="harm")], **keys)
    return scenario.set(
        {"arms": arms, "economics": economics | {"discount": "5%", "willingness": 500}}
    )


def test_cost_effectiveness_matches_a_worked_example(tmp_path):
    compare(worked_example(), engines=["ode"], out=tmp_path)
    result = load_result(tmp_path)
    rows, years = result.tables["cost_effectiveness"].set_index("arm"), (1 - 1.05**-10) / log(1.05)
    assert rows.status.to_dict() == {
        "nothing": "efficient",
        "weak": "extendedly dominated",
        "good": "efficient",
        "wasteful": "dominated",
        "best": "efficient",
    }
    assert rows.icer[["good", "best"]].tolist() == pytest.approx([900 / 5, 980 / 1])
    assert rows.loc["good", ["cost", "qalys"]].tolist() == pytest.approx([1100 * years, 75 * years])
    best = result.tables["acceptability"].query("probability == 1").groupby("arm").willingness.min()
    assert best.to_dict() == {"nothing": 0, "good": 187.5, "best": 987.5}


def test_acceptability_carries_the_uncertainty_in_parameters():
    """The good arm beats nothing at 500 a QALY when the loss from a harm is above 900 / 25,000."""
    settings = {"economics.qalys_lost.harm": "recovery", "events.recovery.rate": 0}
    scenario = worked_example(uncertainty={"recovery": {"low": 0, "high": 0.09}}).set(settings)
    curves = compare(scenario.set({"arms": scenario.arms[:3:2]}), engines=["ode"], samples=50)
    found = curves.tables["acceptability"].query("arm == 'good' and willingness == 500")
    assert found.probability.item() == pytest.approx(0.6)


def test_an_arm_can_scale_a_parameter_and_tests_can_be_a_rate():
    arms = [{"name": "a"}, {"name": "b", "set": {"recovery": "2 * recovery"}}]
    result = compare(sis(arms=arms, economics={"test_rate": "recovery"}), engines=["ode"])
    assert result.tables["totals"].query("measure == 'tests'").estimate.tolist() == pytest.approx(
        [2e4, 4e4]
    )


def test_fiellers_interval_covers_a_ratio():
    rng, hits = np.random.default_rng(1), 0
    for _ in range(2000):
        values = rng.multivariate_normal([6, 2], [[4, -1], [-1, 1]], 10)
        moments = Comoments.merged(Comoments.of(part).as_arrays() for part in np.split(values, [3]))
        _, low, high = moments.ratio(*np.eye(2))
        hits += not (low > 3 or high < 3)
    assert_share(hits / 2000, 0.95, 2000)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"arms": [{"name": "only"}]}, "two or more"),
        ({"arms.weak.set": {"betta": 1}}, r"arms\[weak\].set.*did you mean 'beta'"),
        ({"arms.weak.set": {"run": {"seed": 2}}}, "same for every arm"),
        ({"economics.costs": {"hram": 1}}, "did you mean 'harm'"),
    ],
)
def test_a_mistake_in_a_comparison_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        compare(worked_example().set(settings), engines=["ode"])


@pytest.mark.parametrize("engine", ["ode", "counts", "agents"])
def test_person_years_are_exact_however_short_an_illness_and_prices_follow_changes(engine):
    arms = [{"name": "a"}, {"name": "b", "set": {"recovery": 52}, "yearly_cost": "beta"}]
    economics = {"qaly_weights": {"I": 0}, "discount": 0}
    keys = {"arms": arms, "economics": economics, "changes": [{"at": 45, "set": {"beta": 2}}]}
    result = compare(sis(0, 26, 1000, 1000, run={"until": 50}, **keys), engines=[engine], runs=50)
    row = result.tables["cost_effectiveness"].iloc[1]
    error = (1000 * (26**-2 + 52**-2) / 50) ** 0.5
    assert (row.qalys_gained, row.extra_cost) == (
        pytest.approx(1000 / 52, abs=SIGMAS * error),
        pytest.approx(10),
    )


def test_a_round_on_the_last_date_is_not_charged():
    arms = [{"name": "a"}, {"name": "b", "set": {"screening": [{"every": 1}]}}]
    totals = compare(still(0, 100, until=5, runs=2, arms=arms)).tables["totals"]
    assert totals.query("measure == 'tests'").estimate.tolist() == [0, 500]


def test_an_arm_is_made_once_and_is_not_carried_into_copies():
    scenario = load("young-adults")
    arm = scenario.arms[1]
    assert scenario.in_arm(arm) is scenario.in_arm(arm)
    namesake = arm.model_copy(update={"set": {"screening": 3}})
    assert scenario.in_arm(namesake).values()["screening"] == 3
    for twin in (copy.deepcopy(scenario), scenario.set(k=2)):
        assert twin.in_arm(twin.arms[1]).origin.arm_of[0] is twin
