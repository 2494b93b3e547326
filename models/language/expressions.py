"""Arithmetic on parameters, with units of time. Text is parsed and walked, never executed.

Every value comes out in years or per year. Parameters may be NumPy arrays, which evaluates a
whole grid of parameter values at once. What depends on `t` or on a count comes out as a `Formula`.
"""

import ast
from collections.abc import Mapping
from functools import reduce
from typing import Any, Literal, NamedTuple

import numpy as np

from .. import limits
from ..errors import InputError, shorten, unknown
from ..formula import Formula, Operation, Time
from .parsing import parse, terms_of
from .spec import plain_value
from .units import UNITS, YEARS_IN

AmountKind = Literal["rate", "duration", "probability", "number"]


class Quantity(NamedTuple):
    value: Any  # a number, an array over a grid of parameter values, or a Formula
    # 1 for a duration, -1 for a rate; None for a bare number, which suits any place.
    time_power: float | None


_POWER_OF: dict[AmountKind, int] = {"rate": -1, "duration": 1, "probability": 0, "number": 0}
_POWER_NAMES: dict[float, str] = {-1: "a rate", 1: "a duration", 0: "a plain number"}
_EXAMPLES: dict[AmountKind, str] = {
    "rate": '2 or "2/year"',
    "duration": '"6 months"',
    "probability": '0.35 or "35%"',
    "number": "1.5",
}
_FUNCTIONS: dict[str, Any] = {
    "exp": np.exp,
    "log": np.log,
    "sqrt": np.sqrt,
    "min": np.minimum,
    "max": np.maximum,
    "sin": np.sin,
    "cos": np.cos,
}
# A parameter may be named `sin`, `cos`, `t` or `pi`, and then takes the place of the last two.
RESERVED = {*UNITS, *_FUNCTIONS, "per"} - {"sin", "cos"}
# `t` is a bare number of years, so that "0.1 * t" can be a rate.
BUILT_IN = {"t": Quantity(Time(), None), "pi": Quantity(np.pi, 0)}


def names_in(amount: object) -> list[str]:
    """The parameters that a value refers to."""
    names = parse(amount)[1] if isinstance(amount, str) else []
    return [name for name in names if name.lower() not in RESERVED]


def _describe(power: float) -> str:
    return _POWER_NAMES.get(power, f"time to the power {power:g}")


def _common_power(terms: list[Quantity]) -> float | None:
    """The dimension of a sum. A plain number takes that of the other terms, as in "mu + 2"."""
    timed = sorted({term.time_power for term in terms if term.time_power})
    if len(timed) > 1:
        raise InputError(f"cannot add or compare {_describe(timed[0])} and {_describe(timed[1])}")
    if timed:
        return timed[0]
    return None if any(term.time_power is None for term in terms) else 0


def _is_one_number(value: Any) -> bool:
    return not isinstance(value, Formula) and np.ndim(value) == 0


def _combine(operator: ast.operator, left: Quantity, right: Quantity) -> Quantity | None:
    """None for an operator that is not allowed. An unknown dimension makes a product's unknown."""
    (a, a_power), (b, b_power) = left, right
    known = a_power is not None and b_power is not None
    match operator:
        case ast.Add():
            return Quantity(a + b, _common_power([left, right]))
        case ast.Sub():
            return Quantity(a - b, _common_power([left, right]))
        case ast.Mult():
            return Quantity(a * b, (a_power or 0) + (b_power or 0) if known else None)
        case ast.Div():
            return Quantity(np.divide(a, b), (a_power or 0) - (b_power or 0) if known else None)
        case ast.Pow() if a_power and _is_one_number(b):
            return Quantity(np.power(a, b), a_power * float(b))
        case ast.Pow():
            return Quantity(np.power(a, b), 0 if a_power == 0 else None)
    return None


def _call(name: str, arguments: list[Quantity]) -> Quantity:
    if name not in _FUNCTIONS:
        raise InputError(unknown("function", name, _FUNCTIONS))
    if name in ("min", "max") and len(arguments) > 1:
        value = reduce(_FUNCTIONS[name], [argument.value for argument in arguments])
        return Quantity(value, _common_power(arguments))
    if name in ("min", "max") or len(arguments) != 1:
        raise InputError(f"wrong number of arguments for {name}()")
    value, power = arguments[0]
    if name == "sqrt":
        return Quantity(np.sqrt(value), power / 2 if power else power)
    return Quantity(_FUNCTIONS[name](value), 0)


def _look_up(name: str, values: Mapping[str, Quantity]) -> Quantity:
    if name in values:
        return values[name]
    if name.lower() in UNITS:
        return Quantity(UNITS[name.lower()], 1)
    if name in BUILT_IN:
        return BUILT_IN[name]
    raise InputError(unknown("parameter or unit", name, [*values, *YEARS_IN]))


def _walk(node: ast.expr, values: Mapping[str, Quantity], depth: int = 0) -> Quantity:
    limits.within(depth, limits.EXPRESSION_DEPTH, "levels of nesting in an expression")

    def inner(child: ast.expr) -> Quantity:
        return _walk(child, values, depth + 1)

    result = None
    match node:
        case ast.Constant(value=float(number)):
            result = Quantity(number, 0)
        case ast.Name():
            result = _look_up(node.id, values)
        case ast.UnaryOp(op=ast.USub() | ast.UAdd()):
            value, power = inner(node.operand)
            result = Quantity(-value if isinstance(node.op, ast.USub) else value, power)
        case ast.BinOp():
            first, steps = terms_of(node)
            result = inner(first)
            for step in steps:
                result = _combine(step.op, result, inner(step.right))
                if result is None:
                    break
        case ast.Call(func=ast.Name(id=function), keywords=[]):
            result = _call(function, [inner(argument) for argument in node.args])
    if result is None:
        raise InputError("only numbers, parameters, units, + - * / ^ and brackets are allowed")
    return result


def evaluate(amount: Any, values: Mapping[str, Quantity]) -> Quantity:
    """The value of a number or an expression, and its dimension where that is known."""
    if isinstance(amount, Quantity):
        return amount
    amount = plain_value(amount)
    if not isinstance(amount, str):
        return Quantity(amount, None)
    tree, names = parse(amount)
    with np.errstate(all="ignore"):
        value, power = _walk(tree, values)
    if isinstance(value, Operation):
        limits.within(value.size, limits.FORMULA_SIZE, "terms in a quantity that varies")
    if not isinstance(value, Formula) and not np.isfinite(value).all():
        raise InputError(f"{shorten(amount)} is not a finite number; is something divided by 0?")
    # Arithmetic on numbers alone, such as "52/3", is a bare number.
    return Quantity(value, power if names else None)


def checked(amount: Any, kind: AmountKind, values: Mapping[str, Quantity]) -> Quantity:
    """Evaluate something that has to be a rate, a duration, a probability or a number >= 0.

    If it varies, only its dimension can be checked here, and solvers check its values.
    """
    value, power = evaluate(amount, values)
    if power and power != _POWER_OF[kind]:
        raise InputError(
            f"{shorten(amount)} is {_describe(power)}, but a {kind} belongs here, "
            f"such as {_EXAMPLES[kind]}"
        )
    if isinstance(value, Formula):
        return Quantity(value, _POWER_OF[kind])
    low, high = (value, value) if isinstance(value, int | float) else (np.min(value), np.max(value))
    if low < 0 or (kind == "probability" and high > 1):
        bad = f"{low if low < 0 else high:g}"
        subject = f"{shorten(amount)} comes to {bad}" if names_in(amount) else f"got {bad}"
        rule = "lies between 0 and 1" if kind == "probability" else "cannot be negative"
        raise InputError(f"a {kind} {rule}; {subject}")
    if kind == "rate":
        limits.within(high, limits.RATE, "a year")
    return Quantity(value, _POWER_OF[kind])


def measure(amount: Any, kind: AmountKind, values: Mapping[str, Quantity] | None = None) -> Any:
    """The checked value alone, in years or per year, of something that may not vary."""
    value = checked(amount, kind, values or {}).value
    if isinstance(value, Formula):
        raise InputError(
            f"{shorten(amount)} varies with {'time' if value.uses_time else 'the counts'}, which "
            "only an event's `rate`, `duration`, `per_partner`, `per_act` and `to` may do. Time "
            "may also alter a programme's `rate` and `coverage`, condom use, and a partnership's "
            "`form`, `separate`, `acts` and own `assortative`; for other keys, use [[changes]]"
        )
    return value


def require_total_of_one(total: Any, what: str, slack: float, advice: str = "") -> None:
    """At every point of any grid."""
    total = np.ravel(total)
    if np.any(wrong := np.abs(total - 1) > slack):
        raise InputError(f"the {what} add up to {total[wrong][0]:g}, not 1{advice}")
