"""Dates and times of day, in their usual spellings."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta

from ...models.errors import InputError, shorten

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
MONTHS = {
    form: number for number, name in enumerate(_MONTH_NAMES.split(), 1) for form in (name, name[:3])
} | {"sept": 9}
MONTH = "(?P<month>" + "|".join(sorted(MONTHS, key=len, reverse=True)) + r")\.?"
# Hours ahead of UTC. Where an abbreviation has several meanings, it is the American or British one.
_ZONES = {"z": 0, "utc": 0, "gmt": 0, "bst": 1, "cet": 1, "cest": 2, "aest": 10, "aedt": 11}
_ZONES |= {"est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7}
_CLOCK = re.compile(
    r"(?:t|,? +(?:at )?)(?P<hour>\d\d?)(?=:| ?[ap]\.?m)(?::(?P<minute>\d\d))?"
    r"(?::(?P<second>\d\d(?:[.,]\d+)?))? ?(?:(?P<half>[ap])\.?m\.?)?"
    rf" ?(?P<zone>{'|'.join(_ZONES)})? ?(?:(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?$"
)
_WEEKDAY = re.compile(r"(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?"
_UNAMBIGUOUS = [
    re.compile(pattern)
    for pattern in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>(?:19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)",
        rf"(?P<year>\d{{4}})[-/ ]{MONTH}[-/ ]{_DAY}",
        rf"{_DAY}[-/ ]?{MONTH}[-/, ]*(?P<year>\d{{4}}|\d\d)",
        rf"{MONTH}[-/ ]{_DAY}[-/, ]+(?P<year>\d{{4}})",
    )
]
_YEAR_LAST = re.compile(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)")
DAY_FIRST, MONTH_FIRST = "day-first", "month-first"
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
    return any(form.fullmatch(day) for form in (*_UNAMBIGUOUS, _YEAR_LAST))


def order_shown(cells: Sequence[str]) -> str | None:
    """Whether dates such as 14/03/2024 have the day or the month first, if they show it."""
    found = [part for cell in cells if (part := _YEAR_LAST.fullmatch(_parts(cell)[0]))]
    if any(len(part[4]) == 2 for part in found):
        return None
    if any(int(part[1]) > 12 or part[2] == "." for part in found):
        return DAY_FIRST
    return MONTH_FIRST if any(int(part[3]) > 12 for part in found) else None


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


def _midnight(day: str, order: str) -> datetime:
    for form in _UNAMBIGUOUS:
        if part := form.fullmatch(day):
            return datetime(full_year(part["year"]), month_number(part["month"]), int(part["day"]))
    if not (part := _YEAR_LAST.fullmatch(day)):
        raise ValueError
    number, month = (part[1], part[3]) if order == DAY_FIRST else (part[3], part[1])
    return datetime(full_year(part[4]), int(month), int(number))


def _since_midnight(clock: re.Match[str]) -> timedelta:
    hour, minute = int(clock["hour"]), int(clock["minute"] or 0)
    second = float((clock["second"] or "0").replace(",", "."))
    if hour > (12 if clock["half"] else 24) or minute > 59 or second >= 61:
        raise ValueError
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"] == "p" else 0)
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _offset(clock: re.Match[str] | None) -> timedelta | None:
    if clock is None or not (clock["zone"] or clock["sign"]):
        return None
    if not clock["sign"]:
        return timedelta(hours=_ZONES[clock["zone"]])
    ahead = timedelta(hours=int(clock["hours"]), minutes=int(clock["minutes"] or 0))
    return ahead if clock["sign"] == "+" else -ahead


def read_dates(cells: Sequence[str], time_format: str | None, utc: bool) -> list[datetime]:
    """Times with zones are moved to UTC if `utc`, and otherwise stay as their clocks showed."""
    parts = [_parts(cell) for cell in cells]
    order, found = _order(cells, [day for day, _ in parts], time_format), []
    offsets = [_offset(clock) for _, clock in parts]
    zoned = utc and any(offsets)
    for cell, (day, clock), offset in zip(cells, parts, offsets, strict=True):
        if zoned and offset is None:
            raise UnreadTime(cell, "a time with a zone, as the others are")
        try:
            moment = _midnight(day, order) + (_since_midnight(clock) if clock else timedelta())
            found.append(moment - offset if utc and offset else moment)
        except (ValueError, OverflowError):
            raise UnreadTime(cell, "a date; write YYYY-MM-DD") from None
    return found
