"""A simulator at many settings: each point's runs, shared out as tasks and put together again."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...models.errors import Unsupported
from ...scenarios.batch import scenarios_at
from ...scenarios.scenario import Scenario
from ..engines.protocols import Engine, Simulator
from ..engines.variables import FINAL_OUTCOMES, outcomes_at_end
from ..execution.job import Job, TaskResult, batches
from ..execution.workload import Work, at_points
from ..introductions.question import finite_warnings
from ..introductions.runs import (
    Tally,
    find_stopping,
    introduction_work,
    introductions,
    least_runs,
    planned_batches,
    tally_batch,
)
from ..outputs.known import known_prevalence
from ..stats.intervals import mean_interval
from ..stats.running import Moments
from ..theory.early_spread import EarlySpread
from .grid import Grid, slices

if TYPE_CHECKING:
    from ...abm.ensemble import Ensemble

# Enough tasks to keep a cluster busy, and few enough that building scenarios is not the cost.
_WANTED_TASKS = 64
_LEAST_RUNS_A_TASK = 20
_LEAST_PEOPLE_A_TASK = 20_000  # summed over its runs


def no_answer(error: Unsupported) -> str:
    return f"No answer: {error}."


def _to_the_end(scenario: Scenario, engine: Simulator) -> "Ensemble":
    return engine.ensemble(scenario, scenario.times[-1:])


def _prevalence_share(variant: Scenario, engine: Simulator, share: slice) -> TaskResult:
    ensemble = _to_the_end(variant, engine)
    parts = batches(variant.run.runs, ensemble.columns.width, ensemble.runs_at_once)
    moments = Moments.of_nothing()
    for first, count in parts[share]:
        _, output = ensemble.run(first, count, with_paths=True)
        moments.add(Moments.of(outcomes_at_end(variant, output)))
    return moments.as_arrays() | {"known": known_prevalence(variant, variant.times[-1:])}


def _before_runs(variant: Scenario, engine: Simulator) -> TaskResult:
    """When a point's introductions may stop, and what theory says of them."""
    spread = EarlySpread(variant)
    return find_stopping(variant, engine) | {
        "r0": np.asarray(engine.r0(spread)),
        "outbreak": np.array(variant.extinction.outbreak or np.nan),
        "warning": np.array(" ".join(finite_warnings(spread))),
    }


def _extinction_share(
    variant: Scenario, engine: Simulator, share: slice, known: TaskResult
) -> TaskResult:
    if "declined" in known:
        return known
    ensemble = introductions(variant, engine, stopping=known)
    parts = list(planned_batches(variant, engine, ensemble))[share]
    if not parts:  # runs in lanes come in few batches
        return {}
    by_task = (tally_batch(ensemble, *runs) for runs in parts)
    sums = vars(Tally.of(by_task, variant.settings.precision, least_runs(variant, ensemble)))
    return {name: np.asarray(value) for name, value in sums.items()}


def _at_point(
    scenario: Scenario, grid: Grid, work: Callable[..., TaskResult], *details: Any
) -> TaskResult:
    (variant,) = scenarios_at(scenario, grid)
    try:
        return work(variant, *details)
    except Unsupported as error:
        return {"declined": np.array(no_answer(error))}


def _prevalence_row(by_task: list[TaskResult]) -> dict[str, Any]:
    moments = Moments.merged(by_task)
    row = {}
    bounds = (0, 1, by_task[0]["known"][0]), (0, math.inf)
    for index, name in enumerate(FINAL_OUTCOMES):
        mean, sd, runs = moments.mean[index], moments.sd[index], moments.counts[index]
        low, high = mean_interval(mean, sd, runs, *bounds[index])
        row |= {name: mean, f"{name}_low": low, f"{name}_high": high, f"{name}_sd": sd}
    return row | {"runs": moments.runs}


def _extinction_row(
    scenario: Scenario, by_task: list[TaskResult], engine: Simulator, known: TaskResult
) -> dict[str, Any]:
    tally = Tally.of(arrays for arrays in by_task if arrays)
    summary = tally.summary()
    return {
        "r0": known["r0"].item(),
        "outbreak": known["outbreak"].item(),
        "warning": " ".join([known["warning"].item(), *tally.warnings(engine, scenario)]),
        "extinction": summary["estimate"],
        "extinction_low": summary["low"],
        "extinction_high": summary["high"],
        "introductions": tally.runs,
        "undecided": tally.undecided,
    }


def _shares_a_point(scenario: Scenario, points: pd.DataFrame, measure: str) -> int:
    """A point is shared out only if all have the same runs, and none may stop early."""
    runs_may_differ = any(name.startswith(("run", "extinction")) for name in points)
    runs = scenario.run.runs if measure == "prevalence" else scenario.settings.introductions
    worthwhile = min(
        runs // _LEAST_RUNS_A_TASK,
        int(runs * scenario.compiled.start.sum() / _LEAST_PEOPLE_A_TASK),
        len(batches(runs)),
    )
    if scenario.settings.precision or runs_may_differ:
        return 1
    return max(min(_WANTED_TASKS // len(points), worthwhile), 1)


def simulated_at(
    job: Job, scenario: Scenario, points: pd.DataFrame, engine: Simulator, measure: str
) -> pd.DataFrame:
    """One measure's columns, with a row for each point."""
    shares, grids = _shares_a_point(scenario, points, measure), list(slices(points, 1))
    job.prepare(_to_the_end(scenario, engine))
    work, known, order = _prevalence_share, [()] * len(grids), range(len(grids))
    if measure == "extinction":
        tasks = (partial(_at_point, scenario, grid, _before_runs, engine) for grid in grids)
        work = _extinction_share
        known = [(arrays,) for arrays in job.map(f"{engine.label}: pilot runs", tasks, len(grids))]
        # Points that follow the same recordings come together, so that each is made once.
        order = sorted(order, key=lambda index: str(known[index][0].get("population")))
    tasks = (
        partial(_at_point, scenario, grids[index], work, engine, share, *known[index])
        for index in order
        for share in (slice(first, None, shares) for first in range(shares))
    )
    by_task = job.map(f"{engine.label}: {measure}", tasks, len(points) * shares)
    rows = {}
    for index in order:
        of_point = [next(by_task) for _ in range(shares)]
        if reasons := [str(arrays["declined"]) for arrays in of_point if "declined" in arrays]:
            rows[index] = {"warning": reasons[0]}
        elif measure == "extinction":
            rows[index] = _extinction_row(scenario, of_point, engine, *known[index])
        else:
            rows[index] = _prevalence_row(of_point)
    next(by_task, None)  # lets the progress bar close
    return pd.DataFrame([rows[index] for index in range(len(grids))])


def work_at(
    scenario: Scenario, points: pd.DataFrame, engines: Sequence[Engine], measures: Sequence[str]
) -> list[Work]:
    """For `Job.plan`: the runs that `evaluate` will make."""

    def work(engine: Simulator, measure: str, variant: Scenario) -> list[Work]:
        if measure == "prevalence":
            return [Work(_to_the_end(variant, engine), variant.run.runs)]
        return [introduction_work(variant, engine)]

    simulators = [engine for engine in engines if isinstance(engine, Simulator)]
    planned = []
    for engine, measure in product(simulators, measures):
        planned += at_points(scenario, points, partial(work, engine, measure), may_decline=True)
    return planned
