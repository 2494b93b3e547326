"""Introductions under one set of values: the one being watched, and the tally of them all."""

import math
from collections import Counter, deque
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...analysis.solvers.early_spread import EarlySpread
from ...analysis.solvers.engines.agents import AGENTS
from ...analysis.solvers.engines.stories import Story, stories
from ...analysis.solvers.extinction_runs import Tally, introductions
from ...models.errors import Unsupported
from ...models.table import Array
from ...scenarios.scenario import Scenario
from .theory import expectation
from .watched import WatchedCase

DIED_OUT, TOOK_OFF, UNDECIDED = "died out", "took off", "undecided"
MOST_PATHS = 100  # the latest are drawn
_MOST_STEPS = 50  # of a path that is kept
_MOST_ESTIMATES = 200
_TRIES_FOR_A_RESIDENT = 20


class Path(NamedTuple):
    outcome: str
    times: Array
    infected: Array

    @classmethod
    def of(cls, story: Story) -> "Path":
        times, infected = story.path()
        kept = np.unique(np.linspace(0, len(times) - 1, _MOST_STEPS).astype(int))
        return cls(story.outcome, times[kept], infected[kept])


class Estimate(NamedTuple):
    """The share that died out, with its 95% interval."""

    runs: int
    share: float
    low: float
    high: float


def held_at_time_0(scenario: Scenario) -> Scenario:
    """θ is for values that stay as they are, so later changes and all moves are left out."""
    kept = [
        {"at": change.at, "set": change.set}
        for change in scenario.changes
        if change.set and scenario.date("changes", change.at) == 0
    ]
    return scenario.set({"changes": kept}) if scenario.changes else scenario


class Trials:
    """Runs are numbered on from `first`. However many are made, its size is bounded."""

    def __init__(self, scenario: Scenario, first: int = 0) -> None:
        self.scenario = held_at_time_0(scenario)
        self.expected = expectation(EarlySpread(self.scenario))
        self._ensemble = replace(introductions(self.scenario, AGENTS.name), block=1)
        self.take_off = self._ensemble.spec.outbreak
        self.first = self.next = first
        self.outcomes = Counter[str]()
        self.paths = deque[Path](maxlen=MOST_PATHS)
        self.estimates: list[Estimate] = []

    def ready_one(self) -> WatchedCase:
        """The next run, at time 0. It keeps its number until `count` is given its story."""
        for _ in range(_TRIES_FOR_A_RESIDENT):
            case = WatchedCase(self._ensemble, self.next)
            if not case.is_void:
                return case
            self.next += 1
        raise Unsupported("the resident strain keeps dying out before the new one arrives")

    def count(self, story: Story) -> None:
        self.next += 1
        self._add(story)

    def repeat(self, runs: int) -> None:
        for story in stories(self._ensemble, self.next, runs):
            self._add(story)
        self.next += runs

    def _add(self, story: Story) -> None:
        self.outcomes[story.outcome] += 1
        self.paths.append(Path.of(story))
        if len(self.estimates) >= _MOST_ESTIMATES:
            self.estimates = self._evenly_spread_estimates()
        self.estimates.append(self._estimate())

    def _evenly_spread_estimates(self) -> list[Estimate]:
        width = math.ceil(2 * self.outcomes.total() / _MOST_ESTIMATES)
        return list({one.runs // width: one for one in self.estimates}.values())

    def _estimate(self) -> Estimate:
        runs, died_out = self.outcomes.total(), self.outcomes[DIED_OUT]
        tally = Tally(
            runs=runs,
            died_out=died_out,
            ended=self.outcomes["ended after an epidemic"],
            lasted=self.outcomes["lasted"],
            large=0,
            undecided=self.outcomes[UNDECIDED],
            by_time=np.zeros(0),
            by_size=np.zeros(0),
            blocks=np.array([runs, died_out, died_out, runs]),  # each run has its own start
        )
        found = tally.summary()
        return Estimate(runs, *(float(found[key]) for key in ("estimate", "low", "high")))
