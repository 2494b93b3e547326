"""Activity classes from a table of how many people have each level."""

from typing import Any

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ...models.networks.column_roles import normal
from ...models.schema.people import SurveyFile
from ..data_file import Account, DataFile
from ..tables.headers import Role
from ..tables.number_style import number_style
from ..tables.sheet import Sheet
from ..tables.table import filtered, read_table, require_roles
from .no_answer import unanswered

_SHARES = ["share", "proportion", "weight"]
_ROLES = {
    "level": Role(["level", "activity", "partners"]),
    "people": Role(["people", "number", "count", "n", *_SHARES]),
}


def _settle_repeats(sheet: Sheet, repeated: str | None) -> None:
    if repeated is None and (repeat := sheet.repeated_row()):
        sheet.ask(f'{repeat}. If both count, set repeated = "sum"; if not, set repeated = "first"')
    if repeated == "first":
        rows = [tuple(cells) for _, cells in sheet.grid.rows(slice(None))]
        sheet.leave_out(pd.Series(rows).duplicated().to_numpy(), "repeat others, and are left out")


def read_activity(file: DataFile, options: SurveyFile) -> tuple[dict[str, Any], Account]:
    sheet = read_table(file, options, [_ROLES], {})
    require_roles(sheet, _ROLES)
    sheet.leave_out_totals("level")
    counted = normal(sheet.heading(sheet.roles["people"])) not in _SHARES
    style = number_style(sheet, list(_ROLES), people=["people"] if counted else [])
    sheet = filtered(sheet)
    anyone = style.read(sheet.column("people")) != 0
    sheet.leave_out(
        unanswered(sheet, "level", style, options, anyone), "have no answer, and are left out"
    )
    # In a table with a row for each respondent, rows repeat as a matter of course.
    if options.repeated or (counted and style.numbers(sheet, "people").max() > 1):
        _settle_repeats(sheet, options.repeated)
    level, people = style.numbers(sheet, "level"), style.numbers(sheet, "people")
    if level.min() < 0 or people.min() < 0 or not people.any():
        raise InputError("levels and people cannot be negative, and someone must be counted")
    sheet.note_unused()
    classes = {
        f"{value:g}": {
            "level": float(value),
            "share": float(people[level == value].sum() / people.sum()),
        }
        for value in np.unique(level[people > 0])
    }
    return classes, sheet.account(f"people add up to {people.sum():,.10g}", style.text)
