"""`partnership_branching`: a branching process for cases in an infinite population of couples."""

from ....scenarios.scenario import Scenario
from ...results.parts import Findings
from ..early_spread import EarlySpread
from ..outbreak_level import OutbreakLevel
from .interface import Solver


class PartnershipBranching(Solver):
    name = "partnership_branching"
    description = "infinite, in couples"
    follows_contacts = True
    gives_extinction = True
    is_tried_unasked = True
    detail_keys = ("partnership_threshold",)

    def is_meant_for(self, scenario: Scenario) -> bool:
        return scenario.contacts.kind == "partnerships"

    def chance(self, spread: EarlySpread, outbreak: OutbreakLevel) -> float:
        return spread.pairs.extinction

    def extinction_details(self, spread: EarlySpread) -> Findings:
        return Findings({"partnership_threshold": spread.pairs.threshold})


PARTNERSHIP_BRANCHING = PartnershipBranching()
