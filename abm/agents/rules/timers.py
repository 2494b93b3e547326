"""A person's timers. Each shows when it is due, or infinity if it is not running."""

import math

from ...kernel.distributions import draw_duration, draw_time_left
from ...kernel.jit import compiled, inlined
from ...kernel.random import Stream
from ...kernel.references import prefetch
from ..codes import ATTRIBUTES, DURATIONS, TIMED_EVENTS
from ..graph.edges import prefetch_person
from ..queue import schedule
from ..state import AgentState, compartment_of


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


@compiled
def stop_timers(state: AgentState, person: int) -> None:
    if len(state.timers):
        for timer in range(TIMED_EVENTS + state.inputs.constants.timed_events):
            state.timers[person, timer] = math.inf


@inlined
def prefetch_with_timers(state: AgentState, person: int) -> None:
    prefetch_person(state, person)
    prefetch(state.timers, (person, 0))
    # The last of a person's timers is in the next cache line.
    prefetch(state.timers, (person, TIMED_EVENTS + state.inputs.constants.timed_events - 1))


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
    """A timed event's timer runs for as long as the person is in any of its compartments."""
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
