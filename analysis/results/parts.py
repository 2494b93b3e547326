"""The parts that a result is made of and shown in."""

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
    """Part of a result, as the screen, a notebook and the report all show it."""

    title: str
    text: Sequence[str] = ()
    table: pd.DataFrame | None = None  # already formatted as text
    charts: Sequence[Chart] = ()
    on_screen: bool = True
    source: str = ""  # text whose lines are kept as they are
