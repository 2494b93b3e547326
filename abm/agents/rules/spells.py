"""Partnerships that the user gives with a start and an end. They are in order of start."""

from ...events.status import RUNNING
from ...kernel.indexed_sets import NONE
from ...kernel.jit import compiled
from ..codes import EDGE_ENDS, SPELL_BEGINS
from ..queue import schedule
from ..state import AgentState, compartment_of
from .partnerships import end_partnership, start_partnership


@compiled
def _begin(state: AgentState, index: int) -> None:
    spell = state.inputs.contacts[index]
    one, other = int(spell.person[0]), int(spell.person[1])
    if compartment_of(state, one) == NONE or compartment_of(state, other) == NONE:
        return
    edge = start_partnership(state, 0, one, other, spell.weight)
    if spell.until > state.sampler.now.time:
        state.edge_end_times[edge] = spell.until
        schedule(state, spell.until, EDGE_ENDS, edge)
    else:  # it has no length, but notification can still trace it
        end_partnership(state, edge)


@compiled
def _await(state: AgentState, index: int) -> None:
    if index < len(state.inputs.contacts):
        schedule(state, state.inputs.contacts[index].time, SPELL_BEGINS, index)


@compiled
def begin_spell(state: AgentState, index: int) -> None:
    _await(state, index + 1)
    _begin(state, index)


@compiled
def begin_first_spells(state: AgentState) -> None:
    """Those under way at time 0 belong to the starting population."""
    spells, index = state.inputs.contacts, 0
    while index < len(spells) and spells[index].time <= 0 and state.sampler.now.status == RUNNING:
        _begin(state, index)
        index += 1
    _await(state, index)
