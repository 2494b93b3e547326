"""Graph files, and the values in graphs that are given in Python."""

import io
from datetime import UTC, date, datetime, timedelta, timezone

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from fadeout.models import InputError
from fadeout.models.language.from_file import FromFile
from fadeout.models.networks.cleaning import cleaned
from fadeout.models.networks.graphs import to_network
from fadeout.models.networks.network import Network
from fadeout.scenarios.data_file import DataFile
from fadeout.scenarios.readers.graphs.graph_files import read_graph

EDGES = {("Ana", "Zoë"): 1.5, ("Cy", "Zoë"): 2.0}
GRAPHML = """<?xml version="1.0" encoding="{}"?>
<graphml><key id="w" for="all" attr.name="weight" attr.type="double"><default>2</default></key>
<key id="b" for="node" attr.name="born" attr.type="date"><default>2001-02-03</default></key>
<graph><node id="Ana"><data key="b">1999-12-31</data></node><node id="Zoë"/><node id="Cy"/>
<edge source="Ana" target="Zoë"><data key="w">1.5</data></edge><edge source="Cy" target="Zoë"/>
</graph></graphml>"""


def read(content, name="data.txt", **options):
    raw = content.encode() if isinstance(content, str) else content
    return read_graph(DataFile(name, raw), FromFile(**options))


def edges_of(network):
    network = cleaned(network, False, None)
    pairs = [tuple(sorted(network.labels[end] for end in pair)) for pair in network.ends]
    return dict(zip(pairs, network.weights, strict=True))


@pytest.mark.parametrize("write", [nx.write_graphml, nx.write_gexf, nx.write_gml, nx.write_pajek])
def test_formats_are_known_by_their_content(write):
    graph = nx.Graph((*pair, {"weight": weight}) for pair, weight in EDGES.items())
    graph.add_node("alone")
    write(graph, buffer := io.BytesIO())
    wide = buffer.getvalue().decode().replace("utf-8", "utf-16").encode("utf-16")
    for content in (buffer.getvalue(), wide):
        network = read(content, "data.gz")
        assert (edges_of(network), list(network.labels)) == (EDGES, list(graph))


@pytest.mark.parametrize(
    ("declared", "actual"),
    [("UTF-16", "utf-16"), ("ISO-8859-1", "latin-1"), ("cp850", "cp850")],
)
def test_graphml_has_its_encoding_defaults_and_dates(declared, actual):
    network = read(GRAPHML.format(declared).encode(actual))
    assert edges_of(network) == EDGES
    born = [date(1999, 12, 31), date(2001, 2, 3), date(2001, 2, 3)]
    assert network.attributes["born"] == born
    assert read(network.as_json).attributes["born"] == born


@pytest.mark.parametrize(("declared", "actual"), [("UTF-16", "utf-8"), ("UTF-8", "cp1252")])
def test_xml_that_is_not_as_it_declares_asks_for_its_encoding(declared, actual):
    file = DataFile("a.graphml", GRAPHML.format(declared).encode(actual))
    with pytest.raises(InputError, match="`encoding`"):
        read_graph(file, FromFile())
    assert edges_of(read_graph(file, FromFile(encoding=actual))) == EDGES


def test_gexf_spells():
    network = read("""<gexf xmlns="http://gexf.net/1.3"><graph mode="dynamic" timeformat="date">
        <nodes><node id="a"/><node id="b"/></nodes><edges><edge source="a" target="b"><spells>
        <spell start="1970-01-02" end="1970-01-05"/><spell start="1970-01-09"/>
        </spells></edge></edges></graph></gexf>""")
    for found in (network, read(network.as_json)):
        assert (found.times.tolist(), found.until.tolist()) == ([1, 8], [5, np.inf])
        assert found.dated


def test_pajek_with_comments_lists_and_namesakes():
    network = read(
        '% a note\n*Vertices 4\n1 "Jo"\n2 "Jo"\n*Arcs :1 "met"\n% 3 4\n1 2 3\n*Edgeslist\n2 3 4\n'
    )
    assert edges_of(network) == {("1", "2"): 3, ("2", "3"): 1, ("2", "4"): 1}
    assert network.attributes["label"] == ["Jo", "Jo", None, None]


def test_gml_text_stays_text_and_edges_may_repeat():
    edge = "edge [ source 1 target 2 value 4 ]"
    text = f'graph [ node [ id 1 note "[1, 2]" ] node [ id 2 ] {edge} {edge} ]'
    network = read(text, columns={"weight": "value"})
    assert (edges_of(network), network.attributes["note"]) == ({("1", "2"): 4}, ["[1, 2]", None])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (",Ana,Zoë,Cy\nAna,0,1.5,0\nZoë,1.5,0,2\nCy,0,2,0\n", {}),
        ('"Ana" "Zoë" "Cy"\n"Cy" 0 2 NA\n"Ana" NA 1.5 0\n"Zoë" 1.5 NA 2\n', {}),
        ("id;Ana;Zoë;Cy\nAna;;;\nZoë;1,5;;\nCy;;2;\n", {"decimal": ","}),
        ("Ana,Zoë,Cy\n0,1.5,0\n1.5,0,2\n0,2,0\n", {"columns": "matrix"}),
    ],
)
def test_labelled_matrices(text, options):
    assert edges_of(read(text, **options)) == EDGES


def test_a_matrix_with_no_labels():
    np.savetxt(buffer := io.BytesIO(), nx.to_numpy_array(nx.path_graph(6)))
    assert edges_of(read(buffer.getvalue())) == {(str(n), str(n + 1)): 1 for n in range(1, 6)}


def test_edge_lists_are_left_to_the_table_reader():
    for text in ("1,2\n2,3\n", "source,target\n0,1\n1,0\n", "graph,b\n" * 500, ""):
        assert read(text) is None
    assert read("0,1\n2,0\n", columns=["source", "target"]) is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0,1\n2,0\n", "matrix or an edge list"),
        ("a,b,c\n0,1,1\n1,0,1\n1,1,0\n", "matrix or an edge list"),
        ("Who met whom\n,a,B\na,0,1\nb,1,0\n", "'B' does not label both"),
        (",a,b\na,0,NA\nb,1,0\n", "'NA' in row 1, column 2"),
        (";a;b\na;0;1,500\nb;1,500;0\n", "set decimal"),
        ("*Vertices 2\n*Edges\n1 3\n", "line 3: '3' is not a vertex"),
        ('<!DOCTYPE a [<!ENTITY b "c">]><graphml/>'.encode("utf-16"), "entities"),
        ("<graphml><graph/><graph/></graphml>", "several graphs"),
        ('graph [ node [ id 1 label "NA" ] ]', "missing value"),
        ("graph [ node [", "not readable GML"),
    ],
)
def test_files_that_are_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_format_1_opens_and_is_saved_unchanged():
    saved = (
        b'{"fadeout_network": 1, "ends": [[0, 1]], "weights": null, "times": [2.5], '
        b'"labels": [7, [1, 2]], "dated": true, "attributes": {"age": [19, null]}, "notes": []}'
    )
    assert (read(saved).labels, read(saved).as_json) == ([7, (1, 2)], saved)


def test_times_with_zones_are_the_same_instants():
    east = timezone(timedelta(hours=6))
    moments = [datetime(1970, 1, 2, 6, tzinfo=east), datetime(1970, 1, 2, 12, tzinfo=UTC)]
    typed = pd.to_datetime(moments, utc=True).tz_convert(east)
    for times in (moments, [moment.isoformat() for moment in moments], typed):
        frame = pd.DataFrame({"source": [1, 2], "target": [2, 3], "time": times})
        network = to_network(frame, timed=True)
        assert (network.times.tolist(), network.labels) == ([1, 1.5], [1, 2, 3])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"source": ["1.0", "b"]}, "'1' and '1.0' would be two people"),
        ({"source": [1, 5]}, "1 and '1' would be two people"),
        ({"time": ["2024-01-01T00:00Z", "2024-01-02"]}, "some have none"),
        ({"time": pd.to_timedelta([1, 2], "D")}, "must be a number"),
        ({"end": [0, 9]}, "'a' and '1' ends before it starts"),
        ({"end": pd.to_datetime(["2024-01-01"] * 2)}, "both be dates"),
    ],
)
def test_frames_that_are_refused(columns, message):
    frame = pd.DataFrame({"source": ["a", "b"], "target": ["1", "c"], "time": [1, 2]} | columns)
    with pytest.raises(InputError, match=message):
        to_network(frame, timed=True)


def test_a_table_of_nodes_makes_any_label_a_person():
    assert to_network(nx.Graph([("NA", "EU")]), people={"NA": {}, "EU": {}}).labels == ["NA", "EU"]


def test_an_edge_attribute_that_is_set_aside_is_named():
    network = to_network(nx.Graph([(1, 2, {"Weight": 3, "weight": 2, "source": "survey"})]))
    assert network.weights.tolist() == [2]
    assert "Weight (a second), source (a second)" in network.notes[0]


def test_arrays_must_fit_together():
    with pytest.raises(InputError, match="not among the people"):
        Network.from_arrays("ab", [[0, -1]])
    with pytest.raises(InputError, match="one for each edge"):
        Network.from_arrays("ab", [[0, 1]], weights=[1, 2])
