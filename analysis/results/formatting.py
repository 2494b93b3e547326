"""Numbers as they are shown to people."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

_SECONDS_IN = {"years": 31_557_600, "days": 86_400, "hours": 3600, "minutes": 60}
_LONGEST_IN_FULL = 1e12  # larger numbers get an exponent
_LEAST_SHARE = 1e-6
_R0_ROUNDING = 1e-9  # an R0 this near to 1 is 1


def number(value: float | None, digits: int = 4) -> str:
    """To so many significant figures, but with every digit before the decimal point."""
    if value is None or math.isnan(value):
        return "-"
    if value == math.inf:
        return "infinite"
    if 10 ** (digits - 1) <= abs(value) < _LONGEST_IN_FULL:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def percent(value: float | None) -> str:
    """A share in percent, with enough digits that it never rounds to a false 0 or 100."""
    if value is None or math.isnan(value):
        return "-"
    edge = min(abs(value), abs(1 - value))
    if 0 < edge < _LEAST_SHARE:
        return "<0.0001%" if value < 0.5 else ">99.9999%"
    # As far as the first digit of the distance from 0 or 100%.
    decimals = max(1, -2 - math.floor(math.log10(edge))) if edge else 0
    return f"{100 * value:.{decimals}f}%"


def interval(
    low: float | None, high: float | None, show: Callable[[float | None], str] = percent
) -> str:
    """Ends that would round alike get more digits, and ends that are equal are given once."""
    if low is None or high is None or math.isnan(low) or math.isnan(high):
        return ""
    if low == high:
        return show(low)
    if show(low) != show(high):
        return f"{show(low)} to {show(high)}"
    scale, unit = (100, "%") if show(low).endswith("%") else (1, "")
    decimals = max(-math.floor(math.log10(scale * abs(high - low))), 0)
    return " to ".join(f"{scale * end:,.{decimals}f}{unit}" for end in (low, high))


def with_interval(
    estimate: float | None,
    low: float | None,
    high: float | None,
    show: Callable[[float | None], str] = percent,
    named: bool = False,
) -> str:
    """As in "73.6% (72.6% to 74.5%)". The first in an answer is `named` as a 95% interval."""
    ends = "" if low == high else interval(low, high, show)
    return show(estimate) + (f" ({'95% interval ' * named}{ends})" if ends else "")


def two_figures(amount: float) -> float:
    return float(f"{amount:.2g}")


def duration(seconds: float) -> str:
    """To two figures, in the largest unit of which there are two or more."""
    for unit, length in _SECONDS_IN.items():
        if seconds >= 2 * length:
            return f"{two_figures(seconds / length):,.15g} {unit}"
    return f"{two_figures(seconds):,.15g} seconds"


def memory_size(size: float) -> str:
    return f"{size / 1e9:,.2f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def listed(items: Sequence[str]) -> str:
    """As in a sentence: "a, b and c"."""
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def formatted(table: pd.DataFrame, **shown: Callable[[Any], str]) -> pd.DataFrame:
    """A table as text. Columns of numbers go through `number` unless named with another form."""

    def cell(value: Any, column: str) -> str:
        if pd.isna(value):
            return "-"
        if column in shown:
            return shown[column](value)
        return number(value) if isinstance(value, float) else str(value)

    return pd.DataFrame(
        {name.replace("_", " "): [cell(item, name) for item in table[name]] for name in table}
    )


def reproduction_text(r0: float) -> str:
    """R0 to three figures, or to as many as show which side of 1 it lies on."""
    gap = abs(r0 - 1)
    digits = 1 - math.floor(math.log10(gap)) if _R0_ROUNDING < gap < 0.01 else 3
    return number(r0, digits)


def plain_words(text: str) -> str:
    """For people who have not seen a scenario's file: no marks of code, and no raw names."""
    return re.sub(r"[`\[\]]", "", text).replace("_", " ").replace("R0", "R₀")
