"""What every study gives back: a summary, tidy tables, caveats, and the means to show them."""

import warnings
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Self

from ...models.errors import FadeoutWarning, require_known
from ...scenarios.scenario import Scenario
from ..findings import Findings
from . import saving
from .contents import Contents
from .figures.style import draw, in_calendar
from .parts import Chart
from .report import for_notebook
from .screen import as_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Each study's subclass of Result, by its `kind`. A subclass enters itself when it is defined.
KINDS: dict[str, type["Result"]] = {}


class Result(Contents):
    """The outcome of a study. `print` and a notebook show its answer, and `verbose` the rest.

    `summary` is what `--json` prints. `tables` holds tidy pandas tables, and `table` is the main
    one. `notes` say what each engine assumed, and `warnings` what is easy to misread.
    `caveats` gives both, each with a `code` and what it is `about`.

    >>> from fadeout.analysis import simulate
    >>> result = simulate("school", engines=["ode"])
    >>> round(result.summary["r0"], 3), list(result.table.columns[:4])
    (1.532, ['engine', 'time', 'variable', 'mean'])
    """

    _foreseen: ClassVar[tuple[str, ...]] = ()  # a subclass lists its `foreseen_files` here

    def __init_subclass__(cls) -> None:
        KINDS[cls.kind] = cls

    @classmethod
    def foreseen_files(cls) -> tuple[str, ...]:
        """Those that it always saves, so that an input of the same name is refused before work."""
        return cls._foreseen

    @classmethod
    def of(cls, scenario: Scenario | None, findings: Findings) -> Self:
        return cls(scenario, findings.summary, findings.tables, findings.notes, findings.warnings)

    def warn(self) -> None:
        """Issue each warning from the line that called the study, past it and `Job.finish`."""
        for message in self.warnings:
            warnings.warn(message, FadeoutWarning, stacklevel=4)

    @property
    def figures(self) -> dict[str, str]:
        """The names that `plot` takes, each with its caption."""
        return {chart.name: chart.caption for part in self.sections() for chart in part.charts}

    def plot(self, figure: str | None = None, ax: "Axes | None" = None) -> "Axes":
        """Draw one of `figures`, by default the first. Save it with `ax.figure.savefig(path)`."""
        return draw(in_calendar(self.chart(figure), self.start), ax)

    def chart(self, name: str | None) -> Chart:
        charts = {chart.name: chart for part in self.sections() for chart in part.charts}
        name = name or next(iter(charts), "")
        require_known("figure", name, charts)
        return charts[name]

    def save(self, folder: str | PathLike[str], *, overwrite: bool = False) -> Path:
        """Write the report, the tables and the scenario, for `load_result`. Gives the report."""
        return saving.save(self, Path(folder), overwrite)

    @property
    def verbose(self) -> str:
        """Every section and note as text, as `--verbose` prints them."""
        return as_text(self, verbose=True)

    def __repr__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return for_notebook(self)
