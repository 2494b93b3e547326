"""`branching`: a multitype branching process, for cases in an infinite, well-mixed population."""

from ...branching.non_markovian import stages_for_branching
from ...models.errors import Unsupported
from ...models.features import Feature
from ...models.table import Array
from ...ode.introduction import invaded
from ...scenarios.scenario import Scenario
from ..theory.early_spread import EarlySpread
from .protocols import ChanceEngine


def _is_steady(scenario: Scenario) -> bool:
    try:
        return EarlySpread(scenario).is_steady
    except Unsupported:  # there is no chance to give, but R0 may still follow the durations
        return not scenario.meets_changes


class Branching(ChanceEngine):
    name = "branching"
    label = "branching theory"
    description = "the first cases in an infinite population that mixes at random, or by strata"
    method_in_words = "approximated its first cases by a multitype branching process"
    colour = "#009E73"  # green
    can_batch = True
    is_baseline = True

    def features_left_out(self, scenario: Scenario) -> list[Feature]:
        """It follows some durations exactly, with no stages, as long as nothing changes."""
        missing = super().features_left_out(scenario)
        if not any(feature.event for feature in missing) or not _is_steady(scenario):
            return missing
        inexact = {timer.name for timer in stages_for_branching(invaded(scenario)).inexact.values()}
        return [feature for feature in missing if not feature.event or feature.event in inexact]

    def chance(self, spread: EarlySpread) -> Array | float:
        spread.scenario.compiled.require_well_mixed(follows_timers=True)
        return spread.extinction

    def theta(self, spread: EarlySpread) -> Array | float:
        return spread.theta


BRANCHING = Branching()
