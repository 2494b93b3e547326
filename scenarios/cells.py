"""Numbers and dates in a table's cells, however they were written. Doubt is an error."""

import re
from collections.abc import Sequence
from itertools import islice

import numpy as np

from ..models.errors import InputError, shorten
from ..models.spec import FromFile
from ..models.table import Array
from .tables import Sheet

# Blank, suppressed ("<5", "*") or not available.
_MISSING = re.compile(
    r"|[-–.*]+|n/?a|#n/a|nan|null|none|suppressed|[<≤]=? ?\d+|\[?[cx]\]?", re.IGNORECASE
)
_PLAIN = re.compile(r"[-+]?[0-9]+")
_FORMS = {
    point: re.compile(
        rf"[-+]?(?=.?[0-9])([0-9]*|[1-9][0-9]{{0,2}}([{other} '’\u00a0\u202f][0-9]{{3}})+)"
        rf"([{point}][0-9]*)?([eE][-+]?[0-9]+)?\s?%?"
    )
    for point, other in (".,", ",.")
}
_DATE = re.compile(
    r"(\d{1,4})([-/.])(\d{1,2})\2(\d{1,4})(?:[T ]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))?Z?)?"
)


def _read(cell: str, point: str) -> float | None:
    cell = cell.replace("−", "-")
    if not _FORMS[point].fullmatch(cell):
        return None
    value = float(re.sub(rf"[^-+0-9eE{point}]", "", cell).replace(",", "."))
    return value / 100 if cell.endswith("%") else value


def is_number(cell: str) -> bool:
    return any(_read(cell, point) is not None for point in _FORMS)


def _points(cells: Sequence[str]) -> list[str]:
    """The decimal marks under which all those cells that are numbers can be read."""
    readings = [{point for point in _FORMS if _read(cell, point) is not None} for cell in cells]
    return [point for point in _FORMS if all(point in found for found in readings if found)]


def _decimal_mark(sheet: Sheet, column: str, cells: list[str], whole: bool) -> str:
    if sheet.options.decimal:
        return sheet.options.decimal
    marked = list({cell for cell in cells if not _PLAIN.fullmatch(cell)})
    points = _points(marked)
    doubtful = [cell for cell in marked if _read(cell, ".") != _read(cell, ",")]
    if len(points) == 2 and doubtful:
        points = _points([cell for _, row in islice(sheet.lines, 2000) for cell in row]) or points
    if len(points) == 2 and doubtful:
        if whole:
            points = [p for p in points if all((_read(cell, p) or 0) % 1 == 0 for cell in doubtful)]
        if len(points) == 2 and sheet.delimiter != ";" and "," not in "".join(doubtful):
            points = ["."]
    if not points or (len(points) == 2 and doubtful):
        raise InputError(
            f"in {column}, {shorten(min(doubtful))} may have a decimal mark or a thousands "
            'separator; set `decimal` to "." or ","'
        )
    return points[0]


def numbers(sheet: Sheet, column: str, *, whole: bool = False, required: bool = True) -> Array:
    """A column's numbers. Unless `required`, a missing or suppressed one is NaN, never 0."""
    cells = sheet.texts(column, required)
    point, found = _decimal_mark(sheet, column, cells, whole), []
    for (line, _), cell in zip(sheet.lines, cells, strict=True):
        value = float(cell) if _PLAIN.fullmatch(cell) else _read(cell, point)
        if value is None and not required and _MISSING.fullmatch(cell):
            value = np.nan
        elif value is None or abs(value) == np.inf or (whole and value % 1):
            raise InputError(
                f"line {line}: the {column} {shorten(cell)} is not a {'whole ' * whole}number"
            )
        found.append(value)
    return np.array(found)


def times(sheet: Sheet, column: str) -> Array:
    """A column of numbers, or of dates as datetime64."""
    cells = sheet.texts(column, required=True)
    if not _DATE.fullmatch(cells[0]) or _read(cells[0], ",") is not None:
        return numbers(sheet, column)
    parts = [_DATE.fullmatch(cell) for cell in cells]
    late = [part for part in parts if part and len(part[1]) < 4]
    day_first = any(int(part[1]) > 12 or part[2] == "." for part in late)
    if late and not day_first and not any(int(part[3]) > 12 for part in late):
        raise InputError(
            f"the date {late[0][0]!r} may have its day or its month first; write YYYY-MM-DD"
        )
    found = []
    for (line, _), cell, part in zip(sheet.lines, cells, parts, strict=True):
        order = (1, 3, 4) if part and len(part[1]) == 4 else (4, 3, 1) if day_first else (4, 1, 3)
        try:
            if part is None or len(part[order[0]]) != 4:
                raise ValueError
            day = np.datetime64("-".join(part[place].zfill(2) for place in order), "us")
        except ValueError:
            raise InputError(
                f"line {line}: {shorten(cell)} is not a date; write YYYY-MM-DD"
            ) from None
        seconds = np.dot([float(part[place] or 0) for place in (5, 6, 7)], [3600, 60, 1])
        found.append(day + np.timedelta64(round(seconds * 1e6), "us"))
    return np.array(found)


def time_of(value: object) -> Array:
    """One time that was typed, read as a file's would be."""
    return times(Sheet(["time"], [(1, [str(value)])], FromFile(decimal="."), ","), "time")
