"""The linear noise approximation's band, against that of well-mixed runs."""

from ...engines.counts import COUNTS
from ...engines.ode import ODE
from ..contents import Contents
from ..parts import Chart
from .paths import mark_changes, rows_of
from .style import BLACK, YEARS, Axes, as_percent, legend_above, round_ticks


def band(result: Contents) -> Chart:
    def draw(ax: Axes) -> None:
        theory = rows_of(result.tables["linear_noise"], "prevalence")
        ax.plot(theory.time, theory["mean"], "--", color=BLACK, label=ODE.label, zorder=5)
        for end, label in (("q05", "90% by theory"), ("q95", None)):
            ax.plot(theory.time, theory[end], color=BLACK, linewidth=1, label=label, zorder=4)
        if COUNTS.name in result.summary["engines"]:
            runs = rows_of(result.table.loc[result.table.engine == COUNTS.name], "prevalence")
            look = {"color": COUNTS.colour, "alpha": 0.3, "linewidth": 0}
            ax.fill_between(runs.time, runs.q05, runs.q95, label="90% of runs", **look)
        mark_changes(ax, result)
        ax.set(xlabel=YEARS, ylabel="Prevalence", xlim=(0, theory.time.max()))
        ax.set_ylim(0, min(ax.get_ylim()[1], 1))
        round_ticks(ax.xaxis)
        as_percent(ax.yaxis)
        legend_above(ax)

    caption = "How far chance takes runs from the ODE, at any one time."
    if not result.summary["linear_noise"]["reliable"]:
        caption += " There are too few cases here for the thin lines to be relied on."
    return Chart("noise-prevalence", caption, draw)
