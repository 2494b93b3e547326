"""The figures of a fit to outbreak sizes, and the numbers behind them."""

import math
from functools import partial

import numpy as np
import pandas as pd

from ....models.table import Array
from ...results.contents import Contents
from ...results.figures.style import (
    BLACK,
    BLUE,
    GREY,
    SKY,
    VERMILION,
    Axes,
    as_percent,
    legend_above,
    logarithmic,
    round_ticks,
)
from ...results.parts import Chart
from .estimates import DISPERSION, INTERVAL_DROP, REGION_DROP, Profiles, R
from .likelihood import SizeLikelihood

_R_LABEL = "R, the mean number infected by a case"
_WIDEST_LINEAR = 10  # the ratio between the ends of an axis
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


def charts(result: Contents) -> list[Chart]:
    sizes = Chart(
        "sizes",
        "The share of outbreaks that reach each size. The last points rest on few outbreaks.",
        partial(_sizes, result),
    )
    if result.table.fixed.any():
        caption = "The log-likelihood of R. The 95% interval is where it is above the dashed line."
        return [sizes, Chart("likelihood", caption, partial(_profile, result))]
    caption = (
        "The pairs of R and dispersion that fit the data. The dashed line spans each one's own "
        "95% interval. A region that meets the edge of the figure goes on beyond it."
    )
    return [sizes, Chart("likelihood", caption, partial(_region, result))]


def _scale(ax: Axes, axis: str, whole: bool = False) -> None:
    line = ax.xaxis if axis == "x" else ax.yaxis
    low, high = line.get_data_interval()
    if high > _WIDEST_LINEAR * low:
        logarithmic(ax, axis)
    else:
        round_ticks(line, whole)


def _sizes(result: Contents, ax: Axes) -> None:
    table = result.tables["sizes"]
    seen = table[table["size"].isin(result.tables["observations"]["size"])]
    ax.plot(table["size"], table.fitted, color=BLUE, label="Fitted")
    ax.plot(seen["size"], seen.observed, "o", color=BLACK, label="Observed")
    ax.set(xlabel="Cases found in the outbreak", ylabel="Share this large")
    _scale(ax, "x", whole=True)
    _scale(ax, "y")
    as_percent(ax.yaxis)
    legend_above(ax)


def _mark_threshold(ax: Axes) -> None:
    low, high = ax.get_xlim()
    if low < 1 < high:
        ax.axvline(1, color=GREY, linestyle=":", linewidth=1.5, label="R = 1")


def _profile(result: Contents, ax: Axes) -> None:
    table = result.tables["likelihood"]
    ax.plot(table.R, -table["drop"], color=BLUE, label="Log-likelihood")
    ax.axhline(-INTERVAL_DROP, color=BLACK, linestyle="--", linewidth=1.5, label="95% interval")
    ax.set(xlabel=_R_LABEL, ylabel="Log-likelihood, from its peak", ylim=(-2 * INTERVAL_DROP, 0.2))
    _scale(ax, "x")
    _mark_threshold(ax)
    legend_above(ax)


def _region(result: Contents, ax: Axes) -> None:
    grid = result.tables["likelihood"].pivot(index="dispersion", columns="R", values="drop")
    surface = (grid.columns, grid.index, grid.to_numpy())
    ax.contourf(*surface, levels=[-1, REGION_DROP], colors=[SKY], alpha=0.5)
    ax.contour(*surface, levels=[INTERVAL_DROP], colors=[BLUE], linestyles="--", linewidths=1.5)
    # Contours have no entries of their own in a legend.
    ax.fill([], [], color=SKY, alpha=0.5, label="95% region")
    ax.plot([], [], "--", color=BLUE, linewidth=1.5, label="95% intervals")
    r, dispersion = result.table.estimate
    if 0 < r < np.inf and dispersion > 0:
        top = grid.index.to_numpy().max()
        marker, label = ("o", "Estimate") if dispersion <= top else ("^", "Estimate, further up")
        ax.plot(r, min(dispersion, top), marker, color=VERMILION, label=label, clip_on=False)
    ax.set(xlabel=_R_LABEL, ylabel="Dispersion")
    _scale(ax, "x")
    _scale(ax, "y")
    _mark_threshold(ax)
    legend_above(ax, 2)
