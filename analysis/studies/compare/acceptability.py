"""How sure the choice of arm is: acceptability curves and the cost-effectiveness plane."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ....models.table import Array
from ...stats.intervals import wilson
from ...stats.variance_components import separated
from .ledger import COST, QALYS

_PRICES = 101
_HIGHEST_PRICE = 2.5  # times the scenario's own willingness to pay
_RESAMPLES = 200  # of the error in the mean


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
        table["low"] = (share - np.hypot(share - table.low, np.maximum(share - low, 0))).clip(0)
        table["high"] = (share + np.hypot(table.high - share, np.maximum(high - share, 0))).clip(
            0, 1
        )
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
