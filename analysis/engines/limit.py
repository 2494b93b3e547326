"""What the deterministic limits share: one path, with no spread."""

import time
from collections.abc import Mapping, Sequence
from typing import cast

import numpy as np

from ...abm.output import Columns, Output
from ...abm.run_spec import Fork, carried_over
from ...models.table import Array
from ...ode.integrator import Resumed
from ...scenarios.scenario import Scenario
from .group_variables import group_variables
from .protocols import Engine
from .variables import PERCENTILES, Trajectories, outcomes_at_end, variables


def _without_spread(mean: Array) -> dict[str, Array]:
    return {"mean": mean} | dict.fromkeys(["sd", "se", *PERCENTILES], mean * np.nan)


class Limit(Engine):
    """A subclass gives the methods that are not implemented here."""

    gives_trajectories = True
    gives_output = True

    def path(
        self, scenario: Scenario, times: Array, detailed: bool, resumed: Resumed | None = None
    ) -> Output:
        """Time by column. It may be `detailed` even if that is not asked for."""
        raise NotImplementedError

    def state_at(self, scenario: Scenario, date: float) -> Array:
        """All that its equations need to go on: how many are in each of `state_names`."""
        raise NotImplementedError

    def state_names(self, scenario: Scenario) -> Sequence[str]:
        raise NotImplementedError

    def totals_over(
        self,
        scenario: Scenario,
        grid: Mapping[str, Array],
        times: Array,
        tolerance: float = 1e-8,
        tallies: Array | None = None,
    ) -> Array:
        """Point by time by column: the compartments, then running totals of any rows' `tallies`."""
        raise NotImplementedError

    def variance_of_sums(
        self, scenario: Scenario, times: Array, on_people: Array, on_firings: Array
    ) -> Array:
        """Between the runs of which this is the limit, with weights as in `variance_by_chance`."""
        raise NotImplementedError

    def trajectories(self, scenario: Scenario) -> Trajectories:
        started = time.perf_counter()
        output = self.path(scenario, scenario.times, bool(scenario.result_groups.main))
        statistics = _without_spread(variables(scenario, output))
        solved = Trajectories.without_runs(statistics, time.perf_counter() - started)
        if output.columns.with_entered:
            mean = group_variables(scenario, output)
            solved.by_group = _without_spread(mean) | {"defined": np.isfinite(mean).astype(float)}
        return solved

    def final_outcomes(self, scenario: Scenario) -> Array:
        return outcomes_at_end(scenario, self.path(scenario, scenario.times[-1:], False))

    def detailed_output(self, scenario: Scenario, times: Array, runs: range) -> Output:
        output = self.path(scenario, times, True)
        return Output(output.lines[None], output.columns)

    def parted_outputs(
        self, comparator: Scenario, partings: Sequence[Fork], times: Array, runs: range
    ) -> list[Output]:
        outputs = [self.path(comparator, times, True)]
        for model, date, *_ in partings:
            arm = cast("Scenario", model)
            names = self.state_names(comparator), self.state_names(arm)
            people = carried_over(self.state_at(comparator, date), *names)
            outputs.append(self.path(arm, times[times >= date], True, Resumed(date, people)))
        return [Output(output.lines[None], output.columns) for output in outputs]

    def output_over(self, scenario: Scenario, grid: Mapping[str, Array], times: Array) -> Output:
        return Output(self.totals_over(scenario, grid, times), Columns.of(scenario.compiled.table))
