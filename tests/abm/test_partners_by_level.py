"""Factors of [strata] steer the choice of partners, and the rates of forming, parting and acts."""

import random

import numpy as np
import pandas as pd
import pytest
from reference_partners import ByLevel, WithOutsiders
from scipy.linalg import expm

from fadeout.abm.live_run import LiveRun
from fadeout.analysis import partnerships, simulate, survey
from fadeout.models.errors import InputError, Unsupported
from fadeout.scenarios import Scenario
from support import (
    SIGMAS,
    assert_chance,
    assert_mean,
    assert_share,
    codes,
    event,
    fixed,
    pairs,
    sis,
)

AB = {"levels": ["a", "b"]}
PARTING = AB | {"parameters": {"x": {"a": 4, "b": 1}}}
# With room to spare, nobody's partners bear on anyone else's.
FREELY = {"kind": "partnerships", "form": 1, "separate": 1, "max_partners": 30}


def dating(factor, contacts=FREELY, size=6000, **keys):
    return sis(0, 0, size, 0, per_partner=0, strata={"f": factor}, contacts=contacts, **keys)


def couples(live, kind=0):
    """Level by level, with each couple counted from both ends."""
    state, layout = live.arrays, live.model.layout
    edges = state.edges["person"][state.edges_by_kind.items["in_set"] == kind]
    levels = layout.level_numbers("f")[state.by_compartment.items["in_set"][edges]]
    counts = np.zeros((len(layout.factors["f"]),) * 2)
    np.add.at(counts, tuple(levels.T), 1)
    return counts + counts.T


def assert_poisson(counts, expected):
    variance = np.multiply(expected, 1 + np.eye(len(counts)))
    assert (np.abs(counts - expected) <= SIGMAS * np.sqrt(variance)).all(), (counts, expected)


@pytest.mark.parametrize(
    ("factor", "contacts", "each"),
    [
        (AB | {"mixing": {"assortative": 0.6}}, {}, [[0.8, 0.2], [0.2, 0.8]]),
        (AB | {"mixing": "opposite"}, {}, [[0, 1], [1, 0]]),
        (
            AB | {"mixing": {"matrix": {"a": {"a": 0.9, "b": 0.1}, "b": {"a": 0.5, "b": 0.5}}}},
            {},
            [[0.9, 0.3], [0.3, 0.5]],  # the mean of what each side seeks
        ),
        (
            AB
            | {"mixing": {"matrix": {"a": {"a": 2, "b": 1}, "b": {"a": 1}}, "holds": "contacts"}},
            {},
            [[2, 1], [1, 0]],
        ),
        (AB | {"partners": {"a": 0.3, "b": 2.7}}, {}, [[0.03, 0.27], [0.27, 2.43]]),
        (AB | {"partners": {"a": 0.8, "b": 1.2}}, {}, [[0.32, 0.48], [0.48, 0.72]]),
        (AB | {"partners": {"a": 0, "b": 1}, "mixing": {"assortative": 1}}, {}, [[0, 0], [0, 1]]),
        (PARTING, {"form": "x"}, [[3.2, 0.8], [0.8, 0.2]]),
        (PARTING, {"separate": "x"}, [[0.5 / 4, 0.5 / 2.5], [0.5 / 2.5, 0.5]]),
    ],
)
def test_partners_held_at_each_level(factor, contacts, each):
    assert_poisson(couples(LiveRun(dating(factor, FREELY | contacts), 1, 0)), 3000 * np.array(each))


def test_each_kind_has_its_own_mixing_among_many_levels():
    schools = {"levels": [f"s{number}" for number in range(40)], "mixing": {"assortative": 0.9}}
    kind = {"form": 1, "duration": 1, "max_partners": 30}
    kinds = {"near": kind, "far": kind | {"mixing": {"f": {"assortative": 0.2}}}}
    live = LiveRun(dating(schools, {"kind": "partnerships"}, 20_000, partnerships=kinds), 1, 0)
    for index, chance in enumerate([0.9, 0.2]):
        counts = couples(live, index)
        assert_share(counts.trace() / counts.sum(), chance + (1 - chance) / 40, counts.sum() / 2)


@pytest.mark.parametrize(
    "keys",
    [
        {"changes": [{"at": 0.1, "move": {"from": "a", "to": "b", "share": 0.5}}]},
        {"events": [event("a", "b", "3 * exp(-5 * t)")]},
    ],
)
def test_someone_whose_level_changes_seeks_partners_there(keys):
    """At the first level nobody pairs, so nothing but the change itself can refile them."""
    apart = AB | {"mixing": {"assortative": 1}, "partners": {"a": 0, "b": 3}}
    live = LiveRun(dating(apart, FREELY | {"form": 3, "separate": 3}, 2000, **keys), 1, 0)
    live.advance_to(6)
    assert_poisson(couples(live), np.diag([0, 3 * live.counts()["S_b"]]))


@pytest.mark.parametrize("by_date", [True, False])
def test_mixing_and_partners_can_change_in_a_run(by_date):
    factor = AB | {"mixing": {"assortative": "own"}, "partners": {"a": 1, "b": "keen"}}
    scenario = dating(factor | {"mixing": "opposite", "partners": {}}).model_copy(
        update={
            "strata": {"f": factor},
            "parameters": {"beta": 0, "recovery": 0, "own": 0, "keen": 1},
        }
    )
    settings = {"own": 1, "keen": 0.2}
    live = LiveRun(scenario.changed_from(0.5, settings) if by_date else scenario, 1, 0)
    live.advance_to(0.5)
    if not by_date:
        live.set(settings)
    live.advance_to(20)
    assert_poisson(couples(live), np.diag([3000, 600]))


def test_a_couple_has_the_mean_of_their_acts_and_no_other_factor():
    """Everyone has a partner of the other level, for good. `partners` and `rate` add nothing."""
    factor = PARTING | {"mixing": "opposite", "partners": {"a": 2, "b": 2}}
    scenario = Scenario(
        infected="I",
        initial={"S": 200, "I": 200},
        strata={"f": factor},
        events=[event("S", "I", 9, "I", per_act=0.3)],
        contacts=pairs(form=100, separate=0.001, acts="x"),
        run={"until": 1, "every": 1},
    )
    result = simulate(scenario, engines=["agents"], runs=100)
    assert_mean(result, "agents", "I", 200 + 100 * (1 - np.exp(-0.3 * 2.5)), bias=0.1)


def test_the_ode_follows_the_same_mixing_with_or_without_partnerships():
    factor = AB | {"mixing": {"assortative": 0.7}, "partners": {"a": 0.5, "b": 2}, "redraw": 1}
    paths = [
        simulate(sis(per_partner=5, strata={"f": factor}, **keys), engines=["ode"]).series("I")
        for keys in ({}, {"contacts": pairs()})
    ]
    np.testing.assert_allclose(*paths, rtol=1e-6)


def test_opposite_sexes_in_schools_are_not_warned_of():
    scenario = Scenario(**TOGETHER, run={"until": 0.1})
    assert "contacts-within-side" not in codes(simulate(scenario, engines=["agents"], runs=2))


def test_the_theories_of_couples_decline():
    with pytest.raises(Unsupported):
        simulate(dating(PARTING, pairs(separate="x")), engines=["partnership_ode"])


def test_the_study_shows_who_pairs_with_whom():
    factor = AB | {"mixing": {"assortative": 0.6}, "partners": {"a": 1, "b": 3}}
    result = partnerships(dating(factor, size=2000, run={"until": 2}), runs=10)
    shares = result.tables["mixing"]
    assert (abs(shares.share - [0.7, 0.3, 0.1, 0.9]) < shares.high - shares.low).all()
    assert len(list(result.sections())[-1].table) == len(shares)
    held = result.table.set_index("measure").loc["partners at once"]
    assert held.wanted == pytest.approx(2)
    assert abs(held.realised - 2) < held.high - held.low


def kind_with(**keys):
    return {"partnerships": {"k": {"form": 1, "separate": 1} | keys}}


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        (kind_with(mixing={"g": "opposite"}), "partnerships.k.mixing"),
        (kind_with(mixing={"f": {"matrix": {"a": {"a": 1}}}}), "partnerships.k.mixing.f"),
        (kind_with(mixing={"f": {"assortative": 2}}), "partnerships.k.mixing.f"),
        (kind_with(outside=0.5), "partnerships.k"),
        (kind_with(outside=2, outside_prevalence=0), "partnerships.k.outside"),
        (kind_with(outside=1, outside_prevalence={"S": 0.1}), "partnerships.k.outside_prevalence"),
        (kind_with(outside=1, outside_prevalence={"I_a": 0.6, "I_b": 0.6}), "partnerships.k.out"),
        (kind_with(concurrency="x"), "partnerships.k.concurrency"),
        (kind_with(separate=None, duration=fixed("x")), "partnerships.k.duration"),
        (
            kind_with(mixing={"f": {"assortative": 1}}) | {"contacts": pairs(between=["a", "b"])},
            "partnerships.k",
        ),
    ],
)
def test_what_cannot_be_followed_is_refused(keys, key):
    with pytest.raises(InputError) as error:
        dating(PARTING, **keys)
    assert error.value.key.startswith(key)


def test_steered_partnerships_need_a_hazard_of_their_own():
    with pytest.raises(InputError) as error:
        sis(strata={"f": AB | {"mixing": {"assortative": 0.5}}}, contacts=pairs())
    assert error.value.key == "events[infection]"


TOGETHER = {
    "infected": ["I"],
    "initial": {"S": 8, "I": 8},
    "parameters": {"own": 0.9},
    "strata": {
        "sex": {"levels": ["male", "female"], "mixing": "opposite"},
        "school": {"levels": ["north", "south"], "mixing": {"assortative": "own"}}
        | {"partners": {"north": 0.7, "south": 1}},
        "age": {
            "levels": ["young", "old"],
            "mixing": {"matrix": {"young": {"young": 0.8, "old": 0.2}, "old": {"old": 1}}},
            "parameters": {
                "seeking": {"young": 6, "old": 2},
                "parting": {"young": 5, "old": 1.5},
                "sex_acts": {"young": 5, "old": 30},
            },
        },
    },
    "events": [
        {"name": "infection", "from": "S", "to": "I", "by": ["I"], "per_act": 0.4},
        {"name": "recovery", "from": "I", "to": "S", "rate": 0.7},
        {"name": "ageing", "from": "young", "to": "old", "rate": 0.5},
    ],
    "changes": [{"at": 0.7, "set": {"own": 0.1}}],
    "contacts": {"kind": "partnerships", "between": ["male", "female"], "same_activity": 0.3},
    "activity": {
        "classes": {"low": {"share": 0.6, "level": 1}, "high": {"share": 0.4, "level": 2}}
    },
    "partnerships": {
        "steady": {"form": "seeking", "separate": "parting", "acts": "sex_acts"},
        "casual": {"form": 2, "separate": 4, "acts": 8, "concurrency": 0.5, "max_partners": 2}
        | {"mixing": {"age": "opposite", "school": "proportionate"}},
    },
    "condoms": {"use": 0.3, "efficacy": 0.9},
    "screening": [{"rate": 0.5}],
    "notification": {"coverage": 0.8, "look_back": 0.3},
}


def assert_agents_follow(declared, simulator, runs=300, years=1.5):
    generator, outcomes = random.Random(1), []
    for _ in range(runs):
        reference = simulator(declared, generator, 2.5)
        reference.run_until(years)
        outcomes.append(reference.outcomes())
    expected = pd.DataFrame(outcomes).fillna(0)
    scenario = Scenario(**declared, run={"until": years, "every": years})
    result = simulate(scenario, engines=["agents"], runs=5000)
    everyone = result.tables["outcomes"].query("sex == 'all' and activity == 'all'")
    rows = pd.concat([everyone, result.table[result.table.variable.isin(scenario.compartments)]])
    rows = rows.query("time > 0").set_index("variable").loc[expected.columns]
    gaps = (rows["mean"] - expected.mean()) / np.hypot(rows.se, expected.sem())
    assert (gaps.abs() <= SIGMAS).all(), gaps.to_string()


@pytest.mark.thorough
def test_agents_follow_the_definition():
    assert_agents_follow(TOGETHER, ByLevel)


@pytest.mark.thorough
def test_agents_follow_the_definition_with_outsiders():
    kinds = {
        name: kind | {"outside": share, "outside_prevalence": 0.6}
        for (name, kind), share in zip(TOGETHER["partnerships"].items(), [0.5, 1], strict=True)
    }
    declared = {key: TOGETHER[key] for key in TOGETHER if key != "notification"}
    assert_agents_follow(declared | {"partnerships": kinds}, WithOutsiders)


def visiting(share=1, recovery=0, cases=0, **keys):
    kind = {"form": 2, "separate": 3, "outside": share, "outside_prevalence": "30%"}
    keys = {"contacts": {"kind": "partnerships"}, "run": {"until": 1, "every": 1}} | keys
    return sis(0, recovery, 500, cases, per_partner=4, partnerships={"k": kind}, **keys)


@pytest.mark.parametrize("sexes", [False, True])
def test_outsiders_bring_infection_in(sexes):
    """A susceptible is single, or has an uninfected outsider, or an infected one."""
    keys = {"condoms": {"use": 0.5, "efficacy": 1}}
    if sexes:
        keys |= {"strata": {"f": AB | {"mixing": "opposite"}}}
        keys |= {"contacts": {"kind": "partnerships", "between": ["a", "b"]}}
    rates = np.array([[-2, 1.4, 0.6], [3, -3, 0], [3, 0, -3 - 4 * 0.5]])
    spared = (np.array([0.6, 0.28, 0.12]) @ expm(rates)).sum()
    result = simulate(visiting(**keys), engines=["agents"], runs=100)
    assert_mean(result, "agents", "S", 500 * spared)


def test_outsiders_are_their_share_of_partners_and_leave_with_them():
    turnover = event(["S", "I"], "S", 1, replace=True)
    live = LiveRun(
        visiting(0.25, events=[turnover]).model_copy(update={"population": 20_000}), 1, 0
    )
    live.advance_to(1)
    outside, inside = live.arrays.outsiders.size.sum(), 2 * live.arrays.edges_by_kind.size[0]
    assert live.arrays.people["partners"][live.slots].sum() == outside + inside
    odds = np.array([2 * 0.25 / (3 + 1), 2 * 0.75 / (3 + 2)])
    assert_share(np.array([outside, inside]) / 20_000, odds / (1 + odds.sum()), 10_000)


def test_extinction_leaves_out_what_outsiders_bring():
    scenario = visiting(recovery=1, extinction={"until": 1})
    assert_chance(scenario, "agents", 1000, 1 - np.exp(-1))


def test_a_survey_warns_that_it_misses_outsiders():
    assert "unseen-outsiders" in codes(survey(visiting(), time=1, runs=2))


def test_outsiders_follow_each_level_and_kind_of_act():
    kind = {"form": 1000, "separate": 0, "acts": "x", "outside": 1, "outside_prevalence": 1}
    scenario = Scenario(
        infected="I",
        initial={"S": 400, "I": 0},
        strata={"f": PARTING},
        events=[event("S", "I", None, "I", per_act=0.8, act="oral")],
        contacts={"kind": "partnerships"},
        partnerships={"k": kind},
        acts={"oral": {"share": 0.5, "condom_use": 0.25}},
        condoms={"efficacy": 1},
        run={"until": 1, "every": 1},
    )
    result = simulate(scenario, engines=["agents"], runs=100)
    assert_mean(result, "agents", "S_a", 200 * np.exp(-4 * 0.8 * 0.5 * 0.75))
    assert_mean(result, "agents", "S_b", 200 * np.exp(-0.8 * 0.5 * 0.75))
