"""`extinction`: the chance that an introduced infection dies out, by theory and simulation."""

from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from typing import TYPE_CHECKING, Any, Unpack, cast

import numpy as np
import pandas as pd

from ....branching.in_time.course import Undecided
from ....models.errors import Caveat, Unsupported
from ....scenarios.files import ScenarioLike
from ....scenarios.scenario import Scenario
from ...caveats.scenario import caveats_for
from ...engines.branching import BRANCHING
from ...engines.choice import resolved, with_rules
from ...engines.protocols import ChanceEngine, Simulator
from ...engines.registry import ENGINES, engines_of, engines_that_are, simulators_of
from ...execution.job import Job, Options
from ...execution.workload import Work
from ...findings import Findings
from ...introductions.question import NOTICEABLE, finite_warnings, from_initial
from ...introductions.runs import (
    Tally,
    introduction_work,
    introductions_in,
    planned_batches,
    tally_until_precise,
)
from ...results.formatting import listed, number
from ...theory.early_spread import EarlySpread
from . import across_draws, growth, minor_outbreaks, seasons
from .early_cases import EarlyCases
from .result import Extinction, best_first, chance_in

if TYPE_CHECKING:
    from ....abm import Epidemic
    from ....abm.ensemble import Ensemble
_MOST_RESIDENTS = 5  # more would not fit in a sentence


def _unasked(spread: EarlySpread, engine: ChanceEngine) -> Findings:
    """Its chance; or, if a reader would miss that, the reason that there is none."""
    scenario = spread.scenario
    reason = engine.obstacle_if_unasked(scenario)
    if reason is None and not engine.is_baseline and engine.chance_leaves_out(scenario):
        return Findings()
    if reason is None:
        try:
            return Findings({engine.name: float(engine.chance(spread))})
        except Unsupported as error:
            reason = str(error)
    if not engine.is_meant_for(scenario):
        return Findings()
    text = f"The {engine.label} is left out: {reason}."
    return Findings(notes=[Caveat("engine-declined", text, engine.name)])


def _by_theory(spread: EarlySpread) -> Findings:
    """By the engines that need no runs. One that was asked for may not decline."""
    scenario = spread.scenario
    theories = [engine for engine in engines_that_are(ChanceEngine) if not engine.rule_of_thumb]
    keys = [key for engine in theories for key in (engine.name, *engine.detail_keys)]
    findings = Findings(dict.fromkeys(keys))
    if any(not engine.follows_contacts for engine in engines_of(scenario)):
        scenario.compiled.require_well_mixed(follows_timers=True)
    for engine in theories:
        if engine.is_named_in(scenario):
            findings.summary[engine.name] = float(engine.chance(spread))
        elif scenario.compiled.has_rates or engine.follows_contacts:
            findings.add(_unasked(spread, engine))
        if findings.summary[engine.name] is not None:
            findings.add(engine.details(spread))
    return findings


def _theta(spread: EarlySpread) -> Findings:
    try:
        theta = float(spread.theta) if spread.scenario.compiled.has_rates else None
        return Findings({"theta": theta})
    except Undecided as error:
        return Findings({"theta": None}, notes=[Caveat("no-theta", f"θ is left out: {error}.")])


def _methods(spread: EarlySpread, summary: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each engine that gave a chance. A rule of thumb is here, but not in the summary."""
    scenario = spread.scenario
    rows = []
    for name, engine in ENGINES.items():
        chance = chance_in(summary, name)
        if (
            isinstance(engine, ChanceEngine)
            and engine.rule_of_thumb
            and scenario.compiled.has_rates
        ):
            chance = {"estimate": float(engine.chance(spread))}
        if chance:
            left_out = ", ".join(engine.chance_leaves_out(scenario))
            rows.append({"method": engine.method, "leaves_out": left_out} | chance)
    types = dict.fromkeys(["estimate", "low", "high"], "float64")
    counts = ["runs", "died_out", "took_off", "undecided", "ended_after_epidemic", "lasted"]
    types |= dict.fromkeys(counts, "Int64")
    return pd.DataFrame(rows, columns=["method", *types, "leaves_out"]).astype(types)


def _early_cases(
    job: Job, scenario: Scenario, engine: Simulator, ensemble: "Ensemble", runs: int
) -> EarlyCases:
    """There are none unless the runs have individuals, and the scenario alone decides them."""
    if not engine.has_individuals or ensemble.has_custom_rules:
        return EarlyCases()
    parts = [part for part in planned_batches(scenario, engine, ensemble) if part[0] < runs]
    return EarlyCases.traced(job, ensemble, parts)


def _shortcuts(engine: Simulator, ensemble: "Ensemble") -> list[Caveat]:
    taken, rule = [], ensemble.spec.outbreak
    if ensemble.population:
        taken.append("followed only their outbreaks, on recordings of the population")
    if rule and rule.infected and not cast(Scenario, ensemble.spec.model).extinction.outbreak:
        taken.append(f"were taken to last once {rule.infected:,} people were infected at once")
    text = f"To save time, runs of the {engine.label} {listed(taken)}."
    return [Caveat("shortcuts", text, engine.name)] if taken else []


def _from_initial(job: Job, scenario: Scenario, summary: Mapping[str, Any]) -> Findings:
    """The leading engine's chance among the people of [initial], if that is another answer."""
    other, engine = from_initial(scenario), next(iter(best_first(scenario, summary)), None)
    if other is None or engine is None or engine.chance_leaves_out(scenario):
        return Findings({"from_initial": None})
    if isinstance(engine, Simulator):
        ensemble = introductions_in(job, other, engine)
        chance = tally_until_precise(job, other, engine, ensemble).summary()
    else:
        chance = {"estimate": float(engine.chance(EarlySpread(other)))}
    noise = chance.get("high", 0) - chance.get("low", 0)
    gap = abs(chance["estimate"] - chance_in(summary, engine.name)["estimate"])
    differs = gap > max(NOTICEABLE, noise)
    return Findings({"from_initial": chance | {"engine": engine.name} if differs else None})


def _resident_levels(spread: EarlySpread) -> dict[str, float] | None:
    """How many people have each resident strain when the cases arrive, under random mixing."""
    if not spread.scenario.compiled.has_rates:
        return None
    names, table = spread.scenario.extinction.resident, spread.scenario.compiled.table
    cases = spread.people * table.infected
    return {name: float(cases @ table.layout.mask([name])) for name in names} or None


def _other_strains_note(spread: EarlySpread) -> list[Caveat]:
    """Strains that the cases cannot lead to are cleared too, unless they are named as resident."""
    others = ~spread.involved
    if not (spread.scenario.compiled.has_rates and others.any() and spread.process.r0(others) > 1):
        return []
    example = spread.process.types[others.argmax()]
    text = (
        f"Infection that these cases cannot lead to, as in {example}, is cleared first too. If it "
        "is a strain that should be endemic when they arrive, name it in extinction.resident."
    )
    return [Caveat("other-strains-cleared", text, example)]


def _uncleared_note(spread: EarlySpread) -> list[Caveat]:
    """What spreads by contact among the uninfected is not cleared before cases are introduced."""
    table = spread.scenario.compiled.table
    spreading = table.weights[table.new_infections[table.contacts] == 0].any(axis=0)
    resident = np.flatnonzero(spreading & ~table.infected)
    if not len(resident) or len(resident) > _MOST_RESIDENTS:
        return []
    levels = listed(
        [
            f"{number(spread.people[c])} in {table.layout.name_with_label(table.compartments[c])}"
            for c in resident
        ]
    )
    text = f"Only the infected compartments are cleared first. The cases arrive with {levels}."
    return [Caveat("contagion-not-cleared", text)]


def extinction_work(scenario: Scenario) -> list[Work]:
    """For `Job.plan`, which comes before `extinction_in`."""
    return [introduction_work(scenario, engine) for engine in simulators_of(scenario)]


def extinction_in(job: Job, spread: EarlySpread, samples: int | None = None) -> Extinction:
    scenario, question = spread.scenario, spread.scenario.extinction
    engines = simulators_of(scenario)
    findings = caveats_for(scenario, [engine.name for engine in engines])
    findings.notes += _uncleared_note(spread) + _other_strains_note(spread)
    findings.summary = {
        "r0": float(spread.r0),
        "invasion_number": float(spread.r0) if question.resident else None,
        "growth_rate": spread.growth_rate,
        "resident": _resident_levels(spread),
        "horizon": scenario.settings.horizon,
        "start": scenario.arrives_in,
        "outbreak": question.outbreak,
        "outbreak_infections": None if question.outbreak else spread.epidemic,
        "introduce": question.introduce,
        "seed": scenario.run.seed,
    }
    findings.add(_by_theory(spread))
    findings.add(_theta(spread))
    has_theory = findings.summary[BRANCHING.name] is not None
    times = minor_outbreaks.telling_times(spread, has_theory)
    tallies: dict[str, Tally] = {}
    early: dict[str, EarlyCases] = {}
    for engine in engines:
        ensemble = introductions_in(job, scenario, engine, times)
        tallies[engine.name] = tally = tally_until_precise(job, scenario, engine, ensemble)
        early[engine.name] = _early_cases(job, scenario, engine, ensemble, tally.runs)
        findings.warnings += tally.warnings(engine, scenario)
        findings.notes += _shortcuts(engine, ensemble)
    findings.summary["engines"] = {name: tally.summary() for name, tally in tallies.items()}
    chances = {name: chance for name in ENGINES if (chance := chance_in(findings.summary, name))}
    if any(ENGINES[name].is_finite for name in chances):
        findings.warnings += finite_warnings(spread)
    findings.summary["with_changes"] = deepcopy(chances) if scenario.meets_changes else None
    findings.add(_from_initial(job, scenario, findings.summary))
    findings.tables["extinction"] = _methods(spread, findings.summary)
    findings.add(minor_outbreaks.findings(spread, times, tallies, has_theory))
    findings.add(seasons.findings(spread, findings.summary))
    for name, cases in early.items():
        findings.add(growth.findings(scenario, cases, findings.summary["engines"][name]))
    findings.add(across_draws.findings(job, scenario, findings.summary, samples))
    return Extinction.of(scenario, findings)


def extinction(
    scenario: ScenarioLike,
    *,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    precision: float | str | None = None,
    samples: int | None = None,
    model: Callable[..., "Epidemic"] | None = None,
    **options: Unpack[Options],
) -> Extinction:
    """The chance that the cases in `[extinction]` die out by its horizon, with no epidemic.

    It follows the dated changes. `summary["theta"]` is the chance of ever dying out if the values
    of time 0 held. `engines=["ode"]` gives theory alone. With `extinction.resident`, that strain is
    endemic, and `r0` is the `invasion_number`.
    With `precision=0.01`, runs go on until the 95% interval is ±1 point. `samples` and `model` are
    as in `simulate`.

    >>> result = extinction("school", engines=["counts"], runs=2000)
    >>> counts = result.summary["engines"]["counts"]
    >>> round(result.summary["branching"], 3), round(counts["estimate"], 1)
    (0.638, 0.6)
    """
    scenario = resolved(with_rules(scenario, model), engines, runs, seed)
    scenario = scenario if precision is None else scenario.set({"extinction.precision": precision})
    with Job(Extinction.kind, scenario, {"samples": samples} if samples else {}, **options) as job:
        spread = EarlySpread(scenario)
        job.plan(extinction_work(scenario))
        return job.finish(extinction_in(job, spread, samples))
