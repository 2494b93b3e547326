"""The times of a fit's rows: which columns give them, and which periods they mean."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...models.errors import InputError, located, require_known
from ...models.language.units import DAYS_PER_YEAR, UNITS
from ...models.networks.column_roles import normal
from ...models.table import Array
from ..tables.dates import is_date
from ..tables.fiscal_years import (
    FISCAL_HEADERS,
    FiscalYear,
    prefer_whole_periods,
    read_fiscal_times,
    require_calendar_years,
)
from ..tables.grid import matches
from ..tables.headers import Role
from ..tables.number_style import NumberStyle
from ..tables.periods import DAY, MMWR, WEEK_NAMES, Times, first_week
from ..tables.sheet import TOTAL_ROW, Sheet
from ..tables.time_columns import PARTS, YEAR_HEADERS, read_times, settle_date_order
from .timeline import usual_gap, whole_months

_ENDING = re.compile(
    r"(\b|week|wk|month|quarter|year|period)end(ing|ed|s)?(date)?\b|\bw[/.]e\b|^we$|last day"
)
STARTING = re.compile(r"start|begin|commenc|\bw[/.]c\b|first day|\bfrom\b")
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
TIME = Role(
    ["time", "date"],
    [
        *YEAR_HEADERS,
        "period",
        *FISCAL_HEADERS,
        *WEEK_DATES,
        *(name for part in PARTS.values() for name in part.otherwise),
        *(name for span in ("month", "quarter", "year", "period") for name in dated_headers(span)),
    ],
)
TIME_UNITS = UNITS | {"quarter": 0.25, "quarters": 0.25}
_YEARS = r"(?i)^((19|20)\d\d([-/–]\d+)?|fy ?\d\d(\d\d)?([-/–]\d+)?)$"
_LAST_YEAR = 9999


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
    """Periods, if the dates are last days. `week` is the index of any column of weeks' numbers."""
    heading = normal(sheet.heading(sheet.index("time")))
    if times.kind != "dates" or STARTING.search(heading):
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


def _prefer_dates_of_weeks(sheet: Sheet) -> None:
    """A week's own date leaves no doubt about the system of weeks, as its number does."""
    given = sheet.options.columns or {}
    chosen = not isinstance(given, Mapping) or "time" in given or "week" in given
    years = sheet.texts("time")
    weekly = "week" in sheet.roles or len(set(years)) < len(years)
    if chosen or not weekly or sheet.options.time_format in WEEK_NAMES or is_date(years[0]):
        return
    for index in sheet.others():
        if normal(sheet.heading(index)) in WEEK_DATES and is_date(sheet.first_value(index)):
            sheet.roles["time"] = index
            return


def _choose_part(sheet: Sheet) -> None:
    """A column of weeks, months or quarters joins the time only if that is a year."""
    parts = {name: sheet.roles.pop(name) for name in PARTS if name in sheet.roles}
    day = sheet.roles.pop("day", None)
    if not parts or not matches(sheet.column("time").text, _YEARS).all():
        return
    if day is not None and "month" in parts and sheet.first_value(day).isdecimal():
        parts = {"month": parts["month"]}
        sheet.roles["day"] = day
    for name, index in parts.items():
        column = sheet.grid.columns[index]
        whole_years = column.blank | matches(column.text, rf"{TOTAL_ROW}|^(all|annual)$")
        if not whole_years.all():
            sheet.roles[name] = index
            sheet.leave_out(whole_years, f"have no {name}, and are left out as totals")
            break
    if "day" in sheet.roles:
        sheet.leave_out_totals("day")


def unit_of_times(sheet: Sheet, given: str | None) -> str:
    heading = normal(sheet.heading(sheet.roles["time"])) if "time" in sheet.roles else ""
    words = [word for word in heading.replace("wk", "week").split() if word in TIME_UNITS]
    implied = words[0] if len(words) == 1 and not set(PARTS) & set(sheet.roles) else "years"
    unit = (given or implied).lower()
    require_known("time unit", unit, TIME_UNITS)
    return unit


def _on_their_days(sheet: Sheet, months: Times, style: NumberStyle) -> Times:
    if months.ends is None or not months.dated:
        raise InputError("a column of days needs a year and a month")
    days = style.numbers(sheet, "day", whole=True)
    wrong = (days < 1) | (days > (months.ends - months.starts) / DAY)
    if wrong.any():
        row = wrong.argmax()
        raise InputError(f"line {sheet.line(row)}: its month has no day {days[row]:g}")
    return Times("dates", months.starts + (days.astype(int) - 1) * DAY)


def _starts(sheet: Sheet, style: NumberStyle, unit: str, year_begins: Any) -> Times:
    if year_begins is None:
        require_calendar_years(sheet)
        times = read_times(sheet, "time", style, unit)
    else:
        times = read_fiscal_times(sheet, FiscalYear.beginning(year_begins))
    too_late = not times.dated and times.starts.min() * TIME_UNITS[unit] > _LAST_YEAR
    if too_late and sheet.options.time_format != "number":
        raise InputError(
            f"{times.starts[0]:.10g} is not a year; it may be a code, or a spreadsheet's number "
            "for a date. Write dates as YYYY-MM-DD, give --time-unit, or set `time_format` to "
            '"number"'
        )
    return _on_their_days(sheet, times, style) if "day" in sheet.roles else times


def _with_ends(times: Times, last: Times) -> Times:
    if last.dated != times.dated:
        raise InputError("the times and the ends must both be dates, or both be numbers")
    ends = last.starts if last.ends is None else last.ends
    # A date is its period's last day, unless other periods start on it.
    if last.kind == "dates" and not np.isin(ends[ends > times.starts], times.starts).any():
        ends = ends + DAY
    return replace(times, ends=ends)


def row_times(
    sheet: Sheet,
    style: NumberStyle,
    unit: str | None,
    year_begins: Any,
    interval: float | None,
    *,
    counts: bool,
) -> tuple[Times, str]:
    """With what plain numbers count. `counts` cover periods, whereas a survey is at its date."""
    week = sheet.roles.get("week")
    if year_begins is None:
        _prefer_dates_of_weeks(sheet)
    _choose_part(sheet)
    if year_begins is None:
        prefer_whole_periods(sheet)
    settle_date_order(sheet)
    unit = unit_of_times(sheet, unit)
    times = _starts(sheet, style, unit, year_begins)
    if "end" in sheet.roles:
        return _with_ends(times, read_times(sheet, "end", style, unit)), unit
    return (with_ends_recognised(sheet, times, week, interval) if counts else times), unit


def start_in_calendar(sheet: Sheet, start: Any, year_begins: Any) -> Any:
    """Time 0, which may be given as a fiscal year."""
    if year_begins is None or start is None:
        return start
    if str(start).isdecimal() and len(str(start)) == len("YYYY"):
        sheet.note(
            "calendar-start",
            f"Time 0 is the beginning of the calendar year {start}. For that of a fiscal year, "
            f"give the like of --start {start}/{(int(start) + 1) % 100:02}.",
        )
    year = FiscalYear.beginning(year_begins)
    with located("start"):
        return year.start(start)
