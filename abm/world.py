"""The arrays that hold the agent model: people, partnerships and the rates that move them."""

from typing import Any, NamedTuple

import numpy as np
from numpy import float64, int32, int64

from ..models import limits
from ..models.contacts import leaving_rates, partner_hazards, partner_scale
from ..models.meanfield import shares
from ..models.table import OUTSIDE, Array, Table
from .jit import records
from .mixer import TABLE_STREAM, Mixer, make_mixer
from .plan import Plan
from .sets import Sets, copy_sets, make_sets

# Each process has its own clock and random stream, so that a change to one leaves the others'
# history alone.
TABLE, ALONG_LINKS, PAIRING, TURNOVER = range(TABLE_STREAM, TABLE_STREAM + 4)
PROCESSES = TURNOVER + 1
VACANT, IN_USE = range(2)
HAZARD_LEVELS = 40


class Rules(NamedTuple):
    """What never changes during a run. Most arrays have a leading axis of periods."""

    periods: Any
    side: Any  # per compartment
    first_row: Any  # per compartment, into `rows_by_source`
    rows_by_source: Any
    contact_of: Any  # per row: its place among the contact rows
    turnover: Any  # period by row: the part of its rate that the turnover clock drives
    row_hazard: Any  # period by contact row by the partner's compartment
    hazard: Any  # period by a person's compartment by the partner's


class World(NamedTuple):
    mixer: Mixer
    rules: Rules
    totals: Any
    clocks: Any
    people: Any
    links: Any
    roll: Sets  # people's places: VACANT or IN_USE
    states: Sets  # people by compartment
    seekers: Sets  # people with room for a partner, by side
    ties: Sets  # links' places: VACANT or IN_USE
    exposed: Sets  # links along which something can happen, by level of hazard
    levels: Any


def _shared_turnover(table: Table) -> tuple[Array, float]:
    """Arrivals, and the part of leaving that is the same in every compartment.

    Only this part can pick a person without looking at their state.
    """
    leaving = leaving_rates(table)
    leaves = (table.replaces | (table.products[:, 0] == OUTSIDE)) & ~table.is_contact
    share = np.where(leaving > 0, leaving.min() / np.maximum(leaving, 1e-300), 0)
    share = np.where(share > 1 - 1e-12, 1.0, share)
    part = np.where(table.source == OUTSIDE, 1.0, leaves * share[table.source])
    return table.rate * part, float(leaving.min())


def _warm_up(plan: Plan, leave: float) -> float:
    """Ten times the slowest time scale of the partnership process."""
    rates, most = plan.periods[0].pairing, plan.model.contacts.max_partners
    if rates.form == 0:
        return 0.0
    ending = rates.separate + 2 * leave
    return 10 / (rates.form + ending if most == 1 else ending or rates.form / (2 * most))


def _rules(plan: Plan) -> Rules:
    model, first = plan.model, plan.periods[0]
    table, count = first.table, len(first.table.compartments)
    scale = partner_scale(
        first.pairing, model.contacts.max_partners, table, plan.start, model._sides
    )
    row_hazard = np.array(
        [partner_hazards(period.table, period.pairing.casual, scale) for period in plan.periods]
    )
    periods = records(
        len(plan.periods), form=float64, separate=float64, leave=float64, arrive=float64
    )
    turnover, periods["leave"] = zip(
        *(_shared_turnover(period.table) for period in plan.periods), strict=True
    )
    periods["arrive"] = np.array(turnover) @ (table.source == OUTSIDE)
    periods["form"] = [period.pairing.form for period in plan.periods]
    periods["separate"] = [period.pairing.separate for period in plan.periods]
    sources = table.source % (count + 1)
    return Rules(
        periods=periods,
        side=model._sides,
        first_row=np.concatenate([[0], np.cumsum(np.bincount(sources, minlength=count + 1))]),
        rows_by_source=np.argsort(sources, kind="stable"),
        contact_of=np.where(table.is_contact, np.cumsum(table.is_contact) - 1, OUTSIDE),
        turnover=np.array(turnover),
        row_hazard=row_hazard,
        hazard=np.ascontiguousarray(table.from_matrix[table.contacts].T @ row_hazard),
    )


def _allocate(mixer: Mixer, rules: Rules, totals: Any, people: int, links: int) -> World:
    return World(
        mixer=mixer,
        rules=rules,
        totals=totals,
        clocks=records(PROCESSES, due=float64, rate=float64),
        people=records(people, identity=int64, first_end=int32, partners=int32),
        # A link has two ends, numbered 2 * link and 2 * link + 1, each in its person's list.
        links=records(
            links, person=(int32, 2), next=(int32, 2), previous=(int32, 2), hazard=float64
        ),
        roll=make_sets(2, people),
        states=make_sets(len(rules.side), people),
        seekers=make_sets(int(rules.side.max()) + 1, people),
        ties=make_sets(2, links),
        exposed=make_sets(HAZARD_LEVELS, links),
        levels=records(HAZARD_LEVELS, bound=float64, slot=int64),
    )


def make_world(plan: Plan) -> World:
    people = int(plan.start.sum()) + sum(group.number for group in plan.cases)
    limits.within(people, limits.AGENTS, "agents", "use the `counts` solver")
    rules = _rules(plan)
    rates = [
        np.where(period.table.is_contact, period.pairing.casual, 1) * period.table.rate - turnover
        for period, turnover in zip(plan.periods, rules.turnover, strict=True)
    ]
    mixer = make_mixer(plan, rates, limits.AGENTS, PROCESSES)
    totals = records(
        (),
        identities=int64,
        people_used=int64,
        links_used=int64,
        levels_used=int64,
        warming=bool,
        max_partners=int64,
        warm_up=float64,
        mean_leaving=float64,
    )
    totals["max_partners"] = plan.model.contacts.max_partners
    totals["mean_leaving"] = leaving_rates(plan.periods[0].table) @ shares(plan.start)
    totals["warm_up"] = _warm_up(plan, totals["mean_leaving"])
    people += 2 * mixer.products.shape[1] + 2
    return _allocate(
        mixer, rules, totals, people, people // 2 + 2 if rules.periods["form"].any() else 4
    )


def enlarged(world: World) -> World:
    """The same world with twice the space for whichever of people and links is running out."""
    people, links = len(world.people), len(world.links)
    people *= 2 if 2 * (world.totals["people_used"] + world.mixer.products.shape[1]) > people else 1
    links *= 2 if 2 * world.totals["links_used"] > links else 1
    limits.within(links, 10 * limits.AGENTS, "partnerships")
    larger = _allocate(world.mixer, world.rules, world.totals, people, links)
    for old, new in zip(world, larger, strict=True):
        if isinstance(old, Sets) and isinstance(new, Sets):
            copy_sets(old, new)
        elif isinstance(old, np.ndarray) and isinstance(new, np.ndarray):
            new[: len(old)] = old
    return larger
