"""Contacts with a start and an end, and the attributes of the people who have them."""

import copy
import pickle
from datetime import date
from itertools import pairwise

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from fadeout.abm import Epidemic
from fadeout.abm.live_run import LiveRun
from fadeout.analysis import load_result, simulate, trace
from fadeout.models import InputError
from fadeout.scenarios import Scenario
from support import assert_share

COLUMNS = ["source", "target", "start", "end", "weight"]
SPELLS = [
    (2, 3, 0.1, None, 0.5),
    (0, 1, -1, 0.4, 1),
    (1, 0, 0.2, 0.7, 2),
    (1, 2, 0.3, 0.6, 3),
    (1, 2, 0.6, 0.8, 1),
    (0, 3, 0.5, 0.5, 9),
    (0, 2, -2, -1, 9),
]


def on_spells(spells, events=(), along=None, contacts=None, **keys):
    infection = {"name": "infection", "from": "S", "to": "I", "by": ["I"]}
    graph = pd.DataFrame(spells, columns=COLUMNS[: len(spells[0])])
    return Scenario(
        infected=["I"],
        initial={"S": "rest", "I": [0]},
        events=[infection | (along or {"per_partner": 2}), *events],
        contacts={"kind": "timed", "graph": graph, "time_unit": "years", "start": 0}
        | (contacts or {}),
        **keys,
    )


def weights_at(spells, time, repeated):
    weights = {}
    for one, other, start, end, weight in spells:
        if start <= time < (np.inf if end is None else end):
            weights.setdefault(frozenset([one, other]), []).append(weight)
    return {pair: sum(all_) if repeated == "sum" else all_[0] for pair, all_ in weights.items()}


def exact_sizes(repeated):
    """SIS on the 16 states, by a matrix exponential for each stretch with the same partners."""
    chances = np.eye(16)[1]
    for start, end in pairwise(np.arange(11) / 10):
        weights, moves = weights_at(SPELLS, (start + end) / 2, repeated), np.zeros((16, 16))
        for state, person in np.ndindex(16, 4):
            cases = [case for case in range(4) if state >> case & 1]
            pressure = sum(weights.get(frozenset([person, case]), 0) for case in cases)
            moves[state, state ^ 1 << person] = 1 if person in cases else 2 * pressure
        chances = chances @ expm((moves - np.diag(moves.sum(axis=1))) * (end - start))
    return np.bincount([state.bit_count() for state in range(16)], chances)


@pytest.mark.parametrize(
    ("contacts", "along", "replace"),
    [
        ({"repeated": "sum"}, None, False),
        ({"repeated": "first", "acts": 20}, {"per_act": 0.1}, True),
    ],
)
def test_spells_match_the_master_equation(contacts, along, replace):
    """A newcomer takes over the leaver's spells, so replacement acts as recovery does."""
    recovery = {"name": "recovery", "from": "I", "to": "S", "rate": 1, "replace": replace}
    runs = 40_000
    run = {"until": 1, "every": 1, "runs": runs, "paths": runs}
    result = simulate(on_spells(SPELLS, [recovery], along, contacts, run=run))
    sizes = np.bincount(result.tables["paths"].query("time > 0").I.astype(int), minlength=5)
    assert_share(sizes / runs, exact_sizes(contacts["repeated"]), runs)


def graph_weights(graph):
    return {frozenset(pair): weight for *pair, weight in graph.edges(data="weight")}


@pytest.mark.parametrize("repeated", ["sum", "first"])
def test_the_graph_holds_the_spells_under_way_through_copies_and_growth(repeated):
    rng, spells = np.random.default_rng(1), []
    for start in rng.integers(-2, 20, 300):
        pair = rng.choice(12, 2, replace=False).tolist()
        spells.append((*pair, start, start + rng.integers(5), rng.integers(1, 4)))
    scenario = on_spells(
        spells,
        [{"name": "care", "from": "I", "to": "S", "rate": 0.2, "diagnosis": True}],
        contacts={"repeated": repeated},
        notification={"coverage": 0.1, "look_back": 30},
    )
    population = LiveRun(scenario, 1, 0, log=True)
    twin, first_room = copy.deepcopy(population), len(population.arrays.partner_history)
    for time in range(25):
        population = pickle.loads(pickle.dumps(population)) if time == 5 else population
        population.advance_to(time)
        expected = weights_at(spells, time, repeated)
        assert graph_weights(population.graph()) == expected
        assert population.arrays.edges_by_kind.size[0] == len(expected)
    twin.advance_to(24)
    assert np.array_equal(np.concatenate(twin.log), np.concatenate(population.log))
    assert len(population.arrays.partner_history) > first_room


def test_someone_who_has_left_begins_no_spell():
    leaving = {"name": "leaving", "from": "I", "duration": {"mean": 1, "distribution": "fixed"}}
    scenario = on_spells([(0, 1, 0, 3), (0, 2, 2, 3), (1, 2, 2, 3)], [leaving], {"per_partner": 0})
    population = LiveRun(scenario, 1, 0)
    population.advance_to(2.5)
    assert graph_weights(population.graph()) == {frozenset([1, 2]): 1}


@pytest.mark.parametrize(("look_back", "found"), [(0, {1}), (1, {1, 2, 3}), (2, {1, 2, 3, 4})])
def test_notification_finds_partners_now_and_within_the_look_back(look_back, found):
    spells = [(0, 1, 0, 5), (0, 2, 0, 1.5), (0, 3, 1.2, 1.2), (0, 4, 0, 0.5), (0, 5, 3, 4)]
    wait = {"mean": 2, "distribution": "fixed"}
    care = {"name": "care", "from": "I", "to": "S", "duration": wait, "diagnosis": True}
    notification = {"coverage": 1, "look_back": look_back}
    scenario = on_spells(
        spells, [care], {"per_partner": 0}, notification=notification, run={"until": 5}
    )
    assert set(trace(scenario).table.query("event == 'notification'").person) == found


def test_dated_spells_count_from_a_start_with_a_zone():
    spells = [(0, 1, pd.Timestamp("2024-01-01T00:00Z"), pd.Timestamp("2024-01-03T00:00Z"))]
    contacts = {"start": "2024-01-02T02:00+02:00", "time_unit": None}
    events = trace(on_spells(spells, contacts=contacts, run={"until": 1})).table
    assert events.query("event == 'partner ends'").time.tolist() == [pytest.approx(1 / 365)]


def test_overlapping_spells_with_different_weights_need_a_rule():
    with pytest.raises(InputError, match=r"contacts\.repeated: 1 and 0 are joined by spells"):
        on_spells(SPELLS)
    scenario = on_spells([(0, 1, 0, 2), (1, 0, 1, 3)])
    population = LiveRun(scenario, 1, 0)
    for time, edges in [(1.5, {frozenset([0, 1]): 1}), (2.5, {frozenset([0, 1]): 1}), (3, {})]:
        population.advance_to(time)
        assert graph_weights(population.graph()) == edges


@pytest.mark.usefixtures("blank_figures")
def test_attributes_keep_their_values_when_the_run_needs_their_names(tmp_path):
    graph = nx.path_graph(2)
    for data in graph.nodes.values():
        data.update(state="Ohio", person="index", born=date(2001, 2, 3))
        data["seen"] = pd.Timestamp("2024-01-01T10:00+02:00")
    scenario = on_spells([(0, 1)], contacts={"kind": "network", "graph": graph})
    node = Epidemic(scenario).graph.nodes[0]
    assert (node["state"], node["given_state"], node["person"]) == ("I", "Ohio", "index")
    traced = trace(scenario, out=tmp_path)
    assert ("renamed-attribute", "state") in {(note.code, note.about) for note in traced.notes}
    row = load_result(tmp_path).tables["people"].iloc[0]
    assert (row.person, row.given_person, row.given_state) == (0, "index", "Ohio")
    assert (row.born, row.seen) == (pd.Timestamp("2001-02-03"), graph.nodes[0]["seen"])
