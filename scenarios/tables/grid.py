"""A rectangle of cells, held by column. Numbers and dates that came typed stay typed."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import date, datetime
from numbers import Real
from typing import Any, Self
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute

from ...models import limits
from ...models.errors import InputError
from ...models.table import Array

pc: Any = pyarrow.compute  # its functions are made on import, where type checkers cannot see
Line = tuple[int, list[str]]  # its number in the file, and its cells
MOST_CELLS = 200_000_000


@contextmanager
def system_memory() -> Iterator[None]:
    """Arrow's own allocator keeps what is freed, which is several times the size of the file."""
    usual = pa.default_memory_pool()
    pa.set_memory_pool(pa.system_memory_pool())
    try:
        yield
    finally:
        pa.default_memory_pool().release_unused()
        pa.set_memory_pool(usual)


def to_numpy(values: Any) -> Array:
    """Arrow's numbers or truth values, none of them null. Its own method would load pandas."""
    if isinstance(values, pa.ChunkedArray):
        parts = [to_numpy(chunk) for chunk in values.chunks]
        return np.concatenate(parts) if parts else to_numpy(pa.nulls(0, values.type))
    if pa.types.is_boolean(values.type):
        return to_numpy(values.cast(pa.uint8())).astype(bool)
    return values.to_tensor().to_numpy()


def to_arrow(places: Array) -> Any:
    """Whole numbers for Arrow, again without pandas."""
    buffer = pa.py_buffer(np.ascontiguousarray(places, np.int64))
    return pa.Array.from_buffers(pa.int64(), len(places), [None, buffer])


def texts_to_arrow(texts: Sequence[str]) -> Any:
    encoded = [text.encode(errors="replace") for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int32)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.string(), len(encoded), buffers)


def matches(text: Any, pattern: str) -> Array:
    return to_numpy(pc.match_substring_regex(text, pattern))


def tidied(text: Any) -> Any:
    """Without spaces at the ends, and with one spelling for each accented letter."""
    text = pc.utf8_trim_whitespace(text)
    if pc.all(pc.string_is_ascii(text)).as_py() is not False:
        return text
    return texts_to_arrow([normalize("NFC", cell) for cell in text.to_pylist()])


def _period_text(period: Any) -> str:
    """pandas writes 2024Q1 even where the year ends in June, so such periods go by their dates."""
    first, last = period.start_time.date(), period.end_time.date()
    if first == last or period.freqstr in ("M", "Q-DEC", "Y-DEC", "A-DEC"):
        return str(period)
    return f"{first}/{last}"


def text_of(value: Any) -> str:
    if type(value).__name__ == "Period":  # by name, since pandas is slow to import
        return _period_text(value)
    if isinstance(value, float) and value.is_integer():
        return str(int(value))
    return "" if value is None else str(value)


@dataclass(frozen=True)
class Column:
    """Every cell has a text, which serves for labels, filters and messages."""

    text: Any  # an Arrow array of strings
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
            tidied(texts_to_arrow([text_of(value) for value in values])),
            None if np.isnan(numbers).all() else numbers,
            None if np.isnat(dates).all() else dates,
        )

    @property
    def blank(self) -> Array:
        return to_numpy(pc.binary_length(self.text)) == 0

    @property
    def typed(self) -> Array:
        """Which cells came as numbers."""
        return np.zeros(len(self.text), bool) if self.numbers is None else ~np.isnan(self.numbers)

    def cell(self, row: int) -> str:
        return self.text[int(row)].as_py()

    def values(self) -> list[Any]:
        """Each cell as it came: a number, a date or text."""
        found = self.text.to_pylist()
        for row in np.flatnonzero(self.typed) if self.numbers is not None else ():
            number = float(self.numbers[row])  # type: ignore[index]
            found[row] = int(number) if number.is_integer() else number
        for row in np.flatnonzero(~np.isnat(self.dates)) if self.dates is not None else ():
            found[row] = self.dates[row].item()  # type: ignore[index]
        return found

    def take(self, rows: slice | Array) -> "Column":
        text = self.text[rows] if isinstance(rows, slice) else self.text.take(to_arrow(rows))
        return Column(text, *(None if a is None else a[rows] for a in (self.numbers, self.dates)))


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
    def of(cls, lines: Array, columns: list[Column]) -> "Grid":
        grid = cls(lines, columns)
        return grid.keeping(grid.widths() > 0)

    def __len__(self) -> int:
        return len(self.lines)

    def widths(self) -> Array:
        """Each row's number of cells, up to the last that is not blank."""
        found = np.zeros(len(self), np.int32)
        for place, column in enumerate(self.columns, 1):
            found[~column.blank] = place
        return found

    def take(self, rows: slice | Array) -> "Grid":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, lines=self.lines[rows], columns=columns)

    def keeping(self, kept: Array) -> "Grid":
        return self if kept.all() else self.take(np.flatnonzero(kept))

    def rows(self, part: slice) -> list[Line]:
        """A few rows as text, each without the blanks at its end."""
        cells = zip(*(column.text[part].to_pylist() for column in self.columns), strict=True)
        return [
            (line, without_end_blanks(row))
            for line, row in zip(self.lines[part].tolist(), cells, strict=True)
        ]


def without_end_blanks(cells: Sequence[str]) -> list[str]:
    found = list(cells)
    while found and not found[-1]:
        found.pop()
    return found


def require_room(rows: int, columns: int) -> None:
    if columns > 100_000:
        raise InputError(f"a row has {columns:,} cells, so this is not a table")
    limits.within(rows * columns, MOST_CELLS, "cells")
