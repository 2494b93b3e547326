"""Plain Python that lays formulas out as data, so that nothing is compiled for a model."""

from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...models.formula import Count, Curve, Formula, Operation, Time
from ...models.table import CONSTANT, Array, Table
from ..kernel.records import Records, records, table_of
from .formulas import CODES, COUNT, CURVE, NUMBER, TIME
from .sampler import ALONG_A_PARTNERSHIP, FormulaInForce, Step, Term


class FormulaArrays(NamedTuple):
    """The fields of an `EventSampler` that have these names."""

    steps: Records[Step]
    terms: Records[Term]
    formulas: Records[FormulaInForce]
    formula_of: Array
    sets_off: Array


class _Program:
    """The steps of many formulas, one formula after another."""

    def __init__(self) -> None:
        self.steps: list[dict[str, float]] = []
        self.terms: list[Term] = []
        self._spans: dict[Hashable, tuple[int, int]] = {}
        self._term_spans: dict[Hashable, dict[str, float]] = {}

    def span_of(self, formula: Formula | float) -> tuple[int, int]:
        """Its first step, and one past its last."""
        key = formula.key if isinstance(formula, Formula) else formula
        if key not in self._spans:
            first = len(self.steps)
            self._place(formula, {})
            self._spans[key] = first, len(self.steps)
        return self._spans[key]

    def _place(self, node: Any, placed: dict[int, int]) -> int:
        """The step that gives its value. A part that is used twice is worked out once."""
        if id(node) not in placed:
            step = self._step(node, placed)
            placed[id(node)] = len(self.steps)
            self.steps.append(step)
        return placed[id(node)]

    def _step(self, node: Any, placed: dict[int, int]) -> dict[str, float]:
        if isinstance(node, Operation):
            operands = [self._place(operand, placed) for operand in node.operands]
            return {"code": CODES[node.name], "left": operands[0], "right": operands[-1]}
        if isinstance(node, Count):
            return {"code": COUNT, **self._terms_of(node)}
        if isinstance(node, Curve):
            return {"code": CURVE, "every": node.every, **self._terms_of(node)}
        return {"code": TIME} if isinstance(node, Time) else {"code": NUMBER, "value": float(node)}

    def _terms_of(self, node: Count | Curve) -> dict[str, float]:
        if node.key not in self._term_spans:
            first = len(self.terms)
            if isinstance(node, Count):
                for place in np.flatnonzero(node.weights).tolist():
                    self.terms.append(Term(compartment=place, time=0, amount=node.weights[place]))
            else:
                for time, value in zip(node.times, node.values, strict=True):
                    self.terms.append(Term(compartment=0, time=time, amount=value))
            self._term_spans[node.key] = {"first_term": first, "end_term": len(self.terms)}
        return self._term_spans[node.key]

    def step_records(self) -> Records[Step]:
        steps = records(Step, len(self.steps))
        for place, fields in enumerate(self.steps):
            for name, value in fields.items():
                steps[name][place] = value
        return steps


def lay_out_formulas(tables: Sequence[Table], in_use: Array) -> FormulaArrays:
    """`in_use` says, by period, way and row, whether the row happens in that way at all.

    Slot 0 holds the constant 1, and a table's formulas follow. With no formula, all is empty.
    """
    own = np.array([[table.rate_formula, table.partner_formula] for table in tables])
    formula_of = np.where(in_use, own - CONSTANT, 0).astype(np.int32)
    if not formula_of.any():
        tables, formula_of = [], formula_of[:0]
    program = _Program()
    formulas = records(FormulaInForce, len(tables), int(formula_of.max(initial=0)) + 1)
    compartments = max((len(table.compartments) for table in tables), default=0)
    sets_off = np.zeros((len(tables), own.shape[-1], compartments), bool)
    for period, table in enumerate(tables):
        sets_off[period, table.contacts] = table.weights > 0
        for slot in np.union1d(formula_of[period], [0]).tolist():
            formula, record = table.formulas[slot - 1] if slot else 1.0, formulas[period, slot]
            record.first_step, record.end_step = program.span_of(formula)
            record.uses_time = isinstance(formula, Formula) and formula.uses_time
        along = (period, ALONG_A_PARTNERSHIP)
        formulas["on_partnerships"][period, formula_of[along][in_use[along]]] = True
    terms = table_of(Term, program.terms)
    return FormulaArrays(program.step_records(), terms, formulas, formula_of, sets_off)


def compartments_read(arrays: FormulaArrays) -> list[int]:
    counts = arrays.steps[arrays.steps["code"] == COUNT]
    spans = set(zip(counts["first_term"].tolist(), counts["end_term"].tolist(), strict=True))
    return [place for first, end in spans for place in arrays.terms["compartment"][first:end]]
