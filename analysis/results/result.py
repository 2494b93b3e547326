"""What every study gives back: a summary, tidy tables, caveats, and the means to show them."""

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib import metadata
from os import PathLike
from pathlib import Path
from platform import python_version
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd

from ...models.errors import FadeoutWarning, require_known
from ...scenarios.scenario import Scenario
from .parts import Chart, Findings, Section

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PACKAGES = ("fadeout", "numpy", "scipy", "numba", "pandas", "networkx", "mesa")


_version = cache(metadata.version)


def _versions() -> dict[str, str]:
    return {"python": python_version()} | {name: _version(name) for name in _PACKAGES}


def plain(value: Any) -> Any:
    """The value in JSON's terms: no NumPy types, and null for NaN or infinity."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(repr=False, eq=False)
class Result:
    """The outcome of a study. It draws itself in a notebook, and `print` gives the short form.

    `summary` is what `--json` prints. `tables` holds tidy pandas tables, and `table` is the main
    one. `notes` say what each solver assumed, and `warnings` what is easy to misread.

    >>> from fadeout.analysis import simulate
    >>> result = simulate("school", engines=["ode"])
    >>> round(result.summary["r0"], 3), list(result.table.columns[:4])
    (1.532, ['engine', 'time', 'variable', 'mean'])
    """

    kind: ClassVar[str]
    _kinds: ClassVar[dict[str, type["Result"]]] = {}
    # Files that it always saves, so that an input of the same name is refused before any work.
    _foreseen: ClassVar[tuple[str, ...]] = ()

    scenario: Scenario | None
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    settings: dict[str, Any] = field(default_factory=dict)
    versions: dict[str, str] = field(default_factory=_versions)
    report: Path | None = None  # where the result was saved, if it was
    _inputs: tuple[str, ...] = field(default=(), init=False)  # read, besides the scenario's files

    def __init_subclass__(cls) -> None:
        Result._kinds[cls.kind] = cls

    def __post_init__(self) -> None:
        self.notes = list(dict.fromkeys(self.notes))
        self.warnings = list(dict.fromkeys(self.warnings))
        self.summary = plain(self.summary | {"notes": self.notes, "warnings": self.warnings})

    @classmethod
    def of(cls, scenario: Scenario | None, found: Findings) -> Self:
        return cls(scenario, found.summary, found.tables, found.notes, found.warnings)

    def sections(self) -> list[Section]:
        raise NotImplementedError

    def extra_files(self) -> dict[str, bytes]:
        """Anything to save besides the report, the scenario and the tables."""
        return {}

    def warn(self) -> None:
        for message in self.warnings:
            warnings.warn(message, FadeoutWarning, stacklevel=4)

    @property
    def studied(self) -> Scenario:
        assert self.scenario is not None
        return self.scenario

    @property
    def table(self) -> pd.DataFrame:
        return next(iter(self.tables.values()))

    @property
    def figures(self) -> dict[str, str]:
        """The names that `plot` takes, each with its caption."""
        return {chart.name: chart.caption for part in self.sections() for chart in part.charts}

    def plot(self, figure: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw one of `figures`, by default the first. Save it with `ax.figure.savefig(path)`."""
        from .figures.style import draw

        return draw(self.chart(figure), ax)

    def chart(self, name: str | None) -> Chart:
        charts = {chart.name: chart for part in self.sections() for chart in part.charts}
        name = name or next(iter(charts), "")
        require_known("figure", name, charts)
        return charts[name]

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the report, the tables and the scenario, for `load_result`. Gives the report."""
        from .storage import save

        return save(self, Path(folder), overwrite)

    def __repr__(self) -> str:
        from .report import as_text

        return as_text(self)

    def _repr_html_(self) -> str:
        from .report import as_html

        return as_html(self, whole_page=False)
