"""Partnerships form and end. Everyone with room proposes, at half of their rate, to another.

A spell is a partnership that the user gives, with its start and its end.
"""

import math

from ...events.codes import RUNNING
from ...kernel.distributions import NEVER, draw_time_left
from ...kernel.indexed_sets import NONE, pick_ahead
from ...kernel.jit import compiled, inlined, out_of_line
from ...kernel.random import uniform
from ...kernel.references import prefetch
from ..codes import EDGE_ENDS, PAIRING, PARTNER_RATE, PARTNERSHIPS, SPELL_BEGINS
from ..curves import ceiling_of, passes_curve
from ..graph.edges import add_edge, find_edge, prefetch_person, remove_edge
from ..outcomes import note
from ..queue import schedule
from ..recorded.writing import write_pairing, write_parting
from ..state import AgentState, compartment_of
from .hazards import refile_edge
from .notification import remember_contact
from .outsiders import outside_event, outside_rate, part_from_outsiders
from .partner_choice import choose_partner, is_keen, level_rule, pick_available, update_availability


@compiled
def _schedule_end(state: AgentState, edge: int) -> None:
    """Draw how long a partnership lasts, unless its end is left to a rate."""
    inputs, now, record = state.inputs, state.sampler.now, state.edges[edge]
    wait = inputs.waits[now.period, inputs.kinds[0, record.kind].wait]
    if wait.distribution == NEVER:
        return
    # The first partnerships of a burn-in start together. Cut short, they do not end together.
    person, partner = state.people[record.person[0]], state.people[record.person[1]]
    bit = 1 << record.kind
    halfway = now.since - inputs.constants.settling - inputs.constants.burn_in / 2
    under_way = (person.paired_before & bit) == 0 and now.time < halfway
    person.paired_before |= bit
    partner.paired_before |= bit
    end = now.time + draw_time_left(wait, state.sampler.streams[PAIRING], under_way)
    state.edge_end_times[edge] = end
    schedule(state, end, EDGE_ENDS, edge)


@inlined
def _couple_changed(state: AgentState, what: int, person: int, partner: int) -> None:
    update_availability(state, person, False)
    update_availability(state, partner, False)
    # It is logged once, but counted for both.
    note(state, what, person, partner)
    state.tallies[state.by_compartment.items[partner].stratum, what] += 1
    state.sampler.now.other_events += 1
    state.totals.pairing_changed = True


@compiled
def start_partnership(
    state: AgentState, kind: int, person: int, partner: int, weight: float
) -> int:
    edge = add_edge(state, kind, person, partner, weight)
    refile_edge(state, edge)
    _schedule_end(state, edge)
    if state.totals.is_recorded:
        write_pairing(state, edge)
    state.totals.couple_years[kind] -= state.sampler.now.time
    _couple_changed(state, PARTNERSHIPS + 2 * kind, person, partner)
    return edge


@compiled
def end_partnership(state: AgentState, edge: int) -> None:
    record = state.edges[edge]
    person, partner = int(record.person[0]), int(record.person[1])
    remove_edge(state, edge)
    if state.totals.is_recorded:
        write_parting(state, edge)
    if len(state.edge_end_times):
        state.edge_end_times[edge] = math.inf
    if state.inputs.kinds[0, record.kind].sexual:
        remember_contact(state, person, partner)
    state.totals.couple_years[record.kind] += state.sampler.now.time
    _couple_changed(state, PARTNERSHIPS + 2 * record.kind + 1, person, partner)


@compiled
def end_partnerships_of(state: AgentState, person: int) -> None:
    while state.people[person].first_end != NONE:
        end_partnership(state, state.people[person].first_end >> 1)
    if state.inputs.constants.outside_places:
        part_from_outsiders(state, person)


@inlined
def pairing_rate(state: AgentState) -> float:
    """The total rate of endings and proposals, with its running sums left in `pairing_sums`."""
    inputs, period, supply = state.inputs, state.sampler.now.period, state.partner_supply
    total, kinds = 0.0, inputs.constants.forming_kinds
    for kind in range(kinds):
        rule = inputs.kinds[period, kind]
        separate = rule.separate * ceiling_of(state, rule.separate_curve)
        total += separate * state.edges_by_kind.size[kind]
        state.pairing_sums[kind] = total
    for index in range(kinds, len(state.pairing_sums)):
        market = inputs.markets[period, index - kinds]
        if supply[market.sought_supply] > 0:
            rate = market.rate * ceiling_of(state, inputs.kinds[period, market.kind].form_curve)
            total += rate * supply[market.supply] * state.totals.highest_traits[PARTNER_RATE]
        state.pairing_sums[index] = total
    return total + outside_rate(state) if inputs.constants.outside_places else total


@inlined
def _propose(state: AgentState, market: int) -> None:
    sizes, stream = state.inputs.constants, state.sampler.streams[PAIRING]
    kind, sought = state.inputs.markets[0, market].kind, state.inputs.markets[0, market].sought
    curve = state.inputs.kinds[state.sampler.now.period, kind].form_curve
    if not passes_curve(state, curve, stream):
        return
    person = pick_available(state, market, sizes.bands, sizes.classes, stream)
    if person == NONE or not is_keen(state, kind, person, stream):
        return
    partner = choose_partner(state, kind, person, sought, stream)
    sexual = state.inputs.kinds[0, kind].sexual
    if partner != NONE and find_edge(state, person, partner, sexual) == NONE:
        start_partnership(state, kind, person, partner, 1.0)


@out_of_line
def _parts(state: AgentState, kind: int, edge: int) -> bool:
    """Endings are proposed at the highest level's rate. A couple has the mean of their two."""
    couple = state.edges[edge].person
    first, second = level_rule(state, kind, couple[0]), level_rule(state, kind, couple[1])
    return 2 * uniform(state.sampler.streams[PAIRING]) < first.parting + second.parting


@inlined
def _end_any(state: AgentState, kind: int) -> None:
    stream = state.sampler.streams[PAIRING]
    curve = state.inputs.kinds[state.sampler.now.period, kind].separate_curve
    if not passes_curve(state, curve, stream):
        return
    edge, soon, later = pick_ahead(state.edges_by_kind, kind, stream)
    prefetch(state.edges, later)
    prefetch(state.edges_by_kind.items, later)
    prefetch(state.discordant.items, later)
    for side in range(2):
        prefetch_person(state, state.edges[soon].person[side])
        prefetch(state.edges, state.edges[soon].next[side] >> 1)
    if not state.inputs.constants.pairs_by_level or _parts(state, kind, edge):
        end_partnership(state, edge)


@compiled
def pairing_event(state: AgentState) -> int:
    """Gives the outsider if it is a contact with one that is proposed, and otherwise NONE."""
    stream, kinds = state.sampler.streams[PAIRING], state.inputs.constants.forming_kinds
    mark = uniform(stream) * stream.rate
    passed = 0
    for index in range(len(state.pairing_sums)):
        # Hot loop: a comparison is added as 0 or 1.
        passed += state.pairing_sums[index] <= mark
    if passed < kinds:
        _end_any(state, passed)
    elif passed < len(state.pairing_sums):
        _propose(state, passed - kinds)
    elif state.inputs.constants.outside_places:  # past these too is the clock's headroom
        return outside_event(state, mark - state.pairing_sums[passed - 1])
    return NONE


@compiled
def _start_spell(state: AgentState, index: int) -> None:
    spell = state.inputs.contacts[index]
    person, partner = int(spell.person[0]), int(spell.person[1])
    if compartment_of(state, person) == NONE or compartment_of(state, partner) == NONE:
        return
    edge = start_partnership(state, 0, person, partner, spell.weight)
    if spell.until > state.sampler.now.time:
        state.edge_end_times[edge] = spell.until
        schedule(state, spell.until, EDGE_ENDS, edge)
    else:  # it has no length, but notification can still trace it
        end_partnership(state, edge)


@compiled
def _await_spell(state: AgentState, index: int) -> None:
    if index < len(state.inputs.contacts):
        schedule(state, state.inputs.contacts[index].time, SPELL_BEGINS, index)


@compiled
def begin_spell(state: AgentState, index: int) -> None:
    """The spells are in order of start, and only the next is queued."""
    _await_spell(state, index + 1)
    _start_spell(state, index)


@compiled
def begin_first_spells(state: AgentState) -> None:
    """Those under way at time 0 belong to the starting population."""
    spells, index = state.inputs.contacts, 0
    while index < len(spells) and spells[index].time <= 0 and state.sampler.now.status == RUNNING:
        _start_spell(state, index)
        index += 1
    _await_spell(state, index)
