"""Age, debut, activity, mixing and durations, and what must hold in any scenario."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from fadeout.abm import Epidemic
from fadeout.abm.agents import codes
from fadeout.abm.agents.storage import make_state
from fadeout.abm.live_run import LiveRun
from fadeout.abm.run_spec import trajectory_spec
from fadeout.analysis import partnerships, simulate
from fadeout.scenarios import load
from support import (
    SIGMAS,
    assert_chance,
    assert_mean,
    assert_outcome,
    assert_share,
    event,
    fixed,
    sis,
    still,
)

TWO_CLASSES = {"classes": {"low": {"share": 0.8, "level": 1}, "high": {"share": 0.2, "level": 4}}}


def dating(size=4000, contacts=None, **keys):
    kinds = {"any": {"form": 1, "separate": 2, "max_partners": 50}}
    keys = {"partnerships": kinds, "contacts": {"kind": "partnerships"} | (contacts or {})} | keys
    return sis(0, 0, size, 0, per_partner=0, **keys)


def graph_at(scenario, years=0.0):
    population = LiveRun(scenario, 1, 0)
    population.advance_to(years)
    return population.graph()


@pytest.mark.parametrize(
    ("duration", "law"),
    [
        ({"distribution": "gamma", "cv": 0.5}, stats.gamma(4, scale=0.25)),
        ({"distribution": "gamma", "cv": 2}, stats.gamma(0.25, scale=4)),
        ({"distribution": "lognormal", "cv": 1}, stats.lognorm(np.log(2) ** 0.5, scale=0.5**0.5)),
    ],
)
def test_a_duration_has_its_distribution_even_across_compartments(duration, law):
    events = [event(["I", "J"], "S", None, duration={"mean": 1} | duration), event("I", "J", 5)]
    settings = {"initial": {"S": 0, "I": 2000, "J": 0}, "events": events, "run.every": 0.5}
    result = simulate(still(until=2).set(settings), engines=["agents"])
    assert_mean(result, "agents", "S", 2000 * law.cdf([0.5, 1, 1.5, 2]))


def test_a_fixed_infectious_period_gives_poisson_offspring():
    scenario = sis(2, 0, 20_000, events=[event("I", "S", None, duration=fixed(1))])
    expected = 0.2031879  # q = exp(2 (q - 1))
    assert_chance(scenario.set({"extinction.outbreak": 12}), "agents", 20_000, expected)


@pytest.mark.parametrize("years", [0, 5])
@pytest.mark.parametrize(
    ("leaving", "law"),
    [
        ([{"rate": 0.25}], stats.expon(15, 4)),
        ([{"duration": fixed(4)}], stats.uniform(15, 4)),
        ([{"duration": fixed(4)}, {"rate": 0.5}], stats.truncexpon(2, 15, 2)),
    ],
)
def test_ages_start_and_stay_at_their_steady_distribution(leaving, law, years):
    events = [event(["S", "I"], "S", None, replace=True) | keys for keys in leaving]
    scenario = sis(0, 0, 20_000, events=events, people={"entry_age": 15})
    ages = list(nx.get_node_attributes(graph_at(scenario, years), "age").values())
    assert stats.kstest(ages, law.cdf).pvalue > 1e-4


def test_nobody_has_a_partner_or_the_infection_before_their_debut():
    people = {"entry_age": 15, "active_at_entry": 0.2, "debut": 3}
    stay = event(["S", "I"], "S", None, duration=fixed(10), replace=True)
    scenario = dating(20_000, events=[stay], people=people).set({"initial.I": 2000})
    graph = graph_at(scenario)
    waiting = [node for node, active in graph.nodes(data="active") if not active]
    assert_share(len(waiting) / 22_000, 0.8 * 0.3, 22_000)
    assert all(graph.degree[node] == 0 and graph.nodes[node]["state"] == "S" for node in waiting)


@pytest.mark.parametrize("alike", [0, 0.6, 1])
def test_mixing_runs_from_proportionate_to_like_with_like(alike):
    """The two classes make half of all partnerships each."""
    graph = graph_at(dating(40_000, {"same_activity": alike}, activity=TWO_CLASSES))
    same = [graph.nodes[a]["activity"] == graph.nodes[b]["activity"] for a, b in graph.edges]
    assert_share(np.mean(same), alike + (1 - alike) / 2, len(same))


def test_mixing_by_age_and_a_share_of_same_sex_couples():
    changes = {"contacts.same_age": 1, "contacts.same_sex": {"male": 0.3, "female": 0.3}}
    model = Epidemic(load("young-adults", changes | {"population": 8000}), run=0, every=1, log=True)
    graph = model.graph
    same = [graph.nodes[a]["group"] == graph.nodes[b]["group"] for a, b in graph.edges]
    assert_share(np.mean(same), 0.3, len(same))
    model.step()
    ages, begun = (
        dict(model.graph.nodes(data="age")),
        model.events.query("event == 'casual begins'"),
    )
    for row in begun[begun.person.isin(ages) & begun.other.isin(ages)].itertuples():
        assert len({ages[one] - (1 - row.time) >= 20 for one in (row.person, row.other)}) == 1


def test_a_power_law_gives_its_mean_activity():
    law = {"exponent": 2.5, "lowest": 1, "highest": 100}
    levels = dict(graph_at(dating(40_000, activity={"power_law": law})).nodes(data="activity"))
    found = np.array(list(levels.values()))
    assert abs(found.mean() - 3 * 0.9 / 0.999) < SIGMAS * stats.sem(found)


def test_realised_partnerships_match_those_wanted():
    kinds = {
        "steady": {"form": 1, "duration": 1.5, "concurrency": 0.5},
        "casual": {"form": 2, "separate": 6, "max_partners": 3, "concurrency": 0.2},
    }
    turnover = event(["S", "I"], "S", 0.2, replace=True)
    scenario = dating(partnerships=kinds, activity=TWO_CLASSES, events=[turnover], run={"until": 3})
    rows = partnerships(scenario, runs=30).table
    assert len(rows) == 17
    assert (abs(rows.realised - rows.wanted) < rows.high - rows.low).all()
    assert ((rows.high - rows.low) / rows.wanted).median() < 0.03


def test_partnerships_of_fixed_length_start_out_of_step():
    """Even when everyone is quick to pair, a quarter end in each quarter of their length."""
    scenario = dating(20_000, partnerships={"any": {"form": 200, "duration": fixed(1)}})
    before, after = (set(map(frozenset, graph_at(scenario, t).edges)) for t in (0, 0.25))
    assert_share(len(before - after) / len(before), 0.25, len(before))


def test_transmission_per_act_goes_by_kind_and_direction():
    kinds = {
        "steady": {"form": 1, "separate": 1, "acts": 50},
        "casual": {"form": 1, "separate": 3, "acts": 20},
    }
    events = [
        event("S", "S", None, by="I", per_act=0.1, name="onward"),
        event("I", "I", None, by="S", per_act=0.02, name="back"),
    ]
    settings = {"events": events, "initial": {"S": 2000, "I": 2000}}
    settings |= {"groups": {"a": ["S"], "b": ["I"]}, "contacts.between": ["a", "b"]}
    settings["condoms"] = {"use": {"steady": 0, "casual": 0.5}, "efficacy": 1}
    scenario = dating(partnerships=kinds, run={"until": 1, "every": 1, "runs": 30}).set(settings)
    result, acts = simulate(scenario), 2000 * (50 / 2 + 10 / 4)
    assert_mean(result, "agents", "onward events", 0.1 * acts)
    assert_mean(result, "agents", "back events", 0.02 * acts)


def test_a_second_infection_counts_as_a_reinfection():
    result = simulate(still(events=[event("S", "I", 1), event("I", "S", 1e4)]), engines=["agents"])
    assert_outcome(result, "reinfections", 1000 + 1000 * np.exp(-1))


@pytest.mark.parametrize(
    ("keys", "needed"),
    [
        ({}, False),
        ({"activity": TWO_CLASSES, "people": {"entry_age": 15}}, False),
        ({"people": {"entry_age": 15, "age_bands": [15, 20]}}, True),
        ({"people": {"debut": 2}}, True),
        ({"testing": {"diagnosed_for": 1}}, True),
        ({"testing": {"retest_after": 1}}, True),
        ({"notification": {"coverage": 0.5}}, True),
        ({"screening": [{"rate": 1}]}, True),
        ({"education": [{"rate": 1}]}, True),
        ({"events": [event("I", "S", None, duration=fixed(1))]}, True),
    ],
)
def test_people_have_timers_only_if_a_rule_uses_them(keys, needed):
    state = make_state(trajectory_spec(dating(20, **keys)))
    assert len(state.timers) == (len(state.people) if needed else 0)


def test_memory_does_not_grow_with_time():
    population = LiveRun(load("young-adults", population=300), 1, 0)
    population.advance_to(100)
    size = len(population.arrays.arena)
    population.advance_to(2000)
    assert (len(population.arrays.arena), len(population.arrays.log.entries)) == (size, 0)


FEATURES = {
    "contacts.same_sex": st.just({"male": 0.5}),
    "contacts.same_age": st.sampled_from([0, 1]),
    "partnerships.casual.max_partners": st.integers(1, 9),
    "partnerships.casual.form": st.sampled_from([0, 40]),
    "partnerships.casual.concurrency": st.sampled_from([0, 3]),
    "partnerships.steady.duration": st.just({"mean": 1, "distribution": "lognormal", "cv": 1}),
    "events.turning 25.replace": st.booleans(),
    "events.turning 25.duration": st.sampled_from([0.5, fixed(0.3)]),
    "events.pid.to": st.sampled_from([["Af", "Sm"], []]),
    "activity": st.just({"power_law": {"exponent": 2, "lowest": 0.1, "highest": 30}}),
    "screening": st.just([{"every": 0.2}, {"on_entry": True, "only_active": False}]),
    "notification": st.just({"coverage": 1, "look_back": 3, "steps": 3}),
    "testing.specificity": st.just(0.5),
    "behaviour": st.just(
        [{"when": "educated", "partners": 0}, {"when": "diagnosed", "partners": 3}]
    ),
    "changes": st.just([{"at": 1, "set": {"to_male": 0.9}}]),
}


@settings(max_examples=60)
@given(st.fixed_dictionaries({}, optional=FEATURES), st.integers(1, 400), st.integers(0, 99))
def test_invariants_hold_in_random_scenarios(features, people, seed):
    scenario = load("young-adults", features | {"population": people, "initial.Af": 0.3})
    population = LiveRun(scenario, seed, 0, log=True)
    population.advance_to(3)
    state, places = population.arrays, set(population.slots.tolist())
    for place in places:
        partners, record = population.partners(place), state.people[place]
        assert len(set(partners) & places - {place}) == len(partners) == record["partners"].sum()
        assert all(place in population.partners(other) for other in partners)
        assert np.all(record["partners"][:2] <= state.inputs.kinds["max_partners"][0])
        assert record["active"] or not partners
    counts = state.sampler.compartments["count"][: len(scenario.compartments)]
    assert counts.tolist() == state.by_compartment.size.tolist()
    assert counts.sum() == len(places) == state.tallies[:, codes.PEOPLE].sum()
    assert counts @ scenario.compiled.prevalent == state.tallies[:, codes.PREVALENT].sum()
    weights = state.inputs.cells["weight"][state.sampler.now.period]
    sizes = state.inputs.constants
    supply = state.partner_supply.reshape(-1, sizes.bands + 1, sizes.classes + 1)
    assert supply[:, -1, -1].sum() == pytest.approx(weights @ state.available.size)
    # Each available person counts in their own sum, their band's, their class's and their market's.
    assert state.partner_supply.sum() == pytest.approx(4 * weights @ state.available.size)
    log = np.concatenate(population.log)
    size = len(counts) + 1
    moved = [np.bincount(log[key] % size, minlength=size)[:-1] for key in ("after", "before")]
    first = np.bincount(population.first_cases[1], minlength=len(counts))
    assert (first + moved[0] - moved[1]).tolist() == counts.tolist()
    run = {"run.until": 3, "run.every": 3}
    path = simulate(scenario.set(run), runs=1, seed=seed).tables["paths"]
    assert path[list(scenario.compartments)].iloc[-1].tolist() == counts.tolist()


def test_a_population_with_no_turnover_does_not_age_before_time_0():
    graph = graph_at(dating(200, people={"entry_age": 15, "debut": 2, "active_at_entry": 0.5}))
    assert set(np.round([age for _, age in graph.nodes(data="age")], 9)) == {15}
    assert_share(np.mean([active for _, active in graph.nodes(data="active")]), 0.5, 200)


def test_timers_of_the_uninfected_are_under_way_when_a_case_arrives():
    """Half are protected at any time, so R0 is 2."""
    events = [event("S", "V", 1), event("V", "S", None, duration=fixed(1))]
    scenario = sis(16, 4, extinction={"outbreak": 15, "start": "steady"})
    scenario = scenario.set(
        {"initial": {"S": 4000, "I": 0, "V": 0}, "events": [*scenario.events, *events]}
    )
    assert_chance(scenario, "agents", 3000, 0.5)
