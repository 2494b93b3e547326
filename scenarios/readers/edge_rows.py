"""The first and last rows of an edge list, which may be a header or a total and not edges."""

import json
import re

import numpy as np

from ...models.errors import shorten
from ...models.networks.column_roles import ENDS
from ..tables.grid import matches
from ..tables.sheet import TOTAL_ROW, Sheet


def _is_whole(cell: str) -> bool:
    return cell.isascii() and cell.isdecimal()


def _first_row_returns(sheet: Sheet, places: list[int]) -> bool:
    """Whether a label of the first row is also in a later one."""
    first = [sheet.first_row[place] for place in places]
    later = (sheet.grid.columns[place].text[1:] for place in places)
    return any(text.isin(first).any() for text in later)


def starts_with_an_edge(sheet: Sheet) -> bool:
    """For a table with no header that was recognised."""
    first = sheet.first_row
    return len(first) == 2 and (all(map(_is_whole, first)) or _first_row_returns(sheet, [0, 1]))


def _may_be_header(sheet: Sheet, places: list[int]) -> bool:
    """Words that come only once, and are not codes like those below them, as P1 is like P3."""
    first, second = ([sheet.grid.columns[place].cell(row) for place in places] for row in (0, 1))
    stems = {re.sub(r"\d+", "0", cell) for cell in second}
    if any(_is_whole(cell) or re.sub(r"\d+", "0", cell) in stems for cell in first):
        return False
    # A header would not have a weight or a time that is a number.
    rest = [
        sheet.grid.columns[place].cell(0) for place in sheet.roles.values() if place not in places
    ]
    return not any(cell[:1].isdecimal() for cell in rest) and not _first_row_returns(sheet, places)


def check_first_row(sheet: Sheet) -> None:
    """With no header, the first row may be something other than an edge."""
    first, places = sheet.first_row, [sheet.roles[role] for role in ENDS]
    if len(sheet) < 2 or len(first) <= max(places):
        return
    numbered = [matches(sheet.grid.columns[place].text[1:], r"^\d+$") for place in places]
    if first == [str(place) for place in range(len(first))] and not np.any(numbered):
        header = np.arange(len(sheet)) == 0
        sheet.leave_out(header, "only number the columns, and are left out", warn=True)
        return
    doubt, remedy = None, "delete it"
    if len(first) == 2 and first[1] == str(len(sheet) - 1) and _is_whole(first[0]):
        doubt = "may be the numbers of people and of edges" if not sheet.options.columns else None
    elif first == ["0", "1"] and sheet.grid.delimiter == "," and not sheet.options.columns:
        doubt = "may be a header that numbers the columns"
    elif _may_be_header(sheet, places):
        doubt = "may be a header"
        pairs = (
            f"{role} = {json.dumps(sheet.grid.columns[place].cell(0), ensure_ascii=False)}"
            for role, place in sheet.roles.items()
        )
        remedy = f"set columns = {{ {', '.join(pairs)} }}"
    if doubt:
        sheet.warn(
            "header-as-edge",
            f"Line {sheet.line(0)} of {sheet.name}, {shorten(first)}, was read as an edge, but "
            f"{doubt}. If so, {remedy}; if not, put a header above it.",
        )


def leave_out_last_total(sheet: Sheet, listed: list[str]) -> None:
    """A last row that says Total, with a blank or a number in place of a person."""
    last = [column.cell(len(sheet) - 1) for column in sheet.grid.columns]
    ends = [last[sheet.roles[role]] for role in ENDS]
    row = np.arange(len(sheet)) == len(sheet) - 1
    if "" in ends and any(re.match(TOTAL_ROW, cell) for cell in last):
        sheet.leave_out(row, "are totals, and are left out")
        return
    for word, other in (ends, ends[::-1]):
        counted = re.fullmatch(r"\d[\d,. ]*( [a-z]+)?", other)
        if re.match(TOTAL_ROW, word) and counted and word not in listed:
            earlier = [sheet.column(role).text[:-1] for role in ENDS]
            if not any(matches(text, TOTAL_ROW).any() for text in earlier):
                sheet.leave_out(row, "are totals, and are left out", warn=True)
                return
