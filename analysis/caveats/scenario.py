"""What an engine leaves out of a scenario, in words. Nothing is dropped silently."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import numpy as np

from ...branching.early_theory import EarlyTheory
from ...branching.non_markovian import stages_for_branching
from ...models.errors import Caveat, Unsupported
from ...models.features import CONTACTS, WELL_MIXED, Kind
from ...models.formulas.long_term import eventual_period, has_trend
from ...models.infection_paths import imports_infection
from ...models.language.expressions import names_in
from ...models.schema.events import Change
from ...models.table import Table
from ...models.triggers import windows_in
from ...ode.next_generation import invasion
from ...ode.resident import mutations, resident_of
from ...ode.without_infection import free_by_stage
from ...scenarios.data import accounts_of
from ...scenarios.data_file import Account
from ...scenarios.scenario import Scenario
from ...scenarios.unused import unused_warnings
from ..engines.protocols import THEORY, Engine, features_of
from ..engines.registry import ENGINES
from ..findings import Findings
from ..results.formatting import listed, number
from ..results.words import features_text
from .agents import agent_caveats
from .balance import balance_warnings

_DATES_SHOWN = 5
_SLIGHT = 0.002  # as a share of R0


def _overridden(scenario: Scenario, varied: Iterable[str], since: float | None) -> Iterator[Caveat]:
    """An arm that parts on the date `since` overrules the changes up to then."""
    for name in varied:
        for change in scenario.changes:
            if change.at is None:  # it is in force only at times
                continue
            is_later = since is None or scenario.date("", change.until or change.at) > since
            if is_later and name in change.set and name not in names_in(change.set[name]):
                yield Caveat(
                    "overridden-by-change",
                    f"From {date_text(scenario, change.at)} on, a dated change sets {name}, "
                    "whatever value it is given here.",
                    name,
                )
                break


def date_text(scenario: Scenario, date: float | str) -> str:
    """As it was written, with a unit if it is a bare number of years."""
    if isinstance(date, str):
        return date
    return (
        f"{date:g}" if scenario.run.start and date else f"{date:g} year{'' if date == 1 else 's'}"
    )


def condition_text(change: Change) -> str:
    """To follow "when"."""
    text = f"{change.when}, until {change.revert_when}" if change.revert_when else str(change.when)
    over = f"{change.over:g} years" if isinstance(change.over, int | float) else change.over
    return f"{text} (counting events over {over})" if over else text


def _counts_of_nothing(scenario: Scenario) -> list[Caveat]:
    if scenario.has_programme_to("test") or scenario.defaults.epidemic:
        return []
    windows = windows_in(scenario.compiled.triggers).values()
    names = {each.events for each in windows if not each.weights.any()} & {"tests", "diagnoses"}
    text = "no programme offers a test, and no event has `diagnosis = true`"
    return [
        Caveat("counts-nothing", f"A change counts {name}, but {text}.", name)
        for name in sorted(names)
    ]


def _rates_of_time(table: Table) -> Caveat:
    """What R0, the growth rate and the chance of extinction mean when rates depend on `t`."""
    period = eventual_period(table)
    meaning = "are those of the rates of time 0, and no threshold, since the rates never settle"
    if period == 0:
        meaning = "are those of the rates that hold in the end"
    elif period:
        meaning = (
            f"are for whole cycles of {period:g} year{'' if period == 1 else 's'}"
            f"{', once any trend has ended' if has_trend(table) else ''}: R₀ is the factor by "
            "which transmission must be divided to stop growth"
        )
    return Caveat(
        "rates-of-time",
        f"Some rates depend on time. R₀ and the growth rate {meaning}. The chance of extinction is "
        "for cases introduced at time 0, with those rates going on changing; the rule of thumb "
        "1/R₀ takes no account of the date.",
        "r0",
    )


def _about_the_resident(scenario: Scenario) -> Caveat:
    names = scenario.extinction.resident
    tables = [period.table for period in scenario.compiled.periods]
    mutates = mutations(tables, resident_of(tables[0], names))
    events = dict.fromkeys(repr(tables[0].names[row]) for row in np.flatnonzero(mutates))
    labels = ", ".join(map(scenario.layout.label, names))
    text = (
        "R₀ given with a chance of extinction is the invasion number: both are for an invader of "
        f"the resident ({labels}) at its endemic level. Trajectories, their R₀ and "
        "persistence count every strain."
    )
    if events:
        text += (
            f" The chance leaves out mutation to the invader, in {', '.join(events)}: such an "
            "event goes to its other outcomes, or does not happen if it has none."
        )
    return Caveat("resident", text, "r0")


def _r0_of_stages(scenario: Scenario) -> list[Caveat]:
    """How far out the stages are, if that shows."""
    stages, non_markovian = scenario.compiled.stages, None
    with suppress(Unsupported):
        non_markovian = EarlyTheory(scenario, None).non_markovian
    if non_markovian is None:
        return []
    staged = float(invasion(stages.table, free_by_stage(stages, scenario.compiled.start)).r0())
    is_across = (staged > 1) != (non_markovian.r0 > 1)
    if not is_across and np.isclose(staged, non_markovian.r0, rtol=_SLIGHT):
        return []
    text = (
        f"In a settled population, R₀ is {number(staged)} with those stages, against "
        f"{number(non_markovian.r0)} without them"
    )
    if is_across:
        text += ", so they are on the wrong side of the threshold; use --engine agents"
    return [Caveat("r0-of-stages", text + ".", "r0")]


def _about_stages(scenario: Scenario, varied: Iterable[str]) -> Findings:
    """How closely hidden stages follow the durations that are not exponential."""
    findings, compiled = Findings(), scenario.compiled
    stages, in_theory = compiled.stages, stages_for_branching(compiled)
    if not stages.inexact:
        text = "Hidden stages give every duration exactly in the well-mixed methods."
        findings.note("exact-stages", text)
    else:
        text = "Only the simulation of people has every duration exactly."
        if in_theory is not stages:
            text = (
                "The ODE, the simulation of counts and the equilibria approximate durations, as "
                "the branching theory does by time, by date of arrival and through dated changes."
            )
        findings.warn("approximate-durations", f"{text} {stages.approximations()}")
    if in_theory is not stages:
        findings.warnings += _r0_of_stages(scenario)
        if in_theory.inexact:
            text = (
                "R₀, the growth rate and the branching theory's chance and sizes need stages for a "
                f"timer that runs before infection or beside another. {in_theory.approximations()}"
            )
            findings.warn("approximate-durations", text, "r0")
    behind = scenario.references.behind(lambda key: key[0] == "events" and key[-1] == "cv")
    if any(name.removeprefix("parameters.") in behind or name.endswith(".cv") for name in varied):
        findings.warn(
            "varied-cv",
            "A duration's cv varies here. Stages give a gamma duration exactly only where 1/cv² is "
            f"a whole number up to {stages.most}. Elsewhere they have its mean, and its cv if that "
            f"is at least {stages.most**-0.5:.2g}.",
        )
    return findings


def findings_from(account: Account) -> Findings:
    return Findings(notes=[account.line, *account.notes])


def _year_without_calendar(scenario: Scenario) -> list[Caveat]:
    until = scenario.run.until
    if scenario.run.start is None and isinstance(until, int | float) and 2000 < until <= 2200:
        return [
            Caveat(
                "year-without-calendar",
                f"The run lasts {until:g} years. If that is a calendar year, give run.start.",
                "run.until",
            )
        ]
    return []


def _left_out(scenario: Scenario, engines: Sequence[Engine], gives_r0: bool) -> Findings:
    """What the figures of simpler models leave out. `_about_stages` says what they approximate."""
    if gives_r0 and scenario.compiled.has_rates:
        engines = [THEORY, *engines]  # which leaves out all that R0 and the equilibria do
    features = dict.fromkeys(
        feature
        for engine in engines
        for feature in engine.features_left_out(scenario)
        if not (feature.event and Kind.STAGES in engine.follows)
        and not (feature.kind is Kind.TRIGGERS and engine is THEORY)  # which has a note
    )
    findings, by_followers = Findings(), {}
    for feature in features:
        if feature.name == CONTACTS:
            text = "A figure that leaves out partnerships is as if everyone mixed at random."
            findings.note("random-mixing", text, CONTACTS)
        else:
            those = [
                f"the {each.label}" for each in ENGINES.values() if feature.kind in each.follows
            ]
            by_followers.setdefault(listed(those), []).append(feature.name)
    for followers, names in by_followers.items():
        text = f"Only {followers} can follow {features_text(names)}, which other figures leave out."
        findings.warn("left-out", text, ", ".join(names))
    return findings


def caveats_for(
    scenario: Scenario,
    engines: Sequence[str],
    varied: Iterable[str] = (),
    *,
    read: Sequence[str] = (),
    since: float | None = None,
    gives_r0: bool = True,
    r0_by_engine: bool = False,
) -> Findings:
    """`varied` names what the study sets, and `read` any parameters that it reads itself.

    Without `gives_r0` there is nothing on R0, the equilibria or the chance of extinction. With
    `r0_by_engine`, each engine has its own R0 or none, and not that of random mixing.
    """
    findings = Findings()
    varied = list(varied)
    findings.warnings += unused_warnings(scenario, varied, read) + _year_without_calendar(scenario)
    for account in accounts_of(scenario):
        findings.add(findings_from(account))
    findings.warnings += _overridden(scenario, varied, since)
    shown = [ENGINES[name] for name in engines]
    findings.add(_left_out(scenario, shown, gives_r0 and not r0_by_engine))
    uses_stages = gives_r0 or any(engine.follows & ~Kind.TRIGGERS == WELL_MIXED for engine in shown)
    if scenario.compiled.has_rates and scenario.compiled.shapes and uses_stages:
        findings.add(_about_stages(scenario, varied))
    findings.warnings += balance_warnings(scenario, scenario.compiled)
    if any(engine.follows_contacts for engine in shown):
        findings.add(agent_caveats(scenario))
    if later := scenario.compiled.periods[1:]:
        starts = (period.start + (scenario.run.start or 0) for period in later[:_DATES_SHOWN])
        dates = ", ".join(f"{round(start, 7):g}" for start in starts)
        more = ", ..." if len(later) > _DATES_SHOWN else ""
        findings.note(
            "values-of-time-0",
            "R₀, θ and the equilibria use the parameters of time 0. Trajectories and the chance of "
            f"dying out follow the dated changes (year {dates}{more}).",
            "r0",
        )
    if scenario.compiled.triggers:
        text = "R₀, θ and the equilibria are those with no change set off by the state."
        findings.note("no-change-in-force", text, "r0")
        findings.warnings += _counts_of_nothing(scenario)
    if scenario.compiled.has_rates and scenario.compiled.table.uses_time:
        findings.notes.append(_rates_of_time(scenario.compiled.table))
    if scenario.compiled.has_rates and scenario.compiled.table.new_year:
        text = (
            "R₀ is for whole academic years. θ and the chance of dying out are for cases that "
            "arrive at time 0, and depend on where in the year that is."
        )
        findings.note("academic-years", text, "r0")
    moves = [move for move in scenario.compiled.table.moves if not move.cohorts]
    if r0_by_engine and any(move.last == np.inf for move in moves):
        text = (
            "R₀ is that of the long run, under the moves that repeat for ever. θ, and a row of "
            "1/R₀, leave them out."
        )
        findings.note("r0-under-moves", text, "r0")
    elif any(move.first < np.inf for move in moves):
        findings.note(
            "moves-left-out",
            "θ, the equilibria and the R₀ of time 0 leave out the moves on a date. Trajectories "
            "and the chance of dying out follow them.",
            "r0",
        )
    findings.notes += [
        Caveat(
            "own-rules",
            f"The simulated people follow {feature.name}, so the scenario alone does not repeat "
            "them.",
        )
        for feature in features_of(scenario)
        if feature.kind is Kind.RULES
    ]
    if scenario.extinction.resident:
        findings.notes.append(_about_the_resident(scenario))
    if imports_infection(scenario.compiled.table):
        findings.note(
            "importation",
            "Infection also comes in from outside. R₀ and the chance of extinction leave that out "
            "and follow only the introduced cases; trajectories and the endemic state include it.",
            "r0",
        )
    if scenario.compiled.agents.has_outsiders:
        findings.note(
            "outside-cases",
            "Partners from outside bring infection in, but only to trajectories of agents. R₀ and "
            "the chance of extinction follow only the introduced cases.",
            "r0",
        )
    if not gives_r0:
        findings.notes = [caveat for caveat in findings.notes if caveat.about != "r0"]
        findings.warnings = [caveat for caveat in findings.warnings if caveat.about != "r0"]
    return findings


def rounding_note(scenario: Scenario) -> list[Caveat]:
    start = scenario.compiled.start
    if np.allclose(start, np.round(start), rtol=0, atol=1e-7):
        return []
    small = int(np.sum((start > 0) & (start < 1)))
    detail = f" ({small} compartments start with less than one person)" if small else ""
    return [
        Caveat(
            "rounded-start",
            f"The initial numbers are not all whole{detail}. Each stochastic run rounds them up or "
            "down at random, so that every compartment is right on average and none is dropped.",
            "initial",
        )
    ]


def unused_draws(scenario: Scenario) -> list[Caveat]:
    """A note, for a study that was not asked for samples."""
    if not scenario.draws:
        return []
    return [
        Caveat(
            "unused-draws",
            "These are for one set of parameters. To carry [draws] through, ask for --samples.",
            "draws",
        )
    ]
