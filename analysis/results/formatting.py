"""Numbers as they are shown to people."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd


def _missing(value: float | None) -> bool:
    return value is None or math.isnan(value)


def number(value: float | None, digits: int = 4) -> str:
    if value is None or _missing(value):
        return "-"
    return f"{value:,.0f}" if 10 ** (digits - 1) <= abs(value) < 1e12 else f"{value:.{digits}g}"


def percent(value: float | None) -> str:
    """A share in percent, with enough digits that it never rounds to a false 0 or 100."""
    if value is None or _missing(value):
        return "-"
    edge = min(abs(value), abs(1 - value))
    if 0 < edge < 1e-6:
        return "<0.0001%" if value < 0.5 else ">99.9999%"
    return f"{100 * value:.{max(1, -2 - math.floor(math.log10(edge))) if edge else 0}f}%"


def interval(
    low: float | None, high: float | None, show: Callable[[float | None], str] = percent
) -> str:
    """Ends that would round alike get more digits, and ends that are equal are given once."""
    if low is None or high is None or _missing(low) or _missing(high):
        return ""
    if low == high:
        return show(low)
    if show(low) != show(high):
        return f"{show(low)} to {show(high)}"
    scale, unit = (100, "%") if show(low).endswith("%") else (1, "")
    places = max(-math.floor(math.log10(scale * abs(high - low))), 0)
    return " to ".join(f"{scale * end:,.{places}f}{unit}" for end in (low, high))


def _rough(amount: float) -> str:
    return f"{float(f'{amount:.2g}'):,.15g}"


def duration(seconds: float) -> str:
    """To two figures, in the largest unit of which there are two or more."""
    for unit, length in (("years", 31_557_600), ("days", 86_400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * length:
            return f"{_rough(seconds / length)} {unit}"
    return f"{_rough(seconds)} seconds"


def memory_size(size: float) -> str:
    return f"{size / 1e9:,.2f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def listed(items: Sequence[str]) -> str:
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
    return number(r0, 1 - math.floor(math.log10(gap)) if 1e-9 < gap < 0.01 else 3)
