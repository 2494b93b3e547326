"""A table's times, from one column or from a year beside a week, month or quarter."""

import re
import shlex
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ...models.errors import InputError, shorten
from ...models.networks.column_roles import normal
from .dates import UnlikeTheFirst, UnreadTime, is_clock, is_date, order_shown
from .grid import Column, matches, replaced, text_of
from .headers import Role
from .number_style import FOOTNOTE_MARK, NumberStyle
from .periods import EPI, ISO, MMWR, Times, looks_like_codes, read_periods
from .sheet import Sheet, to_ignore

_SYSTEMS = ("", "iso ", "mmwr ", "epi ", "cdc ", "epidemiological ", "iso", "mmwr", "epi")
YEAR_HEADERS = [f"{system}year" for system in _SYSTEMS]
PARTS = {
    "week": Role([], [*(f"{system}week" for system in _SYSTEMS), "week number", "week no", "wk"]),
    "month": Role([], ["month"]),
    "quarter": Role([], ["quarter", "qtr"]),
}
_ISO_DATE = r"^\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d{1,6})?)?)?"
_SAMPLE = 200  # numbers that must all look like codes before the whole column is looked at
_DIGITS = r"[-+−]?[\d.,'’ \u00a0\u202f]+([eE][-+]?\d+)?"


def is_numeric(sheet: Sheet, role: str) -> bool:
    """Whether a column of times starts with a number, so that the number style bears on it."""
    first = sheet.first_value(sheet.index(role))
    return bool(re.fullmatch(_DIGITS, first)) and not re.fullmatch(
        r"\d\d?\.\d\d?\.\d+|\d{4}\.\d\d?\.\d\d?|\d{4} \d\d?", first
    )


def implied_format(sheet: Sheet, role: str, unit: str | None) -> str | None:
    """What the header or the unit of time says that codes count."""
    indices = [sheet.roles[name] for name in (role, "week") if name in sheet.roles]
    words = " ".join([*(normal(sheet.heading(index)) for index in indices), (unit or "").lower()])
    hints = {
        "mmwr|cdc": MMWR,
        "iso ?[wy]": ISO,
        r"\bepi": EPI,
        "week": "week",
        "month": "month",
        "financial|fiscal": "financial-year",
    }
    return next((meant for word, meant in hints.items() if re.search(word, words)), None)


def _time_indices(sheet: Sheet) -> dict[str, int]:
    return {role: sheet.roles[role] for role in ("time", "end") if role in sheet.roles}


def settle_date_order(sheet: Sheet) -> None:
    """Starts and ends are written alike, so either may show whether the day comes first."""
    columns = [sheet.grid.columns[index] for index in _time_indices(sheet).values()]
    typed = any(column.dates is not None for column in columns)
    if len(columns) < 2 or typed or sheet.options.time_format:
        return
    days = set()
    for column in columns:
        year_last = matches(column.text, r"(^| )\d\d?[-/.]\d\d?[-/.]\d\d")
        days.update(replaced(column.text[year_last], r" \d+:.*").unique())
    sheet.options = sheet.options.model_copy(update={"time_format": order_shown(list(days))})


def _date_and_clock(sheet: Sheet, index: int) -> tuple[int, int] | None:
    """This column and its partner, such as Start date and Start time."""

    def subject(column: int) -> str:
        return re.sub(r"\b(date|day|time|of|hour|clock)\b| ", "", normal(sheet.heading(column)))

    for other in sheet.others():
        if subject(other) in (subject(index), "" if index == sheet.roles["time"] else None):
            for day, clock in ((index, other), (other, index)):
                if is_date(sheet.first_value(day)) and is_clock(sheet.first_value(clock)):
                    return day, clock
    return None


def join_times_of_day(sheet: Sheet) -> None:
    """A column of times of day becomes part of its dates."""
    for role, index in _time_indices(sheet).items():
        if (pair := _date_and_clock(sheet, index)) is None:
            continue
        day, clock = pair
        columns = list(sheet.grid.columns)
        # Typed dates are written with midnight.
        days = replaced(columns[day].text, r"[ T]00:00(:00)?$")
        if (untimed := columns[clock].blank & matches(days, r"\d")).any():
            sheet.ask(
                f"line {sheet.line(untimed.argmax())} has no {sheet.heading(clock)}; fill it in, "
                f"or {to_ignore(sheet.heading(clock))}"
            )
        columns[day] = Column((days + " " + columns[clock].text).str.strip())
        sheet.grid = replace(sheet.grid, columns=columns)
        sheet.roles |= {role: day, f"{role} of day": clock}


def _with_part(sheet: Sheet, year: pd.Index, part: str) -> pd.Index:
    """Such as "2019 week 5", from 2019 and 5, W05 or 201905."""
    cells = sheet.column(part, required=True).text
    prefix = {"week": r"\1 W", "month": r"\1-M", "quarter": r"\1 Q"}[part]
    # A cell such as 2019-W05, "Jan., 2019" or Jan-19 has its year already.
    dated = r"\d{4}\D.*|.*\D\d{4}" + (r"|\pL{3}\D*-\d\d" if part == "month" else "")
    joined = replaced(year + " " + cells, rf"^\S+ ({dated})$", r"\1")
    return replaced(joined, r"^(.+) (?:\d{4})?(\d\d?)$", prefix + r"\2")


def _iso_dates(text: pd.Index, utc: bool) -> Times | None:
    """The commonest spelling, read in bulk."""
    zone = r"(Z|[-+]\d\d:\d\d)$"
    if matches(text, _ISO_DATE + "$").all() or (utc and matches(text, _ISO_DATE + zone).all()):
        with suppress(ValueError):
            dates = pd.to_datetime(text.to_numpy(), format="ISO8601", utc=True)
            return Times("dates", dates.tz_localize(None).to_numpy("M8[us]"))
    return None


def _are_codes(text: pd.Index, time_format: str | None, unit: str | None) -> bool:
    if time_format == "number" or (unit or "").lower().startswith(("second", "minute", "hour")):
        return False
    return looks_like_codes(text[:_SAMPLE].unique().tolist(), time_format) and (
        looks_like_codes(text.unique().tolist(), time_format)
    )


def read_times(
    sheet: Sheet, role: str, style: NumberStyle, unit: str | None = None, utc: bool = False
) -> Times:
    """`unit` is what plain numbers are said to count. With `utc`, zones are taken out."""
    column = sheet.column(role, required=True)
    if column.dates is not None:
        typed = ~np.isnat(column.dates)
        if typed.all():
            return Times("dates", column.dates)
        if not sheet.options.time_format and matches(column.text, r"^\d\d?/\d\d?/").any():
            raise InputError(
                f"line {sheet.line(typed.argmin())} has a date as text among real dates, so the "
                "spreadsheet may have swapped days and months; check them, and set `time_format`"
            )
    time_format = sheet.options.time_format or implied_format(sheet, role, unit)
    text, part = column.text, next((name for name in PARTS if name in sheet.roles), None)
    if part:
        text = _with_part(sheet, text, part)
    elif is_numeric(sheet, role) and not _are_codes(text, time_format, unit):
        return Times("times", style.numbers(sheet, role))
    elif in_bulk := _iso_dates(text, utc):
        return in_bulk
    rows, distinct = replaced(text, rf"{FOOTNOTE_MARK}$").factorize()
    cells = distinct.tolist()
    try:
        times = read_periods(cells, time_format, utc)
    except UnreadTime as error:
        # The cell at fault may be one half of a range.
        holding = [index for index, cell in enumerate(cells) if error.cell in cell]
        index = cells.index(error.cell) if error.cell in cells else holding[0]
        problem = error.problem
        if isinstance(error, UnlikeTheFirst) and not part and sheet.header:
            rule = f"{sheet.heading(sheet.index(role))}!={cells[index]}"
            problem += f"; to leave it out, set `exclude`, or in a fit --where {shlex.quote(rule)}"
        raise InputError(f"line {sheet.line(np.argmax(rows == index))}: {problem}") from None
    if times is not None:
        return times.take(rows)
    if part or np.isnan(style.read(column.take(slice(1)))[0]):
        raise InputError(
            f"line {sheet.line(0)}: the {role} {shorten(cells[0])} is not a number, a date, or a "
            "period such as 2019-W05, 2019-01, 2019 Q1 or 2019/20"
        )
    return Times("times", style.numbers(sheet, role))


def time_of(value: object, time_format: str | None = None) -> Times:
    """One time that was typed, read as a file's would be."""
    text = text_of(value).strip()
    numeric = re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?", text)
    if numeric and (time_format == "number" or not looks_like_codes([text], time_format)):
        return Times("times", np.array([float(text)]))
    try:
        times = read_periods([text], time_format)
    except UnreadTime as error:
        raise InputError(error.problem) from None
    if times is None:
        raise InputError(f"{shorten(value)} is not a number, a date or a period")
    return times
