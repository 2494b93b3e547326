"""Cases in a population that repeats itself: their growth, their threshold and their survival."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cache, cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.sparse.csgraph import connected_components

from ...models.errors import Unsupported
from ...models.linear import reaching
from ...models.table import SAME_DATE, Array, Table
from ...ode.next_generation import BranchingProcess, linearised
from ...ode.timeline import DatedTable
from ...ode.without_infection import SolvedJump, Step, follow, settled
from ..multitype import mortal_types, survival_by_type
from .backward import (
    Expected,
    Lines,
    Survival,
    Surviving,
    are_gone,
    at_the_start,
    chances_of,
    lines_of,
    move_matrix,
    stretches,
)

NO_GROWTH = 1e-9  # per year; less than this is the solver's error
_WIDEST_R0 = 1e6  # times the first guess; beyond that R0 is taken to be 0 or infinite
_NUDGE = 1e-6  # relative
_TOLERANCE = 1e-9
_MOST_NEWTON_STEPS = 80


def mean_process(steps: Sequence[Step]) -> BranchingProcess:
    """The process with each rate at its mean over these steps. Moves are left out."""
    all_series = [
        Surviving.over(stretch).series
        for stretch in stretches(steps)
        if not isinstance(stretch, SolvedJump)
    ]
    years = np.array([np.ptp(series.edges) for series in all_series])
    moving, catching = 0.0, 0.0
    for series, share in zip(all_series, years / years.sum(), strict=True):
        move_rate, transmission_rate = series.means
        moving, catching = moving + share * move_rate, catching + share * transmission_rate
    return replace(all_series[0].process, move_rate=moving, transmission_rate=catching)


def leads_to(steps: Sequence[Step], mean: BranchingProcess) -> Array:
    """Type by type: whether a case of the second can become or cause one of the first."""
    links = mean.growth_matrix() > 0
    for step in steps:
        if isinstance(step, SolvedJump):
            links |= move_matrix(step).T > 0
    return links


class Cycle:
    """The settled population under a periodic table, from a date on. A `period` of 0 is constant.

    `among`, where it is asked for, marks the types of case that are introduced.
    """

    def __init__(self, table: Table, period: float, date: float, people: Array) -> None:
        self.table, self.period, self.date = table, period, date
        self.people = settled(table, date, people)
        self.steps, _ = follow([DatedTable(date, table)], date, date + period, self.people)

    @cached_property
    def mean(self) -> BranchingProcess:
        return mean_process(self.steps) if self.period else linearised(self.table, self.people)

    @cached_property
    def _links(self) -> Array:
        return leads_to(self.steps, self.mean)

    def _growth(self, types: Array, factor: float = 1.0) -> float:
        """The Floquet exponent of some types, with all transmission multiplied by a factor."""
        if not types.any():
            return -math.inf
        if not self.period:
            return self.mean.growth_rate(types)
        each = lines_of(np.eye(len(types))[types])
        lines = at_the_start(self.steps, each, Expected, factor, *types)
        log_scale = lines[:, -1].max()
        multiplies = (lines[:, :-1] * np.exp(lines[:, -1:] - log_scale))[:, types]
        largest = np.abs(np.linalg.eigvals(multiplies)).max()
        if are_gone(lines) or not largest:
            return -math.inf
        return float(math.log(largest) + log_scale) / self.period

    def growth_rate(self, among: Array) -> float:
        """The yearly exponential growth of the expected number of cases, over whole cycles."""
        return self._growth(reaching(self._links, among))

    def r0(self, among: Array) -> float:
        """The factor by which transmission must be divided for cases neither to grow nor shrink."""
        involved = reaching(self._links, among)
        guess = float(self.mean.r0(involved))
        if not self.period:
            return guess
        # Only the types on a loop of transmission respond to that factor.
        loops = connected_components(self._links, connection="strong")[1]
        closes = (self.mean.next_generation[0] > 0) & (loops[:, None] == loops)
        types = involved & np.isin(loops, loops[closes.any(axis=0)])

        @cache
        def growth(factor: float) -> float:  # of transmission, in which growth is nearly linear
            return self._growth(types, factor)

        start = near = 1 / guess if 0 < guess < math.inf else 1.0
        if growth(start) == -math.inf:
            return 0.0
        if abs(growth(start)) * self.period < _TOLERANCE / 10:
            return 1 / start
        ratio = 1.1 if growth(start) < 0 else 1 / 1.1
        while growth(near * ratio) * growth(start) > 0:
            near, ratio = near * ratio, ratio * ratio
            if not 1 / _WIDEST_R0 < near / start < _WIDEST_R0:
                return 0.0 if ratio > 1 else math.inf
        return 1 / float(brentq(growth, near, near * ratio, xtol=1e-300, rtol=_TOLERANCE))  # type: ignore[arg-type]

    @cached_property
    def fastest_growth(self) -> float:
        """That of any type, introduced or not."""
        return self._growth(np.ones(len(self.mean.types), bool))

    @cached_property
    def lasting(self) -> Lines:
        """The chance that a line lasts for ever, if it begins on `date`."""
        if not self.period:
            return lines_of(survival_by_type(self.mean))
        types = len(self.mean.types)
        # On the threshold itself, lines still die out, unless some cases never end.
        too_slow = NO_GROWTH if mortal_types(self.mean).all() else -NO_GROWTH
        if self.fastest_growth < too_slow:
            return lines_of(np.zeros(types))
        # The chances that one more cycle leaves as they are. From 1, Newton's method falls to them.
        lines = at_the_start(self.steps, lines_of(np.ones(types)))
        for _ in range(_MOST_NEWTON_STEPS):
            sizes, log_scale = lines[:-1], lines[-1:]
            free = np.flatnonzero((sizes > _TOLERANCE**2) & (chances_of(lines) < 1 - _TOLERANCE))
            nudges = _NUDGE * np.diag(sizes)[free]
            earlier = at_the_start(
                self.steps, lines_of(np.vstack([sizes, sizes - nudges]), log_scale)
            )
            after, *nudged = earlier[:, :-1] * np.exp(earlier[:, -1:] - log_scale)
            if np.abs(after - sizes).max() <= _TOLERANCE / 10:
                is_critical = self.fastest_growth < NO_GROWTH and np.exp(log_scale[0]) < _NUDGE
                return lines_of(np.zeros(types)) if is_critical else earlier[0]
            response = (after - np.reshape(nudged, (-1, types)))[:, free].T / (_NUDGE * sizes[free])
            step = np.linalg.solve(np.eye(len(free)) - response, (after - sizes)[free])
            leap = after.copy()
            # A leap across many powers of ten would be lost in rounding, so it is cut short.
            leap[free] = np.clip(sizes[free] + step, _NUDGE * after[free], None)
            lines = lines_of(leap, log_scale)
        raise Unsupported("the extinction probabilities did not converge; simulate with `counts`")

    @cached_property
    def _survival(self) -> Survival:
        return Survival(self.steps, self.lasting)

    def at(self, arrival: float) -> tuple[Array, Array]:
        """As `Survival.at`, for lasting for ever."""
        if not self.period:
            return chances_of(self.lasting), self.people
        into = (arrival - self.date + SAME_DATE / 2) % self.period - SAME_DATE / 2
        return self._survival.at(self.date + into)
