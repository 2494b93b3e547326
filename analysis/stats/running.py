"""Means and covariances built up batch by batch, and intervals for their sums and ratios."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ...models.table import Array
from .intervals import ROUNDING, Z95, mean_interval, student, wilson


@dataclass
class Moments:
    """A mean and a sum of squared deviations, each over the runs in which its value is not NaN."""

    runs: int
    mean: Array
    squares: Array
    gaps: Array | int = 0  # the runs without a value

    @classmethod
    def of(cls, values: Array) -> Self:
        has_value = ~np.isnan(values)
        counts = has_value.sum(axis=0)
        mean = values.sum(axis=0, where=has_value) / np.where(counts, counts, np.nan)
        squares = ((values - mean) ** 2).sum(axis=0, where=has_value)
        return cls(len(values), mean, squares, len(values) - counts)

    @classmethod
    def of_nothing(cls) -> Self:
        return cls(0, np.zeros(1), np.zeros(1))

    @classmethod
    def from_arrays(cls, arrays: dict[str, Array], prefix: str = "") -> Self:
        sums = (arrays[prefix + name] for name in ("mean", "squares", "gaps"))
        return cls(int(arrays[f"{prefix}runs"]), *sums)

    @classmethod
    def merged(cls, batches: Iterable[dict[str, Array]]) -> Self:
        moments = cls.of_nothing()
        for arrays in batches:
            moments.add(cls.from_arrays(arrays))
        return moments

    def as_arrays(self, prefix: str = "") -> dict[str, Array]:
        """A prefix lets one task's result hold several sets of moments."""
        return {prefix + name: np.asarray(value) for name, value in vars(self).items()}

    @property
    def counts(self) -> Array:
        """For each value, the runs that had it."""
        return np.broadcast_to(self.runs - self.gaps, self.mean.shape)

    @staticmethod
    def _between(gap: Array, weights: Array) -> Array:
        return gap**2 * weights

    def add(self, other: Self) -> None:
        """Take in another batch, with the squares that lie between the two batches' means."""
        counts = self.counts + other.counts
        mean = np.where(self.counts, self.mean, 0.0)
        gap = np.where(other.counts, other.mean, mean) - mean
        total = np.maximum(counts, 1)
        between = self._between(gap, self.counts * other.counts / total)
        self.squares = self.squares + other.squares + between
        self.mean = np.where(counts, mean + gap * (other.counts / total), np.nan)
        self.runs += other.runs
        self.gaps = self.gaps + other.gaps

    @property
    def sd(self) -> Array:
        return np.sqrt(self.squares / np.where(self.counts > 1, self.counts - 1, np.nan))

    @property
    def se(self) -> Array:
        return self.sd / np.sqrt(np.maximum(self.counts, 1))


def quantiles_over_defined(values: Array, shares: Sequence[float]) -> Array:
    """`np.nanquantile` along the first axis, which itself takes the columns one at a time."""
    rising = np.sort(values, axis=0)  # NaN goes last
    last = np.maximum(np.isfinite(values).sum(axis=0) - 1, 0)
    ranks = np.multiply.outer(shares, last)
    below = np.take_along_axis(rising, np.floor(ranks).astype(int), axis=0)
    above = np.take_along_axis(rising, np.ceil(ranks).astype(int), axis=0)
    return below + (above - below) * (ranks % 1)


class Comoments(Moments):
    """The same with covariances, for any weighted sum of the values, or any ratio of two sums.

    A value that is NaN in any run is NaN here.
    """

    @classmethod
    def of(cls, values: Array) -> Self:
        mean = values.mean(axis=0)
        return cls(len(values), mean, np.einsum("ri,rj->ij", values - mean, values - mean))

    @staticmethod
    def _between(gap: Array, weights: Array) -> Array:
        return np.outer(gap, gap) * weights

    def covariance(self, first: Array, second: Array) -> float:
        return float(first @ self.squares @ second) / (self.runs - 1) if self.runs > 1 else math.nan

    def varies(self, weights: Array) -> bool:
        """Whether a weighted sum differs between runs by more than its terms' rounding."""
        if self.runs < 2:
            return False
        sizes = np.abs(self.mean)
        spreads = np.sqrt(np.diag(self.squares) / (self.runs - 1))
        rounding = ROUNDING * (np.abs(weights) @ spreads) ** 2
        rounding += (ROUNDING * np.abs(weights) @ sizes) ** 2
        return bool(self.covariance(weights, weights) > rounding)

    def interval(
        self, weights: Array, least: float = -math.inf, most: float = math.inf
    ) -> tuple[float, float, float]:
        """The mean of a weighted sum, and its `mean_interval`."""
        mean = float(weights @ self.mean)
        sd = math.sqrt(self.covariance(weights, weights)) if self.varies(weights) else 0.0
        return mean, *mean_interval(mean, sd, self.runs, least, most)

    def share(self, weights: Array, trials: int = 1) -> tuple[float, float, float]:
        """The mean of values that are each a share of `trials`, with Wilson's interval.

        The trials within one value may be alike, so they count as the number of independent ones
        that would vary as much. With no variation to judge by, each value counts as one trial.
        """
        share = min(max(float(weights @ self.mean), 0.0), 1.0)
        size = self.runs
        if trials > 1 and self.varies(weights):
            size = share * (1 - share) * self.runs / self.covariance(weights, weights)
            # The variance is itself estimated, so the interval widens as Student's does.
            size = min(size, self.runs * trials) * (Z95 / student(self.runs)) ** 2
            size = max(size, self.runs)
        # Rounding in the running mean must not hide that none or all succeeded.
        return share, *wilson(min(round(share, 12) * size, size), size)

    def gain(self, first: Array, second: Array, trials: int = 1) -> tuple[float, float, float]:
        """The difference of two paired shares, with Newcombe's interval.

        The continuity correction keeps it wide when every pair agrees.
        """
        p, p_low, p_high = self.share(first, trials)
        q, q_low, q_high = self.share(second, trials)
        correlation = 0.0
        if self.varies(first) and self.varies(second):
            together = self.covariance(first, second)
            if together > 0:
                together = max(together - 1 / (2 * (self.runs - 1) * trials), 0)
            variances = self.covariance(first, first) * self.covariance(second, second)
            correlation = together / math.sqrt(variances)

        def margin(below: float, above: float) -> float:
            return math.sqrt(max(below**2 + above**2 - 2 * correlation * below * above, 0))

        return p - q, p - q - margin(p - p_low, q_high - q), p - q + margin(p_high - p, q - q_low)

    def may_be_zero(self, weights: Array) -> bool:
        mean, low, high = self.interval(weights)
        return mean == 0 or bool(low <= 0 <= high)

    def ratio(self, above: Array, below: Array) -> tuple[float, float, float]:
        """With Fieller's 95% interval, which has no ends if the divisor may be 0.

        Nor has it any if the ratio is the same in every run.
        """
        top, bottom = float(above @ self.mean), float(below @ self.mean)
        scale = student(self.runs) ** 2 / self.runs
        # The ends are the ratios r at which a r² - 2 b r + c is 0.
        a = bottom**2 - scale * self.covariance(below, below)
        b = top * bottom - scale * self.covariance(above, below)
        c = top**2 - scale * self.covariance(above, above)
        if not (bottom and a > 0 and self.varies(above - top / bottom * below)):
            estimate = top / bottom if bottom else math.nan
            return estimate, math.nan, math.nan
        root = math.sqrt(max(b**2 - a * c, 0))
        return top / bottom, (b - root) / a, (b + root) / a
