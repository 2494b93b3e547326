"""Lines and surfaces drawn straight from a tidy table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...engines.registry import engine_labelled, label_of
from ..parts import Chart
from .style import (
    GREY,
    HATCHES,
    MARKERS,
    YEARS,
    Axes,
    as_percent,
    legend_above,
    literal,
    logarithmic,
    once_colours_repeat,
    round_ticks,
    series_style,
)

_HEADROOM = 1.05  # so that a level curve stays clear of the frame
_MOST_WHOLE_CELLS = 12  # along a surface's side; with more, the axis stops at the last values
_LONG_NUMBER = 10_000  # from which ticks are fewer, and written in full
_BARS_HEIGHT = 0.8  # of the bars for one name, where names are 1 apart


@dataclass(frozen=True)
class Axis:
    """A column of a table, and how to show it."""

    column: str
    label: str
    percent: bool = False
    log: bool = False

    def tick(self, value: Any) -> str:
        if isinstance(value, str):
            return value
        return f"{100 * value:.6g}%" if self.percent else f"{value:,.6g}"

    def dress(self, ax: Axes, side: str) -> None:
        ax.set(**{f"{side}label": literal(self.label)})
        axis = getattr(ax, f"{side}axis")
        if self.log:
            logarithmic(ax, side)
        elif _LONG_NUMBER <= np.abs(axis.get_data_interval()).max() < np.inf:
            axis.set_major_formatter("{x:,.12g}")
            axis.get_major_locator().set_params(nbins=4)
        if self.percent:
            as_percent(axis)


TIME = Axis("time", YEARS)
PREVALENCE = Axis("prevalence", "Prevalence", percent=True)


def draw_lines(
    ax: Axes, table: pd.DataFrame, x: Axis, y: Axis, by: str | None = None, **style: Any
) -> None:
    """A line for each value of `by`, with a band if the table has `low` and `high`."""
    groups = table.groupby(by, sort=False) if by else [("", table)]
    numeric = table[x.column].dtype.kind in "if"
    for index, (name, rows) in enumerate(groups):
        label = f"{by} = {name:.4g}" if isinstance(name, int | float) else str(name)
        look = series_style(index) | style
        if look.get("marker") == MARKERS[0]:
            look["marker"] = once_colours_repeat(index, MARKERS)
        if engine := engine_labelled(label):
            look["linestyle"] = style.get("linestyle", engine.dashes)
            look["color"], label = engine.colour, label_of(label)
        across = rows[x.column] if numeric else rows[x.column].map(literal)
        ax.plot(across, rows[y.column], label=literal(label), **look)
        if "low" in rows and rows.low.count():
            edges = rows.low.astype(float), rows.high.astype(float)
            step = "post" if "drawstyle" in style else None
            ax.fill_between(across, *edges, color=look["color"], alpha=0.2, lw=0, step=step)
    if numeric:
        round_ticks(ax.xaxis, table[x.column].dtype.kind == "i")
    x.dress(ax, "x")
    y.dress(ax, "y")
    if not y.log and not table[y.column].min() < 0:
        highest = table[y.column].astype(float).replace(np.inf, 0).fillna(0).max()
        ax.set_ylim(0, max(ax.get_ylim()[1], _HEADROOM * highest))
    if by:
        legend_above(ax)


def lines(
    name: str,
    caption: str,
    table: pd.DataFrame,
    x: Axis,
    y: Axis,
    by: str | None = None,
    *,
    levels: Sequence[float] = (),
    marks: Sequence[float] = (),
    **style: Any,
) -> Chart:
    """`levels` and `marks` are dotted guides, at values of y and of x."""

    def draw(ax: Axes) -> None:
        for guide, values in ((ax.axhline, levels), (ax.axvline, marks)):
            for value in values:
                guide(value, color=GREY, linestyle=":", linewidth=1.5)
        draw_lines(ax, table, x, y, by, **style)

    return Chart(name, caption, draw)


def surface(name: str, caption: str, table: pd.DataFrame, x: Axis, y: Axis, z: Axis) -> Chart:
    def draw(ax: Axes) -> None:
        grid = table.pivot_table(z.column, y.column, x.column, dropna=False).astype(float)
        top = np.nanmax(grid.to_numpy(), initial=0) or 1
        scale: dict[str, Any] = {}
        if z.percent:
            # Shares are coloured from 0 to 100%, unless they would then all look alike.
            bottom = np.floor(20 * np.nanmin(grid.to_numpy(), initial=0.95)) / 20
            scale = {"vmin": bottom if bottom >= 0.5 else 0, "vmax": 1 if top > 0.5 else top}
        mesh = ax.pcolormesh(grid.columns, grid.index, grid, shading="nearest", **scale)
        bar = ax.figure.colorbar(mesh, ax=ax, label=literal(z.label))
        if z.percent:
            as_percent(bar.ax.yaxis)
        for axis, side, values in ((x, "x", grid.columns), (y, "y", grid.index)):
            if len(values) > _MOST_WHOLE_CELLS or axis.log:
                ax.set(**{f"{side}lim": np.array(values)[[0, -1]]})
            axis.dress(ax, side)

    return Chart(name, caption, draw)


def bars(name: str, caption: str, table: pd.DataFrame, x: Axis, of: str, by: str | None) -> Chart:
    """Horizontal bars for each value of `of`, side by side for each value of `by`."""

    def draw(ax: Axes) -> None:
        names = list(table[of].unique())
        groups = table.groupby(by, sort=False) if by else [("", table)]
        height = _BARS_HEIGHT / len(groups)
        for index, (label, rows) in enumerate(groups):
            tops = [names.index(item) - _BARS_HEIGHT / 2 for item in rows[of]]
            spots = [top + height * (index + 0.5) for top in tops]
            colour = series_style(index)["color"]
            hatch = once_colours_repeat(index, HATCHES)
            ax.barh(spots, rows[x.column], height, color=colour, hatch=hatch, label=literal(label))
            if "low" in rows:
                ax.hlines(spots, rows.low, rows.high, color="black", linewidth=1.5)
        ax.set_yticks(range(len(names)), map(literal, names))
        ax.axvline(0, color="black", linewidth=1)
        ax.invert_yaxis()
        x.dress(ax, "x")
        if by:
            legend_above(ax)

    return Chart(name, caption, draw)
