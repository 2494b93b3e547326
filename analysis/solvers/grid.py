"""Settings for a scenario, as equally long columns with an entry for each point."""

from collections.abc import Iterator, Mapping

import pandas as pd

from ...models.table import Array
from ...scenarios.scenario import Scenario

Grid = Mapping[str, Array]


def scenarios_at(scenario: Scenario, grid: Grid) -> list[Scenario]:
    return [scenario.set(point) for point in pd.DataFrame(grid).to_dict("records")]


def slices(points: pd.DataFrame, size: int) -> Iterator[Grid]:
    columns = {name: points[name].to_numpy() for name in points}
    for first in range(0, len(points), size):
        yield {name: column[first : first + size] for name, column in columns.items()}
