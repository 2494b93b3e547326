"""Introduced cases whose durations have any shape, under the parameters of time 0.

The age-dependent process follows a timer exactly if it starts with or after infection, and is the
only such timer running. Any other becomes hidden stages first, which is exact only for some gamma
durations.
"""

import math
from functools import cached_property

import numpy as np

from ..models import limits
from ..models.compiled import CompiledModel
from ..models.errors import Unsupported
from ..models.index_cases import Introduce, targets_of
from ..models.linear import leading_mix
from ..models.stages.staging import Stages
from ..models.table import Array
from ..ode.next_generation import BranchingProcess
from .age_dependent import AgeDependentProcess
from .multitype import dying_out

_POINTS_PER_SIZE = 4
_FEWEST_POINTS = 64
_ALIASING = 1e-10  # the weight with which a size beyond the points folds back onto a smaller one
_SETTLED = 2e-14
_NOISE = 1e-12  # a smaller chance of one size cannot be told from 0
_TRACE = 1e-100  # decides the stage in a compartment that no new case enters
_MOST_GENERATIONS = 20_000
_MOST_WORK = 1e9  # multiplications in one generation


def stages_for_branching(compiled: CompiledModel) -> Stages:
    """Its tables keep the timers that are to be followed exactly, if there are any."""
    every = compiled.stages
    table = compiled.table
    if not every.inexact or table.depends_on_date or not compiled.has_rates:
        return every
    kept: list[int] = []
    is_free = table.infected.copy()
    # The narrowest durations have first claim, since stages do worst for them.
    for index, timer in sorted(every.inexact.items(), key=lambda item: float(item[1].cv)):
        if is_free[running := table.timed_in(timer)].all():
            is_free[running] = False
            kept.append(index)
    return Stages([table], kept) if kept else every


def next_generation_matrix(process: BranchingProcess, stages: Stages) -> Array:
    """F V^-1 over the declared infected compartments, from a process over their stages.

    A column is for a new case whose stage is that of a typical one, so R0 is still its radius.
    """
    new, transitions = process.next_generation
    matrix = new @ np.linalg.inv(transitions)
    if not stages.splits:
        return matrix
    declared, staged = stages.declared[0].infected, stages.table.infected
    members = stages.each(np.eye(len(declared)))[np.ix_(declared, staged)]
    just_entered = stages.at_start(np.ones(len(declared)))[staged]
    mix = members * (matrix @ leading_mix(np.maximum(matrix, 0)) + _TRACE * just_entered)
    return members @ matrix @ (mix / mix.sum(axis=1, keepdims=True)).T


class NonMarkovian:
    """With no `introduce`, `r0` and `growth_rate` are for every kind of case."""

    def __init__(self, stages: Stages, state: Array, introduce: Introduce | None) -> None:
        self.stages, self.table = stages, stages.table
        self.state = state
        self.age_dependent = AgeDependentProcess(self.table, self.state)
        self.cases = [] if introduce is None else stages.introduced(introduce, self.state)
        self._involved = np.ones(len(self.age_dependent.types), bool)
        if introduce is not None:
            first = np.isin(np.flatnonzero(self.table.infected), targets_of(self.cases))
            self._involved = self.age_dependent.reached_from(first)

    @cached_property
    def r0(self) -> float:
        return float(self.age_dependent.in_the_mean.r0(self._involved))

    @cached_property
    def growth_rate(self) -> float:
        return self.age_dependent.growth_rate(self._involved) if self._involved.any() else np.nan

    @cached_property
    def extinction(self) -> float:
        return float(dying_out(self.table, self.cases, self.age_dependent.survival(), self.state))

    def sizes_by_type(self, largest: int) -> Array:
        """Size by type: the chance that one case's line ends after exactly that many cases.

        The generating function is solved for on a circle, and its coefficients follow by FFT.
        """
        points = max(_POINTS_PER_SIZE * largest, _FEWEST_POINTS)
        radius = _ALIASING ** (1 / points)
        z = radius * np.exp(-2j * math.pi * np.arange(points // 2 + 1) / points)
        limits.within(
            len(z) * self.age_dependent.cost, _MOST_WORK, "steps in working out the sizes"
        )
        chance = np.ones((len(z), len(self.age_dependent.types)), complex)
        moving = np.arange(len(z))
        for _ in range(_MOST_GENERATIONS):
            later = self.age_dependent.generation(chance[moving], 1 - z[moving, None])
            has_moved = np.abs(later - chance[moving]).max(axis=1) > _SETTLED
            chance[moving] = later
            moving = moving[has_moved]
            if not len(moving):
                scale = radius ** np.arange(largest + 1)[:, None]
                sizes = np.fft.irfft(1 - chance, points, axis=0)[: largest + 1] / scale
                return np.where(sizes > _NOISE, sizes, 0.0)
        raise Unsupported("the chances of each size did not converge; simulate with `counts`")
