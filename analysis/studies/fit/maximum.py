"""The maximum of a likelihood, and profile intervals around it. All in the unit cube."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq, least_squares, minimize_scalar
from scipy.stats import qmc

from ....models.table import Array
from ...execution.job import Piece
from ...stats.intervals import Z95, student
from .likelihood import DISPERSIONS, Likelihood

_STEP = 1e-5


@dataclass(frozen=True)
class Peak:
    point: Array
    dispersion: float
    height: float  # the log-likelihood
    slopes: Array  # of the residuals, by the parameters that were free

    def piece(self) -> Piece:
        return {name: np.asarray(value) for name, value in vars(self).items()}


@dataclass(frozen=True)
class Estimator:
    """`dispersions` is the range of the dispersion, whose two ends may be equal."""

    likelihood: Likelihood
    dispersions: tuple[float, float] = DISPERSIONS

    @property
    def fits_dispersion(self) -> bool:
        return self.likelihood.counted and self.dispersions[0] < self.dispersions[1]

    @property
    def spare(self) -> int:
        """The degrees of freedom that the observations have left."""
        return len(self.likelihood.rows) - len(self.likelihood.ranges)

    @property
    def drop(self) -> float:
        """How far the log-likelihood falls at the ends of a 95% interval.

        With the scatter estimated from few rows, Student's t takes the place of the normal.
        """
        if not self.fits_dispersion or self.spare < 1:
            return Z95**2 / 2
        return len(self.likelihood.rows) / 2 * math.log1p(student(self.spare + 1) ** 2 / self.spare)

    def _best_dispersion(self, expected: Array) -> tuple[float, float]:
        def loss(power: float) -> float:
            return -self.likelihood.log_chances(expected, math.exp(power)).sum()

        power = math.log(self.dispersions[1])
        if self.fits_dispersion:
            found: Any = minimize_scalar(
                loss, bounds=np.log(self.dispersions), options={"xatol": 1e-3}
            )
            power = min(power, found.x, key=loss)
        return math.exp(power), -loss(power)

    def starts(self, count: int) -> Array:
        """The most likely of an even scatter of points."""
        size = len(self.likelihood.ranges)
        points = qmc.Sobol(size, rng=0).random_base2(min(4 + size, 9))
        expected = np.concatenate(
            [self.likelihood.expected(part) for part in np.split(points, len(points) // 32)]
        )
        return points[np.argsort([-self._best_dispersion(one)[1] for one in expected])[:count]]

    def climb(self, start: Array, held: int | None = None) -> Peak:
        """The nearest maximum, by Gauss-Newton steps in turn with the dispersion."""
        free, seen = np.flatnonzero(np.arange(len(start)) != held), {}

        def around(own: Array) -> tuple[Array, Array]:
            """The expected values at a point and a step along each axis, solved together."""
            if own.tobytes() not in seen:
                steps, points = (
                    np.where(own < 0.5, _STEP, -_STEP),
                    np.tile(start, (len(free) + 1, 1)),
                )
                points[:, free] = own + np.vstack([0 * own, np.diag(steps)])
                seen[own.tobytes()] = self.likelihood.expected(points), steps
            return seen[own.tobytes()]

        def residuals(own: Array) -> Array:
            return self.likelihood.residuals(around(own)[0][0], dispersion)

        def slopes(own: Array) -> Array:
            found = self.likelihood.residuals(around(own)[0], dispersion)
            return (found[1:] - found[0]).T / around(own)[1]

        own = np.clip(start[free], 1e-9, 1 - 1e-9)
        dispersion, height = self._best_dispersion(around(own)[0][0])
        for _ in range(20 if len(free) else 0):
            solver: Any = least_squares
            own = solver(
                residuals, own, slopes, (0, 1), x_scale="jac", ftol=1e-7, xtol=1e-9, max_nfev=100
            ).x
            before, (dispersion, height) = height, self._best_dispersion(around(own)[0][0])
            if not self.fits_dispersion or height - before < 1e-3:
                break
        point = start.copy()
        point[free] = own
        return Peak(point, dispersion, height, slopes(own))

    def climb_piece(self, start: Array) -> Piece:
        return self.climb(start).piece()

    def interval_end(self, peak: Peak, axis: int, edge: int) -> Piece:
        """Where the profile crosses the drop on the way to the cube's `edge`, or NaN.

        The piece also holds the highest point that was met, in case it beats the peak.
        """
        curvature = peak.slopes.T @ peak.slopes
        covariance = np.linalg.inv(
            curvature + np.eye(len(curvature)) * (1 + 1e-12 * curvature.max())
        )
        met, ridge = {peak.point[axis]: peak}, covariance[axis] / covariance[axis, axis]

        def excess(spot: float) -> float:
            if spot not in met:
                near, *others = sorted(met, key=lambda known: abs(known - spot))
                along = (
                    (met[others[0]].point - met[near].point) / (others[0] - near)
                    if others
                    else ridge
                )
                start = np.clip(met[near].point + along * (spot - near), 0, 1)
                start[axis] = spot
                met[spot] = self.climb(start, axis)
            return math.sqrt(max(peak.height - met[spot].height, 0)) - math.sqrt(self.drop)

        inside, end = peak.point[axis], math.nan
        step = (2 * edge - 1) * min(1.1 * math.sqrt(2 * self.drop * covariance[axis, axis]), 0.1)
        while inside != edge and math.isnan(end):
            spot = min(max(inside + step, 0.0), 1.0)
            if excess(spot) > 0:
                end = brentq(excess, inside, spot, xtol=1e-3 * abs(step))
            inside, step = spot, 2 * step
        highest = max(met.values(), key=lambda one: one.height)
        return highest.piece() | {"end": np.array(end)}
