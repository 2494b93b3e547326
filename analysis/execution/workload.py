"""The runs that a study plans, and whether they are within the limits and fit in memory."""

from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...models.errors import Unsupported
from ...scenarios.scenario import Scenario
from ..results.formatting import counted, memory_size
from .memory import MemoryLimit

if TYPE_CHECKING:
    from ...abm.ensemble import Ensemble
    from ...abm.footprint import Footprint

_THREAD_BYTES = 72 << 20  # reserved for a thread's stack and heap
_KEPT_VALUE_BYTES = 24  # a float, and two copies for its percentiles
_GRAPH_PERSON_BYTES = 1000  # in networkx, and in the table made from that
_SAMPLED_POINTS = 5


@dataclass(eq=False)
class Work:
    """Some runs of an ensemble. Only its description is read, and it is never run."""

    ensemble: "Ensemble"
    runs: int
    kept: int = 0  # values that the study holds until it ends
    logged: bool = False  # whether every event, and the last graph, go into tables
    _footprint: "Footprint | None" = field(default=None, repr=False)

    @property
    def people(self) -> float:
        return float(self.ensemble.spec.start.sum())

    def measure(self) -> "Footprint":
        """The memory of one run. Raises `Unsupported` if the run is past a limit of its engine."""
        from ...abm.footprint import footprint

        if self._footprint is None:
            self._footprint = footprint(self.ensemble, self.logged)
        return self._footprint

    def busy_workers(self, workers: int) -> int:
        """How many of that number would have a run to make."""
        return min(workers, max(self.runs, 1))

    def bytes_needed(self, workers: int, limit: MemoryLimit) -> float:
        footprint = self.measure()
        each = footprint.reserved + _THREAD_BYTES if limit.counts_reserved else footprint.written
        graph = self.people * _GRAPH_PERSON_BYTES if self.logged else 0
        return self.busy_workers(workers) * each + self.kept * _KEPT_VALUE_BYTES + graph

    def shortage(self, workers: int, limit: MemoryLimit) -> str:
        return (
            f"`{self.ensemble.engine}` with {self.people:,.0f} people needs about "
            f"{memory_size(self.bytes_needed(workers, limit))} of memory for "
            f"{counted(self.busy_workers(workers), 'worker')}, and "
            f"{memory_size(limit.free)} is free {limit.where}"
        )

    def workers_that_fit(self, workers: int, limit: MemoryLimit) -> int:
        """Up to that number. Raises `Unsupported` if even one does not."""
        for count in range(workers, 0, -1):
            if self.bytes_needed(count, limit) <= limit.free:
                return count
        remedy = "report less often"
        if self.ensemble.has_agents:
            remedy = "use fewer people or the `counts` engine"
        raise Unsupported(f"{self.shortage(1, limit)}; {remedy}")


def at_points(
    scenario: Scenario,
    points: pd.DataFrame,
    work_at: Callable[[Scenario], Iterable[Work]],
    *,
    may_decline: bool = False,
) -> list[Work]:
    """The work at many settings, judged from the extremes of each number and a few other points.

    With `may_decline`, a point that the engine refuses does not stop the study.
    """
    points = points.reset_index(drop=True)
    numbers = points.select_dtypes("number").dropna(axis=1, how="all")
    spread = np.linspace(0, len(points) - 1, _SAMPLED_POINTS).astype(int)
    rows = sorted({*numbers.idxmin(), *numbers.idxmax(), *spread})
    works = []
    for point in points.iloc[rows].to_dict("records"):
        with suppress(Unsupported) if may_decline else nullcontext():
            for work in work_at(scenario.set(point)):
                work.measure()
                # The other points keep the other workers busy.
                works.append(replace(work, runs=work.runs * len(points)))
    return works
