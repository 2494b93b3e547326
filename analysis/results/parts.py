"""The parts that a result is made of and shown in."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from ...models.errors import Caveat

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


@dataclass
class Findings:
    """What part of a study adds to its result."""

    summary: dict[str, Any] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    notes: list[Caveat] = field(default_factory=list)
    warnings: list[Caveat] = field(default_factory=list)

    def note(self, code: str, text: str, about: str = "") -> None:
        self.notes.append(Caveat(code, text, about))

    def warn(self, code: str, text: str, about: str = "") -> None:
        self.warnings.append(Caveat(code, text, about))

    def add(self, other: "Findings") -> None:
        self.summary |= other.summary
        self.tables |= other.tables
        self.notes += other.notes
        self.warnings += other.warnings
