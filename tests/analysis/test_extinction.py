import pytest
from scipy.stats import binomtest

from fadeout.analysis import extinction, run
from fadeout.analysis.solvers.extinction_runs import wilson
from fadeout.models import FadeoutWarning, InputError
from fadeout.scenarios import Scenario, load
from support import assert_estimate, codes, event, sis


@pytest.mark.parametrize("successes", [0, 1, 17, 40])
def test_the_interval_is_wilsons(successes):
    expected = binomtest(successes, 40).proportion_ci(method="wilson")
    assert wilson(successes, 40) == pytest.approx(tuple(expected))


def test_undecided_runs_are_counted_and_widen_the_interval():
    with pytest.warns(FadeoutWarning, match="neither died out nor taken off"):
        result = extinction(sis(extinction={"until": 1}), engines=["counts"])
    found = result.summary["engines"]["counts"]
    assert found["undecided"] > 500
    assert found["high"] > (found["died_out"] + found["undecided"]) / found["runs"]


@pytest.mark.parametrize("scenario", [sis(1.02), sis(1.5, size=20)])
def test_a_warning_says_when_taking_off_means_little(scenario):
    assert "means little" in extinction(scenario, engines=["counts"]).warnings[0]


def test_the_school_needs_no_warning_and_says_what_was_left_out():
    result = extinction("school", runs=100)
    assert result.warnings == []
    assert {"random-mixing", "values-of-time-0"} <= codes(result)


def test_the_main_table_keeps_the_parameters_of_time_0():
    changed = sis(changes=[{"at": "1 day", "set": {"beta": 0}}])
    assert extinction(changed, runs=50).table.equals(extinction(sis(), runs=50).table)


def test_more_cases_than_people_is_refused():
    with pytest.raises(InputError, match="cannot introduce 600 cases"):
        extinction(load("school", {"extinction.introduce": {"Im": 600}}))


def test_the_main_job_runs_a_model_with_no_infection():
    result = run(Scenario(initial={"X": 5}, events=[event("X", None, 1)]), runs=5)
    assert result.extinction is None
    assert "no infected compartment" in result.notes[0]


def test_a_case_chosen_at_random_goes_each_way_as_often_as_others_do():
    """One in four is of a kind that never transmits, so θ = 1/4 + 3/4 · 1/(0.75 · 4)."""
    events = [event("S", {"J": 0.25, "I": 0.75}, 4, by="I"), event(["I", "J"], "S", 1)]
    settings = {"initial": {"S": 10**5, "I": 0, "J": 0}, "infected": ["I", "J"], "events": events}
    result = extinction(sis().set(settings), runs=4000)
    assert [result.summary[key] for key in ("branching", "exact")] == pytest.approx(
        [0.5, 0.5], abs=1e-4
    )
    for engine in ("counts", "agents"):
        assert_estimate(result, engine, 0.5)
