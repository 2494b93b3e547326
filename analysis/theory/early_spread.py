"""A scenario's introduced cases while infection is still rare, as theory describes them."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from ...branching.early_theory import EarlyTheory
from ...branching.in_time.course import Course, has_one_cycle
from ...branching.master.master_equation import MasterEquation
from ...branching.multitype import dying_out
from ...branching.pairs import CoupleProcess
from ...branching.timing import course_of, lasting, lasting_until, stays_at_rest
from ...models.compiled import Period, in_stages, with_tables
from ...models.compiling.mean_treatment import with_mean_treatment
from ...models.errors import Unsupported
from ...models.infection_paths import without_importation
from ...models.stages.staging import Stages
from ...models.table import Array
from ...ode.epidemic_size import concentration, epidemic_size, exhausting_infections
from ...ode.introduction import invaded
from ...scenarios.scenario import Scenario


def _concentration(scenario: Scenario) -> float:
    """For the differences in activity that only agents have."""
    agents = scenario.compiled.agents
    if agents.network is None:
        return concentration(agents.levels.level, agents.levels.share)
    (first, second), people = agents.network.ends.T, len(agents.network.labels)
    # One number for each pair is sorted far faster than rows are.
    pairs = np.sort(np.minimum(first, second).astype(np.int64) * people + np.maximum(first, second))
    pairs = pairs[np.diff(pairs, prepend=-1) > 0]
    partners = np.bincount(np.concatenate(np.divmod(pairs, people)), minlength=people)
    return concentration(partners.astype(float), np.full(len(partners), 1 / len(partners)))


class EarlySpread(EarlyTheory):
    """What several engines and reports read, each part worked out once.

    With `at`, a batch of periods and of the states that the cases arrive in, `r0` and the chances
    have a leading axis for the batch. The people must then stay at rest, and any rates of time must
    repeat with one period.

    Where durations are not exponential there can be no batch either. `table`, `state`, `cases` and
    `process` are then over hidden `stages`, and `people` is by the declared compartments.
    """

    def __init__(
        self, scenario: Scenario, at: tuple[Sequence[Period], Array] | None = None
    ) -> None:
        self.scenario = scenario
        declared = at[0] if at else invaded(scenario).periods
        staged = (Stages([period.table for period in declared]), at[1]) if at else None
        super().__init__(scenario, scenario.extinction.introduce, staged)
        self.periods = [
            replace(period, table=without_importation(period.table))
            for period in in_stages(declared, self.stages)
        ]
        if not self.table.infected.any():
            raise Unsupported("the model has no infected compartment, so nothing can die out")
        if at and not (self.at_rest or has_one_cycle(self.periods, self.state)):
            raise Unsupported("a population that changes is followed at one setting at a time")
        self.people = self.stages.summed(self.state)
        self.involved = self.process.descendants(self.first)
        if self.follows_time:  # a strain may arise only in a later season
            self.involved = self.course.descendants(self.involved, scenario.settings.horizon)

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
        return stays_at_rest([replace(first, table=first.table.without_changes())], self.state)

    @property
    def has_endless_moves(self) -> bool:
        return any(move.last == math.inf for move in self.table.moves)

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
    def epidemic(self) -> int | None:
        """The new infections from which an outbreak is an epidemic, if it can be one."""
        horizon, periods = self.scenario.settings.horizon, invaded(self.scenario).periods
        # Treatment need not lead where recovery does.
        treated = [
            with_mean_treatment(self.scenario, self.scenario.compiled, period)
            for period in with_tables(periods, self.stages.declared)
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

    def gone_by(self, times: Array) -> Array:
        """By time: the chance that the infection is gone, in an infinite population."""
        if self.starts_steady and times.max() < self.scenario.first_change:
            return self.dying_out(lasting(self.process, times))
        return dying_out(self.table, self.cases, *self.changing_course.through(times, 0.0))

    @cached_property
    def extinction(self) -> Array | float:
        """`gone_by` the horizon. Stages need give only the part of θ that comes after it."""
        horizon = self.scenario.settings.horizon
        gone = self.dying_out(lasting_until(self.periods, self.state, horizon))
        if self.non_markovian and self.is_steady:
            return gone * self.non_markovian.extinction / self.theta_by_stages if gone else 0.0
        return gone

    @cached_property
    def master(self) -> MasterEquation:
        return MasterEquation(self.scenario, self.scenario.extinction.introduce)

    @cached_property
    def couples(self) -> CoupleProcess:
        return CoupleProcess(self.scenario, self.scenario.extinction.introduce)
