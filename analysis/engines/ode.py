"""`ode`: the limit of a large, well-mixed population, in which chance plays no part."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from ...abm.output import Columns, Output
from ...models.compiled import Period, in_stages
from ...models.compiling.periods import with_burn_in
from ...models.model import Model
from ...models.stages.staging import Stages
from ...models.table import Array
from ...ode.integrator import Resumed, integrate
from ...ode.noise.sums import variance_by_chance
from ...scenarios.batch import batch, can_batch
from ...scenarios.scenario import Scenario
from ..theory.early_spread import EarlySpread
from ..theory.equilibria import well_mixed_periods
from .limit import Limit
from .protocols import ChanceEngine


def whole_run(model: Model) -> Sequence[Period]:
    """The periods of a trajectory, with any burn-in."""
    well_mixed_periods(model)
    return model.whole_run


def output_of(
    model: Model,
    times: Array,
    tolerance: float = 1e-10,
    with_years: bool = False,
    resumed: Resumed | None = None,
) -> Output:
    """`integrate` from the model's own start, with the columns named as a run's are."""
    start = resumed or model.compiled.start
    lines = integrate(whole_run(model), start, times, tolerance, with_years=with_years)
    return Output(lines, Columns.of(model.compiled.table, with_years))


def detailed_output_of(model: Model, times: Array, resumed: Resumed | None = None) -> Output:
    """With person-years, and if there are levels or groups, the compartments that cases entered."""
    if not model.result_groups.main:
        return output_of(model, times, with_years=True, resumed=resumed)
    table, start = model.compiled.table, resumed or model.compiled.start
    entries = np.flatnonzero(table.entered.any(axis=0))
    tallies = np.hstack([table.tallies, table.entered[:, entries]])
    lines = integrate(whole_run(model), start, times, tallies=tallies, with_years=True)
    columns = Columns.of(table, with_person_years=True, with_entered=True)
    first = columns.first_person_year
    usual, into_entries, years = np.hsplit(lines, [first, first + len(entries)])
    entered = np.zeros((len(times), table.entered.shape[1]))
    entered[:, entries] = into_entries
    return Output(np.hstack([usual, years, entered]), columns)


def integrate_over(
    scenario: Scenario,
    grid: Mapping[str, Array],
    times: Array,
    tolerance: float = 1e-8,
    tallies: Array | None = None,
) -> Array:
    """`integrate` for each point of a grid, given as equally long columns."""
    if grid and can_batch(scenario, grid):
        periods, start = batch(scenario, grid)
        periods = with_burn_in(scenario, periods, {name: grid[name].astype(float) for name in grid})
        return integrate(periods, start, times, tolerance, tallies)
    points = (scenario.set(point) for point in pd.DataFrame(grid).to_dict("records") or [{}])
    return np.array(
        [
            integrate(whole_run(variant), variant.compiled.start, times, tolerance, tallies)
            for variant in points
        ]
    )


class Ode(ChanceEngine, Limit):
    name = "ode"
    description = "infinite, well mixed, with no chance"
    method_in_words = "solved its ordinary differential equations"
    colour = "#000000"  # black
    dashes = "--"
    can_batch = True
    rule_of_thumb = "1/R0"

    def chance(self, spread: EarlySpread) -> Array | float:
        spread.scenario.compiled.require_well_mixed(follows_timers=True)
        return np.maximum(spread.r0, 1) ** -float(spread.scenario.extinction.cases)

    def path(
        self, scenario: Scenario, times: Array, detailed: bool, resumed: Resumed | None = None
    ) -> Output:
        if detailed:
            return detailed_output_of(scenario, times, resumed)
        return output_of(scenario, times, resumed=resumed)

    def equations(self, scenario: Scenario) -> tuple[Sequence[Period], Array]:
        return whole_run(scenario), scenario.compiled.start

    def totals_over(
        self,
        scenario: Scenario,
        grid: Mapping[str, Array],
        times: Array,
        tolerance: float = 1e-8,
        tallies: Array | None = None,
    ) -> Array:
        return integrate_over(scenario, grid, times, tolerance, tallies)

    def variance_of_sums(
        self, scenario: Scenario, times: Array, on_people: Array, on_firings: Array
    ) -> Array:
        declared = whole_run(scenario)
        stages = Stages([period.table for period in declared])
        periods, start = in_stages(declared, stages), stages.at_start(scenario.compiled.start)
        on_people, on_firings = stages.each(on_people), stages.each_row(on_firings)
        return variance_by_chance(periods, start, times, on_people, on_firings)


ODE = Ode()
