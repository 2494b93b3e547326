"""Times as periods with a start and an end: weeks, months, quarters and years."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta

import numpy as np

from ...models.errors import InputError, shorten
from ...models.table import Array
from .dates import MONTH, UnlikeTheFirst, UnreadTime, full_year, is_date, month_number, read_dates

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
FINANCIAL, YEARS = "financial years", "years"
_LONGEST_RANGE = 10  # years
DAY = np.timedelta64(1, "D")
_YEAR, _SHORT_YEAR, _GAP = r"(?P<year>\d{4})", r"'?(?P<year>\d{4}|\d\d)", r"[-/ ,._]*"
_WEEK = rf"(?:(?:iso|mmwr|epi) ?)?(?:w|wk|week|ew|kw|cw){_GAP}(?P<week>\d\d?)"
_QUARTER = rf"(?:q|qtr|quarter){_GAP}(?P<quarter>[1-4])"
_TWO_YEARS = rf"(?:fy ?)?{_SHORT_YEAR} ?[-/] ?(?P<last>\d{{4}}|\d\d)"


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


def _forms(*patterns: str) -> list[re.Pattern[str]]:
    return [re.compile(pattern) for pattern in patterns]


_WEEKS = _forms(_YEAR + _GAP + _WEEK, _WEEK + r"(?:[-/ ,._]+| of )" + _YEAR)
_QUARTERS = _forms(
    _YEAR + _GAP + _QUARTER,
    _QUARTER + _GAP + _SHORT_YEAR,
    r"(?P<quarter>[1-4])(?:q|(?:st|nd|rd|th) quarter)" + _GAP + _SHORT_YEAR,
)
_MONTHS = _forms(_YEAR + _GAP + MONTH, MONTH + _GAP + _SHORT_YEAR, _YEAR + r"-?m(?P<month>\d\d?)")
_MONTHS += _forms(r"(?P<year>\d\d)[-/ ]" + MONTH)
_FINANCIAL = _forms(_TWO_YEARS, rf"fy ?{_SHORT_YEAR}")
_FINANCIAL_QUARTERS = _forms(
    _TWO_YEARS + _GAP + _QUARTER,
    _QUARTER + _GAP + _TWO_YEARS,
    rf"fy ?{_SHORT_YEAR}{_GAP}{_QUARTER}",
    rf"{_QUARTER}{_GAP}fy ?{_SHORT_YEAR}",
)
# A year and a number, which could be a week, a month or the next year.
_CODES = _forms(
    r"(?P<year>(?:19|20)\d\d)(?P<part>\d\d)",
    _YEAR + r"[-/ _.](?P<part>\d\d?)",
    r"(?P<part>\d\d?)[-/.]" + _YEAR,
)
_RANGE = re.compile(r"(?<=\d{4}-\d\d-\d\d)/| (?:to|-) ")


@dataclass(frozen=True)
class Times:
    """Numbers or datetime64. Only a period has an end; a date or a number is an instant."""

    kind: str
    starts: Array
    ends: Array | None = None

    @property
    def dated(self) -> bool:
        return self.starts.dtype.kind == "M"

    def take(self, rows: Array) -> "Times":
        ends = None if self.ends is None else self.ends[rows]
        return replace(self, starts=self.starts[rows], ends=ends)

    def span(self) -> str:
        """Such as "months from 2019-01-01 to 2019-03-31"."""
        first, last = self.starts.min(), self.starts.max()
        if not self.dated:
            return f"{self.kind} from {first:.10g} to {last:.10g}"
        last = last if self.ends is None else self.ends.max() - DAY
        return f"{self.kind} from {first.astype('M8[D]')} to {last.astype('M8[D]')}"


def as_dates(moments: Sequence[date | datetime]) -> Array:
    return np.array(moments, "datetime64[us]")


def _match(cell: str, forms: Sequence[re.Pattern[str]]) -> dict[str, str] | None:
    text = " ".join(cell.lower().replace("–", "-").split())
    return next((match.groupdict() for form in forms if (match := form.fullmatch(text))), None)


def _all(cells: Sequence[str], forms: Sequence[re.Pattern[str]], kind: str) -> list[dict[str, str]]:
    parsed = []
    for cell in cells:
        if (parts := _match(cell, forms)) is None:
            raise UnlikeTheFirst(cell, kind)
        parsed.append(parts)
    return parsed


def _weeks(cells: Sequence[str], weeks: Sequence[tuple[int, int]], system: str | None) -> Times:
    name, starts, ends = dated_weeks(cells, weeks, system)
    return Times(name, as_dates(starts), as_dates(ends))


def _months(cells: Sequence[str], months: Sequence[tuple[int, int]], length: int = 1) -> Times:
    for cell, (_, month) in zip(cells, months, strict=True):
        if not 1 <= month <= 12:
            raise UnreadTime(cell, "a month")
    starts = np.array([(year - 1970) * 12 + month - 1 for year, month in months], "datetime64[M]")
    ends = starts + np.timedelta64(length, "M")
    return Times(
        "months" if length == 1 else "quarters", starts.astype("M8[us]"), ends.astype("M8[us]")
    )


def _named_months(cells: Sequence[str], time_format: str | None) -> Times:
    parsed = _all(cells, _MONTHS, "a month")
    times = _months(
        cells, [(full_year(fields["year"]), month_number(fields["month"])) for fields in parsed]
    )
    # Jan-19 is how spreadsheets show both January 2019 and 19 January.
    short = any(len(fields["year"]) == 2 for fields in parsed) and len(cells) > 1
    consecutive = np.sum(np.diff(np.sort(times.starts)) <= 31 * DAY)
    like_a_day = re.match(r"\d\d\D", cells[0])
    if time_format != "month" and (like_a_day or (short and consecutive < len(cells) / 2)):
        raise InputError(
            f"{shorten(cells[0])} may be a month or a day; write the year in full, or set "
            '`time_format` to "month"'
        )
    return times


def _years(cells: Sequence[str], forms: Sequence[re.Pattern[str]]) -> Times:
    """Financial years, and ranges of years. They count from their first year's number."""
    starts, lengths = [], []
    for cell, fields in zip(cells, _all(cells, forms, "a financial year"), strict=True):
        year = full_year(fields["year"])
        last = fields.get("last") or str(year + 1)
        apart = int(last) - year if len(last) == 4 else (int(last) - year) % 100
        if apart < 1 or apart > (1 if "quarter" in fields else _LONGEST_RANGE):
            raise UnreadTime(cell, "a financial year")
        starts.append(year + (int(fields.get("quarter", 1)) - 1) / 4)
        # 2019-2020 is one financial year, but 2019-2021 is three calendar years.
        years = 1 if apart == 1 else apart + 1
        lengths.append(0.25 if "quarter" in fields else years)
    first, length = np.array(starts, float), np.array(lengths, float)
    steps = np.diff(np.unique(first))
    if (length == 1).all() and len(steps) and steps.min() > 1:
        # These may be cycles of two years, so the gap between them is left to give their length.
        return Times(YEARS, first)
    return Times(FINANCIAL if length.max() <= 1 else YEARS, first, first + length)


def _codes(cells: Sequence[str], time_format: str | None) -> Times:
    parsed = _all(cells, _CODES, "a year with a week or a month")
    pairs = [(int(fields["year"]), int(fields["part"])) for fields in parsed]
    if time_format in WEEK_FORMATS:
        return _weeks(cells, pairs, time_format)
    if time_format == "month":
        return _months(cells, pairs)
    parts, compact = [part for _, part in pairs], cells[0].isdecimal()
    could_be_years = not compact and all(part == (year + 1) % 100 for year, part in pairs)
    if time_format == "financial-year" or (could_be_years and (max(parts) > 12 or len(cells) > 1)):
        return _years(cells, _FINANCIAL)
    turns_after = [part for year, part in pairs if (year + 1, 1) in pairs]
    if max(turns_after, default=0) >= 52 or (compact and 12 < max(parts) <= 53):
        return _weeks(cells, pairs, None)
    usual = not (compact or could_be_years or "." in cells[0])
    if max(parts) <= 12 and (usual or 12 in turns_after):
        return _months(cells, pairs)
    raise InputError(
        f"{shorten(cells[0])} looks like a year with a week or a month; set `time_format` to "
        f'"{ISO}", "{MMWR}", "month", "financial-year" or "number"'
    )


def _ranges(cells: Sequence[str], time_format: str | None) -> Times:
    """Two dates, of which the second is the period's last day."""
    halves = [_RANGE.split(cell) for cell in cells]
    for cell, pair in zip(cells, halves, strict=True):
        if len(pair) != 2 or not all(map(is_date, pair)):
            raise UnlikeTheFirst(cell, "a range of dates")
    days = read_dates([half for pair in halves for half in pair], time_format, False)
    return Times("periods", days[::2], days[1::2] + DAY)


def looks_like_codes(cells: Sequence[str], time_format: str | None) -> bool:
    """Whether numbers such as 201901, 2019.01 and 20240131 are really periods or dates."""
    year, month = r"(19|20)\d\d", r"(0[1-9]|1[0-2])"
    patterns = [year + r"(0[1-9]|[1-4]\d|5[0-3])", year + month + r"(0[1-9]|[12]\d|3[01])"]
    if time_format in (*WEEK_NAMES, "month"):
        patterns.append(year + r"\.?\d\d")
    elif len(cells) > 2:
        patterns.append(rf"{year}\.{month}")
    return any(all(re.fullmatch(pattern, cell) for cell in cells) for pattern in patterns)


def is_period(cell: str) -> bool:
    forms = (*_WEEKS, *_QUARTERS, *_MONTHS, *_CODES, *_FINANCIAL, *_FINANCIAL_QUARTERS)
    return _match(cell, forms) is not None


def read_periods(cells: Sequence[str], time_format: str | None, utc: bool = False) -> Times | None:
    """Distinct cells, of the same kind as the first. None if that is neither a period nor a date.

    `time_format` may also be "week" or "epi-week", which leave the system to be worked out.
    """
    first = cells[0]
    if is_date(first):
        return Times("dates", read_dates(cells, time_format, utc))
    if len(halves := _RANGE.split(first)) == 2 and all(map(is_date, halves)):
        return _ranges(cells, time_format)
    if _match(first, _WEEKS):
        parsed = _all(cells, _WEEKS, "a week")
        return _weeks(
            cells, [(int(fields["year"]), int(fields["week"])) for fields in parsed], time_format
        )
    if _match(first, _QUARTERS):
        parsed = _all(cells, _QUARTERS, "a quarter")
        months = [(full_year(fields["year"]), 3 * int(fields["quarter"]) - 2) for fields in parsed]
        return _months(cells, months, 3)
    if _match(first, _MONTHS):
        return _named_months(cells, time_format)
    if _match(first, _CODES):
        return _codes(cells, time_format)
    for forms in (_FINANCIAL, _FINANCIAL_QUARTERS):
        if _match(first, forms):
            return _years(cells, forms)
    return None
