"""Tables with a row for each person, counted up: line lists of cases, and surveys' respondents."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ...models import limits
from ...models.errors import InputError, located, shorten
from ...models.language.units import DAYS_PER_YEAR
from ...models.networks.column_roles import normal
from ...models.table import Array
from ..tables.dates import is_date
from ..tables.grid import matches
from ..tables.number_style import MISSING
from ..tables.periods import DAY, Times
from ..tables.sheet import Sheet
from .timeline import origin_of

_POSITIVE = r"(?i)^(1(\.0)?|y|yes|t|true|\+|pos|positive|detected|reactive|infected)$"
_NEGATIVE = r"(?i)^(0(\.0)?|n|no|f|false|neg|negative|not detected|non-?reactive|uninfected)$"
_ONE_DAY = 1 / DAYS_PER_YEAR
_DIGITS = 9  # of a year, to which the end of one period is the start of the next


def are_answers(sheet: Sheet) -> bool:
    """Whether the column of positives holds words such as yes and no, which cannot be counts.

    If nobody is negative, it may be a list of cases.
    """
    text = sheet.column("positive").text
    return bool(matches(text, _NEGATIVE).any() and not matches(text, r"\d").any())


def results(sheet: Sheet) -> Array:
    """1 for each respondent who is positive, 0 for each who is not, and otherwise NaN."""
    column = sheet.column("positive")
    positive, negative = matches(column.text, _POSITIVE), matches(column.text, _NEGATIVE)
    # A dash may be a negative result.
    known = positive | negative | (matches(column.text, MISSING) & ~matches(column.text, "^[-–]$"))
    if not known.all():
        row = int(known.argmin())
        raise InputError(
            f"line {sheet.line(row)}: {shorten(column.cell(row))} is not a result such as yes or "
            "no, or 1 or 0; change it, or drop its rows with --where"
        )
    return np.where(positive | negative, positive, np.nan)


def require_each_once(sheet: Sheet) -> None:
    """Different people may be alike in every cell, unless one of those is their number."""
    numbered = [index for index in sheet.others() if normal(sheet.heading(index)) == "id"]
    if numbered and (repeat := sheet.repeated_row()):
        raise InputError(f"{repeat}; delete one, or if they are two people give --ignore id")


def surveys_of(rows: pd.DataFrame) -> pd.DataFrame:
    surveys = rows.groupby(["time", "group", "event"], as_index=False)
    sums = dict.fromkeys(["positive", "tested"], "sum")
    return surveys.agg({"line": "first", "gap": "first"} | sums)


def _lengths(times: Times, gaps: Array, unit: float) -> Array:
    """How long a time each case's cell stands for."""
    if times.ends is not None or times.kind not in ("times", "dates"):
        return gaps
    if not times.dated:
        return np.full(len(gaps), 0 if (times.starts % 1).any() else unit)
    # Dates are often rounded to their week or month, for privacy.
    days = pd.DatetimeIndex(times.starts).normalize().unique()
    if len(days) > 2 and (days.day == 1).all():
        return gaps
    weekly = len(days) > 2 and days.day_of_week.nunique() == 1
    return np.full(len(gaps), (7 if weekly else 1) * _ONE_DAY)


def _covered(covers: Any, times: Times, starts: Array, unit: float, sheet: Sheet) -> Array:
    """The beginnings of the first and last days or periods that the list covers."""
    ends = covers.split(" to ") if isinstance(covers, str) else covers
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(f'expected "FIRST to LAST", got {shorten(covers)}')
    if times.kind == "dates" and not all(is_date(str(end)) for end in ends):
        raise InputError("expected two dates, as in the file")
    given = np.array([origin_of(times, end, sheet.options.time_format) for end in ends])
    first = times.starts[0].astype("M8[D]") if times.dated else times.starts[0]
    spans = given - first
    return starts[0] + (spans / DAY * _ONE_DAY if times.dated else spans * unit)


def _edges(starts: Array, lengths: Array, span: Array, interval: float | None) -> Array:
    """Of the periods in which cases are counted, all of which lie within the span."""
    usual = float(np.median(lengths))
    if interval is None and usual < 1.5 * _ONE_DAY:
        raise InputError('say over what time cases are counted up, such as --interval "1 week"')
    if interval is not None and interval <= 0.9 * usual:
        raise InputError("this is shorter than the periods in the file", "interval")
    limits.within(int((span[1] - span[0]) / (usual or interval or 1)), limits.POINTS, "periods")
    if interval is not None and usual < 1.5 * _ONE_DAY:
        first, last = (span + np.array([-usual, usual]) / 2) / interval
        return np.arange(np.ceil(max(first, 0)), np.floor(last) + 1) * interval
    known = np.unique(np.concatenate([starts, starts + lengths, span]).round(_DIGITS))
    edges = [known[:1]]
    for start, end in pairwise(known):  # periods with no case are not in the file
        edges.append(np.linspace(start, end, round((end - start) / usual) + 1)[1:])
    each = (interval or usual) / usual
    if abs(each / round(each) - 1) > 0.1:
        raise InputError("this is not a whole number of the file's periods", "interval")
    return np.concatenate(edges)[:: round(each)]


def counts_of(
    rows: pd.DataFrame,
    sheet: Sheet,
    times: Times,
    unit: float,
    interval: float | None,
    covers: Any,
    calendar: bool,
) -> pd.DataFrame:
    """The cases in each period, with 0 where there are none.

    With a `calendar`, a row's time begins its period, and otherwise ends it.
    """
    lengths = _lengths(times, rows.gap.to_numpy(), unit)
    starts = rows.time.to_numpy() - (0 if calendar else lengths)
    if times.dated:
        starts = starts - (times.starts - times.starts.astype("M8[D]")) / DAY * _ONE_DAY
    if starts.min() < -_ONE_DAY / 2:
        raise InputError("some cases come before time 0; if times begin periods, give --start 0")
    middles, span = starts + lengths / 2, np.array([starts.min(), (starts + lengths).max()])
    if covers is not None:
        with located("covers"):
            span = _covered(covers, times, starts, unit, sheet) + np.array([0, np.median(lengths)])
            if span[0] < -_ONE_DAY / 2 or middles.min() < span[0] or middles.max() > span[1]:
                raise InputError("this must begin at or after time 0, and include every case")
    edges = _edges(starts, lengths, span, interval)
    if len(edges) < 2:
        raise InputError('no whole period lies between its cases; give --covers "FIRST to LAST"')
    periods = pd.DataFrame({"time": edges[:-1] if calendar else edges[1:], "gap": np.diff(edges)})
    parts = [
        periods.assign(count=np.histogram(middles[cases.index], edges)[0].astype(float)).assign(
            **cases.drop(columns=["time", "gap", "count"]).iloc[0]
        )
        for _, cases in rows.groupby(["group", "event"])
    ]
    counts = pd.concat(parts, ignore_index=True)
    if outside := len(rows) - int(counts["count"].sum()):
        sheet.note(
            "partial-periods",
            f"{outside:,} case(s) of {sheet.name} are left out, since it may cover only a part of "
            'their period. To say what it covers, give --covers "FIRST to LAST".',
        )
    return counts
