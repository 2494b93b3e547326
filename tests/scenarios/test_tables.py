"""Data files as people save them give the clean file's result, or a message with the cause."""

from pathlib import Path

import networkx as nx
import openpyxl
import pytest

from fadeout.abm import Epidemic
from fadeout.models import InputError
from fadeout.scenarios import load
from support import on_graph

CLEAN = "source,target,weight\n007,Zoë,1.5\nZoë,12,1200\n"
EDGES = {frozenset(["007", "Zoë"]): 1.5, frozenset(["Zoë", "12"]): 1200}


def read(content, name="edges.csv", kind="network", **keys):
    if content is not None:
        Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return on_graph(None, 0, kind=kind, contacts={"file": name} | keys)


def edges_of(scenario):
    return {
        frozenset(ends): weight for *ends, weight in Epidemic(scenario).graph.edges(data="weight")
    }


@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.replace("ë", "e\u0308", 1),
        CLEAN.encode("utf-16-le"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\n\r\n") + ",,\n",
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", "   "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", ";").replace(".", ",").replace("1200", "1.200,0"),
        CLEAN.replace("1200", '"1,200"'),
        "# from the clinic\nPartners, 2024\n\n" + CLEAN.replace("source,target", " SOURCE, Target"),
        "Weight,To,From\n1.5,007,Zoë\n1200,Zoë,12",
    ],
)
def test_dialects_give_the_clean_result(content):
    assert edges_of(read(content)) == EDGES


def test_a_legacy_code_page_must_be_named():
    with pytest.raises(InputError, match="line 2 is not UTF-8"):
        read(CLEAN.encode("cp1252"))
    assert edges_of(read(None, encoding="cp1252")) == EDGES


def test_a_workbook_and_graphml():
    book = openpyxl.Workbook()
    for row in (
        ["Partners"],
        [],
        ["Source", "Target", "Weight"],
        [7, "Zoë", 1.5],
        ["Zoë", 12, 1200],
    ):
        book.active.append(row)
    book.active["A4"].number_format = "000"
    book.save("edges.xlsx")
    assert edges_of(read(None, "edges.xlsx")) == EDGES
    nx.write_graphml(Epidemic(read(CLEAN)).graph, "edges.graphml")
    assert edges_of(read(None, "edges.graphml")) == EDGES


def test_the_order_of_columns_is_asked_for_and_not_guessed():
    with pytest.raises(InputError, match="not guessed"):
        read("1\t2\t30\n2\t3\t40\n", kind="timed", time_unit="days")
    scenario = read(None, kind="timed", time_unit="days", columns=["time", "source", "target"])
    assert {person.label for person in Epidemic(scenario).agents} == {"2", "3", "30", "40"}


@pytest.mark.parametrize("dates", [("2024-02-20", "2024-03-01"), ("20/02/2024", "01/03/2024")])
def test_dates_are_times_from_the_first(dates):
    scenario = read(f"source,target,date\nb,c,{dates[1]}\na,b,{dates[0]}\n", kind="timed")
    model = Epidemic(
        scenario.set({"initial.I": ["a"], "events.recovery.rate": 0}), every=1, log=True
    )
    model.step()
    assert (model.events.time * 365).tolist() == pytest.approx([0, 10])


def test_repeated_edges_are_merged_as_asked_and_nodes_bring_attributes():
    Path("people.csv").write_text("ID;Age\na;17,5\nb;20\nc;30\n")
    with pytest.raises(InputError, match="more than once, with different weights"):
        read("source,target,weight\na,b,1\nb,a,2\n")
    scenario = read(None, repeated="sum", nodes="people.csv").set({"people.entry_age": 15})
    assert edges_of(scenario) == {frozenset("ab"): 3}
    assert [person.age for person in Epidemic(scenario).agents] == [17.5, 20, 30]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("source,target\n#1,a\na,b\n", "line 2 may be a comment or data"),
        ("weight,source,target\n#DIV/0!,a,b\n1,b,c\n", "'#DIV/0!' is not a number"),
        ("source,target\na,\n", "line 2 has no target"),
        ("source,target\na,b,c\n", "line 2 has 3 cells"),
        ("source,target,weight\na,b,lots\n", "line 2: the weight 'lots' is not a number"),
        ("source,target,weight\na,b,-1\n", "negative"),
        ("source;target;weight\na;b;1,200\n", "set `decimal`"),
        ('source,target\n"a,b\nc,d\n', "quotation mark"),
        ("source,target,date\na,b,01/02/2024\n", "day or its month first"),
    ],
)
def test_doubt_is_an_error_that_names_its_cause(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_a_survey_table_gives_activity_classes_and_travels_with_its_scenario(tmp_path):
    Path("survey.csv").write_text("partners,n,w.n,prevalence\n0,60,5,0.1\n1,0,0,NA\n4,40,15,0.2\n")
    Path("own.toml").write_text(
        'base = "young-adults"\n[activity]\nfile = "survey.csv"\ncolumns = { people = "w.n" }\n'
    )
    (tmp_path / "elsewhere").mkdir()
    load("own.toml").save("elsewhere/copy.toml")
    Path("survey.csv").unlink()
    classes = load("elsewhere/copy.toml").activity.classes
    assert {name: group.share for name, group in classes.items()} == {"0": 0.25, "4": 0.75}
