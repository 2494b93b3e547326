"""How two people's wishes become one couple's condom use and number of acts."""

import math

from ...kernel.jit import compiled, inlined, out_of_line
from ...kernel.random import Stream, uniform
from ..codes import CONDOM_USE, FLAG_VALUES
from ..curves import chance_now, value_of
from ..inputs import BehaviourRule
from ..state import AgentState


@inlined
def _behaviour_of(state: AgentState, kind: int, person: int) -> BehaviourRule:
    sort = state.by_compartment.items[person].stratum * FLAG_VALUES + state.people[person].flag_bits
    return state.inputs.behaviour[state.sampler.now.period, kind, sort]


@inlined
def _has_own_use(state: AgentState, person: int) -> bool:
    return state.totals.has_own_condom_use and not math.isnan(state.traits[person, CONDOM_USE])


@inlined
def _wish(state: AgentState, person: int, behaviour: BehaviourRule) -> float:
    """The share of acts in which they want a condom."""
    if _has_own_use(state, person):
        return 1 - (1 - state.traits[person, CONDOM_USE]) * behaviour.unprotected
    return behaviour.condom_use


@inlined
def _risk(state: AgentState, my_wish: float, their_wish: float) -> float:
    higher, lower = max(my_wish, their_wish), min(my_wish, their_wish)
    weight = state.inputs.constants.negotiation_weight
    use = weight * higher + (1 - weight) * lower
    return 1 - use * state.inputs.periods[state.sampler.now.period].condom_protection


@compiled
def negotiate(state: AgentState, kind: int, person: int, partner: int) -> tuple[float, float]:
    """A couple's factor on their acts, and the share of each act's risk that condoms leave.

    Acts are the mean of the two people's. Condom use lies between theirs, as `condoms.rule` says.
    """
    first, second = state.people[person], state.people[partner]
    mine, theirs = _behaviour_of(state, kind, person), _behaviour_of(state, kind, partner)
    # Hot loop: with no branch, there are no acts unless both are sexually active.
    acts = (mine.acts + theirs.acts) / 2 * first.active * second.active
    return acts, _risk(state, _wish(state, person, mine), _wish(state, partner, theirs))


@inlined
def _wish_with(state: AgentState, kind: int, person: int, usual: float) -> float:
    wish = _wish(state, person, _behaviour_of(state, kind, person))
    return wish if _has_own_use(state, person) else 1 - (1 - wish) * (1 - usual)


@out_of_line
def left_by_condoms(state: AgentState, kind: int, row: int, person: int, partner: int) -> float:
    """The share of the risk in `negotiate` that is left by the row's usual condom use at present.

    Where that differs by act or with time, hazards are worked out with none, and thinned by this.
    """
    conduct = state.inputs.row_conduct[state.sampler.now.period, kind, row]
    usual = chance_now(state, conduct.condom_use, conduct.condom_curve)
    _, risk = negotiate(state, kind, person, partner)
    mine, theirs = _wish_with(state, kind, person, usual), _wish_with(state, kind, partner, usual)
    return _risk(state, mine, theirs) / risk if risk > 0 else 0.0


@inlined
def passes_conduct(
    state: AgentState, kind: int, row: int, person: int, partner: int, stream: Stream
) -> bool:
    """Thin an event along a partnership by its row's condom use, and by any curve of acts."""
    if not len(state.inputs.row_conduct):
        return True
    curve = state.inputs.row_conduct[state.sampler.now.period, kind, row].acts_curve
    acts = value_of(state, curve) if curve else 1.0
    left = left_by_condoms(state, kind, row, person, partner)
    return uniform(stream) * state.totals.acts_ceiling < acts * left
