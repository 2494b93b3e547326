"""Codes such as 999, which a survey puts in a column of numbers where there was no answer."""

import re

import numpy as np

from ...models.networks.identities import CODE, NO_ANSWER, Coded, code_question
from ...models.table import Array
from ..tables.grid import matches
from ..tables.number_style import NumberStyle
from ..tables.sheet import Sheet


def unanswered(
    sheet: Sheet, role: str, style: NumberStyle, options: Coded, counted: Array | bool = True
) -> Array:
    """The rows that `missing` names. Asks about any other that may be one, if it is `counted`."""
    column = sheet.column(role)
    numbers = style.read(column)
    # By value, so that 999 is also 999.0.
    cells = np.where(np.isnan(numbers), column.text.tolist(), [f"{n:.15g}" for n in numbers])
    missing = np.isin(cells, options.missing)
    doubtful = np.isnan(numbers) & matches(column.text, f"^{NO_ANSWER}")
    distinct = np.unique(numbers)
    for number in distinct:
        # After 92, 93, 95 and so on, 99 is only one more.
        in_series = np.sum((number - 10 <= distinct) & (distinct < number)) >= 5
        if re.match(CODE, f"{number:.15g}") and not in_series:
            doubtful |= (numbers == number) & counted & ~np.isin(cells, options.as_written)
    if (doubtful := doubtful & ~missing).any():
        codes = np.unique(cells[doubtful]).tolist()
        question = code_question(codes, options, possible=bool(np.all(numbers[doubtful] >= 0)))
        sheet.ask(f"line {sheet.line(doubtful.argmax())}: the {role} {question}")
    return missing
