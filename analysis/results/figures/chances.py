"""Extinction probabilities, from theory and from simulation."""

import pandas as pd

from ...engines.registry import engine_by_method, label_of
from ..formatting import percent
from ..parts import Chart
from .style import Axes, as_percent

_FEWEST_ROWS = 4  # room is left for this many, so that a lone bar does not fill the figure


def methods(table: pd.DataFrame) -> Chart:
    def draw(ax: Axes) -> None:
        for index, row in enumerate(table.to_dict("records")):
            colour = engine_by_method(row["method"]).colour
            value = row["estimate"]
            ax.barh(index, value, color=colour, alpha=0.75, height=0.6)
            if pd.notna(row["low"]):
                ax.plot([row["low"], row["high"]], [index, index], "|-", color="black", ms=12)
            ax.text(1.02, index, percent(value), va="center")
        ax.set_yticks(range(len(table)), map(label_of, table.method))
        ax.set(xlim=(0, 1), xlabel="Chance of dying out")
        ax.set_ylim(max(len(table), _FEWEST_ROWS) - 0.5, -0.5)
        as_percent(ax.xaxis)

    return Chart(
        "extinction",
        "The chance of dying out by each method, with any 95% intervals.",
        draw,
    )
