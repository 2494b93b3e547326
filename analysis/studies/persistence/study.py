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
from ....models.features import Kind, left_out
from ....models.index_cases import TakeOff
from ....models.language.spec import whole_number
from ....scenarios.files import ScenarioLike
from ....scenarios.scenario import Scenario
from ...caveats.scenario import caveats_for
from ...engines.choice import resolved
from ...engines.counts import COUNTS
from ...engines.exact import EXACT
from ...engines.protocols import Simulator, features_of
from ...engines.registry import engines_that_are, simulators_of
from ...execution.job import Job, Options, TaskResult, batches
from ...execution.workload import Work
from ...results.figures.curves import Axis, lines
from ...results.formatting import formatted, interval, number
from ...results.parts import Section
from ...results.result import Result
from ...stats.lifetimes import Lifetimes
from .endemic_level import (
    EndemicLevel,
    closed_periods,
    level_of_ode,
    levels_of_agents,
    repeats,
    with_burn_in,
)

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


class Persistence(Result):
    """Tables: `persistence`, a row for each population and engine, and `survival`, the curves."""

    kind = "persistence"

    def sections(self) -> list[Section]:
        horizon = self.studied.settings.horizon
        text = (
            f"Each run starts at its engine's endemic level, and is followed for {horizon:g} "
            f"years (seed {self.summary['seed']}). One still infected then is censored. For "
            "the mean, those are taken to go on ending at the rate at which runs ended in the "
            f"last {horizon / 2:g} years. Times are in years."
        )
        if (self.table.runs < self.studied.settings.introductions).any():
            text += (
                f" Agents first run for {_GENERATIONS} generations of infection, and `runs` counts "
                "those that still have it."
            )
        if self.studied.extinction.resident:
            text += " Every strain counts, the resident too, so a run ends when all are gone."
        charts = []
        alive = Axis("survival", "Runs still infected", percent=True)
        for engine, rows in self.tables["survival"].groupby("engine", sort=False):
            caption = f"The share of `{engine}` runs that still have the infection, with 95% bands."
            rows = rows.rename(columns={"population": "N"})
            charts.append(
                lines(
                    f"survival-{engine}",
                    caption,
                    rows,
                    Axis("time", "Years since the start"),
                    alive,
                    "N",
                    drawstyle="steps-post",
                )
            )
        if len(known := self._mean_times()):
            axes = (
                Axis("population", "Population N"),
                Axis("mean_time", "Mean time to fade-out (years)", log=True),
            )
            charts.append(
                lines("mean-time", "Mean time to fade-out.", known, *axes, "engine", marker="o")
            )
        return [Section("How long does it last?", [text], self._shown(), charts)]

    def _mean_times(self) -> pd.DataFrame:
        """Where too few runs ended to give a mean, its lower bound is a series of its own."""
        bounded = self.table.query("mean_time.isna() and low > 0")
        bounds = bounded[["population"]].assign(
            mean_time=bounded.low, engine=bounded.engine + ", at least"
        )
        return pd.concat([self.table.dropna(subset="mean_time"), bounds])

    def _shown(self) -> pd.DataFrame:
        rows = self.table
        shown = formatted(rows[["population", "engine", "runs", "censored", "median_time"]])
        if "median_low" in rows:
            shown["95% interval of the median"] = list(
                map(_span, rows.median_low, rows.median_high)
            )
        shown["mean time"] = list(map(number, rows.mean_time))
        shown["95% interval of the mean"] = list(map(_span, rows.low, rows.high))
        if "leaves_out" in rows and rows.leaves_out.any():
            shown["leaves out"] = rows.leaves_out
        return shown


def _span(low: float, high: float) -> str:
    return f"over {number(low)}" if high == np.inf else interval(low, high, number)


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


def _left_out_of_exact(scenario: Scenario) -> list[str]:
    """Its mean time is for rates that never change."""
    missing = left_out(features_of(scenario), EXACT.follows & ~Kind.TIME)
    return [feature.name for feature in missing]


def _exact_mean(sized: Scenario) -> float | None:
    """None if it cannot be had, or would be for another model and was not asked for."""
    if _left_out_of_exact(sized) and not EXACT.is_named_in(sized):
        return None
    unchanging = sized.set({"changes": None})
    with suppress(Unsupported):
        return EXACT.mean_time_from(unchanging, level_of_ode(unchanging))
    return None


def _cases(spec: RunSpec) -> float:
    return float(spec.start @ spec.periods[0].table.infected)


def _barely_established(spec: RunSpec, engine: str) -> list[Caveat]:
    cases = _cases(spec)
    if cases >= _FEW_CASES:
        return []
    return [
        Caveat(
            "barely-established",
            f"At N = {spec.start.sum():,.0f} the endemic state of `{engine}` has only "
            f"{number(cases, 2)} cases. Runs round that at random, and one that starts with none "
            "counts as fading out at time 0.",
            engine,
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
            findings.warnings += _barely_established(specs[0], engine.name)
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
        parts = {engine.name: engine.leaves_out(scenario) for engine in simulators}
        parts[EXACT.name] = _left_out_of_exact(scenario)
        rows = [row | {"leaves_out": ", ".join(parts[row["engine"]])} for row in rows]
        columns = ["population", "engine", *_COLUMNS, "cases_at_start", "leaves_out"]
        table = pd.DataFrame(rows, columns=columns)
        survival = pd.concat(curves, ignore_index=True)
        findings.tables = {
            "persistence": table.astype({"runs": "Int64", "censored": "Int64"}),
            "survival": survival,
        }
        findings.summary = {"seed": scenario.run.seed, "persistence": rows}
        is_constant = not _left_out_of_exact(scenario)
        if None in exact_means and (is_constant or EXACT.is_named_in(scenario)):
            findings.note(
                "engine-declined",
                "`exact` is left out where it has too many states, would lose its accuracy, or "
                "meets rates of time.",
                EXACT.name,
            )
        return job.finish(Persistence.of(scenario, findings))
