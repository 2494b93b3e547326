"""People come into a run from its recording, and go on ageing, learning and leaving as it says."""

import math

from ...events.thinning import count_in, count_out
from ...kernel.indexed_sets import NONE, put
from ...kernel.jit import compiled, inlined
from ..codes import DIAGNOSED, IN_USE, RECORDED_CHANGE
from ..graph.lineage import is_tracing, trace_change
from ..queue import schedule
from ..recorded.reading import page_of, stay_at
from ..state import AgentState, compartment_of
from .timers import stop_timers


@inlined
def take_up_stay(state: AgentState, person: int, index: int) -> None:
    """All of it but the compartment, which is left to the rules."""
    stays, record, sizes = state.recording.stays, state.people[person], state.inputs.constants
    stay = stays[index]
    state.reader.admitted[person].stay = index
    record.band, record.activity, record.active = stay.band, stay.activity, stay.active
    record.flag_bits = (record.flag_bits & DIAGNOSED) | stay.flag_bits
    side = state.inputs.compartments[stay.compartment].side
    stratum = (side * sizes.bands + stay.band) * sizes.classes + stay.activity
    state.by_compartment.items[person].stratum = stratum
    if index + 1 < page_of(state, person + 1).stay:
        schedule(state, stays[index + 1].time, RECORDED_CHANGE, person)


@compiled
def _admit(state: AgentState, person: int) -> None:
    sampler, record = state.sampler, state.people[person]
    index = stay_at(state, person, sampler.now.time)
    stay = state.recording.stays[index]
    infected = sampler.compartments[stay.compartment].infected
    put(state.slots, person, IN_USE)
    put(state.by_compartment, person, stay.compartment)
    state.by_compartment.items[person].ever_infected = infected
    record.identity, record.born = stay.identity, stay.born
    record.flag_bits = record.last_search = 0
    record.first_end = NONE
    stop_timers(state, person)
    state.reader.admitted[person].meets_at = math.inf
    take_up_stay(state, person, index)
    state.reader.others[stay.compartment] -= 1
    count_in(sampler, stay.compartment, True)
    sampler.compartments[stay.compartment].years_offset += sampler.now.time  # they were there
    sampler.now.infected += infected
    state.totals.size_changed = True


@inlined
def admit(state: AgentState, person: int) -> None:
    """It changes nothing that the model can see, so it may be done to anyone at any time."""
    if compartment_of(state, person) == NONE:
        _admit(state, person)


@compiled
def _leave(state: AgentState, person: int, successor: int) -> None:
    """`successor` is the compartment of the newcomer, who is not admitted."""
    sampler, compartment = state.sampler, compartment_of(state, person)
    count_out(sampler, compartment, True)
    sampler.now.infected -= sampler.compartments[compartment].infected
    if is_tracing(state):
        put(state.by_compartment, person, successor)
        trace_change(state, person, False)
    put(state.by_compartment, person, NONE)
    put(state.slots, person, NONE)
    stop_timers(state, person)
    state.reader.admitted[person].meets_at = math.inf
    state.totals.size_changed = True


@compiled
def recorded_change(state: AgentState, person: int) -> None:
    index, others = state.reader.admitted[person].stay + 1, state.reader.others
    before, after = state.recording.stays[index - 1], state.recording.stays[index]
    others[before.compartment] += 1  # `count_others` takes every slot's shifts, admitted or not
    if after.identity != before.identity:
        _leave(state, person, after.compartment)
    else:
        others[after.compartment] -= 1
        take_up_stay(state, person, index)
