"""The outcomes and the path of prevalence at each draw of the parameters."""

import math
from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...abm.output import Output
from ...models.table import Array
from ...scenarios.batch import scenarios_at
from ...scenarios.scenario import Scenario
from ..engines.limit import Limit
from ..engines.protocols import Engine, Simulator
from ..engines.variables import FINAL_OUTCOMES, prevalence
from ..execution.job import Job, TaskResult, batches
from ..execution.workload import Work, at_points
from ..stats.running import Moments, quantiles_over_defined
from .grid import Grid, slices
from .point_runs import work_at
from .points import PATHS_A_BATCH, with_both_starts

SHARES = {"median": 0.5, "low": 0.025, "high": 0.975}  # of the draws
# The two parts of `_path`, which share the prevalence at the end.
_OVER_TIME = slice(-1)
_FINAL = slice(-len(FINAL_OUTCOMES), None)


class SolvedDraws(NamedTuple):
    """Each has a row for each draw."""

    points: pd.DataFrame
    outcomes: pd.DataFrame
    chance: pd.DataFrame  # the variance between runs
    paths: dict[str, Array]  # of prevalence, by the source of their variation


def _path(scenario: Scenario, output: Output) -> Array:
    """Prevalence at each time, then the infections in all."""
    return np.column_stack([prevalence(scenario, output.counts), output.infections[:, -1]])


def _solved_paths(scenario: Scenario, grid: Grid, engine: Limit) -> TaskResult:
    return {"mean": _path(scenario, engine.output_over(scenario, grid, scenario.times))}


def _simulated_paths(scenario: Scenario, grid: Grid, engine: Simulator) -> TaskResult:
    """For the grid's one draw: the mean path, the final outcomes' variance, and the first run."""
    (variant,) = scenarios_at(scenario, grid)
    ensemble = engine.ensemble(variant, scenario.times)
    moments = Moments.of_nothing()
    first_run = {}
    values = len(scenario.times) * ensemble.columns.width
    for first, count in batches(variant.run.runs, values, ensemble.runs_at_once):
        _, output = ensemble.run(first, count, with_paths=True)
        paths = _path(variant, output)
        moments.add(Moments.of(paths))
        if first == 0:
            first_run["first run"] = paths[:1].copy()
    return first_run | {"mean": moments.mean[None], "variance": moments.sd[None, _FINAL] ** 2}


def work_of(
    scenario: Scenario, draws: pd.DataFrame, engine: Limit | Simulator, for_chance: Engine
) -> list[Work]:
    """For `Job.plan`."""
    work = []
    if isinstance(engine, Simulator):
        work = at_points(
            scenario,
            draws,
            lambda variant: [Work(engine.ensemble(variant, scenario.times), variant.run.runs)],
        )
    return work + work_at(scenario, draws, [for_chance], ["extinction"])


def with_own_seeds(scenario: Scenario, draws: pd.DataFrame, engine: Engine) -> pd.DataFrame:
    """So that the chance in one draw is independent of that in another."""
    if not engine.is_random:
        return draws
    seeds = np.random.default_rng(scenario.run.seed).integers(2**62, size=len(draws))
    return draws.assign(**{"run.seed": seeds})


def _paths_at(
    job: Job, scenario: Scenario, points: pd.DataFrame, engine: Limit | Simulator
) -> TaskResult:
    if isinstance(engine, Simulator):
        task, size = partial(_simulated_paths, scenario, engine=engine), 1
    else:
        task, size = partial(_solved_paths, scenario, engine=engine), PATHS_A_BATCH
    tasks = (partial(task, grid) for grid in slices(points, size))
    by_task = list(job.map(f"{engine.label}: trajectories", tasks, math.ceil(len(points) / size)))
    return {key: np.concatenate([arrays[key] for arrays in by_task]) for key in by_task[0]}


def _by_source(solved: TaskResult) -> dict[str, Array]:
    paths = {"parameters": solved["mean"][:, _OVER_TIME]}
    if "first run" in solved:
        paths["parameters and chance"] = solved["first run"][:, _OVER_TIME]
    return paths


def prevalence_at(
    job: Job, scenario: Scenario, draws: pd.DataFrame, engine: Limit | Simulator
) -> dict[str, Array]:
    """Draw by time, for each source of variation."""
    return _by_source(_paths_at(job, scenario, with_own_seeds(scenario, draws, engine), engine))


def bands(times: Array, sources: Mapping[str, Array]) -> pd.DataFrame:
    parts = [
        pd.DataFrame(
            {"source": name, "time": times}
            | dict(zip(SHARES, quantiles_over_defined(paths, list(SHARES.values())), strict=True))
        )
        for name, paths in sources.items()
    ]
    return pd.concat(parts, ignore_index=True)


def solve_draws(
    job: Job, scenario: Scenario, draws: pd.DataFrame, engine: Limit | Simulator, for_chance: Engine
) -> SolvedDraws:
    """`engine` gives the paths, and `for_chance` the chance of extinction."""
    points = with_own_seeds(scenario, draws, engine)
    seeded = with_own_seeds(scenario, draws, for_chance)
    outcomes = with_both_starts(job, scenario, seeded, for_chance, ["extinction"])
    solved = _paths_at(job, scenario, points, engine)
    outcomes[list(FINAL_OUTCOMES)] = solved["mean"][:, _FINAL]
    chance = pd.DataFrame()
    if engine.is_random:
        chance = pd.DataFrame(solved["variance"], columns=list(FINAL_OUTCOMES))
    share, runs = outcomes.extinction, outcomes.introductions
    chance["extinction"] = share * (1 - share) * runs / (runs - 1)
    return SolvedDraws(points, outcomes, chance, _by_source(solved))
