"""An event table rewritten over hidden stages."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ..formula import Count, Operation
from ..layout import Layout
from ..table import CONSTANT, OUTSIDE, Array, Strains, Table
from .chains import Clock

NEXT_STAGE = ""  # the name of the rows that only advance a timer; no event can have it
_NONE = -1


class Stage(NamedTuple):
    """A compartment, with how far each timer that runs there has got."""

    compartment: int
    progress: tuple[tuple[int, int], ...]  # pairs of a timer and a stage of its clock


class _StagedRow(NamedTuple):
    declared: int  # the row that it is part of, or _NONE if it only advances a timer
    source: int
    products: tuple[int, ...]
    applies: Array  # per period
    timer: int = _NONE  # which it ends or advances
    step: int = _NONE  # from this stage of the clock


def _over_stages(amount: Any, compartment_of: Array) -> Any:
    """A formula that counts every stage of the compartments that it counted."""
    if isinstance(amount, Operation):
        operands = tuple(_over_stages(operand, compartment_of) for operand in amount.operands)
        return Operation(amount.name, operands)
    return Count(amount.weights[..., compartment_of]) if isinstance(amount, Count) else amount


class StagedRows:
    """`clocks` has one for each of the table's timers that is to become stages, by its place."""

    def __init__(self, tables: Sequence[Table], clocks: Mapping[int, Clock]) -> None:
        self._tables, self._clocks = tables, clocks
        first = tables[0]
        self._running: list[list[int]] = [[] for _ in first.compartments]
        self._timer_of_row: dict[int, int] = {}
        for timer in clocks:
            self._timer_of_row |= dict.fromkeys(first.timers[timer].rows.tolist(), timer)
            for compartment in first.timed_in(first.timers[timer]):
                self._running[compartment].append(timer)
        self.stages = [
            Stage(compartment, tuple(zip(timers, steps, strict=True)))
            for compartment, timers in enumerate(self._running)
            for steps in product(*(range(clocks[timer].stages) for timer in timers))
        ]
        self.compartment_of = np.array([stage.compartment for stage in self.stages])
        self._indices = {stage: index for index, stage in enumerate(self.stages)}
        self._rows = [*self._declared_rows(), *self._onward_rows()]
        self.row_of = np.array([row.declared for row in self._rows], np.int64)

    def stages_of(self, compartment: int) -> list[int]:
        if compartment == OUTSIDE:
            return [OUTSIDE]
        return np.flatnonzero(self.compartment_of == compartment).tolist()

    def entered(self, compartment: int, source: int, period: int = 0, ended: int = _NONE) -> int:
        """The stage that someone comes to from another. Timers that run in both keep running."""
        if compartment == OUTSIDE:
            return OUTSIDE
        kept = {} if source == OUTSIDE else dict(self.stages[source].progress)
        kept.pop(ended, None)
        progress = tuple(
            (timer, kept.get(timer, self._clocks[timer].first[period]))
            for timer in self._running[compartment]
        )
        return self._indices[Stage(compartment, progress)]

    def _declared_rows(self) -> Iterator[_StagedRow]:
        table = self._tables[0]
        # Periods that start every timer alike send people to the same stages.
        firsts = np.array([clock.first for clock in self._clocks.values()])
        _, examples, kind = np.unique(firsts, axis=1, return_index=True, return_inverse=True)
        for row, (destination, *born) in enumerate(table.products.tolist()):
            timer = self._timer_of_row.get(row, _NONE)
            for source in self.stages_of(table.source[row]):
                step = _NONE if timer == _NONE else dict(self.stages[source].progress)[timer]
                if timer != _NONE and not self._clocks[timer].ending_rate[..., step].any():
                    continue
                before = OUTSIDE if table.replaces[row] else source
                ways: dict[tuple[int, ...], Any] = {}
                for index, period in enumerate(examples):
                    newborn = (self.entered(product, OUTSIDE, period) for product in born)
                    products = (self.entered(destination, before, period, timer), *newborn)
                    ways[products] = ways.get(products, False) | (kind.ravel() == index)
                for products, applies in ways.items():
                    yield _StagedRow(row, source, products, applies, timer, step)

    def _onward_rows(self) -> Iterator[_StagedRow]:
        always = np.ones(len(self._tables), bool)
        padding = [OUTSIDE] * (self._tables[0].products.shape[1] - 1)
        for source, (compartment, progress) in enumerate(self.stages):
            for timer, step in progress:
                if self._clocks[timer].onward_rate[..., step].any():
                    later = tuple((dict(progress) | {timer: step + 1}).items())
                    products = (self._indices[Stage(compartment, later)], *padding)
                    yield _StagedRow(_NONE, source, products, always, timer, step)

    def _per_row(self, values: Array, onward: Any) -> Array:
        """Each row has its declared row's value, and one that advances a timer has `onward`."""
        return np.where(self.row_of == _NONE, onward, values[..., self.row_of])

    def _rates(self, period: int, applies: Array) -> Array:
        table = self._tables[period]
        rates = self._per_row(table.rate, 0.0) * applies
        for index, row in enumerate(self._rows):
            if row.declared == _NONE:
                rates[..., index] = self._clocks[row.timer].onward_rate[..., row.step]
            elif row.timer != _NONE:
                # A timed row's rate is its outcome's chance over the mean duration.
                ending = self._clocks[row.timer].ending_rate[..., row.step]
                rates[..., index] *= table.timers[row.timer].mean * ending
        return rates

    def _layout(self, declared: Layout) -> Layout:
        """A compartment's first stage has its name, which is what a message would show."""
        firsts = np.searchsorted(self.compartment_of, self.compartment_of)
        parts = {}
        for index, compartment in enumerate(self.compartment_of):
            later = index - firsts[index]
            name = declared.names[compartment] + (f" (stage {later + 1})" if later else "")
            parts[name] = declared.part(compartment)
        return Layout(parts)

    def table(self, period: int, kept: Sequence[int]) -> Table:
        """`kept` are the places of the timers that the new table still has."""
        table, of, row_of = self._tables[period], self.compartment_of, self.row_of
        applies = np.array([row.applies[period] for row in self._rows], bool)
        source = np.array([row.source for row in self._rows], np.int64)
        contacts = np.flatnonzero(np.isin(row_of, table.contacts))
        weights = table.weights[..., np.searchsorted(table.contacts, row_of[contacts]), :]

        def parts_of(declared: Array) -> Array:
            """By source, as a declared event's rows are."""
            rows = np.flatnonzero(np.isin(row_of, declared))
            return rows[np.argsort(source[rows], kind="stable")]

        moves = []
        for move in table.moves:
            rows = parts_of(move.rows)
            chances = move.chances[..., np.searchsorted(move.rows, row_of[rows])] * applies[rows]
            moves.append(replace(move, rows=rows, chances=chances))
        timers = [table.timers[timer] for timer in kept]
        return Table(
            layout=self._layout(table.layout),
            infected=table.infected[of],
            strains=Strains(table.strains.of[of], table.strains.share[..., of]),
            names=tuple(NEXT_STAGE if row == _NONE else table.names[row] for row in row_of),
            source=source,
            products=np.array([row.products for row in self._rows], np.int64),
            replaces=self._per_row(table.replaces, False),
            rate=self._rates(period, applies),
            per_partner=self._per_row(table.per_partner, np.nan) * applies,
            per_act=self._per_row(table.per_act, np.nan) * applies,
            event=self._per_row(table.event, OUTSIDE),
            rate_formula=self._per_row(table.rate_formula, CONSTANT),
            partner_formula=self._per_row(table.partner_formula, CONSTANT),
            contacts=contacts,
            weights=np.ascontiguousarray(weights[..., of]),
            formulas=tuple(_over_stages(formula, of) for formula in table.formulas),
            moves=tuple(moves),
            timers=tuple(replace(timer, rows=parts_of(timer.rows)) for timer in timers),
            programme_names=table.programme_names,
            care={name: self._per_row(counts, 0) for name, counts in table.care.items()},
            coinfection=table.carried[of],
            resident=None if table.resident is None else table.resident[of],
            infections={name: cases[of] for name, cases in table.infections.items()},
            populated=None if table.populated is None else table.populated[of],
        )
