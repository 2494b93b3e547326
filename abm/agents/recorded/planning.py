"""When a person next proposes a contact. Only those who can set something off in others do.

Each partnership proposes at a bound that holds whoever the partner is, so nothing has to be done
when a partner changes, or when a partnership begins or ends. On a given network, nothing is
proposed to a partner who is *spent*: no contact could ever move them again.
"""

import math

from ...kernel.indexed_sets import NONE
from ...kernel.jit import compiled, inlined, out_of_line
from ...kernel.random import exponential, uniform
from ...kernel.references import prefetch
from ..codes import ALONG_EDGES, MEETING
from ..queue import schedule
from ..recording import FORMING, HUB, STATIC
from ..state import AgentState, compartment_of
from .reading import page_of


@inlined
def fetch_for_admission(state: AgentState, person: int) -> None:
    prefetch(state.by_compartment.items, person)
    prefetch(state.recording.pages, (state.reader.bookmark.chapter, person))
    prefetch(state.recording.stays, person)  # which is theirs on a given network
    prefetch(state.people, person)
    prefetch(state.slots.items, person)
    prefetch(state.reader.admitted, person)


@inlined
def _await_meeting(state: AgentState, person: int, time: float, partner: int, kind: int) -> None:
    admitted = state.reader.admitted[person]
    admitted.meets_at, admitted.partner, admitted.kind = time, partner, kind
    schedule(state, time, MEETING, person)
    if state.wheel.hand.parked == 0:  # or else that is done as the wheel turns
        fetch_for_admission(state, partner)


@inlined
def _plan_among_spells(state: AgentState, person: int, compartment: int) -> None:
    """The first of the spells' own next proposals. The next chapter is planned when it comes."""
    reader, stream = state.reader, state.sampler.streams[ALONG_EDGES]
    time, partner, kind = state.sampler.now.time, NONE, 0
    chapter_end = state.recording.chapter_ends[reader.bookmark.chapter]
    first = chapter_end
    if reader.at_random[compartment] > 0:
        first = min(time + exponential(stream) / reader.at_random[compartment], first)
    for index in range(page_of(state, person).spell, page_of(state, person + 1).spell):
        spell = state.recording.spells[index]
        if spell.begin >= first:
            break
        if spell.until > time:
            wait = exponential(stream) / reader.along[spell.kind, compartment]
            due = max(spell.begin, time) + wait
            if due < min(spell.until, first):
                first, partner, kind = due, spell.partner, spell.kind
    if first < chapter_end:
        _await_meeting(state, person, first, partner, kind)


@inlined
def _weight_in_play(state: AgentState, index: int) -> float:
    link = state.recording.links[index]
    # Hot loop: the flag is used as 0 or 1.
    return float(link.weight) * (1 - state.reader.known_spent[link.partner])


@inlined
def _total_weight(state: AgentState, low: int, high: int) -> float:
    """Of the links from `low` up to `high`. That of a hub counts the spent too."""
    if high - low >= HUB:
        return state.recording.weight_so_far[high - 1]
    total = 0.0
    for index in range(low, high):
        total += _weight_in_play(state, index)
    return total


@inlined
def _link_at(state: AgentState, low: int, high: int, mark: float) -> int:
    """The one in which the running weight passes `mark`, or `high` if it never does."""
    if high - low >= HUB:  # by bisection, so that a hub costs little more than anyone
        while low < high:
            middle = (low + high) // 2
            is_past = state.recording.weight_so_far[middle] <= mark
            low, high = middle + 1 if is_past else low, high if is_past else middle
        return low
    chosen, total = low, 0.0
    for index in range(low, high):
        total += _weight_in_play(state, index)
        chosen += total <= mark
    return chosen


@inlined
def _plan_on_a_graph(state: AgentState, person: int, compartment: int) -> None:
    stream, along = state.sampler.streams[ALONG_EDGES], state.reader.along[0, compartment]
    low, high = int(page_of(state, person).spell), int(page_of(state, person + 1).spell)
    rate = along * _total_weight(state, low, high) + state.reader.at_random[compartment]
    if rate == 0:
        return
    time = state.sampler.now.time + exponential(stream) / rate
    index = _link_at(state, low, high, uniform(stream) * rate / along) if along > 0 else high
    partner = state.recording.links[index].partner if index < high else NONE
    _await_meeting(state, person, time, partner, 0)


@compiled
def await_contact(state: AgentState, person: int, first: int) -> None:
    """The next of their timed contacts that passes at the bound on its chance, if any does.

    Those of one time keep their order.
    """
    admitted, stream = state.reader.admitted[person], state.sampler.streams[ALONG_EDGES]
    admitted.meets_at = math.inf
    bound = state.reader.along[0, compartment_of(state, person)]
    for index in range(first, page_of(state, person + 1).spell):
        spell = state.recording.spells[index]
        # Hot loop: a flag used as 0 or 1 saves a branch.
        if uniform(stream) < bound * (1 - state.reader.known_spent[spell.partner]):
            admitted.meets_at, admitted.spell, admitted.partner = spell.begin, index, spell.partner
            schedule(state, spell.begin, MEETING, state.recording.contact_ends[index])
            if state.wheel.hand.parked == 0:
                fetch_for_admission(state, spell.partner)
            return


@compiled
def _first_contact_to_come(state: AgentState, person: int) -> int:
    """Whatever moves a person comes after the contacts of that same time, except at the start."""
    low, high = int(page_of(state, person).spell), int(page_of(state, person + 1).spell)
    while low < high and not state.reader.bookmark.is_starting:
        middle = (low + high) // 2
        is_past = state.recording.spells[middle].begin <= state.sampler.now.time
        low, high = middle + 1 if is_past else low, high if is_past else middle
    return low


@out_of_line
def plan_meeting(state: AgentState, person: int) -> None:
    """In place of any that was planned. It must follow each change of compartment."""
    compartment, contacts = compartment_of(state, person), state.recording.contents.contacts
    state.reader.admitted[person].meets_at = math.inf
    state.reader.known_spent[person] = state.reader.is_spent[compartment]
    if not state.reader.spreads[compartment]:
        return
    if contacts == FORMING:
        _plan_among_spells(state, person, compartment)
    elif contacts == STATIC:
        _plan_on_a_graph(state, person, compartment)
    else:
        await_contact(state, person, _first_contact_to_come(state, person))
