"""Leaving out the rows that are not data: repeated headers, comments, titles and footnotes."""

import numpy as np

from ...models.errors import InputError, shorten
from ...models.table import Array
from . import headers
from .grid import Grid, matches
from .headers import HEAD
from .sheet import Sheet

_MARKED_LABELS = (r"^#\pL*\d[\w-]*$", r"^# \d+$")


def _comments(grid: Grid) -> Array:
    """Which rows are comments. #101 is a label if the second column has such labels too."""
    first = grid.columns[0].text
    found = matches(first, headers.COMMENT)
    if not found.any():
        return found
    found &= ~matches(first, headers.SPREADSHEET_ERROR)
    for label in _MARKED_LABELS if len(grid.columns) > 1 else ():
        if matches(grid.columns[1].text, label).any():
            found &= ~(matches(first, label) & ~grid.columns[1].blank)
    return found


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
