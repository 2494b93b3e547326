"""Moving a person to another compartment, with everything that must keep in step."""

from ...events.thinning import count_in, count_out, regroup
from ...kernel.indexed_sets import NONE, put
from ...kernel.jit import compiled, inlined
from ..codes import PREVALENT
from ..graph.lineage import is_tracing, trace_change
from ..outcomes import count_infections, join_stratum, leave_stratum
from ..recorded.planning import plan_meeting
from ..recorded.writing import write_person
from ..state import AgentState, compartment_of
from .attributes import behaviour_changed, choose_pool
from .hazards import refresh_edges_of
from .partner_choice import update_availability
from .partnerships import end_partnerships_of
from .timers import keep_event_timers


@inlined
def count_move(state: AgentState, before: int, after: int) -> None:
    """Tell the event sampler. NONE stands for outside the population."""
    sampler = state.sampler
    # Hot loop: `infected` is used as 0 or 1.
    if before != NONE:
        count_out(sampler, before, True)
        sampler.now.infected -= sampler.compartments[before].infected
    if after != NONE:
        count_in(sampler, after, True)
        sampler.now.infected += sampler.compartments[after].infected
    if len(sampler.groups):
        source = sampler.now.outside if before == NONE else before
        destination = sampler.now.outside if after == NONE else after
        if sampler.compartments[source].cell != sampler.compartments[destination].cell:
            regroup(sampler, source, destination, 1)


@compiled
def _change_side(state: AgentState, person: int, compartment: int) -> None:
    end_partnerships_of(state, person)
    leave_stratum(state, person)
    put(state.by_compartment, person, compartment)
    state.people[person].pool = choose_pool(state, person)
    join_stratum(state, person)
    behaviour_changed(state, person)


@compiled
def move_person(state: AgentState, person: int, compartment: int) -> None:
    before = compartment_of(state, person)
    if compartment == before:
        return
    old, new = state.inputs.compartments[before], state.inputs.compartments[compartment]
    if old.side != new.side:
        _change_side(state, person, compartment)
    else:
        put(state.by_compartment, person, compartment)
        stratum = state.by_compartment.items[person].stratum
        state.tallies[stratum, PREVALENT] += new.prevalent - old.prevalent
        if state.inputs.constants.pairs_by_level:
            update_availability(state, person, False)
    count_move(state, before, compartment)
    if new.carried > old.carried:
        count_infections(state, person, new.carried - old.carried)
    if is_tracing(state) and new.infected != old.infected:
        trace_change(state, person, new.infected)
    if new.timers != old.timers:
        keep_event_timers(state, person, False)
    refresh_edges_of(state, person)
    if state.totals.follows_recording:
        plan_meeting(state, person)
    elif state.totals.is_recorded:
        write_person(state, person)
