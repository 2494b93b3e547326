"""The population without infection, followed through changing rates and moves on a date.

The tables here import no infection; see `without_importation`.
"""

from bisect import bisect
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import orth

from ..models.errors import Unsupported
from ..models.formulas.long_term import before_time_0, common_period, held_at, only_rows
from ..models.infection_paths import caused_by_cases, moving_on_dates, without_importation
from ..models.stages.staging import Stages
from ..models.table import Array, DatedMove, Table
from .dated_moves import expected_firings
from .equilibria import infection_free, uninfected
from .meanfield import drift, rate_fault, solve_in_time
from .turning_times import turning_times

RELATIVE_ERROR = 1e-10
SAME_DATE = 1e-9  # years
_PEOPLE_ERROR = 1e-13  # as a share of the population
_SETTLED = 1e-9  # likewise
_NUDGE = 1e-7  # as a share of the population
_SLOWEST = 1e-5  # per year; a change that dies away more slowly than this counts as lasting
_FIRST_PART = 16.0  # years
_ROUNDING = 1e-14
_MOST_CYCLES = 300
_NO_CYCLE = (
    "without infection this population does not settle into a cycle, so R0 and extinction have "
    "none to refer to; balance arrivals and departures, or use `replace = true` for turnover"
)


@dataclass(frozen=True, eq=False)
class Stretch:
    """A span of time with one table and no move, and the people at each moment of it."""

    start: float
    end: float
    table: Table
    people: Callable[[Any], Array]


class Jump(NamedTuple):
    """A move, with the people as they are just before it."""

    date: float
    table: Table
    move: DatedMove
    people: Array


Step = Stretch | Jump


def _among_uninfected(table: Table) -> Table:
    """The table with only the rows that change anything while nobody is infected."""
    matters = ~table.from_infected & table.changes_counts
    matters[table.contacts] &= table.weights[:, ~table.infected].any(axis=1)
    matters[caused_by_cases(table)] = False
    return only_rows(table, matters)


def _stops(table: Table, start: float, end: float) -> Array:
    """The dates at which a solver must stop, so as not to step over a short season."""
    if not table.uses_time:
        return np.zeros(0)
    # A long span is searched in parts that double in length.
    parts = np.unique(np.clip([start, *_FIRST_PART * 2.0 ** np.arange(40), end], start, end))
    formulas = only_rows(table, table.rate > 0).formulas
    return np.concatenate([parts, *(turning_times(formulas, *span) for span in pairwise(parts))])


def _path(table: Table, span: tuple[float, float], state: Array) -> Any:
    """From a time to the people then. `state` may have a leading axis of different starts."""
    if not table.uses_time and not drift(table, state).any():
        return lambda _: state
    live = ~table.infected  # rounding must not seed an epidemic

    def slope(time: float, flat: Array) -> Array:
        return drift(table, np.maximum(flat.reshape(state.shape), 0) * live, time).ravel()

    band = dict.fromkeys(["lband", "uband"], len(live) - 1) if state.ndim > 1 else {}
    solved = solve_in_time(
        slope,
        span,
        state.ravel(),
        dense_output=True,
        rtol=RELATIVE_ERROR,
        atol=_PEOPLE_ERROR * max(state.sum(axis=-1).max(), 1),
        **band,
    )
    if table.formulas:
        for time, flat in zip(solved.t, solved.y.T, strict=True):
            people = np.atleast_2d(flat.reshape(state.shape))[0] * live
            if fault := rate_fault(table, people, time, _SETTLED**0.5):
                raise fault
    return lambda time: np.maximum(solved.sol(time).reshape(state.shape), 0) * live


def _after(table: Table, move: DatedMove, state: Array) -> Array:
    after = state + expected_firings(table, move, state) @ table.change[move.rows]
    return np.where(after > _ROUNDING * state, after, 0.0) * ~table.infected


def follow(table: Table, start: float, end: float, state: Array) -> tuple[list[Step], Array]:
    """What happens from `start` until just before `end`, and the people then."""
    due = [
        (date, move)
        for move in table.moves
        for date in move.dates(end)
        if start - SAME_DATE <= date < end - SAME_DATE
    ]
    inside = np.unique([*_stops(table, start, end), *(date for date, _ in due)])
    inside = inside[(inside > start + SAME_DATE) & (inside < end - SAME_DATE)]
    inside = inside[np.diff(inside, prepend=start) > SAME_DATE]
    cuts = [start, *inside.tolist(), end]
    moves_at: list[list[DatedMove]] = [[] for _ in cuts]
    for date, move in due:
        moves_at[max(bisect(cuts, date + SAME_DATE) - 1, 0)].append(move)
    uninfected_rows = _among_uninfected(table)
    steps: list[Step] = []
    for span, moves in zip(pairwise(cuts), moves_at, strict=False):
        for move in moves:
            steps.append(Jump(span[0], table, move, state))
            state = _after(table, move, state)
        if span[1] - span[0] > SAME_DATE / 2:
            people = _path(uninfected_rows, span, state)
            steps.append(Stretch(*span, table, people))
            state = people(span[1])
    return steps, state


def is_near(state: Array, other: Array) -> bool:
    return bool(np.abs(state - other).sum() <= _SETTLED * max(other.sum(), 1))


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
        after, *nudged = follow(table, date, date + period, np.vstack([state, state + nudges]))[1]
        if not _NUDGE * people < after.sum() < people / _NUDGE:
            break
        if is_near(after, state) and np.allclose(after, state, rtol=_NUDGE**0.5, atol=_SETTLED):
            return after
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

    It is steady, or if the rates of uninfected people are periodic, it is on their cycle.
    """
    if not table.uses_time:
        return infection_free(table, initial)
    past = replace(before_time_0(without_importation(table)), moves=())
    return settled(past, 0.0, uninfected(past, initial))


def free_by_stage(stages: Stages, people: Array) -> Array:
    """The same over hidden stages, from people by declared compartment."""
    return free_at_time_0(stages.table, stages.under_way(people))
