"""The likelihood of data that came from one run, where runs' square roots scatter normally.

A large count is itself a normal measure of its root. A small or censored one, or a range, is not.
Expectation propagation finds the normal measure that best stands in for each of those, given all
the others, and corrects the likelihood by its true law. With no scatter, that is exact.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ....models.table import Array
from .likelihood import Likelihood
from .readings import TINY

_PASSES = 3
_NODES = np.linspace(-5.4, 5.4, 37)  # in standard deviations
# As shares of a figure's first variance and precision: these keep differences from being lost.
_LEAST_VARIANCE, _LEAST_PRECISION = 1e-4, 1e-3


def _log_normal(gap: Array, variance: Array) -> Array:
    return -(gap**2 / variance + np.log(2 * np.pi * variance)) / 2


class Measures(NamedTuple):
    """Of some figures' square roots, with independent normal errors."""

    values: Array
    variances: Array
    log_factors: Array  # from the density of each to the chance of its figure

    def covariance(self, scatter: Array) -> Array:
        return scatter + self.variances[..., None] * np.eye(self.variances.shape[-1])

    def whitened(self, roots: Array, scatter: Array) -> tuple[Array, Array]:
        """Each figure's miss given those before it, and the log-likelihood of them all."""
        lower, gap = np.linalg.cholesky(self.covariance(scatter)), self.values - roots
        if lower.ndim == 2:  # one for all the points
            misses = np.linalg.solve(lower, gap.T).T
        else:
            misses = np.linalg.solve(lower, gap[..., None])[..., 0]
        scales = np.sqrt(2 * np.pi) * np.diagonal(lower, axis1=-2, axis2=-1)
        return misses, (self.log_factors - misses**2 / 2 - np.log(scales)).sum(axis=-1)


@dataclass(frozen=True, eq=False)
class Scattered:
    """Some `figures` of a likelihood, whose roots have the covariance `scatter` between runs.

    `means` has the square of every figure's mean root near there. Both may have axes of
    points.
    """

    plain: Likelihood
    scatter: Array
    means: Array
    figures: Array

    def rough(self, dispersion: Array | float) -> Measures:
        """As if all were near to normal."""
        # A mean is the square of the mean root, plus that root's variance.
        of_runs = self.means.astype(float)
        of_runs[..., self.figures] += np.diagonal(self.scatter, axis1=-2, axis2=-1)
        parts = self.plain.as_normal(of_runs, dispersion)
        return Measures(*(part[..., self.figures] for part in parts))

    def _refined(
        self, old: Measures, roots: Array, dispersion: Array | float, first: Array
    ) -> Measures:
        """One pass over all the figures that are not near to normal."""
        odd = ~self.plain.is_near_normal[self.figures]
        precision = np.linalg.inv(old.covariance(self.scatter))
        given_others = 1 / np.diagonal(precision, axis1=-2, axis2=-1)
        surprise = given_others * (precision @ (old.values - roots)[..., None])[..., 0]
        values, variances, first = old.values[..., odd], old.variances[..., odd], first[..., odd]
        # What the other figures say of each root, and where they and its own figure put it.
        mean = values - surprise[..., odd]
        variance = np.maximum(given_others[..., odd] - variances, _LEAST_VARIANCE * first)
        pull = variance / (variance + variances)
        centre, sd = mean + pull * (values - mean), np.sqrt(pull * variances)
        tried = centre + np.multiply.outer(_NODES, sd)
        weights = self.plain.log_chances(tried.clip(0) ** 2, dispersion, self.figures[odd])
        weights += _log_normal(tried - mean, variance) + np.log(sd * (_NODES[1] - _NODES[0]))
        log_chance = np.asarray(logsumexp(weights, axis=0))
        weights = np.exp(weights - log_chance)
        shift = (weights * (tried - mean)).sum(axis=0)
        spread = (weights * (tried - mean - shift) ** 2).sum(axis=0)
        # The measure that would have left that mean and spread.
        spread = np.maximum(spread, (sd * (_NODES[1] - _NODES[0])) ** 2 / 12)
        curvature = np.maximum(
            (1 - spread / variance) / variance, _LEAST_PRECISION / (first + variance)
        )
        gap = shift / variance / curvature
        new = Measures(*(part.copy() for part in old))
        new.values[..., odd], new.variances[..., odd] = mean + gap, 1 / curvature - variance
        new.log_factors[..., odd] = log_chance - _log_normal(gap, 1 / curvature)
        return new

    def measures(self, roots: Array, dispersion: Array | float) -> Measures:
        measures = self.rough(dispersion)
        if self.plain.is_near_normal[self.figures].all():
            return measures
        *parts, _ = np.broadcast_arrays(*measures, roots)
        measures = Measures(*parts)
        first = measures.variances
        for _ in range(_PASSES):
            measures = self._refined(measures, roots, dispersion, first)
        return measures

    def _roots(self, expected: Array) -> Array:
        return np.sqrt(np.maximum(expected[..., self.figures], TINY))

    def log_chance_of_roots(self, roots: Array, dispersion: Array | float) -> Array:
        return self.measures(roots, dispersion).whitened(roots, self.scatter)[1]

    def log_chance(self, expected: Array, dispersion: Array | float) -> Array:
        return self.log_chance_of_roots(self._roots(expected), dispersion)

    def residuals_near(self, expected: Array, dispersion: float) -> Callable[[Array], Array]:
        """Near there, their squares change as twice the loss of log-likelihood does."""
        measures = self.measures(self._roots(expected), dispersion)
        return lambda others: measures.whitened(self._roots(others), self.scatter)[0]
