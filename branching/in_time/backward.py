"""The backward equations, solved back through segments of time and moves on a date.

In a long bad spell the chance of surviving can fall below any tolerance, and still decide what
happens before it. So chances are held as `Lines`: relative sizes, and the log of their scale.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np

from ...models.errors import Unsupported
from ...models.table import OUTSIDE, SAME_DATE, Array
from ...ode.compiled.tape import Legs, System, Tape
from ...ode.integrator import TOLERANCE, solve_in_time
from ...ode.meanfield import expected_firings
from ...ode.next_generation import BranchingProcess
from ...ode.without_infection import SolvedJump, SolvedSegment, Step
from .series import Series

Lines = Array  # any leading axes, then a size for each type, with a mean of 1, and the log scale
Carry = Callable[[Sequence[SolvedSegment], Lines], Lines]  # back through some segments

_KNOWN: WeakKeyDictionary[SolvedSegment, dict[Any, Any]] = WeakKeyDictionary()
_FIRST_STEP = 0.01  # in mean waits for the fastest event
_EFFORT_OF_A_LEG = 10  # in machine code, as evaluations by LSODA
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


def are_gone(lines: Lines) -> Array:
    """For each, whether every chance is exactly 0."""
    return lines[..., -1] < _NOTHING / 2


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


class Backward:
    """Equations for `Lines`, over segments that follow each other under one table."""

    def __init__(self, segments: Sequence[SolvedSegment]) -> None:
        self.series = Series(segments, self.matrices)
        self.start, self.end = segments[0].start, segments[-1].end
        self.types = len(self.series.process.types)

    @classmethod
    def over(cls, segments: Sequence[SolvedSegment]) -> Self:
        known = _KNOWN.setdefault(segments[-1], {})
        if (key := (cls, len(segments))) not in known:
            known[key] = cls(segments)
        return known[key]

    @staticmethod
    def matrices(process: BranchingProcess) -> tuple[Array, Array]:
        raise NotImplementedError

    def changes(self, tape: Tape, entries: Array) -> Array:
        """Those of the sizes, if their scale stood still."""
        raise NotImplementedError

    @cached_property
    def _system(self) -> System:
        tape = Tape(self.types + 1, self.series.input_count)
        sizes, changes = tape.state[:-1], self.changes(tape, self.series.on(tape))
        growth = tape.apply("divide", tape.total(changes), tape.total(sizes))
        relative = tape.apply("subtract", changes, tape.apply("multiply", sizes, growth))
        errors = tape.constants(self._errors)
        least = np.append(np.zeros(self.types), -np.inf)
        return tape.system(np.append(relative, growth), errors, least)

    @property
    def _errors(self) -> Array:
        return np.append(np.full(self.types, _SIZE_ERROR), TOLERANCE / 10)

    def _stiffly(self, system: System, legs: Legs, lines: Lines, dense: bool) -> Iterator[Any]:
        """SciPy's solution in each leg. Its values are flat `Lines`."""
        evaluate, shape = system.evaluator(lines.shape[:-1]), lines.shape

        def rhs(inputs: Array, time: float, flat: Array) -> Array:
            return evaluate(time, inputs, flat.reshape(shape))[..., system.changes].ravel()

        # Lines do not interact, so the Jacobian is banded.
        band = dict.fromkeys(["lband", "uband"], self.types) if lines.ndim > 1 else {}
        errors = {"rtol": TOLERANCE / 10, "atol": np.broadcast_to(self._errors, shape).ravel()}
        # From a longer first step, LSODA may never notice that the equations are stiff.
        flat, first_step = lines.ravel(), 1e-9 / (1 + self.series.fastest)
        for length, inputs in zip(legs.lengths, legs.inputs, strict=True):
            in_leg = partial(rhs, inputs)
            options = {"first_step": min(first_step, length) or None, **errors, **band}
            solved = solve_in_time(in_leg, (0, length), flat, dense_output=dense, **options)
            flat = solved.y[:, -1]
            yield solved

    def _explicitly(self, system: System, legs: Legs, lines: Lines) -> Array | None:
        if legs.are_too_long_for(fastest := self.series.fastest):
            return None
        return system.solve(lines, legs, TOLERANCE / 10, _FIRST_STEP / (1 + fastest))

    def carried(
        self, lines: Lines, later: float, earlier: float, system: System | None = None
    ) -> Lines:
        """Those of the earlier date, from those of the later. Any points are their last axis."""
        system, (legs, _) = system or self._system, self.series.back_through(later, earlier)
        legs = legs._replace(rows=0 * legs.rows)
        if (path := self._explicitly(system, legs, lines)) is not None:
            return path[0]
        *_, solved = self._stiffly(system, legs, lines, dense=False)
        return solved.y[:, -1].reshape(lines.shape)

    def solution(self, lines: Lines) -> tuple[Callable[[float], Lines], int]:
        """From any date to the lines then, given them at the end; and the effort that this took."""
        legs, dates = self.series.back_through(self.end, self.start)
        explicit = self._explicitly(self._system, legs, lines)
        stiff = list(self._stiffly(self._system, legs, lines, True)) if explicit is None else []

        def at(date: float) -> Lines:
            leg = np.count_nonzero(dates[1:-1] > date)
            if explicit is None:
                return stiff[leg].sol(dates[leg] - date).reshape(lines.shape)
            if date <= dates[leg + 1]:
                return explicit[leg]
            later = explicit[leg - 1] if leg else lines
            return self.carried(later, dates[leg], date) if date < dates[leg] else later

        return at, sum(solved.nfev for solved in stiff) + _EFFORT_OF_A_LEG * len(legs.rows)


class Surviving(Backward):
    """The equations of `multitype.backward_drift`, divided by the scale."""

    @staticmethod
    def matrices(process: BranchingProcess) -> tuple[Array, Array]:
        return process.move_rate, process.transmission_rate

    def changes(self, tape: Tape, entries: Array) -> Array:
        series, sizes = self.series, tape.state[:-1]
        lowest, highest = tape.constants([_LINEAR, 1.0])[:, None]
        log_scale = tape.apply("minimum", tape.apply("maximum", tape.state[-1:], lowest), highest)
        scale = tape.apply("exp", log_scale)

        def dies(relative: Array) -> Array:
            return tape.apply("subtract", tape.one, tape.apply("multiply", relative, scale))

        def any_survives(products: Array) -> Array:
            each = np.append(sizes, tape.zero)[products]
            result = each[:, 0].copy()
            for column in range(1, products.shape[1]):
                more = products[:, column] < self.types
                added = tape.apply("multiply", each[more, column], dies(result[more]))
                result[more] = tape.apply("add", result[more], added)
            return result

        moves = series.columns < series.split
        movers, infectors = series.rows[moves], series.rows[~moves]
        after = any_survives(series.process.move_products)[series.columns[moves]]
        gained = tape.apply("subtract", after, sizes[movers])
        caught = any_survives(series.process.transmission_products)
        caught = caught[series.columns[~moves] - series.split]
        moved = tape.sums(self.types, movers, entries[moves], gained)
        spread = tape.sums(self.types, infectors, entries[~moves], caught)
        return tape.apply("add", moved, tape.apply("multiply", dies(sizes), spread))


class Expected(Backward):
    """The linear equations of expected numbers of cases."""

    @staticmethod
    def matrices(process: BranchingProcess) -> tuple[Array, Array]:
        new, transitions = process.next_generation
        return new.swapaxes(-1, -2), transitions.swapaxes(-1, -2)

    def changes(self, tape: Tape, entries: Array) -> Array:
        series = self.series
        self._settings = settings = tape.constants(np.ones(1 + self.types))
        is_new, sizes = series.columns < series.split, tape.state[series.columns % self.types]
        new, lost = (
            tape.sums(self.types, series.rows[part], entries[part], sizes[part])
            for part in (is_new, ~is_new)
        )
        change = tape.apply("subtract", tape.apply("multiply", new, settings[:1]), lost)
        return tape.apply("multiply", change, settings[1:])

    def among(self, types: Array, factor: Array, lines: Lines) -> Lines:
        """Lines at the start, if only some types change and transmission is times a factor."""
        system = self._system
        system = system.with_constants(self._settings, np.append(factor[..., None], types, -1))
        return self.carried(lines, self.end, self.start, system)


def stretches(steps: Sequence[Step]) -> list[SolvedJump | list[SolvedSegment]]:
    """The jumps, and between them the segments that follow each other under one table."""
    result: list[Any] = []
    for (kind, _), alike in itertools.groupby(steps, lambda step: (type(step), step.table)):
        in_a_row = list(alike)
        result += in_a_row if kind is SolvedJump else [in_a_row]
    return result


def _surviving(segments: Sequence[SolvedSegment], lines: Lines) -> Lines:
    return Surviving.over(segments).carried(lines, segments[-1].end, segments[0].start)


def at_the_start(steps: Sequence[Step], lines: Lines, carry: Carry = _surviving) -> Lines:
    """Lines before the first step, from those after the last."""
    for step in reversed(stretches(steps)):
        lines = before_jump(step, lines) if isinstance(step, SolvedJump) else carry(step, lines)
    return lines


class Survival:
    """Each type's chance of lasting, by its date of arrival, given that after the last step."""

    def __init__(self, steps: Sequence[Step], at_the_end: Lines) -> None:
        self._pieces: list[tuple[float, Callable[[float], Lines], Callable[[float], Array]]] = []
        self.effort = 0  # as how often LSODA could have evaluated the equations
        lines = at_the_end
        for stretch in reversed(stretches(steps)):
            if isinstance(stretch, SolvedJump):
                lines = before_jump(stretch, lines)
                self._pieces.append((stretch.date, _always(lines), _always(stretch.people)))
                continue
            lines_at = _always(lines)
            if not are_gone(lines).all():
                lines_at, effort = Surviving.over(stretch).solution(lines)
                self.effort += effort
            lines = lines_at(stretch[0].start)
            self._pieces += [(segment.end, lines_at, segment.people) for segment in stretch[::-1]]
        self._pieces.reverse()
        self._ends = np.array([end for end, _, _ in self._pieces])

    def at(self, arrival: float) -> tuple[Array, Array]:
        """The chances, and the people met. Cases come just before any move on their date."""
        index = min(np.searchsorted(self._ends, arrival - SAME_DATE), len(self._ends) - 1)
        _, lines, people = self._pieces[index]
        return chances_of(lines(arrival)), people(arrival)


def _always(value: Array) -> Callable[[float], Array]:
    return lambda _: value
