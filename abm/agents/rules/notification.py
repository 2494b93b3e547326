"""Reaching a person's partners, and the history of past partners that is searched for them."""

from ...events.codes import PAUSED
from ...kernel.indexed_sets import NONE
from ...kernel.jit import compiled, inlined
from ...kernel.random import uniform
from ...kernel.references import prefetch
from ..codes import NOTIFICATIONS
from ..curves import chance_now
from ..graph.edges import is_sexual, next_end, partner_at
from ..outcomes import note
from ..recorded.reading import is_in_reach, page_of
from ..state import AgentState, PastContact, compartment_of
from .admission import admit
from .eligibility import is_aimed_at
from .offers import add_to_offer
from .timers import after_delay, set_timer, stream_of_programme

_FETCHED_AHEAD = 4  # entries of the history


@inlined
def _past_contact(state: AgentState, number: int) -> PastContact:
    """Entries are numbered from 1, and go round a ring whose length is a power of two."""
    return state.partner_history[number & (len(state.partner_history) - 1)]


@compiled
def remember_contact(state: AgentState, person: int, partner: int) -> None:
    """Keep a contact that is over, in a ring that always spans the look-back."""
    constants, totals, time = state.inputs.constants, state.totals, state.sampler.now.time
    if constants.remembered == 0:
        return
    totals.past_contacts += 1
    entry = _past_contact(state, totals.past_contacts)
    entry.time = time
    entry.person[0], entry.person[1] = person, partner
    for side in range(2):
        record = state.people[entry.person[side]]
        entry.identity[side] = record.identity
        entry.earlier[side] = record.last_contact
        record.last_contact = totals.past_contacts
    # The next event may end all of someone's partnerships. It must overwrite nothing in reach.
    ahead = totals.past_contacts + constants.most_edges + 1
    prefetch(state.partner_history, (ahead + _FETCHED_AHEAD) & (len(state.partner_history) - 1))
    wraps = ahead > len(state.partner_history)
    if wraps and _past_contact(state, ahead).time >= time - constants.remembered:
        state.sampler.now.status = PAUSED


@compiled
def _notify(state: AgentState, index: int, partner: int, index_case: int, offer: int) -> None:
    record = state.people[partner]
    if record.last_search == state.totals.searches:  # a repeat partner has one chance
        return
    record.last_search = state.totals.searches
    programme = state.inputs.programmes[state.sampler.now.period, index]
    coverage = chance_now(state, programme.coverage, programme.coverage_curve)
    if uniform(stream_of_programme(state, index)) >= coverage:
        return
    if not is_aimed_at(state, index, partner):
        return
    note(state, NOTIFICATIONS, partner, index_case)
    # Someone who is notified twice answers once, at the earlier time.
    timer = programme.offer_timer
    add_to_offer(state, partner, timer, offer)
    set_timer(state, partner, timer, min(state.timers[partner, timer], after_delay(state, index)))


@compiled
def _notify_recorded(state: AgentState, index: int, person: int, offer: int) -> None:
    look_back = state.inputs.programmes[0, index].look_back
    for number in range(page_of(state, person).spell, page_of(state, person + 1).spell):
        spell = state.recording.spells[number]
        if is_in_reach(state, person, spell, look_back):
            admit(state, spell.partner)
            _notify(state, index, spell.partner, person, offer)


@compiled
def notify_partners(state: AgentState, index: int, person: int, offer: int) -> None:
    """Present partners, then past ones back to the look-back. `offer` is an `offer_note`."""
    state.totals.searches += 1
    if state.totals.follows_recording:
        _notify_recorded(state, index, person, offer)
        return
    end = int(state.people[person].first_end)
    while end != NONE:
        if is_sexual(state, end >> 1):
            _notify(state, index, partner_at(state, end), person, offer)
        end = next_end(state, end)
    look_back = state.inputs.programmes[0, index].look_back
    if look_back == 0:
        return
    overwritten = max(state.totals.past_contacts - len(state.partner_history), 0)
    number = state.people[person].last_contact
    while number > overwritten:
        entry = _past_contact(state, number)
        if entry.time < state.sampler.now.time - look_back:
            return
        side = 1 if entry.person[1] == person else 0
        partner = int(entry.person[1 - side])
        # The partner may have left, and a newcomer may have their slot.
        occupied = compartment_of(state, partner) != NONE
        if occupied and state.people[partner].identity == entry.identity[1 - side]:
            _notify(state, index, partner, person, offer)
        number = entry.earlier[side]


def former_partners_of(state: AgentState, person: int, since: float) -> dict[int, float]:
    """The same search, for Python: those who are still here, with the date of the last parting."""
    history, partners = state.partner_history, {}
    overwritten = max(state.totals.past_contacts - len(history), 0)
    number = int(state.people["last_contact"][person])
    while number > overwritten and history["time"][number % len(history)] >= since:
        index = number % len(history)
        side = int(history["person"][index, 1] == person)
        partner = int(history["person"][index, 1 - side])
        occupied = state.by_compartment.items["in_set"][partner] != NONE
        if occupied and state.people["identity"][partner] == history["identity"][index, 1 - side]:
            partners.setdefault(partner, float(history["time"][index]))
        number = int(history["earlier"][index, side])
    return partners
