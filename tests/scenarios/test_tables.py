"""Data files as people save them give the clean file's result, or a message with the cause."""

import gzip
from pathlib import Path

import networkx as nx
import openpyxl
import pandas as pd
import pytest

from fadeout.abm import Epidemic
from fadeout.analysis.caveats.scenario import caveats_for
from fadeout.models import InputError, limits
from fadeout.models.networks.identities import EdgeFile
from fadeout.scenarios import load
from fadeout.scenarios.data_file import data_file, decode
from fadeout.scenarios.readers.edge_lists import read_edges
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
        CLEAN.encode("utf-32"),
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


def said(scenario):
    found = caveats_for(scenario, ["agents"])
    return " ".join(found.warnings), " ".join(found.notes)


def pairs_of(scenario):
    network = scenario.contacts.graph
    return ["-".join(network.labels[end] for end in edge) for edge in network.ends]


def test_windows_1252_is_read_with_a_note_and_other_code_pages_are_named():
    scenario = read(CLEAN.encode("cp1252"))
    assert edges_of(scenario) == EDGES
    assert "read as Windows-1252" in said(scenario)[1]
    assert edges_of(read(CLEAN.encode("cp850"), encoding="cp850")) == EDGES
    assert edges_of(read(CLEAN.encode("utf-8-sig"), encoding="cp850")) == EDGES


def test_utf_16_with_no_mark_is_named():
    with pytest.raises(InputError, match="`encoding`"):
        read(CLEAN.encode("utf-16-le"))
    assert edges_of(read(None, encoding="utf-16-le")) == EDGES


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("José,Zoë\nJ", "cp1252"),
        ("O’Neil 1\n\n", "cp1252"),
        ("é;è;à\né;è;à\n", "cp1252"),
        ("é;è;à\né;è;à\n", "utf-8"),
        ("source;target\nОльга;12\n", "utf-8"),
        ('base = "school"\nname = "辅兵豆甘辅"\n[run]\nuntil = 5\n', "utf-8"),
        ("€\té\n", "utf-8"),
        ("# coding: cp1252\nZoë,b\n", "utf-8"),
    ],
)
def test_a_short_text_keeps_its_letters(text, encoding):
    assert decode(text.encode(encoding)).text == text


def test_ragged_rows_and_empty_lines_keep_their_line_numbers():
    rows = "source,target,place\n" + "".join(f"{n},{n + 1}\n\n" for n in range(20))
    for last in ("20,21,x", '20,21,"x,\ny"'):
        assert pairs_of(read(rows + last)) == [f"{n}-{n + 1}" for n in range(21)]
    with pytest.raises(InputError, match="line 42 has no target"):
        read(rows + "20,")
    with pytest.raises(InputError, match="line 44 has no target"):
        read(rows + '20,21,"x\ny"\n21,')


def test_gzip_has_a_bound(monkeypatch):
    packed = gzip.compress(CLEAN.encode() + b"\n" * 5000)
    with pytest.raises(InputError, match="cut short"):
        read(packed[:-9], "edges.csv.gz")
    assert edges_of(read(packed, "edges.csv.gz")) == EDGES
    monkeypatch.setattr(limits, "DATA_BYTES", 1000)
    with pytest.raises(InputError, match="unpacked, it is past the limit"):
        read(packed, "other.csv.gz")


def test_a_list_of_columns_and_filters_act_on_a_file_with_a_header():
    content = "source,target,acts,site\na,b,3,x\nb,c,4,y\n"
    scenario = read(content, columns=["source", "target", "weight", ""], where={"site": "y"})
    assert edges_of(scenario) == {frozenset("bc"): 4}
    warnings, notes = said(scenario)
    assert not warnings
    assert "Read edges.csv: 1 row; source, target, acts as weight; 2 people" in notes


def test_the_file_of_nodes_takes_options_of_its_own_and_keeps_every_column():
    with pd.ExcelWriter("people.xlsx") as book:
        people = pd.DataFrame({"Code": ["b", "a"], "Label": ["Bo", "Al"], "score": [1.125, 2]})
        people.to_excel(book, sheet_name="People", index=False)
        people.to_excel(book, sheet_name="Old")
    scenario = read("source,target\na,b\n").set(
        {
            "contacts.nodes": "people.xlsx",
            "contacts.nodes.sheet": "People",
            "contacts.nodes.columns.label": "Code",
        }
    )
    scenario.save("saved.toml")
    shared = read(None, nodes="people.xlsx", sheet="People", columns={"label": "Code"})
    for one in (scenario, load("saved.toml"), shared):
        assert one.contacts.graph.attributes == {"Label": ["Bo", "Al"], "score": [1.125, 2]}
        assert not said(one)[0]


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("3/14/2024 11:30 PM", "3/15/2024 12:30 PM"),
        ("14 March 2024 23:30", "15-Mar-24 12:30"),
        ("2024-03-15T01:30+02:00", "2024-03-15T12:30Z"),
        ("Mar 14 2024 6:30 pm EST", "Mar 15 2024 8:30 am EDT"),
    ],
)
def test_times_of_day_and_zones(first, second):
    scenario = read(f"from,to,date\na,b,{first}\nb,c,{second}", kind="timed", start="14 Mar 2024")
    assert scenario.compiled.agents.contact_years * 365 * 24 == pytest.approx([23.5, 36.5])


def test_contacts_with_a_start_and_an_end():
    columns = {"start": "met", "end": "parted"}
    content = "from,to,met,parted\na,b,20240131,20240202\nb,c,20240201,\n"
    Path("edges.csv").write_text(content)
    network, _ = read_edges(data_file("edges.csv"), EdgeFile(columns=columns), None, True, None)
    assert (network.until - network.times).tolist() == [2, float("inf")]


def test_people_in_a_survey_are_counted_in_thousands():
    Path("survey.tsv").write_text("partners\tpeople\n0\t1.500\n3\t500\nTotal\t2.000\n")
    scenario = load("young-adults", {"activity.file": "survey.tsv"})
    assert scenario.activity.classes["0"].share == 0.75
    assert "so 1.000 is a thousand" in said(scenario)[1]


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
        ("from,to,date\na,b,13/02/2024\nb,c,02/14/2024\n", "line 3: '02/14/2024' is not a date"),
        ("from,to,date\na,b,1 May 2024 25:00\n", "line 2: .* is not a date"),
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
