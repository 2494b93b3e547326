"""The numbers behind the figures of `outbreaks`."""

import math

import numpy as np
import pandas as pd

from ....models.table import Array
from .estimates import DISPERSION, REGION_DROP, Profiles, R
from .likelihood import SizeLikelihood

_CURVE_POINTS, _REGION_POINTS, _PROFILE_POINTS = 60, 45, 200
_SHOWN_DROP = REGION_DROP + 1  # so that the region has a margin
_OPEN_ENDS = {R: (0.01, 20.0), DISPERSION: (0.01, 100.0)}  # how far an open region is shown


def _observed_reaching(rows: pd.DataFrame, sizes: Array) -> Array:
    """Kaplan and Meier's estimate, with size in place of time."""
    ended = rows[~rows.censored].groupby("size")["count"].sum()
    ends = ended.index.to_numpy()
    # An outbreak of at least n cases is known to have passed n - 1, and may yet end at n.
    followed_to = (rows["size"] - rows.censored).to_numpy()
    at_risk = np.array([rows["count"].to_numpy()[followed_to >= end].sum() for end in ends])
    passing = np.append(1, np.cumprod(1 - ended.to_numpy() / at_risk))
    return passing[np.searchsorted(ends, sizes)]


def sizes_table(rows: pd.DataFrame, likelihood: SizeLikelihood, profiles: Profiles) -> pd.DataFrame:
    """The observed and fitted shares of outbreaks that reach each size."""
    seen = rows["size"].to_numpy()
    between = np.geomspace(likelihood.smallest, seen.max(), _CURVE_POINTS).round().astype(int)
    sizes = np.union1d(seen, between)
    fitted = likelihood.share_reaching(sizes, profiles.peak[R], profiles.peak[DISPERSION])
    return pd.DataFrame(
        {"size": sizes, "observed": _observed_reaching(rows, sizes), "fitted": fitted}
    )


def _axis(profiles: Profiles, name: str, points: int) -> Array:
    low, high = profiles.interval(name, _SHOWN_DROP)
    least, most = _OPEN_ENDS[name]
    if low == 0:
        low = min(least, high / 100)
    if high == math.inf:
        high = max(most, low * 100)
    return np.geomspace(low, high, points)


def likelihood_table(profiles: Profiles) -> pd.DataFrame:
    """How far the log-likelihood is below its peak, on a grid that covers the joint region."""
    if profiles.fixed:
        rs, dispersions = _axis(profiles, R, _PROFILE_POINTS), [profiles.fixed]
    else:
        rs, dispersions = (_axis(profiles, name, _REGION_POINTS) for name in (R, DISPERSION))
    grid = [(r, k, profiles.maximum - profiles.likelihood(r, k)) for k in dispersions for r in rs]
    return pd.DataFrame(grid, columns=[R, DISPERSION, "drop"])
