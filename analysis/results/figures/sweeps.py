"""A sweep over one or two settings: the solvers side by side, and surfaces."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ....scenarios.scenario import Scenario
from ...engines.registry import ENGINES, label_of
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
_MOST_LINES = 4  # for a grid; with more, it is drawn as a surface
_MOST_SCATTERS = 8


def setting_axis(scenario: Scenario, name: str, values: pd.Series) -> Axis:
    kind = getattr(scenario.parameters.get(name.removeprefix("parameters.")), "kind", "")
    numeric = values.dtype.kind in "if"
    unit = _UNITS.get(kind, "") if numeric else ""
    wide = numeric and values.min() > 0 and values.max() > _WIDE_FACTOR * values.min()
    crowded = wide and np.median(values.unique()) < _CROWDED_PART * values.max()
    return Axis(name, setting_label(scenario, name) + unit, kind == "probability", bool(crowded))


def _banded(rows: pd.DataFrame, y: Axis) -> pd.DataFrame:
    return rows.rename(columns={f"{y.column}_low": "low", f"{y.column}_high": "high"})


def _marker(rows: pd.DataFrame, x: Axis) -> str:
    return "o" if rows[x.column].nunique() <= _MOST_MARKERS else ""


def _side_by_side(name: str, where: str, rows: pd.DataFrame, x: Axis, y: Axis) -> Chart:
    if y.column == "extinction":
        rows = rows.replace({"engine": {name: engine.method for name, engine in ENGINES.items()}})
    caption = f"{y.label}{where}, with 95% bands where simulated."
    return lines(name, caption, _banded(rows, y), x, y, "engine", marker=_marker(rows, x))


def _over_grid(rows: pd.DataFrame, x: Axis, other: Axis, y: Axis, engine: str) -> list[Chart]:
    """The `engine` that answers comes first. With others, they are side by side at the two ends."""
    levels, answering = rows[other.column].unique(), rows[rows.engine == engine]
    name, caption = f"{y.column}-{engine}", f"{y.label}, by the {label_of(engine)}."
    if len(levels) > _MOST_LINES and all(
        rows[axis.column].dtype.kind in "if" for axis in (x, other)
    ):
        drawn = [surface(name, caption, answering, x, other, y)]
    else:
        answering = (
            answering.sort_values(x.column, kind="stable")
            if answering[x.column].dtype.kind in "if"
            else answering
        )
        labels = [f"{other.label}: {other.tick(level)}" for level in answering[other.column]]
        answering = _banded(answering, y).assign(**{other.column: labels})
        drawn = [lines(name, caption, answering, x, y, other.column, marker=_marker(answering, x))]
    for level in levels[[0, -1]] if rows.engine.nunique() > 1 else ():
        name = f"{y.column}-{other.column}={f'{level:.4g}' if isinstance(level, float) else level}"
        where = f" where {other.label} is {other.tick(level)}"
        drawn.append(_side_by_side(name, where, rows[rows[other.column] == level], x, y))
    return drawn


def _scatter(rows: pd.DataFrame, x: Axis, y: Axis) -> Chart:
    caption = f"{y.label} at every point, against: {x.label}."
    points = rows[["engine", x.column, y.column]]
    name = f"{y.column}-{x.column}"
    return lines(name, caption, points, x, y, "engine", marker=".", linestyle="")


def _is_grid(table: pd.DataFrame, varied: Sequence[str], axes: Sequence[Axis]) -> bool:
    """Whether every combination of the settings' values is there."""
    combinations = np.prod([table[axis.column].nunique() for axis in axes])
    return len(table.drop_duplicates(varied)) == combinations


def charts(
    scenario: Scenario, table: pd.DataFrame, varied: Sequence[str], outcome: str, engine: str
) -> list[Chart]:
    axes = [
        setting_axis(scenario, name, table[name]) for name in varied if table[name].nunique() > 1
    ]
    axes.sort(key=lambda axis: -table[axis.column].nunique())
    rows, y = table.dropna(subset=outcome), OUTCOMES[outcome]
    if len(axes) == 1:
        in_order = rows.sort_values(axes[0].column, kind="stable")
        return [_side_by_side(outcome, "", in_order, axes[0], y)]
    if len(axes) == 2 and _is_grid(table, varied, axes):
        return _over_grid(rows, axes[0], axes[1], y, engine)
    return [_scatter(rows, x, y) for x in axes[:_MOST_SCATTERS]]
