"""Cells that stand in for a count: blanks, marks such as *, and ranges such as <5."""

import re
import shlex
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...models.errors import InputError, shorten
from ...models.networks.column_roles import normal
from ...models.table import Array
from ..tables.grid import matches
from ..tables.number_style import MISSING
from ..tables.sheet import Sheet

_RANGE = re.compile(
    r"(?:<|(?:fewer|less) than) ?(?P<below>[1-9]\d{0,8})"
    r"|(?:(?:≤|<=) ?|(?P<least>\d{1,9}) ?(?:[-–]|to) ?)(?P<most>\d{1,9})"
)
# These say that a value is not known, and nothing of its size.
_UNKNOWN = r"(?i)^(n/?a|n\.a\.|#n/a|nat|null|missing|not (available|applicable)|\[[xz]\])$"
_SUPPRESSED = r"(?i)^(\*+|suppressed|unreliable|\[?c\]?|[<≤].*)$"
_SMALL = 20  # agencies suppress counts below 5, 10, 16 or 20


def _range(text: str) -> tuple[float, float] | None:
    if not (match := _RANGE.fullmatch(normal(text))):
        return None
    least = int(match["least"] or 0)
    most = int(match["below"]) - 1 if match["below"] else int(match["most"])
    return (least, most) if least <= most else None


def _meaning(given: Any) -> tuple[float, float]:
    text = normal(given)
    bounds = {"missing": (np.nan, np.nan), "0": (0, 0)}.get(text) or _range(text)
    if bounds is None:
        raise InputError(
            f'expected missing, 0, or a range such as "<5" or 1-4; got {shorten(given)}', "blank"
        )
    return bounds


class StandIns(NamedTuple):
    settled: Array  # the rows whose count lies from `least` to `most`, or is missing if those are
    least: Array
    most: Array
    doubtful: Array  # those whose mark nobody has explained


def stand_ins(sheet: Sheet, role: str, blank: Any, *, of_rates: bool) -> StandIns:
    """`blank` is the meaning of all marks, or maps each mark to its own, with "" for a blank."""
    text = sheet.column(role).text
    marks = matches(text, MISSING) & ~matches(text, _UNKNOWN)
    # A rate of <5 is not a count of <5.
    meanings = {} if of_rates else {cell: _range(cell) for cell in text.unique()}
    meanings = {normal(cell): bounds for cell, bounds in meanings.items() if bounds}
    if isinstance(blank, Mapping):
        meanings |= {normal(mark): _meaning(meaning) for mark, meaning in blank.items()}
    elif blank is not None:
        meanings = dict.fromkeys(map(normal, text[marks]), _meaning(blank)) | meanings
    cells = [normal(cell) for cell in text.tolist()]
    settled = np.array([cell in meanings for cell in cells])
    least, most = np.array([meanings.get(cell, (np.nan, np.nan)) for cell in cells], float).T
    return StandIns(settled, least, most, marks & ~settled)


def with_stand_ins(rows: pd.DataFrame, cells: StandIns, sheet: Sheet, role: str) -> pd.DataFrame:
    """Adds `most`, and in `mark` any cell that may hide a small count."""
    value = "positive" if "positive" in rows else "count"
    most = np.minimum(cells.most, rows.get("tested", np.inf))
    rows = rows.assign(most=np.where(most > cells.least, most, np.nan))
    rows.loc[cells.settled, value] = cells.least[cells.settled]
    text = sheet.column(role).text
    smallest = rows.groupby(["group", "event"])[value].transform("min")
    may_be_small = matches(text, _SUPPRESSED) | ~(smallest >= _SMALL)
    return rows.assign(
        mark=pd.Series(text.tolist(), dtype=object).where(cells.doubtful & may_be_small)
    )


def question_marks(rows: pd.DataFrame) -> None:
    """Leaving out only the small counts would bias a fit upwards."""
    marked = rows[rows.mark.notna() & (rows.get("tested", rows.get("population", 1)) > 0)]
    if len(marked):
        mark = marked.mark.iloc[0]
        raise InputError(
            f"line {marked.line.iloc[0]} has {shorten(mark) if mark else 'a blank'}, which may "
            'stand for a small count. Say what such cells mean with --blank 0, --blank "<5" or '
            f"--blank missing; or for each mark, as in --blank {shlex.quote(f'{mark}=<5')}"
        )
