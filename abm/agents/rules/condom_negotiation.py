"""How two people's wishes become one couple's condom use and number of acts."""

import math

from ...kernel.jit import compiled, inlined
from ..codes import CONDOM_USE, FLAG_VALUES
from ..inputs import BehaviourRule
from ..state import AgentState


@inlined
def _behaviour_of(state: AgentState, kind: int, person: int) -> BehaviourRule:
    sort = state.by_compartment.items[person].stratum * FLAG_VALUES + state.people[person].flag_bits
    return state.inputs.behaviour[state.sampler.now.period, kind, sort]


@inlined
def _wish(state: AgentState, person: int, behaviour: BehaviourRule) -> float:
    """The share of acts in which they want a condom."""
    if state.totals.has_own_condom_use and not math.isnan(state.traits[person, CONDOM_USE]):
        return 1 - (1 - state.traits[person, CONDOM_USE]) * behaviour.unprotected
    return behaviour.condom_use


@compiled
def negotiate(state: AgentState, kind: int, person: int, partner: int) -> tuple[float, float]:
    """A couple's factor on their acts, and the share of each act's risk that condoms leave.

    Acts are the mean of the two people's. Condom use lies between theirs, as `condoms.rule` says.
    """
    inputs, period = state.inputs, state.sampler.now.period
    first, second = state.people[person], state.people[partner]
    mine, theirs = _behaviour_of(state, kind, person), _behaviour_of(state, kind, partner)
    my_wish, their_wish = _wish(state, person, mine), _wish(state, partner, theirs)
    higher, lower = max(my_wish, their_wish), min(my_wish, their_wish)
    weight = inputs.constants.negotiation_weight
    use = weight * higher + (1 - weight) * lower
    # Hot loop: with no branch, there are no acts unless both are sexually active.
    acts = (mine.acts + theirs.acts) / 2 * first.active * second.active
    return acts, 1 - use * inputs.periods[period].condom_protection


@compiled
def left_by_act(state: AgentState, kind: int, row: int, person: int, partner: int) -> float:
    """The share of the risk in `negotiate` that condoms leave in the row's own kind of act.

    Hazards are worked out with no usual condom use, and an event is then thinned by this. An act's
    use covers the same share of each person's unprotected acts, and so of the couple's.
    """
    period = state.sampler.now.period
    _, risk = negotiate(state, kind, person, partner)
    avoidable = risk - (1 - state.inputs.periods[period].condom_protection)
    return (
        1 - state.inputs.act_condom_use[period, kind, row] * avoidable / risk if risk > 0 else 0.0
    )
