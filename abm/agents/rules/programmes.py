"""Offers of screening and of education: at a rate, in rounds, or on entry."""

import math

from ...events.moves import already_done, dates_past
from ...kernel.indexed_sets import NONE, pick
from ...kernel.jit import compiled, inlined
from ...kernel.random import foresee_below, uniform
from ...kernel.references import prefetch
from ..codes import EDUCATED, EDUCATION_ENDS, IN_USE, LESSONS, PROGRAMMES, ROUND
from ..outcomes import note
from ..queue import schedule
from ..state import AgentState, compartment_of
from .attributes import set_flag
from .testing import run_test
from .timers import prefetch_with_timers, set_timer, time_after

_AGE_ROUNDING = 1e-12  # years; so that someone who enters at `min_age` is old enough


@inlined
def _is_eligible(state: AgentState, index: int, person: int) -> bool:
    inputs, now, record = state.inputs, state.sampler.now, state.people[person]
    programme = inputs.programmes[now.period, index]
    age = now.time - record.born + _AGE_ROUNDING
    if state.totals.burning_in and not programme.educates:
        return False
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


@inlined
def _educate(state: AgentState, index: int, person: int) -> None:
    record, programme = state.people[person], state.inputs.programmes[0, index]
    note(state, LESSONS, person, NONE)
    until = time_after(state, programme.wait, state.sampler.streams[PROGRAMMES + index])
    # A repeat starts the clock again, but another programme's lesson never shortens it.
    lasts = state.timers[person, EDUCATION_ENDS] if record.flag_bits & EDUCATED else -math.inf
    if record.educated_by == index or until > lasts:
        record.educated_by = index
        set_timer(state, person, EDUCATION_ENDS, until)
    set_flag(state, person, EDUCATED, True)


@compiled
def _offer(state: AgentState, index: int, person: int) -> None:
    now = state.sampler.now
    programme = state.inputs.programmes[now.period, index]
    # Drawn first, so that the same people are reached whatever the infection has done.
    reached = uniform(state.sampler.streams[PROGRAMMES + index]) < programme.coverage
    in_force = programme.start <= now.time <= programme.end
    if not (reached and in_force and _is_eligible(state, index, person)):
        return
    if programme.educates:
        _educate(state, index, person)
    else:
        run_test(state, person, state.inputs.constants.notification_steps)


@inlined
def offer_rate(state: AgentState, index: int) -> float:
    """Offers go to everyone, and `_offer` thins them to those who are eligible."""
    programme = state.inputs.programmes[state.sampler.now.period, index]
    if state.totals.burning_in and programme.start > -math.inf:
        return 0.0
    return programme.rate * state.slots.size[IN_USE]


@compiled
def offer_to_anyone(state: AgentState, index: int) -> None:
    stream = state.sampler.streams[PROGRAMMES + index]
    _offer(state, index, pick(state.slots, IN_USE, stream))
    # The next offer follows one draw for its clock. Slots are mostly in their first order.
    likely = foresee_below(stream, state.slots.size[IN_USE])
    prefetch(state.slots.pool, likely)
    prefetch_with_timers(state, likely)


@compiled
def offer_on_entry(state: AgentState, person: int) -> None:
    for index in range(len(state.inputs.eligible)):
        if state.inputs.programmes[0, index].on_entry:
            _offer(state, index, person)


@compiled
def _any_round(state: AgentState, index: int) -> float:
    """The date of one of a programme's repeating rounds, from which the others follow."""
    programme = state.inputs.programmes[0, index]
    if programme.cycling:
        return programme.first_round - state.sampler.now.phase % programme.every
    return programme.first_round


@compiled
def _schedule_round(state: AgentState, time: float, index: int) -> None:
    schedule(state, time, ROUND, state.totals.stale_rounds + index)


@compiled
def schedule_rounds(state: AgentState, in_burn_in: bool) -> None:
    """Start the rounds that are part of the steady state, or else all the others."""
    for number in range(len(state.inputs.rounds)):
        index, time = state.inputs.rounds[number].programme, state.inputs.rounds[number].time
        programme = state.inputs.programmes[0, index]
        if (programme.start == -math.inf) != in_burn_in:
            continue
        if programme.cycling:
            origin = _any_round(state, index)
            cycles = math.ceil((state.sampler.now.time - origin) / programme.every)
            time = origin + programme.every * cycles
        _schedule_round(state, time, index)


@compiled
def schedule_rounds_to_come(state: AgentState) -> None:
    """For a run that has been taken over from another model."""
    done = already_done(state.sampler)
    for number in range(len(state.inputs.rounds)):
        index, time = state.inputs.rounds[number].programme, state.inputs.rounds[number].time
        every = state.inputs.programmes[0, index].every
        if every > 0:
            origin = _any_round(state, index)
            _schedule_round(state, origin + every * dates_past(origin, every, done), index)
        elif time > done:
            _schedule_round(state, time, index)


@compiled
def hold_round(state: AgentState, index: int) -> None:
    for person in range(state.totals.people_used):
        if compartment_of(state, person) != NONE:
            _offer(state, index, person)
    programme = state.inputs.programmes[0, index]
    if programme.every > 0:
        # Counted from one origin, so that rounding errors do not build up.
        origin = _any_round(state, index)
        cycles = round((state.sampler.now.time - origin) / programme.every)
        following = origin + programme.every * (cycles + 1)
        if following <= programme.end:
            _schedule_round(state, following, index)
