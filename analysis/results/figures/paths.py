"""Variables over time: the ODE against the stochastic solvers' bands and sample paths."""

from collections.abc import Sequence
from itertools import cycle

import numpy as np
import pandas as pd

from ....models.errors import require_known
from ...engines.registry import ENGINES
from ..contents import Contents
from ..parts import Chart
from ..words import capitalised
from .style import (
    GREY,
    YEARS,
    Axes,
    as_percent,
    legend_above,
    literal,
    round_ticks,
)

_MOST_CHANGES = 19
_SAMPLE_PATHS = 3
_SHARES = {"prevalence": "Prevalence", "extinct": "Runs with no infection"}
_NEW_VALUES = ""  # no move has this name
_MOVE_MARKERS = "vsoD^"
_MARKER_ROW = 0.035  # of the height of the axes


def rows_of(table: pd.DataFrame, variable: str) -> pd.DataFrame:
    require_known("variable", variable, list(table.variable.unique()))
    return table.loc[table.variable == variable]


def _counts_people(result: Contents, variable: str) -> bool:
    return variable in result.studied.compartments or variable not in result.tables["paths"]


def _axis_label(result: Contents, variable: str) -> str:
    if _counts_people(result, variable):
        label = result.studied.layout.label(variable)
        return f"{literal(label)} (people)" if label == variable else f"People: {literal(label)}"
    named = _SHARES | {"incidence": "New infections a year"}
    return named.get(variable, f"{literal(variable)} a year")


def _per_year(result: Contents, rows: pd.DataFrame, columns: Sequence[str]) -> pd.DataFrame:
    """Tables count events since the last report, and figures give them as yearly rates."""
    times = result.studied.times
    years = np.interp(rows.time, times[1:], np.diff(times))
    return rows.assign(**{column: rows[column] / years for column in columns})


def _dates_of_changes(result: Contents) -> dict[str, list[float]]:
    """By name: those of new parameters, and of each move unless they are too many to mark."""
    compiled, end = result.studied.compiled, result.studied.times[-1]
    dates = {_NEW_VALUES: [period.start for period in compiled.periods[1:][:_MOST_CHANGES]]}
    for move in compiled.table.moves:
        if len(its_dates := move.dates(end).tolist()) <= _MOST_CHANGES:
            dates.setdefault(compiled.table.names[move.rows[0]], []).extend(its_dates)
    shown = {name: [date for date in its_dates if date < end] for name, its_dates in dates.items()}
    return {name: its_dates for name, its_dates in shown.items() if its_dates}


def mark_changes(ax: Axes, result: Contents) -> None:
    """A dotted line for new parameters, and a row of markers along the top for each move."""
    dates = _dates_of_changes(result)
    for date in dates.pop(_NEW_VALUES, []):
        ax.axvline(date, color=GREY, linestyle=":", linewidth=1.5)
    for index, ((name, its_dates), marker) in enumerate(zip(dates.items(), cycle(_MOVE_MARKERS))):
        heights = np.full(len(its_dates), 1 - _MARKER_ROW * (index + 1))
        look = {"color": "black", "markersize": 5, "markerfacecolor": "white", "zorder": 6}
        ax.plot(
            its_dates,
            heights,
            marker,
            transform=ax.get_xaxis_transform(),
            label=literal(name),
            **look,
        )
    if dates:
        ax.set_ymargin(min(2 * _MARKER_ROW * (len(dates) + 1), 1))


def _statistics_and_paths(result: Contents, variable: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Of a variable, or of the people in all the parts of a compartment that is split."""
    layout, paths = result.studied.layout, result.tables["paths"]
    if variable in paths:
        return rows_of(result.table, variable), paths
    people = rows_of(result.tables["by_group"], "people")
    parts = [layout.names[index] for index in layout.members(variable)]
    totals = paths[["engine", "run", "time"]].copy()
    totals[variable] = paths[parts].sum(axis=1)
    return people.loc[people.group == variable], totals


def over_time(result: Contents, variable: str) -> Chart:
    engines = [ENGINES[name] for name in result.summary["engines"]]
    # Single runs of more than one simulator would hide the means.
    sampled = [engine.name for engine in engines if engine.is_random][-1:]

    def draw(ax: Axes) -> None:
        statistics, paths = _statistics_and_paths(result, variable)
        if variable not in _SHARES and not _counts_people(result, variable):
            statistics = _per_year(result, statistics, ["mean", "q05", "q95"])
            paths = _per_year(result, paths, [variable])
        for engine, rows in statistics.groupby("engine", sort=False):
            drawn = ENGINES[str(engine)]
            colour, dashes = drawn.colour, drawn.dashes
            if not drawn.is_finite:  # so it has one path, and no spread
                ax.plot(rows.time, rows["mean"], dashes, color=colour, label=drawn.label, zorder=5)
                continue
            ax.plot(rows.time, rows["mean"], color=colour, label=drawn.label, zorder=4)
            if variable != "extinct":
                ax.fill_between(rows.time, rows.q05, rows.q95, color=colour, alpha=0.18, lw=0)
                samples = paths.loc[(paths.engine == engine) & (paths.run < _SAMPLE_PATHS)]
                for _, path in samples.groupby("run") if engine in sampled else ():
                    ax.plot(path.time, path[variable], color=colour, alpha=0.55, linewidth=0.7)
        mark_changes(ax, result)
        ax.set(
            xlabel=YEARS, ylabel=_axis_label(result, variable), xlim=(0, result.studied.times[-1])
        )
        ax.set_ylim(bottom=0)
        round_ticks(ax.xaxis)
        if variable in ("prevalence", "extinct"):
            as_percent(ax.yaxis)
        legend_above(ax)

    caption = "The share of runs in which nobody is infected."
    if variable != "extinct":
        caption = f"{capitalised(result.studied.layout.label(variable))} over time."
        if any(engine.is_finite for engine in engines):
            caption += " Thick lines are means, and bands hold 90% of runs."
        if sampled:
            caption += " Thin lines are single runs."
    if _NEW_VALUES in _dates_of_changes(result):
        caption += " Dotted lines mark dated changes."
    return Chart(variable, caption, draw)
