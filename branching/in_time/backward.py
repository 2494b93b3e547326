"""The backward equations, solved back through segments of time and moves on a date.

In a long bad spell the chance of surviving can fall below any tolerance, and still decide what
happens before it. So chances are held as `Lines`: relative sizes, and the log of their scale.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from scipy.fft import dct

from ...models.errors import Unsupported
from ...models.table import OUTSIDE, SAME_DATE, Array
from ...ode.integrator import TOLERANCE, solve_in_time
from ...ode.meanfield import expected_firings
from ...ode.next_generation import BranchingProcess, linearised
from ...ode.without_infection import SolvedJump, SolvedSegment, Step
from ..multitype import backward_drift

Lines = Array  # any leading axis, then a size for each type, with a mean of 1, and the log scale
# To a change in sizes, from the sizes and the scale.
BackwardEquations = Callable[[BranchingProcess, Array, Array], Array]
Rates = Callable[[float], BranchingProcess]

_DEGREES = (16, 32)
_LAST_TERMS = 3  # of a series, which show its error
_KNOWN: WeakKeyDictionary[SolvedSegment, Rates] = WeakKeyDictionary()
_TRACE = 2.0**-100  # people
_SIZE_ERROR = 1e-16
_LINEAR = -200.0  # the log of a chance so small that lines no longer overlap
_NOTHING = -1e12  # in place of the log of 0


class NoBranchingLimit(Unsupported):
    """What a move does to one case depends on how many others there are."""


def lines_of(values: Array, log_scale: Any = 0.0) -> Lines:
    mean = values.mean(axis=-1, keepdims=True)
    divisor = np.where(mean > 0, mean, 1)
    sizes = np.where(mean > 0, values / divisor, 1)
    return np.concatenate([sizes, np.where(mean > 0, log_scale + np.log(divisor), _NOTHING)], -1)


def chances_of(lines: Lines) -> Array:
    return np.clip(lines[..., :-1] * np.exp(lines[..., -1:]), 0, 1)


def are_gone(lines: Lines) -> bool:
    """Whether every chance is exactly 0."""
    return bool(np.all(lines[..., -1] < _NOTHING / 2))


def surviving(process: BranchingProcess, sizes: Array, log_scale: Array) -> Array:
    scale = np.exp(np.minimum(np.maximum(log_scale, _LINEAR), 1))  # `clip` is slow on so few
    return backward_drift(process, sizes * scale) / scale


def move_matrix(jump: SolvedJump) -> Array:
    """Type by type: the chance that a case of one type is of the other after the move."""
    table, move = jump.table, jump.move
    sources = table.source[move.rows]
    infected = np.flatnonzero(table.infected)
    matrix = np.eye(len(infected))
    if not table.from_infected[move.rows].any():
        return matrix
    if move.people and not jump.people[sources[sources != OUTSIDE]].any():
        raise NoBranchingLimit(
            f"{table.names[move.rows[0]]!r} takes a number of people from among cases alone, "
            "so cases do not act independently and branching cannot follow it; give a "
            "`share`, or simulate with `counts`"
        )
    # Cases are too few to swell a pool, so each is as likely to be taken as anyone in it.
    taken = expected_firings(table, move, jump.people + _TRACE * table.infected) / _TRACE
    leaving = table.from_matrix[move.rows][:, infected].T * taken
    return matrix - np.diag(leaving.sum(axis=1)) + leaving @ table.to_matrix[move.rows][:, infected]


def before_jump(jump: SolvedJump, lines: Lines) -> Lines:
    return lines_of(np.maximum(lines[..., :-1], 0) @ move_matrix(jump).T, lines[..., -1:])


def _series(segment: SolvedSegment, degree: int) -> Rates | None:
    """None if the series is not close enough, as when a rate has a corner."""
    start, end, orders = segment.start, segment.end, np.arange(degree + 1)
    # These points include both ends, where any peak or trough is.
    times = start + (end - start) * (1 + np.cos(np.pi * orders / degree)) / 2
    sampled = linearised(segment.table, np.array([segment.people(time) for time in times]), times)
    moves = sampled.move_rate.shape[-1]
    rates = np.concatenate([sampled.move_rate, sampled.transmission_rate], axis=-1)
    shape, used = rates.shape[1:], rates.any(axis=0)
    terms = dct(rates[:, used], type=1, axis=0) / degree
    terms[[0, -1]] /= 2
    if np.any(np.abs(terms[-_LAST_TERMS:]) > TOLERANCE * rates[:, used].max(axis=0)):
        return None

    def at(time: float) -> BranchingProcess:
        angle = math.acos(min(max(2 * (time - start) / (end - start) - 1, -1), 1))
        current = np.zeros(shape)
        current[used] = np.maximum(np.cos(orders * angle) @ terms, 0)
        return BranchingProcess(
            sampled.types,
            current[:, :moves],
            sampled.move_products,
            current[:, moves:],
            sampled.transmission_products,
        )

    return at


def rates_in(segment: SolvedSegment) -> Rates:
    """From a time to the process that cases follow then.

    A segment is solved many times over, and linearising a large table is slow. So where the rates
    are smooth, a Chebyshev series that matches them to the solver's error stands in for them.
    """
    if segment not in _KNOWN:
        table, people = segment.table, segment.people

        def exact(time: float) -> BranchingProcess:
            return linearised(table, people(time), time)

        tried = (_series(segment, degree) for degree in _DEGREES)
        _KNOWN[segment] = next(filter(None, tried), exact)
    return _KNOWN[segment]


def back_through(
    segment: SolvedSegment,
    span: tuple[float, float],
    lines: Lines,
    equations: BackwardEquations = surviving,
    dense: bool = False,
) -> Any:
    """SciPy's solution, from the later date to the earlier. Its values are flat `Lines`."""

    process_at = lru_cache(2)(rates_in(segment))  # the solver asks about a moment several times

    def rhs(time: float, flat: Array) -> Array:
        now = flat.reshape(lines.shape)
        sizes = now[..., :-1]
        change = equations(process_at(time), sizes, now[..., -1:])
        growth = change.sum(axis=-1, keepdims=True) / sizes.sum(axis=-1, keepdims=True)
        return -np.concatenate([change - growth * sizes, growth], axis=-1).ravel()

    errors = np.full(lines.shape, _SIZE_ERROR)
    errors[..., -1] = TOLERANCE / 10
    # Lines do not interact, so the Jacobian is banded.
    band = dict.fromkeys(["lband", "uband"], lines.shape[-1] - 1) if lines.ndim > 1 else {}
    return solve_in_time(
        rhs,
        span,
        lines.ravel(),
        dense_output=dense,
        rtol=TOLERANCE / 10,
        atol=errors.ravel(),
        **band,
    )


def at_the_start(
    steps: Sequence[Step], lines: Lines, equations: BackwardEquations = surviving
) -> Lines:
    """Lines before the first step, from those after the last."""
    for step in reversed(steps):
        if isinstance(step, SolvedJump):
            lines = before_jump(step, lines)
        else:
            solved = back_through(step, (step.end, step.start), lines, equations)
            lines = solved.y[:, -1].reshape(lines.shape)
    return lines


class Survival:
    """Each type's chance of lasting, by its date of arrival, given that after the last step."""

    def __init__(self, steps: Sequence[Step], at_the_end: Lines) -> None:
        self._pieces: list[tuple[float, Callable[[float], Lines], Callable[[float], Array]]] = []
        self.effort = 0  # how often the equations were evaluated
        lines = at_the_end
        for step in reversed(steps):
            if isinstance(step, SolvedJump):
                lines = before_jump(step, lines)
                piece = step.date, _always(lines), _always(step.people)
            elif are_gone(lines):
                piece = step.end, _always(lines), step.people
            else:
                solved = back_through(step, (step.end, step.start), lines, dense=True)
                self.effort += solved.nfev
                lines = solved.y[:, -1]
                piece = step.end, solved.sol, step.people
            self._pieces.append(piece)
        self._pieces.reverse()
        self._ends = np.array([end for end, _, _ in self._pieces])

    def at(self, arrival: float) -> tuple[Array, Array]:
        """The chances, and the people met. Cases come just before any move on their date."""
        index = min(np.searchsorted(self._ends, arrival - SAME_DATE), len(self._ends) - 1)
        _, lines, people = self._pieces[index]
        return chances_of(lines(arrival)), people(arrival)


def _always(value: Array) -> Callable[[float], Array]:
    return lambda _: value
