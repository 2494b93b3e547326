"""Which arms are worth their cost: dominance, ICERs, and how sure the choice of arm is."""

import itertools
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from ....models.table import Array
from ...stats.intervals import wilson
from ...stats.running import Comoments
from ...stats.variance_components import separated
from .arms import selectors
from .ledger import COST, QALYS

ON_FRONTIER, DOMINATED, EXTENDED, TIED = "efficient", "dominated", "extendedly dominated", "tied"
_PRICES = 101
_HIGHEST_PRICE = 2.5  # times the scenario's own willingness to pay
_RESAMPLES = 200  # of the error in the mean


def frontier(costs: Array, qalys: Array) -> tuple[list[int], list[str]]:
    """The efficient arms from the cheapest up, and every arm's status."""
    status = [ON_FRONTIER] * len(costs)
    kept: list[int] = []

    def icer(low: int, high: int) -> float:
        return (costs[high] - costs[low]) / (qalys[high] - qalys[low])

    for arm in np.lexsort((-qalys, costs)).tolist():
        if kept and qalys[arm] <= qalys[kept[-1]]:
            same = (costs[arm], qalys[arm]) == (costs[kept[-1]], qalys[kept[-1]])
            status[arm] = TIED if same else DOMINATED
            continue
        while len(kept) > 1 and icer(kept[-2], kept[-1]) > icer(kept[-1], arm):
            status[kept.pop()] = EXTENDED
        kept.append(arm)
    return kept, status


def cost_effectiveness(
    names: Sequence[str], moments: Comoments, willingness: float
) -> pd.DataFrame:
    """A row for each arm. Its ICER is against the next cheaper efficient arm.

    The ICER's interval is Fieller's, which is unbounded if the QALYs gained may be 0.
    """
    pick = selectors(moments, len(names))
    cost, qalys = pick[:, COST], pick[:, QALYS]
    kept, status = frontier(cost @ moments.mean, qalys @ moments.mean)
    against = {dearer: cheaper for cheaper, dearer in pairwise(kept)}
    rows = []
    for arm, name in enumerate(names):
        row = {
            "arm": name,
            "status": status[arm],
            "cost": cost[arm] @ moments.mean,
            "qalys": qalys[arm] @ moments.mean,
        }
        extra, gained = cost[arm] - cost[0], qalys[arm] - qalys[0]
        cheaper = against.get(arm, arm)  # against itself, an arm has no ICER
        estimates = {
            "extra_cost": moments.interval(extra),
            "qalys_gained": moments.interval(gained),
            "net_benefit": moments.interval(willingness * gained - extra),
            "icer": moments.ratio(cost[arm] - cost[cheaper], qalys[arm] - qalys[cheaper]),
        }
        for key, values in estimates.items():
            row |= dict(zip([key, f"{key}_low", f"{key}_high"], values, strict=True))
        unbounded = arm in against and moments.may_be_zero(qalys[arm] - qalys[cheaper])
        rows.append(
            row | {"against": names[cheaper] if arm in against else "", "unbounded": unbounded}
        )
    return pd.DataFrame(rows).sort_values("cost", kind="stable", ignore_index=True)


def prices_around(willingness: float) -> Array:
    return np.linspace(0, _HIGHEST_PRICE * willingness, _PRICES)


def times_best(units: Array, prices: Array) -> Array:
    """Price by arm: the units in which it has the highest net benefit. Tied arms share one."""
    gained = units[..., QALYS] - units[:, :1, QALYS]
    benefit = prices[:, None, None] * gained - units[..., COST]
    best = benefit == benefit.max(axis=-1, keepdims=True)
    return (best / best.sum(axis=-1, keepdims=True)).sum(axis=1)


def acceptability(names: Sequence[str], prices: Array, best: Array, units: int) -> pd.DataFrame:
    counts = best.T.ravel()
    low, high = wilson(counts, units) if units > 1 else (np.nan, np.nan)
    keys = {"arm": np.repeat(names, len(prices)), "willingness": np.tile(prices, len(names))}
    return pd.DataFrame(keys | {"probability": counts / units, "low": low, "high": high})


def over_draws(
    names: Sequence[str],
    prices: Array,
    units: Array,
    parameters: Array,
    by_chance: Array | None,
    runs: int,
) -> tuple[pd.DataFrame, Array]:
    """`acceptability` and each draw's extra costs and QALYs, with the chance of the runs taken out.

    The intervals allow for the number of draws, for the chance that is left in the overall mean,
    and for variation that is too small to tell from chance.
    """
    draws, arms, measures = units.shape
    picks = np.eye(arms * measures).reshape(arms, measures, -1)[:, [COST, QALYS]]
    extra = (picks - picks[0]).reshape(2 * arms, -1)
    # Arms that are alike must stay tied, whatever the rounding.
    means, firsts, columns = np.unique(
        units.reshape(draws, -1) @ extra.T, axis=1, return_index=True, return_inverse=True
    )
    noise = None if by_chance is None else extra[firsts] @ by_chance @ extra[firsts].T
    estimate = separated(means, parameters, noise, runs)

    def by_arm(values: Array) -> Array:
        return values[:, columns.ravel()].reshape(draws, arms, 2)

    table = acceptability(names, prices, times_best(by_arm(estimate.values), prices), draws)
    if draws > 1:
        errors = np.random.default_rng(0).multivariate_normal(
            np.zeros(means.shape[1]), estimate.error, _RESAMPLES, check_valid="ignore"
        )
        bases = itertools.cycle([estimate.values, estimate.widest])
        others = [times_best(by_arm(next(bases) + error), prices).T.ravel() for error in errors]
        low, high = np.quantile(others, [0.025, 0.975], axis=0) / draws
        share = table.probability
        below = np.hypot(share - table.low, np.maximum(share - low, 0))
        above = np.hypot(table.high - share, np.maximum(high - share, 0))
        table["low"], table["high"] = (share - below).clip(0), (share + above).clip(0, 1)
    return table, by_arm(estimate.values)


def plane(names: Sequence[str], units: Array) -> pd.DataFrame:
    """Each unit's extra cost and QALYs against the first arm."""
    extra = units - units[:, :1]
    return pd.DataFrame(
        {
            "arm": np.repeat(names, len(units)),
            "extra_cost": extra[..., COST].T.ravel(),
            "qalys_gained": extra[..., QALYS].T.ravel(),
        }
    )
