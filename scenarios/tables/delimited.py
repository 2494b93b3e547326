"""Text cut into a grid: CSV in its many dialects, and columns parted by whitespace."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
import pyarrow as pa

from ...models.errors import InputError
from ...models.table import Array
from .grid import (
    Column,
    Grid,
    Line,
    pc,
    require_room,
    texts_to_arrow,
    tidied,
    to_arrow,
    to_numpy,
    without_end_blanks,
)

WHITESPACE = " "
# Text is cut a block at a time, so that the working copies stay small.
_BLOCK_CHARACTERS, _BLOCK_ROWS = 250_000, 15_000
Block = tuple[Array, Any, Array]  # the rows' lines, all their cells in order, and each row's count


def _records(lines: Iterable[str], delimiter: str) -> Iterator[Line]:
    if delimiter == WHITESPACE:
        lines = (re.sub(r"[ \t]+", " ", line.strip()) + "\n" for line in lines)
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
    head = text[: 2_000 * count].split("\n", count)[:count]
    try:
        rows = list(_records(head, delimiter))
    except InputError:
        return []
    trimmed = ((line, without_end_blanks([cell.strip() for cell in row])) for line, row in rows)
    return [row for row in trimmed if row[1]]


def _pieces(text: str) -> Iterator[str]:
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS)
        end = len(text) if end < 0 else end
        yield text[start:end]
        start = end + 1


def _quotes_are_plain(text: str, delimiter: str) -> bool:
    """Whether quotation marks only wrap whole cells that would be the same without them."""
    if '"' not in text:
        return True
    parting = r" \t" if delimiter == WHITESPACE else re.escape(delimiter)
    cell = rf'("[^"\n{parting}]+"|[^"\n{parting}]*)'
    pattern = rf"\A{cell}([\n{parting}]{cell})*\z"
    return all(
        pc.match_substring_regex(texts_to_arrow([piece]), pattern)[0].as_py()
        for piece in _pieces(text)
    )


def _plain_blocks(text: str, delimiter: str) -> Iterator[Block]:
    first = 1
    for piece in _pieces(text):
        lines = pc.split_pattern(texts_to_arrow([piece.replace('"', "")]), "\n").flatten()
        if delimiter == WHITESPACE:
            rows = pc.ascii_split_whitespace(pc.utf8_trim_whitespace(lines))
        else:
            rows = pc.split_pattern(lines, delimiter)
        numbers = np.arange(first, first + len(lines), dtype=np.int32)
        yield numbers, rows.flatten(), np.diff(to_numpy(rows.offsets))
        first += len(lines)


def _quoted_blocks(lines: Iterable[str], delimiter: str) -> Iterator[Block]:
    records = _records(lines, delimiter)
    while block := list(islice(records, _BLOCK_ROWS)):
        cells = texts_to_arrow(list(chain.from_iterable(row for _, row in block)))
        counts = np.array([len(row) for _, row in block])
        yield np.array([line for line, _ in block], np.int32), cells, counts


def _stray_quotes(text: str, delimiter: str) -> list[int]:
    """The lines of any quoted cell that has swallowed whole rows."""
    lines, found = text.split("\n"), []
    if not any(line.count('"') % 2 for line in lines):
        return found
    for first, cells in _records(io.StringIO(text), delimiter):
        breaks = sum(cell.count("\n") for cell in cells)
        if not breaks:
            continue
        if text.count('"') % 2:
            raise InputError(f"line {first} cannot be read: a quotation mark is never closed")
        spanned = lines[first - 1 : first + breaks]
        widths = [len(line.split(delimiter.strip() or None)) for line in spanned if line.strip()]
        if min(widths) >= max(len(cells), 2):
            found += range(first, first + breaks + 1)
    return found


def _grid_of(block: Block) -> Grid:
    lines, cells, counts = block
    require_room(len(lines), int(counts.max()))
    cells = pa.concat_arrays([tidied(cells), texts_to_arrow([""])])
    starts, blank = np.cumsum(counts) - counts, len(cells) - 1
    places = (np.where(place < counts, starts + place, blank) for place in range(counts.max()))
    return Grid.of(lines, [Column(cells.take(to_arrow(one))) for one in places])


def _joined(blocks: Iterable[Block], delimiter: str) -> Grid:
    parts = [part for part in map(_grid_of, blocks) if len(part)]
    width, columns = max((len(part.columns) for part in parts), default=0), []
    require_room(sum(map(len, parts)), width)
    for place in range(width):
        chunks = [
            part.columns[place].text
            if place < len(part.columns)
            else texts_to_arrow([""] * len(part))
            for part in parts
        ]
        columns.append(Column(pa.chunked_array(chunks)))
    return Grid(
        np.concatenate([part.lines for part in parts] or [np.zeros(0, int)]), columns, delimiter
    )


def split(text: str, delimiter: str) -> tuple[Grid, list[int]]:
    """The grid, and the lines whose stray quotation marks were ignored."""
    if _quotes_are_plain(text, delimiter):
        return _joined(_plain_blocks(text, delimiter), delimiter), []
    stray = _stray_quotes(text, delimiter)
    ignored = set(stray)
    lines = (
        line.replace('"', "") if number in ignored and line.count('"') % 2 else line
        for number, line in enumerate(io.StringIO(text), 1)
    )
    return _joined(_quoted_blocks(lines, delimiter), delimiter), stray
