"""`ode`: the limit of a large, well-mixed population, in which chance plays no part."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...abm.output import Output
from ...models.compiled import Period, in_stages
from ...models.stages.staging import Stages
from ...models.table import Array
from ...ode.integrator import Resumed
from ...ode.noise.sums import variance_by_chance
from ...scenarios.scenario import Scenario
from ..theory.early_spread import EarlySpread
from ..theory.ode import detailed_output_of, integrate_over, output_of, whole_run
from .limit import Limit
from .protocols import ChanceEngine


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
