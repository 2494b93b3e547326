"""The event table as agents use it: what is well mixed, scheduled, or along partnerships."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ....models import limits
from ....models.care import diagnosed_by_rows
from ....models.compiling.acts import act_shares
from ....models.compiling.sexual_contacts import contact_rows, passes_along
from ....models.errors import InputError, Unsupported
from ....models.model import Model
from ....models.partner_numbers import leaving_rates, partner_hazards
from ....models.programmes import CARE_OF_ACTION
from ....models.schema.values import DurationValues, Features
from ....models.table import CONSTANT, OUTSIDE, Array, Table, shares
from ...events.build import with_outside_last
from ...kernel.indexed_sets import NONE
from ...kernel.records import Numbers, Records, records
from ...run_spec import RunSpec
from ..codes import PARTNERSHIPS, TIMED_EVENTS, TURNOVER
from ..inputs import CompartmentRule, Inputs, RowRule
from .cohorts import cohort_compartments
from .network import cells_of, has_spells, has_timed_contacts, named_compartments
from .partner_levels import Levels

_MOST_TIMED_EVENTS = 32  # each has a bit in a number
_ROUNDING = 1e-12
_TINY = 1e-300  # in place of a divisor of 0

_MOST_HAZARDS = 5e7
_CHANCE_ROUNDING = 1e-9


class Exits(NamedTuple):
    """How people leave at time 0, which is all the change that a burn-in has."""

    rate: float  # the mean over people, apart from timed events
    timers: int  # a bit for each timed event by which the uninfected leave
    stays: Sequence[DurationValues]  # their durations, if everyone has one; else empty


def timed_event_of_rows(model: Model) -> Array:
    """Each row's number among the events whose duration is not exponential, or NONE."""
    timed = [int(number) - 1 for number in model.compiled.agents.features[0].events]
    limits.within(len(timed), _MOST_TIMED_EVENTS, "events with a duration that is not exponential")
    events = model.compiled.table.event
    return np.array([timed.index(event) if event in timed else NONE for event in events], int)


def scheduled_rates(table: Table, timed: Array) -> tuple[Array, float]:
    """The part of each row's rate that a timer or turnover fires, and turnover's rate per person.

    That is all of a timed row or an arrival, and the part of leaving that is the same in every
    compartment. Only this part can pick a person without looking at their compartment. A rate
    that varies is left to the event sampler.
    """
    steady = table.rate_formula == CONSTANT
    if (timed & ~steady).any():
        name = table.names[np.argmax(timed & ~steady)]
        raise Unsupported(f"{name!r} has a duration that is not exponential, so it cannot vary")
    leaves = table.leaves & ~timed & steady
    leaving = (table.rate * leaves) @ table.from_matrix
    share = np.where(leaving > 0, leaving.min() / np.maximum(leaving, _TINY), 0)
    share = np.where(share > 1 - _ROUNDING, 1.0, share)
    arrives = (table.source == OUTSIDE) & steady
    part = np.where(arrives | timed, 1.0, leaves * share[table.source])
    return table.rate * part, float(leaving.min())


def well_mixed_rates(spec: RunSpec, inputs: Inputs) -> list[Array]:
    """For each period, the part of each row's rate that is left to the event sampler.

    One-off contacts are proposed at their bound, and thinned once the two people are known.
    """
    rates = []
    scheduled = np.asarray(inputs.scheduled_rate)
    contacts = contact_rows(spec.model, spec.model.compiled)
    for index, period in enumerate(spec.periods):
        bound = np.where(contacts.sexual, inputs.periods[index].one_off_bound, 1)
        factor = contacts.at_random(period.pairing.casual) * bound
        rates.append(factor * period.table.rate - scheduled[index])
    return rates


def table_at_start(spec: RunSpec) -> Table:
    """The table whose rates stay as they are at time 0, which is what a burn-in runs under."""
    table = spec.periods[0].table
    rate = table.rates_at(0.0, spec.start)
    # A rate that is not valid stops the run itself, if its row could fire.
    rate = np.where(np.isfinite(rate) & (rate > 0), rate, 0.0)
    constant = np.full(len(rate), CONSTANT)
    return replace(table, rate=rate, formulas=(), rate_formula=constant, partner_formula=constant)


def exits_of(spec: RunSpec, timed_event: Array) -> Exits:
    table = table_at_start(spec)
    timed_leaving = table.leaves & (timed_event != NONE)
    at_a_rate = leaving_rates(table) - (table.rate * timed_leaving) @ table.from_matrix
    rows = np.isin(timed_event, timed_event[timed_leaving & ~table.from_infected])
    durations = list(spec.model.compiled.agents.features[0].events.values())
    everyone_has_one = set(table.source[rows]) >= set(np.flatnonzero(spec.start))
    return Exits(
        rate=max(float(at_a_rate @ shares(spec.start)), 0.0),
        timers=int(np.bitwise_or.reduce(1 << timed_event[rows])),
        stays=[durations[event] for event in timed_event[rows]] if everyone_has_one else [],
    )


def rows_by_source(table: Table) -> Array:
    return np.argsort(with_outside_last(table.source, table), kind="stable")


def compartment_rules(
    spec: RunSpec, timed_event: Array, move_bits: Array
) -> Records[CompartmentRule]:
    compiled, table = spec.model.compiled, spec.periods[0].table
    names = table.compartments
    timed = timed_event != NONE
    rules = records(CompartmentRule, len(names) + 1)
    rows = np.bincount(with_outside_last(table.source, table), minlength=len(rules))
    rules["end_row"] = np.cumsum(rows)
    rules["first_row"] = rules["end_row"] - rows
    np.bitwise_or.at(rules["timers"], table.source[timed], 1 << timed_event[timed])
    inside = rules[: len(names)]
    inside["timers"] |= move_bits
    inside["side"] = compiled.sides
    inside["cell"] = cells_of(spec).of_compartment if compiled.agents.given else compiled.sides
    inside["cohort"], inside["next_cohort"] = cohort_compartments(spec.model)
    inside["prevalent"] = compiled.prevalent
    inside["infected"] = table.infected
    inside["carried"] = table.carried
    if spec.settling:
        inside["resident_strain"] = spec.settling.resident
    if compiled.agents.given:
        named = named_compartments(spec)
        inside["named"] = np.bincount(named[named != NONE], minlength=len(names))
    return rules


def row_rules(spec: RunSpec, timed_event: Array, followers: Array) -> Records[RowRule]:
    model, table = spec.model, spec.periods[0].table
    rows = records(RowRule, len(table.names))
    rows["contact"] = np.where(table.is_contact, np.cumsum(table.is_contact) - 1, NONE)
    rows["sexual"] = contact_rows(model, model.compiled).sexual
    first_named = PARTNERSHIPS + 2 * len(model.compiled.agents.kinds)
    rows["column"] = [first_named + table.event_names.index(name) for name in table.names]
    rows["scheduler"] = np.where(timed_event != NONE, TIMED_EVENTS + timed_event, TURNOVER)
    rows["diagnosed"] = diagnosed_by_rows(model.compiled.table)
    rows["diagnosis"] = [
        event != OUTSIDE and model.events[event].diagnosis for event in table.event
    ]
    # A diagnosis that is named for one of its own steps sets programmes off by that step.
    is_a_step = rows["diagnosis"] & np.isin(table.names, CARE_OF_ACTION["test"])
    rows["sets_off"] = (followers[rows["column"], 0] != NONE) & ~is_a_step
    resizes = (table.change.sum(axis=1) != 0) | (table.source == OUTSIDE)
    rows["plain"] = ~(rows["diagnosis"] | rows["sets_off"] | table.replaces | resizes)
    return rows


def rows_that_infect(model: Model) -> Array:
    """Those by which someone who is here catches an infection, and is not born or replaced."""
    table, contacts = model.compiled.table, contact_rows(model, model.compiled)
    carried = np.append(table.carried, 0)
    gains = carried[table.products[:, 0]] > carried[table.source]
    is_caught = table.is_contact | ((gains | ~table.from_infected) & (table.source != OUTSIDE))
    is_exposed = contacts.sexual & contacts.from_cases
    return (((table.new_infections > 0) & is_caught) | is_exposed) & ~table.replaces


def hazard_tables(
    spec: RunSpec, features: Sequence[Features], levels: Levels
) -> tuple[Array, Array]:
    """`Inputs.row_hazard`, and `Inputs.hazard`, which is its sum over each compartment's rows."""
    agents, table = spec.model.compiled.agents, spec.periods[0].table
    periods, kinds = len(spec.periods), len(agents.kinds)
    rows, compartments = len(table.contacts), len(table.compartments)
    scale = spec.model.partner_scale(spec.start if spec.cases else None)
    size = periods * kinds * max(rows, compartments) * compartments
    limits.within(size, _MOST_HAZARDS, "hazards between compartments")
    contacts = contact_rows(spec.model, spec.model.compiled)
    rate_only = np.isnan(table.per_partner) & np.isnan(table.per_act) & contacts.along
    if rate_only.any() and not scale and any(period.pairing.form for period in spec.periods[1:]):
        raise InputError(
            "with no partnerships at time 0, give `per_partner` or `per_act`", "events"
        )
    # A timed contact with no length is one act, so its hazards are chances.
    instants = has_timed_contacts(agents) and not has_spells(agents)
    by_row = np.zeros((periods, kinds, rows, compartments))
    for index, period in enumerate(spec.periods):
        at_random = contacts.at_random(period.pairing.casual)
        for kind, (name, values) in enumerate(features[index].partnerships.items()):
            acts = act_shares(features[index], contacts, name)
            acts = acts * (1 if instants or levels.matter else values.acts or 0)
            by_row[index, kind] = partner_hazards(period.table, at_random, scale, acts)
            is_open = passes_along(spec.model, spec.model.compiled, name)
            by_row[index, kind] *= is_open[table.contacts, None]
            if levels.matter and not instants:  # a couple has the mean of their two rates of acts
                by_level = levels.kinds[index][kind].acts
                per_act = ~np.isnan(table.per_act[table.contacts])
                of_infectee = by_level[table.source[table.contacts][per_act], None]
                by_row[index, kind, per_act] *= (of_infectee + by_level) / 2
        varies = period.table.partner_formula[table.contacts] != CONSTANT
        if instants and by_row[index][:, varies].any():
            raise Unsupported("the chance that a timed contact passes something on cannot vary")
    directed = table.from_matrix[table.contacts].T @ by_row
    if instants and directed.max(initial=0) > 1 + _CHANCE_ROUNDING:
        raise InputError("the chances of what one contact can do add up to more than 1", "events")
    return by_row, np.ascontiguousarray(directed)


def rows_along_partnerships(spec: RunSpec, row_hazard: Numbers[float]) -> Array:
    """Period by row: whether it has a hazard along any kind of partnership."""
    table = spec.periods[0].table
    along = np.zeros((len(spec.periods), len(table.names)), bool)
    along[:, table.contacts] = np.asarray(row_hazard).any(axis=(1, 3))
    return along
