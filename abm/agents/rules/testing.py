"""Tests, diagnoses and treatment."""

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
from .follow_up import note_and_follow, set_off
from .timers import set_timer, time_after


@compiled
def treat(state: AgentState, person: int) -> None:
    before, period = compartment_of(state, person), state.sampler.now.period
    mark = uniform(state.streams[CARE])
    outcome = 0
    while mark >= state.inputs.cures[period, before, outcome].below:
        outcome += 1
    after = state.inputs.cures[period, before, outcome].to
    note_change(state, TREATMENTS, person, NONE, before, after)
    set_off(state, TREATMENTS, person)
    if after != before:
        state.sampler.now.other_events += 1
        move_person(state, person, int(after))


@compiled
def diagnose(state: AgentState, person: int) -> None:
    """What follows a positive test, besides treatment."""
    note(state, DIAGNOSES, person, NONE)
    set_flag(state, person, DIAGNOSED, True)
    if len(state.timers):
        ends = time_after(state, DIAGNOSIS_ENDS, state.streams[CARE])
        set_timer(state, person, DIAGNOSIS_ENDS, ends)
    set_off(state, DIAGNOSES, person)


@compiled
def run_test(state: AgentState, person: int, programme: int) -> bool:
    """Whether it is positive. With NONE for the programme, it is the test of [testing]."""
    if state.timers[person, TREATMENT_TIMER] != math.inf:  # they are waiting for treatment
        return False
    note_and_follow(state, TESTS, person)
    inputs, stream, period = state.inputs, state.streams[CARE], state.sampler.now.period
    sensitivity = inputs.periods[period].sensitivity
    specificity = inputs.periods[period].specificity
    if programme != NONE:
        sensitivity = inputs.programmes[period, programme].sensitivity
        specificity = inputs.programmes[period, programme].specificity
    detectable = inputs.compartments[compartment_of(state, person)].detected
    chance_positive = sensitivity if detectable else 1 - specificity
    if uniform(stream) >= chance_positive:
        return False
    diagnose(state, person)
    if inputs.waits[0, TREATMENT_TIMER].distribution == NEVER:  # no delay was given
        treat(state, person)
    else:
        set_timer(state, person, TREATMENT_TIMER, time_after(state, TREATMENT_TIMER, stream))
    return True
