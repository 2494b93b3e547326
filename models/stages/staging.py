"""From tables with timers to tables with hidden stages, and back to the declared compartments.

A table with no timers is its own staged table, and everything here then gives back what it got.
"""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from .. import limits
from ..errors import FadeoutWarning
from ..index_cases import Cases, Introduce, introduced
from ..table import OUTSIDE, Array, Table, Timer, shares
from .chains import MOST_STAGES, Clock, cv_used, is_exact
from .rows import StagedRows

_MOST_ADDED = 400  # compartments, by all the stages together
_MOST_ADDED_ROWS = limits.EVENT_ROWS // 4


def shape_of(name: str) -> str:
    """How a method that takes an event's duration to be exponential says so."""
    return f"the shape of the duration of {name!r}"


class Stages:
    """The tables of some periods, with each compartment split by how far its timers have got.

    The timers whose places are in `kept` stay as they are, for a method that can follow them.
    No duration gets more than `most` stages, and all get fewer if the table would be too large.
    """

    def __init__(
        self, declared: Sequence[Table], kept: Sequence[int] = (), most: int = MOST_STAGES
    ) -> None:
        self.declared, self._kept = declared, kept
        self._timers = {
            index: [table.timers[index] for table in declared]
            for index in range(len(declared[0].timers))
            if index not in kept
        }
        self._clocks: dict[int, Clock] = {}
        self.most = most
        while self._timers and self.most > 1:
            clocks = {index: Clock(timers, self.most) for index, timers in self._timers.items()}
            if self._fits(clocks):
                self._clocks = clocks
                break
            self.most -= 1

    def _fits(self, clocks: dict[int, Clock]) -> bool:
        table = self.declared[0]
        stages = np.ones(len(table.compartments) + 1)  # the last is for the outside
        for index, clock in clocks.items():
            stages[table.timed_in(table.timers[index])] *= clock.stages
        starts = len(set(zip(*(clock.first for clock in clocks.values()), strict=True)))
        added_rows = starts * stages[table.source].sum() - len(table.names)
        return (stages - 1).sum() <= _MOST_ADDED and added_rows <= _MOST_ADDED_ROWS

    @property
    def splits(self) -> bool:
        """Whether the staged tables have other compartments and rows than the declared ones."""
        return bool(self._clocks)

    @cached_property
    def _rows(self) -> StagedRows:
        return StagedRows(self.declared, self._clocks)

    @cached_property
    def tables(self) -> Sequence[Table]:
        if self.splits:
            return [self._rows.table(period, self._kept) for period in range(len(self.declared))]
        if not self._timers:
            return self.declared
        return [
            replace(table, timers=tuple(table.timers[index] for index in self._kept))
            for table in self.declared
        ]

    @property
    def table(self) -> Table:
        """The staged table at time 0."""
        return self.tables[0]

    # From the declared compartments and rows to the stages

    def each(self, values: Array) -> Array:
        """From a last axis of compartments: each stage has the value of its own."""
        return values[..., self._rows.compartment_of] if self.splits else values

    def each_row(self, values: Array) -> Array:
        """From a last axis of rows. Those that only advance a timer have 0."""
        if not self.splits:
            return values
        return np.where(self._rows.row_of >= 0, values[..., self._rows.row_of], 0)

    def at_start(self, people: Array) -> Array:
        """People by stage as a trajectory starts. Only a stay in the population is under way."""
        return self._spread_out(people, all_under_way=False) if self.splits else people

    def under_way(self, people: Array) -> Array:
        """People by stage, if each timer is found at a random moment of its duration."""
        return self._spread_out(people, all_under_way=True) if self.splits else people

    def _spread_out(self, people: Array, all_under_way: bool) -> Array:
        table = self.declared[0]
        # Those who have stayed longest are fewer if people also leave at a rate.
        at_a_rate = table.leaves.copy()
        for timer in table.timers:
            at_a_rate[timer.rows] = False
        rates = np.nan_to_num(table.rates_at(0.0, people), posinf=0).clip(0) * at_a_rate
        leaving = (rates @ table.from_matrix * shares(people)).sum(axis=-1, keepdims=True)
        by_step = {}
        for index, clock in self._clocks.items():
            if (table.leaves & ~table.from_infected)[table.timers[index].rows].any():
                by_step[index] = clock.under_way(leaving)
            else:
                by_step[index] = clock.under_way() if all_under_way else np.eye(clock.stages)[0]
        parts = [
            math.prod(by_step[timer][..., step] for timer, step in stage.progress)
            for stage in self._rows.stages
        ]
        return self.each(people) * np.stack(np.broadcast_arrays(*parts), axis=-1)

    def cases(self, declared: Sequence[Cases]) -> Sequence[Cases]:
        """An index case keeps any timer that was running already, and starts the others."""
        if not self.splits:
            return declared
        staged = []
        for group in declared:
            routes = [
                (route, stage, self._rows.entered(group.targets[route], stage))
                for route, source in enumerate(group.sources)
                for stage in self._rows.stages_of(source)
            ]
            route, sources, targets = np.array(routes).T
            staged.append(Cases(group.number, sources, targets, group.shares[..., route]))
        return staged

    def introduced(self, introduce: Introduce, state: Array) -> Sequence[Cases]:
        """`state` is by stage."""
        return self.cases(introduced(self.declared[0], introduce, self.summed(state)))

    # And back

    def summed(self, values: Array) -> Array:
        """From a last axis of stages to one of the declared compartments."""
        if not self.splits:
            return values
        firsts = np.flatnonzero(np.diff(self._rows.compartment_of, prepend=OUTSIDE))
        return np.add.reduceat(values, firsts, axis=-1)

    def summed_path(self, lines: Array, with_years: bool) -> Array:
        """The same for lines that begin with people by stage, and may end with their years."""
        count = len(self.table.compartments)
        end = lines.shape[-1] - (count if with_years else 0)
        people, totals, years = np.split(lines, [count, end], axis=-1)
        years = self.summed(years) if with_years else years
        return np.concatenate([self.summed(people), totals, years], axis=-1)

    # What is approximate

    @cached_property
    def inexact(self) -> dict[int, Timer]:
        """By their places, the timers whose stages have another distribution, in any period."""
        inexact = {}
        for index, by_period in self._timers.items():
            if wrong := [timer for timer in by_period if not is_exact(timer, self.most)]:
                inexact[index] = wrong[0]
        return inexact

    def approximations(self) -> str:
        """A sentence on each duration that the stages do not give exactly; empty if none."""
        return " ".join(dict.fromkeys(map(self._approximation, self.inexact.values())))

    def _approximation(self, timer: Timer) -> str:
        duration = f"The {timer.distribution} duration of {timer.name!r}"
        given, used = float(np.min(timer.cv)), float(np.min(cv_used(timer, self.most)))
        if not self.splits:
            return f"{duration} is taken as exponential, since stages would make too large a table."
        if used > given and not math.isclose(used, given):
            return (
                f"{duration} becomes {self.most} stages, which have its mean but a cv of "
                f"{used:.2g} in place of {given:.2g}."
            )
        return (
            f"{duration} becomes stages with its mean and its cv of {given:.3g}, but not its shape."
        )

    def warn(self) -> None:
        """For a function that returns bare numbers."""
        if self.inexact:
            warnings.warn(self.approximations(), FadeoutWarning, stacklevel=3)
