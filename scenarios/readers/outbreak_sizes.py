"""The sizes of observed outbreaks: a table with a row for each size, outbreak or case."""

import math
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
from ..tables.sheet import TOTAL_ROW, Sheet, to_ignore
from ..tables.table import filtered, read_table, require_roles

_LARGEST_SIZE = 10**6
_MOST_OUTBREAKS = 10**9  # in one row
_FEWEST_FOR_DOUBT = 3  # rows, from which a pattern suggests that the counts were misread
_LAYOUT = ("columns", "ignore", "where", "exclude", "encoding", "decimal", "sheet", "each_row")
_EACH_ROW = ("size", "outbreak", "case")
# A list of outbreaks has a multiple of n rows for each size n about once in the product of its
# sizes. In a bare list, that is taken for chance up to this product.
_COINCIDENCE = 20

_NOUNS = ("outbreak", "chain", "cluster")
_SIZE = {
    "size": Role(
        ["size", "sizes", *(f"{noun} size" for noun in (*_NOUNS, "final"))],
        ["total cases", "cases", "number of cases"],
    )
}
_OUTBREAK = {
    "outbreak": Role([f"{noun}{suffix}" for noun in _NOUNS for suffix in ("", " id", " name")])
}
_VAGUE_COUNTS = ["n", "number"]
_COUNT = {
    "count": Role(
        ["count", "counts", "frequency", "freq"]
        + [f"{prefix}{noun}s" for noun in _NOUNS for prefix in ("", "number of ")],
        _VAGUE_COUNTS,
    )
}
_OPTIONAL = {
    "index_cases": Role(["index cases", "primary cases", "first cases", "introductions"]),
    "censored": Role(["censored", "ongoing"]),
}
_YES, _NO = ("yes", "y", "true", "t", "1", "1.0"), ("no", "n", "false", "f", "0", "0.0", "")
_NO_OUTBREAK = ("", "0", "-", "na", "n/a", "no", "none", "sporadic", "unknown", "unlinked")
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


def _sheet(source: Any, options: FromFile, each_row: str | None) -> Sheet:
    optional = _OPTIONAL | (_COUNT if each_row in (None, "size") else {})
    sheet = read_table(source, options, [_SIZE], optional | _OUTBREAK)
    if "size" not in sheet.roles:
        sheet = read_table(source, options, [_OUTBREAK], optional | _SIZE)
    is_one_column = sheet.header is None and sheet.grid.widths().max() == 1
    if is_one_column and not sheet.roles and not options.columns:
        if not matches(sheet.grid.columns[0].text, _STARTS_AS_A_SIZE)[0]:
            raise InputError(
                f"line {sheet.line(0)}, {shorten(sheet.first_row[0])}, is neither a size nor a "
                "known header. Head the column `size`, or name it with --column size=HEADER"
            )
        sheet.assign_in_order(["size"])
    if "outbreak" in sheet.roles and "size" not in sheet.roles and each_row != "case":
        raise InputError(
            "no header names the size. Name its column with --column size=HEADER; or if each row "
            "is a case, give --each-row case"
        )
    require_roles(sheet, _OUTBREAK if "outbreak" in sheet.roles else _SIZE)
    if each_row == "size":
        require_roles(sheet, _COUNT)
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


def _labels(sheet: Sheet) -> pd.Series:
    """Each row's outbreak, missing where the cell is blank or may mean that there is none."""
    labels = pd.Series(sheet.texts("outbreak"))
    return labels.mask(labels.map(normal).isin(_NO_OUTBREAK))


def _cases_listed(sheet: Sheet) -> pd.Series:
    """For each row, how many rows its outbreak has."""
    labels = _labels(sheet)
    if "size" not in sheet.roles and labels.isna().any():
        row = int(labels.isna().argmax())
        raise InputError(
            f"line {sheet.line(row)}: {shorten(sheet.texts('outbreak')[row])} may mean that the "
            "case is in no outbreak; give each such case a label of its own"
        )
    return labels.map(labels.value_counts())


def _rows(sheet: Sheet, all_found: bool) -> tuple[pd.DataFrame, str]:
    """With the style of the numbers."""
    has_sizes = "size" in sheet.roles
    at_least, more_than = _without_marks(sheet) if has_sizes else (False, False)
    roles = [role for role in ("size", "index_cases", "count") if role in sheet.roles]
    style = number_style(sheet, roles, roles)
    numbers = {role: style.numbers(sheet, role, whole=True) for role in roles}
    rows = pd.DataFrame(numbers if has_sizes else numbers | {"size": _cases_listed(sheet)})
    rows = rows.reindex(columns=["size", "index_cases", "count"], fill_value=1)
    rows["size"] += more_than
    least = rows.index_cases if all_found else 1
    for wrong, rule in (
        (rows["count"] < 0, "the count is negative"),
        (rows.index_cases < 1, "an outbreak needs at least one index case"),
        (rows["size"] < least, "the size is too small, since it includes index cases"),
    ):
        if wrong.any():
            raise InputError(f"line {sheet.line(wrong.argmax())}: {rule}")
    limits.within(rows["size"].to_numpy().max(), _LARGEST_SIZE, "cases in one outbreak")
    limits.within(rows["count"].to_numpy().max(), _MOST_OUTBREAKS, "outbreaks of one size")
    if not rows["count"].to_numpy().any():
        raise InputError("every count is 0")
    flagged = _flags(sheet) if "censored" in sheet.roles else False
    return rows.astype(np.int64).assign(censored=at_least | more_than | flagged), style.text


def _looks_like_cases(sheet: Sheet, rows: pd.DataFrame) -> str | None:
    if "outbreak" in sheet.roles:
        labels = _labels(sheet)
        again = labels.duplicated() & (labels.notna() | (rows["size"] > 1))
        if again.any():
            row = int(again.argmax())
            label = sheet.texts("outbreak")[row]
            return f"line {sheet.line(row)} repeats the outbreak {shorten(label)}"
        return None
    repeats = rows["size"].value_counts().to_dict()
    is_by_chance = math.prod(repeats) <= (1 if sheet.others() else _COINCIDENCE)
    if not is_by_chance and all(times % size == 0 for size, times in repeats.items()):
        return "the number of rows with each size is a multiple of that size"
    return None


def _require_plain_rows(sheet: Sheet, rows: pd.DataFrame) -> None:
    """Ask what the table has a row for, if something in it speaks against its headers."""
    is_long = len(rows) >= _FEWEST_FOR_DOUBT
    if "count" in sheet.roles:
        if (repeat := sheet.repeated_row()) and rows["count"].to_numpy().max() > 1:
            raise InputError(f"{repeat}. Delete one, or keep both with --each-row size")
        heading = sheet.heading(sheet.index("count"))
        if is_long and normal(heading) in _VAGUE_COUNTS and (np.diff(rows["count"]) == 1).all():
            raise InputError(
                f"{shorten(heading)} rises by one in each row. If it numbers the rows, give "
                "--each-row outbreak or --each-row case; "
                "if it counts outbreaks, give --each-row size"
            )
    elif sign := _looks_like_cases(sheet, rows):
        raise InputError(
            f"{sign}. If each row is a case, give --each-row case; "
            "if it is an outbreak, give --each-row outbreak"
        )
    elif is_long and rows["size"].is_unique and "outbreak" not in sheet.roles:
        for index in sheet.others():
            if matches(sheet.grid.columns[index].text, _STARTS_AS_A_SIZE).any():
                raise InputError(
                    f"no size occurs twice. If a column such as {shorten(sheet.heading(index))} "
                    "says how many outbreaks had each size, name it with --column count=HEADER; "
                    "if each row is one outbreak, give --each-row outbreak"
                )


def _from_cases(sheet: Sheet, rows: pd.DataFrame) -> pd.DataFrame:
    """An outbreak of n cases has n rows."""
    if "outbreak" in sheet.roles:
        listed = _cases_listed(sheet)
        if (differs := listed.notna() & (listed != rows["size"])).any():
            row = int(differs.argmax())
            raise InputError(
                f"line {sheet.line(row)} gives the size {rows['size'][row]:,}, but its outbreak "
                f"has {listed[row]:,.0f} row(s). To go by the rows, "
                + to_ignore(sheet.heading(sheet.index("size")))
            )
    cases = merged(rows)
    for size, count in cases[["size", "count"]].to_numpy().tolist():
        if count % size:
            raise InputError(
                f"outbreaks of {size:,} cases need {size:,} rows each, which agree on index_cases "
                f"and censored, but there are {count:,}. List every case, or one row per outbreak"
            )
    return cases.assign(count=cases["count"] // cases["size"])


def merged(rows: pd.DataFrame) -> pd.DataFrame:
    """One row for each size, number of index cases and censoring that occurs, with its count."""
    groups = rows[rows["count"] > 0].groupby(["size", "index_cases", "censored"])
    return groups[["count"]].sum().reset_index()


def read_outbreaks(
    data: Any, layout: Mapping[str, Any], *, all_found: bool = True
) -> tuple[pd.DataFrame, Account]:
    """Rows of size, index_cases, censored and count. A censored size is a lower bound.

    Unless all cases are found, a size may be less than the number of index cases.
    """
    for key in layout:
        require_known("key of layout", key, _LAYOUT)
    options = dict(layout)
    if (each_row := options.pop("each_row", None)) is not None:
        require_known("value of `each_row`", each_row, _EACH_ROW)
    source = _as_table(data)
    with located(file="the table" if isinstance(source, pd.DataFrame) else source.name):
        sheet = filtered(_sheet(source, FromFile(**options), each_row))
        rows, style = _rows(sheet, all_found)
        if each_row is None:
            _require_plain_rows(sheet, rows)
        rows = _from_cases(sheet, rows) if each_row == "case" else merged(rows)
    sheet.note_unused()
    return rows, sheet.account(style)
