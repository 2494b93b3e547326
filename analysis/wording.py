"""Numbers as they are shown to people."""

import math
from collections.abc import Callable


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
