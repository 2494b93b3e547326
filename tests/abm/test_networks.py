"""Users' own networks and timed contacts."""

from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from fadeout.abm import Epidemic
from fadeout.analysis import load_result, simulate, trace
from fadeout.models import InputError
from support import (
    assert_chance,
    assert_mean,
    assert_share,
    caveat,
    event,
    fixed,
    on_graph,
)

DAYS = {"time_unit": "days"}


def generator(graph, beta):
    """SIS on the 2ⁿ states, with recovery at rate 1."""
    moves = np.zeros((2 ** len(graph),) * 2)
    for state in range(len(moves)):
        for node in graph:
            pressure = sum(d.get("weight", 1) for n, d in graph[node].items() if state >> n & 1)
            moves[state, state ^ 1 << node] = 1 if state >> node & 1 else beta * pressure
    return moves - np.diag(moves.sum(axis=1))


def weighted():
    graph = nx.gnm_random_graph(6, 9, seed=1)
    nx.set_edge_attributes(
        graph, dict(zip(graph.edges, np.geomspace(0.02, 20, 9), strict=True)), "weight"
    )
    return graph


@pytest.mark.parametrize("graph", [nx.star_graph(7), nx.lollipop_graph(4, 3), weighted()])
def test_small_graphs_match_the_master_equation(graph):
    run = {"until": 1.5, "every": 1.5, "runs": 40_000, "paths": 40_000}
    paths = simulate(on_graph(graph, [1], beta=1.3, run=run)).tables["paths"].query("time > 0")
    chances = expm(generator(graph, 1.3) * 1.5)[1 << 1]
    expected = np.bincount([state.bit_count() for state in range(len(chances))], chances)
    assert_share(
        np.bincount(paths.I.astype(int), minlength=len(expected)) / 40_000, expected, 40_000
    )


def test_extinction_on_a_graph_from_a_random_case():
    """In a couple, the case recovers before passing it on one time in four."""
    couples = nx.Graph((2 * one, 2 * one + 1) for one in range(200))
    scenario = on_graph(couples, 0, beta=3, extinction={"outbreak": 2})
    assert_chance(scenario, "agents", 20_000, 0.25)


def test_a_rate_alone_gives_the_well_mixed_rate_of_contact():
    contact = event("S", "S", 3, by="I", name="contact", sexual=True)
    graph, run = nx.barabasi_albert_graph(500, 2, seed=1), {"until": 1, "every": 1, "runs": 400}
    result = simulate(on_graph(graph, 200, 0, 0, events=[contact], run=run), engines=["agents"])
    assert_mean(result, "agents", "contact events", 3 * 300 * 200 / 499)


@pytest.mark.parametrize("seed", range(3))
def test_certain_transmission_reaches_exactly_those_reachable_forward_in_time(seed):
    rng = np.random.default_rng(seed)
    contacts = pd.DataFrame(
        rng.integers([120, 120, 12], size=(300, 3)), columns=["source", "target", "time"]
    )
    reached = {int(contacts.source[contacts.time.idxmin()])}
    keys = DAYS | {"numbering": "shared"}
    model = Epidemic(on_graph(contacts, list(reached), 1, 0, "timed", keys), run=0, every=1)
    for _, day in contacts.groupby("time"):
        reached |= {*day.target[day.source.isin(reached)], *day.source[day.target.isin(reached)]}
    model.step()
    assert {person.label for person in model.agents if person.infected} == reached
    assert 1 < len(reached) < len(model.agents)


def test_a_timed_contact_transmits_by_chance_for_each_of_its_acts():
    contacts = pd.DataFrame(
        {"source": range(500), "target": range(500, 1000), "time": 3, "weight": 2}
    )
    scenario = on_graph(contacts, list(range(500)), 0.3, 0, "timed", DAYS, run={"runs": 60})
    assert_mean(simulate(scenario), "agents", "S", 500 * 0.7**2)


def test_a_fixed_duration_that_ends_at_a_contact_ends_first():
    contacts = pd.DataFrame({"source": "a", "target": ["b", "c"], "time": [6, 7]})
    cure = event("I", "S", None, duration=fixed("1 week"))
    traced = trace(on_graph(contacts, ["a"], 1, 0, "timed", DAYS, events=[cure]))
    assert traced.tables["infections"].person.tolist() == ["a", "b"]


def test_labels_and_attributes_come_back_as_given_and_survive_saving(tmp_path):
    graph = nx.Graph([("007", "7"), ("7", "Zoë"), ("Zoë", "Zoë")])
    graph.add_node("=alone", town="Omaha")
    scenario = on_graph(graph, ["007"], beta=100, recovery=0)
    original = trace(scenario, out=tmp_path)
    traced = load_result(tmp_path)
    assert list(traced.transmission_tree.edges) == [(("007", 1), ("7", 1)), (("7", 1), ("Zoë", 1))]
    assert not nx.number_of_selfloops(Epidemic(scenario).graph)
    assert caveat(original, "network-read") in traced.notes
    exported = nx.read_graphml(tmp_path / "partnerships.graphml")
    assert dict(exported.nodes(data="state")) == {"007": "I", "7": "I", "Zoë": "I", "=alone": "S"}
    assert exported.nodes["=alone"]["town"] == "Omaha"
    pd.testing.assert_frame_equal(trace(traced.scenario).table, traced.table)
    with pytest.raises(InputError, match="'07' is not in the network"):
        on_graph(graph, ["07"])


def test_the_tree_has_every_infection_and_follows_the_edges():
    graph = nx.relabel_nodes(nx.gnm_random_graph(60, 150, seed=1), lambda node: 10 * node)
    model = Epidemic(on_graph(graph, 5), run=0, every=3, log=True)
    model.step()
    tree, events = model.transmission_tree, model.events
    assert len(tree) - 5 == len(tree.edges) == events.infection.sum() > 50
    assert all(
        graph.has_edge(a[0], b[0]) and tree.nodes[a]["time"] < tree.nodes[b]["time"]
        for a, b in tree.edges
    )
    assert max(Counter(person for person, _ in tree).values()) > 1


def test_a_newcomer_takes_over_the_links_and_groups_keep_their_sizes():
    graph = nx.complete_bipartite_graph(3, 5)
    nx.set_node_attributes(graph, {node: "MF"[node > 2] for node in graph}, "sex")
    settings = {"groups": {"m": ["M"], "f": ["S", "I"]}, "contacts.between": ["m", "f"]}
    settings |= {"initial": {"S": "rest", "M": "rest", "I": 2}}
    turnover = event(["S", "I"], "S", 50, replace=True)
    model = Epidemic(on_graph(graph, 0, events=[turnover]).set(settings), run=0, every=1)
    assert model.counts == {"S": 3, "M": 3, "I": 2}
    model.step()
    assert nx.is_isomorphic(model.graph, graph)
    assert sum("/" in str(label) for label in model.graph) == 5


def test_labels_of_any_kind():
    scenario = on_graph(nx.grid_2d_graph(2, 2), [(0, 1)], 0, 0)
    assert (
        Epidemic(scenario, run=0).graph.nodes[0, 1]["state"]
        == trace(scenario).graph.nodes["(0, 1)"]["state"]
        == "I"
    )
    with pytest.raises(InputError, match="read the same as text"):
        trace(on_graph(nx.Graph([(1, "1")]), 1))
