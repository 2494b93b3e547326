"""Draws from a posterior by sequential Monte Carlo, in which the likelihood comes in by degrees.

Points have a standard normal prior on every axis. The likelihood may be an unbiased estimate, as a
particle filter's is: each point keeps its own estimate, so the draws are of the true posterior.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import stats
from scipy.special import softmax

from ...models.errors import Unsupported
from ...models.table import Array

_KEPT_SHARE = 0.5  # of the effective number of points, by each step in the likelihood's power
_MOST_SHORTENINGS = 240  # of one step
_MOST_STEPS = 200
_DISTINCT_SHARE = 0.8  # of the points, at the least, once they have been moved
_MOST_MEMORY = 0.5  # the correlation on any axis between where points were and where they are
_TAILS = 6  # degrees of freedom of a proposal
_SHORTEST_JUMP = 0.05  # as a share of the one that suits a normal posterior
_JITTER = 1e-10  # a variance, which keeps equal points from having none


class Particles(NamedTuple):
    points: Array  # draw by axis
    log_likelihood: Array

    @property
    def distinct(self) -> int:
        return len(np.unique(self.points, axis=0))

    def thinned(self, count: int, rng: np.random.Generator) -> "Particles":
        kept = rng.permutation(len(self.points))[:count]
        return Particles(self.points[kept], self.log_likelihood[kept])

    def law(self, widening: float = 1.0) -> Any:
        """A Student's t with the same centre and shape."""
        shape = np.atleast_2d(np.cov(self.points.T)) + _JITTER * np.eye(self.points.shape[1])
        return stats.multivariate_t(self.points.mean(axis=0), widening**2 * shape, _TAILS)


def resampled(log_weights: Array, rng: np.random.Generator) -> Array:
    """Indices in proportion to their weights, by systematic sampling."""
    count = len(log_weights)
    indices = np.searchsorted(
        np.cumsum(softmax(log_weights)), (rng.random() + np.arange(count)) / count
    )
    return np.minimum(indices, count - 1)


def _next_step(gains: Array, most: float) -> float:
    """The largest rise in power that keeps enough of the points."""

    def keeps_enough(step: float) -> bool:
        return 1 / np.sum(softmax(step * gains) ** 2) >= _KEPT_SHARE * np.isfinite(gains).sum()

    step = most
    for _ in range(_MOST_SHORTENINGS):
        if keeps_enough(step):
            break
        step *= 0.8
    return step


def _has_mixed(before: Particles, after: Particles) -> bool:
    """On a thin ridge, tiny jumps make points distinct long before they have gone anywhere."""
    if after.distinct < _DISTINCT_SHARE * len(after.points):
        return False
    old, new = (particles.points - particles.points.mean(axis=0) for particles in (before, after))
    together = np.abs((old * new).mean(axis=0))
    return bool(np.all(together <= _MOST_MEMORY * old.std(axis=0) * new.std(axis=0)))


class Tempering:
    """From `first`, a SciPy distribution that is by default the prior, to the posterior."""

    def __init__(
        self,
        log_likelihood: Callable[[Array], Array],
        axes: int,
        rng: np.random.Generator,
        moves: range,
        first: Any = None,
    ) -> None:
        self._log_likelihood, self._rng, self._moves = log_likelihood, rng, moves
        self._axes, self._prior = axes, stats.multivariate_normal(np.zeros(axes))
        self._first = first or self._prior

    def _drawn(self, law: Any, count: int) -> Array:
        return law.rvs(count, random_state=self._rng).reshape(count, self._axes)

    def _gains(self, particles: Particles) -> Array:
        """The logarithm of the posterior over the first distribution."""
        points = particles.points
        return particles.log_likelihood + self._prior.logpdf(points) - self._first.logpdf(points)

    def _log_density(self, particles: Particles, power: float) -> Array:
        return self._first.logpdf(particles.points) + power * self._gains(particles)

    def _proposed(self, particles: Particles, move: int) -> tuple[Array, Array | float]:
        """New points, and the correction for how they were drawn.

        Fresh draws suit a plain posterior. A jump by the gap between two others follows a ridge.
        """
        count = len(particles.points)
        if move % 2 == 0:
            law = particles.law()
            points = self._drawn(law, count)
            return points, law.logpdf(particles.points) - law.logpdf(points)
        first, second = particles.points[self._rng.integers(count, size=(2, count))]
        length = _SHORTEST_JUMP ** self._rng.random((count, 1)) * 2.38 / np.sqrt(2 * self._axes)
        noise = self._rng.normal(0, np.sqrt(_JITTER), particles.points.shape)
        return particles.points + length * (first - second) + noise, 0.0

    def _moved(self, particles: Particles, power: float) -> Particles:
        """By Metropolis steps, which leave the distribution at this power as it is."""
        before = particles
        for move in range(self._moves.stop):
            if move >= self._moves.start and _has_mixed(before, particles):
                break
            points, correction = self._proposed(particles, move)
            new = Particles(points, self._log_likelihood(points))
            rise = self._log_density(new, power) - self._log_density(particles, power) + correction
            taken = -self._rng.exponential(size=len(points)) < rise
            particles = Particles(
                np.where(taken[:, None], points, particles.points),
                np.where(taken, new.log_likelihood, particles.log_likelihood),
            )
        return particles

    def draws(self, count: int) -> Particles:
        points, power = self._drawn(self._first, count), 0.0
        particles = Particles(points, self._log_likelihood(points))
        if not np.isfinite(particles.log_likelihood).any():
            raise Unsupported("no values that were tried could have given these data")
        for _ in range(_MOST_STEPS):
            gains = self._gains(particles)
            step = _next_step(gains, 1 - power)
            is_last, power = step == 1 - power, power + step
            kept = resampled(step * gains, self._rng)
            particles = self._moved(
                Particles(particles.points[kept], particles.log_likelihood[kept]), power
            )
            if is_last:
                return particles
        raise Unsupported("the fit did not settle; the data may be far from anything in the ranges")
