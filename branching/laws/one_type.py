"""The offspring law of one type of case: how many people of each type it infects."""

from typing import Protocol

import numpy as np
from scipy.special import gammainc, gammaincinv, xlog1py

from ...models import limits
from ...models.errors import Unsupported
from ...models.table import Array
from .negative_binomial import POISSON_FROM, log_children
from .series import NegativeBinomialSeries, NextOrder, PolynomialSeries

_MOST_OUTCOMES = 5e6
# Past this dispersion, rounding is larger than the differences between cases.
_ALL_ALIKE_FROM = 1e15
# A Poisson chance underflows this many standard deviations, plus this many cases, above its mean.
_DEVIATIONS, _MARGIN = 40, 200


class Law(Protocol):
    mean: Array  # by type of child

    def any_survives(self, chance: Array) -> tuple[float, Array]:
        """The chance that some child's line survives, given each type's, and its gradient."""
        ...

    def can_end(self, mortal: Array) -> bool:
        """Whether it is possible to have children of the `mortal` types only."""
        ...

    def children(self, parents: Array, rng: np.random.Generator) -> Array:
        """Run by type: the children of each run's `parents`."""
        ...

    def series(self, largest: int) -> NextOrder:
        """The generating function of the cases in all the children's lines."""
        ...

    def thinned(self, kept: float) -> "Law":
        """The law when each transmission still happens with the chance `kept`."""
        ...

    def least_infectious(self, share: float) -> tuple[float, "Law"]:
        """How many of these cases are in that lowest share of their type, and the law of those."""
        ...


class MixedPoisson:
    """Each case has a gamma-distributed infectiousness, which scales all its Poisson means."""

    def __init__(self, mean: Array, dispersion: float) -> None:
        self.mean = mean
        self.dispersion = min(dispersion, POISSON_FROM)

    def any_survives(self, chance: Array) -> tuple[float, Array]:
        # Children whose lines survive are negative binomial too, with mean `lines`, so the chance
        # of none is (1 + lines / shape)^-shape. That is written here as exp(-hazard).
        lines, shape = float(self.mean @ chance), self.dispersion
        hazard = shape * np.log1p(lines / shape)
        return -np.expm1(-hazard), np.exp(-hazard) / (1 + lines / shape) * self.mean

    def can_end(self, mortal: Array) -> bool:
        return True

    def children(self, parents: Array, rng: np.random.Generator) -> Array:
        shape = self.dispersion
        # Gammas add up, so one draw gives the infectiousness of all of a run's parents.
        force = parents if shape == POISSON_FROM else rng.gamma(parents * shape, 1 / shape)
        return rng.poisson(np.outer(force, self.mean))

    def series(self, largest: int) -> NextOrder:
        return NegativeBinomialSeries(self.mean, self.dispersion, largest)

    def thinned(self, kept: float) -> Law:
        return MixedPoisson(kept * self.mean, self.dispersion)

    def least_infectious(self, share: float) -> tuple[float, Law]:
        return share, LeastInfectious(self, share)


class Tabulated:
    """The possible offspring, as outcome by type of child, and the chance of each."""

    def __init__(self, outcomes: Array, weights: Array) -> None:
        possible = weights > 0
        self.outcomes = outcomes[possible].astype(np.int64)
        self.weights = weights[possible] / weights.sum()
        self.mean = self.weights @ self.outcomes

    def any_survives(self, chance: Array) -> tuple[float, Array]:
        # An outcome's lines all die with chance Π(1 - s)^n. The derivative has one child fewer.
        value = self.weights @ -np.expm1(xlog1py(self.outcomes, -chance).sum(axis=1))
        others = np.maximum(self.outcomes[:, None] - np.eye(len(chance)), 0)
        return value, self.weights @ (self.outcomes * np.exp(xlog1py(others, -chance).sum(axis=2)))

    def can_end(self, mortal: Array) -> bool:
        return bool((self.outcomes @ ~mortal == 0).any())

    def children(self, parents: Array, rng: np.random.Generator) -> Array:
        return rng.multinomial(parents, self.weights) @ self.outcomes

    def series(self, largest: int) -> NextOrder:
        return PolynomialSeries(self.outcomes, self.weights, largest)

    def thinned(self, kept: float) -> Law:
        from scipy.stats import binom  # slow to import, and needed only here

        outcomes, weights = self.outcomes, self.weights
        for kind in range(outcomes.shape[1]):
            choices = outcomes[:, kind] + 1
            limits.within(choices.sum(), _MOST_OUTCOMES, "outcomes in the controlled table")
            left = np.concatenate([np.arange(count) for count in choices])
            outcomes, weights = np.repeat(outcomes, choices, axis=0), np.repeat(weights, choices)
            weights = weights * binom.pmf(left, outcomes[:, kind], kept)
            outcomes[:, kind] = left
            outcomes, same = np.unique(outcomes, axis=0, return_inverse=True)
            weights = np.bincount(same.ravel(), weights)
        return Tabulated(outcomes, weights)

    def least_infectious(self, share: float) -> tuple[float, Law]:
        raise Unsupported(
            "a table says how many people a case infected, and not how infectious it was, so "
            "control cannot be aimed; use `negative_binomial`",
            "top",
        )


class LeastInfectious:
    """The lowest `share` of a mixed Poisson law's cases, by infectiousness.

    Their number of children has a short tail, so it is a table. Each child's type is then drawn.
    """

    def __init__(self, whole: MixedPoisson, share: float) -> None:
        self.whole, self.share = whole, share
        total = float(whole.mean.sum())
        self.mix = whole.mean / total if total else np.full(len(whole.mean), 1 / len(whole.mean))
        self.totals = self._totals(total, whole.dispersion, share)
        self.mean = self.totals.mean[0] * self.mix

    @staticmethod
    def _totals(mean: float, shape: float, share: float) -> Tabulated:
        alike = shape >= _ALL_ALIKE_FROM
        cut = 1.0 if alike else gammaincinv(shape, share) / shape  # the highest infectiousness
        most = int(mean * cut + _DEVIATIONS * np.sqrt(mean * cut) + _MARGIN)
        limits.within(most, _MOST_OUTCOMES, "outcomes in the controlled law")
        counts = np.arange(most)
        weights = np.exp(log_children(counts, mean, shape))
        if not alike:
            # Given its number of children, a case's infectiousness is gamma again.
            weights *= gammainc(shape + counts, cut * (shape + mean))
        if not weights.any():  # the cut underflows, so these cases infect nobody
            weights[0] = 1
        return Tabulated(counts[:, None], weights)

    def any_survives(self, chance: Array) -> tuple[float, Array]:
        value, derivative = self.totals.any_survives(np.minimum([self.mix @ chance], 1))
        return value, derivative[0] * self.mix

    def can_end(self, mortal: Array) -> bool:
        return True

    def children(self, parents: Array, rng: np.random.Generator) -> Array:
        return rng.multinomial(self.totals.children(parents, rng)[:, 0], self.mix)

    def series(self, largest: int) -> NextOrder:
        of_totals = self.totals.series(largest)
        return lambda known: of_totals(known @ self.mix[:, None])

    def thinned(self, kept: float) -> Law:
        return LeastInfectious(
            MixedPoisson(kept * self.whole.mean, self.whole.dispersion), self.share
        )

    def least_infectious(self, share: float) -> tuple[float, Law]:
        lowest = min(share, self.share)
        return lowest / self.share, LeastInfectious(self.whole, lowest)
