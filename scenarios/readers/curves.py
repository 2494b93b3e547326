"""A parameter's values through time, from a table with a column of each."""

import re
from dataclasses import replace

import numpy as np

from ...models import limits
from ...models.errors import InputError, located, shorten
from ...models.language.units import CALENDAR_YEAR, DAYS_PER_YEAR, UNITS
from ...models.networks.column_roles import normal
from ...models.schema.curves import UNIT, Interpolated, Points, ask_for_start
from ...models.table import Array
from ..data_file import Account, DataFile
from ..tables.across import caption_with_labels, read_across
from ..tables.headers import Role
from ..tables.number_style import NumberStyle, number_style
from ..tables.periods import DAY, Times
from ..tables.sheet import Sheet
from ..tables.table import filtered, read_table, require_named, require_roles
from ..tables.time_columns import PARTS, is_numeric
from .rates import are_percentages
from .row_times import TIME, TIME_UNITS, row_times
from .timeline import origin_of

_TIMES_WITH_UNITS = [
    form.format(word=word, unit=unit)
    for unit in TIME_UNITS
    for word in ("time", "t")
    for form in ("{word} ({unit})", "{word}({unit})", "{word} [{unit}]", "{word} {unit}")
] + [f"time in {unit}" for unit in TIME_UNITS]
_TIME = Role(TIME.headers, [*_TIMES_WITH_UNITS, "t", "times", *TIME.otherwise, *TIME_UNITS])
_VALUE_HEADERS = ("value", "values", "rate")
_UNIT_WORD = rf"\b(?:{'|'.join(UNITS)})\b"
# Where a header's name ends, and its unit or a remark begins.
_AFTER_NAME = re.compile(rf"[(\[,%/]|\b(?:per|in|percent|percentage|pct)\b|{_UNIT_WORD}")
_HINTS_AT_UNIT = re.compile(
    rf"[%‰/]|\b(per|percent\w*|pct|daily|weekly|monthly|quarterly|thousands?|millions?)\b"
    rf"|{_UNIT_WORD}|[(\[](d|wk|mo|h)s?\b|⁻¹|\^-1"
)
_OTHER_SPELLINGS = {
    r"\b(per ?cent(age)?|pct)\b": "%",
    r"\bper annum\b": "per year",
    r"(?<=\d)[, ](?=000)": "",
    r"[()\[\],]|\bin\b": " ",
    r"^\s*1 ?/": "/",
}


def _name_and_rest(heading: str) -> tuple[str, str]:
    text = normal(heading)
    match = _AFTER_NAME.search(text, 1)
    return (text[: match.start()].strip(), text[match.start() :]) if match else (text, "")


def _value_column(sheet: Sheet, parameter: str) -> int:
    """The one named for the parameter, or else a general name, or else the only one left."""
    others = sheet.others()
    names = {index: _name_and_rest(sheet.heading(index))[0] for index in others}
    for candidates in (
        [index for index in others if sheet.heading(index) == parameter],
        [index for index in others if normal(sheet.heading(index)) == normal(parameter)],
        [index for index in others if names[index] == normal(parameter)],
        [index for index in others if names[index] in _VALUE_HEADERS],
        others,
    ):
        if len(candidates) == 1:
            return candidates[0]
        if candidates:
            headers = ", ".join(shorten(sheet.heading(index)) for index in candidates[:8])
            raise InputError(
                f"the values could be under any of {headers}; say which with "
                "columns = { value = HEADER }"
            )
    raise InputError("it needs a column of values beside the times")


def _plain_unit(heading: str) -> str | None:
    """The unit that ends a header, if it can be understood."""
    name, unit = _name_and_rest(heading)
    for spelling, plain in _OTHER_SPELLINGS.items():
        unit = re.sub(spelling, plain, unit)
    unit = " ".join(unit.split())
    return unit if unit and UNIT.fullmatch(unit) and not _HINTS_AT_UNIT.search(name) else None


def _unit_in_header(heading: str, parameter: str) -> str | None:
    """None if the header says nothing of a unit."""
    if not _HINTS_AT_UNIT.search(normal(heading)):
        return None
    unit, is_name = _plain_unit(heading), normal(heading) == normal(parameter)
    # A name such as per_act gives no unit, and rates may already convert one such as cases_per_day.
    if is_name == (unit is None):
        return unit
    raise InputError(
        f'the header {shorten(heading)} may give a unit; say which, such as unit = "per day", '
        'or unit = "" for numbers that stand as they are'
    )


def _values(
    sheet: Sheet, style: NumberStyle, given: str | None, parameter: str
) -> tuple[Array, str | None]:
    """The numbers, and the unit that they are still to be multiplied by."""
    values = style.numbers(sheet, "value", required=False)
    if np.isnan(values).any():
        raise InputError(
            f"line {sheet.line(np.isnan(values).argmax())} has no value; fill it in, or delete "
            "the row so that a straight line joins its neighbours"
        )
    heading = sheet.heading(sheet.roles["value"])
    unit = _unit_in_header(heading, parameter) if given is None else given
    if are_percentages(sheet, "value", values):
        # The cells' own signs have already made fractions of them.
        unit = unit and unit.strip().removeprefix("%").strip()
    elif given is None and unit and unit.startswith("%") and values.max() <= 1:
        sheet.ask(
            f"the header says %, but no value is above 1. If {values.max():g} means "
            f'{values.max():g}%, set unit = "{unit}"; if they are fractions already, set '
            f'unit = "{unit.removeprefix("%").strip()}"'
        )
    captions = normal(" ".join(sheet.captions))
    said = re.search(r"(\bper |/ ?)(hour|day|week|month)|\bper \d+|percent", captions)
    if sheet.is_melted and not are_percentages(sheet, "value", values):
        said = said or re.search(r"%|[(\[](hour|day|week|month)s?[)\]]", captions)
    if unit is None and said:
        sheet.ask(
            f"a title, label or footnote says {shorten(said[0])}; give the values' unit, such "
            'as unit = "per day", or unit = "" for numbers that stand as they are'
        )
    return values, unit


def _years(times: Times, unit: str, curve: Interpolated) -> Array:
    """From time 0. A period, such as a month, stands for its beginning."""
    size = TIME_UNITS[unit] if times.kind == "times" else 1.0
    first = times.starts.min()
    if curve.start is None:
        if times.dated:
            raise InputError(ask_for_start(f'"{first.astype("M8[D]")}"'))
        if first * size > CALENDAR_YEAR or times.kind != "times":
            raise InputError(ask_for_start(f"{first:.10g}"))
        return times.starts * size
    with located("start"):
        if not times.dated and re.fullmatch(r"\d{4}-\d\d-\d\d.*", str(curve.start)):
            raise InputError(f"the file's times are numbers, so give one, such as {first:.10g}")
        spans = times.starts - origin_of(times, curve.start, curve.time_format)
    return spans / (DAYS_PER_YEAR * DAY) if times.dated else spans * size


def _require_order(sheet: Sheet, years: Array) -> None:
    """Earliest first or latest first. Any other order suggests a slip, or several series."""
    seen: dict[float, int] = {}
    for row, year in enumerate(years.tolist()):
        if seen.setdefault(year, row) != row:
            raise InputError(
                f"lines {sheet.line(seen[year])} and {sheet.line(row)} have the same time; delete "
                "one, or choose one series with `where`"
            )
    if sheet.is_melted:  # months down the side and years on top are in no order
        return
    rises = np.diff(years) > 0
    wrong = rises != (rises.mean() >= 0.5)
    if wrong.any():
        row = wrong.argmax()
        raise InputError(
            f"the times on lines {sheet.line(row)} and {sheet.line(row + 1)} are out of order; "
            "correct them, or sort the rows by time"
        )


def _table(file: DataFile, curve: Interpolated, parameter: str) -> Sheet:
    optional = {"value": Role([]), "day": Role([], ["day"]), **PARTS}
    sheet = read_table(file, curve, [{"time": _TIME}], optional)
    has_values = "value" in sheet.roles or any(
        _name_and_rest(sheet.heading(index))[0] in (normal(parameter), *_VALUE_HEADERS)
        for index in sheet.others()
    )
    if not has_values:
        sheet = read_across(file, curve, {"time": _TIME, **PARTS}, "value") or sheet
    require_named(sheet)
    if "time" not in sheet.roles:
        require_roles(sheet, {"time": _TIME, "value": Role([])})
    sheet.leave_out_totals("time")
    if "value" not in sheet.roles:
        sheet.roles["value"] = _value_column(sheet, parameter)
    return sheet


def _keep_rows_of(sheet: Sheet, parameter: str) -> None:
    """With time across the columns, a row's label may name its parameter."""
    for index in sheet.others() if sheet.is_melted else ():
        labels = sheet.grid.columns[index].text.tolist()
        named = np.array([_name_and_rest(label)[0] == normal(parameter) for label in labels])
        if named.any():
            sheet.grid = sheet.grid.keeping(named)


def _unit_of_times(sheet: Sheet, given: str | None) -> str | None:
    """That of a header such as Time (days). Plainer headers are left to `row_times`."""
    heading = normal(sheet.heading(sheet.roles["time"]))
    if given or not is_numeric(sheet, "time"):
        return given
    units = [word for word in re.findall(r"\w+", heading) if word in TIME_UNITS]
    bracketed = bool(re.search(r"[(\[]", heading))
    if len(units) > 1 or (bracketed and not units):
        raise InputError(f"the header {shorten(heading)} leaves the unit in doubt; set `time_unit`")
    return units[0] if bracketed else None


def read_curve(file: DataFile, curve: Interpolated, parameter: str) -> tuple[Points, Account]:
    sheet = _table(file, curve, parameter)
    style = number_style(sheet, ["value", "time"] if is_numeric(sheet, "time") else ["value"])
    sheet = filtered(sheet)
    _keep_rows_of(sheet, parameter)
    caption_with_labels(sheet)
    limits.within(len(sheet), limits.POINTS, "rows")
    time_unit = _unit_of_times(sheet, curve.time_unit)
    times, time_unit = row_times(sheet, style, time_unit, None, None, counts=False)
    if len(sheet) < 2:
        raise InputError("a curve needs two or more rows")
    years = _years(times, time_unit, curve)
    _require_order(sheet, years)
    values, unit = _values(sheet, style, curve.unit, parameter)
    sheet.note_unused()
    order = np.argsort(years)
    span = (replace(times, kind=time_unit) if times.kind == "times" else times).span()
    account = sheet.account(
        f"{span}, which gives {parameter} from {years.min():.4g} to {years.max():.4g} years "
        "after time 0",
        f"values from {values.min():.6g} to {values.max():.6g} {unit or ''}".strip(),
        style.text,
    )
    return Points(tuple(years[order].tolist()), tuple(values[order].tolist()), unit), account
