"""A person's timers. Each shows when it is due, or infinity if it is not running."""

import math

from ...kernel.distributions import draw_duration, draw_time_left
from ...kernel.jit import compiled, inlined
from ...kernel.random import Stream, uniform
from ...kernel.references import prefetch
from ..codes import ATTRIBUTES, CARE, DURATIONS, PROGRAMMES, TIMED_EVENTS
from ..graph.edges import prefetch_person
from ..queue import schedule
from ..state import AgentState, compartment_of

# As a share of the date. It is too little to carry an offer past a report of the same date.
_JITTER = 2e-13
_EARLIEST_JITTERED = 1e-3  # years; nearer to time 0, the jitter is as it is here


@inlined
def first_programme_timer(state: AgentState) -> int:
    return TIMED_EVENTS + state.inputs.constants.timed_events


@inlined
def timer_count(state: AgentState) -> int:
    return first_programme_timer(state) + len(state.inputs.programme_timers)


@compiled
def set_timer(state: AgentState, person: int, timer: int, time: float) -> None:
    if state.timers[person, timer] != time:
        state.timers[person, timer] = time
        schedule(state, time, timer, person)


@compiled
def time_after(state: AgentState, wait: int, stream: Stream) -> float:
    """When one of `inputs.waits` ends, if it starts now."""
    now = state.sampler.now
    return now.time + draw_duration(state.inputs.waits[now.period, wait], stream, False)


@inlined
def stream_of_programme(state: AgentState, index: int) -> Stream:
    """Retests and notification have no stream of their own."""
    if PROGRAMMES + index < len(state.sampler.streams):
        return state.sampler.streams[PROGRAMMES + index]
    return state.streams[CARE]


@compiled
def in_random_turn(state: AgentState, index: int, time: float) -> float:
    """Where places can run out, chance settles ties, and not slots."""
    if not state.inputs.constants.has_capacities or time == math.inf:
        return time
    jitter = max(abs(time), _EARLIEST_JITTERED) * _JITTER
    return time + jitter * uniform(stream_of_programme(state, index))


@compiled
def after_delay(state: AgentState, index: int) -> float:
    delay = state.inputs.programmes[0, index].delay
    return time_after(state, delay, stream_of_programme(state, index))


@compiled
def time_of_offer(state: AgentState, index: int) -> float:
    return in_random_turn(state, index, after_delay(state, index))


@compiled
def stop_timers(state: AgentState, person: int) -> None:
    if len(state.timers):
        for timer in range(timer_count(state)):
            state.timers[person, timer] = math.inf


@inlined
def prefetch_with_timers(state: AgentState, person: int) -> None:
    prefetch_person(state, person)
    prefetch(state.timers, (person, 0))
    # The last of a person's timers is in the next cache line.
    prefetch(state.timers, (person, timer_count(state) - 1))


@inlined
def has_bit(bits: int, event: int) -> bool:
    """Whether a set of timed events holds this one."""
    return (bits >> event) & 1 == 1


@inlined
def stream_of_event(state: AgentState, event: int) -> Stream:
    """Leaving draws from a stream that infection never touches, so the same people come and go."""
    leaves = has_bit(state.inputs.constants.exit_timers, event)
    return state.streams[ATTRIBUTES if leaves else DURATIONS]


@compiled
def keep_event_timers(state: AgentState, person: int, under_way: bool) -> None:
    """A timed event's timer runs for as long as the person is in any of its compartments.

    So does the time of a programme's move, in the compartments that it can be undone from.
    """
    inputs, now = state.inputs, state.sampler.now
    running = inputs.compartments[compartment_of(state, person)].timers
    if state.totals.burning_in:
        running &= inputs.constants.exit_timers
    for event in range(inputs.constants.timed_events):
        timer = TIMED_EVENTS + event
        if not has_bit(running, event):
            state.timers[person, timer] = math.inf
        elif state.timers[person, timer] == math.inf:
            wait = inputs.waits[now.period, timer]
            left = draw_time_left(wait, stream_of_event(state, event), under_way)
            set_timer(state, person, timer, now.time + left)
    for number in range(len(inputs.programme_timers)):
        bit = inputs.programme_timers[number].bit
        if bit >= 0 and not has_bit(running, bit):
            state.timers[person, first_programme_timer(state) + number] = math.inf
