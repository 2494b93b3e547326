"""Files that look like one thing and mean another. Each remedy is tried as its message gives it."""

import re
import shlex
from pathlib import Path

import networkx as nx
import openpyxl
import pandas as pd
import pytest

from fadeout.models import InputError
from fadeout.models.language.from_file import FromFile
from fadeout.models.networks.identities import EdgeFile
from fadeout.scenarios.data_file import DataFile, data_file
from fadeout.scenarios.readers.edge_lists import read_edges
from fadeout.scenarios.readers.graphs.graph_files import read_graph
from fadeout.scenarios.readers.observations import DataOptions, read_observations

MEMBERS = {"all": {"S", "M"}, "female": {"S"}, "male": {"M"}}
ORIGIN = pd.Timestamp("2015-01-01")


def file(text, name="data.csv"):
    return DataFile(name, text.replace("|", "\n").encode())


def read(source, **layout):
    source = file(source) if isinstance(source, str) else source
    return read_observations(source, DataOptions(**{"start": "2015-01-01"} | layout), MEMBERS)


def periods(source, **layout):
    """Each row's first day and number of days."""
    rows = read(source, **layout)[0]
    return ", ".join(
        f"{ORIGIN + pd.Timedelta(days=round(time * 365)):%Y-%m-%d} {gap * 365:.4g}"
        for time, gap in zip(rows.time, rows.gap, strict=True)
    )


def refusal(reader, *arguments, **options):
    with pytest.raises(InputError) as caught:
        reader(*arguments, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("frequency", "expected"),
    [("Q-MAR", "2021-07-01 92"), ("Q-JAN", "2021-08-01 92"), ("Y-SEP", "2020-10-01 365")],
)
def test_pandas_periods_keep_their_anchor(frequency, expected):
    frame = pd.DataFrame({"time": pd.period_range("2021-08-15", periods=1, freq=frequency)})
    frame["count"] = 5
    assert periods(frame) == periods(DataFile("t.parquet", frame.to_parquet())) == expected


@pytest.mark.parametrize(
    ("text", "begins", "expected"),
    [
        ("FY,Month,Cases|2022,Dec,4|2022,Jan,5", "FY2022=2021-10", "2021-12-01 31, 2022-01-01 31"),
        ("Fiscal year,Quarter,Cases|2022,Q4,4", "FY2020=2020-04", "2023-01-01 90"),
        ("By fiscal year|Year,Quarter,Cases|2022,1,4", "FY2022=2021-07", "2021-07-01 92"),
        ("Year,Month,Cases|2021/22,3,4", "April", "2022-03-01 31"),
        ("Season,Week,Cases|2021-22,52,4|2021-22,1,5", "W40", "2021-12-27 7, 2022-01-03 7"),
        ("Year,Cases|2019/20,4", "apr", "2019-04-01 366"),
        ("Period,Cases|2019/20 Q2,4", "April", "2019-07-01 92"),
        ("Year,Cases|2020,4", "FY2020=2020-01", "2020-01-01 366"),
    ],
)
def test_fiscal_years_are_dated_only_when_their_beginning_is_known(text, begins, expected):
    offered = re.findall(r"--year-begins (\S+)", refusal(read, text))
    assert offered
    assert all(periods(text, year_begins=one) for one in offered)
    assert periods(text, year_begins=begins) == expected


def test_a_fiscal_year_as_the_start_and_its_doubts():
    text = "Fiscal year,Month,Cases|2022,1,4|2022,12,5"
    assert "run from 1" in refusal(read, text, year_begins="FY2022=2021-10", start="FY2022")
    named = text.replace(",1,", ",January,").replace(",12,", ",December,")
    rows, _ = read(named, year_begins="FY2022=2021-10", start="FY2022")
    assert (rows.time * 365).round().tolist() == [61, 92]
    assert "FY2022=2021-10" in refusal(read, text, year_begins="October")
    assert "expected the like of" in refusal(read, text, year_begins="FY2022=2019-10")
    assert "line 3: '13' is not a month" in refusal(
        read, text.replace(",12,", ",13,"), year_begins="FY2022=2021-10"
    )


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("Date,Cases|2024-01-31,4|2024-02-29,5", "2024-01-01 31, 2024-02-01 29"),
        ("Date,Cases|2024-03-31,4|2024-06-30,5", "2024-01-01 91, 2024-04-01 91"),
        ("Period start,Cases|2024-01-31,4|2024-02-29,5", "2024-01-31 29, 2024-02-29 29"),
        ("Month ending,Cases|2024-02-29,5", "2024-02-01 29"),
        *(
            (f"{header},Cases|2024-03-09,4", "2024-03-03 7")
            for header in ("week_end", "Week End Date", "W/E", "Week ended", "WeekEndingDate")
        ),
        ("Year,Week,Week ending,Cases|2024,10,2024-03-09,4", "2024-03-03 7"),
        ("Date,Week,Cases|2024-03-09,10,4", "2024-03-03 7"),
        ("Date,Week,Cases|2024-03-10,10,4", "2024-03-04 7"),
        ("Date,Week,Cases|2024-03-03,10,4|2024-03-10,11,4", "2024-03-03 7, 2024-03-10 7"),
        ("Season,Week,Cases|2023/24,202410,4", "2024-03-04 7"),
        ("Month,Cases|24-Jan,4|24-Feb,5", "2024-01-01 31, 2024-02-01 29"),
        ("Year,Month,Day,Cases|2024,Feb,28,4|2024,Feb,29,5", "2024-02-28 1, 2024-02-29 1"),
    ],
)
def test_the_period_that_a_count_covers(text, expected):
    assert periods(text) == expected


def test_an_interval_counts_back_from_a_last_day():
    source = file("Week ending,Cases|2024-03-09,4|2024-04-06,5")
    rows = read_observations(source, DataOptions(start="2024-03-03"), MEMBERS, 7 / 365)[0]
    assert (rows.time * 365).tolist() == pytest.approx([0, 28])


def test_a_survey_stays_at_its_date():
    assert periods("date,positive,tested|2024-01-31,4,9|2024-02-29,5,9").startswith("2024-01-31")


@pytest.mark.parametrize(
    ("text", "time_format", "expected"),
    [
        ("Year,Epi week,Cases|2024,10,4", "mmwr-week", "2024-03-03 7"),
        ("Year,Week,Cases|2024,0,4|2024,1,5", "sunday-week", "2024-01-01 6, 2024-01-07 7"),
        ("Year,Week,Cases|2024,53,4|2025,0,5", "monday-week", "2024-12-30 2, 2025-01-01 5"),
        ("Date,Cases|24-Jan,4|24-Feb,5", "month", "2024-01-01 31, 2024-02-01 29"),
    ],
)
def test_times_that_are_asked_about(text, time_format, expected):
    assert f'"{time_format}"' in refusal(read, text)
    assert periods(text, time_format=time_format) == expected


@pytest.mark.parametrize(
    ("title", "header", "count"),
    [
        ("", "Rate per million", 6),
        ("", "Rate per hundred thousand", 60),
        ("", "rate_per_1e4", 600),
        ("", "Rate per 10⁴", 600),
        ("", "Rate/1000", 6000),
        ("", "Rate ‰", 6000),
        ("Cases per 1000 residents in 2019/20", "Rate", 6000),
        ("Cases per 1000 residents", "Rate per 10k", 600),
        ("One test per person (F/M) per 5-year band, per 100k", "Rate", 60),
    ],
)
def test_the_base_of_rates(title, header, count):
    text = f"{title}|Year,{header}|2020,3"
    assert read(text, start=2020, population=2e6, columns={"rate": header})[0]["count"][0] == count


def test_percentages_are_the_same_in_text_and_in_a_workbook():
    book = openpyxl.Workbook()
    for row in (["Year", "Rate"], [2020, 0.025]):
        book.active.append(row)
    book.active["B2"].number_format = "0.0%"
    book.save("rates.xlsx")
    for source in (Path("rates.xlsx"), "Year,Rate|2020,2.5%"):
        for per in (None, 100):
            assert read(source, start=2020, population=1000, per=per)[0]["count"][0] == 25


def test_a_population_in_thousands():
    text, columns = "Year,Cases,People (000s)|2020,3,12.5", {"population": "People (000s)"}
    assert read(text, start=2020, columns=columns)[0].population[0] == 12_500


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Per 1000 or per million|Year,Rate|2020,3", "--per 1000 or --per 1000000"),
        ("Rates per 250 pupils|Year,Rate|2020,3", "give that number with --per"),
        ("Year,Rate|2020,3%|2021,4", "line 3: this rate has no % sign"),
        ("Year,Cases,Notes|2020,70,late|2021,2,310", "line 3: the count may be 2,310"),
        ("Period,Cases|2020 Q1,4|2020 Q2,4|2020,8", "line 4: .* --where 'Period!=2020'"),
        ("Year,Month,Day,Cases|2023,2,29,4", "line 2: its month has no day 29"),
    ],
)
def test_refusals_name_their_cause(text, message):
    assert re.search(message, refusal(read, text, start=2020, population=1e6))


def test_a_number_beside_a_label_is_not_one_cut_in_two():
    text = "Year,Cases,Population,Area|2020,70,900,A|2021,2,310,B"
    assert read(text, start=2020)[0]["count"].tolist() == [70, 2]


def test_a_header_of_two_rows():
    text = "Year,Cases,|,Male,Female|2020,4,6"
    flags = re.search("give (.*);", refusal(read, text, start=2020))[1]
    columns = dict(flag.split("=") for flag in shlex.split(flags)[1::2])
    rows = read(text, start=2020, columns=columns)[0]
    assert dict(zip(rows.group, rows["count"], strict=True)) == {"male": 4, "female": 6}


def edges(text, timed=False, **options):
    network, _ = read_edges(file(text), EdgeFile(**options), None, timed, None)
    pairs = " ".join("-".join(network.labels[end] for end in edge) for edge in network.ends)
    return network, pairs


def test_a_timed_list_with_no_header_is_offered_no_order():
    assert '["source"' not in refusal(edges, "20 1 2 A|40 2 3 B", timed=True)


@pytest.mark.parametrize("columns", [None, {"time": "date"}, {"time": "time"}])
def test_dates_are_joined_to_their_times_of_day(columns):
    text = "from,to,date,time,end date,end time|a,b,1970-01-02,06:00,1970-01-02,6 PM"
    network = edges(text, timed=True, columns=columns)[0]
    assert (network.times.tolist(), network.until.tolist()) == ([1.25], [1.75])


def test_starts_and_ends_share_an_order_and_an_end_may_be_open():
    network = edges("from,to,start,end|a,b,1/2/1970,2/1/1970|b,c,1/14/1970,Ongoing", timed=True)[0]
    assert (network.times.tolist(), network.until.tolist()) == ([1, 13], [31, float("inf")])


def test_a_matrix_in_a_workbook_and_an_adjacency_list():
    graph = nx.Graph(["ab", "ac", "ad"])
    graph.add_node("alone")
    nx.to_pandas_adjacency(graph).to_excel("matrix.xlsx")
    nx.write_adjlist(graph, "star.adjlist")
    for name in ("matrix.xlsx", "star.adjlist"):
        network = read_graph(data_file(name), FromFile())
        assert list(network.labels) == list(graph)
        assert network.ends.tolist() == [[0, 1], [0, 2], [0, 3]]
