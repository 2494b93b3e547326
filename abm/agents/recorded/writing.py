"""Writing down an ordinary run that has no infection, a chapter at a time."""

import math

from ...events.codes import PAUSED
from ...events.moves import just_before
from ...kernel.indexed_sets import NONE, set_of
from ...kernel.jit import compiled, out_of_line
from ..recording import Couple, Stay
from ..state import AgentState, compartment_of

ENTRIES_EACH = 4  # in a chapter, besides those that open it. Longer ones are slower to search.
_LEAST_ENTRIES = 4096


def entries_in_a_chapter(people: int) -> int:
    return max(ENTRIES_EACH * people, _LEAST_ENTRIES)


@compiled
def _pause_if_full(state: AgentState) -> None:
    contents = state.recording.contents
    is_full = contents.draft_stays + contents.draft_couples >= contents.draft_limit
    if is_full and not state.totals.moving:
        state.sampler.now.status = PAUSED


@compiled
def _date(state: AgentState) -> float:
    """What a move does must come before all else of its date, however that is rounded."""
    time = state.sampler.now.time
    return just_before(time) if state.totals.moving else time


@compiled
def _draft_stay(state: AgentState, person: int, time: float) -> None:
    contents, record = state.recording.contents, state.people[person]
    stay = state.recording.draft_stays[contents.draft_stays]
    contents.draft_stays += 1
    stay.time, stay.born, stay.person, stay.identity = time, record.born, person, record.identity
    stay.compartment = compartment_of(state, person)
    stay.band, stay.activity = record.band, record.activity
    stay.flag_bits, stay.active = record.flag_bits, record.active


@compiled
def _draft_couple(state: AgentState, kind: int, person: int, partner: int) -> Couple:
    contents = state.recording.contents
    couple = state.recording.draft_couples[contents.draft_couples]
    contents.draft_couples += 1
    couple.begin, couple.until, couple.kind = -math.inf, math.inf, kind
    couple.person[0], couple.person[1] = person, partner
    return couple


@compiled
def _draft_edge(state: AgentState, edge: int) -> Couple:
    record = state.edges[edge]
    state.recording.couple_of_edge[edge] = state.recording.contents.draft_couples
    return _draft_couple(state, record.kind, record.person[0], record.person[1])


@out_of_line
def write_person(state: AgentState, person: int) -> None:
    """After any change in what a `Stay` holds."""
    _draft_stay(state, person, _date(state))
    _pause_if_full(state)


@out_of_line
def write_pairing(state: AgentState, edge: int) -> None:
    _draft_edge(state, edge).begin = state.sampler.now.time
    _pause_if_full(state)


@out_of_line
def write_parting(state: AgentState, edge: int) -> None:
    recording = state.recording
    recording.draft_couples[recording.couple_of_edge[edge]].until = _date(state)


@compiled
def _draft_past_partners(state: AgentState) -> None:
    """Those whom notification could still reach. Any sexual kind will do for them."""
    history, last = state.partner_history, state.totals.past_contacts
    kind = 0
    while kind + 1 < len(state.edges_by_kind.size) and not state.inputs.kinds[0, kind].sexual:
        kind += 1
    for number in range(last, max(last - len(history), 0), -1):
        entry = history[number & (len(history) - 1)]
        if entry.time < state.sampler.now.time - state.inputs.constants.remembered:
            return
        person, partner = entry.person[0], entry.person[1]
        is_here = state.people[person].identity == entry.identity[0]
        if is_here and state.people[partner].identity == entry.identity[1]:
            _draft_couple(state, kind, person, partner).until = entry.time


@compiled
def open_chapter(state: AgentState) -> None:
    contents = state.recording.contents
    contents.draft_stays = contents.draft_couples = 0
    for person in range(contents.people):
        _draft_stay(state, person, -math.inf)
    _draft_past_partners(state)
    for edge in range(state.totals.edges_used):
        if set_of(state.edges_by_kind, edge) != NONE:
            _draft_edge(state, edge)
    state.totals.is_recorded = True


@compiled
def _lay_out_pages(state: AgentState) -> None:
    """A counting sort. It leaves each slot's first entry on the next page, to be counted up."""
    recording, contents = state.recording, state.recording.contents
    pages, chapter = recording.pages, contents.chapters
    for person in range(contents.people + 2):
        pages[chapter, person].stay = pages[chapter, person].spell = 0
    pages[chapter, 0].stay, pages[chapter, 0].spell = contents.stays, contents.spells
    for index in range(contents.draft_stays):
        pages[chapter, recording.draft_stays[index].person + 2].stay += 1
    for index in range(contents.draft_couples):
        for side in range(2):
            pages[chapter, recording.draft_couples[index].person[side] + 2].spell += 1
    for person in range(contents.people + 1):
        pages[chapter, person + 1].stay += pages[chapter, person].stay
        pages[chapter, person + 1].spell += pages[chapter, person].spell


@compiled
def _file_stay(state: AgentState, draft: Stay) -> None:
    recording, contents = state.recording, state.recording.contents
    page = recording.pages[contents.chapters, draft.person + 1]
    stay = recording.stays[page.stay]
    stay.time, stay.born = draft.time, draft.born
    stay.person, stay.identity, stay.compartment = draft.person, draft.identity, draft.compartment
    stay.band, stay.activity = draft.band, draft.activity
    stay.flag_bits, stay.active = draft.flag_bits, draft.active
    if stay.time > -math.inf and recording.stays[page.stay - 1].compartment != stay.compartment:
        shift = recording.shifts[contents.shifts]
        shift.time, shift.after = stay.time, stay.compartment
        shift.before = recording.stays[page.stay - 1].compartment
        contents.shifts += 1
    page.stay += 1


@compiled
def close_chapter(state: AgentState) -> None:
    recording, contents = state.recording, state.recording.contents
    _lay_out_pages(state)
    for index in range(contents.draft_stays):
        _file_stay(state, recording.draft_stays[index])
    for index in range(contents.draft_couples):
        couple = recording.draft_couples[index]
        for side in range(2):
            page = recording.pages[contents.chapters, couple.person[side] + 1]
            spell = recording.spells[page.spell]
            spell.begin, spell.until, spell.kind = couple.begin, couple.until, couple.kind
            spell.partner = couple.person[1 - side]
            page.spell += 1
    contents.stays += contents.draft_stays
    contents.spells += 2 * contents.draft_couples
    contents.chapters += 1
