"""What a solver leaves out of a scenario, in words. Nothing is dropped silently."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...models.expressions import names_in
from ...models.schema.contacts import leaving_rates
from ...models.theory.equilibria import imports_infection
from ...models.theory.meanfield import shares
from ...scenarios.account import Account
from ...scenarios.data import accounts_of
from ...scenarios.scenario import Scenario
from ...scenarios.unused import unused_warnings
from ..results.parts import Findings


def _partnership_warnings(scenario: Scenario) -> list[str]:
    period, found = scenario.compiled.periods[0], []
    table, sides = period.table, scenario.compiled.sides
    if period.pairing.casual == 1:
        if not np.isnan(table.per_partner).all():
            found.append("With casual = 1 every contact is one-off, so per_partner has no effect.")
        if not np.isnan(table.per_act).all():
            found.append(
                "With casual = 1 every contact is one-off, so per_act and per_contact have no "
                "effect."
            )
        return found
    forming = [
        kind.form for now in scenario.compiled.agents.features for kind in now.partnerships.values()
    ]
    if not (any(forming) or scenario.contacts.given) and len(table.contacts):
        found.append("With form = 0 agents have no partners, so only casual contacts happen.")
    same_side = sides[table.source[table.contacts], None] == sides
    opposite = scenario.contacts.between and not (
        scenario.contacts.same_sex or scenario.compiled.agents.network
    )
    if opposite and (table.weights * same_side).any():
        found.append(
            "Some contact events act within one of the groups in contacts.between. Agents have no "
            "partners there, so only the casual share of those contacts happens."
        )
    return found


def _out_of_reach(scenario: Scenario) -> Iterator[str]:
    """Dates and waits that are likely to be in the wrong unit, or to be ages."""
    now, until = scenario.compiled.agents.features[0], scenario.times[-1]
    leaving = float(leaving_rates(scenario.compiled.table) @ shares(scenario.compiled.start))
    stay = 1 / leaving if leaving else np.inf
    fixed_stay = any(event.timed and (event.replace or not event.to) for event in scenario.events)
    for plan in now.screening + now.education:
        name = f"The programme {plan.name!r}" if plan.name else "A programme"
        if max(plan.start, min(plan.at, default=0)) > until:
            yield f"{name} starts after the run has ended; dates are years from time 0."
        if fixed_stay and plan.min_age - now.people.entry_age >= stay * (1 - 1e-9):
            yield f"{name} aims at ages by which people have left."
    waits = {
        "people.debut": (now.people.debut, stay),
        "testing.delay": (now.testing.delay, 1),
        "testing.retest_after": (now.testing.retest_after, min(stay, 3)),
        "notification.delay": (now.notification and now.notification.delay, 1),
    }
    for key, (wait, most) in waits.items():
        if wait and wait.mean >= most:
            yield f"{key} is a wait of {wait.mean:g} years. Is that meant?"


def _overridden(scenario: Scenario, varied: Iterable[str]) -> Iterator[str]:
    for name in varied:
        for change in scenario.changes:
            if name in change.set and name not in names_in(change.set[name]):
                when = change.at if isinstance(change.at, str) else f"{change.at:g} years"
                yield (
                    f"From {when} on, a dated change sets {name}, whatever value it is given here."
                )
                break


def _agent_caveats(scenario: Scenario) -> Findings:
    found, table = Findings(), scenario.compiled.table
    found.notes += (
        scenario.compiled.agents.network.notes if scenario.compiled.agents.network else []
    )
    if scenario.contacts.kind == "timed":
        years = scenario.compiled.agents.contact_years
        if late := int(np.sum(years > scenario.times[-1] * (1 + 1e-12))):
            found.warnings.append(
                f"{late:,} of {len(years):,} contacts come after run.until; the last is at "
                f"{years[-1]:.4g} years."
            )
    found.warnings += _partnership_warnings(scenario) if scenario.contacts.kind != "mixed" else []
    one_off = any(period.pairing.casual > 0 for period in scenario.compiled.periods)
    if one_off and len(scenario.compiled.agents.levels.level) > 1:
        found.warnings.append("One-off contacts are made at random, whatever people's activity.")
    if scenario.contacts.given and any(change.partners != 1 for change in scenario.behaviour):
        found.warnings.append("The network is given, so behaviour cannot change its `partners`.")
    if (scenario.condoms or scenario.behaviour) and not table.new_infections[table.contacts].all():
        found.warnings.append(
            "Condoms and behaviour act on every contact event, infectious or not."
        )
    if scenario.notification and one_off:
        found.warnings.append("Notification cannot reach one-off or well-mixed contacts.")
    found.warnings += _out_of_reach(scenario)
    acted_on = {change.when for change in scenario.behaviour}
    if scenario.education and "educated" not in acted_on:
        found.warnings.append(
            '[[education]] has no effect without a [[behaviour]] when "educated".'
        )
    return found


def steady_state_warnings(scenario: Scenario) -> list[str]:
    """For introductions, whose start is worked out as if every duration were exponential."""
    table = scenario.compiled.table
    timed = np.array([event >= 0 and scenario.events[event].timed for event in table.event], bool)
    moves = ~table.from_infected & ~table.replaces & (table.rate > 0) & (table.new_infections == 0)
    moves &= table.change.any(axis=1) & (table.change.sum(axis=1) == 0)
    text = (
        "The numbers in the uninfected compartments start at the steady state of exponential "
        "durations, which can differ from that of the durations given."
    )
    return [text] * bool(moves.any() and (timed & ~table.from_infected).any())


def findings_from(account: Account) -> Findings:
    found = Findings()
    found.notes += [account.line, *account.notes]
    found.warnings += account.warnings
    return found


def caveats_for(
    scenario: Scenario,
    engines: Sequence[str],
    varied: Iterable[str] = (),
    *,
    follows_changes: bool = True,
) -> Findings:
    """`varied` names what the study sets. One that reads only time 0 does not follow changes."""
    found, varied = Findings(), list(varied)
    found.warnings += unused_warnings(scenario, varied)
    for account in accounts_of(scenario.contacts, scenario.activity):
        found.add(findings_from(account))
    if follows_changes:
        found.warnings += _overridden(scenario, varied)
    found.warnings += scenario.compiled.well_mixed_warnings() * scenario.compiled.has_rates
    if "agents" in engines:
        found.add(_agent_caveats(scenario))
    if scenario.contacts.kind != "mixed" and scenario.compiled.has_rates:
        found.notes.append(
            "`agents` follows [contacts]. R0, the equilibria, `ode`, "
            "`branching`, `exact` and `counts` assume that everyone mixes at random."
        )
    if len(scenario.compiled.periods) > 1:
        dates = ", ".join(f"{period.start:g}" for period in scenario.compiled.periods[1:6])
        more = ", ..." * (len(scenario.compiled.periods) > 6)
        found.notes.append(
            "R0, the equilibria and the chance of extinction use the parameters of time 0. "
            f"Trajectories and extinction by time follow the dated changes (year {dates}{more})."
        )
    if imports_infection(scenario.compiled.table):
        found.notes.append(
            "Infection also comes in from outside. R0 and the chance of extinction leave that out "
            "and follow only the introduced cases; trajectories and the endemic state include it."
        )
    return found


def rounding_note(scenario: Scenario) -> list[str]:
    start = scenario.compiled.start
    if np.allclose(start, np.round(start), rtol=0, atol=1e-7):
        return []
    small = int(np.sum((start > 0) & (start < 1)))
    detail = f" ({small} compartments start with less than one person)" if small else ""
    return [
        f"The initial numbers are not all whole{detail}. Each stochastic run rounds them up or "
        "down at random, so that every compartment is right on average and none is dropped."
    ]
