"""The times at which a rate peaks, dips or has a corner.

A solver takes long steps while little changes, and could step over a short season. One that stops
at each of these times cannot. The parts of a formula are searched as well as the whole, since a
narrow peak such as exp(-(t - 5)^2 / w) sits on a broad turn of something inside it.
"""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass, field
from functools import lru_cache, partial

import numpy as np

from ..models import limits
from ..models.formula import Array, Curve, Formula, Operation, value_at

_SAMPLES = 512
_MOST_SAMPLES = 2_000_000
_MOST_ANGLE = 0.5  # radians between samples of a sine or cosine
_HALVINGS = 30
_KEPT = 64  # spans of time
_INSTANT = 1e-7  # years, which is three seconds
_ROUNDING = 1e-14
_NOBODY = np.zeros(0)
_TOO_FAST = "points in time to follow a rate of `t`"


def _values(amount: object, times: Array) -> Array:
    """Time by point of any grid."""
    return np.asarray(value_at(amount, times[:, None], _NOBODY))


def _order(first: Array, second: Array) -> Array:
    """1 where the first is larger, -1 where it is smaller, and 0 within rounding."""
    gap = first - second
    return np.where(np.abs(gap) > _ROUNDING * np.abs(first), np.sign(gap), 0)


def _direction(node: Operation, times: Array) -> Array:
    return _order(_values(node, times + _INSTANT), _values(node, times - _INSTANT))


def _larger_operand(node: Operation, times: Array) -> Array:
    return _order(*(_values(operand, times) for operand in node.operands))


def _changes(sign: Callable[[Array], Array], samples: Array) -> Array:
    """Where a sign changes between samples, by bisection."""
    signs = sign(samples)
    before, point = np.nonzero(signs[1:] != signs[:-1])
    low, high = samples[before], samples[before + 1]
    for _ in range(_HALVINGS if len(before) else 0):
        middle = (low + high) / 2
        same = sign(middle)[np.arange(len(point)), point] == signs[before, point]
        low, high = np.where(same, middle, low), np.where(same, high, middle)
    return high


def _repeated(curve: Curve, points: Array, start: float, end: float) -> Array:
    if not curve.every:
        return points
    limits.within(round(len(points) * (end - start) / curve.every), _MOST_SAMPLES, _TOO_FAST)
    cycles = np.arange(start // curve.every, end // curve.every + 1)
    return (curve.every * cycles[:, None] + points).ravel()


def _turns_of_curve(curve: Curve, start: float, end: float) -> Array:
    direction = np.sign(np.diff(curve.values))
    return _repeated(curve, curve.times[np.diff(direction, prepend=0, append=0) != 0], start, end)


def corners(curve: Curve, start: float, end: float) -> Array:
    """All those strictly between two times, whether it turns there or not."""
    times = _repeated(curve, curve.times, start, end)
    return times[(times > start) & (times < end)]


def _samples(nodes: list[Operation], start: float, end: float) -> Array:
    samples = np.linspace(start, end, _SAMPLES + 1)
    angles = [_values(node.operands[0], samples) for node in nodes if node.name in ("sin", "cos")]
    steps = [np.abs(np.diff(angle, axis=0)) for angle in angles]
    widest = max((step[np.isfinite(step)].max(initial=0) for step in steps), default=0)
    count = round(_SAMPLES * max(widest / _MOST_ANGLE, 1))
    limits.within(count, _MOST_SAMPLES, _TOO_FAST)
    return np.linspace(start, end, count + 1)


@dataclass(frozen=True)
class _Parts:
    """Those of some formulas that vary with time alone. They are equal if written alike."""

    keys: frozenset[Hashable]
    nodes: list[Formula] = field(compare=False)


def turning_times(formulas: Iterable[Formula], start: float, end: float) -> Array:
    """Those strictly between two times, in order. On a grid they are those of every point."""
    nodes = {
        node.key: node
        for formula in formulas
        if formula.uses_time
        for node in formula.nodes()
        if not node.uses_counts
    }
    if not nodes or end <= start:
        return np.zeros(0)
    return _turning_times(_Parts(frozenset(nodes), list(nodes.values())), start, end).copy()


@lru_cache(_KEPT)  # since the points of a study mostly have one season
def _turning_times(parts: _Parts, start: float, end: float) -> Array:
    nodes = parts.nodes
    turns = [_turns_of_curve(node, start, end) for node in nodes if isinstance(node, Curve)]
    operations = [node for node in nodes if isinstance(node, Operation)]
    with np.errstate(all="ignore"):
        samples = np.unique(np.concatenate([_samples(operations, start, end), *turns]))
        for node in operations:
            # Anything else turns just where its one varying operand does.
            both_vary = sum(isinstance(operand, Formula) for operand in node.operands) > 1
            if both_vary or node.name in ("sin", "cos", "power"):
                turns.append(_changes(partial(_direction, node), samples))
            if node.name in ("minimum", "maximum"):
                turns.append(_changes(partial(_larger_operand, node), samples))
    times = np.sort(np.concatenate([np.zeros(0), *turns]))
    times = times[(times > start + _INSTANT) & (times < end - _INSTANT)]
    return times[np.diff(times, prepend=start) > _INSTANT]
