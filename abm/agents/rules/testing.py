"""Tests, diagnoses and treatment. `infections` has a bit for each that they are of."""

import math

from ...kernel.distributions import NEVER
from ...kernel.indexed_sets import NONE
from ...kernel.jit import compiled
from ...kernel.random import uniform
from ..codes import (
    CARE,
    DIAGNOSED,
    DIAGNOSES,
    DIAGNOSIS_ENDS,
    TESTS,
    TREATMENT_TIMER,
    TREATMENTS,
)
from ..outcomes import note, note_change
from ..state import AgentState, compartment_of
from .attributes import set_flag
from .compartments import move_person
from .follow_up import note_and_follow, set_off_for
from .timers import set_timer, time_after


@compiled
def treat(state: AgentState, person: int, infections: int) -> None:
    cures, period = state.inputs.cures, state.sampler.now.period
    before = after = int(compartment_of(state, person))
    for infection in range(state.inputs.constants.infections):
        if infections >> infection & 1:
            mark, outcome = uniform(state.streams[CARE]), 0
            while mark >= cures[period, infection, after, outcome].below:
                outcome += 1
            after = int(cures[period, infection, after, outcome].to)
    note_change(state, TREATMENTS, person, NONE, before, after)
    set_off_for(state, TREATMENTS, person, infections)
    if after != before:
        state.sampler.now.other_events += 1
        move_person(state, person, after)


@compiled
def diagnose(state: AgentState, person: int, infections: int) -> None:
    """What follows a positive test, besides treatment."""
    note(state, DIAGNOSES, person, NONE)
    set_flag(state, person, DIAGNOSED, True)
    if len(state.timers):
        ends = time_after(state, DIAGNOSIS_ENDS, state.streams[CARE])
        set_timer(state, person, DIAGNOSIS_ENDS, ends)
    set_off_for(state, DIAGNOSES, person, infections)


@compiled
def act_on_positive(state: AgentState, person: int, infections: int) -> None:
    diagnose(state, person, infections)
    if state.inputs.waits[0, TREATMENT_TIMER].distribution == NEVER:  # no delay was given
        treat(state, person, infections)
    else:
        state.people[person].diagnosed_with = infections
        due = time_after(state, TREATMENT_TIMER, state.streams[CARE])
        set_timer(state, person, TREATMENT_TIMER, due)


@compiled
def run_test(state: AgentState, person: int, programme: int) -> bool:
    """Whether it is positive. With NONE for the programme, it is the test of [testing]."""
    if state.timers[person, TREATMENT_TIMER] != math.inf:  # they are waiting for treatment
        return False
    note_and_follow(state, TESTS, person)
    inputs, stream, period = state.inputs, state.streams[CARE], state.sampler.now.period
    assay = 0 if programme == NONE else inputs.programmes[period, programme].assay
    compartment, infections = compartment_of(state, person), 0
    for infection in range(inputs.constants.infections):
        if uniform(stream) < inputs.positive[period, assay, infection, compartment]:
            infections |= 1 << infection
    if infections == 0:
        return False
    act_on_positive(state, person, infections)
    return True
