"""Trajectories from any engine that gives them. A simulator's runs are summed up here."""

import time
from collections.abc import Iterable, Iterator
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...abm.output import Columns, Output
from ...models import limits
from ...models.errors import located
from ...models.table import Array
from ...scenarios.scenario import Scenario
from ..engines.ode import ODE
from ..engines.protocols import PathEngine, Simulator
from ..engines.variables import (
    GROUP_VARIABLES,
    PERCENTILES,
    Trajectories,
    group_variables,
    variable_names,
    variables,
)
from ..execution.job import Job, TaskResult, batches
from ..execution.workload import Work
from ..stats.running import Moments, quantiles_over_defined
from . import strata

if TYPE_CHECKING:
    from ...abm.ensemble import Ensemble

_BAND_RUNS = 1000  # the most that percentiles are taken from
_OF_GROUPS = "group "  # begins the keys of a task's result that hold their moments
MOST_HELD_VALUES = 5 * limits.OUTPUT_VALUES  # in the whole paths that a study keeps


def ode_table(scenario: Scenario, times: Array, tolerance: float = 1e-10) -> pd.DataFrame:
    """The ODE's variables, a column each, at rising times from 0 on."""
    output = Output(ODE.totals(scenario, times, tolerance), Columns.of(scenario.compiled.table))
    values = variables(scenario, output)
    return pd.DataFrame(values, pd.Index(times, name="time"), variable_names(scenario))


def _batch(
    ensemble: "Ensemble", first: int, count: int, keep: int, keep_by_group: int
) -> TaskResult:
    """The moments of the variables and then of any groups' outcomes, and runs below `keep`."""
    endings, output = ensemble.run(first, count, with_paths=True)
    model = ensemble.spec.model
    values = variables(model, output)
    parts = [values]
    if output.columns.strata:
        parts.append(strata.by_group(model, output).reshape(count, len(ensemble.times), -1))
    arrays = Moments.of(np.concatenate(parts, axis=-1)).as_arrays() | {
        "kept": values[: max(keep - first, 0)].copy(),
        "events": endings["events"].sum(),
    }
    if output.columns.with_entered:
        by_group = group_variables(model, output)
        arrays |= Moments.of(by_group).as_arrays(_OF_GROUPS)
        arrays["kept by group"] = by_group[: max(keep_by_group - first, 0)].copy()
    return arrays


def _group_size(scenario: Scenario) -> int:
    """The values that one run gives by level and group."""
    return len(scenario.times) * len(GROUP_VARIABLES) * len(scenario.result_groups.recorded)


def group_band_runs(scenario: Scenario) -> int:
    """How many runs the percentiles by level and group come from."""
    room = limits.OUTPUT_VALUES // max(_group_size(scenario), 1)
    return max(min(_BAND_RUNS, room, scenario.run.runs), 1)


def _group_statistics(moments: Moments, kept: list[Array]) -> dict[str, Array]:
    bands = quantiles_over_defined(np.concatenate(kept), list(PERCENTILES.values()))
    statistics = {"mean": moments.mean, "sd": moments.sd, "se": moments.se}
    statistics["defined"] = moments.counts / moments.runs
    return statistics | dict(zip(PERCENTILES, bands, strict=True))


def _path_size(scenario: Scenario) -> int:
    return len(scenario.times) * len(variable_names(scenario))


def _kept_runs(scenario: Scenario) -> int:
    """How many whole paths are held, for the percentiles and as samples."""
    size = _path_size(scenario)
    samples = min(scenario.run.paths, scenario.run.runs)
    if "paths" in scenario.run.model_fields_set:
        limits.within(samples * size, MOST_HELD_VALUES, "values in run.paths", "keep fewer")
    return max(min(_BAND_RUNS, limits.OUTPUT_VALUES // size, scenario.run.runs), samples, 1)


def trajectory_work(scenario: Scenario, engine: Simulator) -> Work:
    """The runs behind a simulator's trajectories. It refuses more output than can be held."""
    detailed = engine.has_individuals or bool(scenario.result_groups.main)
    ensemble = engine.ensemble(scenario, scenario.times, detailed=detailed)
    with located("run.every"):
        values = max(len(scenario.times) * ensemble.columns.width, _group_size(scenario))
        limits.within(values, limits.OUTPUT_VALUES, "values a run", "report less often")
    held = _kept_runs(scenario) * _path_size(scenario)
    held += group_band_runs(scenario) * _group_size(scenario)
    return Work(ensemble, scenario.run.runs, held)


def _from_runs(job: Job, scenario: Scenario, engine: Simulator) -> Trajectories:
    runs, times = scenario.run.runs, scenario.times
    ensemble = trajectory_work(scenario, engine).ensemble
    job.prepare(ensemble)
    started = time.perf_counter()
    values = len(times) * ensemble.columns.width + _group_size(scenario)
    parts = batches(runs, max(values, scenario.compiled.start.sum()), ensemble.runs_at_once)
    keep = _kept_runs(scenario), group_band_runs(scenario)
    tasks = (partial(_batch, ensemble, first, count, *keep) for first, count in parts)
    kept: list[Array] = []
    events: list[int] = []
    group_moments = Moments.of_nothing()
    kept_by_group: list[Array] = []

    def keeping(by_task: Iterable[TaskResult]) -> Iterator[TaskResult]:
        for arrays in by_task:
            if len(arrays["kept"]):
                kept.append(arrays["kept"])
            events.append(int(arrays["events"]))
            if ensemble.columns.with_entered:
                group_moments.add(Moments.from_arrays(arrays, _OF_GROUPS))
                kept_by_group.append(arrays["kept by group"])
            yield arrays

    moments = Moments.merged(keeping(job.map(f"{engine.name}: trajectories", tasks, len(parts))))
    seconds = time.perf_counter() - started
    paths = np.concatenate(kept)
    statistics, of_groups = {}, {}
    by_statistic = {"mean": moments.mean, "sd": moments.sd, "se": moments.se}
    for name, columns in by_statistic.items():
        statistics[name], of_groups[name] = np.hsplit(columns, [len(variable_names(scenario))])
    bands = quantiles_over_defined(paths, list(PERCENTILES.values()))
    statistics |= dict(zip(PERCENTILES, bands, strict=True))
    samples = paths[: min(scenario.run.paths, runs)]
    solved = Trajectories(statistics, samples, seconds, runs, sum(events), band_runs=len(paths))
    if ensemble.columns.strata:
        solved.outcomes = strata.outcomes_table(scenario, times, of_groups["mean"], of_groups["se"])
    if ensemble.columns.with_entered:
        solved.by_group = _group_statistics(group_moments, kept_by_group)
    return solved


def trajectories_by(job: Job, scenario: Scenario, engine: PathEngine | Simulator) -> Trajectories:
    if isinstance(engine, Simulator):
        return _from_runs(job, scenario, engine)
    return engine.trajectories(scenario)
