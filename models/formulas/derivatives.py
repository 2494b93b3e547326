"""A formula's exact derivatives in the counts, by the chain rule.

Counts cannot be negative, so at a corner or an empty compartment the derivative is the one for
adding people. Where there is none it is infinite or NaN.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ..formula import OPERATIONS, Array, Count, Formula, Operation, value_at
from ..table import Table

# For each operand, the derivative of the result, from the operands and then the result.
_PARTIALS: dict[str, Callable[..., tuple[Any, ...]]] = {
    "add": lambda *_: (1.0, 1.0),
    "subtract": lambda *_: (1.0, -1.0),
    "negative": lambda *_: (-1.0,),
    "divide": lambda _, bottom, result: (1 / bottom, -result / bottom),
    "divide_or_zero": lambda _, bottom, result: (
        np.where(bottom == 0, 0.0, 1 / bottom),
        np.where(bottom == 0, 0.0, -result / bottom),
    ),
    "power": lambda base, power, result: (
        np.where(power == 0, 0.0, power * base ** (power - 1)),
        np.where(result == 0, 0.0, result * np.log(base)),
    ),
    "exp": lambda _, result: (result,),
    "log": lambda operand, _: (1 / operand,),
    "sqrt": lambda _, result: (0.5 / result,),
    "sin": lambda operand, _: (np.cos(operand),),
    "cos": lambda operand, _: (-np.sin(operand),),
}


class _Differentiated(NamedTuple):
    """Each has a last axis of compartments, or one that broadcasts to it."""

    value: Array
    derivative: Array
    counted: Array  # whether the formula counts the compartment at all


def _of_product(left: _Differentiated, right: _Differentiated) -> Array:
    def term(changing: _Differentiated, other: _Differentiated) -> Array:
        # A factor that leaves 0 at a finite slope outweighs a steep one, as in I * sqrt(I).
        outweighed = (
            (other.value == 0) & np.isfinite(other.derivative) & np.isfinite(changing.value)
        )
        return np.where(changing.counted & ~outweighed, changing.derivative * other.value, 0.0)

    return term(left, right) + term(right, left)


def _of_choice(name: str, left: _Differentiated, right: _Differentiated, result: Array) -> Array:
    chosen = np.where(left.value == result, left.derivative, right.derivative)
    return np.where(
        left.value == right.value, OPERATIONS[name](left.derivative, right.derivative), chosen
    )


def _zero_over_zero(top: _Differentiated, bottom: _Differentiated) -> Array:
    """L'Hôpital's rule, as for min(gamma * I, cap) / I. NaN if it matters who is added."""
    ratios = top.derivative / bottom.derivative
    moves = (top.derivative != 0) | (bottom.derivative != 0)
    least = np.where(moves, ratios, np.inf).min(axis=-1, keepdims=True)
    most = np.where(moves, ratios, -np.inf).max(axis=-1, keepdims=True)
    return np.where(np.isclose(least, most, rtol=1e-12, atol=0), most, np.nan)


def _differentiated(formula: Any, time: Any, state: Array) -> _Differentiated:
    if isinstance(formula, Count):
        return _Differentiated(
            formula.at(time, state)[..., None], formula.weights, formula.weights > 0
        )
    if not isinstance(formula, Operation) or not formula.uses_counts:
        value = np.asarray(value_at(formula, time, state), float)
        return _Differentiated(value[..., None], np.zeros(1), np.zeros(1, bool))
    operands = [_differentiated(operand, time, state) for operand in formula.operands]
    values = [operand.value for operand in operands]
    result = OPERATIONS[formula.name](*values)
    first, last = operands[0], operands[-1]
    if formula.name == "multiply":
        derivative = _of_product(first, last)
    elif formula.name in ("minimum", "maximum"):
        derivative = _of_choice(formula.name, first, last, result)
    else:
        derivative = np.zeros(1)
        for partial, term in zip(_PARTIALS[formula.name](*values, result), operands, strict=True):
            derivative = derivative + np.where(term.counted, partial * term.derivative, 0.0)
    if formula.name == "divide" and np.any(empty := (first.value == 0) & (last.value == 0)):
        result = np.where(empty, _zero_over_zero(first, last), result)
    return _Differentiated(result, derivative, first.counted | last.counted)


def with_gradient(formula: Formula, time: Any, state: Array) -> tuple[Array, Array]:
    """The value, which for 0 / 0 is its limit, and the derivative in each compartment."""
    with np.errstate(all="ignore"):
        value, derivative, _ = _differentiated(formula, time, np.asarray(state, float))
    return value[..., 0], derivative


def rates_with_jacobian(table: Table, state: Array, time: Any = 0.0) -> tuple[Array, Array]:
    """`Table.rates_at` with limits for 0 / 0; and row by compartment, its derivatives."""
    evaluated = [with_gradient(formula, time, state) for formula in table.formulas]
    values = np.stack(np.broadcast_arrays(*(value for value, _ in evaluated), 1.0), axis=-1)
    flat = np.zeros(state.shape[-1])
    derivatives = np.stack(
        np.broadcast_arrays(*(derivative for _, derivative in evaluated), flat), axis=-2
    )
    used = table.rate > 0
    with np.errstate(all="ignore"):
        rates = table.rate * values[..., table.rate_formula]
        jacobian = table.rate[..., None] * derivatives[..., table.rate_formula, :]
    return np.where(used, rates, 0.0), np.where(used[..., None], jacobian, 0.0)
