"""Settings for a scenario, as equally long columns with an entry for each point."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...models import limits
from ...models.errors import InputError
from ...models.schema.programmes import PROGRAMME_KEYS
from ...models.table import Array
from ...scenarios.scenario import Scenario
from ..engines.registry import simulators_of

Grid = Mapping[str, Array]
MOST_TEXTS_CHECKED = 100
_OF_THE_MODEL = {"events", "initial", "population", "strata", "testing", *PROGRAMME_KEYS}


def slices(points: pd.DataFrame, size: int) -> Iterator[Grid]:
    columns = {name: points[name].to_numpy() for name in points}
    for first in range(0, len(points), size):
        yield {name: column[first : first + size] for name, column in columns.items()}


def as_parameters(scenario: Scenario, points: pd.DataFrame) -> tuple[Scenario, pd.DataFrame]:
    """The same points, with a new parameter for each key of the model, so that it can be batched.

    They are left as they are if any key takes no parameter.
    """
    keys = [key for key in points.select_dtypes("number") if key.split(".")[0] in _OF_THE_MODEL]
    names = {key: f"swept_key_{number}" for number, key in enumerate(keys)}
    if not names or any(key in scenario.parameters for key in [*names, *names.values()]):
        return scenario, points
    data = scenario.to_dict()
    declared = {name: float(points[key].iloc[0]) for key, name in names.items()}
    data["parameters"] = data.get("parameters", {}) | declared
    try:
        return scenario.from_data(data, scenario.origin, names), points.rename(columns=names)
    except InputError:
        return scenario, points


def _is_setting(value: object) -> bool:
    return isinstance(value, str) or (isinstance(value, int | float) and math.isfinite(value))


def _column(name: str, values: Iterable[Any]) -> list[Any]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        values = [values]
    column = [value.item() if isinstance(value, np.generic) else value for value in values]
    if not column or not all(map(_is_setting, column)):
        raise InputError("expected one or more numbers or texts", name)
    return column


def _try_extremes(scenario: Scenario, points: pd.DataFrame) -> None:
    """Build the scenario where it is likeliest to be refused: at extremes, and at each text."""
    for name in points:
        distinct = points[name].drop_duplicates()
        if distinct.dtype.kind in "if":
            rows = [distinct.idxmin(), distinct.idxmax()]
        else:
            rows = distinct.index[:MOST_TEXTS_CHECKED]
        for point in points.loc[rows].to_dict("records"):
            scenario.set(point)


def points_of(scenario: Scenario, vary: Mapping[str, Iterable[Any]] | pd.DataFrame) -> pd.DataFrame:
    """A row for each point, checked before any work is done."""
    if not isinstance(vary, Mapping | pd.DataFrame) or not len(vary):
        raise InputError("give a name and its values, such as delta=1,2,4", "vary")
    axes = {str(name): _column(str(name), values) for name, values in vary.items()}
    size = math.prod(map(len, axes.values())) if isinstance(vary, Mapping) else len(vary)
    simulated = simulators_of(scenario)
    limits.within(size, limits.POINTS, "points in a sweep", "use a coarser grid")
    runs = size * len(simulated) * max(scenario.run.runs, scenario.settings.introductions)
    limits.within(runs, limits.RUNS, "runs in a sweep", "use fewer points or fewer --runs")
    if isinstance(vary, Mapping):
        indices = np.indices([len(values) for values in axes.values()]).reshape(len(axes), -1)
        axes = {
            name: np.array(axes[name], object)[index]
            for name, index in zip(axes, indices, strict=True)
        }
    points = pd.DataFrame(axes).infer_objects()
    if {"run.seed", "run.engines"} & set(points):
        raise InputError("the seed and the engines are the same throughout a sweep", "vary")
    _try_extremes(scenario, points)
    return points
