"""A programme's condition: whom it is for, and whether it has a place for them."""

import math

from ...events.moves import just_after, just_before
from ...kernel.indexed_sets import NONE
from ...kernel.jit import compiled, inlined
from ..codes import EDUCATE, MOVE, TEST, TREATMENT_TIMER
from ..outcomes import note
from ..state import AgentState, compartment_of

_AGE_ROUNDING = 1e-12  # years; so that someone who enters at `min_age` is old enough
_ROUNDING = 1e-7  # of a place, or of a stretch of time


@inlined
def is_in_force(state: AgentState, index: int) -> bool:
    now = state.sampler.now
    programme = state.inputs.programmes[now.period, index]
    if state.totals.burning_in and programme.action != EDUCATE:
        return False
    # An intake may come on the very date, but for rounding.
    return programme.start <= just_after(now.time) and just_before(now.time) <= programme.end


@inlined
def can_act_on(state: AgentState, index: int, person: int) -> bool:
    """Whether the action means anything for this person."""
    programme = state.inputs.programmes[0, index]
    if programme.action == TEST:  # someone who is waiting for treatment is not tested again
        return state.timers[person, TREATMENT_TIMER] == math.inf
    if programme.action != MOVE:
        return True
    compartment = compartment_of(state, person)
    destination = state.inputs.programme_moves[index, compartment].to
    if destination != compartment:
        return destination != NONE
    # Someone whom it has already moved can have their time renewed.
    return programme.end_timer != NONE and state.timers[person, programme.end_timer] != math.inf


@inlined
def is_aimed_at(state: AgentState, index: int, person: int) -> bool:
    inputs, now, record = state.inputs, state.sampler.now, state.people[person]
    programme = inputs.programmes[now.period, index]
    age = now.time - record.born + _AGE_ROUNDING
    if state.totals.burning_in or now.time < 0:
        # Before time 0 an age can be below that of entry. If ages are given, the person has not
        # entered yet. If not, they never leave, and stay at that age until time 0.
        if inputs.constants.ages_given and age < inputs.age_edges[0]:
            return False
        age = max(age, inputs.age_edges[0])
    level = inputs.classes[record.activity].level
    return (
        inputs.eligible[index, compartment_of(state, person)]
        and programme.min_age <= age < programme.max_age
        and programme.min_activity <= level <= programme.max_activity
        and (record.active or not programme.only_active)
    )


@compiled
def begin_stretch(state: AgentState, index: int, stretch: int) -> None:
    state.places[index].stretch = stretch
    state.places[index].taken = 0


@compiled
def _takes_a_scarce_place(state: AgentState, index: int, person: int) -> bool:
    """First come, first served. Someone who finds no place is counted as turned away."""
    now, places = state.sampler.now, state.places[index]
    programme = state.inputs.programmes[now.period, index]
    if programme.renewal > 0:
        stretch = math.floor(now.time / programme.renewal + _ROUNDING)
        if stretch != places.stretch:
            begin_stretch(state, index, stretch)
    # Fractions of a place add up from one stretch to the next.
    before = math.floor(programme.capacity * places.stretch + _ROUNDING)
    if places.taken + 1 <= programme.capacity * (places.stretch + 1) + _ROUNDING - before:
        places.taken += 1
        return True
    note(state, programme.turned_away, person, NONE)
    return False


@inlined
def takes_a_place(state: AgentState, index: int, person: int) -> bool:
    capacity = state.inputs.programmes[state.sampler.now.period, index].capacity
    return capacity == math.inf or _takes_a_scarce_place(state, index, person)
