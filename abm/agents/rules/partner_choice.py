"""Who is available for a new partnership, and whom they choose.

People with room for a partner are kept in cells of those who are equally likely to find one. A
market is one kind of partnership in one pool of people. `state.partner_supply` holds each market's
weight by age band and activity class, with the totals last. Weights are rounded so that these sums
are exact.

Where factors of [strata] steer the choice, each market is kept again for every *circle*: the people
at given levels of some of those factors, and at any level of the rest. Circle 0 is everyone. A
person is in one circle for each subset of the factors, so no work grows with the number of levels.
Levels whose rates of forming are within a factor of 2 share a *tier* of cells, and a pick is
thinned by what is left of the difference.
"""

from ...kernel.indexed_sets import NONE, pick_ahead, put, set_of
from ...kernel.jit import compiled, inlined, out_of_line
from ...kernel.random import Stream, uniform
from ...kernel.references import prefetch
from ..codes import FLAG_VALUES, PARTNER_RATE
from ..curves import chance_now
from ..graph.edges import prefetch_person
from ..inputs import LevelRule
from ..state import AgentState, compartment_of

_DRAWS_OF_ONESELF = 3  # before the chooser is taken out of the draw, which costs more


@inlined
def _add_to_supply(state: AgentState, cell: int, people: int) -> None:
    record = state.inputs.cells[state.sampler.now.period, cell]
    weight = people * record.weight
    for index in range(len(record.sums)):
        state.partner_supply[record.sums[index]] += weight


@inlined
def _sum_of(state: AgentState, market: int, band: int, activity: int) -> int:
    """An index of `partner_supply`. One past the last band or class means all of them."""
    sizes = state.inputs.constants
    return (market * (sizes.bands + 1) + band) * (sizes.classes + 1) + activity


@inlined
def _first_cell(state: AgentState, market: int, band: int, activity: int) -> int:
    """The cells of the other statuses follow it."""
    sizes = state.inputs.constants
    return ((market * sizes.bands + band) * sizes.classes + activity) * sizes.statuses


@inlined
def _move(state: AgentState, item: int, cell: int) -> None:
    before = set_of(state.available, item)
    if before == cell:
        return
    if before != NONE:
        _add_to_supply(state, before, -1)
    if cell != NONE:
        _add_to_supply(state, cell, 1)
    put(state.available, item, cell)
    state.totals.pairing_changed = True


@inlined
def _markets_each(state: AgentState) -> int:
    """For each circle."""
    return state.inputs.constants.forming_kinds * state.inputs.constants.pools


@out_of_line
def _move_in_circles(state: AgentState, person: int, kind: int, cell: int) -> None:
    """`cell` is the one that they would have in the first tier of circle 0, or NONE."""
    sizes, levels = state.inputs.constants, state.inputs.partner_levels
    first_item = (person << sizes.kind_bits) + (kind << sizes.mixing_factors)
    compartment, cells_each = compartment_of(state, person), _first_cell(state, 1, 0, 0)
    for subset in range(1 << sizes.mixing_factors):
        if cell == NONE:
            _move(state, first_item + subset, NONE)
        else:
            market = levels.circles[compartment, subset] * _markets_each(state)
            _move(
                state, first_item + subset, cell + market * cells_each + levels.tiers[compartment]
            )


@compiled
def update_availability(state: AgentState, person: int, withdrawn: bool) -> None:
    """For each kind, put the person in their cell, or in none if they cannot take a partner."""
    inputs, record = state.inputs, state.people[person]
    partnered = record.first_end != NONE
    # There is no edge to an outsider, and there is one to a friend.
    if inputs.constants.outside_places or inputs.constants.has_friends:
        partnered = False
        for kind in range(inputs.constants.forming_kinds):
            partnered = partnered or (inputs.kinds[0, kind].sexual and record.partners[kind] > 0)
    # Hot loop: the partnered come second in `status_class`, and are found with no branch.
    status = partnered * FLAG_VALUES + record.flag_bits
    first = _first_cell(state, record.pool, record.band, record.activity)
    cells_each = _first_cell(state, inputs.constants.pools, 0, 0)  # for each kind
    seeking = record.active and not withdrawn
    first_item = person << inputs.constants.kind_bits
    if state.totals.has_traits and state.traits[person, PARTNER_RATE] == 0:
        seeking = False
    for kind in range(inputs.constants.forming_kinds):
        has_room = record.partners[kind] < inputs.kinds[0, kind].max_partners
        cell = first + kind * cells_each + inputs.status_class[kind, status]
        if inputs.kinds[0, kind].sexual:
            cell = cell if seeking & has_room else NONE
        else:  # whatever their sex, and whether or not they are sexually active
            cell -= _first_cell(state, record.pool, 0, 0)
            cell = cell if has_room and not withdrawn else NONE
        if inputs.constants.pairs_by_level:
            _move_in_circles(state, person, kind, cell)
        else:
            _move(state, first_item + kind, cell)


@compiled
def reweigh(state: AgentState) -> None:
    """Take up the weights of a new period."""
    for index in range(len(state.partner_supply)):
        state.partner_supply[index] = 0
    for cell in range(len(state.available.size)):
        _add_to_supply(state, cell, state.available.size[cell])
    state.totals.pairing_changed = True


@inlined
def _passing(
    state: AgentState, first: int, step: int, count: int, mark: float
) -> tuple[int, float]:
    """At which of some sums their running total passes `mark`, and by how much."""
    passed, total, before = 0, 0.0, 0.0
    for index in range(count - 1):
        # Hot loop: all are looked at, since where to stop cannot be predicted.
        total += state.partner_supply[first + index * step]
        passed += total <= mark
        before = total if total <= mark else before
    return passed, mark - before


@inlined
def _cell_passing(state: AgentState, first: int, mark: float) -> int:
    """The same, among the cells that differ only in status."""
    passed, total = 0, 0.0
    for cell in range(first, first + state.inputs.constants.statuses - 1):
        each = state.inputs.cells[state.sampler.now.period, cell].weight
        total += each * state.available.size[cell]
        passed += total <= mark
    return first + passed


@compiled
def pick_available(state: AgentState, market: int, band: int, activity: int, stream: Stream) -> int:
    """Someone in proportion to their weight, or NONE. One past the last band or class means any."""
    sizes = state.inputs.constants
    total = state.partner_supply[_sum_of(state, market, band, activity)]
    mark = uniform(stream) * total
    if not mark < total:
        return NONE
    if activity == sizes.classes:
        activity, mark = _passing(state, _sum_of(state, market, band, 0), 1, sizes.classes, mark)
    if band == sizes.bands:
        first = _sum_of(state, market, 0, activity)
        band, mark = _passing(state, first, sizes.classes + 1, sizes.bands, mark)
    cell = _cell_passing(state, _first_cell(state, market, band, activity), mark)
    item, soon, later = pick_ahead(state.available, cell, stream)
    prefetch_person(state, later >> sizes.kind_bits)
    prefetch(state.edges, state.people[soon >> sizes.kind_bits].first_end >> 1)
    return item >> sizes.kind_bits


@inlined
def level_rule(state: AgentState, kind: int, person: int) -> LevelRule:
    rules = state.inputs.partner_levels.rules
    return rules[state.sampler.now.period, kind, compartment_of(state, person)]


@inlined
def is_keen(state: AgentState, kind: int, person: int, stream: Stream) -> bool:
    """The weights leave out people's own rates, and their level's within its tier."""
    by_level = state.inputs.constants.pairs_by_level
    if by_level and uniform(stream) >= level_rule(state, kind, person).keenness:
        return False
    if not state.totals.has_traits:
        return True
    highest = state.totals.highest_traits[PARTNER_RATE]
    rate = state.traits[person, PARTNER_RATE] if state.inputs.kinds[0, kind].sexual else 1.0
    return uniform(stream) * highest < rate


@compiled
def _anyone_else(
    state: AgentState, person: int, market: int, band: int, activity: int, stream: Stream
) -> int:
    for _ in range(_DRAWS_OF_ONESELF):
        partner = pick_available(state, market, band, activity, stream)
        if partner != person:
            return partner
    update_availability(state, person, True)
    partner = pick_available(state, market, band, activity, stream)
    update_availability(state, person, False)
    return partner


@inlined
def _shares_passed(state: AgentState, first: int, count: int, mark: float) -> int:
    """How many of some running shares are at most `mark`, by bisection."""
    low, high = 0, count
    while low < high:
        middle = (low + high) // 2
        if state.inputs.partner_levels.shares[first + middle] <= mark:
            low = middle + 1
        else:
            high = middle
    return low


@out_of_line
def _circle_sought(state: AgentState, kind: int, person: int, stream: Stream) -> int:
    """Each factor chooses by itself. NONE thins a row of fewer contacts than its matrix's most."""
    levels, circle = state.inputs.partner_levels, 0
    for factor in range(state.inputs.constants.mixing_factors):
        rule = levels.mixing[state.sampler.now.period, kind, factor]
        own_circle = levels.circles[compartment_of(state, person), 1 << factor]
        mark = uniform(stream)
        if rule.first_share == NONE:
            circle += own_circle if mark < chance_now(state, rule.own_level, rule.curve) else 0
            continue
        row = rule.first_share + (own_circle // rule.step - 1) * rule.levels
        level = _shares_passed(state, row, rule.levels, mark)
        if level == rule.levels:
            return NONE
        circle += (level + 1) * rule.step
    return circle


@inlined
def choose_partner(state: AgentState, kind: int, person: int, market: int, stream: Stream) -> int:
    """Someone else, or NONE. By chance the choice is kept to a circle, age band and class."""
    sizes, record = state.inputs.constants, state.people[person]
    circle = _circle_sought(state, kind, person, stream) if sizes.mixing_factors else 0
    if circle == NONE:
        return NONE
    sought = market + circle * _markets_each(state)
    chances = state.inputs.periods[state.sampler.now.period]
    band = record.band if uniform(stream) < chances.same_age else sizes.bands
    is_alike = (uniform(stream) < chances.same_activity) & state.inputs.kinds[0, kind].sexual
    activity = record.activity if is_alike else sizes.classes
    partner = _anyone_else(state, person, sought, band, activity, stream)
    while partner != NONE and not is_keen(state, kind, partner, stream):
        partner = _anyone_else(state, person, sought, band, activity, stream)
    return partner
