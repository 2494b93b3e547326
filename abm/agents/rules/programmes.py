"""When programmes make their offers: at a rate, in rounds, on entry, or when a timer fires."""

import math

from ...events.moves import already_done, dates_past
from ...kernel.indexed_sets import NONE, member, pick
from ...kernel.jit import compiled, inlined
from ...kernel.random import below, foresee_below, uniform
from ...kernel.references import prefetch
from ..codes import EVERY_INFECTION, IN_USE, INTERVIEW, PROGRAMMES, ROUND, TEST
from ..curves import ceiling_of, chance_now, passes_curve
from ..queue import schedule
from ..recorded.reading import recorded_mark
from ..state import AgentState, compartment_of
from .actions import act, go_back
from .eligibility import begin_stretch, can_act_on, is_aimed_at, is_in_force, takes_a_place
from .notification import notify_partners
from .offers import infections_in, steps_in
from .timers import first_programme_timer, prefetch_with_timers, set_timer, time_of_offer


@inlined
def _serve(state: AgentState, index: int, person: int, infections: int) -> None:
    is_eligible = is_aimed_at(state, index, person) and can_act_on(state, index, person)
    if is_eligible and takes_a_place(state, index, person):
        act(state, index, person, infections)


@compiled
def _offer_by_mark(state: AgentState, index: int, person: int, mark: float) -> None:
    programme = state.inputs.programmes[state.sampler.now.period, index]
    if not is_in_force(state, index):
        return
    if mark >= chance_now(state, programme.coverage, programme.coverage_curve):
        return
    if programme.offer_timer == NONE:
        _serve(state, index, person, EVERY_INFECTION)
    else:  # those who enter together queue for its places
        set_timer(state, person, programme.offer_timer, time_of_offer(state, index))


@inlined
def _offer(state: AgentState, index: int, person: int) -> None:
    # Drawn first, so that the same people are reached whatever the infection has done.
    _offer_by_mark(state, index, person, uniform(state.sampler.streams[PROGRAMMES + index]))


@compiled
def programme_timer_fires(state: AgentState, number: int, person: int) -> None:
    """`number` is the timer's place in `inputs.programme_timers`."""
    timer, totals = state.inputs.programme_timers[number], state.totals
    index, remembered = int(timer.programme), int(state.timer_notes[person, number])
    if timer.bit >= 0:
        go_back(state, index, person, remembered)
    elif timer.bit == INTERVIEW:
        if takes_a_place(state, index, person):
            notify_partners(state, index, person, remembered)
    elif not state.inputs.programmes[0, index].partners:
        _serve(state, index, person, infections_in(remembered))
    elif can_act_on(state, index, person):  # the index case took the place
        totals.acting, totals.steps_left = index + 1, steps_in(remembered)
        act(state, index, person, infections_in(remembered))
        totals.acting = 0


@compiled
def queue_programme_timers(state: AgentState, person: int) -> None:
    """For a run that has been taken over from a model which numbered them otherwise."""
    for number in range(len(state.inputs.programme_timers)):
        timer = first_programme_timer(state) + number
        schedule(state, state.timers[person, timer], timer, person)


@inlined
def offer_rate(state: AgentState, index: int) -> float:
    """Offers go to everyone, and `_offer` thins them to those who are eligible."""
    programme = state.inputs.programmes[state.sampler.now.period, index]
    if state.totals.burning_in and programme.start > -math.inf:
        return 0.0
    return programme.rate * ceiling_of(state, programme.rate_curve) * state.slots.size[IN_USE]


@compiled
def offer_to_anyone(state: AgentState, index: int) -> None:
    stream = state.sampler.streams[PROGRAMMES + index]
    curve = state.inputs.programmes[state.sampler.now.period, index].rate_curve
    if passes_curve(state, curve, stream):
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
def _offer_in_random_order(state: AgentState, index: int) -> None:
    """Slots are in the order of the compartments, which must not decide who gets a place."""
    queue, people = state.movers, 0
    for person in range(state.totals.people_used):
        if compartment_of(state, person) != NONE:
            position = below(state.sampler.streams[PROGRAMMES + index], people + 1)
            queue[people] = queue[position]
            queue[position] = person
            people += 1
    for position in range(people):
        _offer(state, index, int(queue[position]))


@compiled
def _offer_as_recorded(state: AgentState, index: int) -> None:
    """A recording holds the lessons that follow this round, so its runs must reach the same people.

    Anyone who is admitted meanwhile is uninfected, so their test would find nothing.
    """
    served = state.inputs.programmes[0, index].served
    is_followed = served != NONE and state.inputs.followers[served, 0] != NONE
    for position in range(state.slots.size[IN_USE]):
        person = member(state.slots, IN_USE, position)
        if is_followed:
            _offer_by_mark(state, index, person, recorded_mark(state, index, person))
        else:
            _offer(state, index, person)


@compiled
def hold_round(state: AgentState, index: int) -> None:
    if state.inputs.programmes[0, index].renewal == 0:
        begin_stretch(state, index, state.places[index].stretch + 1)
    has_recording = state.totals.is_recorded or state.totals.follows_recording
    if has_recording and state.inputs.programmes[0, index].action == TEST:
        _offer_as_recorded(state, index)
    elif state.inputs.constants.has_capacities:
        _offer_in_random_order(state, index)
    else:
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
