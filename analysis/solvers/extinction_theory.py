"""What theory says of a scenario's introduced cases, and what counts as having taken off."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...branching.master_equation import MasterEquation
from ...branching.multitype import for_cases, survival_by_type
from ...branching.pairs import PairBranching, partnership_branching
from ...models.errors import Unsupported
from ...models.linear import leading_mix
from ...models.table import Array, Table
from ...models.theory.equilibria import endemic, infection_free, seeded, without_importation
from ...models.theory.index_cases import TakeOff, burns_out, introduced, large_share, targets_of
from ...models.theory.long_run import NoRest
from ...models.theory.next_generation import invasion
from ...scenarios.scenario import Scenario
from ..results.formatting import percent, reproduction_text
from .caveats import steady_state_warnings

_UNLIKELY = 1e-6
_INFECTIONS_EACH = 10  # that a case may well cause in an outbreak that dies out
_LEAST_LEVEL, _LEVEL_BELOW_THRESHOLD, _LEVEL_WITH_NO_POPULATION = 50, 100, 10_000


class Defaults(NamedTuple):
    """What counts as taking off, where the scenario does not say."""

    level: int  # people infected at once
    share: float  # new infections for each person in the population


class Theory:
    """With `at`, a batch of tables and starts, `r0` and the two large-N chances are arrays.

    `held` takes the place of the scenario's own defaults, for a study of many points.
    """

    def __init__(
        self,
        scenario: Scenario,
        at: tuple[Table, Array] | None = None,
        held: Defaults | None = None,
    ) -> None:
        self.scenario, self._held = scenario, held
        self.table, start = at or (scenario.compiled.table, scenario.compiled.start)
        if not self.table.infected.any():
            raise Unsupported("the model has no infected compartment, so nothing can die out")
        self.state = infection_free(self.table, start)
        self.cases = introduced(self.table, scenario.extinction.introduce)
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

    def chance(self, engine: str) -> Array | float:
        """The chance of extinction by a solver that needs no simulation."""
        self.scenario.compiled.require_well_mixed()
        if engine == "ode":
            return np.maximum(self.r0, 1) ** -float(self.scenario.extinction.cases)
        if engine == "branching":
            return self.for_cases(1 - self.survival)
        if engine == "exact":
            take_off = self.take_off
            return self.master.extinction(take_off.infected, infections=take_off.infections)
        return self.pairs.extinction

    @cached_property
    def per_case(self) -> float:
        """The extinction probability per case, for the mix of cases in a growing outbreak."""
        if not self.involved.any():
            return 1.0
        growth = self.process.growth_matrix()[np.ix_(self.involved, self.involved)]
        mix = leading_mix(growth)
        return float(np.prod((1 - self.survival[self.involved]) ** mix))

    def _endemic_cases(self) -> float:
        """How many are infected in the long run once the introduced cases have taken off."""
        table = without_importation(self.table)
        try:
            steady = endemic(table, seeded(table, self.state, targets_of(self.cases)))
        except NoRest:
            return 0.0
        return 0.0 if steady is None else float(steady @ table.infected)

    @cached_property
    def level(self) -> int:
        """Enough cases that all their lines dying out is a one in a million chance, if N allows.

        It is at least 50 where there is room, since partnerships make each case weaker than theory.
        """
        question, people = self.scenario.extinction, self.state.sum()
        if question.outbreak:
            return question.outbreak
        if self._held:
            return self._held.level
        if not self.scenario.compiled.has_rates:
            return max(math.ceil(min(_LEAST_LEVEL, people / 10)), 2 * question.cases, 2)
        needed = _LEVEL_BELOW_THRESHOLD
        room = max(people / 10, 2) if people else _LEVEL_WITH_NO_POPULATION
        if self.per_case < 1:
            needed = math.log(_UNLIKELY) / math.log(max(self.per_case, 1e-300))
            # An epidemic that burns out rises far above any level at which it later settles.
            if not burns_out(self.table, self.state) and (lasting := self._endemic_cases()):
                room = max(lasting / 2, min(room, 10))
        return max(math.ceil(min(max(needed, _LEAST_LEVEL), room)), 2 * question.cases, 1)

    @cached_property
    def share(self) -> float:
        return self._held.share if self._held else large_share(self.table, self.state)

    @property
    def large_size(self) -> int | None:
        """The new infections that make a large share of the population; None if there is nobody."""
        return math.ceil(round(self.share * self.state.sum(), 6)) or None

    @property
    def take_off(self) -> TakeOff:
        """An `outbreak` that the scenario gives is the only rule."""
        if self.scenario.extinction.outbreak:
            return TakeOff(self.level)
        return TakeOff(self.level, self.large_size)

    def warnings(self) -> list[str]:
        about_level = self._level_warnings() if self.scenario.compiled.has_rates else []
        return steady_state_warnings(self.scenario) + about_level

    def _level_warnings(self) -> list[str]:
        r0, level, people = reproduction_text(float(self.r0)), self.level, self.state.sum()
        if self.per_case == 1:
            return [
                f"R0 is {r0} at time 0, so under random mixing every outbreak ends. A run that "
                "'took off' only grew large on the way."
            ]
        if people and level > people and self.take_off.infections is None:
            return [
                f"The outbreak level of {level:,} is more than the {people:,.0f} people there are."
            ]
        size, cases = self.take_off.infections, self.scenario.extinction.cases
        if size and cases > 1 and _INFECTIONS_EACH * cases > size:
            return [
                f"'Taking off' means little here: {cases:,} cases can cause the {size:,} "
                "infections that count as that even while the outbreak shrinks. Give "
                "extinction.outbreak, or use `persistence`."
            ]
        if self.per_case**level > 0.01:
            return [
                f"'Taking off' means little here, because R0 ({r0}) is near 1 or the population or "
                f"the outbreak level is small: even {level:,} cases at once would still die out "
                f"{percent(self.per_case**level)} of the time."
            ]
        return []
