"""The sizes of observed outbreaks: a list of them, or a table of how many had each size."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...models import limits
from ...models.errors import InputError, located, require_known, shorten
from ...models.language.from_file import FromFile
from ...models.networks.column_roles import normal
from ...models.table import Array
from ..data_file import Account, data_file
from ..tables.grid import Column, matches, replaced
from ..tables.headers import Role
from ..tables.number_style import number_style
from ..tables.sheet import TOTAL_ROW, Sheet
from ..tables.table import filtered, read_table, require_roles

_LARGEST_SIZE = 10**6
_MOST_OUTBREAKS = 10**9  # in one row
_FEWEST_FOR_DOUBT = 3  # rows, from which a pattern suggests that the counts were misread
_LAYOUT = ("columns", "where", "exclude", "encoding", "decimal", "sheet")

_NOUNS = ("outbreak", "chain", "cluster")
_SIZE = {
    "size": Role(
        ["size", "sizes", *(f"{noun} size" for noun in (*_NOUNS, "final"))],
        ["total cases", "cases", "number of cases"],
    )
}
_OPTIONAL = {
    "count": Role(
        ["count", "counts", "frequency", "freq"]
        + [f"{prefix}{noun}s" for noun in _NOUNS for prefix in ("", "number of ")],
        ["n", "number"],
    ),
    "index_cases": Role(["index cases", "primary cases", "first cases", "introductions"]),
    "censored": Role(["censored", "ongoing"]),
}
_YES, _NO = ("yes", "y", "true", "t", "1", "1.0"), ("no", "n", "false", "f", "0", "0.0", "")
_AT_LEAST = r"^(>=|≥)\s*|\s*(\+|or more)$"
_MORE_THAN = r"^>\s*"
_STARTS_AS_A_SIZE = r"^[>≥=\s]*\d"


def _as_table(data: Any) -> Any:
    """A DataFrame or a DataFile."""
    if isinstance(data, pd.Series) and data.name == "count":  # as `value_counts` gives
        data = data.to_dict()
    if isinstance(data, Mapping):
        return pd.DataFrame({"size": list(data), "count": list(data.values())})
    if isinstance(data, list | tuple | range | np.ndarray | pd.Series):
        sizes = np.asarray(data, dtype=object)
        if sizes.ndim != 1 or pd.isna(sizes).any():
            raise InputError("expected a flat list of sizes, with none missing", "data")
        return pd.DataFrame({"size": sizes})
    return data if isinstance(data, pd.DataFrame) else data_file(data)


def _sheet(source: Any, options: FromFile) -> Sheet:
    sheet = read_table(source, options, [_SIZE], _OPTIONAL)
    is_one_column = sheet.header is None and sheet.grid.widths().max() == 1
    if is_one_column and not sheet.roles and not options.columns:
        if not matches(sheet.grid.columns[0].text, _STARTS_AS_A_SIZE)[0]:
            raise InputError(
                f"line {sheet.line(0)}, {shorten(sheet.first_row[0])}, is neither a size nor a "
                "known header. Head the column `size`, or name it with --column size=HEADER"
            )
        sheet.assign_in_order(["size"])
    require_roles(sheet, _SIZE)
    # A total has a number under `size`, so its label may stand in any column.
    totals = np.any([matches(column.text, TOTAL_ROW) for column in sheet.grid.columns], axis=0)
    sheet.leave_out(np.asarray(totals), "are totals, and are left out")
    return sheet


def _without_marks(sheet: Sheet) -> tuple[Array, Array]:
    """Leaves 20 for 20+, ≥20 and >20. Gives which sizes are "at least", and which "more than"."""
    index = sheet.index("size")
    column = sheet.grid.columns[index]
    bare = replaced(column.text, _AT_LEAST)
    columns = list(sheet.grid.columns)
    columns[index] = Column(replaced(bare, _MORE_THAN), column.numbers)
    sheet.grid = replace(sheet.grid, columns=columns)
    return matches(column.text, _AT_LEAST), matches(bare, _MORE_THAN)


def _flags(sheet: Sheet) -> Array:
    cells = [normal(cell) for cell in sheet.texts("censored")]
    for row, cell in enumerate(cells):
        if cell not in _YES + _NO:
            raise InputError(
                f"line {sheet.line(row)}: {shorten(cell)} does not say whether the outbreak is "
                "censored; write yes or no"
            )
    return np.isin(cells, _YES)


def _rows(sheet: Sheet) -> tuple[pd.DataFrame, str]:
    """With the style of the numbers."""
    at_least, more_than = _without_marks(sheet)
    roles = [role for role in ("size", "index_cases", "count") if role in sheet.roles]
    style = number_style(sheet, roles, roles)
    rows = pd.DataFrame({role: style.numbers(sheet, role, whole=True) for role in roles})
    rows = rows.reindex(columns=["size", "index_cases", "count"], fill_value=1)
    rows["size"] += more_than
    for wrong, rule in (
        (rows["count"] < 0, "the count is negative"),
        (rows.index_cases < 1, "an outbreak needs at least one index case"),
        (rows["size"] < rows.index_cases, "the size is too small, since it includes index cases"),
    ):
        if wrong.any():
            raise InputError(f"line {sheet.line(wrong.argmax())}: {rule}")
    limits.within(rows["size"].to_numpy().max(), _LARGEST_SIZE, "cases in one outbreak")
    limits.within(rows["count"].to_numpy().max(), _MOST_OUTBREAKS, "outbreaks of one size")
    if not rows["count"].to_numpy().any():
        raise InputError("every count is 0")
    flagged = _flags(sheet) if "censored" in sheet.roles else False
    return rows.astype(np.int64).assign(censored=at_least | more_than | flagged), style.text


def _question_counts(sheet: Sheet, rows: pd.DataFrame) -> None:
    if "count" in sheet.roles:
        if (repeat := sheet.repeated_row()) and rows["count"].to_numpy().max() > 1:
            sheet.warn("repeated-rows", f"In {sheet.name}, {repeat}. Both are counted.")
        if len(rows) >= _FEWEST_FOR_DOUBT and (np.diff(rows["count"]) == 1).all():
            sheet.warn(
                "row-numbers-as-counts",
                f"The counts of outbreaks in {sheet.name} rise by one in each row. If that column "
                "only numbers the rows, head it `id`, so that each row is one outbreak.",
            )
    elif sheet.others() and len(rows) >= _FEWEST_FOR_DOUBT and rows["size"].is_unique:
        sheet.warn(
            "no-size-twice",
            f"Each row of {sheet.name} was read as one outbreak, yet no size occurs twice. If a "
            "column says how many outbreaks had each size, name it with --column count=HEADER.",
        )


def merged(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for each size, number of index cases and censoring that occurs, with its count."""
    groups = rows[rows["count"] > 0].groupby(["size", "index_cases", "censored"])
    return groups[["count"]].sum().reset_index()


def read_outbreaks(data: Any, layout: Mapping[str, Any]) -> tuple[pd.DataFrame, Account]:
    """Rows of size, index_cases, censored and count. A censored size is a lower bound."""
    for key in layout:
        require_known("key of layout", key, _LAYOUT)
    source = _as_table(data)
    with located(file="the table" if isinstance(source, pd.DataFrame) else source.name):
        sheet = filtered(_sheet(source, FromFile(**layout)))
        rows, style = _rows(sheet)
    _question_counts(sheet, rows)
    sheet.note_unused()
    return merged(rows), sheet.account(style)
