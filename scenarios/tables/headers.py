"""Telling a table from what surrounds it: its header and delimiter, comments and footnotes."""

import re
from collections.abc import Mapping, Sequence
from itertools import pairwise, zip_longest
from typing import NamedTuple

from ...models.networks.column_roles import normal
from .delimited import WHITESPACE, first_rows
from .grid import Line

HEAD = 200  # rows within which a header or a footnote is looked for
COMMENT = r'^\s*"?(#+|%+|//)\s*'
SPREADSHEET_ERROR = r"^(#N/A|#[A-Z/0]+[!?])$"  # such as #DIV/0!: a bad cell, and not a comment
_FOOTNOTE = re.compile(
    r"((data )?sources?|(foot)?notes?|n\.?b\.?|key|copyright)\s*:|(foot)?notes$|©|-{3,}$"
    r"|([*†‡§¶¹²³]+|\[\w{1,8}\]|\(\w\))\s*[^\W\d]+\s+\S",
    re.IGNORECASE,
)
_SENTENCE_WORDS = 5


class Role(NamedTuple):
    """The headers that stand for a role. Failing those, the first of `otherwise` that is there."""

    headers: Sequence[str]
    otherwise: Sequence[str] = ()


Roles = Mapping[str, Role]


def _is_comment(cell: str) -> bool:
    return bool(re.match(COMMENT, cell)) and not re.match(SPREADSHEET_ERROR, cell)


def uncommented(cells: list[str]) -> list[str]:
    first = re.sub(COMMENT, "", cells[0]) if _is_comment(cells[0]) else cells[0]
    return cells[1:] if cells[0] and not first else [first, *cells[1:]]


def header_at(lines: Sequence[Line], needed: Roles) -> int | None:
    """The first line with a cell for every needed role. Titles and comments come before it."""
    wanted = [set(map(normal, (*role.headers, *role.otherwise))) for role in needed.values()]
    commented = None
    for index, (_, cells) in enumerate(lines[:HEAD]):
        # A blank header may be the last, where it cannot be seen.
        names = {"", *map(normal, uncommented(cells))}
        if all(names & headers for headers in wanted):
            if not _is_comment(cells[0]):
                return index
            commented = index
    return commented


class Header(NamedTuple):
    names: list[str]
    first: int  # its first and last indices among the lines
    last: int


def _joined(upper: list[str], lower: list[str]) -> list[str] | None:
    """The names in a header of two rows, where one such as Cases spans Male and Female."""
    pairs = list(zip_longest(upper, lower, fillvalue=""))
    spans = any(left and below and not above for (_, left), (above, below) in pairwise(pairs[1:]))
    has_numbers = any(re.fullmatch(r"[-+\d.,% ]+", cell) for cell in lower)
    if len(upper) < 2 or not upper[0] or lower[0] not in ("", upper[0]) or has_numbers or not spans:
        return None
    names, spanning = [], ""
    for above, below in pairs:
        spanning = above or spanning
        names.append(f"{spanning} {below}" if below and below != above else above)
    return names


def find_header(lines: Sequence[Line], needed: Roles) -> Header | None:
    """The header that names every needed role, in one row or in two."""
    index = header_at(lines, needed)
    for upper in range(len(lines) - 1) if index is None else [index]:
        names = _joined(lines[upper][1], lines[upper + 1][1]) if upper + 1 < len(lines) else None
        if names and (index is not None or header_at([(0, names)], needed) is not None):
            return Header(names, upper, upper + 1)
    return None if index is None else Header(uncommented(lines[index][1]) or [""], index, index)


def delimiter_of(text: str, needed: Roles) -> str:
    scores = {}
    for delimiter in ("\t", ";", "|", ",", WHITESPACE):
        lines = first_rows(text, delimiter, 2 * HEAD)
        header = header_at(lines, needed)
        rows = [cells for _, cells in lines if not _is_comment(cells[0])]
        rows = [cells for cells in rows if not _FOOTNOTE.match(cells[0])] or [[""]]
        split = sum(len(cells) > 1 for cells in rows) > len(rows) / 2 - 1 and len(rows[-1]) > 1
        # In "1 2 0,5" the comma is a decimal point.
        decimal = delimiter == "," and all(re.match(r"\d+\s+\d+\s", row[0]) for row in rows[-3:])
        if header is not None and len(lines[header][1]) == 1:
            # A single column, whose cells may hold spaces and decimal commas.
            scores[delimiter] = (False, True, not split, True)
        else:
            # Spaces also part the words of a title, such as "Cases by year".
            headed = header is not None and (split or delimiter != WHITESPACE)
            scores[delimiter] = (headed, False, split and not decimal, header is not None)
    return max(scores, key=lambda delimiter: scores[delimiter])


def footnotes_in(lines: Sequence[Line], width: int, delimiter: str) -> int:
    """How many of the last rows are remarks below the table. The first row is never one."""
    count = 0
    for index in range(len(lines) - 1, 0, -1):
        number, cells = lines[index]
        prose = " ".join(cells) if delimiter == WHITESPACE and len(cells) > width else cells[0]
        alone = width > 1 and (len(cells) == 1 or prose != cells[0])
        words = len(re.findall(r"\b[^\W\d]{2,}\b", prose))
        apart = number > lines[index - 1][0] + 1
        if (
            _FOOTNOTE.match(prose)
            or (
                words >= _SENTENCE_WORDS
                and width > 1
                and (alone or (apart and len(cells) != width))
            )
            or (alone and apart and words > 2)
        ):
            count = len(lines) - index
        elif not alone:
            break
    return count
