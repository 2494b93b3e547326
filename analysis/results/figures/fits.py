"""A fitted model drawn over its data, and its posterior."""

from functools import partial

import pandas as pd

from ..contents import Contents
from ..parts import Chart
from .curves import TIME, Axis, draw_lines
from .style import BLUE, MARKERS, Axes, literal, round_ticks, series_style
from .sweeps import setting_axis


def _over_data(result: Contents, ax: Axes) -> None:
    rows = result.tables["observations"]
    counted = "count" in rows
    for place, (_, own) in enumerate(rows.groupby("group", sort=False)):
        colour = series_style(place)["color"]
        ax.plot(own.time, own.observed, MARKERS[place % len(MARKERS)], color=colour, markersize=5)
        if not counted:
            ax.vlines(own.time, own.low, own.high, color=colour, linewidth=1)
    if counted:
        y = Axis("fitted", "Count in the interval up to this time")
    else:
        y = Axis("fitted", "Prevalence", percent=True)
    curve = result.tables["curve"]
    labels = result.studied.layout.distinct_labels(list(curve.group.unique()))
    draw_lines(ax, curve.assign(group=curve.group.map(labels)), TIME, y, "group")


def _histogram(result: Contents, draws: pd.Series, ax: Axes) -> None:
    ax.hist(draws, bins=40, color=BLUE, alpha=0.75)
    round_ticks(ax.xaxis)
    ax.set(
        xlabel=literal(setting_axis(result.studied, str(draws.name), draws).label), ylabel="Draws"
    )


def charts(result: Contents) -> list[Chart]:
    spread = (
        "bands that should hold 95% of counts"
        if "count" in result.tables["observations"]
        else "95% intervals of the surveys"
    )
    found = [
        Chart(
            "fit",
            f"The fit as lines over the data as points, with {spread}.",
            partial(_over_data, result),
        )
    ]
    for name, draws in result.tables.get("posterior", pd.DataFrame()).items():
        if name != "dispersion":
            found.append(
                Chart(
                    f"posterior-{name}",
                    f"The posterior of {name}.",
                    partial(_histogram, result, draws),
                )
            )
    return found
