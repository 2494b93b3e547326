"""A model laid out as arrays for the agent loop: everything that no run changes."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy import float64, int32, int64

from ....models import limits
from ....models.errors import InputError
from ....models.model import Model
from ....models.schema.contacts import leaving_rates, partner_hazards, partner_scale
from ....models.schema.values import Features
from ....models.table import OUTSIDE, Array, Table
from ....models.theory.equilibria import cure_of
from ....models.theory.meanfield import shares
from ...kernel.durations import make_waits
from ...kernel.jit import record_of, records
from ...run_spec import RunSpec
from .. import codes as layout
from . import personal as personal_rules
from .burn_in import warm_up


class Rules(NamedTuple):
    """Those marked * have a leading axis of periods."""

    fixed: Any
    periods: Any  # *
    states: Any  # per compartment, and one more for arrivals
    rows: Any
    rows_by_source: Any
    driven_rate: Any  # * by row: the part of its rate that turnover or a timer drives
    row_hazard: Any  # * by kind by contact row by the partner's compartment
    hazard: Any  # * by kind by a person's compartment by the partner's
    waits: Any  # * by timer, then by kind of partnership, then by programme
    kinds: Any  # *
    cells: Any  # *
    standing: Any  # by whether partnered, and flags: which of the cells of their like
    conduct: Any  # * by kind, with one-off contacts last, by activity class and flags
    classes: Any
    age_edges: Any
    programmes: Any  # *
    aimed: Any  # programme by compartment
    rounds: Any
    nodes: Any
    edges: Any  # or timed contacts, or spells


def _timer_of_rows(model: Model) -> Array:
    timed = [place for place, event in enumerate(model.events) if event.timed]
    limits.within(len(timed), 32, "events with a duration that is not exponential")
    events = model.compiled.table.event
    return np.array([timed.index(event) if event in timed else OUTSIDE for event in events], int)


def _leaves(table: Table) -> Array:
    return (table.replaces | (table.products[:, 0] == OUTSIDE)) & ~table.is_contact


def _driven(table: Table, timed: Array) -> tuple[Array, float]:
    """Timed rows, arrivals, and the part of leaving that is the same in every compartment.

    Only this part can pick a person without looking at their state.
    """
    leaves = _leaves(table) & ~timed
    leaving = (table.rate * leaves) @ table.from_matrix
    share = np.where(leaving > 0, leaving.min() / np.maximum(leaving, 1e-300), 0)
    share = np.where(share > 1 - 1e-12, 1.0, share)
    part = np.where((table.source == OUTSIDE) | timed, 1.0, leaves * share[table.source])
    return table.rate * part, float(leaving.min())


def _default_scale(plan: RunSpec) -> float:
    """The factor that gives an average person as many contacts as random mixing would."""
    model, first = plan.model, plan.periods[0]
    if model.compiled.agents.network is None:
        most = model.contacts.max_partners
        return partner_scale(first.pairing, most, first.table, plan.start, model.compiled.sides)
    side, weights = (
        model.compiled.agents.placement.side,
        np.asarray(model.compiled.agents.network.weights),
    )
    if model.contacts.between:
        weights = weights[side[model.compiled.agents.network.ends].sum(axis=1) == 1]
    couples = len(side) * (side.mean() * (1 - side.mean()) if model.contacts.between else 0.5)
    return float(couples / weights.sum()) if weights.any() else 0.0


def _hazards(plan: RunSpec) -> tuple[Array, Array]:
    model, table = plan.model, plan.periods[0].table
    count, scale = len(table.compartments), _default_scale(plan)
    shape = len(plan.periods), len(model.compiled.agents.kinds), len(table.contacts), count
    limits.within(shape[0] * shape[1] * max(shape[2:]) * count, 5e7, "hazards between compartments")
    unset = np.isnan(table.per_partner) & np.isnan(table.per_act) & table.is_contact
    if unset.any() and not scale and any(period.pairing.form for period in plan.periods[1:]):
        raise InputError(
            "with no partnerships at time 0, give `per_partner` or `per_act`", "events"
        )
    by_row = np.zeros(shape)
    instants = model.contacts.kind == "timed" and not model.has_spells
    for place, (period, now) in enumerate(
        zip(plan.periods, model.compiled.agents.features, strict=False)
    ):
        for kind, given in enumerate(now.partnerships.values()):
            acts = 1 if instants else given.acts or 0
            by_row[place, kind] = partner_hazards(period.table, period.pairing.casual, scale, acts)
    one_way = table.from_matrix[table.contacts].T @ by_row
    if instants and one_way.max(initial=0) > 1 + 1e-9:
        raise InputError("the chances of what one contact can do add up to more than 1", "events")
    return by_row, np.ascontiguousarray(one_way)


def _states(model: Model, table: Table, timers: Array) -> Any:
    names = model.compartments
    rows = np.bincount(table.source % (len(names) + 1), minlength=len(names) + 1)
    states = records(
        len(names) + 1,
        **dict.fromkeys(["timers", "named"], int64),
        **dict.fromkeys(["side", "first_row", "last_row", "cure", "prevalent"], int32),
        **dict.fromkeys(["infected", "detected"], bool),
    )
    states["last_row"], states["first_row"] = np.cumsum(rows), np.cumsum(rows) - rows
    np.bitwise_or.at(states["timers"], table.source[timers >= 0], 1 << timers[timers >= 0])
    inside, cures = states[:-1], cure_of(model.compiled.table)[:-1]
    inside["side"], inside["prevalent"] = model.compiled.sides, model.compiled.prevalent
    inside["infected"] = table.infected
    inside["detected"] = np.isin(names, model.testing.detects or model.compiled.infected)
    inside["cure"] = np.where(cures == OUTSIDE, np.arange(len(names)), cures)
    for name, cure in model.testing.cures.items():
        inside["cure"][names.index(name)] = names.index(cure)
    if model.compiled.agents.network:
        inside["named"] = np.bincount(
            model.compiled.agents.placement.state + 1, minlength=len(states)
        )[1:]
    return states


def _rows(model: Model, table: Table, timers: Array) -> Any:
    rows = records(
        len(timers), contact=int32, column=int32, driver=int32, diagnosis=bool, plain=bool
    )
    rows["contact"] = np.where(table.is_contact, np.cumsum(table.is_contact) - 1, OUTSIDE)
    first_name = layout.PARTNERSHIPS + 2 * len(model.compiled.agents.kinds)
    rows["column"] = [first_name + table.event_names.index(name) for name in table.names]
    rows["driver"] = np.where(timers >= 0, layout.TIMED_EVENTS + timers, layout.TURNOVER)
    rows["diagnosis"] = [event >= 0 and model.events[event].diagnosis for event in table.event]
    resizes = table.change.sum(axis=1).astype(bool) | (table.source == OUTSIDE)
    rows["plain"] = ~(rows["diagnosis"] | table.replaces | resizes)
    return rows


def _network(plan: RunSpec) -> tuple[Any, Any]:
    model, network = plan.model, plan.model.compiled.agents.network
    people, links = (len(network.labels), len(network.ends)) if network else (0, 0)
    nodes = records(people, age=float64, state=int32, side=np.int8, activity=np.int8)
    edges = records(links, person=(int32, 2), weight=float64, time=float64, until=float64)
    if network:
        nodes["side"] = model.compiled.agents.placement.side
        nodes["state"] = model.compiled.agents.placement.state if plan.outbreak is None else OUTSIDE
        nodes["age"] = np.nan if model.compiled.agents.ages is None else model.compiled.agents.ages
        nodes["activity"] = (
            OUTSIDE if model.compiled.agents.class_of is None else model.compiled.agents.class_of
        )
        edges["person"], edges["weight"] = network.ends, network.weights
        edges["time"] = model.compiled.agents.contact_years if model.contacts.kind == "timed" else 0
    if model.has_spells:
        edges["until"] = model.compiled.agents.spell_end_years
        edges = edges[edges["until"] >= 0]
    return nodes, edges


def _waits(model: Model, features: Sequence[Features]) -> Any:
    table = []
    for now in features:
        care = now.testing
        row: list[Any] = [None] * layout.TIMED_EVENTS
        row[layout.DEBUT], row[layout.LAPSE] = now.people.debut, care.diagnosed_for
        row[layout.TREAT], row[layout.RETEST] = care.delay, care.retest_after
        row[layout.NOTIFY] = getattr(now.notification, "delay", None) or personal_rules.AT_ONCE
        row += now.events.values()
        row += [personal_rules.shaped(kind.duration) for kind in now.partnerships.values()]
        table.append(row + [getattr(plan, "lasts", None) for plan in now.screening + now.education])
    return make_waits(table)


def make_rules(plan: RunSpec) -> Rules:
    model, table = plan.model, plan.periods[0].table
    features, timers = model.compiled.agents.features[: len(plan.periods)], _timer_of_rows(model)
    driven, leave = zip(*(_driven(one.table, timers >= 0) for one in plan.periods), strict=True)
    stay = np.isin(timers, timers[_leaves(table) & (timers >= 0) & ~table.from_infected])
    exponential = (
        leaving_rates(table) - (table.rate * _leaves(table) * (timers >= 0)) @ table.from_matrix
    )
    leaving = max(float(exponential @ shares(plan.start)), 0.0)
    first_wait = layout.TIMED_EVENTS + len(features[0].events)
    stays = [list(features[0].events.values())[timer] for timer in timers[stay]]
    everyone_stays = set(table.source[stay]) >= set(np.flatnonzero(plan.start))
    settling = warm_up(plan, leaving, stays if everyone_stays else [])
    personal = personal_rules.arrays(plan, first_wait)
    periods = personal_rules.chances(features, personal["conduct"])
    periods["leave"], periods["arrive"] = leave, np.array(driven) @ (table.source == OUTSIDE)
    states, (nodes, edges) = _states(model, table, timers), _network(plan)
    states["named"] *= plan.outbreak is None
    by_row, hazard = _hazards(plan)
    top_acts = personal["conduct"]["acts"][:, :-1].max(axis=-1)
    personal["kinds"]["top_hazard"] = (hazard + hazard.swapaxes(2, 3)).max(axis=(2, 3)) * top_acts
    fixed = record_of(
        **personal_rules.constants(model, personal),
        timed_events=len(features[0].events),
        stays=int(np.bitwise_or.reduce(1 << timers[stay])),
        leaving=leaving * (model.compiled.agents.ages is None),
        ages_given=model.compiled.agents.ages is not None,
        steady_start=plan.outbreak is not None,
        warm_up=settling,
    )
    return Rules(
        fixed,
        periods,
        states,
        _rows(model, table, timers),
        np.argsort(table.source % len(states), kind="stable"),
        np.array(driven),
        by_row,
        hazard,
        _waits(model, features),
        **personal,
        nodes=nodes,
        edges=edges,
    )


def mixed_rates(plan: RunSpec, rules: Rules) -> list[Array]:
    """For each period, the part of each row's rate that is left to the well-mixed sampler."""
    return [
        np.where(period.table.is_contact, period.pairing.casual * bound, 1) * period.table.rate
        - own
        for period, own, bound in zip(
            plan.periods, rules.driven_rate, rules.periods["one_off_bound"], strict=True
        )
    ]
