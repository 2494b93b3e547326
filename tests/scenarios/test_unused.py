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
from support import codes, event, on_graph, pairs, sis

PAIRED = {"contacts": pairs()}
SCREENED = {"screening": [{"rate": 1}]}
CARE = {"events.recovery.diagnosis": True}
CLASSES = {"low": {"share": 0.5, "level": 1}, "high": {"share": 0.5, "level": 3}}
LAW = {"exponent": 2, "lowest": 1, "highest": 9}
TAUGHT = {"when": "educated", "acts": 0.1}
PER_ACT = {"events.infection.per_act": 0.1, "contacts.acts": 50}


def warned(scenario, *varied):
    return [(caveat.code, caveat.about) for caveat in unused_warnings(scenario, varied)]


def written(text):
    Path("mine.toml").write_text(text, encoding="utf-8")
    return load("mine.toml")


def with_parameters(scenario, **parameters):
    return scenario.set(parameters=scenario.parameters | parameters)


@pytest.mark.parametrize("name", built_in())
def test_built_in_scenarios_their_arms_and_their_templates_bring_no_warning(name):
    scenario = load(name)
    for variant in (scenario, written(template(name)), *map(scenario.in_arm, scenario.arms)):
        assert warned(variant) == []


def test_a_scenario_that_uses_nearly_every_key_brings_no_warning_as_the_users_own():
    assert warned(Scenario(**load("young-adults").to_dict())) == []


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
    (warning,) = [caveat for caveat in result.warnings if caveat.code == "unused-key"]
    assert any(step in warning.about for step in key.split("."))
    assert warned(scenario.set(remedy)) == []
    # The warning is true: the runs are the same without the key.
    assert result.tables["paths"].equals(simulate(without).tables["paths"])


@pytest.mark.parametrize(
    ("settings", "code", "about"),
    [
        ({"contacts.time_unit": "days"}, "unused-key", "contacts.time_unit"),
        ({"contacts.encoding": "cp1252"}, "unused-key", "contacts.encoding"),
        ({"contacts.max_partners": 3}, "unused-key", "contacts.max_partners"),
        ({"contacts.columns": ["target", "source"]}, "unused-key", "contacts.columns"),
        ({"partnerships.a": {"form": 1, "separate": 1}}, "unused-key", "[partnerships]"),
        ({"changes": [{"at": 2030, "set": {}}]}, "doubtful-key", "changes[1].at"),
    ],
)
def test_idle_keys_on_a_network(settings, code, about):
    scenario = on_graph(nx.path_graph(3), 1)
    assert warned(scenario) == []
    assert warned(scenario.set(settings)) == [(code, about)]


def test_keys_beside_a_file():
    Path("survey.csv").write_text("level,people\n1,80\n4,20\n")
    surveyed = load("young-adults", {"activity.file": "survey.csv"})
    assert warned(surveyed) == warned(Scenario(**surveyed.to_dict())) == []
    assert ("unused-key", "activity.power_law") in warned(surveyed.set({"activity.power_law": LAW}))
    assert ("unused-key", "activity.sheet") in warned(surveyed.set({"activity.sheet": "a"}))
    both = {"activity": {"file": "survey.csv", "classes": CLASSES}}
    assert ("unused-key", "activity.classes") in warned(Scenario(**surveyed.to_dict() | both))
    nx.write_graphml(nx.path_graph(3), "edges.graphml")
    keys = {"file": "edges.graphml", "columns": ["source", "target"]}
    assert ("unused-key", "contacts.columns") in warned(on_graph(None, 1, contacts=keys))


def test_only_the_users_own_keys_are_named():
    mixed = load("school", {"contacts.kind": "mixed"})
    assert warned(mixed) == warned(written(mixed.to_toml())) == []
    assert warned(mixed.model_copy(update={"contacts": mixed.contacts})) == []
    expected = [("unused-key", "contacts.form")]
    assert warned(pickle.loads(pickle.dumps(mixed.set({"contacts.form": 4})))) == expected
    assert warned(written('base = "school"\n[contacts]\nkind = "mixed"\nform = 4')) == expected
    assert warned(mixed, "contacts.form") == expected
    assert warned(mixed, "contacts.form", "contacts.kind") == []


def test_a_parameter_is_used_through_chains_changes_arms_and_economics():
    spare = with_parameters(sis(), a=1, b="2 * a")
    assert ("unused-parameter", "a, b") in warned(spare)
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
        assert warned(spare.set(use)) == []
    for no_use in (
        {"changes": [{"at": 1, "set": {"b": "b / 2"}}]},
        {"arms": [{"name": "b", "set": {"b": "b / 2"}}]},
        {"uncertainty.b": {"low": 1, "high": 2}},
        {"events.infection.per_partner": "b"},
        {"events.infection.name": "b"},
    ):
        assert ("unused-parameter", "a, b") in warned(spare.set(no_use))


def test_a_study_that_sets_varies_or_fits_an_unused_parameter_says_so():
    assert ("unused-parameter", "c_bar") in warned(load("condoms", c_bar=0.5))
    assert warned(load("condoms", {"risk.condom_use": "FCU"}, c_bar=0.5)) == []
    scenario = load("school-one-sex", {"events.education.rate": 1})
    assert warned(scenario) == []
    surveys = pd.DataFrame({"time": [1, 2], "positive": [50, 60], "tested": 100})
    arms = [{"name": "now"}, {"name": "more", "set": {"delta": 9}}]
    for result in (
        sweep(scenario, {"delta": [1, 2]}, engines=["branching"]),
        fit(scenario, surveys, {"delta": (1, 2)}),
        compare(scenario.set(arms=arms), engines=["ode"]),
    ):
        assert ("unused-parameter", "delta") in [
            (text.code, text.about) for text in result.warnings
        ]
    priced = with_parameters(sis(), price=3).set({"economics.costs": {"infections": "price"}})
    assert "only-compared" in codes(caveats_for(priced, ["ode"], ["price"]).warnings)


def test_what_only_one_arm_uses_is_used():
    arms = [
        {"name": "now"},
        {"name": "screen", "set": {"add": {"screening": {"rate": "offers"}}}},
        {"name": "pay", "set": {"visits": 4}, "cost": "10 * visits"},
    ]
    scenario = with_parameters(sis(arms=arms, testing={"failure": 0.1}), offers=1, visits=0)
    assert not any(map(warned, (scenario, *map(scenario.in_arm, scenario.arms))))
    idle = scenario.set({"arms.now.set": {"testing.sensitivity": 0.5}})
    assert ("unused-key", "[testing]") in warned(idle.in_arm(idle.arms[0]))


@pytest.mark.parametrize(
    ("table", "names", "is_warned"),
    [
        ("screening", ["men"], True),
        ("add.screening", ["women", "men"], False),
        ("replace.screening", ["men"], False),
    ],
)
def test_a_list_replaces_with_a_warning_or_is_added_to(table, names, is_warned):
    men = {"name": "men", "rate": 1}
    in_arm = load("young-adults", arms=[{"name": "x", "set": {table: [men]}}])
    for scenario in (
        written(f'base = "young-adults"\n[[{table}]]\nname = "men"\nrate = 1'),
        load("young-adults", {table: [men]}).set(k=2),
        in_arm.in_arm(in_arm.arms[0]),
    ):
        assert [plan.name for plan in scenario.screening] == names
        assert warned(scenario) == [("list-replaced", "screening")] * is_warned


def test_other_lists_and_lists_that_lose_nothing():
    change = "[[changes]]\nat = 3\nset = { delta = 5 }"
    (warning,) = unused_warnings(written(f'base = "school"\n{change}'))
    assert (warning.code, warning.about) == ("list-replaced", "changes")
    assert "0.35" in warning  # what the lost change set
    one_sex = '[[events]]\nname = "education"\nfrom = "Sm"\nto = "Em"\nrate = 1'
    (warning,) = unused_warnings(written(f'base = "school"\n{one_sex}'))
    assert (warning.about, "'Sf'" in warning, "'Sm'" in warning) == ("events", True, False)
    school = load("school")
    for kept in (
        load("school", changes=[]),
        school.set(events=[*school.events, event("Em", "Sm", 1)]),
        load("young-adults", screening=[{"name": "women", "every": 1}]),
        written(f'base = "school"\n{change}').set({"add.changes": school.changes}),
    ):
        assert warned(kept) == []


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"add.screning": {"rate": 1}}, "add"),
        ({"add.screening": 3}, "add.screening"),
        ({"add": 3}, "add"),
        ({"add.screening": {"name": "women", "rate": 1}}, "add.screening"),
    ],
)
def test_bad_additions_are_refused(settings, key):
    with pytest.raises(InputError) as refusal:
        load("young-adults", settings)
    assert refusal.value.key == key


def test_the_ends_of_contacts_are_used_or_named():
    spells = pd.DataFrame({"source": [0, 1], "target": [1, 2], "time": [0, 1], "end": [2, 3]})
    instants = on_graph(spells, 1, kind="timed", contacts={"time_unit": "years"})
    assert "unused-ends" in codes(trace(instants).warnings)
    by_act = {"events.1.per_contact": None, "events.1.per_act": 0.1, "contacts.acts": 50}
    assert trace(instants.set(by_act)).warnings == []
