"""Means, variances and intervals that are built up batch by batch."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy.special import ndtri, stdtrit

from ..models.table import Array

Z95 = float(ndtri(0.975))


def student(runs: int) -> float:
    """How many standard errors make half a 95% interval for a mean."""
    return float(stdtrit(runs - 1, 0.975))


def wilson(successes: Any, trials: Any) -> tuple[Any, Any]:
    """Wilson's 95% interval for a proportion."""
    centre = successes + Z95**2 / 2
    margin = Z95 * np.sqrt(successes * (trials - successes) / trials + Z95**2 / 4)
    low, high = (centre - margin) / (trials + Z95**2), (centre + margin) / (trials + Z95**2)
    return low * (successes > 0), np.where(successes < trials, high, 1.0)[()]


@dataclass
class Moments:
    """A mean and a sum of squared deviations."""

    runs: int
    mean: Array
    squares: Array

    @staticmethod
    def _squares(deviations: Array) -> Array:
        return (deviations**2).sum(axis=0)

    @classmethod
    def of(cls, values: Array) -> Self:
        mean = values.mean(axis=0)
        return cls(len(values), mean, cls._squares(values - mean))

    @classmethod
    def merged(cls, pieces: Iterable[dict[str, Array]]) -> Self:
        moments = cls(0, np.zeros(1), np.zeros(1))
        for piece in pieces:
            moments.add(cls(int(piece["runs"]), piece["mean"], piece["squares"]))
        return moments

    def piece(self) -> dict[str, Array]:
        return {"runs": np.array(self.runs), "mean": self.mean, "squares": self.squares}

    def add(self, other: Self) -> None:
        runs, gap = self.runs + other.runs, other.mean - self.mean
        between = self._squares(gap[None]) * (self.runs * other.runs / runs)
        self.squares = self.squares + other.squares + between
        self.runs, self.mean = runs, self.mean + gap * (other.runs / runs)

    @property
    def sd(self) -> Array:
        return np.sqrt(self.squares / (self.runs - 1)) if self.runs > 1 else self.mean * np.nan


class Comoments(Moments):
    """The same with covariances, for any weighted sum of the values, or any ratio of two sums."""

    @staticmethod
    def _squares(deviations: Array) -> Array:
        return np.einsum("ri,rj->ij", deviations, deviations)

    def covariance(self, one: Array, other: Array) -> float:
        return float(one @ self.squares @ other) / (self.runs - 1) if self.runs > 1 else math.nan

    def interval(self, weights: Array) -> tuple[float, float, float]:
        """The mean of a weighted sum, and its 95% interval."""
        mean, variance = float(weights @ self.mean), max(self.covariance(weights, weights), 0)
        margin = student(self.runs) * math.sqrt(variance / self.runs)
        return mean, mean - margin, mean + margin

    def ratio(self, above: Array, below: Array) -> tuple[float, float, float]:
        """With Fieller's 95% interval, which has no ends if the divisor may be 0."""
        top, bottom = float(above @ self.mean), float(below @ self.mean)
        scale = student(self.runs) ** 2 / self.runs
        a = bottom**2 - scale * self.covariance(below, below)
        b = top * bottom - scale * self.covariance(above, below)
        c = top**2 - scale * self.covariance(above, above)
        if not a > 0:
            return top / bottom if bottom else math.nan, math.nan, math.nan
        root = math.sqrt(max(b**2 - a * c, 0))
        return top / bottom, (b - root) / a, (b + root) / a
