"""A parameter that follows a table of values through time."""

import re
from collections.abc import Sequence
from datetime import date
from typing import Annotated, Any, NamedTuple

import numpy as np

from ..errors import InputError, located, require_known, shorten
from ..formula import Array, Curve
from ..language.expressions import AmountKind, Quantity, evaluate, measure
from ..language.from_file import FromFile
from ..language.spec import Amount, parsed_by, to_amount
from ..language.units import CALENDAR_YEAR, UNITS

_TIME = f"(?:{'|'.join(UNITS)})"
UNIT = re.compile(rf"(?i)(%|(per |/ ?)[1-9]\d{{0,9}})? ?((per |/ ?)?{_TIME})?")
_STEP = 1e-6  # years that a step between term and holiday takes, which is half a minute


class Points(NamedTuple):
    """What a curve's file holds."""

    years: tuple[float, ...]  # from time 0
    values: tuple[float, ...]
    unit: str | None


def size_of(unit: str) -> Quantity:
    """What 1 stands for, in a unit such as "per day" or "%"."""
    if not UNIT.fullmatch(unit.strip()):
        raise InputError(
            'expected a unit such as "per day", "weeks", "%" or "per 100000 per year"; '
            f"got {shorten(unit)}"
        )
    return evaluate(f"1 {unit}", {})


def _to_start(value: Any) -> float | str | None:
    if isinstance(value, date):
        return value.isoformat()
    return None if value is None else to_amount(value)


def _to_points(value: Any) -> Points | None:
    if value is None or isinstance(value, Points):
        return value
    raise InputError("give `times` and `values`, or a `file`")


class Interpolated(FromFile):
    """Straight lines between `values` at `times`, and level beyond them. `every` repeats them.

    `start` is time 0 as the times are written, such as 2010. Plain numbers count `time_unit`
    among the times, and `unit` among the values. Or give the start and end of each of a year's
    `terms`, with a value for `term` and another for `holiday`.

    >>> Interpolated(times=[0, "6 months"], values=[1, 3], every="1 year").values
    [1, 3]
    """

    times: Sequence[Amount] = ()
    values: Sequence[Amount] = ()
    terms: Sequence[Sequence[Amount]] | None = None
    term: Amount = 1
    holiday: Amount = 0
    every: Amount | None = None
    start: Annotated[Any, parsed_by(_to_start)] = None
    time_unit: str | None = None
    unit: str | None = None
    kind: AmountKind = "number"
    about: str = ""
    points: Annotated[Any, parsed_by(_to_points)] = None  # a Scenario fills this in from `file`

    def to_dict(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_dict().items() if key != "points"}

    def _years(self, times: Sequence[float | str], key: str) -> Array:
        """From time 0."""
        unit = (self.time_unit or "years").lower()
        with located("time_unit"):
            require_known("unit", unit, UNITS)

        def in_years(time: float | str) -> float:
            scale = 1 if evaluate(time, {}).time_power else UNITS[unit]
            return scale * measure(time, "duration")

        with located(key):
            years = np.array([in_years(time) for time in times], float)
            if np.any(np.diff(years) == 0) and self.terms is None:
                raise InputError(
                    "must rise; for a step, give two times close together, as in 0.749 and 0.75, "
                    "or use `terms`, or a dated change with `set`"
                )
            if np.any(np.diff(years) <= 0):
                raise InputError("must rise")
        if self.start is None:
            if years[0] > CALENDAR_YEAR:
                raise InputError(ask_for_start(f"{years[0]:.0f}"))
            return years
        if isinstance(self.start, str) and re.match(r"\d{4}-", self.start):
            raise InputError("`times` are numbers, so give a number, such as 2010", "start")
        with located("start"):
            return years - in_years(self.start)

    def _in_unit(self, numbers: Sequence[Any], unit: str | None) -> Quantity:
        if any(isinstance(number, str) for number in numbers):
            raise InputError("with a `unit`, give plain numbers", "values")
        with located("unit"):
            size, power = size_of(unit or "")
        if "kind" in self.model_fields_set:
            for extreme in (min(numbers), max(numbers)):
                measure(f"{extreme!r} {unit or ''}".strip(), self.kind)
        return Quantity(np.array(numbers, float) * size, power)

    def _values(self, amounts: Sequence[float | str], key: str) -> Quantity:
        if self.unit is not None:
            return self._in_unit(amounts, self.unit)
        with located(key):
            if "kind" in self.model_fields_set:
                return Quantity(np.array([measure(amount, self.kind) for amount in amounts]), None)
            quantities = [evaluate(value, {}) for value in amounts]
            powers = {quantity.time_power for quantity in quantities if quantity.time_power}
            if len(powers) > 1 or not all(np.isscalar(quantity.value) for quantity in quantities):
                raise InputError("give numbers of one kind, such as rates or durations")
        return Quantity(
            np.array([quantity.value for quantity in quantities]), next(iter(powers), None)
        )

    def _years_and_values(self) -> tuple[Array, Quantity]:
        if self.points is not None:
            return np.array(self.points.years), self._in_unit(self.points.values, self.points.unit)
        if self.file is not None:
            raise InputError("a Model reads no files; use a Scenario, or give the values", "file")
        if len(self.times) != len(self.values) or len(self.times) < 2:
            raise InputError("give two or more `times`, and as many `values`")
        return self._years(self.times, "times"), self._values(self.values, "values")

    def _by_term(self, terms: Sequence[Sequence[float | str]]) -> Quantity:
        if self.times or self.values or self.file is not None:
            raise InputError("give `terms`, or `times` and `values`, or a `file`")
        if not terms or any(len(term) != 2 for term in terms):
            raise InputError('give each start and end, such as [[0, "14 weeks"]]', "terms")
        with located("every"):
            every = measure(1 if self.every is None else self.every, "duration")
        dates = self._years([date for term in terms for date in term], "terms")
        if np.diff([*dates, dates[0] + every]).min() < 2 * _STEP:
            problem = "must fit in one year, or in `every`, with a holiday after each"
            raise InputError(problem, "terms")
        (term, holiday), power = self._values([self.term, self.holiday], "term")
        # Each step ends on its date, so the date has the new value and a term its whole length.
        times = np.column_stack([dates - _STEP, dates]).ravel()
        values = np.tile([holiday, term, term, holiday], len(terms)).astype(float)
        return Quantity(_repeating(times, values, every), power)

    def quantity(self) -> Quantity:
        if self.terms is not None:
            return self._by_term(self.terms)
        if {"term", "holiday"} & self.model_fields_set:
            raise InputError("`term` and `holiday` need the dates of the `terms`")
        times, (values, power) = self._years_and_values()
        if self.every is not None:
            with located("every"):
                every = measure(self.every, "duration")
                return Quantity(_repeating(times, values.astype(float), every), power)
        if times[-1] <= 0:
            raise InputError(
                "the last time is at or before time 0, so the parameter would be constant; `start` "
                "is time 0 as the times are written"
            )
        return Quantity(Curve(times, values.astype(float)), power)


def ask_for_start(example: str) -> str:
    return (
        f"these are calendar times; in this table, say which is time 0, such as start = {example}"
    )


def _repeating(times: Array, values: Array, every: float) -> Curve:
    """The last point is joined to the first of the next cycle."""
    if np.isclose(times[-1] - times[0], every) and np.isclose(values[-1], values[0]):
        times, values = times[:-1], values[:-1]
    if times[-1] - times[0] >= every:
        raise InputError("must be longer than the span of `times`, or they must end as they began")
    cycle = np.unique([0, *times % every, every])
    return Curve(cycle, np.interp(cycle, times, values, period=every), float(every))
