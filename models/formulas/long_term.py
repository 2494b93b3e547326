"""What the rates of a table do in the long term, read from their formulas.

They may be constant, repeat with a common period, tend to either of those, or do none of these.
A trend is a part of a formula that depends on time alone and does not swing, such as exp(-t).
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ..errors import Unsupported
from ..formula import OPERATIONS, Count, Curve, Formula, Operation, Time
from ..linear import in_any
from ..table import Array, Table
from .rate_parts import is_zero

_WAVES = ("sin", "cos")
_SUMS = ("add", "subtract", "negative")
_MOST_REPEATS = 400  # of the shortest period, within a common one
_SAME = 1e-9  # relative
_NEAR_ITS_LIMIT = 0.01  # relative
_FAR_YEARS = 2.0 ** np.arange(41)
_YEARS_SEARCHED = np.concatenate([np.arange(0, 500, 0.01), np.geomspace(500, _FAR_YEARS[-1], 2000)])
_NOBODY = np.zeros(0)  # a trend reads no counts


class _TimeCourse(NamedTuple):
    """A straight line in time, plus something that repeats with each of these periods."""

    slope: float
    periods: frozenset[float]


def _time_course(node: Any) -> _TimeCourse | None:
    if isinstance(node, Time):
        return _TimeCourse(1.0, frozenset())
    if isinstance(node, Curve):
        return _TimeCourse(0.0, frozenset([node.every])) if node.every else None
    if not isinstance(node, Operation):
        return _TimeCourse(0.0, frozenset())
    courses = [course for course in map(_time_course, node.operands) if course is not None]
    if len(courses) < len(node.operands):
        return None
    slopes = [course.slope for course in courses]
    periods = frozenset[float]().union(*(course.periods for course in courses))
    if not any(slopes):
        return _TimeCourse(0.0, periods)
    if node.name in _WAVES:
        return _TimeCourse(0.0, periods | {2 * math.pi / abs(slopes[0])})
    if node.name in _SUMS:
        return _TimeCourse(float(OPERATIONS[node.name](*slopes)), periods)
    is_number = [not isinstance(operand, Formula) for operand in node.operands]
    if (node.name == "multiply" and any(is_number)) or (node.name == "divide" and is_number[1]):
        factors = [
            operand if number else slope
            for operand, number, slope in zip(node.operands, is_number, slopes, strict=True)
        ]
        if np.ndim(slope := OPERATIONS[node.name](*factors)):
            raise Unsupported("time passes at another pace at each point of this grid")
        return _TimeCourse(float(slope), periods)
    return None


def _repeats(node: Any) -> bool:
    """Whether it is periodic, which a constant is too."""
    course = _time_course(node)
    return course is not None and course.slope == 0


def _is_trend(node: Formula) -> bool:
    return not any(
        isinstance(part, Count)
        or (isinstance(part, Curve) and part.every)
        or (isinstance(part, Operation) and part.name in _WAVES)
        for part in node.nodes()
    )


def _values(trend: Formula, years: Array) -> Array:
    with np.errstate(all="ignore"):
        return np.broadcast_to(trend.at(years, _NOBODY), years.shape)


def _limit(trend: Formula) -> float | None:
    """A trend ends up only rising or only falling, so far dates show where it is going."""
    values = _values(trend, _FAR_YEARS)
    values = values[~np.isnan(values)]  # such as exp(t) / (1 + exp(t)), once that overflows
    if len(values) < 3 or not np.isfinite(values[-3:]).all():
        return None
    earlier_gap, gap = np.abs(np.diff(values[-3:]))
    last = float(values[-1])
    if gap > _SAME * max(abs(last), 1) or gap > earlier_gap + np.spacing(abs(last)):
        return None
    return last if abs(last) > 10 * gap else 0.0


def _tends_to(node: Any) -> Any:
    """The formula with each trend at its limit. A part that has no limit is left as it is."""
    if _time_course(node) is not None:
        return node
    if _is_trend(node) and (limit := _limit(node)) is not None:
        return limit
    operands = tuple(map(_tends_to, node.operands))
    if node.name in _SUMS + _WAVES:
        return Operation(node.name, operands)
    if not all(map(_repeats, operands)):
        return node
    if node.name == "multiply" and any(map(is_zero, operands)):
        return 0.0
    if node.name in ("divide", "divide_or_zero", "log") and is_zero(operands[-1]):
        return node
    return Operation(node.name, operands)


def _held(node: Any, time: float, keep: Callable[[Any], bool]) -> Any:
    """The formula with time standing still, except in the parts to `keep`."""
    if not isinstance(node, Formula) or not node.uses_time or keep(node):
        return node
    if isinstance(node, Operation):
        return Operation(node.name, tuple(_held(operand, time, keep) for operand in node.operands))
    return float(node.at(time, _NOBODY))


def _as_formula(node: Any) -> Formula:
    return node if isinstance(node, Formula) else Operation("add", (node, 0.0))


def _with_formulas(table: Table, formulas: Iterable[Any]) -> Table:
    return replace(table, formulas=tuple(map(_as_formula, formulas)))


def with_trends_held(formula: Formula, time: float) -> Formula:
    return _as_formula(_held(formula, time, _repeats))


def held_at(table: Table, time: float) -> Table:
    """The table in which every rate of time stays as it is on this date."""
    return _with_formulas(
        table, (_held(formula, time, lambda _: False) for formula in table.formulas)
    )


def before_time_0(table: Table) -> Table:
    """Seasons have always come round, but a trend is taken to have been as it is at time 0."""
    return _with_formulas(table, (with_trends_held(formula, 0.0) for formula in table.formulas))


def _held_in_the_past(node: Any, keeps_curves: bool) -> Any:
    if not isinstance(node, Formula) or not node.uses_time or _repeats(node):
        return node
    if isinstance(node, Operation):
        operands = (_held_in_the_past(operand, keeps_curves) for operand in node.operands)
        return Operation(node.name, tuple(operands))
    if isinstance(node, Curve) and keeps_curves:
        return node
    if isinstance(node, Curve):
        times = np.append(0.0, node.times[node.times > 0])
        return Curve(times, node.at(times, _NOBODY)) if len(times) > 1 else float(node.values[-1])
    return Operation("maximum", (node, 0.0))


def held_in_the_past(formula: Formula, keeps_curves: bool) -> Formula:
    return _as_formula(_held_in_the_past(formula, keeps_curves))


def with_a_past(table: Table, keeps_curves: bool = False) -> Table:
    """The table that is this one from time 0, and `before_time_0` until then.

    With `keeps_curves`, a curve that has points before time 0 goes through them.
    """
    formulas = (_held_in_the_past(formula, keeps_curves) for formula in table.formulas)
    return _with_formulas(table, formulas)


def only_rows(table: Table, rows: Array) -> Table:
    """The table in which other rows have no rate, and formulas that no rate uses are 1."""
    rate = table.rate * rows
    used = table.rate_formula[in_any(rate, 1)]
    formulas = (formula if index in used else 1.0 for index, formula in enumerate(table.formulas))
    return _with_formulas(replace(table, rate=rate), formulas)


def _used_formulas(table: Table) -> tuple[Formula, ...]:
    return only_rows(table, table.rate > 0).formulas


def eventual(table: Table) -> Table | None:
    """The table that this one tends to, with its endless moves. None if a trend has no limit."""
    formulas = [_tends_to(formula) for formula in _used_formulas(table)]
    if not all(map(_repeats, formulas)):
        return None
    endless = tuple(move for move in table.moves if move.last == math.inf)
    return _with_formulas(replace(table, moves=endless), formulas)


def has_trend(table: Table) -> bool:
    """Whether any rate is neither constant nor periodic from the start."""
    return not all(map(_repeats, _used_formulas(table)))


def _periods_of(formula: Formula) -> set[float]:
    periods: set[float] = set()
    for node in formula.nodes():
        is_wave = isinstance(node, Operation) and node.name in _WAVES
        if (is_wave or isinstance(node, Curve)) and (course := _time_course(_tends_to(node))):
            periods |= course.periods
    return periods


def longest_cycle(formula: Formula) -> float:
    """Of its parts that repeat; 0 if it has none."""
    return max(_periods_of(formula), default=0.0)


def periods_in(table: Table) -> list[float]:
    """The years after which each periodic part of a rate, and each endless move, repeats."""
    periods = {move.cycle for move in table.moves if move.last == math.inf}
    return sorted(periods.union(*map(_periods_of, _used_formulas(table))))


def common_period(table: Table) -> float | None:
    """After how many years all of those repeat together: 0 if there are none, None if never."""
    periods = periods_in(table)
    if not periods:
        return 0.0
    repeats = 1
    for period in periods[1:]:
        ratio = Fraction(period / periods[0]).limit_denominator(_MOST_REPEATS)
        if not math.isclose(ratio, period / periods[0], rel_tol=_SAME):
            return None
        repeats = math.lcm(repeats, ratio.numerator)
    return repeats * periods[0] if repeats <= _MOST_REPEATS else None


def eventual_period(table: Table) -> float | None:
    """The period that the rates end up with, moves apart: 0 if constant, None if they have none."""
    limit = eventual(replace(table, moves=()))
    return None if limit is None else common_period(limit)


def _trends(node: Any) -> list[tuple[Formula, float]]:
    """The largest parts that have a limit, each with that limit."""
    if _time_course(node) is not None:
        return []
    if _is_trend(node) and (limit := _limit(node)) is not None:
        return [(node, limit)]
    return [trend for operand in node.operands for trend in _trends(operand)]


def has_endless_trend(table: Table) -> bool:
    """For a table that has an `eventual` one: whether it only nears that. A curve gets there."""
    trends = (trend for formula in _used_formulas(table) for trend, _ in _trends(formula))
    return any(isinstance(node, Time) for trend in trends for node in trend.nodes())


def _last_change(curve: Curve) -> float:
    return curve.times[1:][np.diff(curve.values) != 0].max(initial=0)


def settling_date(table: Table) -> float:
    """When curves and moves that end have ended, and trends that have a limit stay near it."""
    dates = [move.first if move.last == math.inf else move.last for move in table.moves]
    for formula in table.formulas:
        curves = (node for node in formula.nodes() if isinstance(node, Curve))
        dates += [_last_change(curve) for curve in curves if not curve.every]
        for trend, limit in _trends(formula):
            gaps = np.abs(_values(trend, _YEARS_SEARCHED) - limit)
            dates += list(_YEARS_SEARCHED[gaps > _NEAR_ITS_LIMIT * (abs(limit) or 1)][-1:])
    return float(max([0.0, *dates]))
