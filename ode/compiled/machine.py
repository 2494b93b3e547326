"""The machine code: one loop that works through a tape, and a Runge-Kutta method around it.

Neither depends on the equations, so no model, parameter or dated change is ever compiled. The
method is Dormand and Prince's of order 8 (DOP853), with SciPy's coefficients. It lands on the end
of every leg, and so needs no interpolation. The points of a batch share their steps, which keeps
differences between them smooth, and go side by side in vectors.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from llvmlite import ir

from ...models.machine.jit import MachineCode, compile_function, this_processor
from ...models.machine.operations import ON_VECTORS
from ...models.machine.vectors import DOUBLE, INTEGER, Builder, Loop, Vector
from .work import CODES, STAGES, Work

_SAFETY, _MOST_SHRINKING, _MOST_GROWTH = 0.9, 0.2, 6.0  # factors on the length of a step
_INDEX = ir.IntType(32)
_lock = threading.Lock()
_smaller, _larger = ON_VECTORS["minimum"], ON_VECTORS["maximum"]  # both keep a NaN


def _bounded(value: Vector, bound: Vector) -> Vector:
    return (~value.is_nan()).choose(_larger(_smaller(value, bound), bound * -1), 0)


def _fault(value: Vector, weight: Vector) -> Vector:
    is_in_range = (value >= 0) & (value < math.inf)
    return (~is_in_range & (weight > 0)).choose(value.alike(math.nan), 0)


# Each has two operands, and those of one ignore the second.
_OPERATIONS: dict[str, Callable[..., Vector]] = ON_VECTORS | {
    "scale": lambda factor, value: (factor > 0).choose(factor * value, 0),  # even 0 times NaN is 0
    "bounded": _bounded,  # within plus or minus the second, and 0 for NaN
    "fault": _fault,  # NaN if the first is negative or not finite and the second above 0, or else 0
}
_OF_ONE = ("negative", "exp", "log", "sqrt", "sin", "cos")


class _Cells:
    """An array of vectors. If it is `shared`, each cell is one number, which every lane reads."""

    def __init__(self, builder: Any, start: Any, width: int, shared: bool = False) -> None:
        self._builder, self._start, self._width, self._shared = builder, start, width, shared

    def _at(self, index: Any) -> Any:
        return self._builder.gep(self._start, [INTEGER(index) if isinstance(index, int) else index])

    def after(self, index: Any, stride: Any = 1) -> "_Cells":
        """Those from `index` times `stride` on."""
        first = self._builder.mul(index, INTEGER(stride) if isinstance(stride, int) else stride)
        return _Cells(self._builder, self._at(first), self._width, self._shared)

    def __getitem__(self, index: Any) -> Vector:
        cell = Vector(self._builder, self._builder.load(self._at(index), align=8))
        return _shuffled(cell, [0] * self._width) if self._shared else cell

    def __setitem__(self, index: Any, vector: Vector) -> None:
        cell = _shuffled(vector, [0]) if self._shared else vector
        self._builder.store(cell.value, self._at(index), align=8)


def _shuffled(vector: Vector, lanes: list[int]) -> Vector:
    order = ir.Constant(ir.VectorType(_INDEX, len(lanes)), lanes)
    return vector.result(vector.builder.shuffle_vector(vector.value, vector.value, order))


def _largest(vector: Vector) -> Vector:
    """That of all the lanes, in each of them."""
    for bit in range(vector.width.bit_length() - 1):
        vector = _larger(vector, _shuffled(vector, [i ^ 2**bit for i in range(vector.width)]))
    return vector


class _Writer:
    """Writes a function whose first argument is the address of a `Work`. No loop may be empty."""

    def __init__(self, width: int) -> None:
        self.builder: Any = Builder()
        self.width = width
        first = self.builder.arguments[0]
        self.work = Work(*(self.integer(first, INTEGER(i)) for i in range(len(Work._fields))))
        self.zero = Vector(self.builder, ir.VectorType(DOUBLE, width)(None))

    def integer(self, address: Any, index: Any, kind: Any = INTEGER) -> Any:
        start = self.builder.inttoptr(address, kind.as_pointer())
        return self.builder.zext(self.builder.load(self.builder.gep(start, [index])), INTEGER)

    def record(self, address: Any, index: Any, fields: int) -> list[Any]:
        first = self.builder.mul(index, INTEGER(fields))
        indices = (self.builder.add(first, INTEGER(field)) for field in range(fields))
        return [self.integer(address, index, _INDEX) for index in indices]

    def cells(self, address: Any, shared: bool = False) -> _Cells:
        cell = ir.VectorType(DOUBLE, 1 if shared else self.width)
        start = self.builder.inttoptr(address, cell.as_pointer())
        return _Cells(self.builder, start, self.width, shared)

    @contextmanager
    def each(self, count: Any) -> Iterator[Any]:
        loop = Loop(self.builder, 1)
        yield loop.counter
        loop.repeat_below(count)

    def total(self, count: Any, term: Callable[[Any], Vector]) -> Vector:
        loop = Loop(self.builder, 1)
        so_far = loop.carried(self.zero.value)
        total = Vector(self.builder, so_far) + term(loop.counter)
        so_far.add_incoming(total.value, self.builder.block)
        loop.repeat_below(count)
        return total

    def registers(self, group: Any) -> _Cells:
        return self.cells(self.work.registers).after(group, self.work.register_count)

    def run_tape(self, registers: _Cells) -> None:
        builder, work = self.builder, self.work
        with self.each(work.instruction_count) as index:
            code, result, left, right = self.record(work.instructions, index, 4)

            def product(term: Any) -> Vector:
                first, second = self.record(work.terms, builder.add(left, term), 2)
                return registers[first] * registers[second]

            summing, other, done = (builder.append_basic_block() for _ in range(3))
            builder.cbranch(builder.icmp_unsigned("==", code, INTEGER(0)), summing, other)
            builder.position_at_end(summing)
            registers[result] = self.total(right, product)
            builder.branch(done)
            builder.position_at_end(other)
            operands, switch = [registers[left], registers[right]], builder.switch(code, done)
            for name, operation in _OPERATIONS.items():
                builder.position_at_end(builder.append_basic_block())
                switch.add_case(INTEGER(CODES[name]), builder.block)
                registers[result] = operation(*operands[: 1 if name in _OF_ONE else 2])
                builder.branch(done)
            builder.position_at_end(done)

    def write(self) -> None:
        with self.each(self.work.groups) as group:
            self.run_tape(self.registers(group))


class _Stepper(_Writer):
    """Its function gives up when it has no spare steps left. A NaN refuses a step."""

    def __init__(self, width: int) -> None:
        super().__init__(width)
        self.settings = self.cells(self.work.settings, shared=True)
        self.tableau = self.cells(self.work.tableau, shared=True)
        self.stack = _Cells(self.builder, self.builder.alloca(self.zero.value.type, 2), width)

    def slopes(self, group: Any, variable: Any) -> _Cells:
        index = self.builder.add(self.builder.mul(group, self.work.size), variable)
        return self.cells(self.work.slopes).after(index, STAGES + 1)

    def weighted(self, slopes: _Cells, row: Any, stages: Any) -> Vector:
        weights = self.tableau.after(row, STAGES)
        return self.total(stages, lambda stage: weights[stage] * slopes[stage])

    def take_stages(self, group: Any, time: Vector, step: Vector, first: Any) -> None:
        builder, work, registers = self.builder, self.work, self.registers(group)
        with self.each(builder.sub(INTEGER(STAGES), first)) as taken:
            stage = builder.add(first, taken)
            with self.each(work.size) as variable:
                slopes = self.slopes(group, variable)
                registers[variable] = slopes[STAGES] + step * self.weighted(slopes, stage, stage)
            registers[work.size] = time + step * self.tableau.after(INTEGER(STAGES), STAGES)[stage]
            self.run_tape(registers)
            with self.each(work.size) as variable:
                change = registers[self.integer(work.changes, variable)]
                self.slopes(group, variable)[stage] = change

    def try_step(self, time: Vector, step: Vector, first_stage: Any) -> Vector:
        """Its error, as a multiple of what is allowed."""
        work, worst = self.work, self.stack
        worst[0] = worst[1] = self.zero
        with self.each(work.groups) as group:
            self.take_stages(group, time, step, first_stage)
            registers = self.registers(group)
            with self.each(work.size) as variable:
                slopes = self.slopes(group, variable)
                size = _larger(slopes[STAGES].call("fabs"), registers[variable].call("fabs"))
                allowed = registers[self.integer(work.errors, variable)] + self.settings[0] * size
                for estimate in range(2):
                    error = self.weighted(slopes, INTEGER(STAGES + 1 + estimate), INTEGER(STAGES))
                    worst[estimate] = _larger(worst[estimate], (error / allowed).call("fabs"))
        fifth, third = _largest(worst[0]), _largest(worst[1])
        both = (fifth * fifth + third * third * 0.01).call("sqrt")
        return step * ON_VECTORS["divide_or_zero"](fifth * fifth, both) + both * 0  # NaN if inf

    def accept(self, leg: Any) -> None:
        builder, work = self.builder, self.work
        first = builder.mul(self.integer(work.rows, leg), work.groups)
        with self.each(work.groups) as group, self.each(work.size) as variable:
            slopes, least = self.slopes(group, variable), self.cells(work.least, True)[variable]
            slopes[0] = slopes[STAGES - 1]
            slopes[STAGES] = value = _larger(self.registers(group)[variable], least)
            self.cells(work.path).after(builder.add(first, group), work.size)[variable] = value

    def cross(self, leg: Any, length: Vector) -> None:
        builder, settings = self.builder, self.settings
        attempts = Loop(builder, 1)
        elapsed, first_stage = attempts.carried(self.zero.value), attempts.carried(INTEGER(0))
        time, proposed = Vector(builder, elapsed), settings[1]
        is_last = proposed >= length - time
        step = is_last.choose(length - time, proposed)
        error = self.try_step(time, step, first_stage)
        is_good = error <= 1
        with builder.if_then(is_good.any()):
            self.accept(leg)
        factor = error.alike(_SAFETY) / error.call("sqrt").call("sqrt").call("sqrt")
        factor = (factor > _MOST_SHRINKING).choose(factor, _MOST_SHRINKING)
        following = step * _smaller(factor, factor.alike(_MOST_GROWTH))
        # A step that was cut short says little about the next.
        settings[1] = (is_last & is_good).choose(_larger(following, proposed), following)
        settings[2] = (time + settings[1] > time).choose(settings[2] - 1, -1)
        with builder.if_then((settings[2] < 0).any()):
            builder.ret_void()
        elapsed.add_incoming(is_good.choose(time + step, time).value, builder.block)
        first_stage.add_incoming(INTEGER(1), builder.block)
        attempts.repeat_below(builder.select((is_last & is_good).any(), INTEGER(0), INTEGER(-1)))

    def write(self) -> None:
        builder, work = self.builder, self.work
        with self.each(work.leg_count) as leg:
            given = self.cells(work.legs, shared=True).after(leg, 2)
            self.settings[2] = self.settings[2] + given[1]
            with self.each(work.groups) as group:
                row = builder.mul(leg, work.input_groups)
                row = builder.add(row, builder.urem(group, work.input_groups))
                source = self.cells(work.inputs).after(row, work.input_count)
                target = self.registers(group).after(builder.add(work.size, INTEGER(1)))
                with self.each(work.input_count) as index:
                    target[index] = source[index]
            self.cross(leg, given[0])


@cache
def _machine_code(steps: bool, width: int) -> MachineCode:
    writer = _Stepper(width) if steps else _Writer(width)
    writer.write()
    writer.builder.ret_void()
    return compile_function(writer.builder, this_processor())


def prepared(work: Work, steps: bool) -> Callable[[], None]:
    """A call that runs the tape once in each group, or that `steps` through all the legs."""
    with _lock:
        code = _machine_code(steps, work.registers.shape[-1])
    given = np.array([x.ctypes.data if isinstance(x, np.ndarray) else x for x in work], np.uint64)
    addresses = given.ctypes.data, 0, code.constants.ctypes.data

    def call(_kept_alive: Any = (work, given)) -> None:
        code.function(*addresses)

    return call
