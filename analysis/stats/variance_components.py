"""What each draw of the parameters would give with endless runs, from the mean of a few.

The means vary between draws because of the parameters and because of chance. A one-way analysis of
variance separates the two (O'Hagan, Stevenson and Madan, 2007). Its power is low with few runs, so
the part that a regression on the parameters explains is judged apart from the lack of fit. Each is
shrunk to the variance that chance does not explain, in the canonical directions that Bartlett's
test finds, and is dropped in the others.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from ...models.table import Array
from .intervals import ROUNDING

_LEVEL = 0.01  # of each test
_DRAWS_A_TERM = 3  # the fewest for a regression


class Separated(NamedTuple):
    """The first two are draw by outcome."""

    values: Array
    widest: Array  # with the variation kept that may be either chance or the parameters
    error: Array  # the covariance that chance leaves in the mean of all the draws


def _beyond_chance(
    deviations: Array, freedom: int, noise: Array, noise_freedom: int, level: float
) -> Array:
    """`noise` is the covariance that chance alone would give the deviations."""
    if not freedom or not noise_freedom:
        return deviations
    sizes, axes = np.linalg.eigh(deviations.T @ deviations / freedom + noise)
    varies = sizes > ROUNDING
    sizes, axes = np.sqrt(sizes[varies]), axes[:, varies]
    # The canonical directions, from that in which chance has the least share.
    by_chance, directions = np.linalg.eigh((axes / sizes).T @ noise @ (axes / sizes))
    by_chance = np.clip(by_chance, 1e-300, 1 - ROUNDING)
    ratios = (1 - by_chance) / by_chance
    scales, count = np.zeros(len(ratios)), len(ratios)
    weight = max(noise_freedom + (freedom - count - 1) / 2, 1)
    for rank in range(min(count, freedom)):
        statistic = weight * np.log1p(ratios[rank:] * freedom / noise_freedom).sum()
        if chdtrc((count - rank) * (freedom - rank), statistic) > level:
            break
        scales[rank] = np.sqrt(max(1 - 1 / ratios[rank], 0))
    return deviations @ (axes / sizes) @ (directions * scales) @ directions.T @ (axes * sizes).T


def separated(means: Array, parameters: Array, noise: Array | None, runs: int) -> Separated:
    """From draw by outcome, and draw by parameter. `noise` is the covariance of one draw's means.

    With one run of each draw there is none, and the regression's residuals stand for chance.
    """
    draws, centre = len(means), means.mean(axis=0)
    units = means.var(axis=0) + (0 if noise is None else np.diag(noise))
    units = np.sqrt(np.where(units > (ROUNDING * centre) ** 2, units, 1 + centre**2))
    deviations = (means - centre) / units
    terms = parameters[:, np.ptp(parameters, axis=0) > 0]
    terms = (terms - terms.mean(axis=0)) / terms.std(axis=0)
    if _DRAWS_A_TERM * terms.shape[1] > draws:
        terms = terms[:, :0]
    slopes, _, rank, _ = np.linalg.lstsq(terms, deviations)
    fitted, left = terms @ slopes, draws - 1 - int(rank)
    residuals = deviations - fitted
    if noise is None:
        chance, freedom = residuals.T @ residuals / max(left, 1), left
    else:
        chance, freedom = noise / np.outer(units, units), draws * (runs - 1)

    def at(level: float) -> Array:
        kept = _beyond_chance(fitted, int(rank), chance, freedom, level)
        if noise is not None:
            kept = kept + _beyond_chance(residuals, left, chance, freedom, level)
        return centre + kept * units

    error = chance * np.outer(units, units) / draws
    return Separated(at(_LEVEL), means if noise is None else at(1), error)
