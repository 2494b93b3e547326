"""Settings that `agents` accepts, but that may not do what their author meant."""

from collections.abc import Iterator

import numpy as np

from ...models.compiling.sexual_contacts import contact_rows, passes_along
from ...models.errors import Caveat
from ...models.infection_paths import transmissions
from ...models.partner_numbers import leaving_rates
from ...models.table import CONSTANT, shares
from ...scenarios.scenario import Scenario
from ..findings import Findings

# Years from which a wait was more likely meant in days or months.
_LONG_DELAY = 1
_LONG_RETEST = 3
UNSEEN_OUTSIDERS = Caveat(
    "unseen-outsiders",
    "Surveys and targets do not count partners from outside, and notification cannot reach them.",
    "partnerships",
)


def _partnership_warnings(scenario: Scenario) -> Iterator[Caveat]:
    period = scenario.compiled.periods[0]
    table, sides = period.table, scenario.compiled.sides
    if period.pairing.casual == 1:
        if not np.isnan(table.per_partner).all():
            yield Caveat(
                "only-one-off",
                "With casual = 1 every contact is one-off, so per_partner has no effect.",
                "per_partner",
            )
        if not np.isnan(table.per_act).all():
            yield Caveat(
                "only-one-off",
                "With casual = 1 every contact is one-off, so per_act and per_contact have no "
                "effect.",
                "per_act",
            )
        return
    forming = [
        kind.form for now in scenario.compiled.agents.features for kind in now.partnerships.values()
    ]
    along = contact_rows(scenario, scenario.compiled).along[table.contacts]
    if not (any(forming) or scenario.contacts.given) and along.any():
        yield Caveat(
            "no-partners",
            "With form = 0 agents have no partners, so only casual contacts happen.",
            "contacts.form",
        )
    same_side = sides[table.source[table.contacts], None] == sides
    opposite = scenario.contacts.between and not (
        scenario.contacts.same_sex or scenario.compiled.agents.network
    )
    for name, kind in scenario.compiled.agents.kinds.items():
        if not kind.sexual:  # friends may be on the same side
            along = along & ~passes_along(scenario, scenario.compiled, name)[table.contacts]
    if opposite and (table.weights * same_side)[along].any():
        yield Caveat(
            "contacts-within-side",
            "Some contact events act within one of the groups in contacts.between. Agents have "
            "no partners there, so only the casual share of those contacts happens.",
            "contacts.between",
        )


def _out_of_reach(scenario: Scenario) -> Iterator[Caveat]:
    """Dates and waits that are likely to be in the wrong unit, or to be ages."""
    now, until = scenario.compiled.agents.features[0], scenario.times[-1]
    start = scenario.compiled.start
    leaving = float(leaving_rates(scenario.compiled.table, start) @ shares(start))
    stay = 1 / leaving if leaving else np.inf
    fixed_stay = any(event.timed and (event.replace or not event.to) for event in scenario.events)
    for programme in now.all_programmes:
        name = f"The programme {programme.name!r}" if programme.name else "A programme"
        if max(programme.start, min(programme.at, default=0)) > until:
            yield Caveat(
                "late-programme",
                f"{name} starts after the run has ended; dates are years from time 0.",
                programme.name,
            )
        if fixed_stay and programme.min_age - now.people.entry_age >= stay * (1 - 1e-9):
            yield Caveat(
                "ages-out-of-reach",
                f"{name} aims at ages by which people have left.",
                programme.name,
            )
    waits = {
        "people.debut": (now.people.debut, stay),
        "testing.delay": (now.testing.delay, _LONG_DELAY),
        "testing.retest_after": (now.testing.retest_after, min(stay, _LONG_RETEST)),
        "notification.delay": (now.notification and now.notification.delay, _LONG_DELAY),
    }
    for key, (wait, most) in waits.items():
        if wait and wait.mean >= most:
            yield Caveat(
                "long-wait", f"{key} is a wait of {wait.mean:g} years. Is that meant?", key
            )


def _about_ends(scenario: Scenario) -> Findings:
    """What becomes of timed contacts' ends, where they have them."""
    findings = Findings()
    if scenario.has_spells:
        if over := int(np.sum(scenario.compiled.agents.spell_end_years < 0)):
            findings.note(
                "past-spells",
                f"{over:,} spell(s) end before time 0, and are left out.",
                "contacts",
            )
    elif scenario.contacts.graph.until is not None:
        findings.warn(
            "unused-ends",
            "The contacts have ends, but with `per_contact` each acts once, at its start. For "
            "a hazard from start to end, give `per_partner` or `per_act` instead.",
            "contacts",
        )
    return findings


def _late_contacts(scenario: Scenario) -> Iterator[Caveat]:
    years = scenario.compiled.agents.contact_years
    if late := int(np.sum(years > scenario.times[-1] * (1 + 1e-12))):
        yield Caveat(
            "late-contacts",
            f"{late:,} of {len(years):,} contacts come after run.until; the last is at "
            f"{years[-1]:.4g} years.",
            "contacts",
        )


def _limited_effects(scenario: Scenario) -> Iterator[Caveat]:
    """Features that reach fewer contacts than their names suggest."""
    one_off = any(period.pairing.casual > 0 for period in scenario.compiled.periods)
    if one_off and len(scenario.compiled.agents.levels.level) > 1:
        yield Caveat(
            "one-off-at-random",
            "One-off contacts are made at random, whatever people's activity.",
            "activity",
        )
    if scenario.contacts.given and any(change.partners != 1 for change in scenario.behaviour):
        yield Caveat(
            "fixed-partners",
            "The network is given, so behaviour cannot change its `partners`.",
            "behaviour",
        )
    traces = scenario.notification or any(rule.partners for rule in scenario.all_programmes)
    if scenario.compiled.agents.has_outsiders and (traces or scenario.aims):
        yield UNSEEN_OUTSIDERS
    if one_off and traces:
        yield Caveat(
            "unreachable-contacts",
            "Notification cannot reach one-off or well-mixed contacts.",
            "notification",
        )


def _rates_that_vary(scenario: Scenario) -> Findings:
    """Where a formula or a move takes less account of partners than its author may expect."""
    findings, table = Findings(), scenario.compiled.table
    has_partners = scenario.contacts.kind != "mixed"
    rows = transmissions(table)
    for name in dict.fromkeys(table.names[row] for row in rows[~table.is_contact[rows]]):
        message = Caveat(
            "no-infector",
            f"The event {name!r} has no `by`, so among people it has no infector, follows no "
            "partnerships, and takes no account of condoms or behaviour. For those, name the "
            "infectious compartments in `by`, and leave their share of N out of the rate.",
            name,
        )
        matters = has_partners or scenario.condoms or scenario.behaviour
        (findings.warnings if matters else findings.notes).append(message)
    given = ~np.isnan(np.fmax(table.per_partner, table.per_act))
    steady = given & (table.partner_formula == CONSTANT)
    for row in np.flatnonzero(steady & (table.rate_formula != CONSTANT) & has_partners):
        if table.formulas[table.rate_formula[row]].uses_time:
            findings.warn(
                "steady-partner-rate",
                f"The `rate` of {table.names[row]!r} varies with time, but its `per_partner` or "
                "`per_act` does not, so among partners only one-off contacts vary.",
                table.names[row],
            )
            break
    if any(not move.cohorts for move in table.declared.moves) and scenario.compiled.agents_only:
        findings.note(
            "move-by-compartment",
            "A move takes people by compartment alone, whatever their age, activity or partners.",
            "changes",
        )
    return findings


def agent_caveats(scenario: Scenario) -> Findings:
    findings = Findings()
    if network := scenario.compiled.agents.network:
        # A saved network keeps only the text of these.
        findings.notes += [Caveat("network-read", note, "contacts") for note in network.notes]
    if scenario.contacts.kind == "timed":
        findings.warnings += _late_contacts(scenario)
        findings.add(_about_ends(scenario))
    if scenario.contacts.kind != "mixed":
        findings.warnings += _partnership_warnings(scenario)
    findings.add(_rates_that_vary(scenario))
    findings.warnings += _limited_effects(scenario)
    findings.warnings += _out_of_reach(scenario)
    acted_on = {change.when for change in scenario.behaviour}
    if scenario.has_programme_to("educate") and "educated" not in acted_on:
        findings.warn(
            "idle-education",
            '[[education]] has no effect without a [[behaviour]] when "educated".',
            "education",
        )
    return findings
