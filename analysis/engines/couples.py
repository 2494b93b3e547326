"""`partnership_ode` and `partnership_branching`: the two limits of `agents` in couples."""

import math
from collections.abc import Mapping, Sequence

from ...abm.output import Output
from ...models.features import IN_COUPLES
from ...models.table import Array
from ...ode.couples.limit import MOST_UNITS_UNASKED, Couples, obstacle
from ...ode.integrator import Resumed, people_by_stage
from ...scenarios.scenario import Scenario
from ..caveats.agents import agent_caveats
from ..findings import Findings
from ..theory.early_spread import EarlySpread
from .couples_output import (
    detailed_output_in_couples,
    integrate_couples,
    steady_couples,
    variance_in_couples,
)
from .limit import Limit
from .protocols import Engine


class InCouples(Engine):
    """These decline a model that they cannot follow."""

    follows = IN_COUPLES

    def caveats(self, scenario: Scenario) -> Findings:
        return agent_caveats(scenario)

    def is_meant_for(self, scenario: Scenario) -> bool:
        return scenario.contacts.kind == "partnerships"

    def obstacle_if_unasked(self, scenario: Scenario) -> str | None:
        reason = obstacle(scenario.compiled, MOST_UNITS_UNASKED)
        return reason and f"the theory of couples {reason}"


class PartnershipOde(InCouples, Limit):
    name = "partnership_ode"
    description = "infinite, in couples, with no chance"
    method_in_words = "solved the differential equations of its singles and couples"

    def path(
        self, scenario: Scenario, times: Array, detailed: bool, resumed: Resumed | None = None
    ) -> Output:
        return detailed_output_in_couples(scenario, times, resumed)

    def state_at(self, scenario: Scenario, date: float) -> Array:
        couples = Couples.through_time(scenario)
        return people_by_stage(couples.periods, couples.start, date)

    def state_names(self, scenario: Scenario) -> Sequence[str]:
        return Couples.through_time(scenario).table.compartments

    def totals_over(
        self,
        scenario: Scenario,
        grid: Mapping[str, Array],
        times: Array,
        tolerance: float = 1e-8,
        tallies: Array | None = None,
    ) -> Array:
        return integrate_couples(scenario, grid, times, tolerance, tallies)

    def variance_of_sums(
        self, scenario: Scenario, times: Array, on_people: Array, on_firings: Array
    ) -> Array:
        return variance_in_couples(scenario, times, on_people, on_firings)

    def steady_states(self, scenario: Scenario) -> Findings:
        return steady_couples(scenario)


class PartnershipBranching(InCouples):
    name = "partnership_branching"
    description = "infinite, in couples"
    method_in_words = "approximated its first infected singles and couples by a branching process"
    gives_extinction = True
    is_tried_unasked = True
    detail_keys = ("partnership_threshold", "partnership_growth_rate", "partnership_theta")

    def obstacle_if_unasked(self, scenario: Scenario) -> str | None:
        if scenario.extinction.resident and scenario.compiled.table.uses_time:
            return "the theory of couples cannot follow a resident through rates of time"
        return super().obstacle_if_unasked(scenario)

    def chance(self, spread: EarlySpread) -> float:
        return spread.couples.gone_by(spread.scenario.settings.horizon)

    def theta(self, spread: EarlySpread) -> float:
        return math.nan if spread.table.uses_time else spread.couples.in_the_end.extinction

    def r0(self, spread: EarlySpread) -> float:
        varies = spread.table.uses_time or spread.has_endless_moves
        return math.nan if varies else spread.couples.in_the_end.threshold

    def extinction_details(self, spread: EarlySpread) -> Findings:
        if spread.table.uses_time:
            return Findings()
        end = spread.couples.in_the_end
        values = end.threshold, end.growth_rate, end.extinction
        return Findings(dict(zip(self.detail_keys, values, strict=True)))


PARTNERSHIP_ODE = PartnershipOde()
PARTNERSHIP_BRANCHING = PartnershipBranching()
