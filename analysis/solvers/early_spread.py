"""A scenario's introduced cases while infection is still rare, as theory describes them."""

from functools import cached_property

import numpy as np

from ...branching.master_equation import MasterEquation
from ...branching.multitype import for_cases, survival_by_type
from ...branching.pairs import PairBranching, partnership_branching
from ...models.errors import Unsupported
from ...models.linear import leading_mix
from ...models.table import Array, Table
from ...models.theory.equilibria import infection_free
from ...models.theory.index_cases import introduced, targets_of
from ...models.theory.next_generation import invasion
from ...scenarios.scenario import Scenario


class EarlySpread:
    """What several solvers and reports read, each part worked out once.

    With `at`, a batch of tables and starts, `r0` and `survival` have a leading axis for the batch.
    """

    def __init__(self, scenario: Scenario, at: tuple[Table, Array] | None = None) -> None:
        self.scenario = scenario
        self.table, start = at or (scenario.invaded.table, scenario.invaded.start)
        if not self.table.infected.any():
            raise Unsupported("the model has no infected compartment, so nothing can die out")
        self.state = infection_free(self.table, start)
        self.cases = introduced(self.table, scenario.extinction.introduce, self.state)
        self.process = invasion(self.table, self.state)
        # A strain that is not introduced, and cannot arise, plays no part.
        first = np.isin(np.flatnonzero(self.table.infected), targets_of(self.cases))
        self.involved = self.process.descendants(first)
        self.r0 = self.process.r0(self.involved) if scenario.compiled.has_rates else np.nan

    @cached_property
    def survival(self) -> Array:
        return survival_by_type(self.process)

    def for_cases(self, by_type: Array) -> Array:
        return for_cases(self.table, self.state, self.cases, by_type)

    @cached_property
    def master(self) -> MasterEquation:
        return MasterEquation(self.scenario, self.scenario.extinction.introduce)

    @cached_property
    def pairs(self) -> PairBranching:
        return partnership_branching(self.scenario, self.scenario.extinction.introduce)

    @cached_property
    def extinction_per_case(self) -> float:
        """The extinction probability per case, for the mix of cases in a growing outbreak."""
        if not self.involved.any():
            return 1.0
        growth = self.process.growth_matrix()[np.ix_(self.involved, self.involved)]
        mix = leading_mix(growth)
        return float(np.prod((1 - self.survival[self.involved]) ** mix))
