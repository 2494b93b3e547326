"""Fiscal years and seasons as dates, once the user has said when they begin."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ...models.errors import InputError, shorten
from ...models.networks.column_roles import normal
from .dates import MONTHS, UnreadTime, full_year
from .periods import Times, read_periods
from .sheet import Sheet
from .time_columns import PARTS, implied_format

FISCAL_HEADERS = ["financial year", "fiscal year", "fy", "season"]
_FISCAL = r"fiscal|financial|\bs?fy\b|season"
_LABEL = re.compile(r"(?:fy ?)?'?(\d{4}|\d\d)(?: ?[-/–] ?(\d{4}|\d\d))?")
_BEGINNING = re.compile(r"(?:(?:fy ?)?(\d{4}) ?= ?(\d{4})[- ])?(w|week ?)?(\d\d?|[a-z]+)")
_QUARTER = r"(?:q|qtr|quarter) ?([1-4])"
_LAST = {"week": 53, "month": 12, "quarter": 4}


def _ask(label: str, weekly: bool) -> InputError:
    match = _LABEL.fullmatch(label.lower())
    if match and not match[2]:
        year = full_year(match[1])
        early, late = ("W40", "W14") if weekly else ("10", "04")
        examples = f"FY{year}={year - 1}-{early} or --year-begins FY{year}={year}-{late}"
    else:
        examples = "W40" if weekly else "April"
    return InputError(
        f"{shorten(label)} is a fiscal year or a season; say in which "
        f"{'week' if weekly else 'month'} it begins, such as --year-begins {examples}"
    )


def _number(cell: str, part: str) -> int:
    text = cell.lower().rstrip(".*† ")
    digits = re.fullmatch(r"(?:[wmq][a-z]* ?)?(\d\d?)", text)
    names = MONTHS if part == "month" else {}
    number = int(digits[1]) if digits else names.get(text, 0)
    if not 1 <= number <= _LAST[part]:
        raise UnreadTime(cell, f"a {part}")
    return number


@dataclass(frozen=True)
class FiscalYear:
    weekly: bool
    first: int  # the calendar's month or week in which it begins
    lag: int | None  # 1 if FY2020 begins in 2019, 0 if in 2020, and None if that was not said

    @classmethod
    def beginning(cls, text: object) -> "FiscalYear":
        """From April, W40, FY2020=2019-10 or FY2020=2019-W40."""
        if match := _BEGINNING.fullmatch(str(text).strip().lower()):
            lag = int(match[1]) - int(match[2]) if match[1] else None
            with suppress(UnreadTime):
                if lag in (None, 0, 1):
                    part = "week" if match[3] else "month"
                    return cls(part == "week", _number(match[4], part), lag)
        raise InputError(
            f"expected the like of April, W40 or FY2020=2019-10; got {shorten(text)}", "year_begins"
        )

    def _first_year(self, label: str) -> int:
        match = _LABEL.fullmatch(label.lower())
        if not match or (match[2] and (int(match[2]) - int(match[1])) % 100 != 1):
            raise UnreadTime(label, "a fiscal year")
        if match[2]:
            return full_year(match[1])
        if self.lag is None:
            raise _ask(label, self.weekly)
        return full_year(match[1]) - self.lag

    def in_calendar(self, label: str, part: str | None = None, cell: str = "") -> str:
        """A fiscal year, or a part of it, spelled as a period of the calendar."""
        if part is None and (quarter := re.search(_QUARTER, label.lower())):
            label = label.lower().replace(quarter[0], "").strip(" -/,")
            part, cell = "quarter", quarter[1]
        if self.weekly != (part == "week"):
            raise _ask(label, part == "week")
        year = self._first_year(label)
        number = _number(cell, part) if part else 1
        if part in ("week", "month"):
            year += 1 if number < self.first else 0
            return f"{year}-{'W' if self.weekly else 'M'}{number:02}"
        # Unlike weeks and months, quarters are counted from the fiscal year's beginning.
        start = np.datetime64(f"{year:04}-{self.first:02}") + np.timedelta64(3 * (number - 1), "M")
        end = start + np.timedelta64(3 if part else 12, "M")
        return f"{start}-01/{end.astype('M8[D]') - np.timedelta64(1, 'D')}"

    def start(self, given: object) -> object:
        """Time 0 in the calendar, if it was given as 2019/20 or FY2020."""
        label = str(given).strip()
        # 2011-12 is a month, whereas 2012-13 can only be a fiscal year.
        two_years = r"\d{4}(/\d\d|-(1[3-9]|[2-9]\d)|[-/]\d{4})(?![-/\d])"
        if not re.match(rf"fy|({_QUARTER} )?{two_years}", label.lower()):
            return given
        if self.weekly:
            return self.in_calendar(label, "week", str(self.first))
        return self.in_calendar(label)


def _part(sheet: Sheet) -> str | None:
    return next((name for name in PARTS if name in sheet.roles), None)


def _is_fiscal(sheet: Sheet, part: str) -> bool:
    """For a table with a column of years, and one of their parts."""
    headings = " ".join(normal(sheet.heading(sheet.index(role))) for role in ("time", part))
    return bool(
        not sheet.first_value(sheet.index("time")).isdecimal()
        or re.search(_FISCAL, headings)
        or (
            re.search("(fiscal|financial) year", normal(" ".join(sheet.captions)))
            and not re.search("calendar|mmwr|iso|epi", headings)
        )
    )


def prefer_whole_periods(sheet: Sheet) -> None:
    """A month such as Nov 2019 needs no fiscal year beside it."""
    part = _part(sheet)
    if (
        part
        and _is_fiscal(sheet, part)
        and re.search(r"\d{4}", sheet.first_value(sheet.index(part)))
    ):
        sheet.roles["time"] = sheet.roles.pop(part)


def require_calendar_years(sheet: Sheet) -> None:
    """Beside a fiscal year, a month or a week may lie in either of two calendar years."""
    part, label = _part(sheet), sheet.first_value(sheet.index("time"))
    # 2019/20 Q1 needs no dates, since it counts from its year's beginning.
    if part and _is_fiscal(sheet, part) and (part != "quarter" or label.isdecimal()):
        raise _ask(label, part == "week")


def read_fiscal_times(sheet: Sheet, year: FiscalYear) -> Times:
    part, labels = _part(sheet), sheet.texts("time", required=True)
    cells = sheet.texts(part, required=True) if part else [""] * len(sheet)
    periods: list[str] = []
    try:
        for label, cell in zip(labels, cells, strict=True):
            periods.append(year.in_calendar(label, part, cell))
        times = read_periods(
            periods, sheet.options.time_format or implied_format(sheet, "time", None)
        )
    except UnreadTime as error:
        row = periods.index(error.cell) if error.cell in periods else len(periods)
        raise InputError(f"line {sheet.line(row)}: {error.problem}") from None
    assert times is not None
    if part in ("week", "month") and all(cell.isdecimal() for cell in cells):
        written = list(zip(labels, map(int, cells), strict=True))
        if year.first > 1 and written[0][1] == 1 and written == sorted(written):
            sheet.ask(
                f"its {part}s run from 1, so they may be the fiscal year's or the calendar's; give "
                f"{'names of months' if part == 'month' else 'dates'} in their place"
            )
    return times
