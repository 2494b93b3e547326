"""`ode`: the limit of a large, well-mixed population, in which chance plays no part."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...abm.output import Columns, Output
from ...models.compiled import Period, in_stages
from ...models.compiling.periods import with_burn_in
from ...models.features import WELL_MIXED, Kind
from ...models.model import Model
from ...models.stages.staging import Stages
from ...models.table import Array
from ...ode.integrator import Resumed, integrate
from ...ode.noise.sums import covariance_by_chance
from ...ode.switching import integrate_with_triggers
from ...scenarios.batch import batch, can_batch
from ...scenarios.scenario import Scenario
from ..theory.early_spread import EarlySpread
from .limit import GRID_TOLERANCE, Limit
from .protocols import ChanceEngine


def whole_run(model: Model) -> Sequence[Period]:
    """The periods of a trajectory, with any burn-in and triggers."""
    model.compiled.require_well_mixed(follows_timers=True, follows_triggers=True)
    model.compiled.stages.warn()
    return model.in_every_mode.periods


class Ode(ChanceEngine, Limit):
    name = "ode"
    label = "ODE"
    description = "an infinite population that mixes at random, or by strata, with no chance"
    method_in_words = "solved its ordinary differential equations"
    colour = "#000000"  # black
    dashes = "--"
    follows = WELL_MIXED | Kind.TRIGGERS
    can_batch = True
    rule_of_thumb = "1/R0"

    def chance(self, spread: EarlySpread) -> Array | float:
        spread.scenario.compiled.require_well_mixed(follows_timers=True)
        return np.maximum(spread.r0, 1) ** -float(spread.scenario.extinction.cases)

    def path(
        self, scenario: Scenario, times: Array, detailed: bool, resumed: Resumed | None = None
    ) -> Output:
        """If `detailed`: person-years, and with levels, groups or programmes, `Table.details`."""
        periods, table = whole_run(scenario), scenario.compiled.table
        start = resumed or scenario.compiled.start
        if not (detailed and (scenario.result_groups.main or table.care)):
            lines, memory = integrate_with_triggers(periods, start, times, with_years=detailed)
            return Output(lines, Columns.of(table, detailed), [memory])
        entries = np.flatnonzero(table.details.any(axis=0))
        tallies = np.hstack([table.tallies, table.details[:, entries]])
        lines, memory = integrate_with_triggers(
            periods, start, times, tallies=tallies, with_years=True
        )
        columns = Columns.of(table, with_person_years=True, with_entered=True)
        first = columns.first_person_year
        usual, into_entries, years = np.hsplit(lines, [first, first + len(entries)])
        entered = np.zeros((len(times), table.details.shape[1]))
        entered[:, entries] = into_entries
        return Output(np.hstack([usual, years, entered]), columns, [memory])

    def equations(self, scenario: Scenario) -> tuple[Sequence[Period], Array]:
        return whole_run(scenario), scenario.compiled.start

    def totals(
        self, scenario: Scenario, times: Array, tolerance: float, tallies: Array | None = None
    ) -> Array:
        return integrate_with_triggers(*self.equations(scenario), times, tolerance, tallies)[0]

    def totals_over(
        self,
        scenario: Scenario,
        grid: Mapping[str, Array],
        times: Array,
        tolerance: float = GRID_TOLERANCE,
        tallies: Array | None = None,
    ) -> Array:
        if not (grid and can_batch(scenario, grid)):
            return super().totals_over(scenario, grid, times, tolerance, tallies)
        periods, start = batch(scenario, grid)
        numbers = {name: grid[name].astype(float) for name in grid}
        periods = with_burn_in(scenario, scenario.compiled, periods, numbers)
        return integrate(periods, start, times, tolerance, tallies)

    def covariance_of_sums(
        self, scenario: Scenario, times: Array, on_people: Array, on_firings: Array
    ) -> Array:
        declared = whole_run(scenario)
        stages = Stages([period.table for period in declared])
        periods, start = in_stages(declared, stages), stages.at_start(scenario.compiled.start)
        on_people, on_firings = stages.each(on_people), stages.each_row(on_firings)
        return covariance_by_chance(periods, start, times, on_people, on_firings)


ODE = Ode()
