"""A table with time across its columns, melted into one with a row for each cell."""

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from ...models.language.from_file import FromFile
from ...models.language.units import UNITS
from ...models.networks.column_roles import normal
from .dates import MONTH, is_date
from .grid import Column, Grid, as_text
from .headers import HEAD, Role, Roles, uncommented
from .number_style import FOOTNOTE_MARK
from .periods import is_period
from .sheet import Sheet
from .table import opened, without_surroundings

# R writes X2016, and the World Bank 2016 [YR2016].
_DECORATION = r"^[XY](?=\d{4})| \[YR\d{4}\]$|" + FOOTNOTE_MARK.replace(r"\pL", "[a-z]") + "$"
_NUMBER = r"\d+([.,]\d+)?"
_KINDS = {"Year": r"(19|20)\d\d", "Month": MONTH, "Quarter": r"(q|qtr|quarter) ?[1-4]"}
_KINDS |= {unit.title(): rf"{unit} ?{_NUMBER}" for unit in UNITS if unit.title() not in _KINDS}


def _kind(cell: str) -> str | None:
    """The header that a column of such times would have."""
    for heading, form in _KINDS.items():
        if re.fullmatch(form, normal(cell)):
            return heading
    # 15-19 is a group of ages, and not a range of years.
    is_time = is_date(cell) or (is_period(cell) and re.search(r"\d{4}|[^\W\d]", cell))
    return "Period" if is_time else None


def _times_in(cells: list[str], numbered: bool) -> tuple[str, dict[int, str]] | None:
    """What the times in a header are, and each one by its column."""
    cells = [re.sub(_DECORATION, "", cell) for cell in cells]
    kinds = [_kind(cell) for cell in cells]
    if numbered and not any(kinds):
        kinds = ["Time" if re.fullmatch(_NUMBER, cell) else None for cell in cells]
    times = {index: cells[index] for index, kind in enumerate(kinds) if kind}
    labels = [cell for cell, kind in zip(cells, kinds, strict=True) if not kind]
    if len(times) < 2 or len(set(kinds) - {None}) > 1:
        return None
    if any(re.fullmatch(_NUMBER, cell) for cell in labels):  # so it is a row of data
        return None
    kind = next(filter(None, kinds))
    if kind not in ("Month", "Period", "Time"):
        times = {index: re.sub(r"^\D+", "", cell) for index, cell in times.items()}
    return kind, times


def _heads_its_row(header: list[str], below: list[str], time: Role) -> bool:
    """A corner such as Year may head the times beside it, and not the column below it."""
    is_time = normal(header[0]) in (*time.headers, *time.otherwise)
    return is_time and not (re.match(r"\d", below[0]) or _kind(below[0]))


def _header_of_times(
    head: list[list[str]], time: Role, numbered: bool
) -> tuple[int, str, dict[int, str]] | None:
    """Its index, with what `_times_in` gives. Counts near 2000 must not pass for years."""
    widest_title = 0
    for top, (header, below) in enumerate(pairwise(head)):
        heads_row = _heads_its_row(header, below, time)
        if across := _times_in(header, numbered or heads_row):
            kind, times = across
            cells = list(times.values())
            unordered = kind == "Year" and sorted(cells) not in (cells, cells[::-1])
            like_next = len(times) == 2 and _times_in(below, False)
            if widest_title >= len(header) or (not numbered and (unordered or like_next)):
                return None
            return top, header[0] if heads_row else kind, times
        widest_title = max(widest_title, len(header))
    return None


def _melted(grid: Grid, labels: list[int], times: dict[int, str]) -> Grid:
    """The labels, the time and the value. Each row keeps the line that it came from."""
    rows = np.repeat(np.arange(len(grid)), len(times))
    by_row = zip(*(grid.columns[index].values() for index in times), strict=True)
    columns = [grid.columns[index].take(rows) for index in labels]
    columns.append(Column(as_text(list(times.values()) * len(grid))))
    columns.append(Column.of([value for row in by_row for value in row]))

    def moved(cells: frozenset[tuple[int, int]]) -> frozenset[tuple[int, int]]:
        return frozenset((line, len(labels) + 1) for line, index in cells if index in times)

    marked = map(moved, (grid.merged, grid.uncalculated, grid.percentages))
    return Grid(grid.lines[rows], columns, grid.delimiter, *marked)


def read_across(
    source: Any, options: FromFile, roles: Roles, value: str, *, numbered: bool = False
) -> Sheet | None:
    """None unless a header holds times. The cells below them get the role `value`.

    Plain numbers are times only if `numbered`, or after a corner such as Week.
    """
    given = options.columns or {}
    if not isinstance(given, Mapping) or value in given:
        return None
    sheet = opened(source, options, {"time": roles["time"]})
    head = [uncommented(cells) or [""] for _, cells in sheet.grid.rows(slice(HEAD))]
    if (located := _header_of_times(head, roles["time"], numbered)) is None:
        return None
    top, kind, times = located
    header = head[top]
    sheet.header, sheet.grid = header, sheet.grid.take(slice(top + 1, None))
    sheet.captions += [" ".join(cells) for cells in head[:top]]
    sheet.require_width(without_surroundings(sheet))
    ignored = sheet.ignored()
    labels = [index for index in range(len(header)) if index not in times]
    names = [header[index] for index in labels]
    if names and names[0] == kind and _heads_its_row(header, head[top + 1], roles["time"]):
        names[0] = "Series"
    kept = {index: time for index, time in times.items() if index not in ignored}
    if not kept:
        return None
    still = [header[index] for index in ignored if index in labels]
    sheet = replace(sheet, options=options.model_copy(update={"ignore": still}))
    sheet.header, sheet.grid = [*names, kind, value], _melted(sheet.grid, labels, kept)
    sheet.roles, sheet.is_melted = {value: len(labels) + 1}, True
    named = {role: Role([name]) for role, name in given.items()}
    sheet.assign(named | {name: role for name, role in roles.items() if name not in named})
    return sheet


def caption_with_labels(sheet: Sheet) -> None:
    """The labels of the rows that were chosen may say what their cells are, as a title does."""
    for index in sheet.others() if sheet.is_melted else ():
        sheet.captions += [sheet.heading(index), *sheet.grid.columns[index].text.unique()]
