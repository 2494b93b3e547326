"""The parts that a result is shown in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Chart:
    name: str
    caption: str
    draw: Callable[["Axes"], object]

    def renamed(self, name: str, heading: str) -> "Chart":
        return Chart(name, f"{heading}. {self.caption}", self.draw)


@dataclass(frozen=True)
class Section:
    """Part of a result. The first is the answer, which alone is on the screen; the rest are folded.

    The answer's title is the question. Its first paragraph answers that in a sentence or two, its
    first chart shows it, and its `limit` is what a reader must know before acting on it.
    """

    title: str
    text: Sequence[str] = ()  # paragraphs; the table follows the last
    table: pd.DataFrame | None = None  # already formatted as text
    charts: Sequence[Chart] = ()
    limit: str = ""
    source: str = ""  # text whose lines are kept as they are
