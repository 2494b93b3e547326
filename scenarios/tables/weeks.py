"""The systems of numbered weeks, and the dates that a year and a week stand for."""

import re
from collections.abc import Sequence
from datetime import date, timedelta

from ...models.errors import InputError
from .dates import UnreadTime

ISO, MMWR = "iso-week", "mmwr-week"
# As strftime's %U and %W: the days before the year's first Sunday or Monday are week 0.
SUNDAY, MONDAY = "sunday-week", "monday-week"
WEEK_NAMES = {
    ISO: "ISO weeks",
    MMWR: "MMWR weeks",
    SUNDAY: "weeks from the first Sunday",
    MONDAY: "weeks from the first Monday",
}
EPI = "epi-week"  # MMWR weeks in the Americas, and often ISO weeks elsewhere
WEEK_FORMATS = (*WEEK_NAMES, EPI, "week")
Weeks = Sequence[tuple[int, int]]  # years and weeks


def _week_one(year: int, system: str) -> date:
    """It holds 4 January in ISO and MMWR weeks, and 7 January in the others."""
    held = date(year, 1, 4 if system in (ISO, MMWR) else 7)
    return held - timedelta(held.weekday() if system in (ISO, MONDAY) else held.isoweekday() % 7)


def first_week(year: int, system: str) -> date:
    """The day on which the year's weeks begin."""
    return _week_one(year, system) if system in (ISO, MMWR) else date(year, 1, 1)


def _weeks_in(year: int, system: str) -> int:
    return (first_week(year + 1, system) - first_week(year, system)).days // 7


def _week_system(weeks: Weeks, epidemiological: bool) -> str:
    """ISO, unless the year's ends or the weeks' name show otherwise."""
    present = set(weeks)
    if any(week == 0 for _, week in present):
        raise InputError(
            "ISO and MMWR weeks have no week 0. If week 1 begins on the year's first Sunday or "
            f'Monday, set `time_format` to "{SUNDAY}" or "{MONDAY}"'
        )
    if any(week == 53 and _weeks_in(year, MMWR) > _weeks_in(year, ISO) for year, week in present):
        return MMWR
    remedy = f'set `time_format` to "{MMWR}" or "{ISO}"'
    if epidemiological:
        raise InputError(f"epidemiological weeks may begin on Sunday or on Monday; {remedy}")
    for year, week in present:
        skipped = week == 52 and (year + 1, 1) in present and (year, 53) not in present
        if skipped and _weeks_in(year, ISO) > _weeks_in(year, MMWR):
            raise InputError(
                f"{year} has no week 53 here, as in MMWR weeks, but in ISO weeks it has one; "
                + remedy
            )
    return ISO


def dated_weeks(
    cells: Sequence[str], weeks: Weeks, system: str | None
) -> tuple[str, list[date], list[date]]:
    """The system's name, each week's first day, and the day after its last."""
    for cell, (year, _) in zip(cells, weeks, strict=True):
        if not 1 < year < 9998:
            raise UnreadTime(cell, "a week")
    if system is None or system not in WEEK_NAMES:
        first = cells[0].lower()
        epidemiological = system == EPI or bool(re.search("epi|ew", first))
        system = MMWR if "mmwr" in first else _week_system(weeks, epidemiological)
    starts, ends = [], []
    for cell, (year, week) in zip(cells, weeks, strict=True):
        start = _week_one(year, system) + timedelta(weeks=week - 1)
        starts.append(max(start, first_week(year, system)))
        ends.append(min(start + timedelta(weeks=1), first_week(year + 1, system)))
        if ends[-1] <= starts[-1]:
            raise UnreadTime(cell, f"one of the {WEEK_NAMES[system]} of {year}; see `time_format`")
    return WEEK_NAMES[system], starts, ends
