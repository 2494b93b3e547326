"""Which arm comes out best, and how sure that is."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....models.table import Array
from ...stats.running import Comoments

_RESAMPLES = 40_000  # so that a probability is good to half a point


def _chance_of_leading(moments: Comoments, leads: Array) -> float:
    """That every lead's true mean is above 0, by the multivariate t of the paired means."""
    covariance = leads @ moments.squares @ leads.T / (moments.runs - 1) / moments.runs
    generator, freedom = np.random.default_rng(0), moments.runs - 1
    errors = generator.multivariate_normal(
        np.zeros(len(leads)), covariance, _RESAMPLES, check_valid="ignore"
    )
    errors /= np.sqrt(generator.chisquare(freedom, (_RESAMPLES, 1)) / freedom)
    return float((leads @ moments.mean + errors > 0).all(axis=1).mean())


def best_arm(
    names: Sequence[str], scores: Array, moments: Comoments, is_exact: bool, rounding: float
) -> dict[str, Any]:
    """The arm with the highest mean score. `scores` has each arm's weights on the `moments`.

    Arms are `tied` with it if they score the same in every run, to the share `rounding`; the first
    of those is chosen. It is `not_told_from` those over which its lead's 95% interval includes 0.
    `probability` is that of its being best on average, or None if there is no spread to judge by.
    """
    means = scores @ moments.mean
    order = np.argsort(-means, kind="stable").tolist()
    slack = rounding * np.abs(means).max()

    def is_tied(arm: int) -> bool:
        gap = scores[order[0]] - scores[arm]
        has_spread = moments.varies(gap) and moments.covariance(gap, gap) > slack**2
        return means[order[0]] - means[arm] <= slack and not has_spread

    best, *tied = sorted(filter(is_tied, order))
    others = [arm for arm in order if arm not in (best, *tied)]
    leads = scores[best] - scores[others]
    is_lone_run = moments.runs < 2 and not is_exact
    close = [
        names[arm]
        for arm, lead in zip(others, leads, strict=True)
        if is_lone_run or moments.may_be_zero(lead)
    ]
    has_spread = bool(others) and moments.varies(leads[0])
    return {
        "arm": names[best],
        "tied": [names[arm] for arm in tied],
        "not_told_from": close,
        "probability": _chance_of_leading(moments, leads) if has_spread else None,
    }


def share_best(curves: pd.DataFrame, arms: Sequence[str], price: float) -> dict[str, float]:
    """How often one of these arms, which are tied, is best: from `acceptability` at a price."""
    gap = (curves.willingness - price).abs()
    rows = curves[(gap == gap.min()) & curves.arm.isin(arms)].drop_duplicates("arm")
    share, low, high = rows[["probability", "low", "high"]].sum(skipna=False)
    if len(arms) > 1:  # the intervals are those of each arm's part
        low = high = np.nan
    return {"estimate": share, "low": low, "high": high}
