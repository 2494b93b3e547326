"""Formulas in compiled code: their value now, and their range over a window and the held bands.

A formula is a list of steps, each of which works on the results of earlier ones. Its range comes
from interval arithmetic, so it may be wider than the values that are really taken.
"""

import math

import numpy as np

from ..kernel.jit import compiled, out_of_line
from .sampler import EventSampler, FormulaInForce, FormulaStep

RECENT = -1  # the events in a window, which only a condition has; see `triggers`
NUMBER, TIME, COUNT, CURVE = range(4)
ADD, SUBTRACT, MULTIPLY, DIVIDE, DIVIDE_OR_ZERO, POWER, MINIMUM, MAXIMUM = range(4, 12)
NEGATIVE, EXP, LOG, SQRT, SIN, COS = range(12, 18)
CODES = {
    "add": ADD,
    "subtract": SUBTRACT,
    "multiply": MULTIPLY,
    "divide": DIVIDE,
    "divide_or_zero": DIVIDE_OR_ZERO,
    "power": POWER,
    "minimum": MINIMUM,
    "maximum": MAXIMUM,
    "negative": NEGATIVE,
    "exp": EXP,
    "log": LOG,
    "sqrt": SQRT,
    "sin": SIN,
    "cos": COS,
}
_TURN = 2 * math.pi


@out_of_line
def _apply(code: int, left: float, right: float) -> float:
    """Adding 0.0 turns −0.0 into 0.0, so that a division by zero has one answer."""
    if code == ADD:
        return left + right
    if code == SUBTRACT:
        return left - right
    if code == MULTIPLY:
        return left * right
    if code == DIVIDE_OR_ZERO and right == 0:
        return 0.0
    if code <= DIVIDE_OR_ZERO:
        return left / (right + 0.0)
    if code == POWER:
        return (left + 0.0) ** right
    if code == MINIMUM:
        return np.minimum(left, right)
    if code == MAXIMUM:
        return np.maximum(left, right)
    if code == NEGATIVE:
        return -left
    if code == EXP:
        return np.exp(left)
    if code == LOG:
        return np.log(left)
    if code == SQRT:
        return np.sqrt(left)
    return np.sin(left) if code == SIN else np.cos(left)


@out_of_line
def _on_curve(sampler: EventSampler, step: FormulaStep, time: float) -> tuple[float, int]:
    """The curve's value, and the point that begins the line on which it lies."""
    points = sampler.terms
    before = step.first_term
    after = step.end_term - 1
    if step.every > 0:
        time %= step.every
    while after - before > 1:
        middle = (before + after) >> 1
        if points[middle].time <= time:
            before = middle
        else:
            after = middle
    start, end = points[before], points[after]
    if time >= end.time:
        return end.amount, before
    share = max(time - start.time, 0.0) / (end.time - start.time)
    return start.amount + share * (end.amount - start.amount), before


@out_of_line
def value_now(sampler: EventSampler, formula: FormulaInForce) -> float:
    steps = sampler.steps
    for index in range(formula.first_step, formula.end_step):
        step = steps[index]
        if step.code == TIME:
            step.value = sampler.now.time
        elif step.code == COUNT:
            people = 0.0
            for term_index in range(step.first_term, step.end_term):
                term = sampler.terms[term_index]
                people += term.amount * sampler.groups[term.group].count
            step.value = people
        elif step.code == CURVE:
            step.value = _on_curve(sampler, step, sampler.now.time)[0]
        elif step.code > NUMBER:
            step.value = _apply(step.code, steps[step.left].value, steps[step.right].value)
    return steps[formula.end_step - 1].value


@compiled
def _take_in(step: FormulaStep, value: float) -> None:
    step.low = min(step.low, value)
    step.high = max(step.high, value)


@compiled
def _bound_curve(sampler: EventSampler, step: FormulaStep, start: float, end: float) -> None:
    """Its extremes are at the ends of the window, or at its points in between."""
    first_value, point = _on_curve(sampler, step, start)
    _take_in(step, first_value)
    _take_in(step, _on_curve(sampler, step, end)[0])
    cycle_began = start - start % step.every if step.every > 0 else 0.0
    for _ in range(step.first_term, step.end_term):
        time = cycle_began + sampler.terms[point].time
        if time > end:
            return
        if time >= start:
            _take_in(step, sampler.terms[point].amount)
        point += 1
        if point == step.end_term:
            if step.every == 0:
                return
            point = step.first_term + 1  # the first point repeats the last
            cycle_began += step.every


@compiled
def _bound_operation(step: FormulaStep, left: FormulaStep, right: FormulaStep) -> bool:
    """Set the range of the values that are defined, and say whether all are.

    An operation that is monotonic in each operand has its extremes at the corners.
    """
    code, low, high = step.code, left.low, left.high
    defined = True
    anything = False  # whether the corners say nothing of its range
    left_meets_zero = low <= 0 <= high
    right_meets_zero = right.low <= 0 <= right.high
    if code == MULTIPLY:  # zero times infinity is undefined
        zero_by_infinity = left_meets_zero and right.high - right.low == math.inf
        infinity_by_zero = right_meets_zero and high - low == math.inf
        defined = not (zero_by_infinity or infinity_by_zero)
    elif code == DIVIDE:
        defined = not (left_meets_zero and right_meets_zero)
        anything = right_meets_zero and right.low < 0
    elif code == DIVIDE_OR_ZERO:
        anything = right_meets_zero and right.low < right.high
    elif code >= SIN:
        peak = 0.0 if code == COS else _TURN / 4
        if np.ceil((low - peak) / _TURN) * _TURN + peak <= high:
            _take_in(step, 1.0)
        if np.ceil((low - peak) / _TURN - 0.5) * _TURN + peak + _TURN / 2 <= high:
            _take_in(step, -1.0)
    elif low < 0 and code == POWER and right.high == right.low == np.floor(right.low):
        if left_meets_zero:
            anything = right.low < 0
            _take_in(step, _apply(POWER, 0.0, right.low))
    elif low < 0 and (code == POWER or code >= LOG):
        anything = code == POWER and (right.low < right.high or low == -math.inf)
        low = 0.0
        high = max(high, 0.0)
        defined = False
    for corner in range(4):
        value = _apply(code, high if corner & 1 else low, right.high if corner & 2 else right.low)
        if math.isnan(value):
            defined, anything = False, True
        else:
            _take_in(step, value)
    if anything:
        step.high = 1.0 if code >= SIN else math.inf
        step.low = -step.high
    return defined


@out_of_line
def bound_formula(sampler: EventSampler, formula: FormulaInForce, years: float) -> None:
    """Find its range for so many years from now, while each group stays in its held band."""
    steps, start, defined = sampler.steps, sampler.now.time, True
    for index in range(formula.first_step, formula.end_step):
        step = steps[index]
        step.low, step.high = math.inf, -math.inf
        if step.code == NUMBER:
            step.low = step.high = step.value
        elif step.code == TIME:
            step.low, step.high = start, start + years
        elif step.code == COUNT:
            fewest = most = 0.0
            for term_index in range(step.first_term, step.end_term):
                term = sampler.terms[term_index]
                fewest += term.amount * sampler.groups[term.group].held_low
                most += term.amount * sampler.groups[term.group].held_high
            step.low, step.high = fewest, most
        elif step.code == CURVE:
            _bound_curve(sampler, step, start, start + years)
        elif not _bound_operation(step, steps[step.left], steps[step.right]):
            defined = False
    formula.low, formula.high = steps[formula.end_step - 1].low, steps[formula.end_step - 1].high
    formula.always_valid = defined and formula.low >= 0 and formula.high < math.inf
