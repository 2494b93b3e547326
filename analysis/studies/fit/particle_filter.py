"""The likelihood of data that came from one run of `counts`, by a bootstrap particle filter."""

from collections.abc import Sequence

import numpy as np

from ....abm.ensemble import Ensemble, RunSegment
from ....abm.run_spec import trajectory_spec
from ....models.table import Array
from ....models.triggers import Memory
from ....ode.timeline import JUST_BEFORE_0
from ....scenarios.scenario import Scenario
from ...engines.counts import COUNTS
from ...stats.smc import resampled
from .problem import Problem
from .readings import Readings


class ParticleRuns:
    """Runs of one scenario that go on from time to time of the data. `number` sets them apart."""

    def __init__(self, scenario: Scenario, readings: Readings, count: int, number: int) -> None:
        spec = trajectory_spec(scenario)
        self._ensemble = Ensemble(spec, COUNTS.name, readings.times, scenario.run.seed, by_row=True)
        self._tallies = self._ensemble.stages.each_row(readings.tallies.T).T
        self._runs = number * count, count
        self._time, self._legs = spec.since, 0
        self._counts: Array | None = None
        self._memories: Sequence[Memory] = ()
        self._totals = np.zeros((count, readings.tallies.shape[1]))

    def advance_to(self, time: float) -> Array:
        """Particle by column of a record."""
        segment = RunSegment(
            np.array([time or JUST_BEFORE_0]), self._time, self._counts, self._legs, self._memories
        )
        _, output = self._ensemble.run_segment(segment, *self._runs)
        self._time, self._legs, self._counts = time, self._legs + 1, output.counts[:, 0]
        self._memories = output.memories
        self._totals = self._totals + output.firings[:, 0] @ self._tallies
        return np.hstack([self._ensemble.stages.summed(self._counts), self._totals])

    def keep(self, indices: Array) -> None:
        assert self._counts is not None
        self._counts, self._totals = self._counts[indices], self._totals[indices]
        if self._memories:
            self._memories = [self._memories[index] for index in indices]


def log_likelihood(
    problem: Problem,
    scenario: Scenario,
    reported: Array,
    dispersion: float,
    count: int,
    number: int,
) -> float:
    """Its exponential is an unbiased estimate. `reported` is each figure's share.

    A run that has died out gives next to no chance to any later case, and so is dropped. If all
    have, the estimate is very low but finite, so that such values can still be ranked.
    """
    likelihood, readings = problem.likelihood, problem.readings
    particles, total = ParticleRuns(scenario, readings, count, number), 0.0
    rng = np.random.default_rng([scenario.run.seed, number])
    earlier: dict[int, Array] = {}  # records from which a later count begins
    for step, time in enumerate(readings.times.tolist()):
        earlier[step] = now = particles.advance_to(time)
        due = np.flatnonzero(readings.end == step)
        if len(due):
            before = np.stack([earlier[since] for since in readings.since[due]], axis=1)
            read = readings.between(before, now[:, None], due)
            expected = likelihood.expected(*read, reported[due], due)
            weights = likelihood.log_chance(expected, dispersion, due)
            total += float(np.logaddexp.reduce(weights)) - np.log(count)
            particles.keep(kept := resampled(weights, rng))
            needed = set(readings.since[readings.end > step].tolist())
            earlier = {since: totals[kept] for since, totals in earlier.items() if since in needed}
    return total
