"""Small SVG plots that stretch to fill any box, while their text and dots keep their size.

Matplotlib takes too long over four pictures a step, and its text shrinks with the picture.
"""

from collections.abc import Callable, Iterable
from html import escape
from typing import Any, NamedTuple

import numpy as np
from matplotlib.ticker import MaxNLocator

from ...analysis.results.formatting import number
from ...models.table import Array

_UNITS = 1000  # across and down the drawing; whole numbers of these are fine enough
_GRID_COLOUR = "#e6e6e6"
_DASHES = {"solid": "none", "dashed": "7 5", "dotted": "2 4"}


class Scale(NamedTuple):
    low: float
    high: float
    label: str = ""
    text: Callable[[float], str] | None = number  # of a tick; None for no ticks
    is_whole: bool = False

    def share(self, values: Any) -> Array:
        return (np.asarray(values, float) - self.low) / (self.high - self.low)

    def ticks(self) -> list[tuple[float, str]]:
        """How far along each is, and its text."""
        if self.text is None:
            return []
        locator = MaxNLocator(5, steps=[1, 2, 5, 10], integer=self.is_whole)
        values = np.asarray(locator.tick_values(self.low, self.high)).tolist()
        ticks = [(float(self.share(value)), self.text(value)) for value in values]
        return [(share, text) for share, text in ticks if 0 <= round(share, 9) <= 1]


def round_above(value: float) -> float:
    """An end for a scale, which stays put while a growing value is below it."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(next(step * power for step in (1, 1.5, 2, 3, 5, 7, 10) if step * power >= value))


def _text(across: float, up: float, text: str, attributes: str) -> str:
    where = f'x="{100 * across:.2f}%" y="{100 * (1 - up):.2f}%"'
    return f"<text {where} {attributes}>{escape(text)}</text>"


class Plot:
    def __init__(self, x: Scale, y: Scale) -> None:
        self.x, self.y = x, y
        self._shapes: list[str] = []
        self._texts: list[str] = []
        for share, text in y.ticks():
            self._stroke(f"M0 {_UNITS * (1 - share):.0f}h{_UNITS}", _GRID_COLOUR, 1)
            self._texts.append(_text(0, share, text, 'dx="-6" dy="4" text-anchor="end"'))
        for share, text in x.ticks():
            self._texts.append(_text(share, 0, text, 'dy="16" text-anchor="middle"'))
        self._texts.append(_text(0.5, 0, x.label, 'dy="31" text-anchor="middle"'))

    def _points(self, x: Any, y: Any) -> list[str]:
        across, down = _UNITS * self.x.share(x), _UNITS * (1 - self.y.share(y))
        return [f"{left:.0f} {top:.0f}" for left, top in zip(across, down, strict=True)]

    def _stroke(self, path: str, colour: str, width: float, attributes: str = "") -> None:
        if path:
            self._shapes.append(
                f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width}" '
                f'vector-effect="non-scaling-stroke" {attributes}/>'
            )

    def lines(
        self,
        lines: Iterable[Any],
        colour: str,
        width: float = 2,
        style: str = "solid",
        opacity: float = 1,
    ) -> None:
        """Each is a pair of sequences, x and y."""
        path = "".join("M" + "L".join(self._points(x, y)) for x, y in lines)
        self._stroke(
            path, colour, width, f'stroke-dasharray="{_DASHES[style]}" opacity="{opacity}"'
        )

    def level(self, y: float, colour: str, style: str = "solid") -> None:
        self.lines([([self.x.low, self.x.high], [y, y])], colour, 2, style)

    def dots(self, x: Any, y: Any, colour: str, size: float, square: bool = False) -> None:
        """Each is the cap on a line of no length, which stretching the plot does not distort."""
        path = "".join(f"M{point}h.01" for point in self._points(x, y))
        self._stroke(path, colour, size, f'stroke-linecap="{"square" if square else "round"}"')

    def arrows(self, x: Any, y: Any, colour: str) -> None:
        """Each leads on to the right. As text, it keeps its shape."""
        look = f'dy="5" font-size="16" font-weight="bold" fill="{colour}"'
        for across, up in zip(self.x.share(x), self.y.share(y), strict=True):
            self._texts.append(_text(across, up, "→", look))

    def band(self, x: Array, low: Array, high: Array, colour: str) -> None:
        outline = "L".join([*self._points(x, low), *self._points(x, high)[::-1]])
        self._shapes.append(f'<path d="M{outline}z" fill="{colour}" opacity=".18"/>')

    def svg(self, description: str) -> str:
        box = f'viewBox="0 0 {_UNITS} {_UNITS}" preserveAspectRatio="none"'
        kind = "with-axes" if self.x.text else "bare"
        return (
            f'<svg class="{kind}" role="img" aria-label="{escape(description)}">'
            f"<svg {box}>{''.join(self._shapes)}</svg>{''.join(self._texts)}</svg>"
        )
