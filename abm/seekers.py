"""People with room for a partner, kept in cells of those who are equally likely to find one.

A market is one kind of partnership in one pool of people. `world.demand` holds its weight by age
band and activity class, with the totals last. Weights are rounded so that these sums are exact.
"""

from .jit import compiled, inlined
from .layout import FLAGS
from .links import prefetch_person
from .references import prefetch
from .sets import NONE, home, pick_ahead, put
from .streams import Stream, uniform
from .world import World


@inlined
def _weigh(world: World, cell: int, people: int) -> None:
    fixed, spot = world.rules.fixed, world.rules.cells[world.mixer.now.period, cell]
    weight = people * spot.weight
    world.demand[spot.market, spot.band, spot.activity] += weight
    world.demand[spot.market, spot.band, fixed.classes] += weight
    world.demand[spot.market, fixed.bands, spot.activity] += weight
    world.demand[spot.market, fixed.bands, fixed.classes] += weight


@inlined
def _first_cell(world: World, market: int, band: int, activity: int) -> int:
    fixed = world.rules.fixed
    return ((market * fixed.bands + band) * fixed.classes + activity) * fixed.standings


@inlined
def _move(world: World, seeker: int, cell: int) -> None:
    before = home(world.seekers, seeker)
    if before == cell:
        return
    if before != NONE:
        _weigh(world, before, -1)
    if cell != NONE:
        _weigh(world, cell, 1)
    put(world.seekers, seeker, cell)
    world.totals.pairing_changed = True


@compiled
def update_seeking(world: World, person: int, withdrawn: bool) -> None:
    rules, record = world.rules, world.people[person]
    standing = (record.first_end != NONE) * FLAGS + record.flags
    for kind in range(rules.fixed.forming_kinds):
        cell = NONE
        if record.active and record.partners[kind] < rules.kinds[0, kind].most and not withdrawn:
            market = kind * rules.fixed.pools + record.pool
            cell = _first_cell(world, market, record.band, record.activity)
            cell += rules.standing[standing]
        _move(world, (person << rules.fixed.kind_bits) + kind, cell)


@compiled
def reweigh(world: World) -> None:
    """Take up the weights of a new period."""
    fixed = world.rules.fixed
    for market in range(len(world.demand)):
        for band in range(fixed.bands + 1):
            for activity in range(fixed.classes + 1):
                world.demand[market, band, activity] = 0
    for cell in range(len(world.seekers.size)):
        _weigh(world, cell, world.seekers.size[cell])
    world.totals.pairing_changed = True


@inlined
def total_demand(world: World, market: int) -> float:
    return world.demand[market, world.rules.fixed.bands, world.rules.fixed.classes]


@compiled
def pick_seeker(world: World, market: int, band: int, activity: int, stream: Stream) -> int:
    """Someone in proportion to their weight, or NONE. One past the last band or class means any."""
    fixed, demand = world.rules.fixed, world.demand
    mark = uniform(stream) * demand[market, band, activity]
    if not mark < demand[market, band, activity]:
        return NONE
    if activity == fixed.classes:
        activity = 0
        while mark >= demand[market, band, activity]:
            mark -= demand[market, band, activity]
            activity += 1
    if band == fixed.bands:
        band = 0
        while mark >= demand[market, band, activity]:
            mark -= demand[market, band, activity]
            band += 1
    cell = _first_cell(world, market, band, activity)
    while True:
        weight, size = world.rules.cells[world.mixer.now.period, cell].weight, world.seekers.size
        if mark < weight * size[cell]:
            seeker, soon, later = pick_ahead(world.seekers, cell, stream)
            prefetch_person(world, later >> fixed.kind_bits)
            prefetch(world.links, world.people[soon >> fixed.kind_bits].first_end >> 1)
            return seeker >> fixed.kind_bits
        mark -= weight * size[cell]
        cell += 1
