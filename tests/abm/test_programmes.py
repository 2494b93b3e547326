"""Each programme against a value worked out by hand."""

from math import exp

import networkx as nx
import pandas as pd
import pytest

from fadeout.abm import Epidemic
from fadeout.analysis import extinction, simulate
from fadeout.models import InputError
from fadeout.scenarios import load
from support import (
    assert_chance,
    assert_mean,
    assert_outcome,
    codes,
    event,
    fixed,
    on_graph,
    pairs,
    sis,
    still,
)

RUN = {"until": 1, "every": 1, "runs": 60}
COUPLES = nx.Graph((2 * one, 2 * one + 1) for one in range(1000))
FIRST_OF_EACH = list(range(0, 2000, 2))


def agents(scenario):
    return simulate(scenario, engines=["agents"])


def test_continuous_screening_with_an_imperfect_test_and_treatment():
    testing = {"sensitivity": 0.8, "specificity": 0.9, "failure": 0.25}
    result = agents(still(screening=[{"rate": 4, "coverage": 0.5}], testing=testing))
    cure = 2 * 0.8 * 0.75
    case_years = 1000 * (1 - exp(-cure)) / cure
    assert_mean(result, "agents", "I", 1000 * exp(-cure))
    assert_outcome(result, "tests", 4000)
    assert_outcome(result, "treatments", 2 * (0.8 * case_years + 0.1 * (2000 - case_years)))


def test_rounds_keep_to_their_dates_and_take_up_a_change_on_the_same_day():
    rounds = [{"every": 0.1, "start": 0.1, "end": 0.3, "coverage": "recovery"}]
    changes = [{"at": 0.3, "set": {"recovery": 0.5}}]
    scenario = still(screening=rounds, changes=changes).set({"events.recovery.rate": 0})
    assert_mean(agents(scenario.set(recovery=0.2)), "agents", "I", 1000 * 0.8 * 0.8 * 0.5)


def test_treatment_waits_for_its_delay_and_retests_follow():
    testing = {"delay": 0.25, "failure": 0.5, "retest_after": 0.5, "retest_coverage": 0.4}
    scenario = still(screening=[{"at": 0}], testing=testing)
    assert_mean(agents(scenario.set({"run.until": 0.24})), "agents", "I", 1000)
    result = agents(scenario.set({"run.until": 0.9}))
    assert_mean(result, "agents", "I", 500 * (1 - 0.4 * 0.5))
    assert_outcome(result, "tests", 2400)


def test_screening_is_aimed_by_sex_age_and_activity():
    aim = {"at": 0.5, "group": "f", "min_age": 16, "max_age": 19, "min_activity": 2}
    classes = {"low": {"share": 0.7, "level": 1}, "high": {"share": 0.3, "level": 2}}
    scenario = still(cases=0).set(
        {
            "initial": {"S": 4000, "I": 0, "M": 1000},
            "groups": {"m": ["M"], "f": ["S", "I"]},
            "contacts": {"kind": "mixed", "between": ["m", "f"]},
            "events": [
                event(one, one, None, duration=fixed(10), replace=True) for one in ("S", "M")
            ],
            "testing": {"cures": {"I": "S"}},
            "people": {"entry_age": 15, "age_bands": [15, 20]},
            "activity": {"classes": classes},
            "screening": [aim],
        }
    )
    result, expected = agents(scenario), 4000 * 0.3 * 0.3
    assert_outcome(result, "tests", expected, sex="f", age="15 to <20")
    for group in ({"sex": "m"}, {"age": "20 and over"}, {"activity": "low"}):
        assert_outcome(result, "tests", 0, **group)


@pytest.mark.parametrize(("action", "cured"), [("treat", 0.6), ("test", 0.6 * 0.7)])
def test_notification_reaches_current_partners(action, cured):
    nx.set_node_attributes(COUPLES, {node: node % 2 + 1 for node in COUPLES}, "activity")
    scenario = on_graph(
        COUPLES,
        2000,
        0,
        0,
        screening=[{"at": 0, "min_activity": 2}],
        testing={"sensitivity": 0.7},
        notification={"coverage": 0.6, "action": action, "delay": 0.1},
        run=RUN,
    )
    assert_mean(agents(scenario), "agents", "I", 2000 - 700 * (1 + cured))


def test_notification_looks_back_to_partnerships_that_have_ended():
    """In steady monogamy, three in four have a partner, and each ends at the rate 2."""
    notification = {"coverage": 0.5, "look_back": 0.25, "delay": 5}
    scenario = still(2000, contacts=pairs(), screening=[{"at": 0.5}], notification=notification)
    assert_outcome(agents(scenario), "notifications", 2000 * 0.5 * 0.75 * (1 + 2 * 0.25))


def test_notification_looks_back_to_before_time_0():
    """Partnerships settle within a year, but those of four years are asked about."""
    notification = {"coverage": 0.5, "look_back": 4, "delay": 5}
    keys = {"screening": [{"at": 0.1, "coverage": 0.1}], "notification": notification}
    scenario = still(2000, contacts=pairs(), **keys)
    assert_outcome(agents(scenario), "notifications", 200 * 0.5 * 0.75 * (1 + 2 * 4))


@pytest.mark.parametrize(("steps", "left"), [(1, 3), (3, 1)])
def test_notification_goes_on_for_its_steps_among_timed_contacts(steps, left):
    graph = nx.MultiGraph([(n, n + 1, {"time": 10 + n}) for n in range(4)])
    nx.set_node_attributes(graph, {node: 1 + (node == 0) for node in graph}, "activity")
    keys = {"screening": [{"at": 0.5, "min_activity": 2}], "run": RUN}
    keys["notification"] = {"coverage": 1, "look_back": 1, "steps": steps}
    scenario = on_graph(graph, 5, 0, 0, "timed", {"time_unit": "days"}, **keys)
    assert_mean(agents(scenario), "agents", "I", left)


@pytest.mark.parametrize(("rule", "use"), [("lower", 0.2), ("mean", 0.4), ("higher", 0.6)])
def test_condoms_in_couples_who_differ(rule, use):
    """The case in each couple is diagnosed, never cured, and then doubles their acts."""
    scenario = on_graph(
        COUPLES,
        FIRST_OF_EACH,
        recovery=0,
        condoms={"use": 0.2, "availability": 0.9, "efficacy": 0.8, "rule": rule},
        behaviour=[{"when": "diagnosed", "extra_use": 0.5, "acts": 2}],
        screening=[{"at": 0}],
        testing={"failure": 1},
        run=RUN,
    )
    assert_mean(agents(scenario), "agents", "S", 1000 * exp(-1.5 * (1 - 0.9 * 0.8 * use)))


def test_education_at_a_rate_wanes_and_acts_on_one_off_contacts():
    """A share 2/3 · (1 − e⁻³ᵗ) is educated, and has 4 times the contacts."""
    keys = {"education": [{"rate": 2, "lasts": 1}], "behaviour": [{"when": "educated", "acts": 4}]}
    scenario = still(events=[event("S", "S", 2, by="I", name="contact", sexual=True)], **keys)
    educated = 2 / 3 * (1 - (1 - exp(-3)) / 3)
    assert_mean(agents(scenario), "agents", "contact events", 1000 * (1 + 3 * educated))


def test_education_on_entry_is_in_its_steady_state_when_a_case_arrives():
    """Everyone has been taught and so has half the contacts: θ = 1/R0 = (1 + 0.25)/3."""
    scenario = sis(
        6,
        size=3000,
        events=[event(["S", "I"], "S", 0.25, replace=True)],
        education=[{"on_entry": True}],
        behaviour=[{"when": "educated", "acts": 0.5}],
        extinction={"outbreak": 12},
    )
    assert_chance(scenario, "agents", 5000, 1.25 / 3)
    assert "left-out" in codes(extinction(scenario, engines=["agents"], runs=2))


def test_a_diagnosis_by_symptoms_counts_and_leads_to_notification():
    care = event("I", "S", 1, diagnosis=True)
    keys = {"events": [care], "notification": {"coverage": 1, "action": "treat"}, "run": RUN}
    result = agents(on_graph(COUPLES, 2000, 0, 0, **keys))
    assert_mean(result, "agents", "I", 2000 * exp(-2))
    assert_outcome(result, "diagnoses", 1000 * (1 - exp(-2)))


@pytest.mark.parametrize("name", ["school", "young-adults"])
@pytest.mark.parametrize("timing", [{"rate": 3}, {"every": 0.5}, {"on_entry": True}])
def test_programmes_at_zero_coverage_leave_the_path_unchanged(name, timing):
    scenario = load(name, {"population": 600, "run.until": 4, "run.runs": 3, "notification": None})
    if name == "school":  # where recovery leads two ways
        scenario = scenario.set({"testing.cures": {"Im": "Sm", "If": "Sf"}})
    idle = timing | {"coverage": 0, "name": "idle"}
    added = {key: [idle, *getattr(scenario, key)] for key in ("screening", "education")}
    added["notification"] = {"coverage": 0, "look_back": 1}
    before, after = (agents(one).tables["paths"] for one in (scenario, scenario.set(added)))
    pd.testing.assert_frame_equal(before, after)


def test_a_subclass_is_called_back_at_each_diagnosis_and_can_act():
    class Clinic(Epidemic):
        watch = ("diagnosis",)

        def on_event(self, event):
            assert self.years == event.time
            for partner in event.person.partners:
                partner.treat()

    scenario = on_graph(COUPLES, 2000, 0, 0, screening=[{"rate": 1}])
    model = Clinic(scenario, run=0, every=1, log=True)
    model.step()
    diagnoses = (model.events.event == "diagnosis").sum()
    assert diagnoses > 500
    assert model.counts["S"] == 2 * diagnoses


def test_watching_and_logging_leave_the_path_alone():
    scenario = load("young-adults", {"population": 500, "contacts.casual": 0})
    watcher = type("Watcher", (Epidemic,), {"watch": ["test", "steady ends", "infection"]})
    models = Epidemic(scenario, run=0, every=3), watcher(scenario, run=0, every=3, log=True)
    for model in models:
        model.step()
    assert nx.utils.graphs_equal(*(model.graph for model in models))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"screening.women.every": 1}, "give one of"),
        ({"screening.women.group": "femal"}, "did you mean 'female'"),
        ({"testing.sensitivity": 1.2}, "testing.sensitivity"),
        ({"partnerships.casual.duration": 0}, "must be above 0"),
        ({"partnerships.casual.acts": "2 weeks"}, "partnerships.casual.acts"),
        ({"condoms.use": {"steady": 0.1}}, "give a share for 'casual'"),
        ({"activity.classes.low.share": 0.1}, "add up to"),
    ],
)
def test_a_mistake_in_a_programme_is_named(settings, message):
    with pytest.raises(InputError, match=message):
        load("young-adults", settings)


def test_a_short_lesson_does_not_cancel_a_longer_one():
    lessons = [{"at": 0, "lasts": fixed(5)}, {"at": 1, "lasts": fixed(0.1)}]
    model = Epidemic(still(0, 20, education=lessons), run=0, every=2)
    model.step()
    assert all(person.educated for person in model.agents)


def test_lessons_for_the_youngest_have_reached_everyone_when_a_case_arrives():
    scenario = sis(
        6,
        size=3000,
        events=[event(["S", "I"], "S", None, duration=fixed(10), replace=True)],
        people={"entry_age": 15},
        education=[{"rate": 12, "max_age": 16}],
        behaviour=[{"when": "educated", "acts": 0}],
        extinction={"outbreak": 5},
    )
    assert extinction(scenario, engines=["agents"], runs=200).table.estimate.iloc[-1] > 0.95


def test_given_ages_are_those_of_time_0_even_after_a_warm_up():
    """Screening of those under 17 cures the case first three times in four."""
    couples = COUPLES.copy()
    nx.set_node_attributes(couples, 16, "age")
    keys = {"screening": [{"rate": 30, "max_age": 17}], "education": [{"rate": 0.5}]}
    scenario = on_graph(couples, 0, 10, 0, extinction={"outbreak": 2}, **keys)
    assert_chance(scenario, "agents", 2000, 0.75)


@pytest.mark.parametrize(
    ("settings", "code", "about"),
    [
        ({"screening.women.start": 2025}, "late-programme", "women"),
        ({"screening.women.min_age": 25}, "ages-out-of-reach", "women"),
        ({"people.debut": 16}, "long-wait", "people.debut"),
        ({"testing.delay": 7}, "long-wait", "testing.delay"),
        ({"behaviour": []}, "idle-education", "education"),
    ],
)
def test_a_setting_that_can_hardly_be_meant_gets_a_warning(settings, code, about):
    result = simulate(load("young-adults", {"population": 50} | settings), runs=2)
    assert (code, about) in {(warning.code, warning.about) for warning in result.warnings}
