"""Introductions under one set of values: the one being watched, and the tally of them all."""

import math
from collections import Counter, deque
from typing import NamedTuple, cast

from ...analysis.engines.agents import AGENTS
from ...analysis.introductions.runs import Outcome, introductions
from ...analysis.introductions.teaching import expectation, r0_sentence
from ...analysis.introductions.transmission_trees import Story, one_by_one, stories
from ...analysis.stats.intervals import wilson
from ...analysis.theory.early_spread import EarlySpread
from ...models.index_cases import TakeOff
from ...models.table import Array
from ...ode.resident import NoResident
from ...scenarios.scenario import Scenario
from .watched import WatchedCase

REPEATS = 200  # introductions, for one press of the button
MOST_PATHS = 100  # the latest are drawn
_MOST_CORNERS = 80  # of a path that is kept
_MOST_ESTIMATES = 200
_TRIES_FOR_A_RESIDENT = 20


class DrawnPath(NamedTuple):
    outcome: Outcome
    was_stopped: bool
    times: Array
    infected: Array

    @classmethod
    def of(cls, story: Story) -> "DrawnPath":
        return cls(story.outcome, story.was_stopped, *story.line(_MOST_CORNERS))


class ShareSoFar(NamedTuple):
    """The share that died out, with its 95% interval."""

    runs: int
    share: float
    low: float
    high: float


class Trials:
    """Runs are numbered on from `first`. However many are made, its size is bounded."""

    def __init__(self, scenario: Scenario, first: int = 0) -> None:
        self.scenario, spread = scenario, EarlySpread(scenario)
        self.expected = expectation(spread)
        self.r0_text = r0_sentence(spread)
        # The pilot runs are in proportion to these, and every move of a slider waits for them.
        few = scenario.with_run({"runs": REPEATS})
        if few.extinction.precision:
            few = few.set({"extinction.precision": None})
        self.ensemble = one_by_one(introductions(few, AGENTS))
        self.rule = cast("TakeOff", self.ensemble.spec.outbreak)
        self.first = self.next = first
        self.outcomes = Counter[Outcome]()
        self.paths = deque[DrawnPath](maxlen=MOST_PATHS)
        self.estimates: list[ShareSoFar] = []

    def next_case(self) -> WatchedCase:
        """The next run, at time 0. It keeps its number until `count` is given its story."""
        for _ in range(_TRIES_FOR_A_RESIDENT):
            case = WatchedCase(self.ensemble, self.next)
            if not case.is_void:
                return case
            self.next += 1
        raise NoResident("the resident strain keeps dying out before the new one arrives")

    def count(self, story: Story) -> None:
        self.next += 1
        self._add(story)

    def repeat(self, runs: int) -> None:
        for story in stories(self.ensemble, self.next, runs):
            self._add(story)
        self.next += runs

    def _add(self, story: Story) -> None:
        self.outcomes[story.outcome] += 1
        self.paths.append(DrawnPath.of(story))
        if len(self.estimates) >= _MOST_ESTIMATES:
            width = math.ceil(2 * self.outcomes.total() / _MOST_ESTIMATES)
            evenly_spread = {share.runs // width: share for share in self.estimates}
            self.estimates = list(evenly_spread.values())
        self.estimates.append(self._estimate())

    def _estimate(self) -> ShareSoFar:
        runs, died_out = self.outcomes.total(), self.outcomes[Outcome.DIED_OUT]
        # An undecided run could go either way, as in `extinction`.
        low = wilson(died_out, runs)[0]
        high = wilson(died_out + self.outcomes[Outcome.UNDECIDED], runs)[1]
        return ShareSoFar(runs, died_out / runs, float(low), float(high))
