"""No share among nobody, no band on what is known, and a word on a move that finds too few."""

import numpy as np
import pytest

from fadeout import Scenario, compare, simulate, sweep
from support import assert_mean, clinic, event, numbers_in, sis

ARMS = [{"name": "usual"}, {"name": "other", "set": {"recovery": 2}}, {"name": "twin"}]


def doomed(until, **keys):
    """One case and one other, who both die at the rate 1."""
    return Scenario(
        infected="I",
        parameters={"recovery": 1},
        initial={"S": 1, "I": 1},
        events=[event("S", "I", 0, "I"), event(["S", "I"], None, "recovery")],
        run={"until": until, "every": until / 2, "runs": 2000},
        **keys,
    )


def too_few(result):
    return [warning for warning in result.warnings if warning.code == "move-finds-too-few"]


def test_prevalence_is_over_the_runs_that_have_anyone():
    result = simulate(doomed(2), engines=["ode", "exact", "counts"])
    assert result.series()[["ode", "exact"]].to_numpy() == pytest.approx(0.5)
    assert_mean(result, "counts", "prevalence", [0.5, 0.5])


def test_there_is_no_prevalence_once_nobody_is_left():
    scenario = doomed(80, arms=ARMS, groups={"both": ["S", "I"]})
    result = simulate(scenario, engines=["ode", "exact", "counts"], runs=20, out="all")
    assert result.series().iloc[-1].isna().all()
    assert result.series(group="both").iloc[-1].isna().all()
    assert "nan" not in str(result)
    for engine in ("ode", "counts"):
        totals = compare(scenario, engines=[engine], runs=5, out=engine).tables["totals"]
        # Only agents can tell who has been infected before.
        blanks = ["final_prevalence", "reinfections"] * 3
        assert list(totals.measure[totals.estimate.isna()]) == blanks
        swept = sweep(
            scenario, {"recovery": [1, 2]}, engines=[engine], runs=5, measures=["prevalence"]
        )
        assert swept.table.final_prevalence.isna().all()


@pytest.mark.parametrize(("people", "short"), [(70, 30), (40, None), (10.5, None)])
def test_a_move_that_finds_too_few_says_so(people, short):
    move = {"name": "cures", "from": "I", "to": "S", "people": people}
    scenario = sis(0, 0, 60, 40, changes=[{"at": 1, "move": move}], run={"until": 2, "runs": 3})
    warnings = too_few(simulate(scenario, engines=["ode", "exact", "counts", "agents"]))
    assert len(warnings) == (4 if short else 0)
    assert all({short, 70} <= set(numbers_in(warning)) for warning in warnings)


def test_a_comparison_names_the_arm_whose_move_runs_out():
    move = {"name": "cures", "from": "I", "to": "S", "people": "doses"}
    scenario = sis(0, 0, 60, 40, run={"until": 4}).set(
        {"parameters": {"beta": 0, "recovery": 0, "doses": 12}}
    )
    arms = [{"name": "few"}, {"name": "many", "set": {"doses": 20}}]
    scenario = scenario.set({"changes": [{"at": 1, "every": 1, "move": move}], "arms": arms})
    (warning,) = too_few(compare(scenario, engines=["ode"]))
    assert (warning.about, "many" in warning) == ("cures", True)
    assert {20, 60} <= set(numbers_in(warning))


def widths(table):
    return (table.high - table.low).to_numpy()


def test_only_what_is_known_has_no_band():
    """Nobody recovers in so few runs, but someone might have."""
    scenario = sis(0, 1e-9, arms=ARMS, run={"until": 1})
    tables = compare(scenario, engines=["counts"], runs=4).tables
    usual = tables["prevalence"].query("arm == 'usual'")
    assert widths(usual)[0] == 0
    assert (widths(usual)[1:] > 0.1).all()
    gains = tables["comparison"].query("measure == 'gain in that chance'")
    assert list(widths(gains) > 0) == [True, False]


def test_there_is_no_band_before_infection_arrives():
    arrival = {"at": 3, "move": {"from": "S", "to": "I", "people": 1}}
    arms = [ARMS[0], ARMS[1] | {"at": 1}]
    scenario = sis(0, 1e4, cases=0, arms=arms, changes=[arrival], run={"until": 6})
    rows = compare(scenario, engines=["counts"], runs=4).tables["prevalence"]
    assert np.array_equal(widths(rows) == 0, rows.time < 3)
    never = compare(scenario.set({"changes": []}), engines=["counts"], runs=4)
    assert not widths(never.table).any()


def test_the_best_arm_does_not_follow_a_parameter_that_changes_nothing():
    arms = [ARMS[0], {"name": "other", "set": {"recovery": 1.02}, "cost": 100}]
    economics = {"qalys_lost": {"infections": 0.01}, "willingness": 1000}
    uncertainty = {"beta": {"low": 2.9999, "high": 3.0001}}
    scenario = sis(arms=arms, economics=economics, uncertainty=uncertainty, run={"until": 5})
    curves = compare(scenario, engines=["counts"], runs=4, samples=20).tables["acceptability"]
    assert set(curves.probability) == {0, 1}


def test_the_answer_is_from_the_engine_that_follows_the_scenario():
    scenario = sis(size=200, cases=40, screening=clinic(1), run={"until": 2, "runs": 8})
    result = simulate(scenario, engines=["ode", "counts", "agents"])
    mean, se = (100 * result.series(statistic=name).agents.iloc[-1] for name in ("mean", "se"))
    margin = 2.365 * se  # Student's, for 8 runs
    expected = [40, 2, mean, 95, mean - margin, mean + margin]
    assert numbers_in(result.answer().text[0]) == pytest.approx(expected, abs=0.051)


def test_the_answer_gives_the_peak_of_an_epidemic_that_has_passed():
    events = [event("S", "I", 4, "I"), event("I", "R", 1)]
    initial, run = {"S": 9999, "I": 1, "R": 0}, {"until": 20, "every": 0.02}
    sir = Scenario(infected="I", initial=initial, events=events, run=run)
    peak, _ = numbers_in(simulate(sir, engines=["ode"]).answer().text[1])
    assert peak == pytest.approx(100 * (1 - (1 + np.log(4)) / 4), abs=0.06)


def test_the_answer_counts_the_runs_that_lost_the_infection():
    result = simulate(sis(0, cases=1, run={"until": 1, "runs": 50}), engines=["counts"])
    gone = round(50 * (1 - result.series("I").counts.iloc[-1]))
    assert numbers_in(result.answer().text[1])[-2:] == [gone, 50]
