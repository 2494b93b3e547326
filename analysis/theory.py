"""What theory says of a scenario's introduced cases, and what counts as having taken off."""

import math
from functools import cached_property

import numpy as np

from ..branching.master import MasterEquation
from ..branching.multitype import for_cases, survival_by_type
from ..branching.pairs import PairBranching, partnership_branching
from ..models.errors import Unsupported
from ..models.introduction import introduced
from ..models.invasion import invasion
from ..models.steady import endemic, infection_free, without_importation
from ..models.table import Array, Table
from ..scenarios.scenario import Scenario
from .caveats import steady_state_warnings
from .wording import number, percent


class Theory:
    """With `at`, a batch of tables and starts, `r0` and the two large-N chances are arrays."""

    def __init__(self, scenario: Scenario, at: tuple[Table, Array] | None = None) -> None:
        self.scenario = scenario
        self.table, start = at or (scenario._periods[0].table, scenario._start)
        if not self.table.infected.any():
            raise Unsupported("the model has no infected compartment, so nothing can die out")
        self.state = infection_free(self.table, start)
        self.cases = introduced(self.table, scenario.extinction.introduce)
        self.process = invasion(self.table, self.state)
        self.r0 = self.process.r0() if scenario._has_rates else np.nan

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

    def chance(self, engine: str) -> Array | float:
        """The chance of extinction by a solver that needs no simulation."""
        _ = self.scenario._mixed
        if engine == "ode":
            return np.maximum(self.r0, 1) ** -float(self.scenario.extinction.cases)
        if engine == "branching":
            return self.for_cases(1 - self.survival)
        return self.master.extinction(self.level) if engine == "exact" else self.pairs.extinction

    @cached_property
    def per_case(self) -> float:
        """The extinction probability per case, for the mix of cases in a growing outbreak."""
        values, vectors = np.linalg.eig(self.process.growth_matrix())
        mix = np.abs(vectors[:, np.real(values).argmax()])
        return float(np.prod((1 - self.survival) ** (mix / mix.sum())))

    @cached_property
    def level(self) -> int:
        """Enough cases that all their lines dying out is a one in a million chance, if N allows.

        It is at least 50 where there is room, since partnerships make each case weaker than theory.
        """
        question, people = self.scenario.extinction, self.state.sum()
        if question.outbreak:
            return question.outbreak
        if not self.scenario._has_rates:
            return max(math.ceil(min(50, people / 10)), 2 * question.cases, 2)
        steady = endemic(without_importation(self.table), self.scenario._start)
        lasting = 0.0 if steady is None else float(steady @ self.table.infected)
        needed = math.log(1e-6) / math.log(max(self.per_case, 1e-300)) if self.per_case < 1 else 100
        tenth = max(people / 10, 2) if people else 10_000
        room = max(lasting / 2, min(tenth, 10)) if lasting else tenth
        return max(math.ceil(min(max(needed, 50), room)), 2 * question.cases, 1)

    def warnings(self) -> list[str]:
        about_level = self._level_warnings() if self.scenario._has_rates else []
        return steady_state_warnings(self.scenario) + about_level

    def _level_warnings(self) -> list[str]:
        r0, level, people = number(float(self.r0), 3), self.level, self.state.sum()
        if self.per_case == 1:
            return [
                f"R0 is {r0}, so under random mixing every outbreak ends. A run that 'took off' "
                f"only reached {level:,} infected on the way."
            ]
        if people and level > people:
            return [
                f"The outbreak level of {level:,} is more than the {people:,.0f} people there are."
            ]
        if self.per_case**level > 0.01:
            return [
                f"'Taking off' means little here, because R0 ({r0}) is near 1 or the population or "
                f"the outbreak level is small: even {level:,} cases at once would still die out "
                f"{percent(self.per_case**level)} of the time."
            ]
        return []
