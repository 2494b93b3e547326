"""Survival statistics from the times at which runs ended, when the rest were cut off together."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import binom

from ...models.table import Array
from .intervals import student, wilson, with_width

_CURVE_POINTS = 1000
_LEAST_LATE_ENDS = 5  # in the second half, to estimate a hazard from


@dataclass(frozen=True)
class Lifetimes:
    times: Array  # of the runs that ended, in order
    runs: int
    horizon: float  # at which the others were censored

    @property
    def censored(self) -> int:
        return self.runs - len(self.times)

    def _ranked(self, rank: int) -> float:
        """The time of the run with this rank, from 1. Beyond those known it is 0 or infinite."""
        if rank < 1:
            return 0.0
        return float(self.times[rank - 1]) if rank <= len(self.times) else np.inf

    def median(self) -> tuple[float, float, float]:
        """With the 95% interval from order statistics. It is NaN if half the runs are censored."""
        middle = (self._ranked((self.runs + 1) // 2) + self._ranked(self.runs // 2 + 1)) / 2
        rank = int(binom.ppf(0.025, self.runs, 0.5))
        low = min(self._ranked(rank), self.horizon)
        high = self._ranked(self.runs + 1 - rank)
        if low == high:
            low = high = np.nan
        return (middle if middle < np.inf else np.nan), low, high

    def mean(self) -> tuple[float, float, float]:
        """With its 95% interval. Censored runs go on at the hazard of the second half."""
        half = self.horizon / 2
        censored = self.censored
        ends = np.append(self.times, np.full(censored, self.horizon))
        alive = np.arange(self.runs) >= len(self.times)
        late = (ends > half) & ~alive
        exposure = np.maximum(ends - half, 0)
        if censored and late.sum() < min(censored, _LEAST_LATE_ENDS):
            return np.nan, ends.mean(), np.inf
        deaths = max(late.sum(), 1)
        wait = exposure.sum() / deaths
        mean = ends.mean() + censored * wait / self.runs
        if self.runs == 1:
            return mean, np.nan, np.nan
        # The delta method: what each run adds to the estimate.
        influence = ends + alive * wait + censored / deaths * (exposure - late * wait)
        error = influence.std(ddof=1) / np.sqrt(self.runs)
        # On a log scale, since lifetimes are skewed and never negative.
        factor = np.exp(student(self.runs) * error / (mean or 1))
        return mean, *with_width(mean / factor, mean * factor)

    def survival(self) -> dict[str, Array]:
        """The share still going at each run's end, or at evenly ranked ones if there are many."""
        ranks = np.linspace(0, len(self.times) - 1, min(len(self.times), _CURVE_POINTS))
        last = [self.horizon] if self.censored else []
        times = np.unique([0, *self.times[ranks.round().astype(int)], *last])
        alive = self.runs - np.searchsorted(self.times, times, "right")
        low, high = wilson(alive, self.runs)
        if alive[0] == self.runs:  # every run starts with the infection
            low[0] = 1.0
        return {"time": times, "survival": alive / self.runs, "low": low, "high": high}
