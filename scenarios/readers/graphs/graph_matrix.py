"""Adjacency matrices as networkx graphs, and how they are told from edge lists."""

import csv
import re
from typing import Any, NamedTuple
from unicodedata import normalize

import numpy as np

from ....models.errors import InputError, shorten
from ....models.language.from_file import FromFile
from ....models.networks.column_roles import ENDS
from ....models.networks.graphs import MISSING_MARKS
from ....models.table import Array
from ...data_file import DataFile, decode, encoding_notes, is_old_excel, is_parquet, is_workbook
from .graph_text import opening

MATRIX = ["matrix"]  # as `columns`, the user's word that a table is one
_EDGE_LIST_COLUMNS = 5  # source, target, time, end and weight
_LINES_AROUND = 20  # room for a header and comments, in the quick look at a file's opening
_NUMERIC = re.compile(r"[-+]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?")

Rows = list[list[str]]


class _Square(NamedTuple):
    labels: list[str] | None
    cells: Rows
    has_row_labels: bool


def _too_long(raw: bytes) -> bool:
    """Whether it has more lines than a line has characters. This spares reading an edge list."""
    lines = [line for line in opening(raw).split("\n") if line.strip(" \t,;")]
    return len(lines) > max(map(len, lines), default=0) + _LINES_AROUND


def _is_title(row: list[str]) -> bool:
    return not any(row[1:]) and not any(map(_NUMERIC.fullmatch, row))


def _rows(text: str) -> Rows:
    lines = [line for line in text.split("\n") if line.strip(' \t,;"')]
    lines = [line for line in lines if not line.startswith(("# ", "sep="))]
    unquoted = re.sub(r'"[^"]*"', "", lines[-1]).strip(" ") if lines else ""
    separator = next((mark for mark in "\t;|," if mark in unquoted), " ")
    if separator == " ":
        lines = [line.strip() for line in lines]
    try:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        rows = [[normalize("NFC", cell.strip()) for cell in row] for row in reader]
    except csv.Error:
        return []
    return _trimmed(rows)


def _workbook_rows(file: DataFile, sheet: str | None) -> Rows:
    from ...tables.typed import from_workbook  # here, since Arrow is slow to load

    grid = from_workbook(file.content, sheet)
    if len(grid) > len(grid.columns) + _LINES_AROUND:
        return []
    columns = [column.text.tolist() for column in grid.columns if not column.blank.all()]
    return _trimmed([list(row) for row in zip(*columns, strict=True)])


def _trimmed(rows: Rows) -> Rows:
    while rows and _is_title(rows[0]):
        del rows[0]
    while rows and all(len(row) > 1 and not row[-1] for row in rows):
        rows = [row[:-1] for row in rows]
    return rows


def _names_the_ends(header: list[str]) -> bool:
    words = {cell.lower().replace("_", " ") for cell in header}
    return all(words & set(names) for names in ENDS.values())


def _square(rows: Rows) -> _Square | None:
    if len(rows) < 2 or _names_the_ends(rows[0]):
        return None
    header, body = rows[0], rows[1:]
    size, widths = len(body), {len(row) for row in body}
    if size > 1 and widths == {size + 1} and len(header) in (size, size + 1):
        labels, by_label = header[-size:], {row[0]: row[1:] for row in body}
        # R leaves out the corner. A number there is a cell of a matrix that has no labels.
        corner_is_cell = len(header) > size and _NUMERIC.fullmatch(header[0])
        if len(by_label) == size and set(labels) == set(by_label) and not corner_is_cell:
            return _Square(labels, [by_label[label] for label in labels], True)
        if not header[0] and (odd := sorted(set(labels) ^ set(by_label))):
            raise InputError(
                f"this looks like an adjacency matrix, but {shorten(odd[0])} does not label both "
                "a row and a column. If it is an edge list, give the roles in `columns`"
            )
    if widths == {len(header)} == {size + 1}:
        return _Square(None, rows, False)
    if size > 1 and widths == {len(header)} == {size} == {len(set(header))}:
        return _Square(header, body, False)
    return None


def _weights(square: _Square, decimal: str | None) -> Array:
    """A blank is no contact, and so is a missing value on the diagonal."""
    cells = np.array(square.cells, object)
    diagonal = [cell if cell not in MISSING_MARKS else "" for cell in cells.diagonal()]
    np.fill_diagonal(cells, diagonal)
    numbers = {"": 0.0}
    for cell in sorted(set(cells.ravel()) - {""}):
        plain = cell.translate(str.maketrans(",.", ".,")) if decimal == "," else cell
        try:
            numbers[cell] = float(plain if _NUMERIC.fullmatch(plain) else "not a number")
        except ValueError:
            row, column = np.argwhere(cells == cell)[0] + 1
            remedy = '; for a decimal comma, set decimal = ","' if "," in cell else ""
            where = f"row {row}, column {column} of the matrix"
            raise InputError(f"{shorten(cell)} in {where} is not a number{remedy}") from None
    return np.vectorize(numbers.get, [float])(cells)


def _is_matrix(square: _Square) -> bool:
    """For a square table with no row labels. One that could be either is refused."""
    cells = {cell for row in square.cells for cell in row}
    if not all(map(_NUMERIC.fullmatch, cells)):
        return False
    zeros = {cell for cell in cells if not re.search("[1-9]", cell)}
    binary = all(cell in zeros or re.fullmatch(r"1([.,]0*)?([eE]\+?0+)?", cell) for cell in cells)
    if not binary and not all(row[index] in zeros for index, row in enumerate(square.cells)):
        return False
    first_row, first_column = square.cells[0], [row[0] for row in square.cells]
    numbered = first_row == first_column and len(set(first_row)) == len(first_row)
    if len(square.cells) > _EDGE_LIST_COLUMNS and not numbered:
        return True
    raise InputError(
        "this square table could be an adjacency matrix or an edge list. For a matrix, set "
        'columns = "matrix", or label its rows and columns alike and leave the corner blank; for '
        'an edge list, give the roles, such as columns = ["source", "target"]'
    )


def read_matrix(file: DataFile, options: FromFile) -> tuple[Any, list[str]] | None:
    """None if the file is not a matrix."""
    declared = options.columns is not None and list(options.columns) == MATRIX
    workbook = is_workbook(file)
    if not declared and (options.columns or (not workbook and _too_long(file.content))):
        return None
    rows, notes = [], []
    if workbook:
        rows = _workbook_rows(file, options.sheet)
    elif not (is_parquet(file) or is_old_excel(file)):
        decoded = decode(file.content, options.encoding)
        rows, notes = _rows(decoded.text), encoding_notes(file, decoded, options.encoding)
    square = _square(rows)
    if square is None and declared:
        raise InputError(
            "a matrix must be a square table in a text file or a workbook, with any labels the "
            "same for its rows and its columns"
        )
    if square is None or not (declared or square.has_row_labels or _is_matrix(square)):
        return None
    import networkx as nx

    weights = _weights(square, None if workbook else options.decimal)
    kind = nx.Graph if np.array_equal(weights, weights.T) else nx.DiGraph
    labels = square.labels or [str(index + 1) for index in range(len(weights))]
    graph = nx.relabel_nodes(
        nx.from_numpy_array(weights, create_using=kind), dict(enumerate(labels))
    )
    numbered = "" if square.labels else ", numbered from 1"
    notes.append(
        f"{file.name} was read as an adjacency matrix of {len(labels):,} people{numbered}."
    )
    return graph, notes
