"""Where time 0 falls in the calendar, and how long a run goes on before it."""

import math
from collections.abc import Mapping
from fractions import Fraction
from typing import Any, NamedTuple

from ..errors import InputError, shorten
from ..language.expressions import Quantity, evaluate, measure, names_in

_FINEST, _LOST = 10_000, 1e-11  # parts of a year; years
_ROUNDING = 9  # decimals of a year, which subtracting two calendar years leaves intact


def is_under_way(first: float, every: float) -> bool:
    """Whether something that repeats was going on before time 0.

    It was if its first date comes less than one interval after time 0, so that it misses no turn.
    """
    return every > 0 and round(first / every, _ROUNDING) < 1


class Calendar(NamedTuple):
    start: float | None = None  # the calendar year of time 0
    burn_in: float = 0.0  # years

    def earliest(self, first: float, every: float) -> float:
        """The first date in a run of something that repeats, which may be in the burn-in."""
        if not (self.burn_in and is_under_way(first, every)):
            return first
        repeats = math.floor(round((first + self.burn_in) / every, _ROUNDING))
        return max(first - every * repeats, -self.burn_in)

    def is_a_year(self, date: Any, values: Mapping[str, Quantity]) -> bool:
        """A bare number is, apart from 0. So is a sum such as `decision + 1 year`."""
        if self.start is None:
            return False
        years = measure(date, "duration", values)
        if evaluate(date, values).time_power:
            return bool(names_in(date) and years >= self.start)
        return bool(years != 0)

    def years_to(self, date: Any, values: Mapping[str, Quantity], earliest: float = 0.0) -> float:
        """From time 0."""
        years = float(measure(date, "duration", values))
        if self.start is None or not self.is_a_year(date, values):
            return years
        if round(years - self.start, _ROUNDING) < earliest:
            raise InputError(
                f"{shorten(date)} is before the run begins, in {self.start + earliest:g}. With "
                'run.start, a bare date is a calendar year; count from the start as in "5 years"'
            )
        # Subtracting years loses digits, and a sixth of a year must still be two months exactly.
        since = years - self.start
        fraction = float(Fraction(since).limit_denominator(_FINEST))
        return fraction if abs(fraction - since) < _LOST else round(since, _ROUNDING)

    def name(self, years: float) -> str:
        """Such as "year 2.5", or with a start, "2028.5"."""
        rounded = round(years) if abs(years) >= 1000 else float(f"{years:.3g}")
        return f"year {rounded:g}" if self.start is None else f"{round(self.start + years, 2):g}"
