"""A scenario's introduced cases while infection is still rare, as theory describes them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...branching.in_time.course import Course, Threshold
from ...branching.master.master_equation import MasterEquation
from ...branching.multitype import for_cases, survival_by_type
from ...branching.non_markovian import Shaped
from ...branching.pairs import CoupleProcess
from ...branching.timing import course_of, dying_out, lasting, lasting_until, stays_at_rest
from ...models.compiled import Period, in_stages
from ...models.compiling.mean_treatment import with_mean_treatment
from ...models.errors import Unsupported
from ...models.index_cases import targets_of
from ...models.infection_paths import without_importation
from ...models.linear import leading_eigenvalue
from ...models.stages.staging import Stages
from ...models.table import Array
from ...ode.epidemic_size import concentration, epidemic_size, exhausting_infections
from ...ode.introduction import invaded, stages_before_introduction
from ...ode.next_generation import invasion
from ...scenarios.scenario import Scenario


def _concentration(scenario: Scenario) -> float:
    """For the differences in activity that only agents have."""
    agents = scenario.compiled.agents
    if agents.network is None:
        return concentration(agents.levels.level, agents.levels.share)
    pairs = np.unique(np.sort(agents.network.ends), axis=0)
    partners = np.bincount(pairs.ravel(), minlength=len(agents.network.labels))
    return concentration(partners.astype(float), np.full(len(partners), 1 / len(partners)))


class EarlySpread:
    """What several engines and reports read, each part worked out once.

    With `at`, a batch of periods and of the states that the cases arrive in, `r0` and the chances
    have a leading axis for the batch. They must then stay `at_rest`. Where rates depend on
    time, `state` and `process` are those of time 0, and `r0` and `growth_rate` are those of the
    long run, or of time 0 if the rates never settle.

    Where durations are not exponential there can be no batch either. `table`, `state`, `cases` and
    `process` are then over hidden `stages`, and `people` is by the declared compartments.
    """

    def __init__(
        self, scenario: Scenario, at: tuple[Sequence[Period], Array] | None = None
    ) -> None:
        self.scenario = scenario
        declared = at[0] if at else invaded(scenario).periods
        self.stages = (
            Stages([period.table for period in declared]) if at else invaded(scenario).stages
        )
        self.periods = [
            replace(period, table=without_importation(period.table))
            for period in in_stages(declared, self.stages)
        ]
        self.table = self.stages.table
        if not self.table.infected.any():
            raise Unsupported("the model has no infected compartment, so nothing can die out")
        self.follows_time = scenario.compiled.has_rates and self.table.uses_time
        self.state = at[1] if at else stages_before_introduction(scenario)
        self.people = self.stages.summed(self.state)
        self.cases = self.stages.introduced(scenario.extinction.introduce, self.state)
        self.process = invasion(self.table, self.state)
        # A strain that is not introduced, and cannot arise, plays no part.
        self.first = np.isin(np.flatnonzero(self.table.infected), targets_of(self.cases))
        self.involved = self.process.descendants(self.first)
        if self.follows_time:
            self.involved = self.course.descendants(self.involved, scenario.settings.horizon)

    @cached_property
    def shaped(self) -> Shaped | None:
        """The theory of the durations that stages only approximate, if it can follow any."""
        if not self.stages.inexact:
            return None
        return Shaped.for_introduction(self.scenario, self.scenario.extinction.introduce)

    @cached_property
    def course(self) -> Course:
        """With no dated change or move."""
        return Course.unchanged(self.table, self.state)

    @cached_property
    def changing_course(self) -> Course:
        """With the dated changes and moves."""
        return course_of(self.scenario)

    @cached_property
    def at_rest(self) -> bool:
        """Whether the population without infection stays as it is, through any dated changes."""
        return stays_at_rest(self.periods, self.state)

    @property
    def is_steady(self) -> bool:
        """Whether a case meets the same rates and people, whenever it arises up to the horizon."""
        return self.starts_steady and not self.scenario.meets_changes

    @cached_property
    def starts_steady(self) -> bool:
        """The same, up to the first dated change or move."""
        first = self.periods[0]
        return stays_at_rest([replace(first, table=replace(first.table, moves=()))], self.state)

    @property
    def has_endless_moves(self) -> bool:
        return any(move.last == math.inf for move in self.table.moves)

    @cached_property
    def long_run(self) -> Threshold | None:
        """None unless rates depend on time, and end up periodic or constant."""
        return self.course.threshold(self.first) if self.follows_time else None

    @cached_property
    def r0(self) -> Array | float:
        if not self.scenario.compiled.has_rates:
            return np.nan
        if self.shaped:
            return self.shaped.r0
        return self.long_run.r0 if self.long_run else self.process.r0(self.involved)

    @property
    def r0_with_pulses(self) -> Array | float:
        """Moves that repeat for ever count towards it, as seasons do. NaN if it has no value."""
        if not (self.has_endless_moves and self.scenario.compiled.has_rates):
            return self.r0
        with suppress(Unsupported):
            if threshold := self.changing_course.threshold(self.first):
                return threshold.r0
        return np.nan

    @cached_property
    def growth_rate(self) -> float:
        """The yearly exponential growth of the cases that the introduced ones lead to."""
        if not self.scenario.compiled.has_rates or not self.involved.any():
            return np.nan
        if self.shaped:
            return self.shaped.growth_rate
        if self.long_run:
            return self.long_run.growth_rate
        growth = self.process.growth_matrix()[np.ix_(self.involved, self.involved)]
        return float(leading_eigenvalue(growth))

    @cached_property
    def epidemic(self) -> int | None:
        """The new infections from which an outbreak is an epidemic, if it can be one."""
        horizon, compiled = self.scenario.settings.horizon, self.scenario.compiled
        # Treatment need not lead where recovery does.
        treated = [
            with_mean_treatment(table, compiled.table, features)
            for table, features in zip(self.stages.declared, compiled.agents.features, strict=True)
        ]
        stages = Stages(treated, most=self.stages.most)
        if stages.most < self.stages.most:  # its rows leave no room for as many stages
            stages = self.stages
        # Transmission may be switched on only later.
        each = (
            exhausting_infections(table, self.state, self.first, horizon) for table in stages.tables
        )
        exhausting = next((infections for infections in each if infections is not None), math.inf)
        return epidemic_size(exhausting * _concentration(self.scenario))

    @cached_property
    def _theta_by_stages(self) -> Array:
        if self.follows_time:
            return self.for_cases(1 - self.course.for_ever()(0.0)[0])
        return self.for_cases(1 - survival_by_type(self.process))

    @property
    def theta(self) -> Array | float:
        """The chance of ever dying out, if the parameters and the population of time 0 held.

        Rates of time go on changing. If they leave it open, this raises `Undecided`.
        """
        return self.shaped.extinction if self.shaped else self._theta_by_stages

    def gone_by(self, times: Array) -> Array:
        """By time: the chance that the infection is gone, in an infinite population."""
        if self.starts_steady and times.max() < self.scenario.first_change:
            return self.for_cases(1 - lasting(self.process, times))
        return dying_out(self.table, self.cases, *self.changing_course.through(times, 0.0))

    @cached_property
    def extinction(self) -> Array | float:
        """`gone_by` the horizon. Stages need give only the part of θ that comes after it."""
        horizon = self.scenario.settings.horizon
        gone = self.for_cases(1 - lasting_until(self.periods, self.state, horizon))
        if self.shaped and self.is_steady:
            return gone * self.shaped.extinction / self._theta_by_stages if gone else 0.0
        return gone

    def for_cases(self, by_type: Array) -> Array:
        return for_cases(self.table, self.state, self.cases, by_type)

    @cached_property
    def master(self) -> MasterEquation:
        return MasterEquation(self.scenario, self.scenario.extinction.introduce)

    @cached_property
    def couples(self) -> CoupleProcess:
        return CoupleProcess(self.scenario, self.scenario.extinction.introduce)
