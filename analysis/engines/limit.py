"""The `PathEngine` of a large population: differential equations, with one path and no spread."""

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from ...abm.output import Columns, Output
from ...abm.run_spec import Fork, carried_over
from ...models.compiled import Period
from ...models.stages.staging import Stages
from ...models.table import Array
from ...ode.integrator import Resumed
from ...ode.switching import stopped_at
from ...scenarios.batch import scenarios_at
from ...scenarios.scenario import Scenario
from ..stats.running import Moments
from .protocols import PathEngine
from .triggers import trigger_table, trigger_variables
from .variables import PERCENTILES, Trajectories, group_variables, outcomes_at_end, variables

GRID_TOLERANCE = 1e-8


def _without_spread(mean: Array) -> dict[str, Array]:
    return {"mean": mean} | dict.fromkeys(["sd", "se", *PERCENTILES], mean * np.nan)


def _stage_names(periods: Sequence[Period]) -> Sequence[str]:
    return Stages([period.table for period in periods]).table.compartments


class Limit(PathEngine):
    """Its `output` and `forked_outputs` are those of a `Simulator` that makes one run."""

    @abstractmethod
    def path(
        self, scenario: Scenario, times: Array, detailed: bool, resumed: Resumed | None = None
    ) -> Output:
        """Time by column. It may be `detailed` even if that is not asked for."""

    @abstractmethod
    def equations(self, scenario: Scenario) -> tuple[Sequence[Period], Array]:
        """The periods and the start that it integrates, in its own compartments."""

    @abstractmethod
    def totals(
        self, scenario: Scenario, times: Array, tolerance: float, tallies: Array | None = None
    ) -> Array:
        """Time by column: the compartments, then running totals of any rows' `tallies`."""

    @abstractmethod
    def covariance_of_sums(
        self, scenario: Scenario, times: Array, on_people: Array, on_firings: Array
    ) -> Array:
        """Between the runs of which this is the limit, weighted as in `covariance_by_chance`."""

    def trajectories(self, scenario: Scenario) -> Trajectories:
        output = self.path(scenario, scenario.times, bool(scenario.result_groups.main))
        solved = Trajectories.without_runs(_without_spread(variables(scenario, output)))
        if output.columns.with_entered:
            mean = group_variables(scenario, output)
            solved.by_group = _without_spread(mean) | {"defined": np.isfinite(mean).astype(float)}
        if output.memories and (triggers := scenario.compiled.triggers):
            once = Moments.of(trigger_variables(output.memories))
            solved.triggers = trigger_table([each.name for each in triggers], once, False)
        return solved

    def final_outcomes(self, scenario: Scenario) -> Array:
        return outcomes_at_end(scenario, self.path(scenario, scenario.times[-1:], False))

    def output(self, scenario: Scenario, times: Array, runs: range) -> Output:
        output = self.path(scenario, times, True)
        return Output(output.lines[None], output.columns)

    def forked_outputs(
        self, comparator: Scenario, forks: Sequence[Fork], times: Array, runs: range
    ) -> list[Output]:
        outputs = [self.path(comparator, times, True)]
        periods, start = self.equations(comparator)
        for model, date, *_ in forks:
            arm = cast("Scenario", model)
            arm_periods, _ = self.equations(arm)
            past = stopped_at(periods, start, date)
            people = carried_over(past.people, _stage_names(periods), _stage_names(arm_periods))
            outputs.append(self.path(arm, times[times >= date], True, past._replace(people=people)))
        return [Output(output.lines[None], output.columns) for output in outputs]

    def totals_over(
        self,
        scenario: Scenario,
        grid: Mapping[str, Array],
        times: Array,
        tolerance: float = GRID_TOLERANCE,
        tallies: Array | None = None,
    ) -> Array:
        """`totals` at each point of a grid, with a first axis of points."""
        variants = scenarios_at(scenario, grid)
        return np.array([self.totals(variant, times, tolerance, tallies) for variant in variants])

    def output_over(self, scenario: Scenario, grid: Mapping[str, Array], times: Array) -> Output:
        return Output(self.totals_over(scenario, grid, times), Columns.of(scenario.compiled.table))
