"""Activity classes from a table of how many people have each level."""

import re
from typing import Any

import numpy as np
import pandas as pd

from ...models.errors import InputError
from ...models.networks.column_roles import normal
from ...models.networks.identities import CODE, NO_ANSWER, code_question
from ...models.schema.people import SurveyFile
from ..data_file import Account, DataFile
from ..tables.grid import matches
from ..tables.headers import Role
from ..tables.number_style import NumberStyle, number_style
from ..tables.sheet import Sheet
from ..tables.table import filtered, read_table, require_roles

_SHARES = ["share", "proportion", "weight"]
_ROLES = {
    "level": Role(["level", "activity", "partners"]),
    "people": Role(["people", "number", "count", "n", *_SHARES]),
}


def _leave_out_unanswered(sheet: Sheet, style: NumberStyle, options: SurveyFile) -> None:
    column = sheet.column("level")
    levels, counted = style.read(column), style.read(sheet.column("people")) != 0
    # By value, so that 999 is also 999.0.
    cells = np.where(np.isnan(levels), column.text.tolist(), [f"{level:.15g}" for level in levels])
    missing = np.isin(cells, options.missing)
    doubtful = np.isnan(levels) & matches(column.text, f"^{NO_ANSWER}")
    for level in np.unique(levels[counted]):
        # In a table of every number from 0 to 100, 99 is one more.
        in_series = len(np.unique(levels[levels < level])) > 0.9 * level > 0
        if re.match(CODE, f"{level:.15g}") and not in_series:
            doubtful |= levels == level
    if (doubtful := doubtful & ~missing & ~np.isin(cells, options.as_written)).any():
        question = code_question(np.unique(cells[doubtful]).tolist(), options)
        sheet.ask(f"line {sheet.line(doubtful.argmax())}: {question}")
    sheet.leave_out(missing, "have no answer, and are left out")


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
    _leave_out_unanswered(sheet, style, options)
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
