"""Tests, cures and kinds of act with several infections or sites."""

import random

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reference_infections import WithInfections

from fadeout import Scenario, compare, describe, extinction, simulate, survey
from fadeout.models.errors import InputError
from support import SIGMAS, assert_estimate, assert_mean, assert_outcome, event, fixed, sis_gone

JOINT = {"ct": ["C", "CG"], "ng": ["G", "CG"]}
DUAL = {"ct": 0.9, "ng": 0.5}


def still(initial=None, events=(), runs=30, **keys):
    """Everyone has both, and nobody catches or loses either by themselves."""
    steps = ("S", "C", "ct"), ("G", "CG", "ct"), ("S", "G", "ng"), ("C", "CG", "ng")
    catching = [event(source, to, 0, by) for source, to, by in steps]
    clearing = [event(to, source, 0) for source, to, _ in steps]
    return Scenario(
        infections=JOINT,
        initial={"S": 0, "C": 0, "G": 0, "CG": 1000} | (initial or {}),
        events=[*catching, *clearing, *events],
        run={"until": 1, "every": 1, "runs": runs},
        **keys,
    )


def run(scenario):
    return simulate(scenario, engines=["agents"])


def assert_left(result, ct, ng):
    """Each person is left with each infection independently."""
    for name, share in {"CG": ct * ng, "C": ct * (1 - ng), "G": (1 - ct) * ng}.items():
        assert_mean(result, "agents", name, 1000 * share)


@pytest.mark.parametrize("delay", [None, 0.2])
def test_a_dual_test_finds_and_cures_each_apart(delay):
    testing = {"sensitivity": DUAL, "failure": {"ng": 0.2}, "delay": delay}
    result = run(still(screening=[{"at": 0.5}], testing=testing))
    assert_left(result, 0.1, 0.6)
    assert_outcome(result, "treatments", 950)


def test_a_programmes_own_test_looks_only_for_what_it_names():
    kit = {"at": 0.5, "sensitivity": {"ng": 0.7}, "specificity": 0.8}
    result = run(still({"S": 500}, screening=[kit], testing={"sensitivity": DUAL}))
    assert_left(result, 1, 0.3)
    assert_outcome(result, "diagnoses", 700 + 100)


def test_one_number_is_for_each_infection():
    testing = {"sensitivity": 0.6, "specificity": 0.9}
    result = run(still({"S": 1000}, screening=[{"at": 0.5}], testing=testing))
    assert_left(result, 0.4, 0.4)
    assert_outcome(result, "diagnoses", 840 + 190)


def test_a_programme_can_follow_the_diagnosis_of_one_and_treat_another():
    doxy = {"name": "doxy", "on": "diagnosis", "diagnosed_with": "ng", "action": "treat"}
    testing = {"sensitivity": {"ct": 0.2, "ng": 0.5}}
    result = run(
        still(screening=[{"at": 0.5}], testing=testing, programmes=[doxy | {"treats": "ct"}])
    )
    assert_outcome(result, "doxy", 500)
    for name, people in {"CG": 400, "G": 100, "C": 0}.items():
        assert_mean(result, "agents", name, people)


def test_partners_are_treated_for_what_was_diagnosed():
    """Symptoms of ng bring one of each couple to a clinic."""
    symptoms = event("CG", "C", 0.5, name="symptoms", diagnosis=True)
    couples = {"kind": "network", "graph": nx.Graph((2 * n, 2 * n + 1) for n in range(500))}
    notification = {"coverage": 1, "action": "treat"}
    result = run(still(events=[symptoms], contacts=couples, notification=notification))
    assert_left(result, 1, np.exp(-1))


def sites(events=(), **keys):
    strata = {f"at_{site}": {"levels": {f"no_{site}": 0.5, site: 0.5}} for site in ("oral", "anal")}
    catching = [event(f"no_{site}", site, 0, "ng") for site in ("oral", "anal")]
    return Scenario(
        infections={"ng": ["oral", "anal"]},
        initial={"people": 1000},
        strata=strata,
        events=events or catching,
        run={"until": 1, "every": 1, "runs": 30},
        **keys,
    )


@pytest.mark.parametrize(
    ("sensitivity", "cured"),
    [({"anal": 0.8}, 400), ({"oral": 0.4, "anal": 0.8}, 100 + 200 + 220), ({"ng": 0.8}, 600)],
)
def test_each_site_is_sampled_apart_and_treatment_cures_them_all(sensitivity, cured):
    result = run(sites(screening=[{"at": 0.5}], testing={"sensitivity": sensitivity}))
    assert_mean(result, "agents", "people_no_oral_no_anal", 250 + cured)


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"testing": {"sensitivity": {"mg": 0.9}}}, "testing.sensitivity"),
        ({"testing": {"sensitivity": {}}}, "testing.sensitivity"),
        ({"testing": {"sensitivity": {"CG": 0.9}}}, "testing.sensitivity"),
        ({"testing": {"sensitivity": {"ct": 0.9, "C": 0.5}}}, "testing.sensitivity"),
        ({"testing": {"sensitivity": {"ct": 1.2}}}, "testing.sensitivity.ct"),
        ({"testing": {"failure": {"C": 0.1}}}, "testing.failure"),
        ({"screening": [{"rate": 1, "specificity": {"mg": 1}}]}, "screening[1].specificity"),
        ({"screening": [{"rate": 1, "treats": "ct"}]}, "screening[1].treats"),
        ({"screening": [{"rate": 1, "diagnosed_with": "ct"}]}, "screening[1].diagnosed_with"),
    ],
)
def test_a_name_must_be_one_infections(keys, key):
    with pytest.raises(InputError) as caught:
        still(**{"screening": [{"rate": 1}]} | keys)
    assert caught.value.key == key


def test_an_outsider_has_only_the_site_that_is_named():
    """Those infected orally would otherwise meet outsiders who are, and so catch it anally."""
    events = [event(f"no_{site}", site, None, "oral", per_partner=5) for site in ("oral", "anal")]
    abroad = {"form": 9, "separate": 1, "outside": 1, "outside_prevalence": {"anal": 1}}
    scenario = sites(events, contacts={"kind": "partnerships"}, partnerships={"abroad": abroad})
    assert run(scenario).series("anal")["agents"].iloc[-1] == 500


def test_a_survey_gives_each_infection():
    rows = survey(still({"C": 500, "S": 500}), runs=2).table.set_index(["figure", "group"]).estimate
    assert (rows["prevalence", "ct"], rows["prevalence", "ng"]) == (0.75, 0.5)


def test_a_new_table_of_sensitivities_replaces_the_old():
    dual = still(screening=[{"rate": 1, "sensitivity": DUAL}], testing={"sensitivity": DUAL})
    single = dual.set({"testing.sensitivity": {"ct": 1}, "screening.1.sensitivity": {"ng": 1}})
    assert (single.testing.sensitivity, single.screening[0].sensitivity) == ({"ct": 1}, {"ng": 1})
    assert dual.set({"testing.sensitivity.ct": 1}).testing.sensitivity == DUAL | {"ct": 1}


def test_an_arm_takes_over_those_who_await_treatment():
    arms = [{"name": "usual"}, {"name": "later", "at": 0.6, "set": {"testing.failure": 0.5}}]
    testing = {"sensitivity": {"ct": 1}, "delay": 0.2}
    rows = compare(still(screening=[{"at": 0.5}], testing=testing, arms=arms)).tables["by_group"]
    ends = rows.query("arm == 'later' and measure == 'final_prevalence'").set_index("group")
    assert ends.estimate["ng"] == 1
    assert ends.estimate["ct"] == pytest.approx(0.5, abs=SIGMAS * 0.5 / np.sqrt(30_000))


def spreading(**keys):
    steps = ("S", "C", "ct"), ("G", "CG", "ct"), ("S", "G", "ng"), ("C", "CG", "ng")
    events = [event(source, to, 3, JOINT[by]) for source, to, by in steps]
    events += [event(to, source, 1) for source, to, _ in steps]
    initial = {"S": 18, "C": 4, "G": 4, "CG": 4}
    return {"infections": JOINT, "initial": initial, "events": events} | keys


def test_an_invader_meets_only_its_own_test():
    keys = spreading(screening=[{"rate": 1}], testing={"sensitivity": {"ct": 0.8, "ng": 0.1}})
    scenario = Scenario(**keys, extinction={"resident": "ng"}, run={"until": 3})
    result = extinction(scenario, engines=["agents"], runs=1500)
    assert_estimate(result, "agents", sis_gone(30, (3, 3, 1.8)))


ACTS = {
    "oral": {"share": {"main": 0.9, "side": 0.4}, "condom_use": 0.1},
    "anal": {"share": 0.3, "condom_use": {"main": 0.5, "side": 0.9, "one_off": 0.7}},
}


def in_couples(**keys):
    keys = spreading(**keys)
    for index, catching in enumerate(keys["events"][:4]):
        catching |= {"per_act": 0.3, "act": "oral" if index < 2 else "anal"}
    keys["events"].append(event("CG", "C", 1, name="symptoms", diagnosis=True))
    kind = {"form": 4, "separate": 2, "acts": 40}
    return {
        "contacts": {"kind": "partnerships", "casual": 0.4},
        "partnerships": {"main": kind | {"concurrency": 0}, "side": kind | {"concurrency": 0}},
        "acts": ACTS,
        "condoms": {"efficacy": 0.9, "availability": 0.9, "rule": "higher"},
        "testing": {"sensitivity": DUAL, "specificity": {"ng": 0.8}, "failure": {"ct": 0.3}},
        "screening": [{"rate": 1}],
    } | keys


@pytest.mark.parametrize("kind", ["mixed", "network"])
def test_each_kind_of_act_has_its_own_share_and_condom_use(kind):
    """Half of people have a site that passes it on, and is never caught."""
    strata = {f"at_{site}": {"levels": {f"no_{site}": 1, site: 0}} for site in ("oral", "anal")}
    acts = {"oral": {"condom_use": 0.2}, "anal": {"condom_use": 0.9}}
    events = [event(f"S_no_{site}", site, 2, "I", act=site) for site in acts]
    keys, initial = {}, {"S": 500, "I": 500}
    if kind == "network":
        graph = nx.Graph((n, 500 + n) for n in range(500))
        keys = {"contacts": {"kind": kind, "graph": graph, "acts": 10}}
        initial = {"S": "rest", "I": list(range(500))}
        acts["anal"]["share"] = 0.5
        events = [events[0] | {"per_act": 0.1}, events[1] | {"per_act": 0.2}]
    scenario = Scenario(
        infections={"ng": ["I", "oral", "anal"]},
        initial=initial,
        strata=strata,
        events=events,
        acts=acts,
        condoms={"efficacy": 0.8},
        behaviour=[{"extra_use": 0.5}],
        run={"until": 1, "every": 1, "runs": 40},
        **keys,
    )
    oral, anal = (np.exp(-(1 - 0.8 * use)) for use in (0.6, 0.95))
    result = run(scenario)
    assert_mean(result, "agents", "S_oral_no_anal", 500 * (1 - oral) * anal)
    assert_mean(result, "agents", "S_no_oral_anal", 500 * oral * (1 - anal))


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"condoms.use": 0.3}, "condoms.use"),
        ({"condoms": None}, "acts"),
        ({"acts.kissing.share": 0.5}, "acts.kissing"),
        ({"events.1.act": "kissing"}, "events[S to C].act"),
        ({"events.1.act": None}, "events[S to C]"),
        ({"acts.anal.condom_use.one_off": None}, "acts.anal.condom_use"),
        ({"acts.oral.share.side": None}, "acts.oral.share"),
        (
            {"people.condom_use": {"distribution": "uniform", "low": 0, "high": 1}},
            "people.condom_use",
        ),
    ],
)
def test_acts_must_settle_each_events_risk(settings, key):
    with pytest.raises(InputError) as caught:
        Scenario(**in_couples()).set(settings)
    assert caught.value.key == key


def test_describe_states_each_test_and_act():
    text = describe(Scenario(**in_couples())).summary["methods"]
    assert all(word in text for word in ("90.0% (ct)", "50.0% (ng)", "oral", "70.0% (one_off)"))


@pytest.mark.parametrize("action", ["treat", pytest.param("test", marks=pytest.mark.thorough)])
def test_the_theory_of_couples_follows_both(action):
    keys = in_couples(notification={"coverage": 0.8, "action": action})
    scenario = Scenario(**keys, population=6000, run={"until": 1, "every": 1, "runs": 12})
    result = simulate(scenario, engines=["partnership_ode", "agents"])
    assert not result.summary["engines"]["partnership_ode"]["leaves_out"]
    for name in ("C", "G", "CG"):
        assert_mean(result, "agents", name, result.series(name)["partnership_ode"].iloc[-1])


@pytest.mark.thorough
def test_agents_agree_with_the_plain_simulator():
    keys = in_couples(
        behaviour=[{"when": "diagnosed", "extra_use": 0.6, "acts": 0.7}],
        programmes=[
            {
                "name": "packs",
                "on": "diagnosis",
                "partners": True,
                "look_back": 0.3,
                "action": "treat",
                "delay": fixed(0.2),
            },
            {
                "name": "doxy",
                "on": "diagnosis",
                "diagnosed_with": "ng",
                "action": "treat",
                "treats": "ct",
                "coverage": 0.5,
            },
            {"name": "kit", "rate": 0.7, "action": "test", "sensitivity": {"ng": 0.8}},
        ],
    )
    keys["testing"] |= {"delay": 0.1, "retest_after": 0.3}
    keys["events"] = [{k: v for k, v in each.items() if v is not None} for each in keys["events"]]
    generator, runs = random.Random(5), 150
    outcomes = []
    for _ in range(runs):
        reference = WithInfections(keys, generator, burn_in=1)
        reference.run_until(1.0)
        outcomes.append(reference.outcomes())
    plain = pd.DataFrame(outcomes).fillna(0)
    result = run(Scenario(**keys, run={"until": 1, "every": 1, "runs": 4000}))
    counted = result.tables["outcomes"].query("time == 1").groupby("variable").first()
    for name in ("S", "C", "G", "CG", "diagnoses", "treatments", "packs", "doxy", "S to G events"):
        if name in keys["initial"]:
            mean, error = (result.series(name, of)["agents"].iloc[-1] for of in ("mean", "se"))
        else:
            mean, error = counted.loc[name, ["mean", "se"]]
        assert abs(mean - plain[name].mean()) <= SIGMAS * np.hypot(error, plain[name].sem()), name
