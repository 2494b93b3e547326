"""What sets a person's behaviour apart: their activity class, whom they seek, and their flags."""

from ...kernel.indexed_sets import NONE
from ...kernel.jit import compiled
from ...kernel.random import uniform
from ..codes import ATTRIBUTES, SAME_SEX
from ..state import AgentState, compartment_of
from .hazards import refresh_edges_of
from .partner_choice import update_availability


@compiled
def choose_activity(state: AgentState, person: int) -> int:
    inputs, classes = state.inputs, state.inputs.constants.classes
    if person < len(inputs.nodes) and inputs.nodes[person].activity != NONE:
        return int(inputs.nodes[person].activity)
    mark = uniform(state.streams[ATTRIBUTES]) if classes > 1 else 0.0
    activity = 0
    while activity + 1 < classes and mark >= inputs.classes[activity].cumulative_share:
        activity += 1
    return activity


@compiled
def choose_pool(state: AgentState, person: int) -> int:
    constants = state.inputs.constants
    side = state.inputs.compartments[compartment_of(state, person)].side
    if constants.pools > SAME_SEX and uniform(state.streams[ATTRIBUTES]) < constants.same_sex[side]:
        return SAME_SEX + side
    return side


@compiled
def behaviour_changed(state: AgentState, person: int) -> None:
    """Bring the person's chance of a new partner, and their edges' bounds, up to date."""
    update_availability(state, person, False)
    refresh_edges_of(state, person)


@compiled
def set_flag(state: AgentState, person: int, flag: int, raised: bool) -> None:
    record = state.people[person]
    if raised:
        record.flag_bits |= flag
    else:
        record.flag_bits &= ~flag
    behaviour_changed(state, person)
