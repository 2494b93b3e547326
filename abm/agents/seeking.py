"""How keenly people seek one-off contacts: their partner rate times their behaviour's `partners`.

As with a partnership, each of two people seeks at half their own rate, and the other is chosen from
their side in proportion to theirs. So each side's mean is kept up to date.
"""

import math

from ..kernel.indexed_sets import member
from ..kernel.jit import compiled, inlined, out_of_line
from .codes import FLAG_VALUES, IN_USE, PARTNER_RATE
from .state import AgentState, compartment_of

_NO_RATE = 1e-9  # a mean below this is what rounding has left of 0


@inlined
def people_differ(state: AgentState) -> bool:
    """If not, everyone's keenness is 1, and so is every trait."""
    return state.totals.has_traits or state.inputs.constants.partners_vary


@compiled
def _side_of(state: AgentState, person: int) -> int:
    return state.inputs.compartments[compartment_of(state, person)].side


@compiled
def _keenness(state: AgentState, person: int) -> float:
    sort = state.by_compartment.items[person].stratum * FLAG_VALUES + state.people[person].flag_bits
    one_off = len(state.edges_by_kind.size)  # it follows the kinds of partnership
    factor = state.inputs.behaviour[state.sampler.now.period, one_off, sort].partners
    return factor * state.traits[person, PARTNER_RATE] if state.totals.has_traits else factor


@out_of_line
def count_keenness(state: AgentState, person: int, sign: int) -> None:
    """With −1 before anything that alters it, and with 1 after. The ceiling must then be raised."""
    side, keenness = _side_of(state, person), _keenness(state, person)
    state.totals.extra_keenness[side] += sign * (keenness - 1)
    state.totals.keenest[side] = max(state.totals.keenest[side], keenness)


@out_of_line
def recount_keenness(state: AgentState) -> None:
    for side in range(2):
        state.totals.extra_keenness[side] = 0.0
        state.totals.keenest[side] = 0.0 if people_differ(state) else 1.0
    if people_differ(state):
        for index in range(state.slots.size[IN_USE]):
            count_keenness(state, member(state.slots, IN_USE, index), 1)


@compiled
def _mean_keenness(state: AgentState, side: int) -> float:
    """Infinite if nobody there seeks anyone, so that dividing by it leaves no contacts."""
    mean = 1 + state.totals.extra_keenness[side] / max(state.totals.side_sizes[side], 1)
    return mean if mean > _NO_RATE else math.inf


@compiled
def _meeting(state: AgentState, side: int, other_side: int) -> float:
    return (1 / _mean_keenness(state, side) + 1 / _mean_keenness(state, other_side)) / 2


@compiled
def seeking_factor(state: AgentState, person: int, partner: int) -> float:
    """On the rate of a one-off contact between two people."""
    both = _keenness(state, person) * _keenness(state, partner)
    return both * _meeting(state, _side_of(state, person), _side_of(state, partner))


@compiled
def highest_seeking_factor(state: AgentState) -> float:
    keenest, highest = state.totals.keenest, 0.0
    for side in range(2):
        for other_side in range(side + 1):
            both = keenest[side] * keenest[other_side]
            highest = max(highest, both * _meeting(state, side, other_side))
    return highest
