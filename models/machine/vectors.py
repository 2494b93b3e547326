"""LLVM's vector instructions as Python operators, so that generated code reads as arithmetic.

No operation is fused or reordered, so the results are the same on every instruction set.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

DOUBLE, INTEGER = ir.DoubleType(), ir.IntType(64)
Operator = Callable[["Vector", Any], "Vector"]


def bits_of(number: float) -> int:
    return int(np.float64(number).view(np.uint64))


class Builder(ir.IRBuilder):
    """Writes a function of three integers, of which the last is the address of `constants`.

    Left to itself, LLVM would hold every constant in a register, and spill the values that matter.
    """

    def __init__(self) -> None:
        function = ir.Function(
            ir.Module(), ir.FunctionType(ir.VoidType(), [INTEGER] * 3), "generated"
        )
        super().__init__(function.append_basic_block())
        *self.arguments, self._start = function.args
        self._index_of: dict[int, int] = {}

    @property
    def constants(self) -> NDArray[np.uint64]:
        return np.array(list(self._index_of), np.uint64)

    def in_every_lane(self, bits: int, vector: Any) -> Any:
        index = INTEGER(self._index_of.setdefault(bits, len(self._index_of)))
        start = self.inttoptr(self._start, vector.element.as_pointer())
        first = self.insert_element(vector(None), self.load(self.gep(start, [index])), INTEGER(0))
        return self.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def _shift(instruction: str) -> Operator:
    def operator(bits: "Vector", shift: int) -> "Vector":
        emit = getattr(bits.builder, instruction)
        return bits.result(emit(bits.value, ir.Constant(bits.value.type, [shift] * bits.width)))

    return operator


def _arithmetic(for_doubles: str, for_integers: str) -> Operator:
    def operator(left: "Vector", right: Any) -> "Vector":
        emit = getattr(left.builder, for_doubles if left.holds_doubles else for_integers)
        return left.result(emit(left.value, left.alike(right).value))

    return operator


def _comparison(sign: str) -> Operator:
    """It is false for NaN. Integers are unsigned."""

    def operator(left: "Vector", right: Any) -> "Vector":
        emit = left.builder.fcmp_ordered if left.holds_doubles else left.builder.icmp_unsigned
        return left.result(emit(sign, left.value, left.alike(right).value))

    return operator


class Vector:
    """A double, a 64-bit integer or a truth value in each lane. Each operator emits its code."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value

    @property
    def holds_doubles(self) -> bool:
        return self.value.type.element == DOUBLE

    @property
    def width(self) -> int:
        return self.value.type.count

    def result(self, value: Any) -> "Vector":
        return Vector(self.builder, value)

    def alike(self, other: Any) -> "Vector":
        """A Python number in every lane, of this vector's type. A vector is left as it is."""
        if isinstance(other, Vector):
            return other
        bits = bits_of(other) if self.holds_doubles else int(other)
        return self.result(self.builder.in_every_lane(bits, self.value.type))

    __add__ = _arithmetic("fadd", "add")
    __sub__ = _arithmetic("fsub", "sub")
    __mul__ = _arithmetic("fmul", "mul")
    __truediv__ = _arithmetic("fdiv", "udiv")
    __and__ = _arithmetic("and_", "and_")
    __or__ = _arithmetic("or_", "or_")
    __xor__ = _arithmetic("xor", "xor")
    __lshift__ = _shift("shl")
    __rshift__ = _shift("lshr")
    __lt__ = _comparison("<")
    __le__ = _comparison("<=")
    __gt__ = _comparison(">")
    __ge__ = _comparison(">=")
    equals = _comparison("==")

    def __invert__(self) -> "Vector":
        return self.result(self.builder.not_(self.value))

    def is_nan(self) -> "Vector":
        return ~self.equals(self)

    def choose(self, if_true: "Vector", if_false: Any) -> "Vector":
        """For a vector of truth values."""
        other = if_true.alike(if_false)
        return self.result(self.builder.select(self.value, if_true.value, other.value))

    def any(self) -> Any:
        """A single truth value, to branch on."""
        mask = self.builder.bitcast(self.value, ir.IntType(self.width))
        return self.builder.icmp_unsigned("!=", mask, ir.Constant(mask.type, 0))

    def as_bits(self) -> "Vector":
        return self.result(self.builder.bitcast(self.value, ir.VectorType(INTEGER, self.width)))

    def as_double(self) -> "Vector":
        """The double that has these bits."""
        return self.result(self.builder.bitcast(self.value, ir.VectorType(DOUBLE, self.width)))

    def call(self, function: str, *others: "Vector") -> "Vector":
        """One of LLVM's mathematical functions. Most call the C library once for each lane."""
        module, name = self.builder.module, f"llvm.{function}.v{self.width}f64"
        if name not in module.globals:
            kind = ir.FunctionType(self.value.type, [self.value.type] * (1 + len(others)))
            ir.Function(module, kind, name)
        arguments = [vector.value for vector in (self, *others)]
        return self.result(self.builder.call(module.globals[name], arguments))


class Memory:
    """`width` neighbouring columns of an array that has `columns`, given a pointer to the first."""

    def __init__(self, builder: Any, start: Any, columns: int, width: int) -> None:
        self._builder, self._start, self._columns, self.width = builder, start, columns, width

    def element(self, row: Any, column: int) -> Any:
        """A pointer to one number. The row is an LLVM integer."""
        builder = self._builder
        index = builder.add(builder.mul(row, INTEGER(self._columns)), INTEGER(column))
        return builder.gep(self._start, [index])

    def _row(self, row: int) -> Any:
        start = self._builder.gep(self._start, [INTEGER(row * self._columns)])
        vector = ir.VectorType(self._start.type.pointee, self.width)
        return self._builder.bitcast(start, vector.as_pointer())

    def __getitem__(self, row: int) -> Vector:
        return Vector(self._builder, self._builder.load(self._row(row), align=8))

    def __setitem__(self, row: int, vector: Vector) -> None:
        self._builder.store(vector.value, self._row(row), align=8)


class Loop:
    """The code that follows is its body, up to `repeat_below`. The counter goes up from 0."""

    def __init__(self, builder: Any, stride: int) -> None:
        self._builder, self._stride, self._before = builder, stride, builder.block
        self._top = builder.append_basic_block()
        builder.branch(self._top)
        builder.position_at_end(self._top)
        self.counter = self.carried(INTEGER(0))

    def carried(self, first: Any) -> Any:
        """A value that starts as `first`. Give it the next turn's with `add_incoming`."""
        value = self._builder.phi(first.type)
        value.add_incoming(first, self._before)
        return value

    def repeat_below(self, limit: Any) -> None:
        builder, after = self._builder, self._builder.append_basic_block()
        following = builder.add(self.counter, INTEGER(self._stride))
        self.counter.add_incoming(following, builder.block)
        builder.cbranch(builder.icmp_unsigned("<", following, limit), self._top, after)
        builder.position_at_end(after)
