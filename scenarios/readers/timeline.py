"""Observations' times as years from the scenario's time 0, with the length of each period."""

from typing import Any

import numpy as np
import pandas as pd

from ...models.errors import InputError, located, shorten
from ...models.language.units import CALENDAR_YEAR, DAYS_PER_YEAR
from ...models.table import Array
from ..tables.periods import DAY, FINANCIAL, WEEK_NAMES, YEARS, Times, as_dates, first_week
from ..tables.time_columns import time_of

_YEAR = DAYS_PER_YEAR * DAY
_SAME_GAP = 1.12  # months differ by less than this factor, and 6, 7 and 8 days by more
_MOST_MISSING = 3
_MONTH_SLACK = 0.15


def origin_of(times: Times, start: Any, time_format: str | None) -> Any:
    """Time 0, of the same type as the times."""
    system = next((key for key, name in WEEK_NAMES.items() if name == times.kind), None)
    formats = {
        "months": "month",
        FINANCIAL: "financial-year",
        YEARS: "financial-year",
        "times": "number",
    }
    given = time_of(start, system or formats.get(times.kind, time_format))
    origin = given.starts[0]
    if given.dated == times.dated:
        return origin
    if given.kind == "times" and origin % 1 == 0 and CALENDAR_YEAR < origin < 9999:
        year = int(origin)
        # Week 1 may begin in December.
        return as_dates([first_week(year, system)])[0] if system else np.datetime64(str(year), "us")
    whole_years = times.kind == "times" and all(
        (times.starts > CALENDAR_YEAR) & (times.starts % 1 == 0)
    )
    if given.dated and (times.kind == FINANCIAL or whole_years):
        year = int(times.starts.min())
        example = "April" if times.kind == FINANCIAL else f"FY{year}={year}-01"
        raise InputError(
            f"expected a number, such as a year, as in the file; got {shorten(start)}. To start "
            f"at a date, say when the file's years begin, such as --year-begins {example}"
        )
    wanted = "a year or a date, YYYY-MM-DD," if times.dated else "a number, such as a year,"
    raise InputError(f"expected {wanted} as in the file; got {shorten(start)}")


def usual_gap(times: Array) -> float:
    """The commonest time from one row to the next, or 1 if there is only one time."""
    gaps = np.sort(np.diff(np.unique(times)))
    if not len(gaps):
        return 1.0
    ends = np.searchsorted(gaps, gaps * _SAME_GAP)
    commonest = int(np.argmax(ends - np.arange(len(gaps))))
    # Where rows are missing, every gap is a small multiple of the shortest.
    multiples = gaps / gaps[0]
    if (
        np.allclose(multiples, multiples.round(), rtol=0.05)
        and multiples[commonest] < _MOST_MISSING + 0.5
    ):
        commonest = 0
    return float(np.median(gaps[commonest : ends[commonest]]))


def whole_months(years: float) -> int:
    """The number of months in a gap, or 0 if it is not close to a whole number of them."""
    months = round(12 * years)
    return months if abs(12 * years - months) < _MONTH_SLACK else 0


def _lengths(times: Times, years: Array) -> Array:
    """Of instants: the usual gap. Calendar months keep their own lengths."""
    usual = usual_gap(years)
    if times.dated and (months := whole_months(usual)):
        dates = pd.Series(times.starts)
        if dates.dt.day.nunique() == 1:
            later = dates + pd.DateOffset(months=months)
            return (later - dates).dt.days.to_numpy() / DAYS_PER_YEAR
    return np.full(len(years), usual)


def on_timeline(
    times: Times, start: Any, unit: float, time_format: str | None
) -> tuple[Array, Array]:
    """Each row's time and length in years."""
    unit = unit if times.kind == "times" else 1.0
    if start is None and (times.kind != "times" or times.starts.min() * unit > CALENDAR_YEAR):
        raise InputError(
            "these times are calendar dates; say with --start which is the scenario's time 0"
        )
    with located("start"):
        origin = 0.0 if start is None else origin_of(times, start, time_format)

    def in_years(span: Array) -> Array:
        return span / _YEAR if times.dated else span * unit

    years = in_years(times.starts - origin)
    if times.ends is not None:
        lengths = in_years(times.ends - times.starts)
    else:
        lengths = _lengths(times, years)
    if (lengths <= 0).any():
        raise InputError("a period ends before it starts")
    if years.min() < 0:
        raise InputError(
            f"some rows come before time 0, since the file has {times.span()}; give an earlier "
            "--start, or exclude them"
        )
    return years, lengths
