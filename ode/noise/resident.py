"""How near a resident strain comes to dying out by itself."""

import math
from dataclasses import replace

import numpy as np

from ...models.compiled import Period
from ...models.infection_paths import without_importation
from ...models.table import Array
from .covariance import spread_along
from .path import Path, Steps, path_through

_YEARS_FOLLOWED = 5  # where rates depend on time
_STEPS = Steps(change=0.5, fewest=100)  # coarse, since a warning needs only two figures


def least_safe_level(
    period: Period, resident: Array, state: Array, years: float
) -> tuple[float, float]:
    """The resident's mean and standard deviation in a run, when they are nearest to each other.

    `period` is the invader's. The resident is alone, and no moves are made.
    """
    table = without_importation(period.table)
    of_invader = table.from_infected | (table.new_cases > 0)
    table = replace(table, rate=table.rate * ~of_invader, moves=())
    state = state * ~table.infected
    if table.uses_time:
        times = np.array([min(years, _YEARS_FOLLOWED)])
        path = path_through([replace(period, table=table)], state, times, _STEPS)
    else:
        path = Path.at_rest(table, state, years)
    counted = np.append(resident, False)  # and not the infections
    levels = [
        (float(spread.people @ resident), math.sqrt(abs(counted @ spread.by_chance @ counted)))
        for spread in spread_along(path)
    ]
    return min(levels, key=lambda level: math.atan2(*level))
