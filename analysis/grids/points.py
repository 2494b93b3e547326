"""One scenario at many settings: the work behind sweeps, searches and uncertainty analyses."""

import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...branching.in_time.course import Undecided
from ...models.errors import Caveat, Unsupported
from ...scenarios.batch import before_introduction, can_batch, scenarios_at
from ...scenarios.scenario import Scenario
from ..engines.limit import Limit
from ..engines.protocols import ChanceEngine, Engine, PathEngine, Simulator
from ..engines.registry import label_of
from ..engines.variables import FINAL_OUTCOMES, outcomes_at_end
from ..execution.job import Job, TaskResult
from ..introductions.question import (
    NOTICEABLE,
    by_the_horizon,
    finite_warnings,
    from_initial,
)
from ..results.formatting import counted
from ..results.words import of_which_infection
from ..theory.early_spread import EarlySpread
from .grid import Grid, as_parameters, slices
from .point_runs import no_answer, simulated_at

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
        "theta",
    ],
    "prevalence": [
        *(f"{name}{part}" for name in FINAL_OUTCOMES for part in ("", "_low", "_high", "_sd")),
        "runs",
    ],
}
_COLUMNS["theta"] = _COLUMNS["extinction"]  # by theory, and with no chance by the horizon
FROM_INITIAL = "extinction_from_initial"
WHOLE_COLUMNS = ("outbreak", "introductions", "undecided", "runs")
PATHS_A_BATCH = 64
_MATRIX_ENTRIES_A_BATCH = 200_000  # each point's branching process is compartment by compartment


def _chances(engine: ChanceEngine, spread: EarlySpread, measure: str) -> dict[str, Any]:
    columns = {"extinction": engine.chance(spread)} if measure == "extinction" else {}
    columns["r0"] = engine.r0(spread)
    with suppress(Undecided):
        columns["theta"] = engine.theta(spread)
    return columns


def _chance_at(engine: ChanceEngine, measure: str, scenario: Scenario) -> dict[str, Any]:
    spread = EarlySpread(scenario)
    row = _chances(engine, spread, measure)
    if engine.is_finite:
        row["outbreak"] = scenario.extinction.outbreak or np.nan
        row["warning"] = " ".join(finite_warnings(spread))
    return row


def _chances_over(engine: ChanceEngine, measure: str, scenario: Scenario, grid: Grid) -> TaskResult:
    spread = EarlySpread(scenario, before_introduction(scenario, grid))
    return {name: np.asarray(values) for name, values in _chances(engine, spread, measure).items()}


def _prevalence_at(engine: PathEngine, scenario: Scenario) -> dict[str, Any]:
    return dict(zip(FINAL_OUTCOMES, engine.final_outcomes(scenario), strict=True))


def _prevalence_over(engine: Limit, scenario: Scenario, grid: Grid) -> TaskResult:
    outcomes = outcomes_at_end(scenario, engine.output_over(scenario, grid, scenario.times[-1:]))
    return dict(zip(FINAL_OUTCOMES, outcomes.T, strict=True))


def _solve(
    scenario: Scenario,
    grid: Grid,
    at_one: Callable[[Scenario], dict[str, Any]],
    at_once: Callable[[Scenario, Grid], TaskResult] | None,
) -> TaskResult:
    """One task of an engine that is not random: a measure's columns at some points."""
    if at_once:
        with suppress(Unsupported):  # some point has no answer; find out which
            return at_once(scenario, grid)
    rows = []
    for variant in scenarios_at(scenario, grid):
        try:
            rows.append(at_one(variant))
        except Unsupported as error:
            rows.append({"warning": no_answer(error)})
    table = pd.DataFrame(rows)
    return {
        name: np.array(column.fillna(""), str) if name == "warning" else column.to_numpy(float)
        for name, column in table.items()
    }


def _measured(
    job: Job, scenario: Scenario, points: pd.DataFrame, engine: Engine, measure: str
) -> pd.DataFrame:
    """One measure's columns; none if the engine does not give it."""
    if isinstance(engine, Simulator):
        return simulated_at(job, scenario, points, engine, measure)
    batched = False
    if engine.can_batch:
        variant, renamed = as_parameters(scenario, points)
        if batched := can_batch(variant, next(slices(renamed, 1))):
            scenario, points = variant, renamed
    at_once, size = None, 1
    if measure == "prevalence" and isinstance(engine, PathEngine):
        at_one = partial(_prevalence_at, engine)
        if batched and isinstance(engine, Limit):
            at_once, size = partial(_prevalence_over, engine), PATHS_A_BATCH
    elif measure != "prevalence" and isinstance(engine, ChanceEngine):
        at_one, table = partial(_chance_at, engine, measure), scenario.compiled.table
        # With these, each point has a course of its own, or a level of the resident.
        differs = table.timers or table.moves or scenario.extinction.resident
        if batched and not differs:
            at_once = partial(_chances_over, engine, measure)
            size = max(_MATRIX_ENTRIES_A_BATCH // len(scenario.compartments) ** 2, 1)
            size = min(size, PATHS_A_BATCH) if table.uses_time else size
    else:
        return pd.DataFrame()
    tasks = (partial(_solve, scenario, grid, at_one, at_once) for grid in slices(points, size))
    by_task = job.map(f"{engine.label}: {measure}", tasks, math.ceil(len(points) / size))
    return pd.concat(map(pd.DataFrame, by_task), ignore_index=True)


def evaluate(
    job: Job,
    scenario: Scenario,
    points: pd.DataFrame,
    engine: Engine,
    measures: Sequence[str],
) -> pd.DataFrame:
    """A row for each point. Every point uses the same seed, so that differences are less noisy."""
    tables = []
    warning = pd.Series("", range(len(points)))
    for measure in measures:
        table = _measured(job, scenario, points, engine, measure)
        if "warning" in table:
            new = table["warning"].fillna("")
            warning = (warning + " " + new.mask(new == warning, "")).str.strip()
        tables.append(table.reindex(range(len(points)), columns=_COLUMNS[measure]).astype(float))
    return pd.concat(tables, axis=1).assign(warning=warning)


def with_both_starts(
    job: Job, scenario: Scenario, points: pd.DataFrame, engine: Engine, measures: Sequence[str]
) -> pd.DataFrame:
    """As `evaluate`, with a second chance if the scenario leaves the start open and it matters."""
    table = evaluate(job, scenario, points, engine, measures)
    has_chances = "extinction" in measures and table.extinction.count()
    if has_chances and "extinction.start" not in points and (other := from_initial(scenario)):
        chances = evaluate(job, other, points, engine, ["extinction"]).extinction
        noise = (table.extinction_high - table.extinction_low).fillna(0)
        if ((chances - table.extinction).abs() > noise.clip(lower=NOTICEABLE)).any():
            table[FROM_INITIAL] = chances
    return table


def dying_out(scenario: Scenario, table: pd.DataFrame) -> str:
    """What the column `extinction` of these rows is the chance of."""
    levels = table.outbreak.dropna().unique() if "outbreak" in table else []
    outbreak = f"a new outbreak{of_which_infection(scenario)}"
    if len(levels) == 1:
        return f"{outbreak} dying out before {levels[0]:,.0f} are infected at once"
    when = "before it takes off" if len(levels) else by_the_horizon(scenario)
    return f"{outbreak} dying out {when}"


def warnings_in(table: pd.DataFrame) -> list[Caveat]:
    flagged = table[table.warning != ""]
    return [
        Caveat(
            "warning-at-points",
            f"The {label_of(str(engine))} has a caveat at {counted(len(rows), 'point')}, given in "
            f"the warning column. The first: {rows.warning.iloc[0]}",
            str(engine),
        )
        for engine, rows in flagged.groupby("engine", sort=False)
    ]


def apart_from(results: pd.DataFrame, points: pd.DataFrame) -> pd.DataFrame:
    """The points, under names that no column of the results has."""
    return points.rename(columns=lambda name: f"parameters.{name}" if name in results else name)
