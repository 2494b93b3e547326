"""A right-hand side as a list of instructions on numbered registers, for `machine.py` to run."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...models.formula import Array
from .work import CODES, STAGES, Work, tableau

_LANES = (1, 4, 8)  # on every processor; a batch takes the fewest that hold it, or else the most
_ALIGNMENT = 64  # bytes; a vector that straddles two lines of the cache is slow
# A problem that needs more steps than these is taken to be stiff. They are spent as time passes.
_STEPS_IN_ALL = 4000
_STEPS_A_LEG = 40
_STEPS_TO_BEGIN = 400
_STABLE = 6.0  # the longest stable step, in mean waits for the fastest event


class Legs(NamedTuple):
    """Spans of time that are solved one after another. In each, time counts from 0."""

    lengths: Array
    inputs: Array  # leg, any axis of points, and input
    rows: Array  # per leg: the row of the path that its end gives, unless a later leg's does

    @property
    def steps_allowed(self) -> Array:
        return _STEPS_A_LEG + _STEPS_IN_ALL * self.lengths / (self.lengths.sum() or 1)

    def are_too_long_for(self, rate: float) -> bool:
        """Whether it is plain beforehand that decay at this rate makes them stiff."""
        return rate * self.lengths.sum() > _STABLE * self.steps_allowed.sum()


class Tape:
    """Its methods take and give arrays of registers. Those of the state are the first."""

    def __init__(self, size: int, inputs: int) -> None:
        self.count = 0
        self.state, self.time, self.inputs = self._new(size), self._new(1), self._new(inputs)
        self._constants: list[tuple[slice, Array]] = []
        self._instructions: list[Array] = []
        self._terms: list[Array] = []
        self._term_count = 0
        self.zero, self.one = self.constants([0.0, 1.0])[:, None]

    def _new(self, count: int) -> Array:
        self.count += count
        return np.arange(self.count - count, self.count)

    def _add(self, name: str, count: int, left: ArrayLike, right: ArrayLike) -> Array:
        results, lines = self._new(count), np.empty((count, 4), np.int32)
        lines[:, 0], lines[:, 1], lines[:, 2], lines[:, 3] = CODES[name], results, left, right
        self._instructions.append(lines)
        return results

    def constants(self, values: ArrayLike) -> Array:
        """One for each along the last axis. An axis before that is of points."""
        values = np.atleast_1d(values)
        first = self.count
        registers = self._new(values.shape[-1])
        self._constants.append((slice(first, self.count), values))
        return registers

    def apply(self, name: str, left: Array, right: Array | None = None) -> Array:
        """One of `work.CODES`. A single register broadcasts."""
        right = left if right is None else right
        return self._add(name, len(right) if len(left) == 1 else len(left), left, right)

    def sums(self, count: int, which: Array, left: Array, right: Array) -> Array:
        """Each product of `left` and `right` is added to the sum that `which`, rising, names."""
        terms = np.empty((len(which) + 1, 2), np.int32)
        terms[:-1, 0], terms[:-1, 1], terms[-1] = left, right, self.zero
        lengths = np.bincount(which, minlength=count)
        firsts = np.where(lengths, lengths.cumsum() - lengths, len(which)) + self._term_count
        self._terms.append(terms)
        self._term_count += len(terms)
        return self._add("sum", count, firsts, np.maximum(lengths, 1))

    def total(self, left: Array, right: Array | None = None) -> Array:
        """Of some registers, or of their products with others."""
        return self.sums(1, np.zeros(len(left), int), left, self.one if right is None else right)

    def product(self, matrix: Array, registers: Array) -> Array:
        """A matrix of constants, which may have a leading axis of points, times the registers."""
        is_used = matrix != 0 if matrix.ndim == 2 else (matrix != 0).any(axis=0)
        rows, columns = np.divmod(np.flatnonzero(is_used), max(len(registers), 1))
        terms = np.column_stack([self._shared(matrix[..., rows, columns]), registers[columns]])
        # Strata have many rows that are alike, and each is worked out once.
        edges = np.searchsorted(rows, np.arange(matrix.shape[-2] + 1)).tolist()
        known: dict[bytes, int] = {}
        keys = (terms[first:last].tobytes() for first, last in pairwise(edges))
        examples = np.array([known.setdefault(key, row) for row, key in enumerate(keys)], int)
        distinct, is_kept = np.array(list(known.values()), int), examples[rows] == rows
        sums = self.sums(len(known), distinct.searchsorted(rows[is_kept]), *terms[is_kept].T)
        return sums[distinct.searchsorted(examples)]

    def _shared(self, values: Array) -> Array:
        """As `constants`, with one register for all that are equal and the same at every point."""
        if values.ndim > 1 and np.any(values != values[0]):
            return self.constants(values)
        distinct, indices = np.unique(np.atleast_2d(values)[0], return_inverse=True)
        return self.constants(distinct)[indices]

    def system(self, changes: Array, errors: Array, least: Array) -> "System":
        """Per variable: the registers of its derivative and absolute error, and its least value."""
        points = np.broadcast_shapes(*{values.shape[:-1] for _, values in self._constants})
        registers = np.zeros((*points, self.count))
        for indices, values in self._constants:
            registers[..., indices] = values
        instructions, terms = np.concatenate(self._instructions), np.concatenate(self._terms)
        changes, errors = np.array([changes, errors], np.int64)
        least = np.array(least, float)
        return System(instructions, terms, registers, changes, errors, least, len(self.inputs))


def _prepared(work: Work, steps: bool) -> Callable[[], None]:
    from .machine import prepared  # which loads LLVM

    return prepared(work, steps)


def _zeros(*shape: int) -> Array:
    spare = np.zeros(math.prod(shape) + _ALIGNMENT // 8)
    first = -spare.ctypes.data % _ALIGNMENT // 8
    return spare[first : first + math.prod(shape)].reshape(shape)


def _side_by_side(values: Array, lanes: int) -> Array:
    """From point by column to group by column by lane. The last point fills any spare lanes."""
    *leading, count, columns = values.shape
    points = np.minimum(np.arange(count + -count % lanes), count - 1)
    return values[..., points, :].reshape(*leading, -1, lanes, columns).swapaxes(-1, -2)


def _inputs_by_lane(inputs: Array, points: tuple[int, ...], lanes: int) -> Array:
    legs, *own_points, count = inputs.shape
    if own_points:
        by_point = inputs.reshape(legs, *[1] * (len(points) - 1), -1, count)
        inputs = np.broadcast_to(by_point, (legs, *points, count))
    return np.ascontiguousarray(_side_by_side(inputs.reshape(legs, -1, count), lanes), float)


@dataclass(frozen=True, eq=False)
class System:
    """A finished tape. Nothing in it changes, so threads may share it."""

    instructions: Array
    terms: Array
    registers: Array  # any axis of points, then the constants in their registers
    changes: Array
    errors: Array
    least: Array
    input_count: int

    def with_constants(self, registers: Array, values: Array) -> "System":
        """With other values in some of them. These may have an axis of points."""
        points = np.broadcast_shapes(self.registers.shape[:-1], values.shape[:-1])
        changed = np.broadcast_to(self.registers, (*points, self.registers.shape[-1])).copy()
        changed[..., registers] = values
        return replace(self, registers=changed)

    def _work(self, points: tuple[int, ...], lanes: int) -> Work:
        count = self.registers.shape[-1]
        values = np.broadcast_to(self.registers, (*points, count)).reshape(-1, count)
        registers = _zeros(math.ceil(len(values) / lanes), count, lanes)
        registers[:] = _side_by_side(values, lanes)
        instructions = self.instructions
        return Work(instructions, len(instructions), self.terms, registers, count, len(registers))

    def evaluator(self, points: tuple[int, ...]) -> Callable[[float, Any, Array], Array]:
        """From a time, the inputs and the first variables to all the registers, which it reuses."""
        work, size = self._work(points, 1), len(self.changes)
        run, registers = _prepared(work, steps=False), work.registers.reshape(*points, -1)

        def evaluate(time: float, inputs: Any, state: Array) -> Array:
            registers[..., : state.shape[-1]] = state
            registers[..., size] = time
            registers[..., size + 1 : size + 1 + self.input_count] = inputs
            run()
            return registers

        return evaluate

    def solve(self, start: Array, legs: Legs, tolerance: float, first_step: float) -> Array | None:
        """Row, any axes of points, and variable. None if it is stiff, or a derivative is NaN."""
        points, size = start.shape[:-1], len(self.changes)
        lanes = next((count for count in _LANES if count >= math.prod(points)), _LANES[-1])
        work = self._work(points, lanes)
        slopes = _zeros(work.groups, size, STAGES + 1, lanes)
        slopes[:, :, STAGES] = _side_by_side(start.reshape(-1, size), lanes)
        inputs = _inputs_by_lane(legs.inputs, points, lanes)
        work = work._replace(
            size=size,
            changes=self.changes,
            errors=self.errors,
            least=self.least,
            slopes=slopes,
            tableau=tableau(),
            settings=np.array([tolerance, first_step, _STEPS_TO_BEGIN], float),
            legs=np.column_stack([legs.lengths, legs.steps_allowed]),
            leg_count=len(legs.lengths),
            inputs=inputs,
            input_groups=inputs.shape[1],
            input_count=self.input_count,
            rows=np.ascontiguousarray(legs.rows, np.int64),
            path=_zeros(legs.rows.max() + 1, work.groups, size, lanes),
        )
        _prepared(work, steps=True)()
        if work.settings[2] < 0:
            return None
        path = work.path.swapaxes(2, 3).reshape(len(work.path), -1, size)
        return path[:, : math.prod(points)].reshape(-1, *points, size)
