import pytest

from fadeout.analysis import extinction, run
from fadeout.models import InputError
from fadeout.scenarios import Scenario, load
from support import assert_chance, codes, event, sis


def test_undecided_runs_are_counted_and_widen_the_interval():
    result = extinction(sis(extinction={"until": 1, "outbreak": 20}), engines=["counts"])
    assert "undecided-runs" in codes(result)
    found = result.summary["engines"]["counts"]
    assert found["undecided"] > 500
    assert found["high"] > (found["died_out"] + found["undecided"]) / found["runs"]


@pytest.mark.parametrize("beta", [1.02, 1.5])
def test_a_warning_says_when_a_given_level_means_little(beta):
    """From 10 cases, 1.5⁻¹⁰ is 1.7%."""
    assert "outbreak-too-low" not in codes(extinction(sis(beta), engines=["counts"], runs=50))
    low = sis(beta, extinction={"outbreak": 10})
    assert "outbreak-too-low" in codes(extinction(low, engines=["counts"], runs=50))


def test_the_school_needs_no_warning_and_says_what_was_left_out():
    result = extinction("school", runs=100)
    assert result.warnings == []
    assert {"random-mixing", "values-of-time-0"} <= codes(result)


def test_the_main_table_follows_dated_changes_and_theta_does_not():
    result = extinction(sis(changes=[{"at": "1 day", "set": {"beta": 0}}]), runs=50)
    assert result.summary["theta"] == pytest.approx(1 / 3)
    assert result.table.query("leaves_out == ''").estimate.tolist() == pytest.approx(
        [1] * 4, abs=1e-4
    )


def test_more_cases_than_people_is_refused():
    with pytest.raises(InputError, match="cannot introduce 600 cases"):
        extinction(load("school", {"extinction.introduce": {"Im": 600}}))


def test_the_main_job_runs_a_model_with_no_infection():
    result = run(Scenario(initial={"X": 5}, events=[event("X", None, 1)]), runs=5)
    assert result.extinction is None
    assert "no-chance" in codes(result.notes)


def test_a_case_chosen_at_random_goes_each_way_as_often_as_others_do():
    """One in four is of a kind that never transmits, so θ = 1/4 + 3/4 · 1/(0.75 · 4)."""
    events = [event("S", {"J": 0.25, "I": 0.75}, 4, by="I"), event(["I", "J"], "S", 1)]
    settings = {"initial": {"S": 10**5, "I": 0, "J": 0}, "infected": ["I", "J"], "events": events}
    scenario = sis(extinction={"outbreak": 60}).set(settings)
    result = extinction(scenario, engines=["ode"])
    assert [result.summary[key] for key in ("branching", "exact")] == pytest.approx(
        [0.5, 0.5], abs=1e-4
    )
    for engine in ("counts", "agents"):
        assert_chance(scenario, engine, 4000, 0.5)
