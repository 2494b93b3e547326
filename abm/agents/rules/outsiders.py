"""Partnerships with people outside the population form and end, on the clock of all pairing.

An outsider is no agent, only a place taken in their partner's room. `state.outsiders` has a set for
each kind of partnership and each *condition* that an outsider can be in, of which 0 is uninfected.
"""

from ...kernel.indexed_sets import NONE, pick, put, set_of
from ...kernel.jit import compiled, inlined, out_of_line
from ...kernel.random import uniform
from ..codes import PAIRING, PARTNER_RATE, PARTNERSHIPS, SUSCEPTIBILITY
from ..curves import ceiling_of, passes_curve
from ..state import AgentState
from .partner_choice import is_keen, level_rule, pick_available, update_availability


@inlined
def _forming_rate(state: AgentState, index: int) -> float:
    period = state.sampler.now.period
    market = state.inputs.markets[period, index]
    rate = state.inputs.outside.form[period, market.kind] * state.partner_supply[market.supply]
    rate *= ceiling_of(state, state.inputs.kinds[period, market.kind].form_curve)
    return rate * state.totals.highest_traits[PARTNER_RATE]


@inlined
def _ending_rate(state: AgentState, which: int) -> float:
    period = state.sampler.now.period
    kind = state.inputs.kinds[period, state.inputs.outside.conditions[period, which].kind]
    return kind.separate * ceiling_of(state, kind.separate_curve) * state.outsiders.size[which]


@inlined
def contact_bound(state: AgentState, which: int) -> float:
    """On the hazard from each outsider in a set, before any curve of acts."""
    highest = state.inputs.outside.conditions[state.sampler.now.period, which].highest_hazard
    return highest * state.totals.highest_traits[SUSCEPTIBILITY]


@inlined
def _contact_rate(state: AgentState, which: int) -> float:
    return contact_bound(state, which) * state.totals.acts_ceiling * state.outsiders.size[which]


@out_of_line
def outside_rate(state: AgentState) -> float:
    """Of all that `outside_event` proposes."""
    total = 0.0
    for market in range(state.inputs.constants.forming_kinds * state.inputs.constants.pools):
        total += _forming_rate(state, market)
    for which in range(len(state.outsiders.size)):
        total += _ending_rate(state, which)
        total += _contact_rate(state, which)
    return total


@compiled
def _file_outsider(state: AgentState, outsider: int, which: int) -> None:
    """Begin a partnership, or with NONE end it."""
    person = outsider // state.inputs.constants.outside_places
    known_set = set_of(state.outsiders, outsider) if which == NONE else which
    kind = state.inputs.outside.conditions[0, known_set].kind
    put(state.outsiders, outsider, which)
    state.people[person].partners[kind] += -1 if which == NONE else 1
    update_availability(state, person, False)
    state.totals.pairing_changed = True


@compiled
def _begin(state: AgentState, market: int) -> None:
    sizes, stream = state.inputs.constants, state.sampler.streams[PAIRING]
    kind, conditions = state.inputs.markets[0, market].kind, state.inputs.outside.conditions
    period = state.sampler.now.period
    if not passes_curve(state, state.inputs.kinds[period, kind].form_curve, stream):
        return
    person = pick_available(state, market, sizes.bands, sizes.classes, stream)
    if person == NONE or not is_keen(state, kind, person, stream):
        return
    which, mark = 0, uniform(stream)
    while conditions[period, which].kind != kind or mark >= conditions[period, which].below:
        which += 1
    outsider = person * sizes.outside_places
    while set_of(state.outsiders, outsider) != NONE:
        outsider += 1
    _file_outsider(state, outsider, which)
    state.tallies[state.by_compartment.items[person].stratum, PARTNERSHIPS + 2 * kind] += 1


@out_of_line
def outside_event(state: AgentState, mark: float) -> int:
    """Whatever lies at this mark in `outside_rate`. Gives the outsider of a contact, or NONE."""
    sizes, stream = state.inputs.constants, state.sampler.streams[PAIRING]
    for market in range(sizes.forming_kinds * sizes.pools):
        mark -= _forming_rate(state, market)
        if mark < 0:
            _begin(state, market)
            return NONE
    for which in range(len(state.outsiders.size)):
        mark -= _ending_rate(state, which)
        if mark < 0:
            outsider = pick(state.outsiders, which, stream)
            kind = state.inputs.outside.conditions[0, which].kind
            curve = state.inputs.kinds[state.sampler.now.period, kind].separate_curve
            parting = level_rule(state, kind, outsider // sizes.outside_places).parting
            if passes_curve(state, curve, stream) and uniform(stream) < parting:
                _file_outsider(state, outsider, NONE)
            return NONE
        mark -= _contact_rate(state, which)
        if mark < 0:
            return pick(state.outsiders, which, stream)
    return NONE


@out_of_line
def part_from_outsiders(state: AgentState, person: int) -> None:
    places = state.inputs.constants.outside_places
    for outsider in range(person * places, (person + 1) * places):
        if set_of(state.outsiders, outsider) != NONE:
            _file_outsider(state, outsider, NONE)
