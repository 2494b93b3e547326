"""What a result holds. Figures, reports and saving read this, and `Result` builds on them."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from pathlib import Path
from platform import python_version
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ...models.errors import Caveat
from ...scenarios.scenario import Scenario
from .parts import Section

_PACKAGES = ("fadeout", "numpy", "scipy", "numba", "pandas", "networkx", "mesa")


_version = cache(metadata.version)


def _versions() -> dict[str, str]:
    return {"python": python_version()} | {name: _version(name) for name in _PACKAGES}


def plain(value: Any) -> Any:
    """The value in JSON's terms: no NumPy types, and null for NaN or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Caveat):
        return value.text
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _with_years(table: pd.DataFrame, start: float) -> pd.DataFrame:
    """A table of times gains the calendar year of each."""
    if "time" not in table or "year" in table:
        return table
    return table.assign(year=start + table["time"])


def _distinct(caveats: Iterable[str]) -> list[Caveat]:
    """Those that come from a summary are bare text."""
    coded = (text if isinstance(text, Caveat) else Caveat("stored", text) for text in caveats)
    return list(dict.fromkeys(coded))


@dataclass(repr=False, eq=False)
class Contents:
    """A study's numbers and caveats, and what is needed to repeat it."""

    kind: ClassVar[str]  # the study's name, as result.json stores it
    opens_with_diagram: ClassVar[bool] = False  # if the flow diagram is the answer's figure

    scenario: Scenario | None
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    notes: list[Caveat] = field(default_factory=list)
    warnings: list[Caveat] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=_versions)
    report: Path | None = None  # where the result was saved, if it was
    definitions: int = 2  # goes up whenever a study's figures change their meaning
    # Files that the study read, besides its scenario's. Saving never writes over one.
    inputs: tuple[str, ...] = field(default=(), init=False)

    def __post_init__(self) -> None:
        self.notes, self.warnings = _distinct(self.notes), _distinct(self.warnings)
        if self.start is not None:
            self.tables = {
                name: _with_years(table, self.start) for name, table in self.tables.items()
            }
        self.summary = plain(self.summary | {"notes": self.notes, "warnings": self.warnings})

    def sections(self) -> Iterable[Section]:
        """The answer, and then the details. Each study describes its own."""
        raise NotImplementedError

    @property
    def caveats(self) -> list[Caveat]:
        """The warnings and then the notes, with their codes. A folder stores only their text."""
        return [*self.warnings, *self.notes]

    @property
    def cautions(self) -> list[Caveat]:
        """The warnings to show with the answer, which itself says what its method leaves out."""
        return [warning for warning in self.warnings if warning.code != "left-out"]

    @property
    def start(self) -> float | None:
        """The calendar year of time 0, if there is one."""
        return self.scenario.run.start if self.scenario else None

    def extra_files(self) -> dict[str, bytes]:
        """Anything to save besides the report, the scenario and the tables."""
        return {}

    @property
    def studied(self) -> Scenario:
        """The scenario, for the studies that always have one."""
        assert self.scenario is not None
        return self.scenario

    @property
    def table(self) -> pd.DataFrame:
        return next(iter(self.tables.values()))
