"""Partnerships form and end. Everyone with room proposes, at half of their rate, to another."""

import math

from ...kernel.durations import NEVER, draw_time_left
from ...kernel.indexed_sets import NONE, pick_ahead
from ...kernel.jit import compiled, inlined
from ...kernel.random import uniform
from ...kernel.references import prefetch
from ..codes import EDGE_ENDS, PAIRING, PARTNERSHIPS
from ..graph.edges import add_edge, find_edge, prefetch_person, remove_edge
from ..outcomes import note
from ..queue import schedule
from ..state import AgentState
from .hazards import refile_edge
from .notification import remember_contact
from .partner_choice import (
    choose_partner,
    pick_available,
    sought_market,
    total_supply,
    update_availability,
)


@compiled
def _schedule_end(state: AgentState, edge: int) -> None:
    """Draw how long a partnership lasts, unless its end is left to a rate."""
    inputs, now, record = state.inputs, state.sampler.now, state.edges[edge]
    wait = inputs.waits[now.period, inputs.kinds[0, record.kind].wait]
    if wait.distribution == NEVER:
        return
    # The first partnerships of a burn-in start together. Cut short, they do not end together.
    one, other = state.people[record.person[0]], state.people[record.person[1]]
    bit = 1 << record.kind
    halfway = -inputs.constants.settling - inputs.constants.burn_in / 2
    under_way = (one.paired_before & bit) == 0 and now.time < halfway
    one.paired_before |= bit
    other.paired_before |= bit
    end = now.time + draw_time_left(wait, state.sampler.streams[PAIRING], under_way)
    state.edge_end_times[edge] = end
    schedule(state, end, EDGE_ENDS, edge)


@inlined
def _couple_changed(state: AgentState, what: int, one: int, other: int) -> None:
    update_availability(state, one, False)
    update_availability(state, other, False)
    # It is logged once, but counted for both.
    note(state, what, one, other)
    state.tallies[state.by_compartment.items[other].stratum, what] += 1
    state.sampler.now.other_events += 1
    state.totals.pairing_changed = True


@compiled
def start_partnership(state: AgentState, kind: int, one: int, other: int, weight: float) -> int:
    edge = add_edge(state, kind, one, other, weight)
    refile_edge(state, edge)
    _schedule_end(state, edge)
    state.totals.couple_years[kind] -= state.sampler.now.time
    _couple_changed(state, PARTNERSHIPS + 2 * kind, one, other)
    return edge


@compiled
def end_partnership(state: AgentState, edge: int) -> None:
    record = state.edges[edge]
    one, other = int(record.person[0]), int(record.person[1])
    remove_edge(state, edge)
    if len(state.edge_end_times):
        state.edge_end_times[edge] = math.inf
    remember_contact(state, one, other)
    state.totals.couple_years[record.kind] += state.sampler.now.time
    _couple_changed(state, PARTNERSHIPS + 2 * record.kind + 1, one, other)


@compiled
def end_partnerships_of(state: AgentState, person: int) -> None:
    while state.people[person].first_end != NONE:
        end_partnership(state, state.people[person].first_end >> 1)


@inlined
def pairing_rate(state: AgentState) -> float:
    """The total rate of endings and proposals, with its running sums left in `pairing_sums`."""
    total, pools = 0.0, state.inputs.constants.pools
    for kind in range(state.inputs.constants.forming_kinds):
        rates = state.inputs.kinds[state.sampler.now.period, kind]
        total += rates.separate * state.edges_by_kind.size[kind]
        state.pairing_sums[kind * (pools + 1)] = total
        for pool in range(pools):
            if total_supply(state, sought_market(state, kind, pool)) > 0:
                total += rates.form / 2 * total_supply(state, kind * pools + pool)
            state.pairing_sums[kind * (pools + 1) + 1 + pool] = total
    return total


@compiled
def _propose(state: AgentState, kind: int, pool: int) -> None:
    sizes, stream = state.inputs.constants, state.sampler.streams[PAIRING]
    one = pick_available(state, kind * sizes.pools + pool, sizes.bands, sizes.classes, stream)
    if one == NONE:
        return
    other = choose_partner(state, one, sought_market(state, kind, pool), stream)
    if other != NONE and find_edge(state, one, other) == NONE:
        start_partnership(state, kind, one, other, 1.0)


@inlined
def _end_any(state: AgentState, kind: int) -> None:
    edge, soon, later = pick_ahead(state.edges_by_kind, kind, state.sampler.streams[PAIRING])
    prefetch(state.edges, later)
    prefetch(state.edges_by_kind.items, later)
    prefetch(state.discordant.items, later)
    for side in range(2):
        prefetch_person(state, state.edges[soon].person[side])
        prefetch(state.edges, state.edges[soon].next[side] >> 1)
    end_partnership(state, edge)


@compiled
def pairing_event(state: AgentState) -> None:
    stream, pools = state.sampler.streams[PAIRING], state.inputs.constants.pools
    mark = uniform(stream) * stream.rate
    # Hot loop: step past each running sum below the mark with no branch, and with no division
    # afterwards. A kind's endings come first, as the pool NONE.
    kind, pool = 0, NONE
    for place in range(len(state.pairing_sums) - 1):
        pool += state.pairing_sums[place] <= mark
        kind, pool = (kind + 1, NONE) if pool == pools else (kind, pool)
    if pool == NONE:
        _end_any(state, kind)
    else:
        _propose(state, kind, pool)
