"""The one reader of data tables: from a file or a DataFrame to columns with roles."""

import json
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...models.errors import InputError, require_known, shorten, unknown
from ...models.language.from_file import FromFile
from ...models.networks.column_roles import normal
from ...models.table import Array
from ..data_file import (
    DataFile,
    decode,
    encoding_notes,
    is_old_excel,
    is_parquet,
    is_workbook,
    unpacked,
)
from . import headers
from . import typed as typed_tables
from .delimited import split
from .grid import Grid, matches
from .headers import HEAD, Role, Roles
from .sheet import Sheet

_MARKED_LABELS = (r"^#\pL*\d[\w-]*$", r"^# \d+$")


def _comments(grid: Grid) -> Array:
    """Which rows are comments. #101 is a label if the second column has such labels too."""
    first = grid.columns[0].text
    comments = matches(first, headers.COMMENT)
    if not comments.any():
        return comments
    comments &= ~matches(first, headers.SPREADSHEET_ERROR)
    for label in _MARKED_LABELS if len(grid.columns) > 1 else ():
        if matches(grid.columns[1].text, label).any():
            comments &= ~(matches(first, label) & ~grid.columns[1].blank)
    return comments


def _without_comments(sheet: Sheet, width: int) -> None:
    first, comments = sheet.grid.columns[0].text, _comments(sheet.grid)
    if not comments.any():
        return
    doubtful = comments & matches(first, r"^[#%][\pL\pN_]") & (sheet.grid.widths() == width)
    if sheet.header is None:
        doubtful[: comments.argmin()] = False
    if width > 1 and doubtful.any():
        row = int(doubtful.argmax())
        mark = sheet.grid.columns[0].cell(row)[0]
        raise InputError(
            f"line {sheet.line(row)} may be a comment or data. If it is a comment, delete it; if "
            f"it is data, remove the {mark} wherever that label stands, or put another column first"
        )
    sheet.leave_out(comments, "were skipped as comments")


def without_surroundings(sheet: Sheet) -> int:
    """Drops repeated headers, comments, titles and footnotes. Gives the table's width."""
    if sheet.header:
        again = np.ones(len(sheet), bool)
        for name, column in zip(sheet.header, sheet.grid.columns, strict=False):
            again &= np.array(column.text == name, bool)
        sheet.grid, width = sheet.grid.keeping(~again), len(sheet.header)
    else:
        widths = sheet.grid.widths()[~_comments(sheet.grid)]
        counts = np.bincount(widths, minlength=2)
        width = int(np.flatnonzero(counts == counts.max())[-1])
    if not len(sheet):
        raise InputError("it has no rows of data")
    _without_comments(sheet, width)
    if sheet.header is None and width > 1:
        titles = np.arange(len(sheet)) < np.argmax(sheet.grid.widths() > 1)
        sheet.leave_out(titles, "were taken as a title")
    last = sheet.grid.rows(slice(max(len(sheet) - HEAD, 0), None))
    if count := headers.footnotes_in(last, width, sheet.grid.delimiter):
        sheet.captions += [" ".join(cells) for _, cells in last[-count:]]
        footnotes = np.arange(len(sheet)) >= len(sheet) - count
        sheet.leave_out(footnotes, f"were taken as footnotes ({shorten(last[-count][1][0])})")
    return width


def opened(source: Any, options: FromFile, needed: Roles) -> Sheet:
    """Every row of a DataFile or a DataFrame. `needed` helps to find the delimiter."""
    if not isinstance(source, DataFile):
        return Sheet("the table", None, typed_tables.from_frame(source), options)
    file = unpacked(source)
    if is_workbook(file):
        grid = typed_tables.from_workbook(file.content, options.sheet)
        return Sheet(source.name, None, grid, options, source.in_result)
    if is_parquet(file):
        grid = typed_tables.from_parquet(file.content)
        return Sheet(source.name, None, grid, options, source.in_result)
    if is_old_excel(file):
        raise InputError("this is an old Excel file; save it as xlsx or CSV")
    decoded = decode(file.content, options.encoding)
    text = re.sub(r'\A"?sep=."?\n', "\n", decoded.text)
    grid, stray = split(text, headers.delimiter_of(text, needed))
    sheet = Sheet(source.name, None, grid, options, source.in_result)
    for note in encoding_notes(source, decoded, options.encoding):
        sheet.note("guessed-encoding", note)
    if stray:
        sheet.ask(
            f"a quotation mark on line {stray[0]} would join {len(stray):,} rows into cells of "
            "several lines; delete the mark if it is a slip, or else the line breaks in its cell"
        )
    return sheet


def _by_position(sheet: Sheet, given: list[str], needed: Roles, width: int) -> None:
    if len(given) == width and set(needed) <= set(given):
        sheet.assign_in_order(given)
        return
    rule = (
        f"`columns` must list its {width} columns, with {' and '.join(needed)} among them and "
        '"" for each one to skip'
    )
    if sheet.header is None:
        raise InputError(rule)
    sheet.ask(f"{rule}; or leave it out, so that the header gives the roles")


def _chosen(sheet: Sheet, column: str, values: Sequence[str]) -> Array:
    cells = sheet.texts(column)
    present = {cell: normal(cell) for cell in dict.fromkeys(cells)}
    for value in values:
        if normal(value) not in present.values():
            raise InputError(unknown(f"value of {column}", value, list(present)))
    wanted = set(map(normal, values))
    return np.array([present[cell] in wanted for cell in cells])


def filtered(sheet: Sheet) -> Sheet:
    """Leaves the sheet with only the rows that `where` and `exclude` choose."""
    before = len(sheet)
    for rules, keep in ((sheet.options.where, True), (sheet.options.exclude, False)):
        for column, values in (rules or {}).items():
            sheet.grid = sheet.grid.keeping(_chosen(sheet, column, values) == keep)
            if not len(sheet):
                raise InputError("the filters leave no rows")
    if len(sheet) < before:
        sheet.note(
            "filtered", f"The filters keep {len(sheet):,} of {before:,} rows of {sheet.name}."
        )
    return sheet


def read_table(
    source: Any,
    options: FromFile,
    kinds: Sequence[Roles],
    optional: Roles,
    *,
    any_role: bool = False,
) -> Sheet:
    """The rows below the first header that names all the roles of one of the `kinds` of table.

    Without a header, roles come only from a list in `options.columns`. With `any_role`,
    `options.columns` may name roles of its own.
    """
    given = options.columns
    known = {name: None for roles in (*kinds, optional) for name in roles}
    if given and not any_role:
        for role in given:
            if role or isinstance(given, Mapping):  # in a list, "" skips a column
                require_known("role in `columns`", role, known)
    named = {k: Role([v]) for k, v in given.items()} if isinstance(given, Mapping) else {}
    sheet = opened(source, options, {**kinds[0], **named})
    if not len(sheet):
        raise InputError("it has no rows of data")
    head = sheet.grid.rows(slice(HEAD))
    header, needed = None, kinds[0]
    for kind in kinds:
        if header := headers.find_header(head, {**kind, **named}):
            needed = kind
            break
    if header is None and len(kinds) > 1 and sheet.grid.delimiter:
        # The delimiter was chosen for the first kind.
        other = read_table(source, options, kinds[1:], optional, any_role=True)
        if other.header is not None:
            return other
    if header is not None:
        sheet.header = header.names
        sheet.captions += [
            " ".join(headers.uncommented(cells)) for _, cells in head[: header.first]
        ]
        if Role([""]) in named.values() and "" not in sheet.header:
            sheet.header = [*sheet.header, ""][: len(sheet.grid.columns)]
        sheet.grid = sheet.grid.take(slice(header.last + 1, None))
    width = without_surroundings(sheet)
    if isinstance(given, list):
        listed = next((kind for kind in kinds if set(kind) <= set(given)), needed)
        _by_position(sheet, given, listed, width)
    if not sheet.roles:
        rest = {name: role for name, role in {**needed, **optional}.items() if name not in named}
        sheet.assign(named | rest)
    if sheet.header:
        sheet.require_width(width)
    return sheet


def require_named(sheet: Sheet) -> None:
    """Each header that `columns` or `ignore` names must be there."""
    given = sheet.options.columns if isinstance(sheet.options.columns, Mapping) else {}
    names = sheet.header or sheet.first_row
    for role, name in given.items():
        if role not in sheet.roles and normal(name) not in map(normal, names):
            raise InputError(unknown("column", name, names))
    sheet.ignored()
    for role, name in given.items():
        if sheet.header and role not in sheet.roles:
            raise InputError(f"the column {shorten(name)} is empty, or is given two roles")


def _columns_to_give(first_row: list[str], roles: list[str]) -> str:
    """Only a source and a target may stand in either order, so only they get a finished answer."""
    if roles == ["source", "target"] and len(first_row) == len(roles):
        source, target = (json.dumps(cell, ensure_ascii=False) for cell in first_row)
        return (
            f"If that is a header, set columns = {{ source = {source}, target = {target} }}; if "
            f"it is an edge, set columns = {json.dumps(roles)}"
        )
    mapping = ", ".join(f"{role} = HEADER" for role in roles)
    return (
        f"If that is a header, set columns = {{ {mapping} }}, with each header in quotes. If it "
        f"is data, set `columns` to a list with the role of each of its {len(first_row)} cells, "
        'in the file\'s order, and "" for a column to skip'
    )


def require_roles(sheet: Sheet, needed: Roles) -> None:
    require_named(sheet)
    if not set(needed) <= set(sheet.roles):
        first = sheet.header or sheet.first_row
        raise InputError(
            f"no header names {', '.join(needed)}; and the order of columns is not guessed. The "
            f"first row is {shorten(first, 200)}. {_columns_to_give(first, list(needed))}"
        )
