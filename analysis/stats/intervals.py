"""95% intervals for a mean and for a proportion."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri, stdtrit

Z95 = float(ndtri(0.975))
# Values that agree this closely, for their size, differ only by rounding.
ROUNDING = 1e-12
NO_SPREAD = (
    "A figure that came out the same in every run or draw has no interval, since they cannot show "
    "how far a rare one would differ."
)


def student(runs: Any) -> Any:
    """How many standard errors make half a 95% interval for a mean."""
    return stdtrit(runs - 1, 0.975)


def wilson(successes: Any, trials: Any) -> tuple[Any, Any]:
    """Wilson's 95% interval for a proportion."""
    centre = successes + Z95**2 / 2
    margin = Z95 * np.sqrt(successes * (trials - successes) / trials + Z95**2 / 4)
    low, high = (centre - margin) / (trials + Z95**2), (centre + margin) / (trials + Z95**2)
    # Rounding must not move an end off 0 or 1. Indexing by () makes a lone value a number again.
    return low * (successes > 0), np.where(successes < trials, high, 1.0)[()]


def with_width(low: Any, high: Any) -> tuple[Any, Any]:
    """The same ends, or NaN where they meet: finitely many runs never prove a figure exact."""
    wide = np.subtract(high, low) > ROUNDING * np.abs(high)
    return np.where(wide, low, np.nan)[()], np.where(wide, high, np.nan)[()]


def mean_interval(
    mean: Any,
    sd: Any,
    runs: Any,
    least: float = -math.inf,
    most: float = math.inf,
    known: Any = math.nan,
) -> tuple[Any, Any]:
    """The 95% interval for a mean of values that lie from `least` to `most`.

    It is a point only where every run gave the value that is `known` without them.
    Otherwise it is Student's. If every run gave the same value, Wilson's interval bounds the chance
    that another would not, and such a run could lie at either bound. Without both bounds there is
    then no interval: the ends are NaN, and `NO_SPREAD` says why. One run gives none either.
    """
    mean, sd = np.asarray(mean, float), np.asarray(sd, float)
    runs = np.where(np.greater(runs, 1), runs, np.nan)
    margin = student(runs) * sd / np.sqrt(runs)
    alike = sd <= ROUNDING * np.abs(mean)
    unseen = Z95**2 / (runs + Z95**2) if math.isfinite(most - least) else math.nan
    low = np.where(alike, mean - unseen * (mean - least), mean - margin)
    high = np.where(alike, mean + unseen * (most - mean), mean + margin)
    is_known = alike & np.isclose(mean, known, rtol=1e-9, atol=0)
    low, high = (np.where(is_known, mean, np.clip(end, least, most)) for end in (low, high))
    return low[()], high[()]
