"""Options act on `graph=` as they do on `file=`."""

from pathlib import Path

import networkx as nx
import pandas as pd
import pytest

from fadeout.models import InputError, Model
from fadeout.models.schema.contacts import Contacts
from fadeout.scenarios import load
from support import on_graph

EDGES = pd.DataFrame({"ego": [1, 2], "alter": [2, 3], "Acts": [4.0, 0.5], "place": ["x", "y"]})
NODES = pd.DataFrame({"id": [3, 2, 1, 9], "age": [30.5, 20, 18, 40]})
GRAPH = nx.from_pandas_edgelist(EDGES, "ego", "alter", True)
OPTIONS = {"columns": {"weight": "acts"}}


def content(scenario):
    network = scenario.contacts.graph
    labels = list(map(str, network.labels))
    return labels, network.ends.tolist(), network.weights.tolist(), network.attribute("age")


@pytest.mark.parametrize("nodes", ["nodes.csv", NODES, NODES.set_index("id")])
@pytest.mark.parametrize("edges", [{"file": "edges.csv"}, {"graph": EDGES}, {"graph": GRAPH}])
def test_columns_and_nodes_give_one_network_whatever_the_source(edges, nodes):
    EDGES.to_csv("edges.csv", index=False)
    NODES.to_csv("nodes.csv", index=False)
    expected = ["3", "2", "1", "9"], [[2, 1], [1, 0]], [4, 0.5], [30.5, 20, 18, 40]
    keys = {"kind": "network", "nodes": nodes} | edges | OPTIONS
    scenario = on_graph(None, 1, contacts=keys)
    scenario.save("saved.toml")
    later = on_graph(None, 1, contacts=edges).set(
        {"contacts.nodes": nodes, "contacts.columns": OPTIONS["columns"]}
    )
    built = scenario.model_copy(update={"contacts": Contacts(**keys)})
    for one in (scenario, scenario.set(name="again"), load("saved.toml"), later, built):
        assert content(one) == expected
    assert "not used: place" in scenario.contacts.graph.notes[0]


def test_a_weight_is_found_in_any_letter_case():
    graph = nx.Graph([(0, 1, {"Weight": 3}), (1, 2, {"weight": 2, "WEIGHT": 7}), (2, 3, {})])
    assert on_graph(graph, 1).contacts.graph.weights.tolist() == [3, 2, 1]


def test_timed_contacts_take_their_time_from_a_named_column_of_dates():
    rows = [("a", "b", "2024-03-01"), ("b", "c", "2024-03-11")]
    for graph, columns in [
        (pd.DataFrame(rows), ["source", "target", "time"]),
        (nx.Graph((one, other, {"seen": day}) for one, other, day in rows), {"time": "seen"}),
    ]:
        scenario = on_graph(graph, 1, kind="timed", contacts={"columns": columns})
        assert scenario.compiled.agents.contact_years * 365 == pytest.approx([0, 10])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"columns": {"weight": "act"}}, "unknown column 'act'; did you mean 'acts'"),
        ({"columns": {"wieght": "acts"}}, "did you mean 'weight'"),
        ({"nodes": NODES[1:]}, "3 is not in the table of nodes"),
        ({"nodes": pd.concat([NODES, NODES])}, "3 is listed twice"),
        ({"nodes": NODES[["age"]]}, "contacts.nodes: it needs a column named"),
    ],
)
def test_options_that_do_not_fit_the_graph_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        on_graph(GRAPH, 1, contacts=keys)


def test_a_model_does_not_drop_a_file_of_nodes():
    contacts = {"kind": "network", "graph": GRAPH, "nodes": Path("nodes.csv")}
    with pytest.raises(InputError, match=r"contacts\.nodes: a Model reads no files"):
        Model(initial={"S": "rest"}, contacts=contacts)
