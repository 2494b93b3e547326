"""The one reader of data tables: CSV in its many dialects, whitespace, and xlsx."""

import csv
import io
import json
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice
from typing import Any

from ..models import limits
from ..models.errors import InputError, require_known, shorten, unknown
from ..models.spec import FromFile
from .text import DataFile, decode

Line = tuple[int, list[str]]  # its number in the file, and its cells
Roles = Mapping[str, Sequence[str]]  # each role, with the headers that stand for it
# A spreadsheet's error, such as #DIV/0!, is a bad cell and not a comment.
_COMMENT = re.compile(r'(?!#N/A$|#[A-Z/0]+[!?]$)\s*"?(#+|%+|//)\s*')
_HEAD = 200
WHITESPACE = " "


def normal(header: str) -> str:
    return " ".join(header.replace("_", " ").casefold().split())


@dataclass
class Sheet:
    """A table's cells as text. `header` is None if the file has no header that was recognised."""

    header: list[str] | None
    lines: list[Line]
    options: FromFile
    delimiter: str
    notes: list[str] = field(default_factory=list)
    roles: dict[str, int] = field(default_factory=dict)

    def index(self, column: str) -> int:
        """The place of a role or of a header."""
        if column in self.roles:
            return self.roles[column]
        found = [
            place for place, name in enumerate(self.header or []) if normal(name) == normal(column)
        ]
        if len(found) != 1:
            twice = f"more than one column is headed {shorten(column)}"
            raise InputError(twice if found else unknown("column", column, self.header or []))
        return found[0]

    def texts(self, column: str, required: bool = False) -> list[str]:
        place = self.index(column)
        cells = [cells[place] if place < len(cells) else "" for _, cells in self.lines]
        if required and "" in cells:
            raise InputError(f"line {self.lines[cells.index('')][0]} has no {column}")
        return cells


def _trimmed(cells: Sequence[str]) -> list[str]:
    found = [unicodedata.normalize("NFC", cell.strip()) for cell in cells]
    while found and not found[-1]:
        found.pop()
    return found


def _split(text: str, delimiter: str) -> Iterator[Line]:
    lines = io.StringIO(text)
    if delimiter == WHITESPACE:
        lines = (re.sub(r"[ \t]+", " ", line.strip()) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any("\n" in cell for cell in cells) and text.count('"') % 2:
                raise csv.Error("a quotation mark is never closed")
            if trimmed := _trimmed(cells):
                yield reader.line_num, trimmed
    except csv.Error as error:
        raise InputError(f"line {reader.line_num} cannot be read: {error}") from None


def _cell_text(cell: Any) -> str:
    value = cell.value
    if isinstance(value, int | float) and float(value).is_integer():
        zeros = cell.number_format if re.fullmatch("0+", cell.number_format or "") else ""
        return str(int(value)).zfill(len(zeros))
    return "" if value is None else str(value)


def _from_workbook(content: bytes, wanted: str | None) -> list[Line]:
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            limits.within(
                sum(item.file_size for item in archive.infolist()),
                limits.DATA_BYTES,
                "bytes unpacked",
            )
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            sheets = {}
            for sheet in book.worksheets:
                sheet.reset_dimensions()
                rows = (_trimmed(list(map(_cell_text, row))) for row in sheet.iter_rows())
                sheets[sheet.title] = [line for line in enumerate(rows, 1) if line[1]]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise almost anything
        raise InputError(f"this is not a readable xlsx workbook ({error})") from None
    filled = [name for name, lines in sheets.items() if lines]
    if wanted is None and len(filled) > 1:
        raise InputError(f"it has several sheets; set `sheet` to one of {', '.join(filled)}")
    if wanted is not None:
        require_known("sheet", wanted, sheets)
    return sheets[wanted or filled[0]] if filled else []


def _uncommented(cells: list[str]) -> list[str]:
    first = _COMMENT.sub("", cells[0], count=1) if _COMMENT.match(cells[0]) else cells[0]
    return cells[1:] if cells[0] and not first else [first, *cells[1:]]


def _header_at(lines: Sequence[Line], needed: Roles) -> int | None:
    """The first line with a cell for every needed role. Titles and comments come before it."""
    found = []
    for place, (_, cells) in enumerate(lines[:_HEAD]):
        names = set(map(normal, _uncommented(cells)))
        if all(names & set(map(normal, headers)) for headers in needed.values()):
            if not _COMMENT.match(cells[0]):
                return place
            found.append(place)
    return found[-1] if found else None


def _delimiter(text: str, needed: Roles) -> str:
    head, scores = "\n".join(islice(text.split("\n", 2 * _HEAD), 2 * _HEAD)), {}
    for delimiter in ("\t", ";", "|", ",", WHITESPACE):
        lines: list[Line] = []
        with suppress(InputError):
            lines.extend(_split(head, delimiter))
        rows = [cells for _, cells in lines if not _COMMENT.match(cells[0])] or [[""]]
        split = sum(len(cells) > 1 for cells in rows) > len(rows) / 2 - 1 and len(rows[-1]) > 1
        # In "1 2 0,5" the comma is a decimal point.
        decimal = delimiter == "," and all(
            re.match(r"\d+\s+\d+\s", cells[0]) for cells in rows[-3:]
        )
        header = _header_at(lines, needed)
        scores[delimiter] = (
            header is not None and len(lines[header][1]) > 1,
            split and not decimal,
        )
    return max(scores, key=lambda delimiter: scores[delimiter], default=",")


def _lines(file: DataFile, options: FromFile, needed: Roles) -> tuple[list[Line], str]:
    if file.content.startswith(b"PK\x03\x04"):
        return _from_workbook(file.content, options.sheet), "xlsx"
    if file.content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old Excel file; save it as xlsx or CSV")
    text = decode(
        file.content, options.encoding, 'save it as UTF-8, or set `encoding`, such as "cp1252"'
    )
    text = re.sub(r'\A"?sep=."?\n', "\n", text)
    delimiter = _delimiter(text, needed)
    return list(_split(text, delimiter)), delimiter


def _assign_roles(sheet: Sheet, roles: Roles) -> None:
    for role, headers in roles.items():
        wanted = set(map(normal, headers))
        found = [place for place, name in enumerate(sheet.header or []) if normal(name) in wanted]
        if len(found) > 1:
            names = " and ".join(shorten((sheet.header or [])[place]) for place in found)
            raise InputError(f"{names} could each be the {role}; say which in `columns`")
        if found:
            sheet.roles[role] = found[0]


def find_table(file: DataFile, options: FromFile, needed: Roles) -> Sheet:
    """The rows below the header that names what is `needed`, or all rows if there is none."""
    given = options.columns
    lines, delimiter = _lines(file, options, needed)
    place = _header_at(lines, needed)
    header = None if place is None else _uncommented(lines[place][1])
    below = lines[0 if place is None else place + 1 :]
    rows = [line for line in below if not _COMMENT.match(line[1][0])]
    sheet = Sheet(header, [line for line in rows if line[1] != header], options, delimiter)
    if not sheet.lines:
        raise InputError("it has no rows of data")
    width = len(header) if header else Counter(len(cells) for _, cells in rows).most_common(1)[0][0]
    if header is None and isinstance(given, list):
        sheet.roles = {role: place for place, role in enumerate(given) if role}
        if len(given) != width or not set(needed) <= set(given):
            raise InputError(
                f"`columns` must list its {width} columns, with {' and '.join(needed)} among them"
            )
    while header is None and len(sheet.lines[0][1]) == 1 < width:
        sheet.notes.append(f"Line {sheet.lines.pop(0)[0]} of {file.name} was taken as a title.")
    for number, cells in below if len(rows) < len(below) else ():
        if (
            len(cells) == width > 1
            and re.match(r"[#%]\w", cells[0])
            and _COMMENT.match(cells[0])
            and (header or number > rows[0][0])
        ):
            raise InputError(
                f"line {number} may be a comment or data; put a space after its {cells[0][0]}, or "
                "start the cell otherwise"
            )
    if len(rows) < len(below):
        sheet.notes.append(
            f"{len(below) - len(rows):,} line(s) of {file.name} were skipped as comments."
        )
    for number, cells in sheet.lines if header or sheet.roles else ():
        if len(cells) > width:
            raise InputError(
                f"line {number} has {len(cells)} cells where the others have {width}; is there an "
                "unquoted comma, a space in a name, or a title with no header below it?"
            )
    return sheet


def read_table(
    file: DataFile, options: FromFile, needed: Roles, optional: Roles | None = None
) -> Sheet:
    """A table with its columns' roles. Without a header, they come only from `options.columns`."""
    roles, given = dict(needed) | dict(optional or {}), options.columns
    for role in given or ():
        if role or isinstance(given, Mapping):
            require_known("role in `columns`", role, roles)
    if isinstance(given, Mapping):
        roles |= {role: [name] for role, name in given.items()}
        needed = {role: roles[role] for role in (*needed, *given)}
    sheet = find_table(file, options, needed)
    _assign_roles(sheet, roles)
    return sheet


def require_roles(sheet: Sheet, needed: Roles) -> None:
    if not set(needed) <= set(sheet.roles):
        given = sheet.options.columns if isinstance(sheet.options.columns, Mapping) else {}
        first = sheet.lines[0][1]
        for name in given.values():
            if normal(name) not in map(normal, first):
                raise InputError(unknown("column", name, first))
        raise InputError(
            f"no header names {', '.join(needed)}; and the order of columns is not guessed. "
            f"The first row is {shorten(first, 200)}. Set `columns` to a table from role to "
            f"header, or with no header to the roles in order, such as {json.dumps(list(needed))}"
        )
