"""The prospects of cases in a population that changes with time.

A case's prospects depend on what comes after it. So the population without infection is first
followed forwards, and the chance that a line survives is then followed backwards through it, from
the date in question, when every case that is still there counts as surviving.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...models.errors import Unsupported
from ...models.formulas.long_term import (
    common_period,
    eventual,
    has_endless_trend,
    has_trend,
    periods_in,
    settling_date,
)
from ...models.infection_paths import without_importation
from ...models.table import SAME_DATE, Array, Table
from ...ode.next_generation import linearised
from ...ode.steady_state import is_steady
from ...ode.timeline import DatedTable, Periods
from ...ode.without_infection import (
    SolvedJump,
    SolvedSegment,
    Step,
    follow,
    is_near,
    varies_without_infection,
)
from .backward import (
    Lines,
    NoBranchingLimit,
    Survival,
    Surviving,
    before_jump,
    chances_of,
    lines_of,
    stretches,
)
from .cycle import NO_GROWTH, Cycle, leads_to, mean_process, reached

Prospects = Callable[[float], tuple[Array, Array]]  # as `Survival.at`

_INSTANT = 10 * SAME_DATE  # years; it takes in the moves on a last date
_FIRST_WAIT = 4.0  # years
_WAIT_GROWS_BY = 8  # while a population with constant rates settles
_LONGEST_WAIT = 1e9  # years
_MOST_CYCLES = 1000  # of the shortest period, to be followed one by one
_MOST_EFFORT = 30_000  # evaluations of the equations, after which the horizon is not doubled
_CONVERGED = 1e-8  # the most that doubling the horizon may change a chance
_NEGLIGIBLE = 1e-12
_DATES_COMPARED = 9
_FAR_DATES = np.geomspace(1, 1e6, 25)  # years after the horizon
_FAR_SAMPLES = 64
_UNDECIDED = "the chance of ever dying out was not found"


class Undecided(Unsupported):
    """The chance of ever dying out was not found, though that of doing so by a date can be."""


class LongRun(NamedTuple):
    r0: float  # the factor by which transmission must be divided to make the growth 0
    growth_rate: float  # per year
    period: float  # years; 0 if the rates end up constant


def has_one_cycle(periods: Periods, people: Array) -> bool:
    """Whether all of a batch's people stay at rest, and its first rates repeat with one period."""
    tables = [period.table for period in periods]
    if any(table.moves or varies_without_infection(table) for table in tables):
        return False
    is_periodic = not has_trend(tables[0]) and common_period(tables[0])
    return bool(is_periodic) and all(is_steady(table, people).all() for table in tables)


class Course:
    """The periods import no infection, and `people` are those of time 0.

    They may be of a batch, if it `has_one_cycle`.
    """

    def __init__(self, periods: Periods, people: Array) -> None:
        self._periods = periods
        self._last_change, self._last = periods[-1].start, periods[-1].table
        self.people = people
        self._certain = lines_of(np.ones((*people.shape[:-1], self._last.infected.sum())))
        self._followed: dict[float, tuple[list[Step], Array]] = {0.0: ([], people)}

    @classmethod
    def unchanged(cls, table: Table, people: Array) -> "Course":
        """With no dated change or move. Rates of time go on changing, and cohorts moving up."""
        return cls([DatedTable(0.0, without_importation(table).without_changes())], people)

    def _until(self, date: float) -> tuple[list[Step], Array]:
        """The steps before a date, and the people then. Earlier work is built on."""
        reached = max(known for known in self._followed if known <= date)
        steps, people = self._followed[reached]
        more, people = follow(self._periods, reached, date, people)
        self._followed[date] = steps + more, people
        return self._followed[date]

    def stops(self, date: float) -> list[float]:
        """The dates, up to this one, at which something turns, changes or jumps."""
        return [step.end for step in self._until(date)[0] if isinstance(step, SolvedSegment)]

    def by(self, date: float) -> Survival:
        """The chance of lasting through a date, and any move on it, by date of arrival."""
        return Survival(self._until(date + _INSTANT)[0], self._certain)

    def through(self, dates: Array, arrival: float) -> tuple[Array, Array]:
        """The same for one arrival and many dates, in one pass; and the people that it meets."""
        lines = np.tile(self._certain, (len(dates), 1))
        for step in reversed(stretches(self._until(dates.max() + _INSTANT)[0])):
            if isinstance(step, SolvedJump):
                met = (dates > arrival) & (dates >= step.date - SAME_DATE)
                if step.date >= arrival - SAME_DATE:
                    lines[met] = before_jump(step, lines[met])
            else:
                _back_from_each(step, dates, arrival, lines)
        return chances_of(lines), self._until(arrival)[1]

    def descendants(self, first: Array, date: float) -> Array:
        """The types that cases of the `first` types can lead to by a date, those included."""
        steps = self._until(date)[0]
        return reached(leads_to(steps, mean_process(steps)), first)

    @cached_property
    def _settling_date(self) -> float:
        """From then on the rates are periodic or constant, or close to that if they ever are."""
        date = max(self._last_change, settling_date(self._last))
        return date + _INSTANT if self._last.moves else date

    @cached_property
    def _longest(self) -> float:
        """The date up to which it is affordable to follow the population."""
        return self._last_change + min(
            _MOST_CYCLES * min(periods_in(self._last), default=math.inf), _LONGEST_WAIT
        )

    def _cycle_from(self, date: float) -> Cycle | None:
        table = eventual(self._last)
        if table is None or (period := common_period(table)) is None:
            return None
        return Cycle(table, period, date, self._until(date)[1])

    @cached_property
    def cycle(self) -> Cycle | None:
        """What the population and its rates come to in the end, if that repeats or is constant."""
        date = min(self._settling_date, self._longest)
        cycle = self._cycle_from(date)
        # A trend can go on moving people for good, and so change what they come to.
        wait = _FIRST_WAIT
        while cycle is not None and has_trend(self._last) and date + wait < self._longest:
            earlier = cycle
            wait = math.ceil(wait / cycle.period) * cycle.period if cycle.period else wait
            cycle = self._cycle_from(date + wait)
            if cycle is not None and is_near(cycle.people, earlier.people):
                return earlier
            wait *= 2
        return cycle

    def threshold(self, first: Array) -> LongRun | None:
        """In the long run, for cases of the `first` types. None if the rates never settle."""
        if self.cycle is None:
            return None
        among = self.descendants(first, self.cycle.date) if self.cycle.date else first
        return LongRun(self.cycle.r0(among), self.cycle.growth_rate(among), self.cycle.period)

    def for_ever(self, latest: float = 0.0) -> Prospects:
        """The chance of lasting for ever, for arrivals up to `latest`."""
        if self._settling_date > self._longest:
            raise Undecided(f"{_UNDECIDED}, since the rates take too many cycles to settle")
        cycle = self.cycle
        only_nears = has_endless_trend(self._last)
        if cycle is None or (only_nears and abs(cycle.fastest_growth) < NO_GROWTH):
            # On the threshold itself, it is the way in which rates near their limit that decides.
            return self._lengthening(latest, None)
        if not only_nears:
            date = cycle.date
            wait = 1.0
            while not cycle.period and not is_near(self._until(date)[1], cycle.people):
                if wait > _LONGEST_WAIT:
                    raise Unsupported("the population without infection does not settle")
                date, wait = date + wait, wait * _WAIT_GROWS_BY
            steps, people = self._until(date)
            if is_near(people, cycle.people):
                before = Survival(steps, cycle.lasting)
                return lambda arrival: (before if arrival < date else cycle).at(arrival)
        return self._lengthening(latest, cycle)

    def _lengthening(self, latest: float, cycle: Cycle | None) -> Prospects:
        """Double the horizon until that changes nothing. Any cycle stands in for what follows."""
        start = cycle.date if cycle else self._settling_date
        arrivals = np.linspace(0, latest, _DATES_COMPARED)
        wait, earlier = max(latest - start, 0) + _FIRST_WAIT, None
        reason = "the rates never settle into a cycle"
        if cycle and cycle.period:
            wait = math.ceil(wait / cycle.period) * cycle.period
        if self.cycle:
            reason = "the rates or the population settle too slowly, this near the threshold"
        while start + wait < self._longest:
            try:
                steps, people = self._until(start + wait)
                survival = Survival(steps, cycle.lasting if cycle else self._certain)
            except NoBranchingLimit:
                raise
            except Unsupported as error:
                raise Undecided(f"{_UNDECIDED}, since {error}") from None
            is_exact = cycle and not has_endless_trend(self._last) and is_near(people, cycle.people)
            if is_exact:  # the cycle is what follows, and no longer a stand-in for it
                return survival.at
            chances = np.array([survival.at(arrival)[0] for arrival in arrivals])
            if cycle is None and chances.max() < _NEGLIGIBLE:  # and they can only fall further
                return Survival(steps, lines_of(np.zeros(chances.shape[1]))).at
            has_converged = earlier is not None and np.abs(chances - earlier).max() < _CONVERGED
            if has_converged and (cycle or self._keeps_growing(start + wait, people)):
                return survival.at
            if survival.effort > _MOST_EFFORT:
                break
            wait, earlier = 2 * wait, chances
        raise Undecided(f"{_UNDECIDED}, since {reason} and a longer horizon may yet change it")

    def _keeps_growing(self, date: float, people: Array) -> bool:
        """Whether each type that grows now still does on far dates, with rates at their means.

        A chance can hold still for centuries, and then fall once a trend has ended all growth.
        """
        if eventual(self._last) is not None:
            return True
        window = max(periods_in(self._last), default=0) * np.arange(_FAR_SAMPLES) / _FAR_SAMPLES
        window = np.unique(window)
        growing = None
        for far in date + np.append(0, _FAR_DATES):
            if not np.all(np.abs(self._last.rates_at(far, people)) < 1 / _NEGLIGIBLE):
                break  # such as exp(t), whose way is plain by now
            try:
                processes = [linearised(self._last, people, far + time) for time in window]
            except Unsupported:
                return False
            matrix = np.mean([process.growth_matrix() for process in processes], axis=0)
            modes = np.sum(np.linalg.eigvals(matrix).real > NO_GROWTH)
            growing = modes if growing is None else growing
            if modes < max(growing, 1):
                return False
        return True


def _back_from_each(
    segments: Sequence[SolvedSegment], dates: Array, arrival: float, lines: Lines
) -> None:
    """Carry each date's line back through segments. It joins in once the pass has come to it."""
    start, end = segments[0].start, segments[-1].end
    inside = dates[(dates > start) & (dates < end)]
    cuts = np.unique(np.clip([start, *inside, end], arrival, dates.max()))
    for later, earlier in pairwise(cuts[::-1]):
        if later - earlier > SAME_DATE / 2:
            begun = dates >= later
            lines[begun] = Surviving.over(segments).carried(lines[begun], later, earlier)
