"""The arm that `compare` recommends, and how sure it says that is."""

import numpy as np
import pytest
from scipy import stats

from fadeout.analysis import compare, load_result
from fadeout.analysis.stats.running import Comoments
from fadeout.analysis.studies.compare.answer import plus_minus
from fadeout.analysis.studies.compare.changes import changes
from fadeout.analysis.studies.compare.choice import best_arm
from fadeout.scenarios import load
from support import SIGMAS, numbers_in, sis


def chosen(scores, is_exact=False):
    scores = np.array(scores, float)
    names = list("abcd")[: scores.shape[1]]
    return best_arm(names, np.eye(len(names)), Comoments.of(scores), is_exact, 1e-9)


@pytest.mark.parametrize("lead", [0.3, 0.8, 1.2])
def test_the_probability_and_the_verdict_are_those_of_a_paired_t_test(lead):
    shared, noise = np.random.default_rng(3).normal(size=(2, 8))
    first = 100 * shared
    second = first + lead + noise - noise.mean()
    choice, test = chosen(np.column_stack([first, second])), stats.ttest_rel(second, first)
    assert choice["arm"] == "b"
    assert choice["probability"] == pytest.approx(1 - test.pvalue / 2, abs=SIGMAS * 0.0025)
    assert choice["not_told_from"] == (["a"] if test.pvalue > 0.05 else [])


def test_of_three_arms_with_like_means_each_is_best_a_third_of_the_time():
    scores = 10 * np.vstack([np.eye(3)] * 20) + [0, 0, 1e-6]
    choice = chosen(scores)
    assert choice["probability"] == pytest.approx(1 / 3, abs=SIGMAS * 0.0025)
    assert (choice["arm"], choice["not_told_from"]) == ("c", ["a", "b"])


def test_one_run_tells_nothing_but_one_solution_does():
    assert chosen([[1, 3, 2]])["not_told_from"] == ["c", "a"]
    exact = chosen([[1, 3, 3 + 1e-12]], is_exact=True)
    assert exact == {"arm": "b", "tied": ["c"], "not_told_from": [], "probability": None}


def programmes(**keys):
    arms = [
        {"name": "as now"},
        {"name": "cheap", "set": {"beta": 1.8}, "cost": 10},
        {"name": "dear", "set": {"beta": 1.5}, "cost": 1e9},
    ]
    return sis(2).set({"arms": arms, "run.until": 5} | keys)


def test_costs_can_make_the_best_arm_another_than_that_which_averts_most(tmp_path):
    free = compare(programmes(), engines=["ode"]).summary["recommendation"]
    assert (free["arm"], free["by"]) == ("dear", "infections")
    economics = {"qalys_lost": {"infections": 0.1}}
    compare(programmes(economics=economics), engines=["ode"], out=tmp_path)
    result = load_result(tmp_path)
    choice = result.summary["recommendation"]
    assert (choice["arm"], choice["by"]) == ("cheap", "net_benefit")
    assert result.summary["averts_most"]["arm"] == "dear"
    answer = next(result.sections())
    assert ["cheap" in answer.text[0], "dear" in answer.text[1]] == [True, True]
    assert list(answer.table.arm) == ["cheap", "dear"]
    assert round(result.table.estimate.max()) in map(round, numbers_in(answer.text[1]))


@pytest.mark.parametrize(("engine", "runs"), [("ode", None), ("counts", 4)])
def test_the_share_of_draws_is_the_chance_that_the_uncertain_value_favours_the_arm(engine, runs):
    """A fixed rate of 2 is the lower in three draws out of four."""
    arms = [{"name": "as now"}, {"name": "fixed", "set": {"beta": 2}}]
    scenario = programmes(arms=arms, uncertainty={"beta": {"low": 1.5, "high": 3.5}})
    result = compare(scenario, engines=[engine], samples=20, runs=runs)
    choice = result.summary["recommendation"]
    share = choice["share_of_draws"]
    assert choice["arm"] == "fixed"
    assert share["low"] < 0.75 < share["high"] < 1
    assert runs or share["estimate"] == 0.75


def test_an_arm_is_described_against_the_first_which_it_does_not_inherit_from():
    arms = [
        {"name": "a", "set": {"delta": 3}},
        {"name": "b", "set": {"k": "1.5 * k"}},
    ]
    assert numbers_in(changes(load("school", {"arms": arms}), 1, False)) == [1, 1.5, 3, 2]


def test_many_arms_fit_the_screen_and_the_best_is_kept():
    arms = [{"name": f"arm {step}", "set": {"beta": 2 - step / 20}} for step in range(12)]
    result = compare(programmes(arms=arms), runs=10)
    assert len(str(result).splitlines()) <= 27
    assert next(result.sections()).table.arm.isin([result.summary["averts_most"]["arm"]]).any()


def test_a_margin_keeps_two_figures():
    assert plus_minus(12341.2, 12233.0, 12449.4) == "12,340 ± 110"
    assert plus_minus(-0.0004, -0.0504, 0.0496) == "0.000 ± 0.050"
