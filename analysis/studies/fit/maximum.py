"""The maximum of a likelihood, and profile intervals around it. All in the unit cube."""

import math
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.optimize import brentq, least_squares, minimize_scalar
from scipy.stats import qmc

from ....models.table import Array
from ...engines.limit import Limit
from ...execution.job import TaskResult
from ...stats.intervals import Z95, student
from .problem import Problem, Ranges

_LOGARITHMIC_FACTOR = 50
_STEP = 1e-5  # for the Jacobian, by finite differences
_INSIDE = 1e-9  # how far from the cube's faces a search must start
_MOST_SCATTER_POWER = 9  # at most 2**9 points are tried as starts
_SOLVED_TOGETHER = 32  # points
_MOST_ROUNDS = 20  # of maximising and then fitting the dispersion
_SEARCH = {"x_scale": "jac", "ftol": 1e-7, "xtol": 1e-9, "max_nfev": 100}
_SHORTENINGS = 1, 0.3, 0.1
_LEAST_GAIN = 1e-3  # in log-likelihood, for another round
# A profile's first step goes a little past where a quadratic peak would put the interval's end.
_OVERSHOOT, _LONGEST_FIRST_STEP = 1.1, 0.1


def inward_steps(point: Array) -> Array:
    """A small step along each axis, towards the middle so that it stays in the cube."""
    return np.where(point < 0.5, _STEP, -_STEP)


def covariance_from(curvature: Array) -> Array:
    """The inverse of a peak's curvature, even where the data say nothing of a parameter.

    Adding 1 keeps each variance within about the cube's width. The small multiple of the largest
    entry keeps that 1 from being lost in rounding.
    """
    return np.linalg.inv(curvature + np.eye(len(curvature)) * (1 + 1e-12 * curvature.max()))


@dataclass(frozen=True)
class Mle:
    point: Array
    dispersion: float
    log_likelihood: float
    jacobian: Array  # of the residuals, by the parameters that were free

    @classmethod
    def of(cls, arrays: TaskResult) -> Self:
        dispersion, log_likelihood = float(arrays["dispersion"]), float(arrays["log_likelihood"])
        return cls(arrays["point"], dispersion, log_likelihood, arrays["jacobian"])

    @property
    def covariance(self) -> Array:
        """Of the estimates, as if the peak were quadratic."""
        return covariance_from(self.jacobian.T @ self.jacobian)

    def arrays(self) -> TaskResult:
        return {name: np.asarray(value) for name, value in vars(self).items()}


@dataclass(frozen=True)
class Estimator:
    """Of one data file. A range of more than a factor of 50 is laid out by logarithm."""

    problem: Problem
    engine: Limit
    ranges: Ranges  # apart from the dispersion

    def values(self, points: Array) -> pd.DataFrame:
        """The parameters at points of the cube."""
        columns = {}
        for (name, (low, high)), shares in zip(self.ranges.items(), points.T, strict=True):
            is_wide = high > _LOGARITHMIC_FACTOR * low > 0
            values = low * (high / low) ** shares if is_wide else low + (high - low) * shares
            columns[name] = values.clip(low, high)
        return pd.DataFrame(columns)

    def expected(self, points: Array) -> Array:
        return self.problem.expected(self.engine, self.values(points))

    @property
    def observations(self) -> int:
        return len(self.problem.likelihood.observed)

    @property
    def spare(self) -> int:
        """The degrees of freedom that the observations have left."""
        return self.observations - len(self.ranges)

    @property
    def drop(self) -> float:
        """How far the log-likelihood falls at the ends of a 95% interval.

        With the scatter estimated from few rows, Student's t takes the place of the normal.
        """
        if not self.problem.fits_dispersion or self.spare < 1:
            return Z95**2 / 2
        return self.observations / 2 * math.log1p(student(self.spare + 1) ** 2 / self.spare)

    def _best_dispersion(self, expected: Array) -> tuple[float, float]:
        """The likeliest dispersion around these means, and the log-likelihood with it."""

        def loss(power: float) -> float:
            return -float(self.problem.law.log_chance(expected, math.exp(power)))

        least, power = np.log(self.problem.dispersions)
        at_most = loss(power)
        # Counts that scatter no more than Poisson counts are common, and need no search.
        if self.problem.fits_dispersion and loss(max(power - 1, (least + power) / 2)) < at_most:
            best: Any = minimize_scalar(loss, bounds=(least, power), options={"xatol": 0.01})
            return math.exp(best.x), -best.fun
        return math.exp(power), -at_most

    def starts(self, count: int) -> Array:
        """The most likely of an even scatter of points."""
        size = len(self.ranges)
        points = qmc.Sobol(size, rng=0).random_base2(min(4 + size, _MOST_SCATTER_POWER))
        parts = np.split(points, len(points) // _SOLVED_TOGETHER)
        expected = np.concatenate([self.expected(part) for part in parts])
        log_likelihoods = np.array([self._best_dispersion(means)[1] for means in expected])
        return points[np.argsort(-log_likelihoods)[:count]]

    def maximise(self, start: Array, held: int | None = None) -> Mle:
        """The nearest maximum, by Gauss-Newton steps in turn with the dispersion.

        The axis that is `held` stays at its start. `free_point` is a point on the other axes.
        """
        free = np.flatnonzero(np.arange(len(start)) != held)
        solved: dict[bytes, Array] = {}

        def around(free_point: Array) -> Array:
            """The expected values at a point, then a step along each axis, solved together."""
            if free_point.tobytes() not in solved:
                points = np.tile(start, (len(free) + 1, 1))
                points[:, free] = free_point + np.vstack(
                    [np.zeros_like(free_point), np.diag(inward_steps(free_point))]
                )
                solved[free_point.tobytes()] = self.expected(points)
            return solved[free_point.tobytes()]

        def residuals(free_point: Array) -> Array:
            return of_expected(around(free_point)[0])

        def jacobian(free_point: Array) -> Array:
            around_point = of_expected(around(free_point))
            return (around_point[1:] - around_point[0]).T / inward_steps(free_point)

        free_point = np.clip(start[free], _INSIDE, 1 - _INSIDE)
        dispersion, log_likelihood = self._best_dispersion(around(free_point)[0])
        of_expected = self.problem.law.residuals_near(around(free_point)[0], dispersion)
        for _ in range(_MOST_ROUNDS if len(free) else 0):
            solver: Any = least_squares
            step = solver(residuals, free_point, jacobian, (0, 1), **_SEARCH).x - free_point
            before = log_likelihood
            # Residuals that hold only nearby can lead too far.
            for point in free_point + np.multiply.outer(_SHORTENINGS, step):
                if (best := self._best_dispersion(around(point)[0]))[1] >= before:
                    free_point, (dispersion, log_likelihood) = point, best
                    break
            of_expected = self.problem.law.residuals_near(around(free_point)[0], dispersion)
            if log_likelihood - before < _LEAST_GAIN:
                break
        point = start.copy()
        point[free] = free_point
        return Mle(point, dispersion, log_likelihood, jacobian(free_point))

    def maximise_task(self, start: Array) -> TaskResult:
        return self.maximise(start).arrays()

    def interval_end(self, peak: Mle, axis: int, edge: int) -> TaskResult:
        """Where the profile crosses the drop on the way to the cube's `edge`, or NaN.

        The result also holds the highest point that was met, in case it beats the peak.
        """
        covariance = peak.covariance
        ridge = covariance[axis] / covariance[axis, axis]  # how the others move with this axis
        met = {peak.point[axis]: peak}

        def excess(spot: float) -> float:
            """How far the profile is past the drop, in square roots so that it is near linear."""
            if spot not in met:
                # Start on the line through the two nearest points of the profile.
                near, *others = sorted(met, key=lambda known: abs(known - spot))
                along = ridge
                if others:
                    along = (met[others[0]].point - met[near].point) / (others[0] - near)
                start = np.clip(met[near].point + along * (spot - near), 0, 1)
                start[axis] = spot
                met[spot] = self.maximise(start, axis)
            return math.sqrt(max(peak.log_likelihood - met[spot].log_likelihood, 0)) - math.sqrt(
                self.drop
            )

        inside = peak.point[axis]
        end = math.nan
        reach = math.sqrt(2 * self.drop * covariance[axis, axis])
        step = (1 if edge else -1) * min(_OVERSHOOT * reach, _LONGEST_FIRST_STEP)
        while inside != edge and math.isnan(end):
            spot = min(max(inside + step, 0.0), 1.0)
            if excess(spot) > 0:
                end = brentq(excess, inside, spot, xtol=1e-3 * abs(step))
            inside = spot
            step *= 2
        highest = max(met.values(), key=lambda mle: mle.log_likelihood)
        return highest.arrays() | {"end": np.array(end)}
