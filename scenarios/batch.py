"""A scenario at many parameter values at once, with arrays in place of numbers."""

from collections.abc import Iterable, Mapping

import numpy as np
import pandas as pd

from ..models.compiled import Period
from ..models.compiling.periods import periods_of, with_programmes_in
from ..models.compiling.starting import starting_people
from ..models.language.expressions import names_in
from ..models.schema.programmes import PROGRAMME_KEYS
from ..models.table import Array
from ..ode.equilibria import infection_free, uninfected
from .keys.paths import Key
from .scenario import Scenario


def scenarios_at(scenario: Scenario, grid: Mapping[str, Array]) -> list[Scenario]:
    """One for each point, where arrays cannot stand in. A grid of no settings has one point."""
    return [scenario.set(point) for point in pd.DataFrame(grid).to_dict("records") or [{}]]


def _shapes_programmes(scenario: Scenario, names: Iterable[str]) -> bool:
    """Whether these parameters may alter programmes' rows other than by their rate and coverage."""
    if not scenario.compiled.followed:
        return False
    tables = {*PROGRAMME_KEYS, "testing", "people"}
    if any(programme.lasts for programme in scenario.programmes):  # who else is where it moves them
        tables |= {"initial", "strata"}

    def shapes(key: Key) -> bool:
        # Cures go by the chances in events' `to`.
        return (key[0] in tables and key[-1] not in ("rate", "coverage")) or "to" in key

    return not scenario.references.behind(shapes).isdisjoint(names)


def can_batch(scenario: Scenario, grid: Mapping[str, Array]) -> bool:
    """Whether arrays can stand in for these settings. Dates must be the same at every point."""
    numbers = all(name in scenario.parameters and grid[name].dtype.kind in "if" for name in grid)
    dates = [
        date for change in scenario.changes for date in (change.at, change.every, change.until)
    ]
    dates += [scenario.run.until, scenario.run.every, scenario.extinction.until]
    plain = scenario.compiled.family is None and scenario.compiled.agents.given is None
    # A changed duration has stages of its own, and whether it changes may differ by point.
    restaged = scenario.compiled.table.timers and any(change.set for change in scenario.changes)
    plain = plain and not scenario.compiled.triggers and not _shapes_programmes(scenario, grid)
    return numbers and plain and not restaged and not any(map(names_in, dates))


def batch(scenario: Scenario, grid: Mapping[str, Array]) -> tuple[list[Period], Array]:
    """The periods and the starting people, each with a leading axis of points."""
    scenario.compiled.require_well_mixed(follows_timers=True)
    periods = periods_of(scenario, {name: values.astype(float) for name, values in grid.items()})
    periods = with_programmes_in(scenario, scenario.compiled, periods)
    start = starting_people(scenario, periods[0].values)
    points = np.shape(next(iter(grid.values())))
    return periods, np.broadcast_to(start, (*points, start.shape[-1]))


def before_introduction(
    scenario: Scenario, grid: Mapping[str, Array]
) -> tuple[list[Period], Array]:
    """The periods, and the people that cases meet at each point if they stay at rest."""
    periods, start = batch(scenario, grid)
    cleared = infection_free if scenario.arrives_in == "steady" else uninfected
    return periods, cleared(periods[0].table, start)
