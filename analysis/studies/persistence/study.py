"""`persistence`: how long an established infection lasts before it fades out."""

import math
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ....abm.ensemble import Ensemble
from ....abm.events.codes import DIED_OUT
from ....abm.run_spec import RunSpec
from ....models import limits
from ....models.errors import Caveat, InputError, Unsupported
from ....models.index_cases import TakeOff
from ....models.language.spec import whole_number
from ....scenarios.files import ScenarioLike
from ....scenarios.scenario import Scenario
from ...caveats.scenario import caveats_for
from ...engines.choice import resolved
from ...engines.counts import COUNTS
from ...engines.exact import EXACT
from ...engines.protocols import Simulator
from ...engines.registry import engines_that_are, simulators_of
from ...execution.job import Job, Options, TaskResult, batches
from ...execution.workload import Work
from ...results.formatting import number
from ...stats.lifetimes import Lifetimes
from .endemic_level import (
    EndemicLevel,
    closed_periods,
    level_of_ode,
    levels_of_agents,
    repeats,
    with_burn_in,
)
from .result import Persistence, left_out_of

_FEW_CASES = 2
_MOST_SIZES = 50
_ROUNDING = 1e-6
_GENERATIONS = 8  # after which it no longer matters who was infected at first
_NEVER = TakeOff(limits.PEOPLE * 10)  # so a run ends only by dying out, or at the horizon
_COLUMNS = (
    "runs",
    "censored",
    "median_time",
    "mean_time",
    "low",
    "high",
    "median_low",
    "median_high",
)


def _established(sized: Scenario, level: EndemicLevel) -> RunSpec:
    """Runs that start at this level, and follow all that is dated from time 0 on."""
    if abs(level.people.sum() / sized.compiled.start.sum() - 1) > _ROUNDING:
        raise Unsupported(
            "arrivals and departures set this population's size; use `replace = true`"
        )
    # The first cases are dealt at random. Where people differ, infection must find its own.
    people_differ = sized.contacts.kind != "mixed" or "people" in sized.model_fields_set
    years = _GENERATIONS * level.generation if people_differ else 0.0
    if years:
        model = with_burn_in(sized, math.ceil(years) if repeats(sized) else years)
        since = -model.calendar.burn_in
        return RunSpec(model, closed_periods(model), level.people, outbreak=_NEVER, since=since)
    model = with_burn_in(sized)  # so that a repeating change is in force from the start
    periods = [period for period in closed_periods(model) if period.start >= 0]
    return RunSpec(model, periods, level.people, outbreak=_NEVER)


def _specs(sized: list[Scenario], engine: Simulator) -> list[RunSpec]:
    """For each size, from the level that this engine reaches."""
    if engine.has_individuals and not COUNTS.follows_all(sized[0]):
        levels = levels_of_agents(sized)
    else:
        levels = [EndemicLevel(level_of_ode(scenario)) for scenario in sized]
    return [_established(*pair) for pair in zip(sized, levels, strict=True)]


def _exact_mean(sized: Scenario) -> float | None:
    """None if it cannot be had, or would be for another model and was not asked for."""
    if left_out_of(EXACT, sized) and not EXACT.is_named_in(sized):
        return None
    unchanging = sized.set({"changes": None})
    with suppress(Unsupported):
        return EXACT.mean_time_from(unchanging, level_of_ode(unchanging))
    return None


def _cases(spec: RunSpec) -> float:
    return float(spec.start @ spec.periods[0].table.infected)


def _barely_established(spec: RunSpec, engine: Simulator) -> list[Caveat]:
    cases = _cases(spec)
    if cases >= _FEW_CASES:
        return []
    return [
        Caveat(
            "barely-established",
            f"Among {spec.start.sum():,.0f} people the {engine.label} settles at only "
            f"{number(cases, 2)} cases. A run that starts with none counts as lasting no time.",
            engine.name,
        )
    ]


def _end_times(ensemble: Ensemble, first: int, count: int) -> TaskResult:
    endings, _ = ensemble.run(first, count)
    return {"times": endings["time"][endings["status"] == DIED_OUT]}


def _lifetimes(job: Job, ensemble: Ensemble, runs: int) -> Lifetimes:
    job.prepare(ensemble)
    parts = batches(runs, at_once=ensemble.runs_at_once)
    tasks = (partial(_end_times, ensemble, *part) for part in parts)
    label = f"simulating {ensemble.spec.start.sum():,.0f} people"
    times = np.concatenate([arrays["times"] for arrays in job.map(label, tasks, len(parts))])
    runs -= int(np.sum(times < 0))
    if not runs:
        raise Unsupported(
            f"at N = {ensemble.spec.start.sum():,.0f} every run lost the infection before it was "
            "established; give a larger population, or more runs"
        )
    return Lifetimes(np.sort(times[times >= 0]), runs, float(ensemble.times[-1]))


def _row(lifetimes: Lifetimes) -> dict[str, Any]:
    median, median_low, median_high = lifetimes.median()
    figures = lifetimes.runs, lifetimes.censored, median, *lifetimes.mean(), median_low, median_high
    return dict(zip(_COLUMNS, figures, strict=True))


def persistence(
    scenario: ScenarioLike,
    populations: Sequence[int] | None = None,
    *,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    **options: Unpack[Options],
) -> Persistence:
    """Survival curves of an endemic infection in populations of several sizes.

    Runs start at the level that their own engine reaches. They follow the scenario, with no
    importation, to `extinction.until`. The exact mean time is given wherever the master equation
    follows all of the scenario and can be solved.

    >>> result = persistence("school-one-sex", [50, 100], engines=["counts"], runs=200)
    >>> result.table.query("engine == 'exact'").mean_time.round(1).tolist()
    [2.4, 5.2]
    """
    scenario = resolved(scenario, engines, runs, seed)
    if populations is None:
        populations = [round(scenario.compiled.start.sum())]
    sizes = sorted({whole_number(size, "populations", 1) for size in populations})
    if not 0 < len(sizes) <= _MOST_SIZES:
        raise InputError(f"give from 1 to {_MOST_SIZES} sizes", "populations")
    simulators = simulators_of(scenario)
    if not simulators:
        able = [f"`{engine.name}`" for engine in engines_that_are(Simulator)]
        raise InputError(f"survival curves need {' or '.join(able)}", "engines")
    runs = scenario.settings.introductions
    horizon = np.array([scenario.settings.horizon])
    sized = [scenario.set(population=size) for size in sizes]
    findings = caveats_for(scenario, [engine.name for engine in simulators], gives_r0=False)
    rows, curves = [], []
    with Job(Persistence.kind, scenario, {"populations": sizes}, **options) as job:
        by_engine = []
        for engine in simulators:
            job.prepare(engine.ensemble(sized[0], horizon))
            specs = _specs(sized, engine)
            findings.warnings += _barely_established(specs[0], engine)
            by_engine.append([engine.ensemble(scenario, horizon, spec) for spec in specs])
        job.plan(Work(ensemble, runs, kept=runs) for row in by_engine for ensemble in row)
        exact_means = [_exact_mean(variant) for variant in sized]
        for size, exact, *ensembles in zip(sizes, exact_means, *by_engine, strict=True):
            if exact is not None:
                rows.append({"population": size, "engine": EXACT.name, "mean_time": exact})
            for ensemble in ensembles:
                lifetimes = _lifetimes(job, ensemble, runs)
                keys = {"population": size, "engine": ensemble.engine}
                cases = {"cases_at_start": _cases(ensemble.spec)}
                rows.append(keys | _row(lifetimes) | cases)
                curves.append(pd.DataFrame(keys | lifetimes.survival()))
        parts = {engine.name: left_out_of(engine, scenario) for engine in (*simulators, EXACT)}
        rows = [row | {"leaves_out": ", ".join(parts[row["engine"]])} for row in rows]
        columns = ["population", "engine", *_COLUMNS, "cases_at_start", "leaves_out"]
        table = pd.DataFrame(rows, columns=columns)
        survival = pd.concat(curves, ignore_index=True)
        findings.tables = {
            "persistence": table.astype({"runs": "Int64", "censored": "Int64"}),
            "survival": survival,
        }
        findings.summary = {"seed": scenario.run.seed, "persistence": rows}
        is_constant = not left_out_of(EXACT, scenario)
        if None in exact_means and (is_constant or EXACT.is_named_in(scenario)):
            findings.note(
                "engine-declined",
                "The exact solution is left out where it has too many states, would lose its "
                "accuracy, or meets rates of time.",
                EXACT.name,
            )
        return job.finish(Persistence.of(scenario, findings))
