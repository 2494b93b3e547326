"""`extinction`: the chance that an introduced infection dies out, by theory and simulation."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ....models.errors import Unsupported
from ....scenarios.files import ScenarioLike
from ....scenarios.scenario import ENGINES, SIMULATED, Scenario
from ...execution.job import Job, Options
from ...execution.workload import Work
from ...results.figures import chances as figures
from ...results.formatting import interval, listed, number, percent
from ...results.parts import Findings, Section
from ...results.result import Result
from ...solvers.caveats import caveats_for
from ...solvers.choice import resolved
from ...solvers.extinction_runs import Tally, introduce_repeatedly, introduction_work, introductions
from ...solvers.extinction_theory import Theory
from ...solvers.omissions import left_out_by
from . import minor_outbreaks as small_outbreaks
from .sentences import reading, with_interval

_ASSUMES = {
    "1/R0": "a rule of thumb",
    "branching": "infinite, well mixed",
    "exact": "finite, well mixed",
    "counts": "finite, well mixed",
    "partnership_branching": "infinite, in couples",
    "agents": "people and their contacts",
}


class Extinction(Result):
    """The chance of extinction. Its main table has a row for each method, with 95% intervals.

    The others are `extinction_by_time`, `extinction_by_size` and `extinction_by_arrival`. Where
    dated changes alter the answer, `summary["with_changes"]` has each method's figure with them.
    """

    kind = "extinction"

    def sections(self) -> list[Section]:
        scenario, rows = self.studied, []
        changed = self.summary.get("with_changes") or {}
        for row in self.table.to_dict("records"):
            method, simulated = row["method"], pd.notna(row["runs"])
            shown = {
                "method": method.replace("_", " "),
                "assumes": _ASSUMES[method],
                "dies out": percent(row["estimate"]),
                "95% interval": interval(row["low"], row["high"]),
                "runs": f"{row['runs']:,}" if simulated else "",
                "undecided": f"{row['undecided']:,}" if simulated else "",
            }
            if method in changed:
                shown["with dated changes"] = with_interval(changed[method])
            if parts := left_out_by(method, scenario):
                shown["leaves out"] = ", ".join(parts)
            rows.append(shown)
        text, table = reading(scenario, self.summary), pd.DataFrame(rows).fillna("")
        first = Section("Will it die out?", text, table, [figures.methods(self.table)])
        return [first, small_outbreaks.section(self)]


def _by_theory(theory: Theory) -> Findings:
    """The solvers that apply to some scenarios only. One asked for by name may not decline."""
    keys = [
        "exact",
        "mean_time_to_extinction",
        "log10_mean_time_to_extinction",
        "partnership_branching",
        "partnership_threshold",
    ]
    found, scenario = Findings(dict.fromkeys(keys)), theory.scenario
    found.summary["branching"] = None
    asked = set(scenario.run.engines) - {"agents"}
    if not (scenario.compiled.has_rates or asked):
        return found
    found.summary["branching"] = float(theory.chance("branching"))
    for engine in ("exact", "partnership_branching"):
        try:
            found.summary[engine] = theory.chance(engine)
        except Unsupported as error:
            if engine in scenario.run.engines:
                raise
            if engine == "exact" or scenario.contacts.kind == "partnerships":
                found.notes.append(f"`{engine}` is left out: {error}.")
    if found.summary["partnership_branching"] is not None:
        found.summary["partnership_threshold"] = theory.pairs.threshold
    if found.summary["exact"] is not None:
        try:
            power = found.summary["log10_mean_time_to_extinction"] = theory.master.log10_mean_time()
            if power == float("inf"):
                found.notes.append(
                    "The infection may last for ever, so it has no mean time to extinction."
                )
            found.summary["mean_time_to_extinction"] = theory.master.mean_time()
        except Unsupported as error:
            found.notes.append(f"The summary has no `mean_time_to_extinction`: {error}.")
    return found


def _methods(theory: Theory, summary: Mapping[str, Any]) -> pd.DataFrame:
    known = theory.scenario.compiled.has_rates
    rows = [{"method": "1/R0", "estimate": float(theory.chance("ode"))}] if known else []
    for name in ENGINES:
        found = summary["engines"].get(name, {"estimate": summary.get(name)})
        rows += [{"method": name} | found] * (found["estimate"] is not None)
    counts = ["runs", "died_out", "took_off", "undecided"]
    methods = pd.DataFrame(rows, columns=["method", "estimate", "low", "high", *counts])
    omitted = [", ".join(left_out_by(name, theory.scenario)) for name in methods.method]
    return methods.assign(leaves_out=omitted).astype(
        dict.fromkeys(["estimate", "low", "high"], float) | dict.fromkeys(counts, "Int64")
    )


def _resident_note(theory: Theory) -> list[str]:
    """What spreads by contact among the uninfected is not cleared before cases are introduced."""
    table = theory.table
    spreading = table.weights[table.new_infections[table.contacts] == 0].any(axis=0)
    resident = np.flatnonzero(spreading & ~table.infected)
    if not len(resident) or len(resident) > 5:
        return []
    levels = listed([f"{number(theory.state[c])} in {table.compartments[c]}" for c in resident])
    return [f"Only `infected` is cleared first. The cases arrive with {levels}, the steady level."]


def _simulated(scenario: Scenario) -> list[str]:
    return [engine for engine in scenario.run.engines if engine in SIMULATED]


def extinction_work(theory: Theory) -> list[Work]:
    """For `Job.plan`, which comes before `extinction_in`."""
    scenario = theory.scenario
    return [introduction_work(scenario, name, theory.take_off) for name in _simulated(scenario)]


def _is_altered(before: Tally, after: Tally) -> bool:
    """The two share their runs up to the first change, so any difference is the changes' doing."""
    gap = abs(before.died_out / before.runs - after.died_out / after.runs)
    return gap > max(small_outbreaks.NOTICEABLE, 1 / before.runs)


def extinction_in(job: Job, theory: Theory) -> Extinction:
    scenario, take_off = theory.scenario, theory.take_off
    engines = _simulated(scenario)
    found = caveats_for(scenario, engines, follows_changes=False)
    found.notes += _resident_note(theory)
    found.summary = {
        "r0": float(theory.r0),
        "outbreak": take_off.infected,
        "outbreak_infections": take_off.infections,
        "introduce": scenario.extinction.introduce,
        "seed": scenario.run.seed,
    }
    found.add(_by_theory(theory))
    by_theory = small_outbreaks.through_changes(theory)
    times = small_outbreaks.telling_times(theory, to_the_end=by_theory is not None)
    if engines or found.summary["exact"] is not None:
        found.warnings += theory.warnings()
    tallies, changed = {}, {}
    for engine in engines:
        ensemble = introductions(scenario, engine, take_off, times)
        tallies[engine] = changed[engine] = introduce_repeatedly(scenario, ensemble, job)
        found.warnings += tallies[engine].warnings(engine, take_off.infected, scenario)
        if tallies[engine].met_a_change:
            ensemble = introductions(scenario, engine, take_off, times, with_changes=True)
            changed[engine] = introduce_repeatedly(scenario, ensemble, job)
    found.summary["engines"] = {engine: tally.summary() for engine, tally in tallies.items()}
    found.summary["with_changes"] = None
    if by_theory is not None or any(_is_altered(tallies[name], changed[name]) for name in engines):
        found.summary["with_changes"] = {name: tally.summary() for name, tally in changed.items()}
        if by_theory is not None:
            found.summary["with_changes"]["branching"] = {"estimate": by_theory}
    found.tables["extinction"] = _methods(theory, found.summary)
    found.add(small_outbreaks.findings(theory, times, tallies, changed))
    return Extinction.of(scenario, found)


def extinction(
    scenario: ScenarioLike,
    *,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    precision: float | str | None = None,
    **options: Unpack[Options],
) -> Extinction:
    """The chance that the cases in `[extinction]` die out, under the parameters of time 0.

    They are introduced into the infection-free steady state. `engines=["ode"]` gives theory alone.
    With `precision=0.01`, runs go on until the 95% interval is ±1 point.

    >>> result = extinction("school", engines=["counts"], runs=2000)
    >>> counts = result.summary["engines"]["counts"]
    >>> round(result.summary["branching"], 3), round(counts["estimate"], 1)
    (0.638, 0.6)
    """
    scenario = resolved(scenario, engines, runs, seed)
    scenario = scenario if precision is None else scenario.set({"extinction.precision": precision})
    with Job(Extinction.kind, scenario, **options) as job:
        theory = Theory(scenario)
        job.plan(extinction_work(theory))
        return job.finish(extinction_in(job, theory))
