"""One table, written in any style, gives the same values or an error of our own."""

import csv
import gzip
import io
from datetime import date, timedelta

import openpyxl
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from fadeout.models import InputError
from fadeout.scenarios.data_file import DataFile
from fadeout.scenarios.readers.observations import DataOptions, read_observations

# Each spelling is of a period's first day. Several cells stand in several columns.
SPELLINGS = {
    "week": [
        ("time", "{0:%G-W%V}"),
        ("time", "{0:%GW%V}"),
        ("time", "Week {0:%V}, {0:%G}"),
        ("time", "{0:%G%V}"),
        ("week", "{0:%G-%V}"),
        ("year|week", "{0:%G}|{0:%V}"),
        ("date", "{0:%Y-%m-%d}"),
        ("date", "{0:%Y%m%d}"),
        ("date", "{0:%d/%m/%Y}"),
        ("date", "{0:%m/%d/%Y} 12:00 AM"),
        ("date", "{0:%d.%m.%Y}"),
        ("date", "{0:%d-%b-%y}"),
        ("date", "{0:%A, %B %d, %Y}"),
        ("date", "{0:%Y-%m-%d}T00:00:00+01:00"),
    ],
    "month": [
        ("time", "{0:%Y-%m}"),
        ("time", "{0:%Y%m}"),
        ("time", "{0:%YM%m}"),
        ("time", "{0:%m/%Y}"),
        ("time", "{0:%b-%y}"),
        ("time", "{0:%B %Y}"),
        ("year|month", "{0:%Y}|{0:%b}"),
        ("year|month", "{0:%Y}|{0.month}"),
        ("date", "{0:%Y-%m-%d}"),
        ("date", "{0:%d/%m/%Y}"),
    ],
    "quarter": [
        ("time", "{0:%Y} Q{1}"),
        ("time", "Q{1}-{0:%Y}"),
        ("year|quarter", "{0:%Y}|{1}"),
        ("year|quarter", "{0:%Y}|Q{1}"),
        ("date", "{0:%d %B %Y}"),
    ],
}
NUMBERS = [("", "."), (",", "."), ("", ","), (".", ","), (" ", ","), ("'", "."), ("\u00a0", ",")]
FORMS = ["utf-8", "utf-8-sig", "utf-16", "cp1252", "gzip", "xlsx", "parquet", "frame"]


def first_days(unit, year, skipped, count):
    steps = range(skipped, skipped + count + 1)
    if unit == "week":
        return [date.fromisocalendar(year, 40, 1) + timedelta(weeks=step) for step in steps]
    months = [step * (3 if unit == "quarter" else 1) for step in steps]
    return [date(year + month // 12, month % 12 + 1, 1) for month in months]


def written(rows, form, delimiter, marks, extras):
    if form in ("parquet", "frame"):
        frame = pd.DataFrame(rows[1:], columns=rows[0])
        return frame if form == "frame" else DataFile("t.parquet", frame.to_parquet())
    if "total" in extras:
        rows = [*rows, ["Total", *[""] * (len(rows[0]) - 4), sum(r[-3] for r in rows[1:]), "", ""]]
    rows = [["Diagnoses in the county"], []] * ("title" in extras) + rows
    rows = rows + [[], ["Source: the clinic, by post"]] * ("footnote" in extras)
    if form == "xlsx":
        book, content = openpyxl.Workbook(), io.BytesIO()
        for row in rows:
            book.active.append(row)
        book.save(content)
        return DataFile("t.xlsx", content.getvalue())
    text, signs = io.StringIO(), str.maketrans(dict(zip(",.", marks, strict=True)))
    quoting = csv.QUOTE_ALL if "quotes" in extras else csv.QUOTE_MINIMAL
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(
        [cell if isinstance(cell, str) else f"{cell:,}".translate(signs) for cell in row]
        for row in rows
    )
    if form == "gzip":
        return DataFile("t.csv.gz", gzip.compress(text.getvalue().encode()))
    return DataFile("t.csv", text.getvalue().encode(form))


@settings(max_examples=80)
@given(
    spelling=st.sampled_from([(unit, *one) for unit in SPELLINGS for one in SPELLINGS[unit]]),
    year=st.integers(2009, 2021),
    skipped=st.integers(0, 14),
    values=st.lists(
        st.tuples(st.integers(0, 3_000), st.integers(4_000, 2_000_000) | st.just(120_000)),
        min_size=2,
        max_size=16,
    ),
    style=st.tuples(
        st.sampled_from(FORMS),
        st.sampled_from(",;\t|"),
        st.sampled_from(NUMBERS),
        st.sets(st.sampled_from(["title", "footnote", "total", "quotes"])),
    ),
)
@example(("week", "time", "{0:%G%V}"), 2015, 11, [(1440, 120_000)] * 5, ("utf-8", "\t", ".,", ()))
@example(
    ("week", "time", "{0:%G-W%V}"),
    2009,
    0,
    [(539, 120_000), (204, 120_000)],
    ("utf-8", "\t", ("", "."), {"footnote", "title"}),
)
def test_a_table_reads_back_or_is_questioned(spelling, year, skipped, values, style):
    unit, header, form = spelling
    days = first_days(unit, year, skipped, len(values))
    rows = [[*header.split("|"), "cases", "population", "county"]]
    for day, pair in zip(days, values, strict=False):
        rows.append([*form.format(day, (day.month + 2) // 3).split("|"), *pair, "Doña Ana"])
    try:
        found, _ = read_observations(
            written(rows, *style), DataOptions(start="2009-01-01"), {"all": {"S"}}
        )
    except InputError as error:
        question = str(error)
        # Only real doubt may stop it, and the message must name the option that settles it.
        assert "`time_format`" in question or "`decimal`" in question
        return
    assert list(zip(found["count"], found.population, strict=True)) == values
    expected = [(day - date(2009, 1, 1)).days for day in days]
    assert (found.time * 365).tolist() == pytest.approx(expected[:-1])
    assert ((found.time + found.gap) * 365).tolist() == pytest.approx(expected[1:])
