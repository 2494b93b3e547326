"""A table's rows of data, the roles of its columns, and what is to be said about its reading."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ...models.errors import Caveat, InputError, shorten, unknown
from ...models.language.from_file import FromFile
from ...models.networks.column_roles import normal
from ...models.table import Array
from ..data_file import Account
from .dates import is_clock
from .grid import Column, Grid, matches
from .headers import Roles

TOTAL_ROW = r"(?i)^((grand |sub-?)?totals?|sum|all years):?$"


def to_ignore(heading: str) -> str:
    """Words for the option that leaves a column out."""
    return f"leave that column out with --ignore {shlex.quote(heading)}, or the key `ignore`"


@dataclass
class Sheet:
    """A table's rows of data. `header` is None if the file has no header that was recognised."""

    name: str
    header: list[str] | None
    grid: Grid
    options: FromFile
    in_result: bool = False  # as in DataFile
    roles: dict[str, int] = field(default_factory=dict)
    notes: list[Caveat] = field(default_factory=list)
    captions: list[str] = field(default_factory=list)  # the titles and footnotes
    is_melted: bool = False  # whether the file has time across its columns

    def __len__(self) -> int:
        return len(self.grid)

    @property
    def first_row(self) -> list[str]:
        return self.grid.rows(slice(1))[0][1]

    def line(self, row: Any) -> int:
        return int(self.grid.lines[row])

    def heading(self, index: int) -> str:
        return (self.header[index] if self.header else "") or f"column {index + 1}"

    def index(self, column: str) -> int:
        """The index of a role or of a header."""
        if column in self.roles:
            return self.roles[column]
        candidates = self._headed([column])
        if len(candidates) != 1:
            twice = f"more than one column is headed {shorten(column)}"
            raise InputError(twice if candidates else unknown("column", column, self.header or []))
        return candidates[0]

    def _headed(self, names: Sequence[str]) -> list[int]:
        wanted = set(map(normal, names))
        candidates = [
            index for index, name in enumerate(self.header or []) if normal(name) in wanted
        ]
        return [
            index for index in candidates if (self.header or [])[index] or self._is_filled(index)
        ]

    def ignored(self) -> list[int]:
        """The columns that are to have no role. Filters may still use them."""
        for name in self.options.ignore or ():
            if not self._headed([name]):
                raise InputError(unknown("column", name, self.header or []), "ignore")
        return self._headed(self.options.ignore or ())

    def _is_filled(self, index: int) -> bool:
        return not self.grid.columns[index].blank.all()

    def first_value(self, index: int) -> str:
        """A column's first cell that is not blank, if it has one."""
        column = self.grid.columns[index]
        return column.cell(int(column.blank.argmin()))

    def assign(self, roles: Roles) -> None:
        """Give each role the column whose header stands for it, unless that has another role."""
        ignored = self.ignored() if self.header else []
        for name, role in roles.items():
            for names in (role.headers, *([other] for other in role.otherwise)):
                candidates = [
                    index
                    for index in self._headed(names)
                    if index not in (*self.roles.values(), *ignored)
                ]
                if len(candidates) > 1:
                    # Beside a column of dates, one of times of day is no rival.
                    candidates = [
                        candidate
                        for candidate in candidates
                        if not is_clock(self.first_value(candidate))
                    ] or candidates
                if len(candidates) > 1:
                    both = " and ".join(shorten(self.heading(index)) for index in candidates)
                    raise InputError(f"{both} could each be the {name}; say which in `columns`")
                if candidates:
                    self.roles[name] = candidates[0]
                    break

    def assign_in_order(self, roles: Sequence[str]) -> None:
        self.roles = {role: index for index, role in enumerate(roles) if role}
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
        named = {index for index, name in enumerate(self.header or []) if name}
        indices = [p for p in range(len(self.grid.columns)) if p in named or self._is_filled(p)]
        taken = {*self.roles.values(), *(self.ignored() if self.header else ())}
        return [index for index in indices if index not in taken]

    def first_among(self, cells: frozenset[tuple[int, int]], column: str) -> int | None:
        """The first line on which a column has one of these cells."""
        lines = [line for line, index in cells if index == self.index(column)]
        present = np.intersect1d(lines, self.grid.lines) if lines else []
        return int(present[0]) if len(present) else None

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

    def percentages(self, name: str) -> Array:
        """Which of a column's cells have a % sign, or a workbook's percent format."""
        index = self.index(name)
        formatted = [(line, index) in self.grid.percentages for line in self.grid.lines.tolist()]
        return matches(self.column(name).text, "%") | np.array(formatted)

    def texts(self, name: str, required: bool = False) -> list[str]:
        return self.column(name, required).text.tolist()

    def ask(self, question: str) -> None:
        """Refuse to guess. A saved result's file goes on, to be read as its release read it."""
        if not self.in_result:
            raise InputError(question)

    def note(self, code: str, text: str) -> None:
        self.notes.append(Caveat(code, text, self.name))

    def leave_out(self, rows: Array, what: str) -> None:
        """Drop rows, and say so. `what` follows "N line(s) of FILE"."""
        if not rows.any():
            return
        first = self.line(rows.argmax())
        said = Caveat(
            "lines-left-out",
            f"{rows.sum():,} line(s) of {self.name} {what}; the first is line {first}.",
            self.name,
        )
        self.notes.append(said)
        self.grid = self.grid.keeping(~rows)
        if not len(self):
            raise InputError(f"it has no rows of data: {said}")

    def leave_out_totals(self, name: str, *, last_only: bool = False) -> None:
        """Rows that say Total in this column, or have a blank there and say Total in another."""
        column = self.grid.columns[self.index(name)]
        totals = matches(column.text, TOTAL_ROW)
        if column.blank.any():
            for other in self.grid.columns:
                totals |= column.blank & matches(other.text, TOTAL_ROW)
        if last_only:
            totals[:-1] = False
        self.leave_out(totals, "are totals, and are left out")

    def account(self, *details: str) -> Account:
        """How the file was read: its rows and columns, and whatever `details` add."""
        named = [
            role
            if normal(role) == normal(self.heading(index))
            else f"{self.heading(index)} as {role}"
            for role, index in sorted(self.roles.items(), key=lambda item: item[1])
        ]
        parts = [f"{len(self):,} row{'' if len(self) == 1 else 's'}", ", ".join(named), *details]
        line = Caveat(
            "file-read", f"Read {self.name}: {'; '.join(filter(None, parts))}.", self.name
        )
        return Account(line, tuple(dict.fromkeys(self.notes)))

    def note_unused(self) -> None:
        if unused := [self.heading(index) for index in self.others()]:
            more = f" and {len(unused) - 12} more" if len(unused) > 12 else ""
            names = ", ".join(unused[:12]) + more
            self.note("unused-columns", f"{self.name} has columns that are not used: {names}.")
