"""People with room for a partner, kept in cells of those who are equally likely to find one.

A market is one kind of partnership in one pool of people. `world.demand` holds its weight by age
band and activity class, with the totals last. Weights are rounded so that these sums are exact.
"""

from ...kernel.indexed_sets import NONE, home, pick_ahead, put
from ...kernel.jit import compiled, inlined
from ...kernel.random import Stream, uniform
from ...kernel.references import prefetch
from ..codes import FLAGS
from ..graph.edges import prefetch_person
from ..state import World


@inlined
def _weigh(world: World, cell: int, people: int) -> None:
    spot = world.rules.cells[world.mixer.now.period, cell]
    weight = people * spot.weight
    for place in range(4):
        world.demand[spot.sums[place]] += weight


@inlined
def _sum_of(world: World, market: int, band: int, activity: int) -> int:
    fixed = world.rules.fixed
    return (market * (fixed.bands + 1) + band) * (fixed.classes + 1) + activity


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
    for place in range(len(world.demand)):
        world.demand[place] = 0
    for cell in range(len(world.seekers.size)):
        _weigh(world, cell, world.seekers.size[cell])
    world.totals.pairing_changed = True


@inlined
def total_demand(world: World, market: int) -> float:
    return world.demand[_sum_of(world, market, world.rules.fixed.bands, world.rules.fixed.classes)]


@inlined
def _passing(world: World, first: int, step: int, mark: float) -> tuple[int, float]:
    """At which of some sums their running total passes `mark`, and by how much."""
    passed = 0
    while mark >= world.demand[first + passed * step]:
        mark -= world.demand[first + passed * step]
        passed += 1
    return passed, mark


@compiled
def pick_seeker(world: World, market: int, band: int, activity: int, stream: Stream) -> int:
    """Someone in proportion to their weight, or NONE. One past the last band or class means any."""
    fixed, total = world.rules.fixed, world.demand[_sum_of(world, market, band, activity)]
    mark = uniform(stream) * total
    if not mark < total:
        return NONE
    if activity == fixed.classes:
        activity, mark = _passing(world, _sum_of(world, market, band, 0), 1, mark)
    if band == fixed.bands:
        first = _sum_of(world, market, 0, activity)
        band, mark = _passing(world, first, fixed.classes + 1, mark)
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
