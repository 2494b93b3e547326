"""Looking people and their partners up in the chapter that a run has reached."""

from ...kernel.indexed_sets import NONE
from ...kernel.jit import compiled, inlined, out_of_line
from ...kernel.random import hashed_uniform
from ..codes import IN_USE, PROGRAMMES
from ..recording import Page, Spell
from ..state import AgentState, compartment_of

_TICKS_A_YEAR = 2.0**30


@inlined
def page_of(state: AgentState, person: int) -> Page:
    return state.recording.pages[state.reader.bookmark.chapter, person]


@inlined
def stay_at(state: AgentState, person: int, time: float) -> int:
    """The index of the slot's stay at that time."""
    index, end = int(page_of(state, person).stay), page_of(state, person + 1).stay
    while index + 1 < end and state.recording.stays[index + 1].time <= time:
        index += 1
    return index


@inlined
def compartment_now(state: AgentState, person: int) -> int:
    """Whether or not they have been admitted."""
    compartment = compartment_of(state, person)
    if compartment != NONE:
        return compartment
    return int(state.recording.stays[stay_at(state, person, state.sampler.now.time)].compartment)


@compiled
def _has_stayed(state: AgentState, person: int, since: float) -> bool:
    stays, time = state.recording.stays, state.sampler.now.time
    then, now = stays[stay_at(state, person, since)], stays[stay_at(state, person, time)]
    return then.identity == now.identity


@compiled
def is_in_reach(state: AgentState, person: int, spell: Spell, look_back: float) -> bool:
    """Whether it is with a sexual partner, at present or so lately and with both still here."""
    time = state.sampler.now.time
    if spell.begin > time or not state.inputs.kinds[0, spell.kind].sexual:
        return False
    if spell.until > time:
        return True
    if look_back == 0 or spell.until < time - look_back:
        return False
    begin = spell.begin
    return _has_stayed(state, person, begin) and _has_stayed(state, spell.partner, begin)


@out_of_line
def recorded_kind(state: AgentState, person: int, partner: int) -> int:
    """Of two people's sexual partnership at present, or NONE."""
    for index in range(page_of(state, person).spell, page_of(state, person + 1).spell):
        spell = state.recording.spells[index]
        if spell.partner == partner and is_in_reach(state, person, spell, 0.0):
            return int(spell.kind)
    return NONE


@compiled
def recorded_mark(state: AgentState, programme: int, person: int) -> float:
    """A uniform number for today's round, which is the same in a recording and in all its runs."""
    salt = state.recording.contents.salt ^ int(state.sampler.streams[PROGRAMMES + programme].salt)
    today = round(state.sampler.now.time * _TICKS_A_YEAR)
    return hashed_uniform(salt, today, int(state.people[person].identity))


@out_of_line
def count_others(state: AgentState, time: float) -> None:
    """Bring `reader.others` up to this time. It is only done when someone asks."""
    shifts, bookmark = state.recording.shifts, state.reader.bookmark
    while bookmark.shift < state.recording.contents.shifts and shifts[bookmark.shift].time <= time:
        state.reader.others[shifts[bookmark.shift].before] -= 1
        state.reader.others[shifts[bookmark.shift].after] += 1
        bookmark.shift += 1


@compiled
def head_count(state: AgentState, compartment: int) -> int:
    """In any run, with or without a recording."""
    if not state.totals.follows_recording:
        return state.by_compartment.size[compartment]
    count_others(state, state.sampler.now.time)
    return state.by_compartment.size[compartment] + state.reader.others[compartment]


@compiled
def population(state: AgentState) -> int:
    """Likewise."""
    if state.totals.follows_recording:
        return state.recording.contents.people
    return state.slots.size[IN_USE]
