"""Surveillance exports: their numbers, periods, totals and footnotes."""

from datetime import date, timedelta
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from fadeout.models import InputError
from fadeout.scenarios.readers.observations import DataOptions, read_observations

MEMBERS = {"all": {"S", "M"}, "female": {"S"}, "male": {"M"}}


def read(content, **layout):
    if isinstance(content, str):
        Path("data.csv").write_text(content, encoding="utf-8")
        content = "data.csv"
    return read_observations(content, DataOptions(**{"start": 2020} | layout), MEMBERS)


def in_days(times, header="time", **layout):
    """Each row's start and length."""
    rows = read(f"{header};cases\n" + "".join(f"{time};5\n" for time in times), **layout)[0]
    return (rows.time * 365).round(6).tolist(), (rows.gap * 365).round(6).tolist()


def workbook(rows, merge=None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    if merge:
        book.active.merge_cells(merge)
    book.save("data.xlsx")
    return Path("data.xlsx")


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("year\tcases\tpopulation\n2020\t2.310\t250.000\n2021\t870\t251.000", [2310, 250_000]),
        ("year\tcases\tpopulation\n2020\t310\t250.100\n2021\t870\t251.000", [310, 250_100]),
        ('year,cases,population\n2020,310,"5,000"', [310, 5000]),
        ("year,cases,population\n2020,310.000,5000.125", [310, 5000.125]),
        ("year;cases;population;share\n2020;2.000;9.000;0,5", [2000, 9000]),
        ('year,cases,population\n2020,31*,"1,20,000"', [31, 120_000]),
    ],
)
def test_one_number_style_holds_for_the_file(content, expected):
    rows, _ = read(content)
    assert rows[["count", "population"]].iloc[0].tolist() == expected


def test_typed_numbers_are_never_taken_for_thousands():
    rows = [["year", "cases", "population"], [2020, 7, 250.125], [2021, "1.200", 300]]
    assert read(workbook(rows))[0][["count", "population"]].to_numpy().tolist() == [
        [7, 250.125],
        [1200, 300],
    ]
    frame = pd.DataFrame({"year": [2020, 2021], "cases": [3.125, 4]})
    frame.to_parquet("data.parquet")
    for source in (frame, Path("data.parquet"), workbook([list(frame), [2020, 3.125]])):
        with pytest.raises(InputError, match=r"'3\.125' is not a whole number"):
            read(source)


def test_merged_cells_and_formulas_with_no_value():
    rows = [["year", "sex", "cases"], [2020, "female", 3], [None, "male", 4]]
    assert read(workbook(rows, "A2:A3"))[0].time.tolist() == [0, 0]
    rows[2] = [2020, "male", None]
    with pytest.raises(InputError, match="line 3: the count is merged"):
        read(workbook(rows, "C2:C3"))
    rows[2] = [2020, "male", "=C2+1"]
    with pytest.raises(InputError, match="line 3: the count is a formula with no stored value"):
        read(workbook(rows))


@pytest.mark.parametrize(
    ("times", "layout", "starts", "lengths"),
    [
        (["2020-W52", "2020-W53", "2021-W01"], {}, [357, 364, 371], [7] * 3),
        ([202052, 202053, 202101], {"start": 202052}, [0, 7, 14], [7] * 3),
        # Only MMWR has a week 53 in 2014. It began on Sunday 28 December.
        ([201453, 201501], {"start": "2014-12-01"}, [27, 34], [7, 7]),
        (["2021;1"], {"header": "MMWR Year;MMWR Week", "start": "2021-01-01"}, [2], [7]),
        ([202011, 202012, 202101], {}, [305, 335, 366], [30, 31, 31]),
        ([202001, 202002], {"time_format": "month"}, [0, 31], [31, 29]),
        ([20200131, 20200201], {}, [30, 31], [1, 1]),
        (["2020/21", "2021/22"], {}, [0, 365], [365, 365]),
        (["2020/21 Q4", "2021/22 Q1"], {"start": "2020/21"}, [273.75, 365], [91.25] * 2),
        (["2020-2021", "2022-2023"], {}, [0, 730], [730, 730]),
        (["01/02/2020", "01/03/2020"], {"time_format": "day-first"}, [31, 60], [29, 31]),
        (["2020-01-07", "2020-01-14"], {"header": "Week ending"}, [0, 7], [7, 7]),
        (["2020-01-01/2020-01-10"], {}, [0], [10]),
        (["2020-01-01;2020-01-10"], {"header": "date;to", "columns": {"end": "to"}}, [0], [10]),
        ([1, 2], {"header": "week", "start": 0}, [7, 14], [7, 7]),
        ([2020, 2021, 2023, 2025], {}, [0, 365, 1095, 1825], [365] * 4),
    ],
)
def test_periods_have_their_own_starts_and_lengths(times, layout, starts, lengths):
    assert in_days(times, **layout) == (starts, lengths)


def test_one_odd_gap_does_not_set_every_interval():
    days = [date(2020, 1, 1) + timedelta(day) for day in (0, 14, 28, 45, 56, 70)]
    assert in_days(days)[1] == [14] * 6


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("time,cases\n202001,4\n202002,5", "looks like a year with a week or a month"),
        ("time,cases\n2020.01,4\n2020.02,5\n2020.03,5", "looks like a year with a week"),
        ("time,cases\n2021-W52,4\n2021-W53,5", "line 3: '2021-W53' is not one of the ISO weeks"),
        ("year,week,cases\n2015,52,4\n2016,1,5", "2015 has no week 53 here"),
        ("time,cases\nJan-21,4\nJan-28,5\nFeb-04,5", "may be a month or a day"),
        ("time,cases\n2020 Q1,4\n2020-05,5", "line 3: '2020-05' is not a quarter"),
        ("year,positive,tested\n2020,4,50\n2020,4,50", "line 3 repeats line 2"),
        ("year;cases;population\n2020;4,0;50.5", "write all the numbers in one way"),
        ("date,cases\n43845,4\n43876,5", "a spreadsheet's number for a date"),
        ("year,rate per 100\n2020,4.5", "--population"),
    ],
)
def test_doubt_is_questioned(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_rates_become_counts():
    assert read("year,rate\n2020,412.5", per=1e5, population=2e6)[0]["count"][0] == 8250
    assert read('year,"Rate per 1,000",population\n2020,4.5,2000')[0]["count"][0] == 9


def test_an_export_is_read_with_a_word_on_all_that_is_left_out():
    text = "Year,Town,Cases\n2020,Nîmes,4\n2021,Nîmes,6\nTotal,,10\n\n* Counts are provisional\n"
    Path("data.csv").write_bytes(text.encode("cp1252"))
    rows, account = read(Path("data.csv"), where={"Town": "nîmes"})
    assert rows["count"].tolist() == [4, 6]
    assert account.line == (
        "Read data.csv: 2 rows; Year as time, Cases as count; times from 2020 to 2021, in years; "
        "no decimal mark."
    )
    for said in ("Windows-1252", "footnotes", "keep 2 of 3", "not used: Town"):
        assert said in " ".join(account.notes)
    assert "are totals" in " ".join(read(Path("data.csv"))[1].notes)


def test_columns_may_be_listed_in_order():
    rows = read("2020,x,4,50\n2021,y,6,50", columns=["time", "", "positive", "tested"])[0]
    assert rows.positive.tolist() == [4, 6]
