"""What a programme does to someone. A new action has a code, a name in the schema, and a branch."""

import math

from ...kernel.indexed_sets import NONE
from ...kernel.jit import compiled, inlined
from ...kernel.random import uniform
from ..codes import EDUCATE, EDUCATED, EDUCATION_ENDS, LESSONS, MOVE, TEST, TREAT
from ..outcomes import note_change
from ..state import AgentState, compartment_of
from .attributes import set_flag
from .compartments import move_person
from .follow_up import note_and_follow, set_off
from .testing import run_test, treat
from .timers import first_programme_timer, set_timer, stream_of_programme, time_after


@inlined
def _end_of_effect(state: AgentState, index: int) -> float:
    lasts = state.inputs.programmes[0, index].lasts
    return time_after(state, lasts, stream_of_programme(state, index))


@compiled
def _educate(state: AgentState, index: int, person: int) -> None:
    record = state.people[person]
    note_and_follow(state, LESSONS, person)
    until = _end_of_effect(state, index)
    # A repeat starts the clock again, but another programme's lesson never shortens it.
    lasts = state.timers[person, EDUCATION_ENDS] if record.flag_bits & EDUCATED else -math.inf
    if record.educated_by == index or until > lasts:
        record.educated_by = index
        set_timer(state, person, EDUCATION_ENDS, until)
    set_flag(state, person, EDUCATED, True)


@compiled
def _takes(state: AgentState, index: int) -> bool:
    """Whether a move has its effect on someone who is served."""
    chance = state.inputs.programmes[state.sampler.now.period, index].takes
    return chance == 1 or uniform(stream_of_programme(state, index)) < chance


@compiled
def _move(state: AgentState, index: int, person: int, destination: int) -> None:
    origin, timer = compartment_of(state, person), state.inputs.programmes[0, index].end_timer
    if destination != origin:
        state.sampler.now.other_events += 1
        move_person(state, person, destination)
    if timer != NONE:
        set_timer(state, person, timer, _end_of_effect(state, index))
        if destination != origin:
            state.timer_notes[person, timer - first_programme_timer(state)] = origin


@compiled
def resume_moves(state: AgentState, person: int) -> None:
    """For someone who starts in a move that has settled. What is left of it is as long as ever."""
    running = state.inputs.compartments[compartment_of(state, person)].timers
    for number in range(len(state.inputs.programme_timers)):
        rule = state.inputs.programme_timers[number]
        index, bit = int(rule.programme), int(rule.bit)
        programme = state.inputs.programmes[0, index]
        if bit >= 0 and programme.settled_from != NONE and running >> bit & 1:
            set_timer(state, person, programme.end_timer, _end_of_effect(state, index))
            state.timer_notes[person, number] = programme.settled_from


@compiled
def go_back(state: AgentState, index: int, person: int, origin: int) -> None:
    """The end of a move that lasts for a time."""
    inputs, before = state.inputs, compartment_of(state, person)
    after = int(inputs.ways_back[inputs.programme_moves[index, origin].way_back, before])
    note_change(state, inputs.programmes[0, index].ended, person, NONE, before, after)
    state.sampler.now.other_events += 1
    move_person(state, person, after)


@compiled
def act(state: AgentState, index: int, person: int, infections: int) -> None:
    """`infections` are those of any diagnosis or treatment that led to it."""
    programme, before = state.inputs.programmes[0, index], compartment_of(state, person)
    after, moves = before, programme.action == MOVE and _takes(state, index)
    if moves:
        after = int(state.inputs.programme_moves[index, before].to)
    if programme.served != NONE:
        note_change(state, programme.served, person, NONE, before, after)
        set_off(state, programme.served, person)
    if programme.action == TEST:
        run_test(state, person, index)
    elif programme.action == TREAT:
        treat(state, person, programme.treats if programme.treats else infections)
    elif programme.action == EDUCATE:
        _educate(state, index, person)
    elif moves:
        _move(state, index, person, after)
