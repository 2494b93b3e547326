"""`branching`: a multitype branching process, for cases in an infinite, well-mixed population."""

from ....branching.non_markovian import stages_for_branching
from ....models.features import Feature
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ..early_spread import EarlySpread
from .interface import Solver


class Branching(Solver):
    name = "branching"
    description = "infinite, well mixed"
    method_in_words = "approximated its first cases by a multitype branching process"
    can_batch = True
    gives_extinction = True

    def features_left_out(self, scenario: Scenario) -> list[Feature]:
        """It follows some durations exactly, with no stages, as long as nothing changes."""
        missing = super().features_left_out(scenario)
        if scenario.meets_changes or not any(feature.event for feature in missing):
            return missing
        inexact = {timer.name for timer in stages_for_branching(scenario.invaded).inexact.values()}
        return [feature for feature in missing if not feature.event or feature.event in inexact]

    def chance(self, spread: EarlySpread) -> Array | float:
        return spread.extinction

    def theta(self, spread: EarlySpread) -> Array | float:
        return spread.theta


BRANCHING = Branching()
