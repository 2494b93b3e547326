"""The one reader of data tables: from a file or a DataFrame to columns with roles."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...models.errors import InputError, require_known, shorten, unknown
from ...models.networks.column_roles import normal
from ...models.spec import FromFile
from ...models.table import Array
from ..account import Account
from ..text import DataFile, decode, is_parquet, is_windows_1252, is_workbook, unpacked
from . import headers
from . import typed as typed_tables
from .delimited import split
from .grid import Column, Grid, matches, pc, texts_to_arrow, to_numpy
from .headers import HEAD, Role, Roles

TOTAL_ROW = r"(?i)^((grand |sub-?)?totals?|sum|all years):?$"


@dataclass
class Sheet:
    """A table's rows of data. `header` is None if the file has no header that was recognised."""

    name: str
    header: list[str] | None
    grid: Grid
    options: FromFile
    roles: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.grid)

    @property
    def first_row(self) -> list[str]:
        return self.grid.rows(slice(1))[0][1]

    def line(self, row: Any) -> int:
        return int(self.grid.lines[row])

    def heading(self, place: int) -> str:
        return (self.header[place] if self.header else "") or f"column {place + 1}"

    def index(self, column: str) -> int:
        """The place of a role or of a header."""
        if column in self.roles:
            return self.roles[column]
        found = self._headed([column])
        if len(found) != 1:
            twice = f"more than one column is headed {shorten(column)}"
            raise InputError(twice if found else unknown("column", column, self.header or []))
        return found[0]

    def _headed(self, names: Sequence[str]) -> list[int]:
        wanted = set(map(normal, names))
        found = [place for place, name in enumerate(self.header or []) if normal(name) in wanted]
        return [place for place in found if (self.header or [])[place] or self._is_filled(place)]

    def _is_filled(self, place: int) -> bool:
        return not self.grid.columns[place].blank.all()

    def assign(self, roles: Roles) -> None:
        """Give each role the column whose header stands for it, unless that has another role."""
        for name, role in roles.items():
            for names in (role.headers, *([other] for other in role.otherwise)):
                found = [place for place in self._headed(names) if place not in self.roles.values()]
                if len(found) > 1:
                    both = " and ".join(shorten(self.heading(place)) for place in found)
                    raise InputError(f"{both} could each be the {name}; say which in `columns`")
                if found:
                    self.roles[name] = found[0]
                    break

    def assign_in_order(self, roles: Sequence[str]) -> None:
        self.roles = {role: place for place, role in enumerate(roles) if role}
        self.require_width(len(roles))

    def require_width(self, width: int) -> None:
        widths = self.grid.widths()
        if (widths > width).any():
            row = np.argmax(widths > width)
            raise InputError(
                f"line {self.line(row)} has {widths[row]} cells where the others have {width}; is "
                "there an unquoted comma, a space in a name, or a title with no header below it?"
            )

    def repeated_row(self) -> str | None:
        """Words for the first row that repeats another in every cell."""
        seen: dict[tuple[str, ...], int] = {}
        for line, cells in self.grid.rows(slice(None)):
            if seen.setdefault(tuple(cells), line) != line:
                return f"line {line} repeats line {seen[tuple(cells)]}"
        return None

    def others(self) -> list[int]:
        """The columns that have a header or hold something, and have no role."""
        named = {place for place, name in enumerate(self.header or []) if name}
        places = [p for p in range(len(self.grid.columns)) if p in named or self._is_filled(p)]
        return [place for place in places if place not in self.roles.values()]

    def first_among(self, cells: frozenset[tuple[int, int]], column: str) -> int | None:
        """The first line on which a column has one of these cells."""
        lines = [line for line, place in cells if place == self.index(column)]
        found = np.intersect1d(lines, self.grid.lines) if lines else []
        return int(found[0]) if len(found) else None

    def column(self, name: str, required: bool = False) -> Column:
        column = self.grid.columns[self.index(name)]
        if line := self.first_among(self.grid.uncalculated, name):
            raise InputError(
                f"line {line}: the {name} is a formula with no stored value; open the workbook in "
                "a spreadsheet and save it again"
            )
        if required and column.blank.any():
            raise InputError(f"line {self.line(column.blank.argmax())} has no {name}")
        return column

    def texts(self, name: str, required: bool = False) -> list[str]:
        return self.column(name, required).text.to_pylist()

    def leave_out(self, rows: Array, what: str, *, warn: bool = False) -> None:
        """Drop rows, and say so. `what` follows "N line(s) of FILE"."""
        if not rows.any():
            return
        first = self.line(rows.argmax())
        said = f"{rows.sum():,} line(s) of {self.name} {what}; the first is line {first}."
        (self.warnings if warn else self.notes).append(said)
        self.grid = self.grid.keeping(~rows)
        if not len(self):
            raise InputError(f"it has no rows of data: {said}")

    def leave_out_totals(self, name: str, *, last_only: bool = False) -> None:
        """Rows that say Total in this column, or have a blank there and say Total in another."""
        column = self.grid.columns[self.index(name)]
        totals = matches(column.text, TOTAL_ROW)
        for other in self.grid.columns if column.blank.any() else ():
            totals |= column.blank & matches(other.text, TOTAL_ROW)
        if last_only:
            totals[:-1] = False
        self.leave_out(totals, "are totals, and are left out")

    def account(self, *details: str) -> Account:
        """How the file was read: its rows and columns, and whatever `details` add."""
        named = [
            role
            if normal(role) == normal(self.heading(place))
            else f"{self.heading(place)} as {role}"
            for role, place in sorted(self.roles.items(), key=lambda item: item[1])
        ]
        parts = [f"{len(self):,} row{'' if len(self) == 1 else 's'}", ", ".join(named), *details]
        line = f"Read {self.name}: {'; '.join(filter(None, parts))}."
        return Account(line, tuple(dict.fromkeys(self.notes)), tuple(self.warnings))

    def note_unused(self) -> None:
        if unused := [self.heading(place) for place in self.others()]:
            more = f" and {len(unused) - 12} more" if len(unused) > 12 else ""
            self.notes.append(
                f"{self.name} has columns that are not used: {', '.join(unused[:12])}{more}."
            )


def _opened(source: Any, options: FromFile, needed: Roles) -> Sheet:
    """Every row of a DataFile or a DataFrame."""
    if not isinstance(source, DataFile):
        return Sheet("the table", None, typed_tables.from_frame(source), options)
    file = unpacked(source)
    if is_workbook(file):
        return Sheet(
            source.name, None, typed_tables.from_workbook(file.content, options.sheet), options
        )
    if is_parquet(file):
        return Sheet(source.name, None, typed_tables.from_parquet(file.content), options)
    if file.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old Excel file; save it as xlsx or CSV")
    guessed = options.encoding is None and is_windows_1252(file.content)
    remedy = 'save it as UTF-8, or set `encoding`, such as "cp1250"'
    text = decode(file.content, "cp1252" if guessed else options.encoding, remedy)
    text = re.sub(r'\A"?sep=."?\n', "\n", text)
    grid, stray = split(text, headers.delimiter_of(text, needed))
    sheet = Sheet(source.name, None, grid, options)
    if guessed:
        sheet.notes.append(
            f"{sheet.name} is not UTF-8, and was read as Windows-1252. If its letters look wrong, "
            "set `encoding`."
        )
    if stray:
        sheet.warnings.append(
            f"A quotation mark on line {stray[0]} of {sheet.name} would join {len(stray):,} rows "
            "into cells of several lines. Such marks were ignored; delete them."
        )
    return sheet


def _without_comments(sheet: Sheet, width: int) -> None:
    first = sheet.grid.columns[0].text
    comments = matches(first, headers.COMMENT)
    if not comments.any():
        return
    comments &= ~matches(first, headers.SPREADSHEET_ERROR)
    doubtful = comments & matches(first, r"^[#%][\pL\pN_]") & (sheet.grid.widths() == width)
    if sheet.header is None:
        doubtful[: comments.argmin()] = False
    if width > 1 and doubtful.any():
        row = int(doubtful.argmax())
        raise InputError(
            f"line {sheet.line(row)} may be a comment or data; put a space after its "
            f"{sheet.grid.columns[0].cell(row)[0]}, or start the cell otherwise"
        )
    sheet.leave_out(comments, "were skipped as comments")


def _without_surroundings(sheet: Sheet) -> int:
    """Drops repeated headers, comments, titles and footnotes. Gives the table's width."""
    if sheet.header:
        again = np.ones(len(sheet), bool)
        for name, column in zip(sheet.header, sheet.grid.columns, strict=False):
            again &= to_numpy(pc.equal(column.text, texts_to_arrow([name])[0]))
        sheet.grid, width = sheet.grid.keeping(~again), len(sheet.header)
    else:
        widths = sheet.grid.widths()[~matches(sheet.grid.columns[0].text, headers.COMMENT)]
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
        footnotes = np.arange(len(sheet)) >= len(sheet) - count
        sheet.leave_out(footnotes, f"were taken as footnotes ({shorten(last[-count][1][0])})")
    return width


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
    sheet.warnings.append(f"The header of {sheet.name} gave the roles, because {rule}.")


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
        sheet.notes.append(f"The filters keep {len(sheet):,} of {before:,} rows of {sheet.name}.")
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
    for role in () if any_role else given or ():
        if role or isinstance(given, Mapping):
            require_known("role in `columns`", role, known)
    named = {k: Role([v]) for k, v in given.items()} if isinstance(given, Mapping) else {}
    sheet = _opened(source, options, {**kinds[0], **named})
    if not len(sheet):
        raise InputError("it has no rows of data")
    head = sheet.grid.rows(slice(HEAD))
    places = [(headers.header_at(head, {**kind, **named}), kind) for kind in kinds]
    place, needed = next((found for found in places if found[0] is not None), places[0])
    if place is None and len(kinds) > 1 and sheet.grid.delimiter:
        # The delimiter was chosen for the first kind.
        other = read_table(source, options, kinds[1:], optional, any_role=True)
        if other.header is not None:
            return other
    if place is not None:
        sheet.header = headers.uncommented(head[place][1]) or [""]
        if Role([""]) in named.values() and "" not in sheet.header:
            sheet.header = [*sheet.header, ""][: len(sheet.grid.columns)]
        sheet.grid = sheet.grid.take(slice(place + 1, None))
    width = _without_surroundings(sheet)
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
    """Each header that `columns` names must be there."""
    given = sheet.options.columns if isinstance(sheet.options.columns, Mapping) else {}
    names = sheet.header or sheet.first_row
    for role, name in given.items():
        if role not in sheet.roles and normal(name) not in map(normal, names):
            raise InputError(unknown("column", name, names))
    for role, name in given.items() if sheet.header else ():
        if role not in sheet.roles:
            raise InputError(f"the column {shorten(name)} is empty, or is given two roles")


def require_roles(sheet: Sheet, needed: Roles) -> None:
    require_named(sheet)
    if not set(needed) <= set(sheet.roles):
        example = [*needed, *[""] * (len(sheet.first_row) - len(needed))]
        raise InputError(
            f"no header names {', '.join(needed)}; and the order of columns is not guessed. The "
            f"first row is {shorten(sheet.first_row, 200)}. Set `columns` to a table from role to "
            'header, or to the roles in order with "" for a column to skip, such as '
            f"{json.dumps(example[:12])}"
        )
