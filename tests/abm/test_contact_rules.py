"""Transmission and the choice of partners, one rule of the manual at a time."""

from math import exp

import networkx as nx
import numpy as np
import pytest

from fadeout.abm import Epidemic
from fadeout.analysis import simulate, trace
from support import SIGMAS, assert_mean, assert_outcome, event, fixed, on_graph, pairs, still

RUN = {"until": 1, "every": 1, "runs": 60}
CASES = list(range(500))
CONTACT = event("S", "S", 2, by="I", name="contact", sexual=True)


def couples(**attributes):
    return nx.Graph((case, case + 500, attributes) for case in CASES)


def agents(scenario):
    return simulate(scenario, engines=["agents"])


def dating(kind, size=1000, **keys):
    settings = {"contacts": {"kind": "partnerships"}, "partnerships": {"any": kind}}
    return still(0, size, per_partner=0).set(settings | keys)


def events_of(scenario, name):
    return trace(scenario).table.query(f"event == {name!r}")


def changing(before, after):
    """The parameter x changes in the middle of the year."""
    return {
        "parameters": {"beta": 0, "recovery": 0, "x": before},
        "changes": [{"at": 0.5, "set": {"x": after}}],
    }


@pytest.mark.parametrize("before", [0, 0.4])
def test_a_dated_change_reaches_couples_who_are_already_together(before):
    scenario = on_graph(couples(), CASES, "x", 0, run=RUN, **changing(before, 3))
    assert_mean(agents(scenario), "agents", "S", 500 * exp(-(before + 3) / 2))


def test_an_edges_weight_multiplies_its_hazard():
    scenario = on_graph(couples(weight=3), CASES, 0.4, 0, run=RUN)
    assert_mean(agents(scenario), "agents", "S", 500 * exp(-1.2))


def test_condoms_lower_the_risk_of_each_act_in_a_timed_contact():
    condoms = {"use": 0.5, "efficacy": 0.8}
    graph, days = couples(time=1, weight=3), {"time_unit": "days"}
    scenario = on_graph(graph, CASES, 0.5, 0, "timed", days, condoms=condoms, run=RUN)
    assert_mean(agents(scenario), "agents", "S", 500 * (1 - 0.5 * 0.6) ** 3)


def test_of_two_contacts_at_one_time_the_first_is_the_source():
    graph = nx.Graph([("first", "caught", {"time": 1}), ("caught", "second", {"time": 1})])
    scenario = on_graph(graph, ["first", "second"], 1, 0, "timed", {"time_unit": "days"})
    assert events_of(scenario, "infection").other.tolist() == ["first"]


def test_a_factor_on_partners_scales_one_off_contacts():
    scenario = still(events=[CONTACT], behaviour=[{"partners": 0.6}])
    assert_mean(agents(scenario), "agents", "contact events", 1000 * 0.6)


def test_those_who_seek_no_partners_have_no_one_off_contacts():
    """Half of everyone abstains, so the others meet only each other, as often as before."""
    classes = {"low": {"share": 0.5, "level": 1}, "high": {"share": 0.5, "level": 4}}
    keys = {"contacts": {"kind": "mixed"}, "activity": {"classes": classes}}
    result = agents(still(events=[CONTACT], behaviour=[{"min_activity": 4, "partners": 0}], **keys))
    assert_outcome(result, "contact events", 0, activity="high")
    assert_outcome(result, "contact events", 500, activity="low")


def test_one_sex_that_seeks_less_has_the_one_off_contacts_that_it_would_have_partnerships():
    """Men seek at a fifth of the rate from halfway on, and women go on as they did."""
    scenario = still(
        events=[event("S_m", "S_m", 4, by="I_f", name="contact", sexual=True, mixing=False)],
        strata={"sex": {"levels": ["m", "f"]}},
        contacts={"kind": "mixed", "between": ["m", "f"]},
    ).set({"behaviour": [{"group": "m", "partners": "x"}]} | changing(1, 0.2))
    assert_mean(agents(scenario), "agents", "contact events", 250 + 250 * (0.2 + 1) / 2)


def test_the_inactive_have_no_one_off_contacts():
    """The cases are all active, and so 400 of the other 900 are, on average."""
    classes = {"no": {"share": 0.5, "level": 0}, "yes": {"share": 0.5, "level": 1}}
    keys = {"contacts": {"kind": "mixed"}, "activity": {"classes": classes}}
    result = agents(still(100, 1000, events=[CONTACT], **keys))
    assert_outcome(result, "contact events", 0, activity="no")
    assert_outcome(result, "contact events", 400 * 2 * 0.1, activity="yes")


def test_a_factor_on_partners_scales_pairing_from_its_least_activity_up():
    """Half the people seek at 1 and half at 4 × 0.5, so 750 couples form in a year."""
    classes = {"low": {"share": 0.5, "level": 1}, "high": {"share": 0.5, "level": 4}}
    scenario = dating(
        {"form": 1, "separate": 4, "max_partners": 50},
        activity={"classes": classes},
        behaviour=[{"min_activity": 4, "partners": 0.5}],
    )
    error = (750 + 1000 / 16) ** 0.5  # of a Poisson count, and of who is in which class
    assert len(events_of(scenario, "any begins")) == pytest.approx(750, abs=SIGMAS * error)


def test_a_dated_change_reaches_those_who_are_already_seeking():
    kind = {"form": 4, "separate": 4, "max_partners": 50}
    scenario = dating(kind, behaviour=[{"partners": "x"}], **changing(0.25, 1))
    late = (events_of(scenario, "any begins").time > 0.5).sum()
    assert late == pytest.approx(1000, abs=SIGMAS * 1000**0.5)


def test_a_partnership_lasts_for_the_duration_in_force_when_it_begins():
    scenario = dating({"form": 20, "duration": fixed("x")}, 2, **changing(0.1, 0.05))
    log = trace(scenario).table.query("event in ['any begins', 'any ends']")
    begins = log.time[log.event == "any begins"].to_numpy()
    ends = log.time[(log.event == "any ends") & (log.time > begins[0])].to_numpy()
    begins = begins[: len(ends)]
    assert begins.min() < 0.5 < begins.max()
    assert ends - begins == pytest.approx(np.where(begins < 0.5, 0.1, 0.05))


def two_sexes(**contacts):
    settings = {
        "initial": {"S": 100, "I": 100},
        "groups": {"male": ["S"], "female": ["I"]},
        "events": [CONTACT | {"per_partner": 0}],
        "contacts": pairs(between=["male", "female"], **contacts),
    }
    return Epidemic(still().set(settings), run=0, every=1)


def test_a_same_sex_share_belongs_to_the_group_it_names():
    graph = two_sexes(same_sex={"male": 0.4}).graph
    kinds = {"".join(sorted(graph.nodes[one]["state"] for one in edge)) for edge in graph.edges}
    assert kinds == {"IS", "SS"}


def test_someone_who_changes_group_leaves_their_partners():
    model = two_sexes()
    person = next(one for one in model.agents if one.state == "S" and one.partners)
    person.state = "I"
    assert person.partners == []
