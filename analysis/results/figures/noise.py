"""The linear noise approximation's band, against that of well-mixed runs."""

import pandas as pd

from ...engines.registry import ENGINES
from ..contents import Contents
from ..parts import Chart
from .paths import axis_label, mark_changes, per_year, rows_of
from .style import BLACK, YEARS, Axes, as_percent, legend_above, round_ticks

_SIMULATOR = "counts"  # the runs that the approximation is about


def band(result: Contents, variable: str) -> Chart:
    simulated = _SIMULATOR in result.summary["engines"]

    def rows_in(table: pd.DataFrame) -> pd.DataFrame:
        rows = rows_of(table, variable)
        return per_year(result, rows, ["mean", "q05", "q95"]) if variable == "incidence" else rows

    def draw(ax: Axes) -> None:
        theory = rows_in(result.tables["linear_noise"])
        ax.plot(theory.time, theory["mean"], "--", color=BLACK, label="ode", zorder=5)
        for end, label in (("q05", "linear noise, 90%"), ("q95", None)):
            ax.plot(theory.time, theory[end], color=BLACK, linewidth=1, label=label, zorder=4)
        if simulated:
            runs = rows_in(result.table.loc[result.table.engine == _SIMULATOR])
            look = {"color": ENGINES[_SIMULATOR].colour, "alpha": 0.3, "linewidth": 0}
            ax.fill_between(runs.time, runs.q05, runs.q95, label=f"{_SIMULATOR}, 90%", **look)
        mark_changes(ax, result)
        ax.set(xlabel=YEARS, ylabel=axis_label(result, variable), xlim=(0, theory.time.max()))
        ax.set_ylim(bottom=0)
        round_ticks(ax.xaxis)
        if variable == "prevalence":
            as_percent(ax.yaxis)
            ax.set_ylim(top=min(ax.get_ylim()[1], 1))
        legend_above(ax)

    caption = (
        f"{variable.capitalize()} in the ODE. By the linear noise approximation, which makes no "
        "runs, 90% of well-mixed runs are between the thin lines at any one time."
    )
    if simulated:
        caption += f" The shaded band holds 90% of the runs of `{_SIMULATOR}`."
    if not result.summary["linear_noise"]["reliable"]:
        caption += " There are too few cases here for the thin lines to be relied on."
    return Chart(f"noise-{variable}", caption, draw)
