"""Dates and times of day, in their usual spellings."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...models.errors import InputError, shorten
from ...models.table import Array

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    form: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for form in (name, name[:3])
} | {"sept": 9}
_MONTH_NAME = "|".join(sorted(MONTHS, key=len, reverse=True))
MONTH = rf"(?P<month>{_MONTH_NAME})\.?"
# Hours ahead of UTC. Where an abbreviation has several meanings, it is the American or British one.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "aest": 10, "aedt": 11}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?:t|,? +(?:at )?)(?P<hour>\d\d?)(?=:| ?[ap]\.?m)(?::(?P<minute>\d\d))?"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    rf" ?(?P<zone>{'|'.join(_ZONES)})? ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$"
)
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_DAY, _MONTH = r"\d\d?(st|nd|rd|th|\.)?", rf"({_MONTH_NAME})\.?"
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")
DAY_FIRST, MONTH_FIRST = "day-first", "month-first"
# Each spelling of a day, and the format of its words. pandas' own guess is not used: it swaps the
# day and the month in a cell that does not fit, and its century for "69" moves with today's date.
_SPELLINGS = {
    r"\d{4}[-/.]\d\d?[-/.]\d\d?": "%Y %m %d",
    r"(19|20)\d{6}": "%Y%m%d",
    rf"\d{{4}}[-/ ]{_MONTH}[-/ ]{_DAY}": "%Y %b %d",
    rf"{_DAY}[-/ ]?{_MONTH}[-/, ]*\d{{4}}": "%d %b %Y",
    rf"{_DAY}[-/ ]?{_MONTH}[-/, ]*\d\d": "%d %b %y",
    rf"{_MONTH}[-/ ]{_DAY}[-/, ]+\d{{4}}": "%b %d %Y",
}
_ORDERS = {DAY_FIRST: "%d %m", MONTH_FIRST: "%m %d"}
_FIRST_YEAR_OF_TWO_DIGITS = 1969  # as in POSIX


class UnreadTime(InputError):
    """A cell that is not a time of the kind that its column holds."""

    def __init__(self, cell: str, kind: str) -> None:
        super().__init__(f"{shorten(cell)} is not {kind}")
        self.cell = cell


class UnlikeTheFirst(UnreadTime):
    """A cell such as a total or a footnote, in a column whose first cell is a time."""

    def __init__(self, cell: str, kind: str) -> None:
        super().__init__(cell, f"{kind}, as the first time is")


def full_year(text: str) -> int:
    first = _FIRST_YEAR_OF_TWO_DIGITS
    return int(text) if len(text) == 4 else first + (int(text) - first) % 100


def month_number(text: str) -> int:
    return MONTHS.get(text) or int(text)


def _parts(cell: str) -> tuple[str, re.Match[str] | None]:
    """The day, and any time of day."""
    text = " ".join(cell.lower().split())
    if weekday := _WEEKDAY.match(text):
        text = text[weekday.end() :]
    clock = _CLOCK.search(text)
    return (text[: clock.start()] if clock else text), clock


def is_clock(cell: str) -> bool:
    """Whether it is a time of day with no date."""
    return bool(_CLOCK.fullmatch(" " + " ".join(cell.lower().split())))


def is_date(cell: str) -> bool:
    day = _parts(cell)[0]
    return any(re.fullmatch(form, day) for form in (*_SPELLINGS, _YEAR_LAST))


def order_shown(cells: Sequence[str]) -> str | None:
    """Whether dates such as 14/03/2024 have the day or the month first, if they show it."""
    dates = [part for cell in cells if (part := _YEAR_LAST.fullmatch(_parts(cell)[0]))]
    # 22/04/09 may also have its year first, unless another date begins with a single digit.
    year_is_last = all(len(part[4]) == 4 for part in dates) or any(
        len(part[1]) == 1 for part in dates
    )
    day_first = any(int(part[1]) > 12 or part[2] == "." for part in dates)
    if day_first and year_is_last:
        return DAY_FIRST
    return MONTH_FIRST if any(int(part[3]) > 12 for part in dates) else None


def _order(cells: Sequence[str], days: Sequence[str], given: str | None) -> str:
    if given in (DAY_FIRST, MONTH_FIRST):
        return given
    year_last = (cell for cell, day in zip(cells, days, strict=True) if _YEAR_LAST.fullmatch(day))
    if (example := next(year_last, None)) is None:
        return DAY_FIRST
    if shown := order_shown(list(dict.fromkeys(days))):
        return shown
    raise InputError(
        f"the date {shorten(example)} may have its day or its month first; "
        f'set `time_format` to "{DAY_FIRST}" or "{MONTH_FIRST}", or write YYYY-MM-DD'
    )


def _midnights(days: Sequence[str], order: str) -> Array:
    """With NaT for what is not a day of the calendar."""
    rows, distinct = pd.Index(days, dtype=object).factorize()
    words = distinct.str.findall(rf"\d+|{'|'.join(name for name in MONTHS if len(name) == 3)}")
    words = words.str.join(" ")
    year_last = {
        r"\d\d?([-/.])\d\d?\1\d{4}": f"{_ORDERS[order]} %Y",
        r"\d\d?([-/.])\d\d?\1\d\d": f"{_ORDERS[order]} %y",
    }
    midnights = np.full(len(distinct), np.datetime64("NaT", "us"))
    for spelling, form in (_SPELLINGS | year_last).items():
        spelt = np.array(distinct.str.fullmatch(spelling), bool)
        midnights[spelt] = pd.to_datetime(words[spelt], format=form, errors="coerce")
    return midnights[rows]


def _seconds_since_midnight(clock: re.Match[str] | None) -> float:
    """NaN if no clock shows this time."""
    if clock is None:
        return 0
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if hour > (12 if clock["half"] else 24) or minute > 59 or second >= 61:
        return np.nan
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    return 3600 * hour + 60 * minute + second


def _seconds_ahead_of_utc(clock: re.Match[str] | None) -> float:
    """NaN if it has no zone."""
    if clock is None or not (clock["zone"] or clock["sign"]):
        return np.nan
    if not clock["sign"]:
        return 3600 * _ZONES[clock["zone"]]
    ahead = 3600 * int(clock["hours"]) + 60 * int(clock["minutes"] or 0)
    return ahead if clock["sign"] == "+" else -ahead


def read_dates(cells: Sequence[str], time_format: str | None, utc: bool) -> Array:
    """Times with zones are moved to UTC if `utc`, and otherwise stay as their clocks showed."""
    days, clocks = zip(*map(_parts, cells), strict=True)
    seconds = np.array([_seconds_since_midnight(clock) for clock in clocks], float)
    ahead = np.array([_seconds_ahead_of_utc(clock) for clock in clocks], float)
    if utc and np.nan_to_num(ahead).any():
        if np.isnan(ahead).any():
            cell = cells[int(np.isnan(ahead).argmax())]
            raise UnreadTime(cell, "a time with a zone, as the others are")
        seconds -= ahead
    dates = _midnights(days, _order(cells, days, time_format))
    dates += np.round(seconds * 1e6).astype("m8[us]")
    if np.isnat(dates).any():
        raise UnreadTime(cells[int(np.isnat(dates).argmax())], "a date; write YYYY-MM-DD")
    return dates
