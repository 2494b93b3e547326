"""One introduction among the agents, followed as it happens."""

import math
from collections.abc import Mapping

import numpy as np

from ...abm.ensemble import Ensemble
from ...abm.events.status import RESIDENT_LOST
from ...abm.kernel.indexed_sets import NONE
from ...abm.live_run import LiveRun
from ...analysis.solvers.engines.stories import Story
from ...analysis.solvers.extinction_runs import outcomes
from ...models.table import Array
from .crowd import Crowd

_GROWTH = 0.03  # a step is at least this share of the time so far, so that long runs speed up


class WatchedCase:
    """Left alone, it is run `number` of the ensemble. Its cases are read from the run's log."""

    def __init__(self, ensemble: Ensemble, number: int) -> None:
        self._ensemble, spec = ensemble, ensemble.spec
        self.run = LiveRun(spec.model, ensemble.seed, number, log=True, spec=spec)
        self.crowd = Crowd()
        self.was_altered = False
        # Any resident strain does not count here.
        self.infected = spec.periods[0].table.infected
        self._horizon = float(ensemble.times[-1])
        self._began: list[float] = []
        self._ended: list[float] = []
        self._infector: list[int] = []
        self._people: list[int] = []  # each case's identity
        self._case_of: dict[int, int] = {}  # by identity, for those who are infected now
        self._take_log()  # whatever came before the cases did
        identities, compartments = self.run.first_cases
        for identity in identities[self.infected[compartments]].tolist():
            self._begin(0.0, identity, NONE)

    def _take_log(self) -> Array:
        """Nearly all of it is about other people, so it is not kept."""
        assert self.run.log is not None
        entries = np.concatenate(self.run.log)
        del self.run.log[1:]  # the first piece is empty
        return entries

    def _begin(self, time: float, identity: int, source: int) -> None:
        self._infector.append(self._case_of.get(source, NONE))
        self._case_of[identity] = len(self._began)
        self._began.append(time)
        self._ended.append(math.inf)
        self._people.append(identity)

    def advance_to(self, years: float) -> None:
        self.run.advance_to(min(years, self._horizon))
        log = self._take_log()
        infected = np.append(self.infected, False)  # the last is for NONE
        for entry in log[infected[log["before"]] != infected[log["after"]]]:
            identity, source = entry["identity"].tolist()
            if infected[entry["after"]]:
                self._begin(float(entry["time"]), identity, source)
            else:
                self._ended[self._case_of.pop(identity)] = float(entry["time"])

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
    def infections(self) -> dict[int, int]:
        """Who infected each person who is infected now, by identity."""
        sources = {identity: self._infector[case] for identity, case in self._case_of.items()}
        return {one: self._people[source] for one, source in sources.items() if source != NONE}

    def story(self) -> Story:
        """So far."""
        ending = self.run.ending[0]
        outcome = outcomes(self._ensemble, np.asarray(self.run.ending))[0]
        years = float(ending.time) if self.run.is_decided else self.run.years
        cases = np.array(self._began), np.array(self._ended), np.array(self._infector, int)
        return Story(outcome, years, *cases)
