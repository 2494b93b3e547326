"""The times of a fit's rows: which columns give them, and which periods they mean."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ...models.errors import InputError, located, require_known
from ...models.language.units import UNITS
from ...models.networks.column_roles import normal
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
from ..tables.periods import DAY, Times
from ..tables.sheet import TOTAL_ROW, Sheet
from ..tables.time_columns import PARTS, YEAR_HEADERS, read_times, settle_date_order
from ..tables.weeks import WEEK_NAMES
from .period_ends import WEEK_DATES, dated_headers, with_ends_recognised

TIME = Role(
    ["time", "date"],
    [
        *YEAR_HEADERS,
        "period",
        *FISCAL_HEADERS,
        *WEEK_DATES,
        *(name for part in PARTS.values() for name in part.otherwise),
        *(name for one in ("month", "quarter", "year", "period") for name in dated_headers(one)),
    ],
)
TIME_UNITS = UNITS | {"quarter": 0.25, "quarters": 0.25}
_YEARS = r"(?i)^((19|20)\d\d([-/–]\d+)?|fy ?\d\d(\d\d)?([-/–]\d+)?)$"
_LAST_YEAR = 9999


def _prefer_dates_of_weeks(sheet: Sheet) -> None:
    """A week's own date leaves no doubt about the system of weeks, as its number does."""
    given = sheet.options.columns or {}
    chosen = not isinstance(given, Mapping) or "time" in given or "week" in given
    years = sheet.texts("time")
    weekly = "week" in sheet.roles or len(set(years)) < len(years)
    if chosen or not weekly or sheet.options.time_format in WEEK_NAMES or is_date(years[0]):
        return
    for place in sheet.others():
        if normal(sheet.heading(place)) in WEEK_DATES and is_date(sheet.first_value(place)):
            sheet.roles["time"] = place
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
    for name, place in parts.items():
        column = sheet.grid.columns[place]
        whole_years = column.blank | matches(column.text, rf"{TOTAL_ROW}|^(all|annual)$")
        if not whole_years.all():
            sheet.roles[name] = place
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
