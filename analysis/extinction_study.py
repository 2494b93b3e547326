"""`extinction`: the chance that an introduced infection dies out, by theory and simulation."""

from collections.abc import Mapping, Sequence
from typing import Any, Unpack, cast

import pandas as pd

from ..abm.ensemble import Engine
from ..branching.multitype import for_cases, survival_by_type
from ..models.errors import Unsupported
from ..models.introduction import introduced
from ..models.invasion import invasion
from ..models.steady import endemic, infection_free, without_importation
from ..scenarios.files import ScenarioLike
from ..scenarios.scenario import Scenario
from .caveats import caveats_for
from .figures import chances as figures
from .introductions import Tally, default_outbreak, introduce_repeatedly, typical_extinction
from .jobs import Job, Options
from .result import Result, Section
from .simulation import resolved
from .wording import counted, interval, number, percent

_ASSUMES = {
    "branching": "infinite, well mixed",
    "counts": "finite, well mixed",
    "agents": "people and their contacts",
}


def _who(scenario: Scenario) -> str:
    introduce = scenario.extinction.introduce
    if isinstance(introduce, Mapping):
        return " and ".join(f"{counted(n, 'case')} in {name}" for name, n in introduce.items())
    return f"{counted(introduce, 'case')} chosen at random"


class Extinction(Result):
    """The chance of extinction. Its table has a row for each method, with 95% intervals."""

    kind = "extinction"

    def _reading(self) -> list[str]:
        summary, scenario = self.summary, self._scenario
        theory, engines, r0 = summary["branching"], summary["engines"], summary["r0"]
        text = f"Introduce {_who(scenario)} into a population with no infection. "
        if theory == 1:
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
            text += f" With partnerships it died out in {percent(agents['estimate'])} of runs"
            if agents["low"] > mixed["high"]:
                text += ", which is more often: contacts with the same partner reach nobody new."
            elif agents["high"] < mixed["low"]:
                text += ", which is less often."
            else:
                text += "; these runs cannot tell that from random mixing."
        if engines:
            text += f" A run has taken off once {summary['outbreak']:,} are infected at once"
            text += f" (seed {summary['seed']})."
        return [text]

    def _sections(self) -> list[Section]:
        rows = [
            {
                "method": row["method"],
                "assumes": _ASSUMES[row["method"]],
                "dies out": percent(row["estimate"]),
                "95% interval": interval(row["low"], row["high"]),
                "runs": "" if pd.isna(row["runs"]) else f"{row['runs']:,}",
                "undecided": "" if pd.isna(row["runs"]) else f"{row['undecided']:,}",
            }
            for row in self.table.to_dict("records")
        ]
        charts = [figures.methods(self.table)]
        return [Section("Will it die out?", self._reading(), pd.DataFrame(rows), charts)]


def _level_warnings(per_case: float, r0: float, level: int, people: float) -> list[str]:
    if per_case == 1:
        return [
            f"R0 is {number(r0, 3)}, so under random mixing every outbreak ends. A run that "
            f"'took off' only reached {level:,} infected on the way."
        ]
    if people and level > people:
        return [f"The outbreak level of {level:,} is more than the {people:,.0f} people there are."]
    if per_case**level > 0.01:
        return [
            f"'Taking off' means little here, because R0 ({number(r0, 3)}) is near 1 or the "
            f"population or the outbreak level is small: even {level:,} cases at once would "
            f"still die out {percent(per_case**level)} of the time."
        ]
    return []


def _tally_warnings(engine: str, tally: Tally, level: int, scenario: Scenario) -> list[str]:
    found, cases = [], max(scenario.extinction.cases, 1)
    if tally.undecided:
        found.append(
            f"{tally.undecided:,} of {tally.runs:,} `{engine}` runs had neither died out nor "
            f"taken off after {scenario._horizon:g} years. The estimate counts only those that "
            "died out, and the interval allows for the rest; raise extinction.until to settle them."
        )
    in_contacts = engine == "agents" and scenario.contacts.kind != "mixed" and tally.took_off
    if in_contacts and (tally.died_out / tally.runs) ** (level / cases) > 0.05:
        found.append(
            f"Few `agents` runs took off, so reaching {level:,} infected may not mean that the "
            "infection lasts; try a higher extinction.outbreak."
        )
    return found


def extinction_in(job: Job, scenario: Scenario) -> Extinction:
    engines = [engine for engine in scenario.run.engines if engine != "ode"]
    caveats, question = caveats_for(scenario, engines), scenario.extinction
    table = scenario._periods[0].table
    if not table.infected.any():
        raise Unsupported("the model has no infected compartment, so nothing can die out")
    state = infection_free(table, scenario._start)
    process = invasion(table, state)
    survival, r0 = survival_by_type(process), float(process.r0())
    theory = float(for_cases(table, state, introduced(table, question.introduce), 1 - survival))
    per_case, level = typical_extinction(process, survival), question.outbreak
    steady = endemic(without_importation(table), scenario._start)
    endemic_cases = 0.0 if steady is None else float(steady @ table.infected)
    level = level or default_outbreak(per_case, state.sum(), endemic_cases, question.cases)
    tallies = {}
    for engine in engines:
        tallies[engine] = tally = introduce_repeatedly(scenario, cast(Engine, engine), level, job)
        caveats.warnings += _level_warnings(per_case, r0, level, state.sum())
        caveats.warnings += _tally_warnings(engine, tally, level, scenario)
    summary: dict[str, Any] = {
        "r0": r0,
        "outbreak": level,
        "introduce": question.introduce,
        "branching": theory,
        "exact": None,
        "mean_time_to_extinction": None,
        "partnership_branching": None,
        "seed": scenario.run.seed,
        "engines": {engine: tally.summary() for engine, tally in tallies.items()},
    }
    rows = [{"method": "branching", "estimate": theory}]
    rows += [{"method": engine} | found for engine, found in summary["engines"].items()]
    counts = ["runs", "died_out", "took_off", "undecided"]
    methods = pd.DataFrame(rows, columns=["method", "estimate", "low", "high", *counts])
    methods = methods.astype({"low": float, "high": float} | dict.fromkeys(counts, "Int64"))
    return Extinction(scenario, summary, {"extinction": methods}, caveats.notes, caveats.warnings)


def extinction(
    scenario: ScenarioLike,
    *,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    **options: Unpack[Options],
) -> Extinction:
    """The chance that the cases in `[extinction]` die out, under the parameters of time 0.

    They are introduced into the infection-free steady state. `engines=["ode"]` gives theory alone.

    >>> result = extinction("school", engines=["counts"], runs=2000)
    >>> counts = result.summary["engines"]["counts"]
    >>> round(result.summary["branching"], 3), round(counts["estimate"], 1)
    (0.638, 0.6)
    """
    scenario = resolved(scenario, engines, runs, seed)
    with Job(Extinction.kind, scenario, **options) as job:
        return job.finish(extinction_in(job, scenario))
