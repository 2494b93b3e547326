"""How two people's wishes become one couple's condom use and number of acts."""

from ...kernel.jit import compiled
from ..codes import FLAG_VALUES
from ..state import AgentState


@compiled
def negotiate(state: AgentState, kind: int, one: int, other: int) -> tuple[float, float]:
    """A couple's factor on their acts, and the share of each act's risk that condoms leave.

    Acts are the mean of the two people's. Condom use lies between theirs, as `condoms.rule` says.
    """
    inputs, period = state.inputs, state.sampler.now.period
    first, second = state.people[one], state.people[other]
    mine = inputs.behaviour[period, kind, first.activity * FLAG_VALUES + first.flag_bits]
    theirs = inputs.behaviour[period, kind, second.activity * FLAG_VALUES + second.flag_bits]
    higher, lower = max(mine.condom_use, theirs.condom_use), min(mine.condom_use, theirs.condom_use)
    weight = inputs.constants.negotiation_weight
    use = weight * higher + (1 - weight) * lower
    # Hot loop: with no branch, there are no acts unless both are sexually active.
    acts = (mine.acts + theirs.acts) / 2 * first.active * second.active
    return acts, 1 - use * inputs.periods[period].condom_protection
