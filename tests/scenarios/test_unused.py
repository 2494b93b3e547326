"""Whatever the user gives is used, or else is named in a warning."""

import pickle
from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

from fadeout.analysis import compare, fit, simulate, sweep, trace
from fadeout.analysis.caveats.scenario import caveats_for
from fadeout.models import InputError
from fadeout.scenarios import Scenario, built_in, load, template
from fadeout.scenarios.unused import unused_warnings
from support import event, on_graph, pairs, sis

PAIRED = {"contacts": pairs()}
SCREENED = {"screening": [{"rate": 1}]}
CARE = {"events.recovery.diagnosis": True}
CLASSES = {"low": {"share": 0.5, "level": 1}, "high": {"share": 0.5, "level": 3}}
LAW = {"exponent": 2, "lowest": 1, "highest": 9}
TAUGHT = {"when": "educated", "acts": 0.1}
PER_ACT = {"events.infection.per_act": 0.1, "contacts.acts": 50}


def said(scenario, *varied):
    return "\n".join(unused_warnings(scenario, varied))


def written(text):
    Path("mine.toml").write_text(text, encoding="utf-8")
    return load("mine.toml")


def with_parameters(scenario, **parameters):
    return scenario.set(parameters=scenario.parameters | parameters)


@pytest.mark.parametrize("name", built_in())
def test_built_in_scenarios_their_arms_and_their_templates_bring_no_warning(name):
    scenario = load(name)
    for one in (scenario, written(template(name)), *map(scenario.in_arm, scenario.arms)):
        assert said(one) == ""


def test_a_scenario_that_uses_nearly_every_key_brings_no_warning_as_the_users_own():
    assert said(Scenario(**load("young-adults").to_dict())) == ""


# Each has what else is set, the idle key and its value, and what brings the key into use.
KEYS = [
    ({"contacts.kind": "mixed", "contacts.separate": 1}, "contacts.form", 3, PAIRED),
    ({"contacts.kind": "mixed"}, "contacts.casual", 0.5, {"contacts": pairs(casual=0.5)}),
    ({}, "events.1.per_partner", 9, PAIRED),
    (PAIRED, "contacts.acts", 50, PER_ACT),
    (PAIRED | PER_ACT, "contacts.same_activity", 0.5, {"activity.classes": CLASSES}),
    (PAIRED, "contacts.same_age", 0.5, {"people.age_bands": [0, 5]}),
    ({}, "people.active_at_entry", 0.5, {"people.debut": 1}),
    ({}, "testing.sensitivity", 0.5, SCREENED),
    (CARE, "testing.failure", 0.5, {"testing.retest_after": 0.2}),
    (SCREENED, "testing.retest_coverage", 0.5, {"testing.retest_after": 0.2}),
    (SCREENED, "testing.diagnosed_for", 1, {"behaviour": [{"when": "diagnosed", "acts": 2}]}),
    (PAIRED, "notification.coverage", 0.5, CARE),
    (SCREENED, "notification.coverage", 0.5, PAIRED),
    ({}, "behaviour", [TAUGHT], {"education": [{"rate": 1}]}),
    ({}, "condoms.efficacy", 0.9, {"condoms.use": 0.5}),
    (
        {"condoms": {"use": 0.5, "efficacy": 0.9}},
        "condoms.rule",
        "lower",
        {"behaviour": [{"extra_use": 0.5}]},
    ),
    (
        PAIRED | PER_ACT | {"activity.power_law": LAW},
        "activity.classes",
        CLASSES,
        {"activity.power_law": None},
    ),
]


@pytest.mark.parametrize(("others", "key", "value", "remedy"), KEYS)
def test_an_idle_key_is_named_until_something_uses_it(others, key, value, remedy):
    without = sis(size=60, run={"until": 1, "every": 1, "runs": 3, "engines": "agents"}).set(others)
    scenario = without.set({key: value})
    result = simulate(scenario)
    (warning,) = [text for text in result.summary["warnings"] if " not used: " in text]
    assert any(step in warning.partition(" not used")[0] for step in key.split(".")[::-1])
    assert said(scenario.set(remedy)) == ""
    # The warning is true: the runs are the same without the key.
    assert result.tables["paths"].equals(simulate(without).tables["paths"])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"contacts.time_unit": "days"}, 'contacts.time_unit is not used: contacts.kind is "netw'),
        ({"contacts.encoding": "cp1252"}, "contacts.encoding is not used: there is no file"),
        ({"contacts.max_partners": 3}, "contacts.max_partners is not used"),
        ({"contacts.columns": ["target", "source"]}, "contacts.columns is not used"),
        ({"partnerships.a": {"form": 1, "separate": 1}}, "[partnerships] is not used"),
        ({"changes": [{"at": 2030, "set": {}}], "changes.1.at": 2031}, "after run.until"),
    ],
)
def test_idle_keys_on_a_network(settings, message):
    scenario = on_graph(nx.path_graph(3), 1)
    assert said(scenario) == ""
    assert message in said(scenario.set(settings))


def test_keys_beside_a_file():
    Path("survey.csv").write_text("level,people\n1,80\n4,20\n")
    surveyed = load("young-adults", {"activity.file": "survey.csv"})
    assert said(surveyed) == said(Scenario(**surveyed.to_dict())) == ""
    assert "activity.power_law is not used" in said(surveyed.set({"activity.power_law": LAW}))
    assert "activity.sheet is not used" in said(surveyed.set({"activity.sheet": "a"}))
    both = {"activity": {"file": "survey.csv", "classes": CLASSES}}
    assert "activity.classes is not used" in said(Scenario(**surveyed.to_dict() | both))
    nx.write_graphml(nx.path_graph(3), "edges.graphml")
    keys = {"file": "edges.graphml", "columns": ["source", "target"]}
    assert "contacts.columns is not used" in said(on_graph(None, 1, contacts=keys))


def test_only_the_users_own_keys_are_named():
    mixed = load("school", {"contacts.kind": "mixed"})
    assert said(mixed) == said(written(mixed.to_toml())) == ""
    assert said(mixed.model_copy(update={"contacts": mixed.contacts})) == ""
    expected = 'contacts.form is not used: contacts.kind is "mixed".'
    assert said(pickle.loads(pickle.dumps(mixed.set({"contacts.form": 4})))) == expected
    assert said(written('base = "school"\n[contacts]\nkind = "mixed"\nform = 4')) == expected
    assert said(mixed, "contacts.form") == expected
    assert said(mixed, "contacts.form", "contacts.kind") == ""


def test_a_parameter_is_used_through_chains_changes_arms_and_economics():
    spare = with_parameters(sis(), a=1, b="2 * a")
    assert "'a' and 'b' are used by nothing" in said(spare)
    for use in (
        {"beta": "b"},
        {"changes": [{"at": "b", "set": {"beta": 1}}]},
        {"changes": [{"at": 1, "set": {"beta": "b"}}]},
        {"arms": [{"name": "x", "set": {"beta": "beta / b"}}]},
        {"arms": [{"name": "x", "cost": "b"}]},
        {"economics.costs": {"infections": "b"}},
        {"events.infection.by": {"I": "b"}},
        {"initial.I": "b"},
    ):
        assert said(spare.set(use)) == ""
    for no_use in (
        {"changes": [{"at": 1, "set": {"b": "b / 2"}}]},
        {"arms": [{"name": "b", "set": {"b": "b / 2"}}]},
        {"uncertainty.b": {"low": 1, "high": 2}},
        {"events.infection.per_partner": "b"},
        {"events.infection.name": "b"},
    ):
        assert "'a' and 'b' are used by nothing" in said(spare.set(no_use))


def test_a_study_that_sets_varies_or_fits_an_unused_parameter_says_so():
    assert "'c_bar' is used by nothing" in said(load("condoms", c_bar=0.5))
    assert said(load("condoms", {"risk.condom_use": "FCU"}, c_bar=0.5)) == ""
    scenario = load("school-one-sex", {"events.education.rate": 1})
    assert said(scenario) == ""
    surveys = pd.DataFrame({"time": [1, 2], "positive": [50, 60], "tested": 100})
    arms = [{"name": "now"}, {"name": "more", "set": {"delta": 9}}]
    for result in (
        sweep(scenario, {"delta": [1, 2]}, engines=["branching"]),
        fit(scenario, surveys, {"delta": (1, 2)}),
        compare(scenario.set(arms=arms), engines=["ode"]),
    ):
        assert any("'delta' is used by nothing" in text for text in result.summary["warnings"])
    priced = with_parameters(sis(), price=3).set({"economics.costs": {"infections": "price"}})
    assert "Only `compare` uses" in "".join(caveats_for(priced, ["ode"], ["price"]).warnings)


def test_what_only_one_arm_uses_is_used():
    arms = [
        {"name": "now"},
        {"name": "screen", "set": {"add": {"screening": {"rate": "offers"}}}},
        {"name": "pay", "set": {"visits": 4}, "cost": "10 * visits"},
    ]
    scenario = with_parameters(sis(arms=arms, testing={"failure": 0.1}), offers=1, visits=0)
    assert {said(one) for one in (scenario, *map(scenario.in_arm, scenario.arms))} == {""}
    idle = scenario.set({"arms.now.set": {"testing.sensitivity": 0.5}})
    assert "In the arm 'now': [testing] is not used" in said(idle.in_arm(idle.arms[0]))


@pytest.mark.parametrize(
    ("table", "names", "warned"),
    [
        ("screening", ["men"], True),
        ("add.screening", ["women", "men"], False),
        ("replace.screening", ["men"], False),
    ],
)
def test_a_list_replaces_with_a_warning_or_is_added_to(table, names, warned):
    men = {"name": "men", "rate": 1}
    in_arm = load("young-adults", arms=[{"name": "x", "set": {table: [men]}}])
    for scenario in (
        written(f'base = "young-adults"\n[[{table}]]\nname = "men"\nrate = 1'),
        load("young-adults", {table: [men]}).set(k=2),
        in_arm.in_arm(in_arm.arms[0]),
    ):
        assert [plan.name for plan in scenario.screening] == names
        assert ("drops 'women'. To keep both, write [[add.screening]]" in said(scenario)) == warned
        assert bool(said(scenario)) == warned


def test_other_lists_and_lists_that_lose_nothing():
    change = "[[changes]]\nat = 3\nset = { delta = 5 }"
    assert "set.screening = 0.35" in said(written(f'base = "school"\n{change}'))
    one_sex = '[[events]]\nname = "education"\nfrom = "Sm"\nto = "Em"\nrate = 1'
    assert "drops 'education' from 'Sf'." in said(written(f'base = "school"\n{one_sex}'))
    school = load("school")
    for kept in (
        load("school", changes=[]),
        school.set(events=[*school.events, event("Em", "Sm", 1)]),
        load("young-adults", screening=[{"name": "women", "every": 1}]),
        written(f'base = "school"\n{change}').set({"add.changes": school.changes}),
    ):
        assert said(kept) == ""


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"add.screning": {"rate": 1}}, "did you mean 'screening'"),
        ({"add.screening": 3}, "add.screening: expected tables"),
        ({"add": 3}, "name a list"),
        ({"add.screening": {"name": "women", "rate": 1}}, "already is one named 'women'"),
    ],
)
def test_bad_additions_are_refused(settings, message):
    with pytest.raises(InputError, match=message):
        load("young-adults", settings)


def test_the_ends_of_contacts_are_used_or_named():
    spells = pd.DataFrame({"source": [0, 1], "target": [1, 2], "time": [0, 1], "end": [2, 3]})
    instants = on_graph(spells, 1, kind="timed", contacts={"time_unit": "years"})
    assert "each acts once, at its start" in " ".join(trace(instants).warnings)
    by_act = {"events.1.per_contact": None, "events.1.per_act": 0.1, "contacts.acts": 50}
    assert trace(instants.set(by_act)).warnings == []
