"""Numbers as they are shown to people."""

import math
from collections.abc import Callable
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
    return "" if _missing(low) or _missing(high) else f"{show(low)} to {show(high)}"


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
