"""Tests, diagnoses and treatment. `steps` is how many steps of partner notification remain."""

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
    RETEST,
    TESTS,
    TREATMENT_TIMER,
    TREATMENTS,
)
from ..outcomes import note, note_change
from ..state import AgentState, compartment_of
from .attributes import set_flag
from .compartments import move_person
from .notification import notify_partners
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
    if after != before:
        state.sampler.now.other_events += 1
        move_person(state, person, int(after))


@compiled
def diagnose(state: AgentState, person: int, steps: int) -> None:
    """What follows a positive test, besides treatment."""
    note(state, DIAGNOSES, person, NONE)
    set_flag(state, person, DIAGNOSED, True)
    if not len(state.timers):  # then the model has none of what follows
        return
    stream, chances = state.streams[CARE], state.inputs.periods[state.sampler.now.period]
    set_timer(state, person, DIAGNOSIS_ENDS, time_after(state, DIAGNOSIS_ENDS, stream))
    retest = time_after(state, RETEST, stream)
    if uniform(stream) < chances.retest_coverage:
        set_timer(state, person, RETEST, retest)
    if steps > 0 and chances.notification_coverage > 0:
        notify_partners(state, person, steps - 1)


@compiled
def run_test(state: AgentState, person: int, steps: int) -> bool:
    """Whether it is positive. Someone who is waiting for treatment is not tested again."""
    if state.timers[person, TREATMENT_TIMER] != math.inf:
        return False
    note(state, TESTS, person, NONE)
    inputs, stream = state.inputs, state.streams[CARE]
    chances = inputs.periods[state.sampler.now.period]
    detectable = inputs.compartments[compartment_of(state, person)].detected
    chance_positive = chances.sensitivity if detectable else 1 - chances.specificity
    if uniform(stream) >= chance_positive:
        return False
    diagnose(state, person, steps)
    if inputs.waits[0, TREATMENT_TIMER].distribution == NEVER:  # no delay was given
        treat(state, person)
    else:
        set_timer(state, person, TREATMENT_TIMER, time_after(state, TREATMENT_TIMER, stream))
    return True


@compiled
def answer_notification(state: AgentState, person: int) -> None:
    if state.inputs.constants.treats_partners:
        treat(state, person)
    else:
        run_test(state, person, int(state.people[person].notification_steps))
