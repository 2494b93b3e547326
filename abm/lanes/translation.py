"""Plain Python that turns a run's tables into a `Program` and its numbers, if they suit lanes."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...models.formula import Count, Formula, Operation
from ...models.table import CONSTANT, OUTSIDE, Array, Table
from ..run_spec import RunSpec
from .program import CHANNEL_BITS, Apply, Block, CountSum, Expression, Number, Program

# Vector operations for one step, past which thinning is about as fast.
_MOST_OPERATIONS = 1000
_OPERATIONS_PER_CHANNEL = 3
_OPERATIONS_PER_BLOCK = 6
_MOST_ROWS = (2**CHANNEL_BITS - 1) // 3  # each has three channels


class Translation(NamedTuple):
    program: Program
    numbers: Array  # period by `Number.position`
    rates: Array  # period by row
    timed: RunSpec  # the same spec, with only the part of each formula that varies with time
    has_products: bool  # whether any rate varies with both time and counts


class _Unsuited(Exception):
    """The table cannot be run in lanes."""


def _factored(amount: Any) -> tuple[Any, Any]:
    """A factor that varies with time alone, and one that does with counts alone; 1 for none."""
    if not isinstance(amount, Formula) or not amount.uses_counts:
        return amount, 1
    if not amount.uses_time:
        return 1, amount
    if not isinstance(amount, Operation) or amount.name not in ("multiply", "divide"):
        raise _Unsuited
    left, right = map(_factored, amount.operands)
    in_time, in_counts = (_joined(amount.name, *pair) for pair in zip(left, right, strict=True))
    return in_time, in_counts


def _joined(operation: str, left: Any, right: Any) -> Any:
    if right == 1:
        return left
    return right if left == 1 and operation == "multiply" else Operation(operation, (left, right))


class _Expressions:
    """Each method takes a thing as it stands in every period, which may differ only in numbers."""

    def __init__(self) -> None:
        self.numbers: list[ArrayLike] = []
        self.operations = 0
        self._known: dict[Hashable, Any] = {}

    def _number(self, values: ArrayLike) -> Number:
        self.numbers.append(values)
        return Number(len(self.numbers) - 1)

    def people(self, weights: Array) -> CountSum:
        """`weights` is period by compartment."""
        if (key := weights.tobytes()) not in self._known:
            terms = tuple(
                (
                    compartment,
                    None
                    if np.all(weights[:, compartment] == 1)
                    else self._number(weights[:, compartment]),
                )
                for compartment in np.flatnonzero(weights.any(axis=0)).tolist()
            )
            self.operations += sum(1 if weight is None else 2 for _, weight in terms)
            self._known[key] = CountSum(terms)
        return self._known[key]

    def of(self, nodes: Sequence[Any]) -> Expression:
        if not any(isinstance(node, Formula) for node in nodes):
            return self._number(nodes)
        if all(isinstance(node, Count) for node in nodes):
            return self.people(np.array([node.weights for node in nodes]))
        if not all(isinstance(node, Operation) and node.name == nodes[0].name for node in nodes):
            raise _Unsuited
        if (key := tuple(node.key for node in nodes)) not in self._known:
            operands = zip(*(node.operands for node in nodes), strict=True)
            self._known[key] = Apply(nodes[0].name, tuple(map(self.of, operands)))
            self.operations += 1
        return self._known[key]


def _with_formulas(table: Table, by_row: Sequence[Any]) -> Table:
    distinct = {formula.key: formula for formula in by_row if isinstance(formula, Formula)}
    index_of = {key: index for index, key in enumerate(distinct)}
    used = np.array(
        [index_of[formula.key] if isinstance(formula, Formula) else CONSTANT for formula in by_row]
    )
    return replace(
        table, formulas=tuple(distinct.values()), rate_formula=used, partner_formula=used
    )


def _changes(spec: RunSpec) -> tuple[tuple[int, ...], ...]:
    table = spec.periods[0].table
    decides = spec.outbreak is not None
    totals = [
        table.change.sum(axis=1),
        decides * table.change @ table.infected,
        decides * table.new_infections,
    ]
    return tuple(map(tuple, np.column_stack([table.change, *totals]).astype(int).tolist()))


def _translated(spec: RunSpec, counts_years: bool) -> Translation:
    tables = [period.table for period in spec.periods]
    first = tables[0]
    rates = np.array([table.rate for table in tables])
    if len(first.names) > _MOST_ROWS or not rates.any() or spec.periods[0].triggers:
        raise _Unsuited
    in_time, in_counts = [], []  # period by row
    for table in tables:
        parts = [*map(_factored, table.formulas), (1, 1)]
        in_time.append([parts[formula][0] for formula in table.rate_formula])
        in_counts.append([parts[formula][1] for formula in table.rate_formula])
    program = Program(
        blocks=(),
        changes=_changes(spec),
        compartments=len(first.compartments),
        stops_when_decided=bool(spec.outbreak),
        counts_years=counts_years,
    )
    expressions = _Expressions()
    weights = np.array([table.weights for table in tables])
    channels: dict[Any, list[int]] = defaultdict(list)
    # A row whose rate is always 0 is left out, which changes no run.
    for row in np.flatnonzero(rates.any(axis=0)).tolist():
        source = None if first.source[row] == OUTSIDE else int(first.source[row])
        contacts = formula = None
        if first.is_contact[row]:
            contacts = expressions.people(weights[:, np.searchsorted(first.contacts, row)])
        if any(isinstance(parts[row], Formula) for parts in in_counts):
            formula = expressions.of([parts[row] for parts in in_counts])
        channels[source, contacts, formula].append(row)
        if any(isinstance(parts[row], Formula) for parts in in_time):
            channels[source, contacts, formula].append(program.in_doubt(row))
    operations = expressions.operations + _OPERATIONS_PER_BLOCK * len(channels)
    if operations + _OPERATIONS_PER_CHANNEL * sum(map(len, channels.values())) > _MOST_OPERATIONS:
        raise _Unsuited
    blocks = tuple(
        Block(source, contacts, formula, tuple(members))
        for (source, contacts, formula), members in channels.items()
    )
    periods = [
        replace(period, table=_with_formulas(period.table, parts))
        for period, parts in zip(spec.periods, in_time, strict=True)
    ]
    both = any(
        formula.uses_time and formula.uses_counts for table in tables for formula in table.formulas
    )
    numbers = np.array(expressions.numbers, float).reshape(-1, len(tables)).T.copy()
    return Translation(
        program._replace(blocks=blocks), numbers, rates, replace(spec, periods=periods), both
    )


def translated(spec: RunSpec, counts_years: bool) -> Translation | None:
    """None for a large table, triggers, or a rate that does not factor into time and counts."""
    try:
        return _translated(spec, counts_years)
    except _Unsuited:
        return None
