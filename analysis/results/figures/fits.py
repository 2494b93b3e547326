"""A fitted model drawn over its data, and its posterior."""

from functools import partial

import numpy as np
import pandas as pd

from ..contents import Contents
from ..parts import Chart
from .curves import TIME, Axis, draw_lines
from .style import (
    BLUE,
    GREY,
    MARKERS,
    Axes,
    as_percent,
    legend_above,
    literal,
    round_ticks,
    series_style,
)
from .sweeps import setting_axis

_APART = 0.15  # of the space between two targets


def _by_series(result: Contents, rows: pd.DataFrame) -> pd.DataFrame:
    """With each `group` in words, and the event too if there are several."""
    labels = rows.group.map(result.studied.layout.distinct_labels(list(rows.group.unique())))
    if "event" in rows and rows.event.nunique() > 1:
        labels = rows.event + (", " + labels).where(rows.group != "all", "")
    return rows.assign(group=labels)


def _observed(ax: Axes, rows: pd.DataFrame) -> None:
    """A censored count is only a line, over all that it could be."""
    rows = rows.reindex(columns=rows.columns.union(["low", "high", "most"]))
    for index, (_, group) in enumerate(rows.groupby("group", sort=False)):
        colour, marker = series_style(index)["color"], MARKERS[index % len(MARKERS)]
        ax.plot(group.time, group.observed.mask(group.most > 0), marker, color=colour, markersize=5)
        alpha = np.where(group.most > 0, 0.3, 1)
        ax.vlines(group.time, group.low, group.high, color=colour, linewidth=1, alpha=alpha)


def _censoring(rows: pd.DataFrame) -> str:
    censored = "most" in rows and (rows.most > 0).any()
    return " A faint line spans a count that was too small to publish." if censored else ""


def _fitted(ax: Axes, curve: pd.DataFrame, y: Axis) -> None:
    draw_lines(ax, curve, TIME, y, None if set(curve.group) == {"all"} else "group")


def _over_data(result: Contents, ax: Axes) -> None:
    rows = result.tables["observations"]
    counted = "count" in rows
    _observed(ax, _by_series(result, rows))
    if counted:
        y = Axis("fitted", "Count in each period")
    else:
        y = Axis("fitted", "Prevalence", percent=True)
    _fitted(ax, _by_series(result, result.tables["curve"]), y)


def _histogram(result: Contents, draws: pd.Series, ax: Axes) -> None:
    ax.hist(draws, bins="auto", color=BLUE, alpha=0.75)
    round_ticks(ax.xaxis)
    label = setting_axis(result.studied, str(draws.name), draws).label
    ax.set(xlabel=literal(label), ylabel="Plausible draws")


def over_data(result: Contents) -> Chart:
    spread = "95% intervals of the surveys"
    if "count" in result.tables["observations"]:
        spread = "bands that should hold 95% of counts"
    caption = f"The fit as lines over the data as points, with {spread}."
    caption += _censoring(result.tables["observations"])
    return Chart("fit", caption, partial(_over_data, result))


def posteriors(result: Contents) -> list[Chart]:
    caption = "The draws of {} from the posterior. Taller bars are likelier values, given the data."
    return [
        Chart(f"posterior-{name}", caption.format(name), partial(_histogram, result, draws))
        for name, draws in result.tables.get("posterior", pd.DataFrame()).items()
        if name != "dispersion"
    ]


def _targets(result: Contents, rows: pd.DataFrame, ax: Axes) -> None:
    dated = rows["name"] + ", " + rows.time.map(result.studied.calendar.name)
    names = rows["name"].mask(rows["name"].duplicated(keep=False), dated)
    positions = np.arange(len(rows))
    scale = rows.observed.where(rows.observed > 0, rows.high)
    parts = (("target", "observed", "", GREY, -_APART), ("fit", "fitted", "fitted_", BLUE, _APART))
    for label, middle, of, colour, shift in parts:
        ax.hlines(
            positions + shift, rows[f"{of}low"] / scale, rows[f"{of}high"] / scale, color=colour
        )
        ax.plot(rows[middle] / scale, positions + shift, "o", color=colour, label=label)
    ax.set_yticks(positions, map(literal, names))
    ax.set(ylim=(len(rows) - 0.5, -0.5), xlabel="As a share of the target")
    as_percent(ax.xaxis)
    legend_above(ax)


def _file(result: Contents, rows: pd.DataFrame, ax: Axes) -> None:
    rows = _by_series(result, rows.sort_values("time", kind="stable"))
    _observed(ax, rows)
    is_share = (rows.unit == "share").all()
    y = Axis("fitted", "Prevalence" if is_share else "Count", percent=is_share)
    _fitted(ax, rows.assign(low=rows.fitted_low, high=rows.fitted_high), y)


def against_each(result: Contents, targets: str) -> list[Chart]:
    """For a posterior: the source that is named `targets`, and each data file."""
    charts = []
    for source, rows in result.tables["observations"].groupby("source", sort=False):
        if source == targets:
            caption = "Each target and its fit, with 95% intervals. A fit at 100% meets its target."
            charts.append(Chart(targets, caption, partial(_targets, result, rows)))
        else:
            caption = (
                f"The data of {source} (points) and the fit (lines), with 95% intervals. The bands "
                f"leave out the data's own error.{_censoring(rows)}"
            )
            name = f"fit-{len(charts) + 1}" if charts else "fit"
            charts.append(Chart(name, caption, partial(_file, result, rows)))
    return charts
