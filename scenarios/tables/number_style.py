"""A table's numbers, under one decimal mark for the whole file. Doubt is never passed over."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pyarrow as pa

from ...models.errors import InputError, shorten
from ...models.table import Array
from .grid import Column, matches, replaced
from .sheet import Sheet, to_ignore

POINT, COMMA = ".", ","
# Blank, suppressed ("<5", "*") or not available.
MISSING = (
    r"(?i)^(|[-–—.*…:]+|n/?a|n\.a\.|#n/a|<na>|nan|nat|null|none|missing|suppressed|unreliable"
    r"|not (available|applicable)|[<≤]=? ?\d+|\[?[cx]\]?|\[[zu]\])$"
)
FOOTNOTE_MARK = r"\s?([*†‡§¹²³]+|\[(note )?\w{1,2}\]|\((\pL|provisional)\))"
_REMARKS = r"(?i)((foot)?note|comment|remark|flag)s?"
_SPARE_ROLES = ("population", "weight")  # whose headers often mean something else
_SAMPLE = 2_000  # rows of other columns that are asked when the used ones leave doubt


def _form(mark: str) -> str:
    parting = "[" + (COMMA if mark == POINT else POINT) + " '’\u00a0\u202f\u2009]"
    grouped = rf"[1-9]\d{{0,2}}({parting}\d{{3}})+|[1-9]\d?({parting}\d\d)+{parting}\d{{3}}"
    digits = rf"((\d+|{grouped})([{mark}]\d*)?|[{mark}]\d+)"
    return rf"^[-+−]?{digits}([eE][-+−]?\d+)?[\s\x{{a0}}\x{{202f}}]?%?$"


_FORMS = {mark: _form(mark) for mark in (POINT, COMMA)}


def _floats(text: pd.Index) -> Array:
    """Arrow gives the nearest float, which pandas' `to_numeric` may miss."""
    numbers = np.asarray(pa.array(text).cast(pa.float64()))
    return np.where(np.isfinite(numbers), numbers, np.nan)


def read_text(text: pd.Index, mark: str) -> Array:
    """With NaN for each cell that is not a number."""
    if mark == POINT:
        with suppress(pa.ArrowInvalid):
            return _floats(text)
    numbers, valid = np.full(len(text), np.nan), matches(text, _FORMS[mark])
    text = replaced(text[valid], "−", "-")
    digits = replaced(text, rf"^\+|[^-+0-9eE{mark}]")
    numbers[valid] = _floats(replaced(digits, COMMA, POINT)) / np.where(matches(text, "%$"), 100, 1)
    return numbers


def _written(column: Column) -> pd.Index:
    """The cells that came as text, without any footnote marks."""
    text = column.text if column.numbers is None else column.text[~column.typed]
    if not matches(text, rf"{FOOTNOTE_MARK}$").any():  # which is quicker than replacing
        return text
    return replaced(text, rf"([\d%]){FOOTNOTE_MARK}$", r"\1")


class _Evidence(NamedTuple):
    needs: dict[str, str]  # for each mark, a cell that can be read only with it
    doubtful: pd.Index  # cells such as 1.200, which each mark reads differently
    plain: bool  # whether other cells are written with no mark at all


def _evidence(column: Column) -> _Evidence:
    text = _written(column)
    marked = text[matches(text, "[.,]")]
    fits = {mark: matches(marked, form) for mark, form in _FORMS.items()}
    # Nobody groups thousands before an exponent, so the mark in 1.300E+03 is a decimal one.
    fits[POINT] &= ~matches(marked, r"^[^.]*,[^.]*[eE]")
    fits[COMMA] &= ~matches(marked, r"^[^,]*\.[^,]*[eE]")
    both = fits[POINT] & fits[COMMA]
    needs = {mark: marked[fit & ~both][0] for mark, fit in fits.items() if (fit & ~both).any()}
    return _Evidence(needs, marked[both], bool(both.any() and matches(text, r"^[1-9]\d*$").any()))


def _from_counts(evidence: _Evidence, delimiter: str, exact: bool) -> str | None:
    """The mark under which doubtful counts are whole. Inexact ones, such as people, may not be."""
    if not len(evidence.doubtful):
        return None
    mark_if_whole = POINT if COMMA in evidence.doubtful[0] else COMMA
    if delimiter == COMMA and mark_if_whole == POINT:
        return POINT
    if not exact and delimiter == COMMA:
        # Weighted counts have decimals, but whatever wrote 800 would not write 1.200 for 1.2.
        return mark_if_whole if evidence.plain and matches(evidence.doubtful, "0$").any() else None
    whole_either_way = matches(evidence.doubtful, "000$").all()
    return mark_if_whole if evidence.plain or not whole_either_way else None


def _question_split_numbers(sheet: Sheet, name: str) -> None:
    """Unquoted, 1,440 is two cells, and pushes a number into a column that otherwise has none."""
    index, columns = sheet.index(name), sheet.grid.columns
    if sheet.grid.delimiter != COMMA or name in ("time", "end") or index + 1 >= len(columns):
        return
    split = matches(columns[index].text, r"^[1-9]\d{0,2}$")
    split &= matches(columns[index + 1].text, r"^\d{3}(\.\d+)?$")
    if not split.any():
        return
    for later in range(index + 1, len(sheet.header or ())):
        numbers = matches(columns[later].text, r"^[\d.]+$")
        if numbers[~split].any() or not numbers.any() or later in sheet.ignored():
            continue
        row = int(numbers.argmax())
        whole = f"{columns[index].cell(row)},{columns[index + 1].cell(row)}"
        doubt = f"the {name} may be {whole}, cut in two at its comma. If so, write it without one"
        is_remark = later == index + 1 and re.fullmatch(_REMARKS, sheet.heading(later))
        if is_remark or not split.all():
            sheet.ask(f"line {sheet.line(row)}: {doubt}; if not, {to_ignore(sheet.heading(later))}")


@dataclass(frozen=True)
class NumberStyle:
    mark: str = POINT
    text: str = "no decimal mark"  # for the account of the file

    def read(self, column: Column) -> Array:
        """With NaN for each cell that is not a number."""
        if column.numbers is None:
            return read_text(_written(column), self.mark)
        numbers = np.where(np.isinf(column.numbers), np.nan, column.numbers)
        numbers[~column.typed] = read_text(_written(column), self.mark)
        return numbers

    def numbers(
        self,
        sheet: Sheet,
        name: str,
        *,
        whole: bool = False,
        required: bool = True,
        skipped: Array | None = None,
    ) -> Array:
        """A column's numbers. Unless `required`, a missing or suppressed one is NaN, never 0."""
        column = sheet.column(name, required)
        _question_split_numbers(sheet, name)
        numbers = self.read(column)
        wrong = np.isnan(numbers)
        if skipped is not None:  # cells whose meaning the caller knows
            numbers, wrong = np.where(skipped, np.nan, numbers), wrong & ~skipped
        if not required and wrong.any():
            wrong &= ~matches(column.text, MISSING)
        if whole:
            wrong |= numbers % 1 > 0
        if wrong.any():
            row, kind = int(wrong.argmax()), "whole number" if whole else "number"
            problem = f"the {name} {shorten(column.cell(row))} is not a {kind}"
            if name in _SPARE_ROLES and sheet.header:
                problem += f"; correct it, or {to_ignore(sheet.heading(sheet.index(name)))}"
            raise InputError(f"line {sheet.line(row)}: {problem}")
        if (marked := matches(column.text, rf"[\d%]{FOOTNOTE_MARK}$")).any():
            sheet.note(
                "footnote-marks",
                f"Footnote marks beside the {name} in {sheet.name} were ignored, as in "
                f"{shorten(column.cell(int(marked.argmax())))}.",
            )
        return numbers


def _style(mark: str, separates: bool) -> NumberStyle:
    name, example = ("point", "1,000") if mark == POINT else ("comma", "1.000")
    return NumberStyle(
        mark, f"decimal {name}" + (f", so {example} is a thousand" if separates else "")
    )


def _settled_elsewhere(sheet: Sheet) -> str | None:
    sample = sheet.grid.take(slice(_SAMPLE))
    marks = {mark for column in sample.columns for mark in _evidence(column).needs}
    return marks.pop() if len(marks) == 1 else None


def number_style(
    sheet: Sheet, used: Sequence[str], counts: Sequence[str] = (), people: Sequence[str] = ()
) -> NumberStyle:
    """One style for all the `used` columns. `counts` are whole, and `people` usually are."""
    columns = {name: sheet.grid.columns[sheet.index(name)] for name in used}
    evidence = {name: _evidence(column) for name, column in columns.items()}
    needs = {mark: cell for clues in evidence.values() for mark, cell in clues.needs.items()}
    doubts = {name: clues.doubtful[0] for name, clues in evidence.items() if len(clues.doubtful)}
    if len(needs) == 2 and not sheet.options.decimal:
        raise InputError(
            f"{shorten(needs[POINT])} has a decimal point, but {shorten(needs[COMMA])} has a "
            "decimal comma; write all the numbers in one way"
        )
    mark = sheet.options.decimal or next(iter(needs), None)
    if not mark and not doubts:
        typed = any(column.numbers is not None for column in columns.values())
        return NumberStyle(text="numbers as stored" if typed else "no decimal mark")
    mark = mark or _settled_elsewhere(sheet)
    for name in (name for name in (*counts, *people) if name in evidence):
        mark = mark or _from_counts(evidence[name], sheet.grid.delimiter, name in counts)
    if not mark:
        name, cell = next(iter(doubts.items()))
        question = (
            f"in {name}, {shorten(cell)} may have a decimal mark or a thousands separator; set "
            '`decimal` to "." or ","'
        )
        commas = any(matches(clues.doubtful, COMMA).any() for clues in evidence.values())
        if commas or sheet.grid.delimiter != COMMA or set(doubts) & {*counts, *people}:
            sheet.ask(question)
        mark = POINT
    return _style(mark, any(mark not in cell for cell in doubts.values()))
