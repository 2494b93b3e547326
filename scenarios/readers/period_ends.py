"""Dates that mark the last day of the period that a count covers."""

import re

import numpy as np
import pandas as pd

from ...models.language.units import DAYS_PER_YEAR
from ...models.networks.column_roles import normal
from ...models.table import Array
from ..tables.periods import DAY, Times
from ..tables.sheet import Sheet
from ..tables.weeks import MMWR, first_week
from .timeline import usual_gap, whole_months

_ENDING = re.compile(
    r"(\b|week|wk|month|quarter|year|period)end(ing|ed|s)?(date)?\b|\bw[/.]e\b|^we$|last day"
)
_STARTING = re.compile(r"start|begin|commenc|\bw[/.]c\b|first day|\bfrom\b")
_MONTHS_IN = {"month": 1, "quarter": 3, "year": 12}
_LONGEST = 200  # years, which a timedelta can hold
_SATURDAY, _SUNDAY = 5, 6


def dated_headers(period: str) -> list[str]:
    """Such as Week ending and week_start_date."""
    words = ("ending", "ended", "end", "starting", "start", "beginning", "commencing")
    return [
        gap.join([period, word, *last])
        for word in words
        for last in ([], ["date"])
        for gap in (" ", "", "-")
    ]


WEEK_DATES = [*dated_headers("week"), "w/e", "w/c"]


def _close_their_weeks(days: pd.Series, numbers: list[str]) -> bool:
    """Whether dates beside numbered weeks are last days: Saturdays, or ISO weeks' Sundays."""
    if (days.dt.day_of_week == _SATURDAY).all():
        return True
    if not (days.dt.day_of_week == _SUNDAY).all() or not all(map(str.isdecimal, numbers)):
        return False
    weeks = list(map(int, numbers))
    opening = [(day.date() - first_week(day.year, MMWR)).days // 7 + 1 for day in days]
    return weeks == days.dt.isocalendar().week.tolist() and weeks[0] != opening[0]


def _first_days(days: pd.Series, heading: str) -> Array:
    """Each period is as long as the usual gap, or for a single date as its header says."""
    if days.nunique() > 1:
        gap = usual_gap((days - days.min()).dt.days.to_numpy())
    elif re.search(r"week|wk|\bw[/.]?e\b", heading):
        gap = 7
    else:
        named = next((count for word, count in _MONTHS_IN.items() if word in heading), 12)
        gap = named * DAYS_PER_YEAR / 12
    months = whole_months(gap / DAYS_PER_YEAR)
    if months and days.dt.is_month_end.all():
        return (days + DAY - pd.DateOffset(months=months)).to_numpy("M8[us]")
    if months and days.dt.day.nunique() == 1:
        return (days - pd.DateOffset(months=months) + DAY).to_numpy("M8[us]")
    return (days - (round(gap) - 1) * DAY).to_numpy("M8[us]")


def with_ends_recognised(
    sheet: Sheet, times: Times, week: int | None, interval: float | None
) -> Times:
    """Periods, if the dates are last days. `week` is the place of any column of weeks' numbers."""
    heading = normal(sheet.heading(sheet.index("time")))
    if times.kind != "dates" or _STARTING.search(heading):
        return times
    days = pd.Series(times.starts).dt.normalize()
    if _ENDING.search(heading):
        reason = "as the header says"
    elif days.nunique() > 1 and days.dt.is_month_end.all():
        reason = "since all are ends of months. If they are first days, head them Period start"
    elif week is not None and _close_their_weeks(days, sheet.grid.columns[week].text.tolist()):
        reason = "since all are ends of weeks. If they are first days, head them Week start"
        heading = "week"
    else:
        return times
    sheet.note(
        "dates-as-period-ends",
        f"Each date in {sheet.name} is taken as its period's last day, {reason}.",
    )
    starts, ends = _first_days(days, heading), days.to_numpy("M8[us]") + DAY
    # An interval counts back from the end, unless it only restates the calendar's periods.
    if interval and not np.allclose((ends - starts) / DAY, interval * DAYS_PER_YEAR, rtol=0.1):
        starts = ends - pd.Timedelta(days=min(interval, _LONGEST) * DAYS_PER_YEAR).to_numpy()
    return Times("periods", starts.astype("M8[us]"), ends)
