"""What a row of the event table does to a person, and the rows that turnover and timers fire."""

from ...kernel.indexed_sets import NONE, pick
from ...kernel.jit import compiled, inlined
from ...kernel.random import Stream, uniform
from ..codes import IN_USE, TESTS, TIMED_EVENTS, TREATMENTS, TURNOVER
from ..graph.lineage import is_tracing, trace_source
from ..outcomes import note, note_change
from ..state import AgentState, compartment_of
from .compartments import move_person
from .demography import add_person, remove_person, replace_person
from .follow_up import note_and_follow, set_off, set_off_for
from .testing import diagnose
from .timers import keep_event_timers, stream_of_event


@compiled
def _fire_rare(state: AgentState, index: int, person: int, infector: int) -> None:
    """A row that brings or removes people, that is a diagnosis, or that a programme follows."""
    sampler, rule = state.sampler, state.inputs.rows[index]
    row, destination = sampler.rows[index], sampler.products[index, 0]
    if row.replaces and not row.changes_counts:
        sampler.now.other_events += 1
    if rule.sets_off and person != NONE:  # first, since a leaver is about to lose their partners
        set_off(state, int(rule.column), person)
    if person == NONE:
        newcomer = add_person(state, destination, NONE)
        note(state, rule.column, newcomer, NONE)
        if rule.sets_off:
            set_off(state, int(rule.column), newcomer)
    elif destination == NONE or row.replaces:
        note_change(state, rule.column, person, infector, compartment_of(state, person), NONE)
        if row.replaces:
            replace_person(state, person, destination)
        else:
            remove_person(state, person)
    else:
        before = compartment_of(state, person)
        note_change(state, rule.column, person, infector, before, destination)
        move_person(state, person, destination)
        if rule.diagnosis:  # the row itself is the test and the treatment
            note_and_follow(state, TESTS, person)
            diagnose(state, person, int(rule.diagnosed))
            note(state, TREATMENTS, person, NONE)
            set_off_for(state, TREATMENTS, person, int(rule.diagnosed))
    for birth in range(1, sampler.now.most_products):
        if sampler.products[index, birth] != NONE:
            add_person(state, sampler.products[index, birth], person)


@compiled
def fire(state: AgentState, index: int, person: int, infector: int) -> None:
    """Apply a row to a person, or to NONE for an arrival. `infector` may be NONE too."""
    row, rule = state.sampler.rows[index], state.inputs.rows[index]
    is_traced = is_tracing(state) and row.new_infections > 0
    if is_traced and not trace_source(state, int(person), int(infector)):
        return
    row.fired += 1
    state.sampler.now.infections += row.new_infections
    if rule.plain:
        note_change(state, rule.column, person, infector, row.source, row.destination)
        move_person(state, person, int(row.destination))
    else:
        _fire_rare(state, index, person, infector)


@compiled
def _fire_scheduled(state: AgentState, scheduler: int, person: int, stream: Stream) -> None:
    """Fire one of the person's rows that belong to TURNOVER or to a timer, by their rates."""
    inputs, now = state.inputs, state.sampler.now
    source = inputs.compartments[now.outside if person == NONE else compartment_of(state, person)]
    total = 0.0
    for index in range(source.first_row, source.end_row):
        row = inputs.rows_by_source[index]
        if inputs.rows[row].scheduler == scheduler:
            total += inputs.scheduled_rate[now.period, row]
    mark = uniform(stream) * total
    for index in range(source.first_row, source.end_row):
        row = inputs.rows_by_source[index]
        if inputs.rows[row].scheduler == scheduler:
            mark -= inputs.scheduled_rate[now.period, row]
            if mark < 0:
                fire(state, row, person, NONE)
                return


@compiled
def timed_event(state: AgentState, timer: int, person: int) -> None:
    """The end of a duration that is not exponential."""
    if state.totals.burning_in:  # when only the timers for leaving run
        replace_person(state, person, compartment_of(state, person))
        return
    _fire_scheduled(state, timer, person, stream_of_event(state, timer - TIMED_EVENTS))
    if compartment_of(state, person) != NONE:
        keep_event_timers(state, person, False)


@inlined
def turnover_rate(state: AgentState) -> float:
    """Of arrivals, and of the leaving that takes no account of a person's compartment."""
    rates, people = state.inputs.periods[state.sampler.now.period], state.slots.size[IN_USE]
    if state.totals.burning_in:
        return state.inputs.constants.leaving * people
    return rates.arrivals + rates.leaving * people


@compiled
def turnover_event(state: AgentState) -> None:
    stream = state.sampler.streams[TURNOVER]
    if state.totals.burning_in:
        person = pick(state.slots, IN_USE, stream)
        replace_person(state, person, compartment_of(state, person))
        return
    rates = state.inputs.periods[state.sampler.now.period]
    arrives = uniform(stream) * stream.rate < rates.arrivals
    person = NONE if arrives else pick(state.slots, IN_USE, stream)
    _fire_scheduled(state, TURNOVER, person, stream)
