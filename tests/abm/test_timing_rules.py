"""Turnover, timers, the start of a run and its end, against values worked out by hand."""

from math import exp, log, sqrt

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad

from fadeout.abm import Epidemic
from fadeout.abm.ensemble import Ensemble
from fadeout.abm.events.codes import DIED_OUT
from fadeout.abm.run_spec import introduction_spec
from fadeout.analysis import extinction, simulate, trace
from fadeout.models.index_cases import TakeOff
from fadeout.scenarios import Scenario
from support import (
    assert_chance,
    assert_mean,
    assert_outcome,
    assert_share,
    birth_death,
    event,
    fixed,
    sis,
    still,
)

HALFWAY = {
    "parameters": {"beta": 0, "recovery": 0, "x": 0.2},
    "changes": [{"at": 0.5, "set": {"x": 2}}],
}


def agents(scenario):
    return simulate(scenario, engines=["agents"])


def test_a_dated_change_reaches_turnover_and_offers_at_a_rate():
    turnover = event(["S", "I"], "S", "x", replace=True, name="turnover")
    settings = {"add.events": [turnover], "screening": [{"rate": "x"}]}
    result = agents(still(0, 1000).set(HALFWAY | settings))
    assert_mean(result, "agents", "turnover events", 1100)
    assert_outcome(result, "tests", 1100)


def test_a_dated_change_reaches_timers_that_start_after_it():
    events = [
        event("S", "I", None, duration=fixed(0.3)),
        event("I", "S", None, duration=fixed("x")),
    ]
    scenario = still(1, 1, until=3.5).set(HALFWAY | {"events": events})
    times = trace(scenario).table.query("event == 'I to S'").time
    assert times.tolist() == pytest.approx([0.2, 0.7, 3.0])


def test_a_timer_runs_on_when_a_move_starts_another():
    durations = {("I", "J"): ("S", 0.5), ("I",): ("J", 0.2), ("J",): ("S", 0.9)}
    events = [
        event(list(sources), to, None, duration=fixed(years), name=f"after {years}")
        for sources, (to, years) in durations.items()
    ]
    settings = {"infected": ["I", "J"], "initial": {"S": 0, "I": 1, "J": 0}, "events": events}
    assert trace(still().set(settings)).table.time.tolist() == pytest.approx([0.2, 0.5])


def test_those_present_at_the_start_have_already_waited_for_their_debut():
    stay = event(["S", "I"], "S", None, duration=fixed(10), replace=True)
    model = Epidemic(still(0, 100, events=[stay], people={"entry_age": 15, "debut": 3}), run=0)
    assert all(person.active == (person.age >= 18) for person in model.agents)


def test_a_newcomers_first_infection_is_no_reinfection():
    events = [event("I", "S", 5, replace=True), event("S", "I", 5)]
    result = agents(still(50, 50, runs=2, events=events))
    assert result.series("S to I events").agents.iloc[-1] > 50
    assert_outcome(result, "reinfections", 0)


@pytest.mark.parametrize(
    ("distribution", "law"),
    [
        ("gamma", stats.gamma(4, scale=0.25)),
        ("lognormal", stats.lognorm(sqrt(log(1.25)), 0, 1.25**-0.5)),
    ],
)
def test_a_timer_under_way_has_the_time_left_of_a_steady_state(distribution, law):
    """Protection ends and at once begins again. The case is gone once the one guard lapses."""
    spell = {"mean": 1, "distribution": distribution, "cv": 0.5}
    scenario = Scenario(
        infected="I",
        initial={"S": 1, "I": 0, "Guard": 1, "Lapsed": 0},
        events=[
            event("S", "I", 0, "I"),
            event("Guard", "Lapsed", None, duration=spell),
            event("Lapsed", "Guard", 1e4),
            event("I", "S", 1e7, "Lapsed"),
        ],
        extinction={"until": 0.6, "outbreak": 2, "introduce": {"I": 1}, "start": "steady"},
    )
    found = extinction(scenario, engines=["agents"], runs=5000).summary["engines"]["agents"]
    assert_share(found["estimate"], quad(law.sf, 0, 0.6)[0], 5000)


def test_an_introduced_case_is_sexually_active():
    """Screening is for the active alone, and is all that can end the infection."""
    classes = {"no": {"share": 0.5, "level": 0}, "yes": {"share": 0.5, "level": 1}}
    keys = {"screening": [{"at": 0.5}], "extinction": {"until": 1, "outbreak": 2}}
    scenario = sis(0, 0, 100, contacts={"kind": "mixed"}, activity={"classes": classes}, **keys)
    assert_chance(scenario, "agents", 100, 1)


@pytest.mark.parametrize("engine", ["counts", "agents"])
def test_the_first_wait_after_a_dated_change_is_at_the_new_rate(engine):
    changes = [{"at": 0.5, "set": {"death": 2}}]
    scenario = birth_death(0, 0.2, changes=changes, run={"until": 1, "every": 1, "runs": 4000})
    assert_mean(simulate(scenario, engines=[engine]), engine, "X", exp(-1.1))


@pytest.mark.parametrize("engine", ["counts", "agents"])
def test_a_run_stops_at_the_very_infection_that_reaches_its_limit(engine):
    """Each case is replaced by another with the chance 0.8, so there is never more than one."""
    events = [event("I", "I", 24, "I", replace=True), event("I", "S", 1), event("S", "I", 0, "I")]
    scenario = Scenario(infected="I", initial={"S": 5, "I": 1}, events=events)
    spec = introduction_spec(scenario, 1, TakeOff(infections=3))
    endings, _ = Ensemble(spec, engine, np.array([100.0]), 1).run(0, 2000)
    assert endings["cases"].max() == 3
    assert_share(np.mean(endings["status"] == DIED_OUT), 1 - 0.8**3, 2000)
