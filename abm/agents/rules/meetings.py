"""What reaches people who may not have been admitted yet: contacts, and false positives."""

from ...events.codes import PAUSED
from ...kernel.indexed_sets import NONE, member
from ...kernel.jit import compiled, inlined, out_of_line
from ...kernel.random import below, exponential, uniform
from ...kernel.references import prefetch
from ..codes import (
    ALONG_EDGES,
    CARE,
    FALSE_POSITIVE,
    IN_USE,
    MEETING,
    NEXT_CHAPTER,
    RECORDED_CHANGE,
)
from ..queue import first_parked, parked_before, parked_task, schedule
from ..recorded.planning import await_contact, fetch_for_admission, plan_meeting
from ..recorded.reading import compartment_now, page_of
from ..recording import STATIC, TIMED
from ..state import AgentState, compartment_of
from .admission import admit, recorded_change, take_up_stay
from .condom_negotiation import negotiate
from .eligibility import is_aimed_at, is_in_force
from .hazards import behaviour_varies, contact_row
from .testing import act_on_positive
from .transitions import fire
from .transmission import expose, one_off_chance


@inlined
def _can_reach(state: AgentState, kind: int, person: int, partner: int) -> bool:
    """Admit the partner, and say whether the person can set anything off in them."""
    admit(state, partner)
    onto, by = compartment_of(state, partner), compartment_of(state, person)
    return state.inputs.hazard[state.sampler.now.period, kind, onto, by] > 0


@compiled
def _meet_partner(state: AgentState, person: int, kind: int, partner: int) -> None:
    if not _can_reach(state, kind, person, partner):
        return
    exposure = 1.0
    if behaviour_varies(state) or state.inputs.constants.has_social_edges:
        acts, risk = negotiate(state, kind, person, partner)
        exposure = acts * risk
    bound = state.reader.along[kind, compartment_of(state, person)]
    mark = uniform(state.sampler.streams[ALONG_EDGES]) * bound
    row, _ = contact_row(state, kind, person, partner, exposure, mark)
    if row != NONE:
        fire(state, row, partner, person)


@compiled
def _meet_anyone(state: AgentState, person: int) -> None:
    inputs, stream = state.inputs, state.sampler.streams[ALONG_EDGES]
    other, by = below(stream, state.recording.contents.people), compartment_of(state, person)
    source = inputs.compartments[compartment_now(state, other)]
    mark = uniform(stream) * state.reader.at_random[by]
    for index in range(source.first_row, source.end_row):
        row = inputs.rows_by_source[index]
        rule = inputs.rows[row]
        if rule.contact != NONE:
            mark -= state.reader.one_off[state.sampler.now.period, rule.contact, by]
        if mark < 0:
            admit(state, other)
            varies = inputs.constants.behaviour_varies and rule.sexual
            if not varies or uniform(stream) < one_off_chance(state, row, other, person):
                fire(state, row, other, person)
            return


@inlined
def _meeting(state: AgentState, person: int) -> None:
    admitted = state.reader.admitted[person]
    if admitted.meets_at != state.sampler.now.time:
        return
    if admitted.partner == NONE:
        _meet_anyone(state, person)
    else:
        _meet_partner(state, person, admitted.kind, admitted.partner)
    plan_meeting(state, person)


@compiled
def _timed_contact(state: AgentState, end: int) -> None:
    contact = state.inputs.contacts[end >> 1]
    person, partner = contact.person[end & 1], contact.person[1 - (end & 1)]
    admitted = state.reader.admitted[person]
    if admitted.meets_at != contact.time or state.recording.contact_ends[admitted.spell] != end:
        return
    await_contact(state, person, admitted.spell + 1)
    if _can_reach(state, 0, person, partner):
        acts, risk = negotiate(state, 0, person, partner)
        bound = state.reader.along[0, compartment_of(state, person)]
        expose(state, person, partner, acts, risk, contact.weight, bound)


@compiled
def await_false_positive(state: AgentState, programme: int) -> None:
    rate = state.reader.false_positives[programme] * state.recording.contents.people
    if rate > 0:
        due = state.sampler.now.time + exponential(state.streams[CARE]) / rate
        schedule(state, due, FALSE_POSITIVE, programme)


@compiled
def _false_positive(state: AgentState, index: int) -> None:
    """It can lead to a case's notification. Those who are admitted get their own offers."""
    await_false_positive(state, index)
    period, stream = state.sampler.now.period, state.streams[CARE]
    person = below(stream, state.recording.contents.people)
    if compartment_of(state, person) != NONE or not is_in_force(state, index):
        return
    programme, compartment = state.inputs.programmes[period, index], compartment_now(state, person)
    chance = programme.coverage * state.inputs.positive[period, programme.assay, 0, compartment]
    is_drawn = uniform(stream) * state.reader.false_positives[index] < programme.rate * chance
    if is_drawn and state.inputs.eligible[index, compartment]:
        admit(state, person)
        if is_aimed_at(state, index, person):
            act_on_positive(state, person, 1)


@compiled
def await_chapter(state: AgentState) -> None:
    schedule(state, state.recording.chapter_ends[state.reader.bookmark.chapter], NEXT_CHAPTER, 0)


@compiled
def _next_chapter(state: AgentState) -> None:
    """If it has not been written, the run is made again when it has."""
    bookmark = state.reader.bookmark
    if bookmark.chapter + 1 == state.recording.contents.chapters:
        bookmark.wants_more = True
        state.sampler.now.status = PAUSED
        return
    bookmark.chapter += 1
    await_chapter(state)
    for position in range(state.slots.size[IN_USE]):
        person = member(state.slots, IN_USE, position)
        take_up_stay(state, person, page_of(state, person).stay)
        plan_meeting(state, person)


@inlined
def _who_meets(state: AgentState, subject: int) -> int:
    if state.recording.contents.contacts == TIMED:
        return int(state.inputs.contacts[subject >> 1].person[subject & 1])
    return subject


@inlined
def _fetch_partners_of(state: AgentState, person: int) -> None:
    first, last = page_of(state, person).spell, page_of(state, person + 1).spell - 1
    if state.recording.contents.contacts == STATIC:
        prefetch(state.recording.links, first)
        prefetch(state.recording.links, last)
    else:
        prefetch(state.recording.spells, first)
        prefetch(state.recording.spells, last)


@inlined
def _fetch_for_meeting(state: AgentState, subject: int, step: int) -> None:
    """Each step reads only what the one before it has fetched."""
    admitted, is_timed = state.reader.admitted, state.recording.contents.contacts == TIMED
    if step == 0:
        prefetch(admitted, subject)
        if is_timed:
            prefetch(state.inputs.contacts, subject >> 1)
        return
    person = _who_meets(state, subject)
    partner = max(admitted[person].partner, 0)
    if step == 1:
        prefetch(state.by_compartment.items, person)
        prefetch(state.recording.pages, (state.reader.bookmark.chapter, person))
        fetch_for_admission(state, partner)
        if is_timed:
            prefetch(state.recording.spells, admitted[person].spell)
            prefetch(state.recording.contact_ends, admitted[person].spell)
            prefetch(state.people, person)
            prefetch(state.timers, (partner, 0))
    else:
        _fetch_partners_of(state, person)
        _fetch_partners_of(state, partner)


@out_of_line
def fetch_next_slot(state: AgentState) -> None:
    """For the meetings in it, all at once. A large outbreak would mostly wait for memory."""
    for step in range(3):
        index = first_parked(state)
        while index:
            task, subject = parked_task(state, index)
            if task == MEETING:
                _fetch_for_meeting(state, subject, step)
            index = parked_before(state, index)


@compiled
def recorded_task(state: AgentState, task: int, subject: int) -> None:
    if task == MEETING:
        if state.recording.contents.contacts == TIMED:
            _timed_contact(state, subject)
        else:
            _meeting(state, subject)
    elif task == RECORDED_CHANGE:
        recorded_change(state, subject)
    elif task == FALSE_POSITIVE:
        _false_positive(state, subject)
    else:
        _next_chapter(state)
