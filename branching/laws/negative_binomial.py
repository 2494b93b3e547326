"""Closed forms for negative binomial offspring of one type, in logarithms.

They hold for any dispersion up to infinity. SciPy's `nbinom` takes the chance k / (k + R), which
rounds to 1 as the dispersion k grows, and so loses R.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import gammaln, logsumexp, xlogy

from ...models.table import Array

POISSON_FROM = 1e30  # a dispersion that no float can tell from infinity
_STIRLING_FROM = 100  # where three terms of Stirling's series are exact to rounding
_LEAST_REMAINDER = 1e-7  # a subtraction that leaves a smaller share has lost too many digits
_NEGLIGIBLE = np.log(1e-12)  # of a block of terms, relative to their sum so far
_FIRST_BLOCK = 64


def _stirling_error(x: Array) -> Array:
    inverse_square = 1 / (x * x)
    return (1 / 12 - (1 / 360 - inverse_square / 1260) * inverse_square) / x


def _log_rising(shape: Array, count: Array) -> Array:
    """The log of Γ(shape + count) / (Γ(shape) shape^count), which tends to 0 as shape grows."""
    direct = gammaln(shape + count) - gammaln(shape) - count * np.log(shape)
    large = np.maximum(shape, _STIRLING_FROM)
    series = (large + count - 0.5) * np.log1p(count / large) - count
    series += _stirling_error(large + count) - _stirling_error(large)
    return np.where(shape < _STIRLING_FROM, direct, series)


def log_children(count: ArrayLike, mean: float, dispersion: float, parents: ArrayLike = 1) -> Array:
    """The log of the chance that so many `parents` infect `count` people between them."""
    count, parents = np.asarray(count, float), np.asarray(parents, float)
    dispersion = min(dispersion, POISSON_FROM)
    shape = parents * dispersion
    return (
        xlogy(count, parents * mean)
        - gammaln(count + 1)
        + _log_rising(shape, count)
        - (shape + count) * np.log1p(mean / dispersion)
    )


def log_size(size: Array, cases: Array | int, mean: float, dispersion: float) -> Array:
    """The log of the chance that `cases` first cases make an outbreak of exactly `size`.

    Its cases must infect `size - cases` people between them. By the hitting-time theorem, a share
    `cases / size` of the ways to do so keep the outbreak going until its last case.
    """
    return np.log(cases / size) + log_children(size - cases, mean, dispersion, size)


def log_at_least(sizes: Array, cases: int, mean: float, dispersion: float) -> Array:
    """The log of the chance that an outbreak reaches each of `sizes`, whether or not it ends."""
    largest = max(int(sizes.max()), cases + 1)
    exactly = log_size(np.arange(cases, largest), cases, mean, dispersion)
    spreads = -np.expm1(exactly[0])
    reaches = np.concatenate([[1, spreads], spreads - np.cumsum(np.exp(exactly[1:]))])
    lost = reaches < _LEAST_REMAINDER * spreads
    logs = np.log(np.where(lost, 1, reaches))
    if lost.any():
        # Chances this small arise only where every outbreak ends, so they are sums of later terms.
        terms = np.append(exactly, _log_tail(largest, cases, mean, dispersion))
        logs[lost] = np.logaddexp.accumulate(terms[::-1])[::-1][lost]
    return logs[np.maximum(sizes - cases, 0)]


def _log_tail(start: int, cases: int, mean: float, dispersion: float) -> float:
    """Adds up the chances of `start` and all larger sizes, which fall off geometrically."""
    total, length = -np.inf, max(_FIRST_BLOCK, start // 2)
    while True:
        block = logsumexp(log_size(np.arange(start, start + length), cases, mean, dispersion))
        total = np.logaddexp(total, block)
        if block <= total + _NEGLIGIBLE:
            return float(total)
        start, length = start + length, 2 * length
