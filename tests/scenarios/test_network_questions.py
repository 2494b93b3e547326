"""Networks and surveys are read rightly, or bring a question whose every answer can be pasted."""

import re
import tomllib
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import tomli_w

from fadeout.analysis.caveats.scenario import caveats_for
from fadeout.models import InputError
from fadeout.scenarios import load
from fadeout.scenarios.files import load_stored
from support import on_graph

SETTING = re.compile(r'set (\w+ = (?:\[.*?\]|\{.*?\}|".*?"))')
GML = 'graph [ node [ id 1 code "4e2" ] node [ id 2 ] edge [ source 1 target 2 {} ] ]'
GEXF = """<gexf xmlns="http://gexf.net/1.3"><graph mode="dynamic" {graph}>
<attributes class="edge" mode="dynamic">
<attribute id="w" title="Weight" type="float">{default}</attribute></attributes>
<nodes><node id="p" {node}/><node id="q"/></nodes>
<edges><edge source="p" target="q" {edge}><attvalues>{values}</attvalues></edge></edges>
</graph></gexf>"""


def written(text):
    Path("data.txt").write_text(text.replace("|", "\n"), encoding="utf-8")
    return "data.txt"


def network(source, kind="network", **keys):
    if isinstance(source, str):
        return on_graph(None, 0, kind=kind, contacts={"file": written(source)} | keys)
    return on_graph(source, 0, kind=kind, contacts=keys)


def survey(text, **keys):
    settings = {f"activity.{key}": value for key, value in keys.items()}
    return load("young-adults", {"activity.file": written(text)} | settings)


def size(scenario):
    """People and edges."""
    return len(scenario.contacts.graph.labels), len(scenario.contacts.graph.ends)


def answered(reader, source, **keys):
    """The scenario under each answer that the question offers."""
    with pytest.raises(InputError) as question:
        reader(source, **keys)
    answers = SETTING.findall(question.value.problem)
    return [reader(source, **keys | tomllib.loads(answer)) for answer in answers]


def codes(scenario):
    return {warning.code for warning in caveats_for(scenario, ["agents"]).warnings}


QUESTIONS = [
    # Shared, separate, and for each source.
    ("ego,alter|1,1|2,1|2,2|3,1|3,2|3,3", [(3, 6), (6, 6), (9, 6)]),
    ("ego,alter|r7,A|r8,A|r8,B|r9,A", [(5, 4), (5, 4), (7, 4)]),
    ("% bip posweighted|1 3|2 1|3 2", [(3, 3), (6, 3), (6, 3)]),
    ("from,to|1,2|2,2|3,1|3,3|4,3", [(4, 5), (7, 5), (9, 5)]),
    ("from,to|1,7|1,2|2,1|2,6|3,5|4,3|5,4", [(7, 7), (12, 7), (12, 7)]),
    # Nobody, or a person.
    ("from,to|JK,NA|NA,LM|LM,PQ", [(3, 1), (4, 3)]),
    ("from,to|11,12|12,999|13,999|14,-1", [(4, 1), (6, 4)]),
    ("from,to|Ann,Bo|Cy,97", [(3, 1), (4, 2)]),
    ("from,to|96,99|98,99|100,99|101,99|102,99|96,100", [(5, 1), (6, 6)]),
    ("from,to|a,#REF!|b,c", [(3, 1), (4, 2)]),
    ("from,to|a,b|Sum,12", [(2, 1), (4, 2)]),
    ("from,to|Total,7|a,b", [(2, 1), (4, 2)]),
    # A header, or an edge.
    ("Index,Named|a,b|b,c", [(3, 2), (5, 3)]),
    ("4 2|1 2|2 3", [(3, 2), (4, 3)]),
    ("0,1|5,6|6,7", [(3, 2), (5, 3)]),
    # Two people.
    ("from,to|1,2.0|2,3.0", [(4, 2)]),
    ("from,to|5,2e+05|200000,7", [(4, 2)]),
    ("from,to|a,'b'|b,c", [(4, 2)]),
    ("from,to|a,ZoÃ«|Zoë,c", [(4, 2)]),
]


@pytest.mark.parametrize(("text", "sizes"), QUESTIONS)
def test_each_answer_about_an_edge_list_gives_its_own_network(text, sizes):
    scenarios = answered(network, text)
    assert list(map(size, scenarios)) == sizes
    assert all(codes(scenario) <= codes(network("from,to|a,b")) for scenario in scenarios)


def test_headers_that_name_two_kinds_of_people_matter_only_if_they_share_labels():
    columns = {"source": "client_id", "target": "Worker"}
    text = "client_id,Worker|12,30|30,41"
    assert size(answered(network, text, columns=columns)[1]) == (4, 2)
    assert size(network(text.replace("|30", "|31"), columns=columns)) == (4, 2)


def test_a_frame_is_asked_the_same_and_its_answers_are_saved():
    frame = pd.DataFrame({"ego": [1, 1, 2, 3], "alter": [1, 2, 1, 999], "weight": [2, 3, 4, 5]})
    scenario = answered(network, frame, missing=999, repeated="sum")[2]
    scenario.save("saved.toml")
    for graph in (scenario.contacts.graph, load("saved.toml").contacts.graph):
        assert graph.labels == [1, "partner 1 of 1", "partner 2 of 1", 2, "partner 1 of 2", 3]
        assert graph.weights.tolist() == [2, 3, 4]
    assert scenario.set({"contacts.ignore": "weight"}).contacts.graph.weights is None


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("from,to|Na,b|c,NULL|d,Anonymous|e,not known", (5, 1)),
        ("from,to|1,2|3,NA", (3, 1)),
        ("from,to|a,b|b,c|TOTAL,2", (3, 2)),
        ("from,to|#7,#8|# checked|9,#7", (3, 2)),
        ("0,1|a,b|b,c", (3, 2)),
        ("1 2|3 4|4 5", (5, 3)),
    ],
)
def test_what_can_mean_only_one_thing_is_not_asked(text, expected):
    assert size(network(text)) == expected


@pytest.mark.parametrize(
    "graph",
    [
        nx.cycle_graph(120),
        nx.path_graph(100),
        nx.star_graph(9),
        nx.complete_graph(6),
        nx.karate_club_graph(),
        nx.barabasi_albert_graph(1200, 2, seed=1),
        nx.gnm_random_graph(100, 500, seed=1),
    ],
)
def test_lists_of_one_population_are_not_asked_about_however_they_are_ordered(graph):
    edges = np.array(graph.edges) + 1
    shuffled = np.random.default_rng(1).permuted(edges, axis=1)
    for rows in (edges, edges[:, ::-1], shuffled, np.vstack([edges, edges[:, ::-1]])):
        assert size(network(pd.DataFrame(rows, columns=["from", "to"]))) == (len(graph), len(rows))


def test_a_code_for_an_age_leaves_the_person_with_that_label_alone():
    Path("people.csv").write_text("id,age\n98,2.1E+01\n99,9.9E+01\n")
    scenarios = answered(network, "from,to|98,99", nodes="people.csv")
    assert [each.contacts.graph.attributes["age"] for each in scenarios] == [[21, None], [21, 99]]
    assert list(map(size, scenarios)) == [(2, 1), (2, 1)]
    with pytest.raises(InputError, match="age"):
        scenarios[0].set({"people.entry_age": 15})


def shares(scenario):
    return {level: group.share for level, group in scenario.activity.classes.items()}


@pytest.mark.parametrize("code", ["97", "99", "999.0", "9995", "888"])
def test_a_code_in_a_survey(code):
    left_out, kept = answered(survey, f"partners,n|0,1|100,3|{code},4")
    assert shares(left_out) == {"0": 0.25, "100": 0.75}
    assert shares(kept)[code.removesuffix(".0")] == 0.5


@pytest.mark.parametrize("code", ["-1", "-9", "Refused", "NA", ""])
def test_a_code_that_cannot_be_a_level(code):
    text = f"partners,n|0,1|2,3|{code},4"
    assert list(map(shares, answered(survey, text))) == [{"0": 0.25, "2": 0.75}]


def test_99_is_a_level_in_a_full_table_and_no_matter_if_nobody_gave_it():
    assert shares(survey("partners,n|" + "|".join(f"{n},1" for n in range(100))))["99"] == 0.01
    assert shares(survey("partners,n|1,4|99,0")) == {"1": 1}


def test_a_repeated_row_of_a_survey():
    both, once = answered(survey, "partners,n|0,6|2,2|2,2")
    assert (shares(both)["2"], shares(once)["2"]) == (0.4, 0.25)


@pytest.mark.parametrize("weight", ["3e-04", "2E3", "+1e+2", "1.5e-3", "7"])
def test_exponents_in_gml(weight):
    graph = network(GML.format(f"weight {weight}")).contacts.graph
    assert (graph.weights.tolist(), graph.attributes["code"][0]) == ([float(weight)], "4e2")


def test_a_value_in_gml_may_be_a_weight():
    weighted, plain = (each.contacts.graph for each in answered(network, GML.format("value 4")))
    assert (weighted.weights.tolist(), plain.weights) == ([4], None)


def gexf(edge="", *values, graph="", node="", default=""):
    values = "".join(f'<attvalue for="w" {value}/>' for value in values)
    return GEXF.format(graph=graph, node=node, edge=edge, values=values, default=default)


CHANGING = gexf('start="1" end="9" weight="8"', 'value="2" end="4"', 'value="3" start="4"')
PART_WEIGHTED = ('start="1" end="9"', 'value="2" start="3" end="4"')


@pytest.mark.parametrize(
    ("text", "spells"),
    [
        (gexf('start="1970-01-03" end="1970-01-03"'), [(2, 3, 1)]),
        (gexf('start="1970-01-03" endopen="1970-01-05"'), [(2, 4, 1)]),
        (gexf('startopen="2" end="5"', graph='timeformat="integer"'), [(3, 6, 1)]),
        (gexf('start="2" end="5" weight="4"'), [(2, 5, 4)]),
        (gexf('end="5"'), [(0, 5, 1)]),
        (gexf(graph='start="2" end="7"', node='end="6"'), [(2, 6, 1)]),
        (gexf('intervals="&lt;[1, 2]; [4, Infinity]>"'), [(1, 2, 1), (4, np.inf, 1)]),
        (gexf('timestamps="&lt;[1970-01-02, 1970-01-05]>"'), [(1, 2, 1), (4, 5, 1)]),
        (gexf('timestamp="1970-01-02T15:00:00"', graph='timezone="Asia/Tokyo"'), [(1.25, 1.25, 1)]),
        (
            gexf('timestamps="[1, 4]"', 'value="2" timestamp="1"', 'value="3" timestamp="4"'),
            [(1, 1, 2), (4, 4, 3)],
        ),
        (CHANGING, [(1, 4, 2), (4, 9, 3)]),
        (gexf("", 'value="2" start="3"', 'value="6" start="5"'), [(3, 5, 2), (5, np.inf, 6)]),
        (gexf(*PART_WEIGHTED, default="<default>0</default>"), [(1, 3, 0), (3, 4, 2), (4, 9, 0)]),
    ],
)
def test_when_a_gexf_edge_exists_and_with_what_weight(text, spells):
    graph = network(text, "timed", time_unit="days").contacts.graph
    weights = np.ones(len(graph.ends)) if graph.weights is None else graph.weights
    assert list(zip(graph.times, graph.until, weights, strict=True)) == spells


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (gexf(*PART_WEIGHTED), "<default>"),
        (gexf('start="1970-01-03" end="1970-01-02"'), "before its start"),
        (gexf('start="1" end="1970-01-02"'), "dates and numbers"),
    ],
)
def test_gexf_times_that_are_refused(text, cause):
    with pytest.raises(InputError, match=cause):
        network(text, "timed", time_unit="days")


def stored(table, keys):
    """As a release that asked nothing saved it."""
    scenario = load("young-adults") if table == "activity" else network("from,to|a,b")
    data = tomllib.loads(scenario.to_toml())
    data[table] = keys
    Path("scenario.toml").write_text(tomli_w.dumps(data), encoding="utf-8")
    return Path("scenario.toml")


@pytest.mark.parametrize(
    ("table", "text"),
    [
        *(("contacts", text) for text, _ in QUESTIONS),
        ("contacts", GML.format("value 4")),
        ("contacts", CHANGING),
        ("activity", "partners,n|0,6|999,2"),
        ("activity", "partners,n|0,6|2,2|2,2"),
    ],
)
def test_a_saved_result_opens_and_is_asked_only_when_it_is_run(table, text):
    keys = {"file": "data.txt"} | ({"kind": "network"} if table == "contacts" else {})
    path = stored(table, keys)
    written(text)
    scenario = load_stored(path)
    with pytest.raises(InputError) as question:
        scenario.runnable()
    assert question.value.key.startswith(table)
