"""What sets a person's behaviour apart: their activity class, whom they seek, flags and traits."""

import math

from ...events.thinning import retune
from ...kernel.distributions import draw_gamma, draw_normal
from ...kernel.indexed_sets import NONE, member
from ...kernel.jit import compiled, out_of_line
from ...kernel.random import Stream, uniform
from ..codes import (
    ATTRIBUTES,
    CONDOM_USE,
    GAMMA,
    IN_USE,
    INFECTIOUSNESS,
    LOGNORMAL,
    PARTNER_RATE,
    SAME_SEX,
    SUSCEPTIBILITY,
    UNIFORM,
)
from ..inputs import TraitLaw
from ..recorded.writing import write_person
from ..seeking import count_keenness, highest_seeking_factor, people_differ, recount_keenness
from ..state import AgentState, compartment_of
from .hazards import refile_edges_of, refresh_edges_of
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
    """Bring the person's chance of a new partner, and all bounds on their contacts, up to date."""
    if people_differ(state):
        raise_personal_ceiling(state)
    update_availability(state, person, False)
    refresh_edges_of(state, person)
    if state.totals.is_recorded:
        write_person(state, person)


@compiled
def set_flag(state: AgentState, person: int, flag: int, raised: bool) -> None:
    record = state.people[person]
    if people_differ(state):
        count_keenness(state, person, -1)
    if raised:
        record.flag_bits |= flag
    else:
        record.flag_bits &= ~flag
    if people_differ(state):
        count_keenness(state, person, 1)
    behaviour_changed(state, person)


@compiled
def personal_ceiling(state: AgentState) -> float:
    """The most that any two people's traits and keenness can multiply a well-mixed rate by."""
    highest, totals = state.totals.highest_traits, state.totals
    ceiling = highest[SUSCEPTIBILITY] * highest[INFECTIOUSNESS]
    # Some rows that traits act on are not sexual, and have no factor for partner rates.
    ceiling *= max(highest_seeking_factor(state), 1.0)
    return ceiling * (state.inputs.constants.condom_headroom if totals.has_own_condom_use else 1.0)


@out_of_line
def set_trait(state: AgentState, person: int, trait: int, value: float) -> None:
    """`take_up_traits` must follow."""
    totals = state.totals
    state.traits[person, trait] = value
    totals.has_traits = True
    if trait == CONDOM_USE:
        totals.has_own_condom_use = True
    else:
        totals.highest_traits[trait] = max(totals.highest_traits[trait], value)


@out_of_line
def raise_personal_ceiling(state: AgentState) -> None:
    if state.totals.burning_in:  # no well-mixed event is drawn, and `scratch` may be in use
        return
    if personal_ceiling(state) > state.sampler.now.personal_ceiling:
        state.sampler.now.personal_ceiling = personal_ceiling(state)
        retune(state.sampler)


@out_of_line
def note_rejection(state: AgentState) -> None:
    """Now and then lower the ceiling, which is far too high if all partner rates are small."""
    totals, people = state.totals, state.slots.size[IN_USE]
    totals.trait_rejections += 1
    if totals.trait_rejections < people:
        return
    totals.trait_rejections = 0
    if totals.has_traits:
        highest = 1.0 if state.inputs.constants.has_friends else 0.0  # whom all seek alike
        for index in range(people):
            highest = max(highest, state.traits[member(state.slots, IN_USE, index), PARTNER_RATE])
        totals.highest_traits[PARTNER_RATE] = highest
        totals.pairing_changed = True
    recount_keenness(state)
    if personal_ceiling(state) < state.sampler.now.personal_ceiling / 2:
        state.sampler.now.personal_ceiling = personal_ceiling(state)
        retune(state.sampler)


@out_of_line
def take_up_traits(state: AgentState, person: int) -> None:
    """Keep every bound true after a change in someone's traits."""
    highest = state.totals.highest_traits
    highest[PARTNER_RATE] = max(highest[PARTNER_RATE], state.traits[person, PARTNER_RATE])
    raise_personal_ceiling(state)
    state.totals.pairing_changed = True
    update_availability(state, person, False)
    refile_edges_of(state, person)


@compiled
def _draw_trait(law: TraitLaw, stream: Stream) -> float:
    if law.distribution == GAMMA:
        return draw_gamma(stream, law.first) * law.second
    if law.distribution == LOGNORMAL:
        return math.exp(law.first + law.second * draw_normal(stream))
    if law.distribution == UNIFORM:
        return law.first + (law.second - law.first) * uniform(stream)
    first, second = 0.0, 0.0
    while first + second == 0:  # with very small shapes, both can round to 0
        first, second = draw_gamma(stream, law.first), draw_gamma(stream, law.second)
    return first / (first + second)


@out_of_line
def give_traits(state: AgentState, person: int) -> None:
    """To a newcomer: those that the model draws, and otherwise the usual ones."""
    laws = state.inputs.trait_laws
    for trait in range(len(laws)):
        state.traits[person, trait] = math.nan if trait == CONDOM_USE else 1.0
        if laws[trait].distribution != NONE:
            set_trait(state, person, trait, _draw_trait(laws[trait], state.streams[ATTRIBUTES]))
