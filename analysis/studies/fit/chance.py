"""Chance in the epidemic itself: whether a fit must allow for it, and how it can.

This is the linear noise approximation, at one set of values. The data are taken to come from one
run, of the scenario's people or of those in a `population` column.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import pandas as pd

from ....models.table import Array
from ....ode.noise.deviations import SAFE_DEVIATIONS
from ....scenarios.targets import AMONG_CASES, Question
from ...engines.limit import Limit
from .maximum import covariance_from, inward_steps
from .problem import Problem
from .readings import TINY, Readings
from .scatter import Scattered

NEGLIGIBLE = 1.1  # a widening at which a 95% interval that leaves chance out still covers 93%
OTHER_SIZE = 1.25  # as a factor, from which the data are of another population than the scenario's
_SHARE_OF_PEAK = 0.1  # below it, how few the cases are is of little account
_MOST_PROBES = 24
_ROUGH_TOLERANCE = 1e-6


class LinearNoise:
    """At a `point`, from which `values` gives the free values. Near it, priors have a variance of
    about 1 or less.
    """

    def __init__(
        self,
        problem: Problem,
        engine: Limit,
        values: Callable[[Array], pd.DataFrame],
        point: Array,
        dispersion: float,
    ) -> None:
        self._problem, self._engine, self._dispersion = problem, engine, dispersion
        self._steps = inward_steps(point)
        self._around = values(np.vstack([point, point + np.diag(self._steps)]))
        (self.scenario,) = problem.scenarios(self._around[:1])

    def _read(self, readings: Readings) -> tuple[Array, Array]:
        times, tallies = readings.times, readings.tallies
        sums, people = readings.read(
            self._engine.totals(self.scenario, times, _ROUGH_TOLERANCE, tallies)
        )
        return np.maximum(sums, TINY), np.maximum(people, TINY)

    def _covariance(self, readings: Readings, jacobian: Array, weights: Array) -> Array:
        """Of weighted sums of figures, whose `jacobian` is question by column of a record."""
        on_records = np.zeros((len(readings.times), weights.shape[1], jacobian.shape[1]))
        for row, (since, end) in enumerate(zip(readings.since, readings.end, strict=True)):
            by_sum = weights[row, :, None] * jacobian[row]
            on_records[end] += by_sum
            on_records[since] -= by_sum * readings.is_total
        on_people = on_records[..., ~readings.is_total]
        on_firings = on_records[..., readings.is_total] @ readings.tallies.T
        return self._engine.covariance_of_sums(self.scenario, readings.times, on_people, on_firings)

    @cached_property
    def _expected(self) -> Array:
        return np.maximum(self._problem.expected(self._engine, self._around), TINY)

    @cached_property
    def _size(self) -> Array:
        """By figure: the people behind its data, over those of the scenario."""
        ratio = self._problem.likelihood.population / self._read(self._problem.readings)[1]
        return np.nan_to_num(ratio, nan=1.0)

    def _scatter(self, weights: Array) -> Array:
        """The covariance between runs of weighted sums of the figures' square roots."""
        likelihood, readings = self._problem.likelihood, self._problem.readings
        sums, people = self._read(readings)
        is_a_share = ~likelihood.is_count | ~np.isnan(likelihood.population)
        relative = readings.sums / sums[:, None] - readings.people * (is_a_share / people)[:, None]
        scale = np.sqrt(self._expected[0] / self._size) / 2 * (sums > TINY)
        return self._covariance(readings, relative * scale[:, None], weights)

    def widening(self) -> Array:
        """By axis: its standard error with chance, over that without.

        Near the peak an estimate is a weighted sum of the figures, which gives both errors.
        """
        roots = np.sqrt(self._expected)
        jacobian = (roots[1:] - roots[0]).T / self._steps
        variance = self._problem.likelihood.root_variance(self._expected[0], self._dispersion)
        scores = jacobian / variance[:, None]
        stated = covariance_from(jacobian.T @ scores)
        return np.sqrt(1 + np.diag(self._scatter(scores @ stated)) / np.diag(stated))

    def holds(self) -> bool:
        """Whether each figure, or else the cases behind it, stays far from none between runs.

        Only the times at which those cases are common are of any account.
        """
        asked = [
            Question("prevalence", time, time, group and group.removesuffix(AMONG_CASES))
            for _, time, _, group, *_ in self._problem.likelihood.questions
        ]
        readings = Readings(self.scenario, asked)
        cases = self._read(readings)[0]
        peak = pd.Series(cases).groupby([str(each.group) for each in asked]).transform("max")
        watched = np.flatnonzero((cases > _SHARE_OF_PEAK * peak) & (cases > TINY))
        watched = watched[:: 1 + len(watched) // _MOST_PROBES]
        weights = np.eye(len(cases))[:, watched]
        variances = np.diag(self._covariance(readings, readings.sums, weights))
        # As squared coefficients of variation.
        of_cases = variances / (self._size * cases**2)[watched]
        of_figures = 4 * np.diag(self._scatter(weights)) / self._expected[0, watched]
        return bool(np.all(np.minimum(of_cases, of_figures) <= SAFE_DEVIATIONS**-2))

    @property
    def is_of_the_scenario(self) -> bool:
        """Whether the data are of about as many people as a run has."""
        return bool(np.all(np.abs(np.log(self._size)) < np.log(OTHER_SIZE)))

    def likelihood(self) -> Scattered:
        means = self._expected[0]
        scatter = self._scatter(np.eye(len(means)))
        return Scattered(self._problem.likelihood, scatter, means, np.arange(len(means)))

    def events_in_a_run(self) -> float:
        """Up to the last figure."""
        rows = np.ones((len(self.scenario.compiled.table.names), 1))
        last = self._problem.readings.times[-1:]
        return float(self._engine.totals(self.scenario, last, _ROUGH_TOLERANCE, rows)[0, -1])
