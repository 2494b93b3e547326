"""Text cut into a grid: CSV in its many dialects, and columns parted by whitespace."""

import csv
import io
import re
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ...models.table import Array
from .grid import TEXT, Column, Grid, Line, require_room, tidied, without_end_blanks

WHITESPACE = " "


def _single_spaced(text: str, delimiter: str) -> str:
    if delimiter != WHITESPACE:
        return text
    text = re.sub("  +", " ", text.replace("\t", " "))
    return text.replace(" \n", "\n").replace("\n ", "\n").strip(" ")


def _records(lines: Iterable[str], delimiter: str) -> Iterator[Line]:
    """Rows one by one, with the line on which each begins, which pandas does not tell."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    first = 1
    try:
        for cells in reader:
            yield first, cells
            first = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"line {first} cannot be read; is a quotation mark never closed? ({error})"
        ) from None


def first_rows(text: str, delimiter: str, count: int) -> list[Line]:
    """A look at how the text begins under one delimiter."""
    head = _single_spaced(text[: 2_000 * count], delimiter).split("\n", count)[:count]
    try:
        rows = list(_records(head, delimiter))
    except InputError:
        return []
    trimmed = ((line, without_end_blanks([cell.strip() for cell in row])) for line, row in rows)
    return [row for row in trimmed if row[1]]


def _count_by_line(text: str, mark: str) -> Array:
    characters = np.frombuffer(text.encode(), np.uint8)
    marks, ends = (np.flatnonzero(characters == ord(wanted)) for wanted in (mark, "\n"))
    return np.diff(np.searchsorted(marks, ends), prepend=0, append=len(marks))


def _long_rows(text: str, delimiter: str) -> Iterator[tuple[range, int]]:
    """The rows in which a quoted cell has line breaks: their lines, and their number of cells."""
    if '"' not in text or not (_count_by_line(text, '"') % 2).any():
        return
    for first, cells in _records(io.StringIO(text), delimiter):
        if breaks := sum(cell.count("\n") for cell in cells):
            if text.count('"') % 2:
                raise InputError(f"line {first} cannot be read: a quotation mark is never closed")
            yield range(first, first + breaks + 1), len(cells)


def _without_stray_quotes(text: str, delimiter: str) -> tuple[str, list[int]]:
    """A quoted cell that swallows whole rows is a slip. Also gives the lines of such cells."""
    lines, stray = text.split("\n"), []
    for span, cells in _long_rows(text, delimiter):
        filled = [lines[number - 1] for number in span if lines[number - 1].strip()]
        if all(line.count(delimiter) + 1 >= max(cells, 2) for line in filled):
            stray += span
    for number in stray:
        if lines[number - 1].count('"') % 2:
            lines[number - 1] = lines[number - 1].replace('"', "")
    return "\n".join(lines), stray


def split(text: str, delimiter: str) -> tuple[Grid, list[int]]:
    """The grid, and the lines whose stray quotation marks were ignored."""
    text, stray = _single_spaced(text, delimiter).rstrip("\n"), []
    if long_rows := list(_long_rows(text, delimiter)):
        text, stray = _without_stray_quotes(text, delimiter)
        long_rows = list(_long_rows(text, delimiter))
    lines = np.arange(1, text.count("\n") + 2, dtype=np.int32)
    lines = np.delete(lines, [number - 1 for span, _ in long_rows for number in span[1:]])
    # Titles and footnotes make the rows ragged, so pandas is given a header as wide as any.
    width = max([1 + _count_by_line(text, delimiter).max(), *(cells for _, cells in long_rows)])
    require_room(len(lines), width)
    header = delimiter.join(map(str, range(width)))
    try:
        frame = pd.read_csv(
            io.BytesIO(f"{header}\n{text}\n".encode()),
            sep=delimiter,
            dtype=TEXT,
            na_filter=False,
            skipinitialspace=True,
            skip_blank_lines=False,
        )
    except pd.errors.ParserError as error:
        raise InputError(f"a quotation mark is never closed ({error})") from None
    if len(frame) != len(lines):
        raise InputError("it cannot be read, since some quotation marks are not in pairs")
    return Grid.of(lines, [Column(tidied(cells)) for _, cells in frame.items()], delimiter), stray
