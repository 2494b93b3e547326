"""R0, growth and the chance of dying out while infection is rare, from the theory that fits.

This is the one place that chooses among three:

- Durations that stages only approximate have the age-dependent theory of `non_markovian.py`.
- Rates of time have that of whole cycles, in `in_time/`.
- Anything else is a branching process with constant rates, over hidden stages if it has any.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..models.index_cases import Cases, Introduce, targets_of
from ..models.model import Model
from ..models.stages.staging import Stages
from ..models.table import Array
from ..ode.introduction import invaded, people_met, stages_before_introduction
from ..ode.next_generation import BranchingProcess, invasion
from ..ode.without_infection import free_by_stage
from .in_time.course import Course, LongRun
from .multitype import dying_out, survival_by_type
from .non_markovian import NonMarkovian, next_generation_matrix, stages_for_branching


class EarlyTheory:
    """Under the parameters of time 0, with no dated change or move. Seasons and cohorts go on.

    It is of the cases that `introduce` gives, among the people whom they meet. With None, it is of
    every kind of case, in the infection-free state. `at` replaces the stages and the people, as
    for a batch. `table`, `state`, `cases` and `process` are over `stages`, and are those of time 0.
    """

    def __init__(
        self, model: Model, introduce: Introduce | None, at: tuple[Stages, Array] | None = None
    ) -> None:
        self._model, self._introduce, self._at = model, introduce, at
        self._compiled = model.compiled if introduce is None else invaded(model)
        if at:
            self.stages = at[0]
        elif introduce is None:
            self.stages = Stages([self._compiled.table])
        else:
            self.stages = self._compiled.stages
        self.table = self.stages.table
        self.follows_time = self._compiled.has_rates and self.table.depends_on_date

    def _people(self, stages: Stages) -> Array:
        if self._introduce is None:
            return free_by_stage(stages, self._compiled.start)
        if stages is self._compiled.stages:
            return stages_before_introduction(self._model)
        return people_met(self._model, stages)

    @cached_property
    def state(self) -> Array:
        return self._at[1] if self._at else self._people(self.stages)

    @cached_property
    def cases(self) -> Sequence[Cases]:
        if self._introduce is None:
            return []
        return self.stages.introduced(self._introduce, self.state)

    @cached_property
    def first(self) -> Array:
        """Per type: whether the first cases can be of it."""
        types = np.flatnonzero(self.table.infected)
        return np.isin(types, types if self._introduce is None else targets_of(self.cases))

    @cached_property
    def involved(self) -> Array:
        """Per type. A strain that is not introduced, and cannot arise, plays no part."""
        return self.process.descendants(self.first)

    # The three theories

    @cached_property
    def non_markovian(self) -> NonMarkovian | None:
        """None if it could add nothing to what the stages give."""
        if self._at and not self.stages.inexact:
            return None
        stages = stages_for_branching(self._compiled)
        if stages is self._compiled.stages:
            return None
        return NonMarkovian(stages, self._people(stages), self._introduce)

    @cached_property
    def course(self) -> Course:
        return Course.unchanged(self.table, self.state)

    @cached_property
    def long_run(self) -> LongRun | None:
        """None unless rates depend on time, and end up periodic or constant."""
        if self.follows_time and self.table.infected.any():
            return self.course.threshold(self.first)
        return None

    @cached_property
    def process(self) -> BranchingProcess:
        return invasion(self.table, self.state)

    # What they give

    @property
    def stages_used(self) -> Stages:
        """Those whose approximations are left in the answers."""
        return self.non_markovian.stages if self.non_markovian else self.stages

    @cached_property
    def r0(self) -> Array | float:
        """If rates of time never settle, this and the growth rate are those of time 0."""
        if not self._compiled.has_rates:
            return np.nan
        if self.non_markovian:
            return self.non_markovian.r0
        return self.long_run.r0 if self.long_run else self.process.r0(self.involved)

    @cached_property
    def growth_rate(self) -> float:
        """The yearly exponential growth of the cases that the first ones lead to."""
        if not self._compiled.has_rates or (self.first.size and not self.involved.any()):
            return np.nan
        if self.non_markovian:
            return self.non_markovian.growth_rate
        if self.long_run:
            return self.long_run.growth_rate
        return self.process.growth_rate(self.involved)

    @property
    def next_generation(self) -> Array | None:
        """Over the declared infected compartments. None with cycles, or if some cases never end."""
        if self.long_run:
            return None
        process = (
            self.non_markovian.age_dependent.in_the_mean if self.non_markovian else self.process
        )
        try:
            return next_generation_matrix(process, self.stages_used)
        except np.linalg.LinAlgError:
            return None

    @cached_property
    def theta_by_stages(self) -> Array:
        if self.follows_time:
            return self.dying_out(self.course.for_ever()(0.0)[0])
        return self.dying_out(survival_by_type(self.process))

    @property
    def theta(self) -> Array | float:
        """The chance of ever dying out. It raises `Undecided` if rates of time leave that open."""
        return self.non_markovian.extinction if self.non_markovian else self.theta_by_stages

    def dying_out(self, lasting: Array) -> Array:
        """The chance that all the introduced cases' lines end, from each type's of `lasting`."""
        return dying_out(self.table, self.cases, lasting, self.state)
