"""`extinction`: the chance that an introduced infection dies out, by theory and simulation."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack

import pandas as pd

from ..models.errors import Unsupported
from ..scenarios.files import ScenarioLike
from ..scenarios.scenario import ENGINES, SIMULATED, Scenario
from . import small_outbreaks
from .caveats import caveats_for
from .figures import chances as figures
from .introductions import introduce_repeatedly, introductions
from .jobs import Job, Options
from .result import Findings, Result, Section
from .simulation import resolved
from .theory import Theory
from .wording import counted, interval, number, percent

_ASSUMES = {
    "1/R0": "a rule of thumb",
    "branching": "infinite, well mixed",
    "exact": "finite, well mixed",
    "counts": "finite, well mixed",
    "partnership_branching": "infinite, in couples",
    "agents": "people and their contacts",
}


def _who(scenario: Scenario) -> str:
    introduce = scenario.extinction.introduce
    if isinstance(introduce, Mapping):
        return " and ".join(f"{counted(n, 'case')} in {name}" for name, n in introduce.items())
    return f"{counted(introduce, 'case')} chosen at random"


class Extinction(Result):
    """The chance of extinction. Its main table has a row for each method, with 95% intervals.

    The others are `extinction_by_time`, `extinction_by_size` and `extinction_by_arrival`.
    """

    kind = "extinction"

    def _reading(self) -> list[str]:
        summary, scenario = self.summary, self._scenario
        theory, engines, r0 = summary["branching"], summary["engines"], summary["r0"]
        text = f"Introduce {_who(scenario)} into a population with no infection. "
        if theory is None:
            text += "No theory applies to these contacts, so this is simulated."
        elif theory == 1:
            text += "If everyone mixes at random, it is certain to die out."
        else:
            despite = f"Although R0 is {number(r0, 3)}, it" if r0 and r0 > 1 else "It"
            text += f"{despite} dies out by chance {percent(theory)} of the time, if the "
            text += "population is large and everyone mixes at random."
        agents, mixed = (
            engines.get("agents"),
            engines.get("counts", {"low": theory, "high": theory}),
        )
        if agents and scenario.contacts.kind != "mixed":
            text += (
                f" With people's own contacts it died out in {percent(agents['estimate'])} of runs"
            )
            if theory is None:
                text += "."
            elif agents["low"] > mixed["high"]:
                why = ": contacts with the same partner reach nobody new" * (not scenario._left_out)
                text += f", which is more often{why}."
            elif agents["high"] < mixed["low"]:
                text += ", which is less often."
            else:
                text += "; these runs cannot tell that from random mixing."
        if engines or summary["exact"] is not None:
            text += f" A run has taken off once {summary['outbreak']:,} are infected at once"
            text += f" (seed {summary['seed']})."
        power = summary["log10_mean_time_to_extinction"]
        if power is not None:
            years = number(10**power) if power < 300 else f"10^{power:.1f}"
            text += " Under random mixing, and counting the outbreaks that take off, it lasts "
            text += f"{years} years on average."
        return [text]

    def _sections(self) -> list[Section]:
        rows = [
            {
                "method": row["method"].replace("_", " "),
                "assumes": _ASSUMES[row["method"]],
                "dies out": percent(row["estimate"]),
                "95% interval": interval(row["low"], row["high"]),
                "runs": "" if pd.isna(row["runs"]) else f"{row['runs']:,}",
                "undecided": "" if pd.isna(row["runs"]) else f"{row['undecided']:,}",
            }
            for row in self.table.to_dict("records")
        ]
        charts = [figures.methods(self.table)]
        first = Section("Will it die out?", self._reading(), pd.DataFrame(rows), charts)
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
    if not (scenario._has_rates or asked):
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
            found.notes.append(f"`mean_time_to_extinction` is left out: {error}.")
    return found


def _methods(theory: Theory, summary: Mapping[str, Any]) -> pd.DataFrame:
    known = theory.scenario._has_rates
    rows = [{"method": "1/R0", "estimate": float(theory.chance("ode"))}] if known else []
    for name in ENGINES:
        found = summary["engines"].get(name, {"estimate": summary.get(name)})
        rows += [{"method": name} | found] * (found["estimate"] is not None)
    counts = ["runs", "died_out", "took_off", "undecided"]
    methods = pd.DataFrame(rows, columns=["method", "estimate", "low", "high", *counts])
    return methods.astype(
        dict.fromkeys(["estimate", "low", "high"], float) | dict.fromkeys(counts, "Int64")
    )


def extinction_in(job: Job, scenario: Scenario) -> Extinction:
    engines = [engine for engine in scenario.run.engines if engine in SIMULATED]
    found, theory, tallies = caveats_for(scenario, engines), Theory(scenario), {}
    found.summary = {
        "r0": float(theory.r0),
        "outbreak": theory.level,
        "introduce": scenario.extinction.introduce,
        "seed": scenario.run.seed,
    }
    found.add(_by_theory(theory))
    times = small_outbreaks.telling_times(theory)
    if engines or found.summary["exact"] is not None:
        found.warnings += theory.warnings()
    for engine in engines:
        ensemble = introductions(scenario, engine, theory.level, times)
        tallies[engine] = introduce_repeatedly(scenario, ensemble, job)
        found.warnings += tallies[engine].warnings(engine, theory.level, scenario)
    found.summary["engines"] = {engine: tally.summary() for engine, tally in tallies.items()}
    found.tables["extinction"] = _methods(theory, found.summary)
    found.add(small_outbreaks.findings(theory, times, tallies))
    return Extinction._of(scenario, found)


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
        return job.finish(extinction_in(job, scenario))
