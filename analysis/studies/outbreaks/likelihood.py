"""The likelihood of outbreak sizes under negative binomial offspring, with cases missed.

Each case is found independently, with the chance `reporting`. The chance of a recorded size is then
a sum over true sizes, whose weights depend on neither R nor the dispersion.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.stats import binom, nbinom

from ....branching.laws.negative_binomial import log_at_least, log_size
from ....models.table import Array

_NEGLIGIBLE = 1e-15  # the chance of missing more cases than a sum allows for


def most_true_size(size: Array | int, reporting: float) -> Array:
    """How many cases there may have been by the time that `size` of them were found."""
    return size + nbinom.isf(_NEGLIGIBLE, size, reporting)


class _Recorded:
    """The log of the chance that each of `sizes` is recorded, or with `at_least`, that or more."""

    def __init__(self, sizes: Array, cases: int, reporting: float, *, at_least: bool) -> None:
        self._cases = cases
        self._log_true: Callable[..., Array] = log_at_least if at_least else log_size
        terms = most_true_size(sizes + cases, reporting).astype(int) - (sizes + cases) + 1
        self._starts = np.cumsum(terms) - terms
        recorded = np.repeat(sizes, terms)
        missed = np.arange(terms.sum()) - np.repeat(self._starts, terms)
        if at_least:
            # So many are found if the outbreak goes on to the case that completes that number.
            # This covers the outbreaks that never end.
            true = recorded + missed
            self._log_weights = nbinom.logpmf(missed, recorded, reporting)
        else:
            true = np.maximum(recorded, cases) + missed
            self._log_weights = binom.logpmf(recorded, true, reporting)
        self._true, self._index = np.unique(true, return_inverse=True)

    def __call__(self, r: float, dispersion: float) -> Array:
        logs = self._log_true(self._true, self._cases, r, dispersion)
        return np.logaddexp.reduceat(logs[self._index] + self._log_weights, self._starts)


class SizeLikelihood:
    """`rows` has a size, index_cases, censored and count.

    Outbreaks with fewer than `smallest` cases found go unseen.
    """

    def __init__(self, rows: pd.DataFrame, smallest: int, reporting: float = 1.0) -> None:
        self.smallest, self.reporting = smallest, reporting
        self.factors: list[tuple[Array, _Recorded]] = []  # chances, and their powers
        self.outbreaks: dict[int, int] = {}  # by their number of index cases
        for cases in np.unique(rows.index_cases).tolist():
            group = rows[rows.index_cases == cases]
            self.outbreaks[cases] = int(group["count"].sum())
            ended, going = group[~group.censored], group[group.censored]
            if len(ended):
                chances = _Recorded(ended["size"].to_numpy(), cases, reporting, at_least=False)
                self.factors.append((ended["count"].to_numpy(), chances))
            # Censoring multiplies by a chance of reaching a size, and truncation divides by one.
            sizes = np.array([*going["size"], smallest])
            powers = np.array([*going["count"], -self.outbreaks[cases]])
            if sizes.max() > cases or reporting < 1:
                self.factors.append((powers, _Recorded(sizes, cases, reporting, at_least=True)))

    def __call__(self, r: float, dispersion: float) -> float:
        """The log-likelihood."""
        return float(sum(powers @ chances(r, dispersion) for powers, chances in self.factors))

    def share_reaching(self, sizes: Array, r: float, dispersion: float) -> Array:
        """The share of the outbreaks seen that is expected to reach each size."""
        shares = []
        for cases in self.outbreaks:
            reaching = _Recorded(
                np.append(sizes, self.smallest), cases, self.reporting, at_least=True
            )
            logs = reaching(r, dispersion)
            shares.append(np.exp(logs[:-1] - logs[-1]))
        return np.average(shares, axis=0, weights=list(self.outbreaks.values()))
