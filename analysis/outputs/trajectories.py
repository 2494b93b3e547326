"""Trajectories from any engine that gives them. A simulator's runs are summed up here."""

import time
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
from ..engines.triggers import trigger_table, trigger_variables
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
# These begin the keys of a task's result that hold their moments.
_OF_TRIGGERS = "triggers "
_OF_STRATA, _OF_GROUPS = "strata ", "group "
MOST_HELD_VALUES = 5 * limits.OUTPUT_VALUES  # in the whole paths that a study keeps


def ode_table(scenario: Scenario, times: Array, tolerance: float = 1e-10) -> pd.DataFrame:
    """The ODE's variables, a column each, at rising times from 0 on."""
    output = Output(ODE.totals(scenario, times, tolerance), Columns.of(scenario.compiled.table))
    values = variables(scenario, output)
    return pd.DataFrame(values, pd.Index(times, name="time"), variable_names(scenario))


def _batch(
    ensemble: "Ensemble", first: int, count: int, keep: int, keep_by_group: int
) -> TaskResult:
    """The moments of the variables and of any strata and groups, and the runs below `keep`."""
    endings, output = ensemble.run(first, count, with_paths=True)
    model = ensemble.spec.model
    values = variables(model, output)
    arrays = Moments.of(values).as_arrays() | {
        "kept": values[: max(keep - first, 0)].copy(),
        "events": endings["events"].sum(),
    }
    if output.memories:
        arrays |= Moments.of(trigger_variables(output.memories)).as_arrays(_OF_TRIGGERS)
    if output.columns.strata:
        arrays |= Moments.of(strata.by_group(model, output)).as_arrays(_OF_STRATA)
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


def _statistics(moments: Moments, kept: Array) -> dict[str, Array]:
    """The percentiles are of the runs that were `kept` whole."""
    bands = quantiles_over_defined(kept, list(PERCENTILES.values()))
    statistics = {"mean": moments.mean, "sd": moments.sd, "se": moments.se}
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
    ensemble = engine.ensemble(scenario, scenario.times, detailed=detailed, may_record=True)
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
    people = 0 if ensemble.recorded else scenario.compiled.start.sum()
    parts = batches(runs, max(values, people), ensemble.runs_at_once)
    keep = _kept_runs(scenario), group_band_runs(scenario)
    tasks = (partial(_batch, ensemble, first, count, *keep) for first, count in parts)
    moments, of_strata, of_groups, of_triggers = (Moments.of_nothing() for _ in range(4))
    triggers = [trigger.name for trigger in scenario.compiled.triggers]
    kept, kept_by_group, events = [], [], 0
    for arrays in job.map(f"{engine.label}: trajectories", tasks, len(parts)):
        moments.add(Moments.from_arrays(arrays))
        events += int(arrays["events"])
        if len(arrays["kept"]):
            kept.append(arrays["kept"])
        if triggers:
            of_triggers.add(Moments.from_arrays(arrays, _OF_TRIGGERS))
        if ensemble.columns.strata:
            of_strata.add(Moments.from_arrays(arrays, _OF_STRATA))
        if ensemble.columns.with_entered:
            of_groups.add(Moments.from_arrays(arrays, _OF_GROUPS))
            kept_by_group.append(arrays["kept by group"])
    seconds = time.perf_counter() - started
    paths = np.concatenate(kept)
    samples = paths[: scenario.run.paths]
    solved = Trajectories(_statistics(moments, paths), samples, seconds, runs, events, len(paths))
    if triggers:
        solved.triggers = trigger_table(triggers, of_triggers, is_random=True)
    if ensemble.columns.strata:
        solved.outcomes = strata.outcomes_table(scenario, times, of_strata.mean, of_strata.se)
    if ensemble.columns.with_entered:
        solved.by_group = _statistics(of_groups, np.concatenate(kept_by_group))
        solved.by_group["defined"] = of_groups.counts / of_groups.runs
    return solved


def trajectories_by(job: Job, scenario: Scenario, engine: PathEngine | Simulator) -> Trajectories:
    if isinstance(engine, Simulator):
        return _from_runs(job, scenario, engine)
    started = time.perf_counter()
    solved = engine.trajectories(scenario)
    solved.seconds = time.perf_counter() - started
    return solved
