"""A rate of infection in two parts: what cases cause, and what would remain with no case.

In "beta * I / N + imports" the first term is transmission and the second importation. Counts that
take in uninfected people, such as N, belong to neither and are left as they are.
"""

from typing import Any

import numpy as np

from ..formula import OPERATIONS, Array, Count, Formula, Operation

_ROUNDING = 1e-12
_PROBE_TIMES = (0.0, 0.37, 0.81)  # years; in different seasons


def is_zero(amount: Any) -> bool:
    return not isinstance(amount, Formula) and not np.any(amount)


def _combined(name: str, *operands: Any) -> Any:
    """An operation, worked out as far as numbers and zeros allow."""
    first, last = operands[0], operands[-1]
    if not any(isinstance(operand, Formula) for operand in operands):
        with np.errstate(all="ignore"):
            return OPERATIONS[name](*(np.asarray(operand, float) for operand in operands))
    if name in ("multiply", "divide", "divide_or_zero") and is_zero(first):
        return 0.0
    if name == "multiply" and is_zero(last):
        return 0.0
    if name == "add" and (is_zero(first) or is_zero(last)):
        return last if is_zero(first) else first
    return Operation(name, operands)


def case_counts(amount: Any, infected: Array) -> list[Count]:
    """Those of its counts that are of infected people alone."""
    nodes = amount.nodes() if isinstance(amount, Formula) else ()
    counts = [node for node in nodes if isinstance(node, Count)]
    return [count for count in counts if not count.weights[..., ~infected].any()]


def _without_cases(amount: Any, infected: Array) -> Any:
    if not case_counts(amount, infected):
        return amount
    if not isinstance(amount, Operation):
        return 0.0
    return _combined(
        amount.name, *(_without_cases(operand, infected) for operand in amount.operands)
    )


def _from_cases(amount: Any, infected: Array) -> Any:
    if not case_counts(amount, infected):
        return 0.0
    rest = _without_cases(amount, infected)
    if is_zero(rest) or not (isinstance(rest, Formula) or np.isfinite(rest).all()):
        return amount
    left, right = amount.operands[0], amount.operands[-1]
    from_left, from_right = _from_cases(left, infected), _from_cases(right, infected)
    if amount.name == "add":
        return _combined("add", from_left, from_right)
    if amount.name == "multiply":
        through_right = _combined("multiply", _without_cases(left, infected), from_right)
        return _combined("add", _combined("multiply", from_left, right), through_right)
    if amount.name in ("divide", "divide_or_zero") and not is_zero(from_left):
        return _combined(amount.name, from_left, right)
    # Cases that only lower a rate cause none of it.
    return Operation("maximum", (amount - rest, 0.0))


def _needs_cases(formula: Formula, infected: Array) -> bool:
    """Whether it is 0 with no case and not otherwise, though it names none, as with 1 - S / N."""
    if not formula.uses_counts:
        return False
    people = 100 * np.sqrt(2 + np.arange(len(infected)))  # numbers with no simple relation
    with np.errstate(all="ignore"):
        with_cases, without = (
            np.max([np.max(np.abs(formula.at(time, state))) for time in _PROBE_TIMES])
            for state in (people, people * ~infected)
        )
    return bool(without < _ROUNDING * with_cases)


def _terms_that_need_cases(amount: Any, infected: Array) -> Any:
    """Of a formula that names no cases, such as beta * (1 - S / N) + imports."""
    if not isinstance(amount, Formula):
        return 0.0
    if _needs_cases(amount, infected):
        return amount
    if not isinstance(amount, Operation) or amount.name not in ("add", "multiply", "divide"):
        return 0.0
    left, right = amount.operands
    from_left, from_right = (
        _terms_that_need_cases(operand, infected) for operand in amount.operands
    )
    if amount.name == "add":
        return _combined("add", from_left, from_right)
    if amount.name == "multiply" and is_zero(from_left):
        return _combined("multiply", left, from_right)
    return _combined(amount.name, from_left, right)


def parts(formula: Formula, infected: Array) -> tuple[Formula | None, bool]:
    """The part that cases cause, if there is one; and whether anything else remains."""
    find = _from_cases if case_counts(formula, infected) else _terms_that_need_cases
    caused = find(formula, infected)
    return (caused if isinstance(caused, Formula) else None), caused is not formula
