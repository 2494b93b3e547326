"""A table with a column for each setting and a row for each point of a sweep."""

import difflib
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..models.errors import InputError, located, shorten
from ..models.language.from_file import FromFile
from ..models.networks.column_roles import normal
from .data_file import Account, data_file
from .origin import is_tables
from .scenario import Scenario
from .tables.headers import Role
from .tables.number_style import COMMA, POINT, NumberStyle, number_style
from .tables.sheet import Sheet, to_ignore
from .tables.table import filtered, read_table, require_named

_TEXT_KEYS = ("name", "description")
_NEARLY = 0.8  # a header so like a setting's name is taken for a slip, and refused later


class SettingsTable(NamedTuple):
    points: pd.DataFrame
    remarks: pd.DataFrame  # the columns that set nothing
    account: Account


def _keys(data: Any, prefix: str = "") -> Iterator[str]:
    if is_tables(data):
        data = {item.get("name", index + 1): item for index, item in enumerate(data)}
    if isinstance(data, Mapping):
        for key, item in data.items():
            yield f"{prefix}{key}"
            yield from _keys(item, f"{prefix}{key}.")


def _holds_numbers(sheet: Sheet, index: int) -> bool:
    column = sheet.grid.columns[index]
    read = [~np.isnan(NumberStyle(mark).read(column)) for mark in (POINT, COMMA)]
    return bool((read[0] | read[1] | column.blank).all())


def _assign_settings(sheet: Sheet, known: list[str], tables: list[str]) -> None:
    for index in sheet.others():
        header = sheet.heading(index)
        alike = {name for name in known if normal(name) == normal(header)}
        name = alike.pop() if len(alike) == 1 else header
        is_key = name in known or name.partition(".")[0] in tables
        slip = not sheet.options.columns and difflib.get_close_matches(
            name.lower(), known, 1, _NEARLY
        )
        if name in sheet.roles and not sheet.options.columns:
            raise InputError(f"column {index + 1} repeats another's header")
        if (is_key or slip) and name not in sheet.roles:
            sheet.roles[name] = index


def _remarks(sheet: Sheet) -> pd.DataFrame:
    remarks = {}
    for index in sheet.others():
        name = sheet.heading(index)
        if _holds_numbers(sheet, index) and sheet.first_value(index) and not sheet.options.columns:
            raise InputError(
                f"the column {shorten(name)} has numbers, but names no setting; give --column "
                f"SETTING=HEADER, or {to_ignore(name)}"
            )
    for index in sorted({*sheet.others(), *sheet.ignored()} - set(sheet.roles.values())):
        name = sheet.heading(index)
        remarks[name] = sheet.grid.columns[index].text.tolist()
        sheet.note(
            "unused-columns",
            f"The column {shorten(name)} of {sheet.name} is only copied to the results.",
        )
    return pd.DataFrame(remarks, index=range(len(sheet)))


def read_settings(source: Any, scenario: Scenario, options: FromFile) -> SettingsTable:
    """`options.columns` gives the setting of a header, or lists the settings in order."""
    source = source if isinstance(source, pd.DataFrame) else data_file(source)
    known = [*scenario.parameters, "population", *_keys(scenario.to_dict())]
    with located(file="the table" if isinstance(source, pd.DataFrame) else source.name):
        given = options.columns
        wanted = [name for name in given if name] if isinstance(given, list) else None
        if wanted is not None:
            needed = {name: Role([name]) for name in wanted}
        else:
            needed = {} if given else {"": Role([], known)}
        sheet = read_table(source, options, [needed], {}, any_role=True)
        require_named(sheet)
        if not sheet.roles:
            raise InputError(
                "its header must name parameters or dotted keys, or --column SETTING=HEADER must "
                f"say which they are; the first row is {shorten(sheet.first_row)}"
            )
        sheet.roles.pop("", None)
        if wanted is None:
            _assign_settings(sheet, known, list(Scenario.model_fields))
        names = sorted(sheet.roles, key=sheet.index)
        if names[0] in (*scenario.parameters, "population"):
            sheet.leave_out_totals(names[0], last_only=True)
        numeric = [
            n for n in names if n not in _TEXT_KEYS and _holds_numbers(sheet, sheet.index(n))
        ]
        style = number_style(sheet, numeric, people=["population"])
        sheet = filtered(sheet)
        points = {
            name: style.numbers(sheet, name)
            if name in numeric
            else sheet.texts(name, required=True)
            for name in names
        }
        if repeat := sheet.repeated_row():
            sheet.note("repeated-rows", f"In {sheet.name}, {repeat}, and so do its results.")
        remarks = _remarks(sheet)
    return SettingsTable(pd.DataFrame(points), remarks, sheet.account(style.text))
