"""The runs that a study plans, and the time and memory that they will need."""

import math
from collections.abc import Callable, Iterable
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...models import limits
from ...models.errors import Unsupported
from ...scenarios.scenario import Scenario
from . import forecast
from .memory import MemoryLimit

if TYPE_CHECKING:
    from ...abm.ensemble import Ensemble
    from ...abm.footprint import Footprint

# Seconds on one core of the machine in docs/performance.md; see benchmarks/estimates.py.
_RUN = 1e-6
_VALUE = 4e-8  # that a run reports
_COUNTS_EVENT = 1.2e-8
_COUNTS_EVENT_PER_DOUBLING = 8e-9  # of the table's rows
_LANE_EVENT_PER_ROW = 1.6e-10
_FEWEST_LANE_ROWS = 12  # a smaller table is no quicker
_FORMULA_EVENT = 1.5e-7  # by thinning, where rates vary
_MIXED_FACTOR = 2.5  # of a well-mixed event in `agents` over one in `counts`
_LINKED_EVENT = 1.5e-7  # in `agents` with partnerships or a network
_PARTNER_CHANGE = 2e-7
_OFFER = 1e-7  # by a programme
_PERSON = 5e-8  # to set up
_RESTORED_BYTE = 1e-10
_LOGGED_EVENT = 3e-6
_DRAWN_PERSON = 3e-5
# Past this size, agents' arrays outgrow the cache, and each tenfold adds this share to the cost.
_CACHE_BYTES, _PER_TENFOLD = 4e6, 0.7
_NEGLIGIBLE_SECONDS = 1.0

_THREAD_BYTES = 72 << 20  # reserved for a thread's stack and heap
_KEPT_VALUE_BYTES = 24  # a float, and two copies for its percentiles
_DRAWN_PERSON_BYTES = 1000  # in networkx, and in the table made from that
_SAMPLED_POINTS = 5


@dataclass(eq=False)
class Work:
    """Some runs of an ensemble. Only its description is read, and it is never run."""

    ensemble: "Ensemble"
    runs: float
    kept: int = 0  # values that the study holds until it ends
    logged: bool = False  # whether every event, and the last graph, go into tables
    _footprint: "Footprint | None" = field(default=None, init=False, repr=False)

    @property
    def people(self) -> float:
        return float(self.ensemble.spec.start.sum())

    def check_limits(self) -> None:
        """Raise `Unsupported` if the solver would. Laying out its arrays checks all but size."""
        if self.ensemble.engine == "agents":
            cases = sum(group.number for group in self.ensemble.spec.cases)
            # The most that any run starts with, however the start and its cases are rounded.
            people = max(round(self.people), math.ceil(self.people) + cases - 1)
            limits.within(people, limits.AGENTS, "agents", "use the `counts` engine")
        self._lay_out()

    def _lay_out(self) -> "Footprint":
        """Size the solver's arrays, which is done only once."""
        from ...abm.footprint import footprint

        if self._footprint is None:
            self._footprint = footprint(self.ensemble, self.logged)
        return self._footprint

    @property
    def footprint(self) -> "Footprint":
        return self._lay_out()

    def busy_workers(self, workers: int) -> int:
        """How many of that number would have a run to make."""
        return min(workers, max(math.ceil(self.runs), 1))

    def bytes_needed(self, workers: int, room: MemoryLimit) -> float:
        each = self.footprint.written
        if room.counts_reserved:
            each = self.footprint.reserved + _THREAD_BYTES
        drawn = self.people * _DRAWN_PERSON_BYTES if self.logged else 0
        return self.busy_workers(workers) * each + self.kept * _KEPT_VALUE_BYTES + drawn

    @cached_property
    def _course(self) -> forecast.Course:
        return forecast.course(self.ensemble.spec, float(self.ensemble.times[-1]))

    @property
    def events(self) -> float:
        """The mean number in one run, with any partnerships that begin or end."""
        if self.ensemble.engine != "agents":
            return self._course.events
        changes = forecast.partners(self.ensemble.spec).changes
        # Each change is shared by two people.
        return self._course.events + changes * self.people / 2 * self._course.years

    def _seconds_each(self, course: forecast.Course) -> float:
        ensemble, spec = self.ensemble, self.ensemble.spec
        values = len(ensemble.times) * ensemble.columns.width if spec.outbreak is None else 0
        seconds = _RUN + values * _VALUE
        rows = len(spec.periods[0].table.names)
        if ensemble.in_lanes:
            return seconds + course.events * max(rows, _FEWEST_LANE_ROWS) * _LANE_EVENT_PER_ROW
        doublings = math.log2(max(rows, 1))
        event = _COUNTS_EVENT + doublings * _COUNTS_EVENT_PER_DOUBLING
        if ensemble.engine != "agents":
            varies = any(period.table.formulas for period in spec.periods)
            return seconds + course.events * (_FORMULA_EVENT if varies else event)
        partners = forecast.partners(spec)
        footprint = self.footprint
        # Seconds for each person: in a year of partner changes, at the start, and over the run.
        changing = partners.changes * _PARTNER_CHANGE
        starting = (1 + partners.held) * _PERSON + changing * footprint.warm_up
        living = changing * course.years + forecast.offers(spec, course.years) * _OFFER
        event = event * _MIXED_FACTOR if spec.model.contacts.kind == "mixed" else _LINKED_EVENT
        loop = course.events * event + self.people * (living + starting / ensemble.block)
        misses = math.log10(max(footprint.written / _CACHE_BYTES, 1))
        seconds += loop * (1 + _PER_TENFOLD * misses)
        if ensemble.block > 1:  # runs share a burn-in, and each starts from a copy of it
            seconds += footprint.written / 2 * _RESTORED_BYTE
        if self.logged:
            seconds += self.events * _LOGGED_EVENT + self.people * _DRAWN_PERSON
        return seconds

    def seconds(self, workers: int) -> float:
        """On that many cores. Work that is sure to be quick is only bounded, which is cheaper."""
        if not self.runs:
            return 0.0
        years = float(self.ensemble.times[-1])
        # Lanes that are left empty cost as much as those that are filled.
        turns = max(self.runs / workers, self.ensemble.runs_at_once)
        most = forecast.Course(years, forecast.most_events(self.ensemble.spec, years))
        bound = turns * self._seconds_each(most)
        return bound if bound < _NEGLIGIBLE_SECONDS else turns * self._seconds_each(self._course)


def at_points(
    scenario: Scenario,
    points: pd.DataFrame,
    work_at: Callable[[Scenario], Iterable[Work]],
    *,
    may_decline: bool = False,
) -> list[Work]:
    """The work at many settings, judged from a few that are evenly spread through the table.

    The extremes of each number are added with no runs, since they are likeliest not to fit.
    With `may_decline`, a point that the solver refuses costs nothing, and does not stop the study.
    """
    points = points.reset_index(drop=True)
    count = min(len(points), _SAMPLED_POINTS)
    spread = ((np.arange(count) + 0.5) * len(points) / count).astype(int)
    numbers = points.select_dtypes("number").dropna(axis=1, how="all")
    weights = dict.fromkeys([*numbers.idxmin(), *numbers.idxmax()], 0.0)
    weights |= dict.fromkeys(spread.tolist(), len(points) / count)
    found = []
    for weight, point in zip(
        weights.values(), points.iloc[list(weights)].to_dict("records"), strict=True
    ):
        with suppress(Unsupported) if may_decline else nullcontext():
            for work in work_at(scenario.set(point)):
                scaled = replace(work, runs=work.runs * weight)
                scaled.check_limits()
                found.append(scaled)
    return found
