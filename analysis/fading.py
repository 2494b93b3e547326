"""`persistence`: how long an established infection lasts before it fades out."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..abm.ensemble import Ensemble
from ..abm.plan import Plan
from ..branching.master import MasterEquation
from ..models import limits
from ..models.errors import InputError, Unsupported
from ..models.spec import whole_number
from ..models.steady import endemic, without_importation
from ..models.table import Array
from ..scenarios.files import ScenarioLike
from ..scenarios.scenario import SIMULATED, Scenario
from .caveats import caveats_for
from .figures.curves import TIME, Axis, lines
from .introductions import Tally, tally_batch
from .jobs import Job, Options, batches
from .moments import student
from .result import Result, Section
from .simulation import resolved
from .wording import formatted

_COLUMNS = ("runs", "censored", "median_time", "mean_time", "low", "high")


class Persistence(Result):
    """Tables: `persistence`, a row for each population and solver, and `survival`, the curves."""

    kind = "persistence"

    def _sections(self) -> list[Section]:
        text = (
            f"Each run starts at the endemic state and is followed for {self._scenario._horizon:g} "
            f"years (seed {self.summary['seed']}). One still infected then is censored, and "
            "the mean lets it go on at the hazard seen in the second half. Times are in years, "
            "and `low` to `high` is the mean's 95% interval."
        )
        charts, alive = [], Axis("survival", "Runs still infected", percent=True)
        for engine, rows in self.tables["survival"].groupby("engine", sort=False):
            caption = f"Survival of the infection in `{engine}`, with 95% bands."
            rows = rows.rename(columns={"population": "N"})
            charts.append(
                lines(f"survival-{engine}", caption, rows, TIME, alive, "N", drawstyle="steps-post")
            )
        known = self.table.dropna(subset="mean_time")
        if len(known):
            axes = (
                Axis("population", "Population N"),
                Axis("mean_time", "Mean time to fade-out (years)", log=True),
            )
            charts.append(
                lines("mean-time", "Mean time to fade-out.", known, *axes, "engine", marker="o")
            )
        return [Section("How long does it last?", [text], formatted(self.table), charts)]


def _established(scenario: Scenario, people: int) -> Plan:
    sized = scenario.set(population=people)
    period = replace(sized._mixed[0], table=without_importation(sized._periods[0].table))
    state = endemic(period.table, sized._start)
    if state is None:
        raise Unsupported("there is no endemic state to fade out from, as when R0 is below 1")
    if abs(state.sum() / people - 1) > 1e-6:
        raise Unsupported(
            "arrivals and departures set this population's size; use `replace = true`"
        )
    return Plan(sized, [period], state, outbreak=limits.PEOPLE * 10)


def _mean_time(tally: Tally, times: Array) -> tuple[float, float, float]:
    """The mean and its interval. Censored runs go on at the hazard of the second half."""
    half, censored = times[-1] / 2, tally.undecided
    ends = np.append((times + np.append(0, times[:-1])) / 2, times[-1])
    runs = np.append(np.diff(tally.by_time, prepend=0), censored)
    alive = np.arange(len(ends)) == len(times)
    late, exposure = (ends > half) & ~alive, np.maximum(ends - half, 0)
    if censored and runs @ late < min(censored, 5):
        return np.nan, tally.years / tally.runs, np.inf
    deaths = max(runs @ late, 1)
    wait = runs @ exposure / deaths
    mean = (tally.years + censored * wait) / tally.runs
    # The delta method: what each run adds to the estimate.
    influence = ends + alive * wait + censored / deaths * (exposure - late * wait)
    error = np.sqrt(np.cov(influence, fweights=runs, ddof=0) / tally.runs)
    factor = np.exp(student(tally.runs) * error / (mean or 1))
    return mean, mean / factor, mean * factor


def _row(tally: Tally, times: Array) -> dict[str, Any]:
    halfway = [*times[tally.by_time >= tally.runs / 2], np.nan]
    found = tally.runs, tally.undecided, halfway[0], *_mean_time(tally, times)
    return dict(zip(_COLUMNS, found, strict=True))


def persistence(
    scenario: ScenarioLike,
    populations: Sequence[int],
    *,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    **options: Unpack[Options],
) -> Persistence:
    """Survival curves of an endemic infection in populations of several sizes.

    Runs use the parameters of time 0, with no importation, and end at `extinction.until`. The
    exact mean time is given wherever the master equation can be solved.

    >>> result = persistence("school-one-sex", [50, 100], engines=["counts"], runs=200)
    >>> result.table.query("engine == 'exact'").mean_time.round(1).tolist()
    [2.4, 5.2]
    """
    scenario = resolved(scenario, engines, runs, seed)
    sizes = sorted({whole_number(size, "populations", 1) for size in populations})
    if not 0 < len(sizes) <= 50:
        raise InputError("give from 1 to 50 sizes", "populations")
    plans, times = (
        [_established(scenario, size) for size in sizes],
        np.linspace(0, scenario._horizon, 1001),
    )
    found, rows, curves = caveats_for(scenario, scenario.run.engines), [], []
    with Job(Persistence.kind, scenario, {"populations": sizes}, **options) as job:
        for size, plan in zip(sizes, plans, strict=True):
            with suppress(Unsupported):
                exact = MasterEquation._from(plan.model, plan.start).mean_time()
                rows.append({"population": size, "engine": "exact", "mean_time": exact})
            for engine in (name for name in scenario.run.engines if name in SIMULATED):
                ensemble, parts = (
                    Ensemble(plan, engine, times, scenario.run.seed),
                    batches(scenario._introductions),
                )
                job.prepare(ensemble)
                tasks = (partial(tally_batch, ensemble, *part) for part in parts)
                tally = Tally.of(job.map(f"{engine}: N = {size:,}", tasks, len(parts)))
                keys = {"population": size, "engine": engine}
                rows.append(keys | _row(tally, times))
                curves.append(
                    pd.DataFrame(keys | {"time": times} | tally.shares(tally.runs - tally.by_time))
                )
        if not curves:
            raise InputError("survival curves need `counts` or `agents`", "engines")
        table = pd.DataFrame(rows, columns=["population", "engine", *_COLUMNS])
        survival = pd.concat(curves, ignore_index=True).rename(columns={"probability": "survival"})
        found.tables = {
            "persistence": table.astype({"runs": "Int64", "censored": "Int64"}),
            "survival": survival,
        }
        found.summary = {"seed": scenario.run.seed, "persistence": rows}
        if sum(table.engine == "exact") < len(sizes):
            found.notes.append(
                "`exact` is left out where it has too many states or would lose its accuracy."
            )
        return job.finish(Persistence._of(scenario, found))
