"""Which arms are worth their cost: dominance, and each ICER with its interval."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from ....models.table import Array
from ...stats.running import Comoments
from .arms import selectors
from .ledger import COST, QALYS

ON_FRONTIER, DOMINATED, EXTENDED, TIED = "efficient", "dominated", "extendedly dominated", "tied"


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
