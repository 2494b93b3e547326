"""One scenario at many settings: the work behind sweeps, searches and uncertainty analyses."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...abm.ensemble import Ensemble
from ...abm.run_spec import trajectory_spec
from ...models.errors import Unsupported
from ...models.table import Array
from ...scenarios.batch import batch, can_batch
from ...scenarios.scenario import SIMULATED, TRAJECTORIES, Scenario
from ..execution.job import Job, Piece, Task, batches
from ..execution.workload import Work, at_points
from ..results.formatting import counted
from ..stats.intervals import Moments, mean_interval
from .extinction_runs import Tally, introduction_work, introductions, planned_batches, tally_batch
from .extinction_theory import Defaults, Theory
from .grid import Grid, scenarios_at, slices
from .held_levels import HeldLevels
from .ode import integrate, integrate_over
from .trajectories import prevalence_in, solve_exact

MEASURES = ("extinction", "prevalence")
_COLUMNS = {
    "extinction": [
        "r0",
        "extinction",
        "extinction_low",
        "extinction_high",
        "outbreak",
        "introductions",
        "undecided",
    ],
    "prevalence": [
        *(
            f"{name}{part}"
            for name in ("final_prevalence", "infections")
            for part in ("", "_low", "_high", "_sd")
        ),
        "runs",
    ],
}
COUNTS = ("outbreak", "introductions", "undecided", "runs")
# Enough tasks to keep a cluster busy, and few enough that building scenarios is not the cost.
_WANTED_TASKS = 64


def _outcomes(scenario: Scenario, records: Array) -> Array:
    """Prevalence at the end and infections up to then, from records of any leading shape."""
    last = records[..., -1, :]
    return np.stack([prevalence_in(scenario, last), last[..., len(scenario.compartments)]], -1)


def _together(scenario: Scenario, grid: Grid, engine: str, measure: str) -> Piece:
    """A deterministic solver's columns for a batch of points at once."""
    if measure == "prevalence":
        found = _outcomes(scenario, integrate_over(scenario, grid, scenario.times[-1:]))
        return {"final_prevalence": found[:, 0], "infections": found[:, 1]}
    periods, start = batch(scenario, grid)
    theory = Theory(scenario, (periods[0].table, start))
    return {"r0": np.asarray(theory.r0), "extinction": np.asarray(theory.chance(engine))}


def _solved(one: Scenario, engine: str, measure: str, held: Defaults | None) -> dict[str, Any]:
    if measure == "extinction":
        theory = Theory(one, held=held)
        found = {"r0": theory.r0, "extinction": theory.chance(engine)}
        if engine != "exact":
            return found
        return found | {"outbreak": theory.level, "warning": " ".join(theory.warnings())}
    if engine == "ode":
        outcomes = _outcomes(
            one, integrate(one.compiled.require_well_mixed(), one.compiled.start, one.times[-1:])
        )
        return dict(zip(["final_prevalence", "infections"], outcomes, strict=True))
    mean, count = solve_exact(one).statistics["mean"], len(one.compartments)
    return {"final_prevalence": mean[-1, count], "infections": np.nansum(mean[:, count + 2])}


def _solve(
    scenario: Scenario, grid: Grid, engine: str, measure: str, batched: bool, held: Defaults | None
) -> Piece:
    if batched:
        try:
            return _together(scenario, grid, engine, measure)
        except Unsupported:  # some point has no answer; find out which
            pass
    rows = []
    for one in scenarios_at(scenario, grid):
        try:
            rows.append(_solved(one, engine, measure, held))
        except Unsupported as error:
            rows.append({"warning": f"No answer: {error}."})
    table = pd.DataFrame(rows)
    return {
        name: np.array(column.fillna(""), str) if name == "warning" else column.to_numpy(float)
        for name, column in table.items()
    }


def _simulate(
    scenario: Scenario,
    grid: Grid,
    engine: str,
    measure: str,
    held: Defaults | None,
    part: int,
    parts: int,
) -> Piece:
    """One of `parts` shares of the runs at one point."""
    (one,) = scenarios_at(scenario, grid)
    try:
        if measure == "prevalence":
            ensemble = Ensemble(trajectory_spec(one), engine, one.times[-1:], one.run.seed)
            moments = Moments(0, np.zeros(2), np.zeros(2))
            for first, count in batches(one.run.runs, ensemble.columns.width)[part::parts]:
                moments.add(Moments.of(_outcomes(one, ensemble.run(first, count, True)[1].lines)))
            return moments.piece()
        theory = Theory(one, held=held)
        ensemble = introductions(one, engine, theory.take_off)
        pieces = (
            tally_batch(ensemble, *runs) for runs in list(planned_batches(one, engine))[part::parts]
        )
        known = {
            "r0": theory.r0,
            "outbreak": theory.level,
            "warning": " ".join(theory.warnings()),
        }
        sums = vars(Tally.of(pieces, one.settings.precision, one.settings.introductions))
        return {name: np.asarray(value) for name, value in (sums | known).items()}
    except Unsupported as error:
        return {"declined": np.array(f"No answer: {error}.")}


def _merged(scenario: Scenario, pieces: list[Piece], engine: str, measure: str) -> dict[str, Any]:
    for piece in pieces:
        if "declined" in piece:
            return {"warning": str(piece["declined"])}
    if measure == "prevalence":
        moments, row = Moments.merged(pieces), {}
        for name, mean, sd in zip(
            ("final_prevalence", "infections"), moments.mean, moments.sd, strict=True
        ):
            most = 1 if name == "final_prevalence" else math.inf
            low, high = mean_interval(mean, sd, moments.runs, 0, most)
            row |= {name: mean, f"{name}_low": low, f"{name}_high": high, f"{name}_sd": sd}
        return row | {"runs": moments.runs}
    known = {name: pieces[0][name].item() for name in ("r0", "outbreak", "warning")}
    tally = Tally.of(
        {name: value for name, value in piece.items() if name not in known} for piece in pieces
    )
    found = tally.summary()
    known["warning"] = " ".join(
        [known["warning"], *tally.warnings(engine, known["outbreak"], scenario)]
    )
    return known | {
        "extinction": found["estimate"],
        "extinction_low": found["low"],
        "extinction_high": found["high"],
        "introductions": tally.runs,
        "undecided": tally.undecided,
    }


def work_at(
    scenario: Scenario, points: pd.DataFrame, engines: Sequence[str], measures: Sequence[str]
) -> list[Work]:
    """For `Job.plan`: the runs that `evaluate` will make."""

    def paths(engine: str, one: Scenario) -> list[Work]:
        return [Work(Ensemble(trajectory_spec(one), engine, one.times[-1:], 0), one.run.runs)]

    def introduced(engine: str, one: Scenario) -> list[Work]:
        return [introduction_work(one, engine, Theory(one).take_off)]

    found = []
    for engine in (name for name in engines if name in SIMULATED):
        for measure in measures:
            work = partial(paths if measure == "prevalence" else introduced, engine)
            found += at_points(scenario, points, work, may_decline=True)
    return found


def _measured(
    job: Job,
    scenario: Scenario,
    points: pd.DataFrame,
    engine: str,
    measure: str,
    held: HeldLevels,
) -> pd.DataFrame:
    label, levels = f"{engine}: {measure}", [None] * len(points)
    if measure == "extinction" and engine in ("exact", *SIMULATED):
        levels = held.at(points)
    if engine not in SIMULATED:
        batched = engine in ("ode", "branching") and can_batch(scenario, next(slices(points, 1)))
        most = 64 if measure == "prevalence" else max(200_000 // len(scenario.compartments) ** 2, 1)
        size = most if batched else 1
        tasks = (
            partial(_solve, scenario, grid, engine, measure, batched, level)
            for grid, level in zip(slices(points, size), levels[::size], strict=True)
        )
        pieces = job.map(label, tasks, -(-len(points) // size))
        return pd.concat(map(pd.DataFrame, pieces), ignore_index=True)
    runs = scenario.run.runs if measure == "prevalence" else scenario.settings.introductions
    # A point is shared out only if all have the same runs, and none may stop early.
    whole = scenario.settings.precision or any(
        name.startswith(("run", "extinction")) for name in points
    )
    worth = min(runs // 20, int(runs * scenario.compiled.start.sum() / 20_000), len(batches(runs)))
    parts = 1 if whole else max(min(_WANTED_TASKS // len(points), worth), 1)
    job.prepare(Ensemble(trajectory_spec(scenario), engine, scenario.times[-1:], 0))
    shares: Iterator[Task] = (
        partial(_simulate, scenario, grid, engine, measure, level, part, parts)
        for grid, level in zip(slices(points, 1), levels, strict=True)
        for part in range(parts)
    )
    pieces, rows = job.map(label, shares, len(points) * parts), []
    for _ in range(len(points)):
        rows.append(_merged(scenario, [next(pieces) for _ in range(parts)], engine, measure))
    next(pieces, None)  # lets the progress bar close
    return pd.DataFrame(rows)


def evaluate(
    job: Job,
    scenario: Scenario,
    points: pd.DataFrame,
    engine: str,
    measures: Sequence[str],
    held: HeldLevels,
) -> pd.DataFrame:
    """A row for each point. Every point uses the same seed, so that differences are less noisy."""
    found, warning = [], pd.Series("", range(len(points)))
    for measure in measures:
        applies = measure == "extinction" or engine in TRAJECTORIES
        table = (
            _measured(job, scenario, points, engine, measure, held) if applies else pd.DataFrame()
        )
        if "warning" in table:
            warning = (warning + " " + table["warning"].fillna("")).str.strip()
        found.append(table.reindex(range(len(points)), columns=_COLUMNS[measure]).astype(float))
    return pd.concat(found, axis=1).assign(warning=warning)


def warnings_in(table: pd.DataFrame) -> list[str]:
    flagged = table[table.warning != ""]
    return [
        f"The `warning` column has a caveat for `{engine}` at {counted(len(rows), 'point')}. "
        f"The first: {rows.warning.iloc[0]}"
        for engine, rows in flagged.groupby("engine", sort=False)
    ]


def apart_from(results: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    """The points, under names that no column of the results has."""
    return points.rename(columns=lambda name: f"parameters.{name}" if name in results else name)
