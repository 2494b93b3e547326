"""Tables that are not one count a row: time across, people, running totals and stand-ins."""

import io
import shlex
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from fadeout.cli.table_options import as_blank
from fadeout.models import InputError
from fadeout.models.language.from_file import FromFile
from fadeout.scenarios import Scenario
from fadeout.scenarios.files import load_stored
from fadeout.scenarios.readers.observations import DataOptions, read_observations
from fadeout.scenarios.settings_table import read_settings

MEMBERS = {"all": {"S", "M"}, "female": {"S"}, "male": {"M"}}
WEEK = 7 / 365


def read(text, interval=None, **layout):
    """Lines are parted by |."""
    if isinstance(text, str):
        Path("data.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        text = "data.csv"
    rows, _ = read_observations(text, DataOptions(**layout), MEMBERS, interval)
    return rows


def periods(rows, unit=1 / 365):
    """Each row's time, length and count."""
    table = np.column_stack([rows.time / unit, rows.gap / unit, rows["count"]])
    return table.round(6).tolist()


@pytest.mark.parametrize(
    "text",
    [
        "Town,2010,2011,2012|Ely,31,42,23",
        "By town||Town;Code;2012*;2011;2010;Total|Ely;E1;23;42;31;96||Source: the clinic",
        "Cases by year|Town,2010,2011,2012|Ely,31,42,23",
        "2010,2011,2012|31,42,23",
        "Year,2010,2011,2012|Cases,31,42,23",
        "Town,X2010,X2011,X2012|Ely,31,42,23",
        "Town,2010 [YR2010],2011 [YR2011],2012 [YR2012]|Ely,31,42,23",
        "Town\t2010/11\t2011/12\t2012/13|Ely\t31\t42\t23",
        pd.DataFrame({"Town": ["Ely"], 2010: [31], 2011: [42], 2012: [23]}),
    ],
)
def test_years_across(text):
    assert periods(read(text, start=2010), 1) == [[0, 1, 31], [1, 1, 42], [2, 1, 23]]


@pytest.mark.parametrize(
    "text", ["Year,Jan,Feb|2021,5,6|2022,7,8", "Month,2021,2022|January,5,7|February,6,8"]
)
def test_years_by_months(text):
    assert periods(read(text, start=2021)) == [[0, 31, 5], [31, 28, 6], [365, 31, 7], [396, 28, 8]]


def test_other_tables_with_time_across():
    for text in ("Site,Week 1,Week 2|A,9,4", "Week,1,2|Cases,9,4"):
        assert periods(read(text), WEEK) == [[1, 1, 9], [2, 1, 4]]
    assert periods(read("Site,1,2|A,9,4", across="count"), 1) == [[1, 1, 9], [2, 1, 4]]
    rows = read("Sex,2010,2011,2012|Female,1,2,9|Male,3,4,9", start=2010, ignore="2012")
    assert rows.groupby("group")["count"].agg(list).to_dict() == {"female": [1, 2], "male": [3, 4]}
    book = openpyxl.Workbook()
    for row in (["Site", pd.Timestamp("2021-03-01"), pd.Timestamp("2021-03-08")], ["A", 9, 4]):
        book.active.append(row)
    book.save("data.xlsx")
    assert periods(read(Path("data.xlsx"), start="2021-03-01")) == [[0, 7, 9], [7, 7, 4]]


@pytest.mark.parametrize(
    "text",
    ["Jahr,Zahl|2010,2011|2011,1800", "2010,2011|2011,2020", "Year,15-19,20-24|2010,4,5|2011,6,7"],
)
def test_what_only_looks_like_time_across(text):
    with pytest.raises(InputError, match="--column"):
        read(text, start=2010)


CASES = "Date,Sex|" + "|".join(
    f"2021-03-{day:02},{sex}" for day, sex in [(1, "F"), (7, "M"), (7, "M"), (15, "F"), (23, "F")]
)


def test_a_line_list_is_counted_in_whole_periods_with_its_zeros():
    layout = {"each_row": "case", "start": "2021-02-22", "interval": WEEK}
    assert periods(read(CASES, **layout)) == [[7, 7, 3], [14, 7, 0], [21, 7, 1]]
    rows = read(CASES, **layout, covers="2021-02-22 to 2021-04-04")
    assert rows["count"].tolist() == [0, 3, 0, 1, 1, 0]
    rows = read(CASES, **layout, groups={"F": "female", "M": "male"})
    by_group = rows.groupby("group")["count"].agg(list).to_dict()
    assert by_group == {"female": [1, 0, 1], "male": [2, 0, 0]}
    with pytest.raises(InputError, match="covers"):
        read(CASES, **layout, covers="2021-03-02 to 2021-04-04")


def test_line_lists_with_coarser_or_finer_times():
    for days in ("", "-01"):
        text = "Month|" + "|".join(f"2021-{month:02}{days}" for month in (1, 1, 2, 4))
        rows = read(text, each_row="case", start=2021)
        assert periods(rows) == [[0, 31, 2], [31, 28, 1], [59, 31, 0], [90, 30, 1]]
    assert periods(read("Week|1|3|3", each_row="case"), WEEK) == [[1, 1, 1], [2, 1, 0], [3, 1, 2]]
    rows = read("Date|2021-03-01|2021-04-05|2021-05-10|2021-05-17", **WEEKLY)
    assert rows["count"].tolist() == [1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 1, 1]
    rows = read("Week|1|3|3|4", 2 * WEEK, each_row="case")
    assert periods(rows, WEEK) == [[2, 2, 1], [4, 2, 3]]
    text = "Date|2021-03-01 23:00|2021-03-07 23:30|2021-03-08 00:10|2021-03-14 01:00"
    assert periods(read(text, WEEK, each_row="case", start="2021-03-01")) == [[0, 7, 2], [7, 7, 2]]


def test_respondents_are_counted_up():
    rows = read("Sex,Positive|female,Yes|female,no|male,no|female,no|male,NA", time=2)
    assert rows[["group", "positive", "tested"]].to_numpy().tolist() == [
        ["female", 1, 3],
        ["male", 0, 1],
    ]
    rows = read("time,result|1,1|1,0|2,1|2,1", each_row="respondent")
    assert rows[["time", "positive", "tested"]].to_numpy().tolist() == [[1, 1, 2], [2, 2, 2]]


def test_running_totals_are_differenced_across_gaps():
    rows = read("Week,Cumulative cases|1,10|2,15|3,|4,27|5,27")
    assert periods(rows, WEEK) == [[2, 1, 5], [4, 2, 12], [5, 1, 0]]
    text = "Date,Cases|2021-03-08,19|2021-03-04,12|2021-03-01,10"
    assert periods(read(text, start="2021-03-01", cumulative=True)) == [[1, 3, 2], [4, 4, 7]]
    text = "Month,Sex,Cum cases|2021-01,male,4|2021-01,female,50|2021-02,male,6|2021-02,female,59"
    assert periods(read(text, start=2021)) == [[31, 28, 2], [31, 28, 9]]
    assert periods(read("Month,Cum cases|2021-01-01,4|2021-02-01,6", start=2021)) == [[31, 28, 2]]
    assert periods(read("Year,Cum cases|2010,4|2012,9", start=2010), 1) == [[1, 2, 5]]


@pytest.mark.parametrize(
    ("cell", "blank", "bounds"),
    [
        ("<5", None, [0, 4]),
        ("≤5", None, [0, 5]),
        ("1-4", "0", [1, 4]),
        ("", 0, [0, np.nan]),
        ("*", "<10", [0, 9]),
        ("*", as_blank(["0", "*=1 to 4"]), [1, 4]),
        ("", as_blank(["0", "*=1 to 4"]), [0, np.nan]),
        ("", as_blank(["=<=4"]), [0, 4]),
        ("-1", {"-1": "<5"}, [0, 4]),
    ],
)
def test_cells_that_stand_in_for_a_count(cell, blank, bounds):
    rows = read(f"time,count|1,{cell}|2,7|3,<3|4,NA", blank=blank)
    np.testing.assert_array_equal(rows[["count", "most"]], [bounds, [7, np.nan], [0, 2]])


def test_stand_ins_in_surveys_rates_and_large_counts():
    assert read("time,positive,tested|1,<10,6")[["positive", "most"]].iloc[0].tolist() == [0, 6]
    rows = read("time,rate per 100,population|1,*,900|2,2,900", blank="<5")
    np.testing.assert_array_equal(rows[["count", "most"]], [[0, 4], [18, np.nan]])
    rows = read("time,count|1,|2,700")
    assert (rows["count"].tolist(), "most" in rows) == ([700], False)


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("week,event,count|1,onset,4|1,cure,4|2,onset,3|2,cure,9", None),
        ("week,New,Cured|1,4,4|2,3,9", {"count:onset": "New", "count:cure": "Cured"}),
        ("event,Week 1,Week 2|onset,4,3|cure,4,9", None),
    ],
)
def test_several_events(text, columns):
    by_event = read(text, columns=columns).groupby("event")["count"].agg(list).to_dict()
    assert by_event == {"onset": [4, 3], "cure": [4, 9]}


RISING = "Week,Cases|" + "|".join(f"{week},{week**2}" for week in range(1, 12))
WEEKLY = {"each_row": "case", "start": "2021-03-01"}


@pytest.mark.parametrize(
    ("text", "layout", "option", "answer", "counts"),
    [
        ("time\tcases|1\t4.000|2\t7.000", {}, "decimal", {"decimal": ","}, [4000, 7000]),
        ("time,cases|1,4.5", {}, "--estimates", {"estimates": True}, [4.5]),
        ("time,cases|1,|2,3", {}, "--blank", {"blank": "missing"}, [3]),
        ("time,cases|1,*|2,300", {}, "--blank", {"blank": 0}, [0, 300]),
        (RISING, {}, "--cumulative", {"cumulative": True}, list(range(3, 22, 2))),
        ("Cumulative|time,cases|1,2|2,3|3,5", {}, "--not-cum", {"cumulative": False}, [2, 3, 5]),
        ("time,cum cases|1,5|2,3", {}, "falls on line 3", {"cumulative": False}, [5, 3]),
        ("time,rate|1,3", {"population": 2000}, "--per", {"per": 100}, [60]),
        ("time,rate|1,3", {"population": 10, "per": 100}, "--est", {"estimates": True}, [0.3]),
        (
            "Per 100 per year|Quarter,Rate|1,8|2,4",
            {"population": 1000},
            "--rates-over",
            {"rates_over": "year"},
            [20, 10],
        ),
        (
            "What,2010,2011|Cases,4,5|Rate per 100,2,3",
            {"start": 2010, "where": {"What": "Rate per 100"}, "population": 200},
            "--across",
            {"across": "rate"},
            [4, 6],
        ),
        ("time,cases,Ward|1,70|2,2,310", {}, "--ignore Ward", {"ignore": "Ward"}, [70, 2]),
        ("time,cases,group|1,7,STI", {}, "--ignore", {"ignore": ["group"]}, [7]),
        ("time,cases,population|1,7,15+", {}, "--ignore", {"ignore": "population"}, [7]),
        ("Week,Name|1,Jo|1,Al", {}, "--each-row", {"each_row": "case"}, [2]),
        ("Week,id|1,4|1,4", {"each_row": "case"}, "--ignore id", {"ignore": "id"}, [2]),
        ("Week,Result|1,positive|1,positive", {}, "--each-row", {"each_row": "case"}, [2]),
        ("Week,Sex|1,male|1,", {"each_row": "case"}, "--ignore Sex", {"ignore": "Sex"}, [2]),
        (CASES, WEEKLY, "--interval", {"interval": WEEK}, [3, 0, 1]),
        ("time,cases|1,4|2,3|3,4|3.1,1", {}, "--interval", {"interval": 0.1}, [4, 3, 4, 1]),
    ],
)
def test_a_question_names_the_option_that_settles_it(text, layout, option, answer, counts):
    with pytest.raises(InputError, match=option):
        read(text, **layout)
    assert read(text, **layout | answer)["count"].tolist() == pytest.approx(counts)


def test_the_example_for_one_mark_can_be_pasted():
    with pytest.raises(InputError) as question:
        read("time,cases|1,*|2,9")
    pasted = shlex.split(str(question.value))[-1]
    assert read("time,cases|1,*|2,9", blank=as_blank([pasted])).most[0] == 4


def test_columns_that_are_left_out():
    text = "Year,Population,Cases|2010,Adults,31|2010,Children,2"
    assert list(read(text, start=2010, where={"Population": "Adults"})) == [
        "line",
        "time",
        "group",
        "count",
        "gap",
    ]
    text = "time,cases,group|1,7,STI|1,9,TB"
    assert read(text, ignore="group", where={"group": "TB"})["count"].tolist() == [9]
    with pytest.raises(InputError, match="ignore"):
        read(text, ignore="grope")


@pytest.mark.parametrize(
    ("text", "days"),
    [
        ("Date,Cases|1/9/21,1|1/16/21,1", [8, 15]),
        ("Date,Cases|9/1/21,1|16/1/21,1", [8, 15]),
        ("Year\tMonth\tCases|2021\tJan., 2021\t1|2021\tFeb., 2021\t1", [0, 31]),
        ("Year,Month,Cases|2021,Jan-21,1|2021,Feb-21,1", [0, 31]),
    ],
)
def test_dates_that_settle_themselves(text, days):
    assert (read(text, start=2021).time * 365).tolist() == pytest.approx(days)


@pytest.mark.parametrize("time", ["", " 00:00:00", "T00:00:00+02:00"])
def test_a_frame_with_arrow_types(time):
    text = f"date,cases,checked\n2021-01-01{time},4,true\n2021-01-08{time},,\n2021-01-15{time},6,"
    frame = pd.read_csv(io.StringIO(text), engine="pyarrow", dtype_backend="pyarrow")
    start = "2020-12-31" if "+" in time else "2021-01-01"  # Arrow turns zones into UTC
    rows = read(frame, start=start, blank=0)
    assert rows["count"].tolist() == [4, 0, 6]
    assert np.diff(rows.time) == pytest.approx(WEEK)


SIS = """infected = ["I"]
initial = { S = 90, I = 10 }
events = [{ name = "infection", from = "S", to = "I", by = "I", rate = "beta" }]
"""
CURVE = SIS + 'parameters.beta = { file = "data.csv" }'
EDGES = SIS.replace("S = 90, I = 10", "S = 2, I = 1") + "parameters.beta = 1\n[contacts]\n"
EDGES += 'file = "data.csv"\n'
FIXED = EDGES + 'kind = "network"\n'


def stored(toml, text):
    Path("data.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
    Path("scenario.toml").write_text(toml, encoding="utf-8")
    return load_stored(Path("scenario.toml"))


@pytest.mark.parametrize(
    "text", ["Name,2010,2012|gamma,7,7|beta,2,4", "Year,2012,2010|Transmission,4,2"]
)
def test_a_parameter_with_time_across(text):
    scenario = stored(CURVE.removesuffix("}") + ", start = 2010 }", text)
    assert type(scenario) is Scenario
    assert scenario.parameters["beta"].points[:2] == ((0, 2), (2, 4))


@pytest.mark.parametrize(
    ("toml", "text", "cause"),
    [
        (CURVE, "time\tbeta|0\t1.500|1\t2.500", "decimal"),
        (CURVE, "time,beta (%)|0,0.2|1,0.4", 'unit = "%"'),
        (CURVE, "Rates per day|time,beta|0,2|1,4", "unit"),
        (CURVE, "time,beta,Ward|0,70|1,2,310", "ignore"),
        (FIXED, 'source,target|a,"b|b,c|c,"a', "quotation mark"),
        (FIXED + 'columns = ["source", "target"]', "source,target,x|a,b,1|b,c,1", "columns"),
        (
            EDGES + 'kind = "timed"',
            "source,target,date,time|a,b,2021-01-01,10:00|b,c,2021-01-02,",
            "ignore",
        ),
    ],
)
def test_a_saved_result_opens_but_running_it_meets_the_question(toml, text, cause):
    scenario = stored(toml, text)
    with pytest.raises(InputError, match=cause):
        scenario.runnable()


def test_a_unit_in_the_label_of_a_row_is_a_question():
    with pytest.raises(InputError, match="unit"):
        stored(CURVE, "Week,0,4|beta (per day),2,4").runnable()


def test_a_sweep_asks_about_numbers_that_set_nothing():
    table = pd.DataFrame({"batch": [7, 8], "beta": [1, 2]})
    scenario = stored(SIS + "parameters.beta = 1", "")
    with pytest.raises(InputError, match="--ignore batch"):
        read_settings(table, scenario, FromFile())
    points, remarks, _ = read_settings(table, scenario, FromFile(ignore="batch"))
    assert (list(points), remarks.batch.tolist()) == (["beta"], ["7", "8"])


def test_a_list_of_cases_with_an_unknown_date_is_read_as_its_question_says():
    text = "Id,Seen on|1,2021-03-01|2,2021-03-03|3,2021-03-14"
    layout = {"each_row": "case", "start": "2021-03-01"}
    with pytest.raises(InputError, match="--column time=HEADER"):
        read(text, **layout)
    rows = read(text, WEEK, columns={"time": "Seen on"}, **layout)
    assert periods(rows) == [[0, 7, 2], [7, 7, 1]]
