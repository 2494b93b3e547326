"""The population without infection, followed through changing rates and moves on a date.

The tables here import no infection; see `without_importation`.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, partial
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orth

from ..models.errors import Unsupported
from ..models.formulas.long_term import before_time_0, common_period, held_at, only_rows
from ..models.infection_paths import caused_by_cases, moving_on_dates, without_importation
from ..models.linear import in_any, reaching
from ..models.stages.staging import Stages
from ..models.table import OUTSIDE, SAME_DATE, Array, DatedMove, Table
from .equilibria import infection_free, uninfected
from .integrator import Integrator, after_move
from .meanfield import drift, rate_fault
from .timeline import DatedTable, Jump, Periods, Segment, timeline
from .troughs import people_in

_PEOPLE_ERROR = 1e-13  # as a share of the population
_SETTLED = 1e-9  # likewise
_NUDGE = 1e-7  # as a share of the population
_SLOWEST = 1e-5  # per year; a change that dies away more slowly than this counts as lasting
_FIRST_PART = 16.0  # years
_MOST_CYCLES = 300
_NO_CYCLE = (
    "without infection this population does not settle into a cycle, so R0 and extinction have "
    "none to refer to; balance arrivals and departures, or use `replace = true` for turnover"
)


@dataclass(frozen=True, eq=False)
class SolvedSegment:
    """A segment of the timeline, with the people at each moment of it."""

    start: float
    end: float
    table: Table
    people: Callable[[Any], Array]


class SolvedJump(NamedTuple):
    """A jump of the timeline, with the people as they are just before it."""

    date: float
    table: Table
    move: DatedMove
    people: Array


Step = SolvedSegment | SolvedJump


def _among_uninfected(table: Table) -> Table:
    """The table with only the rows that change anything while nobody is infected."""
    matters = ~table.from_infected & table.changes_counts
    matters[table.contacts] &= in_any(table.weights, 2)[:, ~table.infected].any(axis=1)
    matters[caused_by_cases(table)] = False
    return only_rows(table, matters)


def varies_without_infection(table: Table) -> bool:
    """Whether any rate of time acts while nobody is infected."""
    return _among_uninfected(table).uses_time


def _other_infections(table: Table) -> Array:
    """Per compartment: whether it has a resident, or an infection that `infected` does not list.

    The second is known by spreading through contact to people who cannot get it in any other way.
    """
    if table.resident is not None:
        return table.resident
    spreads = ~table.from_infected[table.contacts] & table.changes_counts[table.contacts]
    weights = in_any(table.weights, 2)[spreads] & ~table.infected
    exposed = table.source[table.contacts[spreads][weights.any(axis=1)]]
    moves = ~table.is_contact & ~table.from_infected & (table.source != OUTSIDE)
    moves &= in_any(table.rate, 1)
    steps = np.zeros((len(table.compartments),) * 2, bool)
    rows, destinations = np.nonzero(table.to_matrix[moves])
    steps[table.source[moves][rows], destinations] = True
    carriers = reaching(steps, weights.sum(axis=0) > 0)
    return carriers & ~carriers[exposed].any()


class _Uninfected(Integrator):
    """A population may grow for ever, since only its shares matter to a case."""

    most_growth = math.inf

    def _fault(self, people: Array, time: float) -> Unsupported | None:
        # In a batch, all but the first have been nudged, and may be just out of a rate's range.
        return rate_fault(self.table, np.atleast_2d(people)[0], self.since + time, _SETTLED**0.5)


def _path(table: Table, segment: Segment, state: Array) -> Callable[[Any], Array]:
    """From a date, or an array of them, to the people then. `state` may have an axis of starts."""
    solution = _Uninfected(table, state, segment.start).solution(segment.end)

    def people(dates: Any) -> Array:
        lines = solution(np.ravel(dates)).reshape(*np.shape(dates), *state.shape)
        return people_in(lines) * ~segment.table.infected  # rounding must seed no epidemic

    return people


def _at_rest(state: Array, _: Any) -> Array:
    return state


def _steps_before(periods: Periods, start: float, end: float) -> Iterator[Segment | Jump]:
    """The timeline, without the moves of its last date."""
    # Turns of a rate would be missed in a long span, so it is taken in parts that double in length.
    uses_time = any(period.table.uses_time for period in periods)
    doubling = _FIRST_PART * 2.0 ** np.arange(40 if uses_time else 0)
    for since, until in pairwise(np.unique(np.clip([start, *doubling, end], start, end)).tolist()):
        for step in timeline(periods, since, until):
            if (step.date if isinstance(step, Jump) else step.start) < until - SAME_DATE:
                yield step


def follow(periods: Periods, start: float, end: float, state: Array) -> tuple[list[Step], Array]:
    """What happens from `start` until just before `end`, and the people then."""

    @cache
    def without_invader(table: Table) -> Table:
        # The integrator follows the `infected` through troughs, and here only the others have any.
        others = _other_infections(table)
        return replace(_among_uninfected(table), infected=others, coinfection=None, infections={})

    steps: list[Step] = []
    resting = None  # the table under which these people are known to stay as they are
    for step in _steps_before(periods, start, end):
        if isinstance(step, Jump):
            steps.append(SolvedJump(step.date, step.table, step.move, state))
            state, resting = (
                after_move(step.table, step.move, state)[0] * ~step.table.infected,
                None,
            )
            continue
        table = without_invader(step.table)
        if table is resting or not (table.uses_time or drift(table, state).any()):
            people, resting = partial(_at_rest, state), table
        else:
            people, resting = _path(table, step, state), None
        steps.append(SolvedSegment(step.start, step.end, step.table, people))
        state = people(step.end)
    return steps, state


def is_near(state: Array, other: Array) -> bool:
    gaps = np.abs(state - other).sum(axis=-1)
    return bool(np.all(gaps <= _SETTLED * np.maximum(other.sum(axis=-1), 1)))


def _on_the_cycle(table: Table, date: float, period: float, state: Array) -> Array:
    """The state to which the population returns after each period, if it sets out from this one.

    Turnover can take centuries to settle, so Newton's method skips ahead. It does so only where
    nothing is growing away, since it would as soon land on a cycle that is never reached.
    """
    acting = (table.rate > 0) | moving_on_dates(table)
    people = max(state.sum(), 1)
    for _ in range(_MOST_CYCLES):
        present = np.flatnonzero(state > 0)
        nudges = _NUDGE * people * np.eye(len(state))[present]
        starts = np.vstack([state, state + nudges])
        after, *nudged = follow([DatedTable(date, table)], date, date + period, starts)[1]
        if not _NUDGE * people < after.sum() < people / _NUDGE:
            break
        if is_near(after, state) and np.allclose(after, state, rtol=_NUDGE**0.5, atol=_SETTLED):
            return after
        if table.new_year:  # all are replaced in each period, and a leap would resize the cohorts
            state = after
            continue
        response = np.zeros((len(state), len(state)))
        response[:, present] = (np.array(nudged) - after).T / (_NUDGE * people)
        # Only the changes that events can make are tried, so every fixed total stays as it is.
        ways = orth((table.change[acting & ~table.from_infected] * ~table.infected).T)
        response = ways.T @ response @ ways
        kept = 1 + _SLOWEST * period
        if np.abs(np.linalg.eigvals(response)).max(initial=0) < kept:
            ahead = np.linalg.solve(
                kept * np.eye(len(response)) - response, ways.T @ (after - state)
            )
            leap = state + ways @ ahead
            if leap.min() > -_PEOPLE_ERROR * people:
                after = np.maximum(leap, 0) * (after > 0)
        state = after
    raise Unsupported(_NO_CYCLE)


def settled(table: Table, date: float, state: Array) -> Array:
    """Where a constant or periodic table has the population on this date, once it has settled."""
    moves = tuple(move for move in table.moves if not table.from_infected[move.rows].all())
    uninfected_rows = replace(_among_uninfected(table), moves=moves)
    period = common_period(uninfected_rows)
    if not period or not state.any():
        return infection_free(held_at(table, date), state)
    return _on_the_cycle(uninfected_rows, date, period, state)


def free_at_time_0(table: Table, initial: Array) -> Array:
    """The infection-free state into which cases are introduced, by theory and simulators alike.

    It is steady, or with cohorts or periodic rates among uninfected people, it is on their cycle.
    """
    new_year, moves = table.new_year, ()
    if new_year:
        moves = (replace(new_year, first=new_year.in_the_past(0).last + new_year.every),)
    elif not table.uses_time:
        return infection_free(table, initial)
    past = replace(before_time_0(without_importation(table)), moves=moves)
    return settled(past, 0.0, uninfected(past, initial))


def free_by_stage(stages: Stages, people: Array) -> Array:
    """The same over hidden stages, from people by declared compartment."""
    return free_at_time_0(stages.table, stages.under_way(people))
