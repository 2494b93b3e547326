"""A rectangle of cells, held by column. Numbers and dates that came typed stay typed."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from numbers import Real
from typing import Any, Self
from unicodedata import normalize

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute

from ...models import limits
from ...models.errors import InputError
from ...models.table import Array

pc: Any = pyarrow.compute  # its functions are made on import, where type checkers cannot see
# Text is held in Arrow, which searches a million cells in milliseconds.
TEXT = pd.ArrowDtype(pa.string())
Line = tuple[int, list[str]]  # its number in the file, and its cells
MOST_CELLS = 200_000_000


def as_text(cells: Iterable[str]) -> pd.Index:
    return pd.Index(pd.array(cells, TEXT))


def matches(text: pd.Index, pattern: str) -> Array:
    """The pattern is RE2's, such as \\pL for a letter, which `str.contains` would refuse."""
    return np.array(pc.match_substring_regex(pa.array(text), pattern), bool)


def replaced(text: pd.Index, pattern: str, replacement: str = "") -> pd.Index:
    return as_text(pc.replace_substring_regex(pa.array(text), pattern, replacement))


def tidied(cells: Iterable[str]) -> pd.Index:
    """Without spaces at the ends, and with one spelling for each accented letter."""
    text = as_text(cells).str.strip()
    if np.asarray(pc.string_is_ascii(pa.array(text))).all():
        return text
    return as_text([normalize("NFC", cell) for cell in text.tolist()])


def _period_text(period: pd.Period) -> str:
    """pandas writes 2024Q1 even where the year ends in June, so such periods go by their dates."""
    first, last = period.start_time.date(), period.end_time.date()
    if first == last or period.freqstr in ("M", "Q-DEC", "Y-DEC", "A-DEC"):
        return str(period)
    return f"{first}/{last}"


def text_of(value: Any) -> str:
    if isinstance(value, pd.Period):
        return _period_text(value)
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


@dataclass(frozen=True)
class Column:
    """Every cell has a text, which serves for labels, filters and messages."""

    text: pd.Index
    numbers: Array | None = None  # NaN where the cell did not come as a number
    dates: Array | None = None  # NaT where the cell did not come as a date

    @classmethod
    def of(cls, values: Sequence[Any]) -> Self:
        """From Python's values. A time with a zone is left to its text, which has the offset."""
        numbers = np.full(len(values), np.nan)
        dates = np.full(len(values), np.datetime64("NaT", "us"))
        for row, value in enumerate(values):
            if isinstance(value, Real) and not isinstance(value, bool):
                numbers[row] = value if abs(value) < 1e308 else np.inf  # type: ignore[operator]
            elif isinstance(value, date) and not (isinstance(value, datetime) and value.tzinfo):
                dates[row] = value
        return cls(
            tidied([text_of(value) for value in values]),
            None if np.isnan(numbers).all() else numbers,
            None if np.isnat(dates).all() else dates,
        )

    @property
    def blank(self) -> Array:
        return np.array(self.text == "", bool)

    @property
    def typed(self) -> Array:
        """Which cells came as numbers."""
        return np.zeros(len(self.text), bool) if self.numbers is None else ~np.isnan(self.numbers)

    def cell(self, row: int) -> str:
        return self.text[int(row)]

    def values(self) -> list[Any]:
        """Each cell as it came: a number, a date or text."""
        cells = self.text.tolist()
        if self.numbers is not None:
            for row in np.flatnonzero(self.typed):
                number = float(self.numbers[row])
                cells[row] = int(number) if number.is_integer() else number
        if self.dates is not None:
            for row in np.flatnonzero(~np.isnat(self.dates)):
                cells[row] = self.dates[row].item()
        return cells

    def take(self, rows: slice | Array) -> "Column":
        numbers = None if self.numbers is None else self.numbers[rows]
        dates = None if self.dates is None else self.dates[rows]
        return Column(self.text[rows], numbers, dates)


@dataclass(frozen=True)
class Grid:
    """The rows of a file that are not empty."""

    lines: Array  # each row's number in the file
    columns: list[Column]
    delimiter: str = ""  # none for a workbook, Parquet or a DataFrame
    # Cells of a workbook, by line and column.
    merged: frozenset[tuple[int, int]] = field(default_factory=frozenset)
    uncalculated: frozenset[tuple[int, int]] = field(default_factory=frozenset)
    percentages: frozenset[tuple[int, int]] = field(default_factory=frozenset)

    @classmethod
    def of(cls, lines: Array, columns: list[Column], delimiter: str = "") -> "Grid":
        grid = cls(lines, columns, delimiter)
        return grid.keeping(grid.widths() > 0)

    def __len__(self) -> int:
        return len(self.lines)

    def widths(self) -> Array:
        """Each row's number of cells, up to the last that is not blank."""
        widths = np.zeros(len(self), np.int32)
        for count, column in enumerate(self.columns, 1):
            widths[~column.blank] = count
        return widths

    def take(self, rows: slice | Array) -> "Grid":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, lines=self.lines[rows], columns=columns)

    def keeping(self, kept: Array) -> "Grid":
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def rows(self, part: slice) -> list[Line]:
        """A few rows as text, each without the blanks at its end."""
        cells = zip(*(column.text[part].tolist() for column in self.columns), strict=True)
        return [
            (line, without_end_blanks(row))
            for line, row in zip(self.lines[part].tolist(), cells, strict=True)
        ]


def without_end_blanks(cells: Sequence[str]) -> list[str]:
    kept = list(cells)
    while kept and not kept[-1]:
        kept.pop()
    return kept


def require_room(rows: int, columns: int) -> None:
    if columns > 100_000:
        raise InputError(f"a row has {columns:,} cells, so this is not a table")
    limits.within(rows * columns, MOST_CELLS, "cells")
