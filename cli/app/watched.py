"""One introduction among the agents, followed as it happens."""

import math
from collections.abc import Mapping

import numpy as np

from ...abm.agents.graph.lineage import CASES_PER_RUN
from ...abm.ensemble import Ensemble
from ...abm.events.codes import RESIDENT_LOST
from ...abm.kernel.indexed_sets import NONE
from ...abm.live_run import LiveRun
from ...analysis.introductions.transmission_trees import Story, Tree
from .graph_layout import GraphLayout

_GROWTH = 0.05  # a step is at least this share of the time so far, so that long runs speed up


class WatchedCase:
    """Left alone, it is run `number` of the ensemble. Its cases are read from the run's log."""

    def __init__(self, ensemble: Ensemble, number: int) -> None:
        self._ensemble, spec = ensemble, ensemble.spec
        self.run = LiveRun(spec.model, ensemble.seed, number, log=True, spec=spec)
        self.graph_layout = GraphLayout()
        self.was_altered = False
        # Any resident strain does not count here.
        self.infected = spec.periods[0].table.infected
        self._horizon = float(ensemble.times[-1])
        # The tree, which has only the first cases.
        self._began: list[float] = []
        self._ended: list[float] = []
        self._infector: list[int] = []
        self._counts: dict[float, int] = {}  # of the infected, at each step
        # By identity, for those who are infected now.
        self._case_of: dict[int, int] = {}
        self._source_of: dict[int, int] = {}
        identities, compartments = self.run.first_cases
        for identity in identities[self.infected[compartments]].tolist():
            self._begin(0.0, identity, NONE)
        self.run.begin_log()  # without whatever came before the cases did
        self._counts[self.years] = len(self._source_of)

    def _begin(self, time: float, identity: int, source: int) -> None:
        self._source_of[identity] = source
        if len(self._began) < CASES_PER_RUN:
            self._infector.append(self._case_of.get(source, NONE))
            self._case_of[identity] = len(self._began)
            self._began.append(time)
            self._ended.append(math.inf)

    def _end(self, time: float, identity: int) -> None:
        del self._source_of[identity]
        if identity in self._case_of:
            self._ended[self._case_of.pop(identity)] = time

    def advance_to(self, years: float) -> None:
        self.run.advance_to(min(years, self._horizon))
        assert self.run.log is not None
        log = np.concatenate(self.run.log)
        self.run.begin_log()  # nearly all of it is about other people, so it is not kept
        infected = np.append(self.infected, False)  # the last is for NONE
        log = log[infected[log["before"]] != infected[log["after"]]]
        columns = log["time"].tolist(), log["identity"].tolist(), infected[log["after"]].tolist()
        for time, (identity, source), is_infected in zip(*columns, strict=True):
            if is_infected:
                self._begin(time, identity, source)
            else:
                self._end(time, identity)
        self._counts[self.years] = len(self._source_of)

    def step(self, least: float) -> None:
        self.advance_to(self.run.years + max(least, _GROWTH * self.run.years))

    def set(self, settings: Mapping[str, float]) -> None:
        self.run.take_over(self.run.model.changed_from(self.run.years, settings))
        self.was_altered = True

    @property
    def is_void(self) -> bool:
        """Whether the resident strain died out before there were any cases to introduce."""
        return bool(self.run.ending[0].status == RESIDENT_LOST)

    @property
    def is_over(self) -> bool:
        return self.run.is_decided or self.run.years >= self._horizon

    @property
    def years(self) -> float:
        return float(self.run.ending[0].time) if self.run.is_decided else self.run.years

    @property
    def infections(self) -> dict[int, int]:
        """Who infected each person who is infected now, by identity."""
        return {person: source for person, source in self._source_of.items() if source != NONE}

    def story(self) -> Story:
        """So far. Its outcome means nothing until it is over."""
        until = self.years if len(self._began) < CASES_PER_RUN else self._began[-1]
        ended = np.array(self._ended)
        ended[ended > until] = math.inf
        tree = Tree(np.array(self._began), ended, np.array(self._infector, int), until)
        later, infected = np.array([step for step in self._counts.items() if step[0] >= until]).T
        return Story.of(self._ensemble, np.asarray(self.run.ending), tree, later, infected)
