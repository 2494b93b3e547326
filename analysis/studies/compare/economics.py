"""Which arms are worth their cost: dominance, incremental ratios and acceptability."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
import pandas as pd

from ....models.table import Array
from ...results.figures.curves import Axis, lines
from ...results.formatting import formatted, interval, listed, number
from ...results.parts import Section
from ...results.result import Result
from ...stats.intervals import Comoments, wilson

ON_FRONTIER, DOMINATED, EXTENDED, TIED = "efficient", "dominated", "extendedly dominated", "tied"


def frontier(costs: Array, qalys: Array) -> tuple[list[int], list[str]]:
    """The efficient arms from the cheapest up, and every arm's status."""
    status, kept = [ON_FRONTIER] * len(costs), []

    def slope(low: int, high: int) -> float:
        return (costs[high] - costs[low]) / (qalys[high] - qalys[low])

    for arm in np.lexsort((-qalys, costs)).tolist():
        if kept and qalys[arm] <= qalys[kept[-1]]:
            same = (costs[arm], qalys[arm]) == (costs[kept[-1]], qalys[kept[-1]])
            status[arm] = TIED if same else DOMINATED
            continue
        while len(kept) > 1 and slope(kept[-2], kept[-1]) > slope(kept[-1], arm):
            status[kept.pop()] = EXTENDED
        kept.append(arm)
    return kept, status


def cost_effectiveness(
    names: Sequence[str], moments: Comoments, willingness: float
) -> pd.DataFrame:
    pick = np.eye(len(moments.mean)).reshape(len(names), -1, len(moments.mean))
    cost, qalys = pick[:, 0], pick[:, 1]
    kept, status = frontier(cost @ moments.mean, qalys @ moments.mean)
    against, rows = {high: low for low, high in pairwise(kept)}, []
    for arm, name in enumerate(names):
        row = {
            "arm": name,
            "status": status[arm],
            "cost": cost[arm] @ moments.mean,
            "qalys": qalys[arm] @ moments.mean,
        }
        extra, gained, low = cost[arm] - cost[0], qalys[arm] - qalys[0], against.get(arm, arm)
        found = {
            "extra_cost": moments.interval(extra),
            "qalys_gained": moments.interval(gained),
            "net_benefit": moments.interval(willingness * gained - extra),
            "icer": moments.ratio(cost[arm] - cost[low], qalys[arm] - qalys[low]),
        }
        for key, values in found.items():
            row |= dict(zip([key, f"{key}_low", f"{key}_high"], values, strict=True))
        unbounded = low != arm and moments.may_be_zero(qalys[arm] - qalys[low])
        rows.append(row | {"against": names[low] if low != arm else "", "unbounded": unbounded})
    return pd.DataFrame(rows).sort_values("cost", kind="stable", ignore_index=True)


def acceptability(names: Sequence[str], prices: Array, best: Array, units: int) -> pd.DataFrame:
    counts = best.T.ravel()
    low, high = wilson(counts, units) if units > 1 else (np.nan, np.nan)
    keys = {"arm": np.repeat(names, len(prices)), "willingness": np.tile(prices, len(names))}
    return pd.DataFrame(keys | {"probability": counts / units, "low": low, "high": high})


def plane(names: Sequence[str], kept: Array) -> pd.DataFrame:
    extra = (kept - kept[:, :1])[..., :2].swapaxes(0, 1).reshape(-1, 2)
    return pd.DataFrame(
        {"arm": np.repeat(names, len(kept)), "extra_cost": extra[:, 0], "qalys_gained": extra[:, 1]}
    )


def sections(result: Result, spread: str, left_out: Sequence[str]) -> list[Section]:
    if "cost_effectiveness" not in result.tables:
        return []
    rows, summary = result.tables["cost_effectiveness"], result.summary
    shown = formatted(rows[["arm", "extra_cost", "qalys_gained", "status", "icer"]])
    shown = shown.rename(columns={"icer": "cost per QALY", "qalys gained": "QALYs gained"})
    # Results saved by 0.1.0 have no such column.
    unbounded = rows.get("unbounded", rows.icer_low.isna() & (rows.against != ""))
    shown["95% interval"] = [
        "unbounded" if endless and summary["units"] > 1 else interval(low, high, number)
        for low, high, endless in zip(rows.icer_low, rows.icer_high, unbounded, strict=True)
    ]
    best = rows.arm[rows.net_benefit.idxmax()]
    text = (
        f"Extra costs and QALYs are against {summary['arms'][0]!r}, discounted at "
        f"{100 * summary['discount']:g}% a year. Each cost per QALY is against the efficient arm "
        f"above it. At {number(summary['willingness'])} a QALY, {best!r} has the highest mean net "
        "benefit"
    )
    text += f", leaving out {listed(left_out)}." if left_out else "."
    points = result.tables["plane"]
    axes = Axis("qalys_gained", "QALYs gained"), Axis("extra_cost", "Extra cost")
    look = {
        "marker": "o",
        "linestyle": "",
        "markersize": 4 if summary["units"] > 1 else 10,
        "alpha": 0.6,
    }
    curve = (
        Axis("willingness", "Willingness to pay for a QALY"),
        Axis("probability", "Chance of being best", True),
    )
    charts = [
        lines(
            "plane",
            f"The cost-effectiveness plane. {spread}",
            points,
            *axes,
            "arm",
            levels=[0],
            marks=[0],
            **look,
        ),
        lines(
            "acceptability",
            f"Acceptability curves. {spread}",
            result.tables["acceptability"],
            *curve,
            "arm",
            marks=[summary["willingness"]],
        ),
    ]
    return [Section("Cost-effectiveness", [text], shown, charts)]
