"""`branching`: a multitype branching process, for cases in an infinite, well-mixed population."""

from ....branching.timing import dying_out
from ....models.table import Array
from ..early_spread import EarlySpread
from ..outbreak_level import OutbreakLevel
from .interface import Solver


class Branching(Solver):
    name = "branching"
    description = "infinite, well mixed"
    can_batch = True
    gives_extinction = True

    def chance(self, spread: EarlySpread, outbreak: OutbreakLevel) -> Array | float:
        return spread.for_cases(1 - spread.survival)

    def chance_with_changes(self, spread: EarlySpread) -> tuple[float, list[str]]:
        prospects, warnings = spread.prospects_in(spread.changing_course, 0.0)
        return float(dying_out(spread.table, spread.cases, *prospects(0.0))), warnings


BRANCHING = Branching()
