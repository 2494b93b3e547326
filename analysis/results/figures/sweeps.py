"""A sweep over one or two settings: the solvers side by side, and surfaces."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ....scenarios.scenario import Scenario
from ...engines.registry import ENGINES
from ..parts import Chart
from ..words import setting_label
from .curves import Axis, lines, surface

OUTCOMES = {
    "extinction": Axis("extinction", "Chance that it dies out", percent=True),
    "final_prevalence": Axis("final_prevalence", "Prevalence at the end", percent=True),
}
_UNITS = {"rate": " (per year)", "duration": " (years)"}
# A setting gets a log scale if it spans this factor, and half its values lie in this first part.
_WIDE_FACTOR, _CROWDED_PART = 15, 0.35
_MOST_MARKERS = 20
_MOST_SLICES = 4  # of a grid; with more, only the first and last are drawn
_MOST_SCATTERS = 8


def setting_axis(scenario: Scenario, name: str, values: pd.Series) -> Axis:
    kind = getattr(scenario.parameters.get(name.removeprefix("parameters.")), "kind", "")
    numeric = values.dtype.kind in "if"
    unit = _UNITS.get(kind, "") if numeric else ""
    wide = numeric and values.min() > 0 and values.max() > _WIDE_FACTOR * values.min()
    crowded = wide and np.median(values.unique()) < _CROWDED_PART * values.max()
    return Axis(name, setting_label(scenario, name) + unit, kind == "probability", bool(crowded))


def _side_by_side(name: str, where: str, rows: pd.DataFrame, x: Axis, y: Axis) -> Chart:
    rows = rows.rename(columns={f"{y.column}_low": "low", f"{y.column}_high": "high"})
    if y.column == "extinction":
        rows = rows.replace({"engine": {name: engine.method for name, engine in ENGINES.items()}})
    marker = "o" if rows[x.column].nunique() <= _MOST_MARKERS else ""
    caption = f"{y.label}{where}, with 95% bands where simulated."
    return lines(name, caption, rows, x, y, "engine", marker=marker)


def _over_grid(rows: pd.DataFrame, x: Axis, other: Axis, y: Axis) -> list[Chart]:
    """Slices at values of the `other` setting, then a surface for each solver."""
    drawn = []
    levels = rows[other.column].unique()
    for level in levels if len(levels) <= _MOST_SLICES else levels[[0, -1]]:
        shown = f"{level:.4g}" if isinstance(level, float) else level
        name = f"{y.column}-{other.column}={shown}"
        at_level = rows.loc[rows[other.column] == level]
        drawn.append(_side_by_side(name, f" at {other.column} = {shown}", at_level, x, y))
    if len(levels) > 2 and all(rows[axis.column].dtype.kind in "if" for axis in (x, other)):
        for engine, by_engine in rows.groupby("engine", sort=False):
            caption = f"{y.label}, by `{engine}`."
            drawn.append(surface(f"{y.column}-{engine}", caption, by_engine, x, other, y))
    return drawn


def _scatter(rows: pd.DataFrame, x: Axis, y: Axis) -> Chart:
    caption = f"{y.label} at every point, against {x.column}."
    points = rows[["engine", x.column, y.column]]
    name = f"{y.column}-{x.column}"
    return lines(name, caption, points, x, y, "engine", marker=".", linestyle="")


def _is_grid(table: pd.DataFrame, varied: Sequence[str], axes: Sequence[Axis]) -> bool:
    """Whether every combination of the settings' values is there."""
    combinations = np.prod([table[axis.column].nunique() for axis in axes])
    return len(table.drop_duplicates(varied)) == combinations


def charts(scenario: Scenario, table: pd.DataFrame, varied: Sequence[str]) -> list[Chart]:
    axes = [
        setting_axis(scenario, name, table[name]) for name in varied if table[name].nunique() > 1
    ]
    axes.sort(key=lambda axis: -table[axis.column].nunique())
    drawn = []
    for name, y in OUTCOMES.items():
        if name not in table or table[name].isna().all():
            continue
        rows = table.dropna(subset=name)
        if len(axes) == 1:
            in_order = rows.sort_values(axes[0].column, kind="stable")
            drawn.append(_side_by_side(name, "", in_order, axes[0], y))
        elif len(axes) == 2 and _is_grid(table, varied, axes):
            drawn += _over_grid(rows, axes[0], axes[1], y)
        else:
            drawn += [_scatter(rows, x, y) for x in axes[:_MOST_SCATTERS]]
    return drawn
