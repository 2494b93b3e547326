"""Activity classes from a table of how many people have each level."""

from typing import Any

import numpy as np

from ...models.errors import InputError
from ...models.language.from_file import FromFile
from ...models.networks.column_roles import normal
from ..data_file import Account, DataFile
from ..tables.headers import Role
from ..tables.number_style import number_style
from ..tables.table import filtered, read_table, require_roles

_SHARES = ["share", "proportion", "weight"]
_ROLES = {
    "level": Role(["level", "activity", "partners"]),
    "people": Role(["people", "number", "count", "n", *_SHARES]),
}


def read_activity(file: DataFile, options: FromFile) -> tuple[dict[str, Any], Account]:
    sheet = read_table(file, options, [_ROLES], {})
    require_roles(sheet, _ROLES)
    sheet.leave_out_totals("level")
    counted = normal(sheet.heading(sheet.roles["people"])) not in _SHARES
    style = number_style(sheet, list(_ROLES), people=["people"] if counted else [])
    sheet = filtered(sheet)
    level, people = style.numbers(sheet, "level"), style.numbers(sheet, "people")
    if level.min() < 0 or people.min() < 0 or not people.any():
        raise InputError("levels and people cannot be negative, and someone must be counted")
    # In a table with a row for each respondent, rows repeat as a matter of course.
    if (repeat := sheet.repeated_row()) and counted and people.max() > 1:
        sheet.warn("repeated-rows", f"In {sheet.name}, {repeat}. Both are counted.")
    sheet.note_unused()
    classes = {
        f"{value:g}": {
            "level": float(value),
            "share": float(people[level == value].sum() / people.sum()),
        }
        for value in np.unique(level[people > 0])
    }
    return classes, sheet.account(f"people add up to {people.sum():,.10g}", style.text)
