"""Cases in a population that repeats itself: their growth, their threshold and their survival."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize.elementwise import find_root

from ...models.errors import Unsupported
from ...models.linear import closure, reaching
from ...models.table import SAME_DATE, Array, Table
from ...ode.next_generation import BranchingProcess, linearised
from ...ode.timeline import DatedTable
from ...ode.troughs import logs_of
from ...ode.without_infection import SolvedJump, SolvedSegment, Step, follow, settled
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


def reached(links: Array, first: Array) -> Array:
    """The types that the `first` can lead to, those included, at each point of any batch."""
    return reaching(links, np.broadcast_to(first, links.shape[:-1]))


def _plain(values: Array) -> Array | float:
    return values if np.ndim(values) else float(values)


def _factor_of_no_growth(growth: Callable[[Array], Array], start: Array) -> Array:
    """Where a rising function, which is nearly linear, is 0. It is 0 or infinite if nowhere."""
    first = growth(start)
    root = np.where(first == -np.inf, np.inf, start)
    is_open = np.isfinite(first) & (np.abs(first) >= _TOLERANCE / 10)
    near, ratio, is_short = start, np.where(first < 0, 1.1, 1 / 1.1), is_open
    while is_short.any():
        further = growth(np.where(is_short, near * ratio, start))
        is_short = is_short & (np.sign(further) == np.sign(first))
        near, ratio = np.where(is_short, near * ratio, near), np.where(is_short, ratio**2, ratio)
        is_lost = is_short & (np.abs(np.log(near / start)) >= math.log(_WIDEST_R0))
        root = np.where(is_lost, np.where(first < 0, np.inf, 0.0), root)
        is_open, is_short = is_open & ~is_lost, is_short & ~is_lost

    def at_some(factors: Array, points: Array) -> Array:
        everywhere = start.copy()
        everywhere.flat[points] = factors
        return np.ravel(growth(everywhere))[points]

    if len(points := np.flatnonzero(is_open)):
        ends = np.sort([np.ravel(near)[points], np.ravel(near * ratio)[points]], axis=0)
        solved = find_root(at_some, tuple(ends), args=(points,), tolerances={"xrtol": _TOLERANCE})
        if not solved.success.all():
            raise Unsupported("the search for R0 over a whole cycle did not converge")
        root.flat[points] = solved.x
    return root


def _newton_step(sizes: Array, after: Array, nudged: Array, is_free: Array, free: Array) -> Array:
    """The next sizes, from what a cycle makes of these, and of them with each `free` type less."""
    sizes, settled, is_free = sizes[..., free], after[..., free], is_free[..., free]
    response = np.moveaxis(settled - nudged[..., free], 0, -1)
    response = response / (_NUDGE * np.where(is_free, sizes, 1))[..., None, :]
    response = response * (is_free[..., :, None] & is_free[..., None, :])
    step = np.linalg.solve(np.eye(len(free)) - response, (settled - sizes)[..., None])[..., 0]
    leap = after.copy()
    # A leap across many powers of ten would be lost in rounding, so it is cut short.
    leap[..., free] = np.where(is_free, np.maximum(sizes + step, _NUDGE * settled), settled)
    return leap


def _at_any_point(types: Array) -> Array:
    return np.flatnonzero(types.reshape(-1, types.shape[-1]).any(axis=0))


def _only(types: Array, values: Array) -> Array:
    """With a first axis for some types: the values with all but that type's made 0."""
    picks = np.eye(values.shape[-1])[types]
    return np.expand_dims(picks, tuple(range(1, values.ndim))) * values


class Cycle:
    """The settled population under a periodic table, from a date on. A `period` of 0 is constant.

    `among`, where it is asked for, marks the types of case that are introduced. A table that is
    periodic may be of a batch, and the results then have its axis.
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

    def _growth(self, types: Array, factor: Array | float = 1.0) -> Array:
        """The Floquet exponent of some types, with all transmission multiplied by a factor."""
        factors = np.broadcast_to(factor, types.shape[:-1])
        if not types.any():
            return np.full(factors.shape, -np.inf)
        if not self.period:
            return np.array(self.mean.growth_rate(types))

        def expected(segments: Sequence[SolvedSegment], lines: Lines) -> Lines:
            return Expected.over(segments).among(types, factors, lines)

        used = _at_any_point(types)
        lines = np.moveaxis(at_the_start(self.steps, lines_of(_only(used, types)), expected), 0, -2)
        log_scale = lines[..., -1].max(axis=-1)
        multiplies = lines[..., used] * np.exp(lines[..., -1:] - log_scale[..., None, None])
        largest = np.abs(np.linalg.eigvals(multiplies * types[..., None, used])).max(axis=-1)
        growth = (logs_of(largest) + log_scale) / self.period
        return np.where(are_gone(lines).all(axis=-1), -np.inf, growth)

    def growth_rate(self, among: Array) -> Any:
        """The yearly exponential growth of the expected number of cases, over whole cycles."""
        return _plain(self._growth(reached(self._links, among)))

    def r0(self, among: Array) -> Any:
        """The factor by which transmission must be divided for cases neither to grow nor shrink."""
        involved = reached(self._links, among)
        guess = self.mean.r0(involved)
        if not self.period:
            return float(guess)
        # Only the types on a loop of transmission respond to that factor.
        leads = closure(self._links)
        in_one_loop = leads & leads.swapaxes(-1, -2)
        closes = ((self.mean.next_generation[0] > 0) & in_one_loop).any(axis=-2, keepdims=True)
        types = involved & (in_one_loop & closes).any(axis=-1)
        start = np.array(1 / np.where((guess > 0) & (guess < np.inf), guess, 1))
        factor = _factor_of_no_growth(lambda x: self._growth(types, x) * self.period, start)
        with np.errstate(divide="ignore"):
            return _plain(1 / factor)

    @cached_property
    def fastest_growth(self) -> Array:
        """That of any type, introduced or not."""
        return self._growth(np.ones(self.mean.move_rate.shape[:-1], bool))

    @cached_property
    def lasting(self) -> Lines:
        """The chance that a line lasts for ever, if it begins on `date`."""
        if not self.period:
            return lines_of(survival_by_type(self.mean))
        certain = np.ones(self.mean.move_rate.shape[:-1])
        # On the threshold itself, lines still die out, unless some cases never end.
        too_slow = np.where(mortal_types(self.mean).all(axis=-1), NO_GROWTH, -NO_GROWTH)
        growth = self.fastest_growth[..., None]
        result, is_open = lines_of(0 * certain), growth >= too_slow[..., None]
        if not is_open.any():
            return result
        # The chances that one more cycle leaves as they are. From 1, Newton's method falls to them.
        lines = at_the_start(self.steps, lines_of(certain))
        for _ in range(_MOST_NEWTON_STEPS):
            sizes, log_scale = lines[..., :-1], lines[..., -1:]
            is_free = is_open & (sizes > _TOLERANCE**2) & (chances_of(lines) < 1 - _TOLERANCE)
            free = _at_any_point(is_free)
            tried = np.concatenate([sizes[None], sizes - _NUDGE * _only(free, sizes)])
            earlier = at_the_start(self.steps, lines_of(tried, log_scale))
            scaled = earlier[..., :-1] * np.exp(earlier[..., -1:] - log_scale)
            is_done = np.abs(scaled[0] - sizes).max(axis=-1, keepdims=True) <= _TOLERANCE / 10
            is_critical = (growth < NO_GROWTH) & (log_scale < math.log(_NUDGE))
            result = np.where(is_open & is_done & ~is_critical, earlier[0], result)
            if not (is_open := is_open & ~is_done).any():
                return result
            leap = _newton_step(sizes, scaled[0], scaled[1:], is_free & is_open, free)
            lines = np.where(is_open, lines_of(leap, log_scale), lines)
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
