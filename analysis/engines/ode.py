"""`ode`: the limit of a large, well-mixed population, in which chance plays no part."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...abm.output import Output
from ...models.compiled import in_stages
from ...models.stages.staging import Stages
from ...models.table import Array
from ...ode.integrator import Resumed, people_by_stage
from ...ode.noise.sums import variance_by_chance
from ...scenarios.scenario import Scenario
from ..theory.early_spread import EarlySpread
from ..theory.ode import detailed_output_of, integrate_over, output_of, whole_run
from .limit import Limit


class Ode(Limit):
    name = "ode"
    description = "infinite, well mixed, with no chance"
    method_in_words = "solved its ordinary differential equations"
    can_batch = True
    gives_extinction = True
    rule_of_thumb = "1/R0"

    def chance_leaves_out(self, *scenarios: Scenario) -> list[str]:
        has_changes = any(scenario.meets_changes for scenario in scenarios)
        return self.leaves_out(*scenarios) + ["dated changes (in 1/R0)"] * has_changes

    def chance(self, spread: EarlySpread) -> Array | float:
        return np.maximum(spread.r0, 1) ** -float(spread.scenario.extinction.cases)

    def path(
        self, scenario: Scenario, times: Array, detailed: bool, resumed: Resumed | None = None
    ) -> Output:
        if detailed:
            return detailed_output_of(scenario, times, resumed)
        return output_of(scenario, times, resumed=resumed)

    def state_at(self, scenario: Scenario, date: float) -> Array:
        return people_by_stage(whole_run(scenario), scenario.compiled.start, date)

    def state_names(self, scenario: Scenario) -> Sequence[str]:
        return Stages([period.table for period in scenario.whole_run]).table.compartments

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
