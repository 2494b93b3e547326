"""A sweep over one or two settings: the solvers side by side, and surfaces."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ....scenarios.scenario import Scenario
from ..parts import Chart
from .curves import Axis, lines, surface

OUTCOMES = {
    "extinction": Axis("extinction", "Chance that it dies out", percent=True),
    "final_prevalence": Axis("final_prevalence", "Prevalence at the end", percent=True),
}


def setting_axis(scenario: Scenario, name: str, values: pd.Series) -> Axis:
    kind = getattr(scenario.parameters.get(name.removeprefix("parameters.")), "kind", "")
    numeric = values.dtype.kind in "if"
    unit = {"rate": " (per year)", "duration": " (years)"}.get(kind, "") * numeric
    wide = numeric and values.min() > 0 and values.max() > 15 * values.min()
    crowded = wide and np.median(values.unique()) < 0.35 * values.max()
    return Axis(name, "Population N" if name == "population" else name + unit, log=bool(crowded))


def _side_by_side(name: str, where: str, rows: pd.DataFrame, x: Axis, y: Axis) -> Chart:
    rows = rows.rename(columns={f"{y.column}_low": "low", f"{y.column}_high": "high"})
    if y.column == "extinction":
        rows = rows.replace({"engine": {"ode": "1/R0"}})
    marker = "o" if rows[x.column].nunique() <= 20 else ""
    caption = f"{y.label}{where}, with 95% bands where simulated."
    return lines(name, caption, rows, x, y, "engine", marker=marker)


def charts(scenario: Scenario, table: pd.DataFrame, varied: Sequence[str]) -> list[Chart]:
    axes = [
        setting_axis(scenario, name, table[name]) for name in varied if table[name].nunique() > 1
    ]
    axes.sort(key=lambda axis: -table[axis.column].nunique())
    found = []
    for name, y in OUTCOMES.items():
        rows = table.dropna(subset=name) if name in table else table[:0]
        if len(rows) and len(axes) == 1:
            found.append(
                _side_by_side(name, "", rows.sort_values(axes[0].column, kind="stable"), axes[0], y)
            )
        elif (
            len(rows)
            and len(axes) == 2
            and len(table.drop_duplicates(varied))
            == np.prod([table[a.column].nunique() for a in axes])
        ):
            x, other = axes
            levels = rows[other.column].unique()
            for level in levels if len(levels) <= 4 else levels[[0, -1]]:
                shown = f"{level:.4g}" if isinstance(level, float) else level
                at = rows[rows[other.column] == level]
                found.append(
                    _side_by_side(
                        f"{name}-{other.column}={shown}", f" at {other.column} = {shown}", at, x, y
                    )
                )
            if len(levels) > 2 and all(table[axis.column].dtype.kind in "if" for axis in axes):
                for engine, own in rows.groupby("engine", sort=False):
                    found.append(
                        surface(f"{name}-{engine}", f"{y.label}, by `{engine}`.", own, x, other, y)
                    )
        elif len(rows):
            for x in axes[:8]:
                caption = f"{y.label} at every point, against {x.column}."
                points = rows[["engine", x.column, name]]
                found.append(
                    lines(
                        f"{name}-{x.column}",
                        caption,
                        points,
                        x,
                        y,
                        "engine",
                        marker=".",
                        linestyle="",
                    )
                )
    return found
