"""A quantity that varies with time or with the counts, as a tree of arithmetic.

Arithmetic on a `Formula` gives a larger one, so an expression becomes a formula by being evaluated
in the usual way. Whatever does not vary is by then a number, or an array over a grid of parameters.
"""

from collections.abc import Callable, Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def _divide_or_zero(top: Any, bottom: Any) -> Any:
    return np.where(bottom == 0, 0.0, np.divide(top, bottom))


OPERATIONS: dict[str, Callable[..., Any]] = {
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    "divide_or_zero": _divide_or_zero,  # for a share of a group that may be empty
    "power": np.power,
    "minimum": np.minimum,
    "maximum": np.maximum,
    "negative": np.negative,
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
}


class Formula:
    """The base of the four kinds of node: `Time`, `Count`, `Curve` and `Operation`."""

    def at(self, time: Any, state: Array) -> Any:
        """The value. `time` and the leading axes of `state` broadcast with any grid's."""
        raise NotImplementedError

    @property
    def key(self) -> Hashable:
        """Equal for formulas that are written alike."""
        raise NotImplementedError

    def nodes(self) -> Iterator["Formula"]:
        """Itself and every formula inside it, operands first."""
        yield self

    @cached_property
    def uses_time(self) -> bool:
        return any(isinstance(node, Time | Curve) for node in self.nodes())

    @cached_property
    def uses_counts(self) -> bool:
        return any(isinstance(node, Count) for node in self.nodes())

    def __array_ufunc__(self, function: np.ufunc, method: str, *operands: Any) -> "Formula":
        if method != "__call__" or function.__name__ not in OPERATIONS:
            return NotImplemented
        if function is np.subtract:
            return _difference(*operands)
        return Operation(function.__name__, operands)

    def __add__(self, other: Any) -> "Formula":
        return Operation("add", (self, other))

    def __radd__(self, other: Any) -> "Formula":
        return Operation("add", (other, self))

    def __sub__(self, other: Any) -> "Formula":
        return _difference(self, other)

    def __rsub__(self, other: Any) -> "Formula":
        return _difference(other, self)

    def __mul__(self, other: Any) -> "Formula":
        return Operation("multiply", (self, other))

    def __rmul__(self, other: Any) -> "Formula":
        return Operation("multiply", (other, self))

    def __rtruediv__(self, other: Any) -> "Formula":
        return Operation("divide", (other, self))

    def __neg__(self) -> "Formula":
        return Operation("negative", (self,))


def _weights_of(part: Any) -> Array | None:
    """If it is a sum of counts."""
    if isinstance(part, Operation) and part.name == "add":
        first, second = map(_weights_of, part.operands)
        return None if first is None or second is None else first + second
    return part.weights if isinstance(part, Count) else None


def _difference(whole: Any, part: Any) -> Formula:
    """N - S and 1 - S / N count the others, since rounding would hide a trace of them."""
    is_share = isinstance(part, Operation) and part.name == "divide"
    if is_share and not isinstance(whole, Formula) and np.shape(whole) == () and whole == 1:
        top, bottom = part.operands
        if _weights_of(top) is not None and isinstance(rest := _difference(bottom, top), Count):
            return Operation("divide", (rest, bottom))
    everyone, some = _weights_of(whole), _weights_of(part)
    if everyone is not None and some is not None and np.all(some <= everyone):
        return Count(everyone - some)
    return Operation("subtract", (whole, part))


def _key_of(operand: Any) -> Hashable:
    if isinstance(operand, Formula):
        return operand.key
    return np.shape(operand), np.asarray(operand, float).tobytes()


def value_at(operand: Any, time: Any, state: Array) -> Any:
    """The value of a formula, or of a number."""
    return operand.at(time, state) if isinstance(operand, Formula) else operand


@dataclass(frozen=True, eq=False)
class Time(Formula):
    """Years since time 0."""

    def at(self, time: Any, state: Array) -> Any:
        return time

    @property
    def key(self) -> Hashable:
        return "time"


@dataclass(frozen=True, eq=False)
class Count(Formula):
    """A sum of the people in the compartments, each with a weight of 0 or more."""

    weights: Array  # any axes of a grid, then compartment

    def at(self, time: Any, state: Array) -> Any:
        if self.weights.ndim == 1:
            return state @ self.weights
        return (state * self.weights).sum(axis=-1)

    @property
    def key(self) -> Hashable:
        return "count", _key_of(self.weights)


@dataclass(frozen=True, eq=False)
class Curve(Formula):
    """Straight lines in time between points. It is level before the first and after the last."""

    times: Array  # rising
    values: Array
    # If above 0, the curve repeats after so many years, and `times` runs from 0 to just that.
    every: float = 0.0

    def at(self, time: Any, state: Array) -> Any:
        return np.interp(time % self.every if self.every else time, self.times, self.values)

    @property
    def key(self) -> Hashable:
        return "curve", _key_of(self.times), _key_of(self.values), self.every


@dataclass(frozen=True, eq=False)
class Operation(Formula):
    name: str  # one of OPERATIONS
    operands: tuple[Any, ...]  # formulas and numbers

    def at(self, time: Any, state: Array) -> Any:
        return OPERATIONS[self.name](*(value_at(operand, time, state) for operand in self.operands))

    @cached_property
    def key(self) -> Hashable:  # type: ignore[override]
        return self.name, *map(_key_of, self.operands)

    def nodes(self) -> Iterator[Formula]:
        for operand in self.operands:
            if isinstance(operand, Formula):
                yield from operand.nodes()
        yield self

    @cached_property
    def size(self) -> int:
        """How many nodes it has. This is quick even where shared parts make that vast."""
        return 1 + sum(
            operand.size if isinstance(operand, Operation) else 1 for operand in self.operands
        )


class Together:
    """Several formulas. A part that they share, such as a season, is worked out once."""

    def __init__(self, formulas: Sequence[Formula]) -> None:
        self._indices: dict[Hashable, int] = {}
        self.parts: list[tuple[Any, list[int]]] = []  # each with the indices of its operands
        self.wanted = [self._index_of(formula) for formula in formulas]

    def _index_of(self, part: Any) -> int:
        key = _key_of(part)
        if key not in self._indices:
            operands = part.operands if isinstance(part, Operation) else ()
            self.parts.append((part, [self._index_of(operand) for operand in operands]))
            self._indices[key] = len(self.parts) - 1
        return self._indices[key]

    def at(self, time: Any, state: Array) -> list[Any]:
        values: list[Any] = []
        for part, operands in self.parts:
            if operands:
                values.append(OPERATIONS[part.name](*[values[index] for index in operands]))
            else:
                values.append(value_at(part, time, state))
        return [values[index] for index in self.wanted]


def split(amount: Any) -> tuple[Any, Formula | None]:
    """A constant of 0 or more, and the formula that it multiplies, if anything varies.

    Rates that differ only in the constant, as those of strata often do, then share one formula.
    """
    if not isinstance(amount, Formula):
        return amount, None
    if not isinstance(amount, Operation) or amount.name not in ("multiply", "divide"):
        return 1.0, amount
    (left, left_formula), (right, right_formula) = map(split, amount.operands)
    with np.errstate(all="ignore"):
        constant = OPERATIONS[amount.name](left, right)
    if not np.all(np.isfinite(constant) & (constant >= 0)):
        return 1.0, amount
    if right_formula is None:
        return constant, left_formula
    if left_formula is None and amount.name == "multiply":
        return constant, right_formula
    return constant, Operation(amount.name, (left_formula or 1.0, right_formula))
