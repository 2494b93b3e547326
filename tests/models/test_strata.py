"""Strata, against the same models written out by hand."""

import itertools
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest

from fadeout.analysis import equilibria, extinction, simulate
from fadeout.branching import extinction_probability
from fadeout.models import InputError, Unsupported
from fadeout.ode.meanfield import drift
from fadeout.scenarios import Scenario, load
from support import assert_estimate, assert_mean, event, fixed, pairs, sis

SEX = {"levels": ["male", "female"], "mixing": "opposite"}
STRAIN = {"levels": {"W": 0.7, "R": 0.3}, "strains": True}
ACTIVITY = {"levels": {"low": 0.8, "high": 0.2}, "partners": {"low": 1, "high": 9}}
MANUAL = (Path(__file__).parents[2] / "docs" / "strata.md").read_text(encoding="utf-8")
GONORRHOEA = re.search(r"# gonorrhoea.toml\n(.*?)```", MANUAL, re.DOTALL)[1]


def slopes(scenario, people, time=0.0):
    state = np.array([people.get(name, 0) for name in scenario.compartments], float)
    return dict(
        zip(scenario.compartments, drift(scenario.compiled.table, state, time), strict=True)
    )


def total(scenario, name, engine="ode"):
    result = simulate(scenario, engines=[engine])
    parts = np.array(scenario.compartments)[scenario.layout.members(name)]
    return sum(result.series(part)[engine].to_numpy() for part in parts)


def balance(scenario):
    found = simulate(scenario.set({"run.until": 0.01}), engines=["ode"]).warnings
    return [warning for warning in found if "balance" in warning.code]


ALIKE = {
    "sexes": {"sex": SEX},
    "strains": {"strain": STRAIN},
    "assortative": {"place": {"levels": {"a": 0.3, "b": 0.7}, "mixing": {"assortative": 0.8}}},
    "symptoms": {"signs": {"levels": {"a": 0.3, "b": 0.7}, "only": "I", "strains": False}},
    "all at once": {
        "sex": SEX,
        "strain": STRAIN,
        "place": {"levels": {"a": 0.3, "b": 0.7}, "mixing": {"assortative": 0.5}, "redraw": 2},
    },
}


@pytest.mark.parametrize("strata", ALIKE.values(), ids=ALIKE)
def test_strata_that_do_not_differ_give_the_unstratified_answers(strata):
    run = {"until": 4, "every": 1}
    split = sis(strata=strata, run=run)
    assert equilibria(split).r0 == pytest.approx(3)
    assert extinction_probability(split) == pytest.approx(1 / 3)
    assert total(split, "I") == pytest.approx(total(sis(run=run), "I"), rel=1e-6)


def test_the_model_of_48_compartments_is_short_and_meets_its_equations():
    assert len(GONORRHOEA.splitlines()) < 80
    scenario = Scenario(**tomllib.loads(GONORRHOEA))
    assert len(scenario.compartments) == 48
    sexes, classes, ages = ("male", "female"), ("low", "high"), ("15_19", "20_24", "25_29")
    states = ("S_{}", "T_{}", "I_{}_sensitive", "I_{}_resistant")
    names = [
        state.format("_".join(levels))
        for state in states
        for levels in itertools.product(sexes, classes, ages)
    ]
    people = np.random.default_rng(1).uniform(10, 900, (4, 2, 2, 3))
    time, partners, share = 0.3, np.array([1, 12])[:, None], np.array([0.9, 0.1])[:, None]
    offered = people.sum(axis=0) * partners
    infectious = people[2:] * partners * np.array([1, 0.7])[:, None, None]
    pressure = 0
    for (over_class, a), (over_age, b) in itertools.product(
        [((), 0.3), ((-2,), 0.7)], [((), 0.6), ((-1,), 0.4)]
    ):
        pool = {"axis": over_class + over_age, "keepdims": True}
        pressure = pressure + a * b * infectious.sum(**pool) / offered.sum(**pool)
    caught = 0.6 * (1 + 0.3 * np.cos(2 * np.pi * time)) * partners * people[0] * pressure[:, ::-1]
    treated = np.array([3, 1])[:, None, None] * people[2]
    back = people[1] * 365 / 7
    expected = np.array(
        [
            back + 1.5 * people[2:].sum(axis=0) - caught.sum(axis=0),
            0.999 * treated - back,
            caught[0] - 1.5 * people[2] - treated,
            caught[1] - 1.5 * people[3] + 0.001 * treated,
        ]
    )
    expected += 0.2 * (share * people.sum(axis=2, keepdims=True) - people) - people / 5
    expected[..., 1:] += people[..., :-1] / 5
    expected[0, ..., 0] += people[..., -1].sum(axis=0) / 5
    found = slopes(scenario, dict(zip(names, people.ravel(), strict=True)), time)
    assert [found[name] for name in names] == pytest.approx(expected.ravel())


def school_with_strata():
    school = load("school")
    educated = {"S": "1 - p", "E": "p"}
    by_sex = {
        "beta": {"male": "beta_m", "female": "beta_f"},
        "alpha": {"male": "alpha_m", "female": "alpha_f"},
        # The paper's share is of both sexes together.
        "others": {"male": "female / N", "female": "male / N"},
    }
    return Scenario(
        infected=["I"],
        parameters=school.parameters,
        initial={
            f"{name[0]}_{'male' if name[1] == 'm' else 'female'}": n
            for name, n in school.initial.items()
        },
        strata={"sex": SEX | {"entry": ["male", "female"], "parameters": by_sex}},
        events=[
            event("S", "I", "k * beta * others", "I"),
            event("E", "I", "gamma * k * beta * others", "I"),
            event("S", "E", "delta"),
            event("I", educated, "alpha + screening"),
            event(["S", "I", "E"], "S", "mu", replace=True),
        ],
        contacts=school.contacts,
        changes=school.changes,
        extinction={"introduce": {"I_male": 1}},
        run=school.run,
    )


def test_the_school_written_with_strata_gives_the_same_values():
    school, split = load("school"), school_with_strata()
    assert equilibria(split).r0 == pytest.approx(equilibria(school).r0)
    assert equilibria(split).endemic["I_male"] == pytest.approx(equilibria(school).endemic["Im"])
    assert total(split, "I_female") == pytest.approx(total(school, "If"), rel=1e-6)
    found, expected = (
        extinction(one.without_changes(), engines=["ode"]).summary for one in (split, school)
    )
    assert found["theta"] == pytest.approx(0.637807, abs=1e-6)
    assert found["partnership_branching"] == pytest.approx(expected["partnership_branching"])


def test_the_core_group_written_with_strata_gives_the_same_values():
    core = load("core-group")
    partners = {"core": "0.5/day", "noncore": "0.05/day"}
    split = Scenario(
        infected=["I"],
        initial={"S_core": 1900, "I_core": 100, "S_noncore": 97510, "I_noncore": 490},
        strata={"activity": {"levels": ["core", "noncore"], "partners": partners}},
        events=[event("S", "I", 0.5, "I"), event("I", "S", "1 / (25 days)")],
        extinction=core.extinction,
        run=core.run,
    )
    # The mean contact number: contacts in one infection, averaged over those who are contacted.
    assert equilibria(split).r0 == pytest.approx((1000 * 6.25 + 4900 * 0.625) / 5900)
    assert equilibria(split).endemic == pytest.approx(equilibria(core).endemic)
    assert extinction_probability(split) == pytest.approx(extinction_probability(core))
    assert total(split, "I_core") == pytest.approx(total(core, "I_core"), rel=1e-6)


@pytest.mark.parametrize("moving", [{}, {"redraw": 0}], ids=["fixed sizes", "changing sizes"])
@pytest.mark.parametrize(
    ("mixing", "from_low"),
    [
        ("proportionate", (8 + 9 * 50) / (800 + 9 * 200)),
        ({"assortative": 0.25}, 0.25 * 0.01 + 0.75 * 458 / 2600),
        ({"matrix": {"low": {"low": 0.6, "high": 0.4}, "high": {"low": 1}}}, 0.006 + 0.1),
        ({"matrix": {"low": {"low": 0.33, "high": 0.66}, "high": {"low": 1}}}, 0.51 / 3),
        ({"matrix": {"low": {"high": 3}, "high": {"low": 1}}, "holds": "contacts"}, 3 * 0.25),
    ],
)
def test_the_share_of_partners_who_are_infected(mixing, from_low, moving):
    scenario = sis(2, 0, strata={"activity": ACTIVITY | {"mixing": mixing} | moving})
    assert bool(scenario.compiled.table.formulas) == bool(moving)
    found = slopes(scenario, {"S_low": 792, "I_low": 8, "S_high": 150, "I_high": 50})
    assert found["I_low"] == pytest.approx(2 * 792 * from_low)


def test_denominators_follow_a_move_between_levels():
    move = {"at": 1, "move": {"from": "female", "to": "male", "share": 0.5}}
    scenario = sis(2, 0, strata={"sex": SEX}, changes=[move])
    found = slopes(scenario, {"S_male": 750, "S_female": 200, "I_female": 50})
    assert found["I_male"] == pytest.approx(2 * 750 * 50 / 250)


def test_an_event_can_ignore_the_mixing():
    advice = event("S_male", "I", 1, "I_male", mixing=False)
    scenario = sis(0, 0, strata={"sex": SEX | {"infectiousness": {"male": 5}}}, events=[advice])
    assert slopes(scenario, {"S_male": 400, "I_male": 100, "S_female": 500})["I_male"] == 40


def test_a_strain_comes_from_the_infector_and_other_levels_from_the_person():
    scenario = Scenario(
        infected=["E", "I"],
        initial={"S": 1, "E": 0, "I": 0, "T": 0, "immune": 0},
        strata={
            "strain": STRAIN
            | {"only": ["E", "I", "T", "immune"], "parameters": {"b": {"W": 1, "R": 3}}},
            "sex": {"levels": ["male", "female"], "parameters": {"q": {"male": 2, "female": 7}}},
        },
        events=[event(["S", "immune"], "E", "b", {"I": "q"}), event("I", "E", 1, "T")],
    )
    found = slopes(scenario, {"immune_W_female": 50, "I_R_male": 40, "T_W_male": 10})
    changed = {name: slope for name, slope in found.items() if slope}
    assert changed == pytest.approx(
        {"immune_W_female": -120, "E_R_female": 120, "I_R_male": -4, "E_R_male": 4}
    )


@pytest.mark.parametrize(
    ("entry", "happening", "expected"),
    [
        ({}, event(None, "S", 10), {"S_a": 3, "S_b": 7}),
        ({}, event(None, "S_b", 10), {"S_b": 10}),
        ({"entry": "a"}, event(None, "S", 10), {"S_a": 10}),
        ({}, event("I", "S", 1, replace=True), {"I_b": -10, "S_b": 10}),
        ({"entry": "a"}, event("I", "S", 1, replace=True), {"I_b": -10, "S_a": 10}),
        ({"entry": "a"}, event("I", "S", 1), {"I_b": -10, "S_b": 10}),
        ({}, event("I", ["I", "S"], 1), {"S_b": 10}),
        ({"entry": {"a": 0.6, "b": 0.4}}, event("I", ["I", "S"], 1), {"S_a": 6, "S_b": 4}),
        ({}, event("b", "a", 1), {"I_b": -10, "I_a": 10}),
    ],
)
def test_the_levels_of_newcomers_and_movers(entry, happening, expected):
    place = {"levels": {"a": 0.3, "b": 0.7}} | entry
    found = slopes(sis(0, 0, strata={"place": place}, events=[happening]), {"I_b": 10})
    assert {name: slope for name, slope in found.items() if slope} == pytest.approx(expected)


def test_the_start_is_split_by_the_levels_that_it_does_not_name():
    scenario = sis(strata={"sex": SEX, "strain": STRAIN}).set(
        initial={"S": 100, "I": 20, "I_R": 2, "I_W_female": 1}
    )
    start = dict(zip(scenario.compartments, scenario.compiled.start, strict=True))
    assert start == pytest.approx(
        {
            "S_male": 50,
            "I_male_W": 7,
            "I_male_R": 4,
            "S_female": 50,
            "I_female_W": 8,
            "I_female_R": 4,
        }
    )


@pytest.mark.parametrize(
    ("sex", "words"),
    [
        (
            {"partners": {"male": 3, "female": 2}},
            "'male' have 1,500 with .*'female', who have 1,000",
        ),
        ({"levels": {"male": 0.51, "female": 0.49}}, "at time 0"),
        ({"entry": {"male": 0.6, "female": 0.4}}, "settled"),
        ({"partners": {"male": "recovery", "female": 1}}, "after the change at 2 years"),
        ({"levels": {"male": 1, "female": 0}}, "nobody"),
    ],
)
def test_partnerships_that_do_not_balance_bring_a_warning(sex, words):
    keys = {"changes": [{"at": 2, "set": {"recovery": 2}}]}
    keys["events"] = [event(["S", "I"], "S", 0.1, replace=True)]
    (warning,) = balance(sis(strata={"sex": SEX | sex}, **keys))
    assert re.search(words, warning)


def test_partnerships_that_balance_bring_none():
    uneven = {"levels": {"male": 0.4, "female": 0.6}, "partners": {"male": 3, "female": 2}}
    activity = ACTIVITY | {"mixing": {"assortative": 0.4}, "redraw": 1}
    assert balance(sis(strata={"sex": SEX | uneven, "activity": activity})) == []


def test_a_fixed_duration_runs_on_through_a_change_of_level():
    cure = {"name": "cure", "from": "I", "to": "S", "duration": fixed(1)}
    scenario = sis(
        0,
        0,
        cases=0,
        strata={"place": {"levels": ["a", "b"], "redraw": 20}},
        events=[cure],
        changes=[{"at": 0.1, "move": {"from": "S", "to": "I", "people": 50}}],
        run={"until": 1.2, "every": 0.3, "runs": 2},
    )
    assert total(scenario, "I", "agents").tolist() == [0, 50, 50, 50, 0]


def test_both_simulators_follow_denominators_that_change():
    activity = ACTIVITY | {"mixing": {"assortative": 0.6}, "redraw": 3}
    scenario = sis(0.7, 1, 12, 4, strata={"activity": activity}, run={"until": 1, "every": 1})
    result = simulate(
        scenario.set(initial={"S_low": 7, "I_low": 3, "I_high": 2}),
        engines=["exact", "counts", "agents"],
        runs=6000,
    )
    for engine, name in itertools.product(["counts", "agents"], ["I_low", "I_high"]):
        assert_mean(result, engine, name, result.series(name)["exact"].iloc[-1])


@pytest.mark.thorough
def test_agents_in_couples_follow_a_model_with_strata():
    scenario = sis(
        0,
        1,
        20_000,
        per_partner=10,
        strata={"sex": SEX, "strain": STRAIN},
        contacts=pairs(between=["male", "female"]),
        extinction={"outbreak": 30, "runs": 3000, "until": 100},
    )
    result = extinction(scenario, engines=["agents"])
    assert result.summary["partnership_branching"] == pytest.approx(0.4)
    assert_estimate(result, "agents", 0.4)


def test_treatment_keeps_the_levels():
    keys = {"screening": [{"rate": 50, "group": "female"}], "testing": {"cures": {"I": "S"}}}
    scenario = sis(
        0, 0, cases=100, strata={"sex": SEX, "strain": STRAIN}, run={"until": 1, "runs": 1}, **keys
    )
    assert total(scenario, "S_female", "agents")[-1] == 500
    assert total(scenario, "I_male", "agents")[-1] == 50


def test_a_product_past_the_limits_is_refused_before_it_is_made():
    huge = {f"f{n}": {"levels": [f"x{n}y{m}" for m in range(100)]} for n in range(10)}
    with pytest.raises(Unsupported, match="compartments is past the limit"):
        sis(strata=huge)
    with pytest.raises(Unsupported, match="rows in the event table"):
        sis(strata={"f": {"levels": [f"x{n}" for n in range(900)], "redraw": 1}})


BY_SEX = SEX | {"parameters": {"c": {"male": 1, "female": 2}}}


@pytest.mark.parametrize(
    ("keys", "key", "offered"),
    [
        ({"strata": {"sex": {"levels": {"a": 0.5, "b": 0.6}}}}, "strata.sex.levels", "1.1"),
        ({"strata": {"sex": {"levels": ["a", "a"]}}}, "strata.sex.levels", ""),
        ({"strata": {"sex": {"levels": ["I", "b"]}}}, "strata.sex.levels", ""),
        ({"strata": {"sex": SEX}, "groups": {"male": ["S"]}}, "strata.sex.levels", ""),
        ({"strata": {"sex": SEX | {"partners": {"male": 1}}}}, "strata.sex.partners", "'female'"),
        (
            {"strata": {"sex": SEX | {"infectiousness": {"mail": 1}}}},
            "strata.sex.infectiousness",
            "'male'",
        ),
        ({"strata": {"sex": SEX | {"levels": ["a", "b", "c"]}}}, "strata.sex.mixing", ""),
        ({"strata": {"sex": SEX | {"ageing": {"female": 1}}}}, "strata.sex.ageing", ""),
        ({"strata": {"s": {"levels": ["a", "b"], "only": "I"}}}, "strata.s", "strains = true"),
        ({"strata": {"s": STRAIN | {"mixing": "opposite"}}}, "strata.s", ""),
        ({"strata": {"s": STRAIN}, "events": [event("S", "R", 1)]}, "events[S to R].to", ""),
        (
            {"strata": {"sex": SEX}, "events": [event(None, "male", 1)]},
            "events[None to male].to",
            "'S_male'",
        ),
        (
            {"strata": {"sex": SEX}, "events": [event("S_male", "I", 1, "I_male")]},
            "events[S_male to I]",
            "",
        ),
        (
            {"strata": {"sex": SEX}, "events": [event("S", "I", 1, {"I": 1, "male": 2})]},
            "events[S to I].by",
            "",
        ),
        (
            {"strata": {"sex": BY_SEX}, "events": [event(None, "S", "c")]},
            "events[None to S].rate",
            "",
        ),
        ({"strata": {"sex": BY_SEX}, "beta": "2 * c"}, "parameters.beta", ""),
        (
            {"strata": {"sex": SEX | {"parameters": {"beta": {"male": 1, "female": 1}}}}},
            "strata.sex.parameters",
            "",
        ),
        (
            {"strata": {"sex": SEX | {"parameters": {"c": {"male": 1, "female": "c"}}}}},
            "strata.sex.parameters",
            "",
        ),
        ({"strata": {"a": ACTIVITY}, "contacts": pairs()}, "events[infection]", ""),
        (
            {"strata": {"a": ACTIVITY | {"mixing": {"matrix": {"low": {"low": 3}, "high": {}}}}}},
            "strata.a.mixing.matrix.low",
            'holds = "contacts"',
        ),
        ({"strata": {"strain": {"levels": ["a", "b"]}}}, "strata.strain", "strains = true"),
        ({"strata": {"s": STRAIN}, "events": [event("S", "I", "I / N")]}, "events[S to I]", ""),
        ({"groups": {"a": ["S"], "b": ["a"]}}, "groups.b", ""),
    ],
)
def test_a_mistake_is_named(keys, key, offered):
    with pytest.raises(InputError) as refusal:
        sis(**keys)
    assert refusal.value.key == key
    assert offered in refusal.value.problem


@pytest.mark.parametrize("introduce", [1, {"I": 1}])
@pytest.mark.parametrize(("resistant", "r0"), [(0, 1.5), (0.1, 6)])
def test_an_introduced_case_draws_its_strain_by_the_shares(introduce, resistant, r0):
    by_strain = {"b": {"W": 3, "R": 6}, "g": {"W": 2, "R": 1}}
    strain = {"levels": {"W": 1 - resistant, "R": resistant}, "strains": True}
    scenario = Scenario(
        infected=["I"],
        initial={"S": 1000, "I": 0},
        strata={"strain": strain | {"parameters": by_strain}},
        events=[event("S", "I", "b", "I"), event("I", "S", "g")],
        extinction={"introduce": introduce},
    )
    found = extinction(scenario, engines=["branching"]).summary
    assert found["branching"] == pytest.approx((1 - resistant) / 1.5 + resistant / 6)
    assert found["r0"] == pytest.approx(r0)
    assert extinction_probability(scenario, {"R": 1}) == pytest.approx(1 / 6)
