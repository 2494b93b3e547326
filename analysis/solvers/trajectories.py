"""Trajectories from each solver, boiled down to the same variables."""

import time
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ...abm.ensemble import Ensemble
from ...abm.run_spec import trajectory_spec
from ...branching.master_equation import MasterEquation
from ...models import limits
from ...models.errors import located
from ...models.model import Model
from ...models.table import Array
from ...models.theory.meanfield import shares
from ...scenarios.scenario import Scenario
from ..execution.job import Job, Piece, batches
from ..execution.workload import Work
from ..stats.intervals import Moments
from . import strata as outcomes
from .ode import integrate

_BAND_RUNS = 1000
_BANDS = {"q05": 0.05, "median": 0.5, "q95": 0.95}


def variable_names(model: Model) -> list[str]:
    events = [f"{name} events" for name in model.compiled.table.event_names]
    return [*model.compartments, "prevalence", "extinct", "incidence", *events]


def prevalence_in(model: Model, records: Array) -> Array:
    return shares(records[..., : len(model.compartments)]) @ model.compiled.prevalent


def variables(model: Model, records: Array) -> Array:
    """From records of counts and running totals to `variable_names`, over any leading axes."""
    count = len(model.compartments)
    people = records[..., :count]
    prevalence = prevalence_in(model, records)
    extinct = people[..., model.compiled.table.infected].sum(axis=-1) == 0
    per_interval = np.diff(records[..., count:], axis=-2, prepend=np.nan)
    return np.concatenate([people, np.stack([prevalence, extinct], -1), per_interval], axis=-1)


def ode_table(scenario: Scenario, times: Array, tolerance: float = 1e-10) -> pd.DataFrame:
    """The ODE's variables, a column each, at rising times from 0 on."""
    records = integrate(
        scenario.compiled.require_well_mixed(), scenario.compiled.start, times, tolerance
    )
    index = pd.Index(times, name="time")
    return pd.DataFrame(variables(scenario, records), index, variable_names(scenario))


@dataclass
class Trajectories:
    """One solver's statistics and sample paths. Arrays are time by variable."""

    statistics: dict[str, Array]
    samples: Array
    runs: int | None
    events: int | None
    seconds: float
    band_runs: int = 0
    outcomes: pd.DataFrame | None = None


def solve_ode(scenario: Scenario) -> Trajectories:
    started = time.perf_counter()
    mean: Array = ode_table(scenario, scenario.times).to_numpy()
    seconds = time.perf_counter() - started
    unknown = dict.fromkeys(["sd", "se", *_BANDS], mean * np.nan)
    return Trajectories({"mean": mean} | unknown, np.zeros((0, *mean.shape)), None, None, seconds)


def solve_exact(scenario: Scenario) -> Trajectories:
    started, table = time.perf_counter(), scenario.compiled.table
    states, chances, firings = MasterEquation(scenario).evolve(scenario.times)
    values = variables(scenario, states.astype(float))
    counted = np.diff(firings @ table.tallies, axis=0, prepend=np.nan)
    mean, order = chances @ values, np.argsort(values, axis=0)
    found = {"sd": np.sqrt(np.maximum(chances @ values**2 - mean**2, 0)), "se": 0 * mean}
    for name, share in _BANDS.items():
        ranks = [(np.cumsum(chances[:, by], axis=1) >= share).argmax(axis=1) for by in order.T]
        found[name] = np.take_along_axis(np.sort(values, axis=0), np.transpose(ranks), axis=0)
    statistics = {"mean": np.hstack([mean, counted])}
    statistics |= {name: np.hstack([known, counted * np.nan]) for name, known in found.items()}
    samples = np.zeros((0, *statistics["mean"].shape))
    return Trajectories(statistics, samples, None, None, time.perf_counter() - started)


def _batch(ensemble: Ensemble, first: int, count: int, keep: int) -> Piece:
    endings, output = ensemble.run(first, count, with_paths=True)
    records = output.lines
    model = ensemble.spec.model
    values = variables(model, records[..., : len(variable_names(model)) - 2])
    groups = outcomes.by_group(model, records) if ensemble.detailed else values[..., :0]
    both = np.concatenate([values, groups.reshape(count, len(ensemble.times), -1)], axis=-1)
    return Moments.of(both).piece() | {
        "kept": values[: max(keep - first, 0)].copy(),
        "events": endings["events"].sum(),
    }


def _kept_runs(scenario: Scenario) -> int:
    """How many whole paths are held, for the percentiles and as samples."""
    size = len(scenario.times) * len(variable_names(scenario))
    samples = min(scenario.run.paths, scenario.run.runs)
    if "paths" in scenario.run.model_fields_set:
        limits.within(samples * size, 5 * limits.OUTPUT_VALUES, "values in run.paths", "keep fewer")
    return max(min(_BAND_RUNS, limits.OUTPUT_VALUES // size, scenario.run.runs), samples, 1)


def trajectory_work(scenario: Scenario, engine: str) -> Work:
    """What `run_ensemble` will do. It refuses more output than can be held."""
    times, by_stratum = scenario.times, engine == "agents"
    ensemble = Ensemble(trajectory_spec(scenario), engine, times, scenario.run.seed, 1, by_stratum)
    with located("run.every"):
        values = len(times) * ensemble.columns.width
        limits.within(values, limits.OUTPUT_VALUES, "values a run", "report less often")
    kept = _kept_runs(scenario) * len(times) * len(variable_names(scenario))
    return Work(ensemble, scenario.run.runs, kept)


def run_ensemble(scenario: Scenario, engine: str, job: Job) -> Trajectories:
    runs, times, width = scenario.run.runs, scenario.times, len(variable_names(scenario))
    ensemble, keep = trajectory_work(scenario, engine).ensemble, _kept_runs(scenario)
    values, samples = len(times) * ensemble.columns.width, min(scenario.run.paths, runs)
    job.prepare(ensemble)
    started, parts = time.perf_counter(), batches(runs, max(values, scenario.compiled.start.sum()))
    tasks = (partial(_batch, ensemble, first, count, keep) for first, count in parts)
    kept, events = [], []

    def keeping(pieces: Iterable[Piece]) -> Iterator[Piece]:
        for piece in pieces:
            kept.extend([piece["kept"]] * bool(len(piece["kept"])))
            events.append(int(piece["events"]))
            yield piece

    moments = Moments.merged(keeping(job.map(f"{engine}: trajectories", tasks, len(parts))))
    seconds, paths = time.perf_counter() - started, np.concatenate(kept)
    found = {"mean": moments.mean, "sd": moments.sd, "se": moments.sd / np.sqrt(runs)}
    statistics = {name: columns[:, :width] for name, columns in found.items()}
    statistics |= dict(zip(_BANDS, np.quantile(paths, list(_BANDS.values()), axis=0), strict=True))
    solved = Trajectories(statistics, paths[:samples], runs, sum(events), seconds, len(paths))
    if ensemble.detailed:
        solved.outcomes = outcomes.table(
            scenario, times, found["mean"][:, width:], found["se"][:, width:]
        )
    return solved


def tidy(scenario: Scenario, solved: dict[str, Trajectories]) -> dict[str, pd.DataFrame]:
    names, times = variable_names(scenario), scenario.times
    summaries, samples = [], []
    for engine, found in solved.items():
        keys = {"engine": engine, "time": np.tile(times, len(names))}
        keys["variable"] = np.repeat(names, len(times))
        summaries.append(
            pd.DataFrame(keys | {key: value.T.ravel() for key, value in found.statistics.items()})
        )
        runs = np.arange(len(found.samples))
        keys = {"engine": engine, "run": np.repeat(runs, len(times))}
        keys["time"] = np.tile(times, len(runs))
        columns = found.samples.reshape(-1, len(names)).T
        samples.append(pd.DataFrame(keys | dict(zip(names, columns, strict=True))))
    tables = {
        "trajectories": pd.concat(summaries, ignore_index=True),
        "paths": pd.concat(samples, ignore_index=True),
    }
    if "agents" in solved:
        tables["outcomes"] = solved["agents"].outcomes
    return tables
