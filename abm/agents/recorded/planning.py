"""When a person next proposes a contact. Only those who can set something off in others do.

Each partnership proposes at a bound that holds whoever the partner is, so nothing has to be done
when a partner changes, or when a partnership begins or ends.
"""

import math

from ...kernel.indexed_sets import NONE
from ...kernel.jit import compiled, inlined, out_of_line
from ...kernel.random import exponential, uniform
from ...kernel.references import prefetch
from ..codes import ALONG_EDGES, MEETING
from ..queue import schedule
from ..recording import FORMING, STATIC
from ..state import AgentState, compartment_of
from .reading import page_of


@inlined
def _await_meeting(state: AgentState, person: int, time: float, index: int) -> None:
    admitted = state.reader.admitted[person]
    admitted.meets_at, admitted.spell = time, index
    if index != NONE:
        spell = state.recording.spells[index]
        admitted.partner, admitted.kind = spell.partner, spell.kind
    schedule(state, time, MEETING, person)


@inlined
def _plan_among_spells(state: AgentState, person: int, compartment: int) -> None:
    """The first of the spells' own next proposals. The next chapter is planned when it comes."""
    reader, stream = state.reader, state.sampler.streams[ALONG_EDGES]
    time, chosen = state.sampler.now.time, NONE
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
                first, chosen = due, index
    if first < chapter_end:
        _await_meeting(state, person, first, chosen)


@inlined
def _plan_on_a_graph(state: AgentState, person: int, compartment: int) -> None:
    """An edge is chosen by bisection, so a hub costs little more than anyone."""
    stream, so_far = state.sampler.streams[ALONG_EDGES], state.recording.weight_so_far
    low, high = int(page_of(state, person).spell), page_of(state, person + 1).spell - 1
    prefetch(state.recording.spells, low)
    prefetch(state.recording.spells, high)
    along = state.reader.along[0, compartment]
    along_all = along * so_far[high] if high >= low else 0.0
    rate = along_all + state.reader.at_random[compartment]
    if rate == 0:
        return
    time, mark = state.sampler.now.time + exponential(stream) / rate, uniform(stream) * rate
    while low < high:
        middle = (low + high) // 2
        is_past = along * so_far[middle] <= mark
        low, high = middle + 1 if is_past else low, high if is_past else middle
    _await_meeting(state, person, time, low if mark < along_all else NONE)


@compiled
def await_contact(state: AgentState, person: int, index: int) -> None:
    """One of their timed contacts, if they have so many. Those of one time keep their order."""
    admitted = state.reader.admitted[person]
    admitted.meets_at = math.inf
    if index < page_of(state, person + 1).spell:
        admitted.meets_at, admitted.spell = state.recording.spells[index].begin, index
        schedule(state, admitted.meets_at, MEETING, state.recording.contact_ends[index])


@compiled
def _first_contact_to_come(state: AgentState, person: int) -> int:
    """Whatever moves a person comes after the contacts of that same time, except at the start."""
    low, high = int(page_of(state, person).spell), int(page_of(state, person + 1).spell)
    while low < high and not state.reader.bookmark.is_starting:
        middle = (low + high) // 2
        if state.recording.spells[middle].begin <= state.sampler.now.time:
            low = middle + 1
        else:
            high = middle
    return low


@out_of_line
def plan_meeting(state: AgentState, person: int) -> None:
    """In place of any that was planned. It must follow each change of compartment."""
    compartment, contacts = compartment_of(state, person), state.recording.contents.contacts
    state.reader.admitted[person].meets_at = math.inf
    if not state.reader.spreads[compartment]:
        return
    if contacts == FORMING:
        _plan_among_spells(state, person, compartment)
    elif contacts == STATIC:
        _plan_on_a_graph(state, person, compartment)
    else:
        await_contact(state, person, _first_contact_to_come(state, person))
