"""The partnership graph, and the hazard of an event along each of its links.

Links along which something can happen are kept in levels of similar hazard. Picking a level,
then a link, then thinning by the level's bound costs O(1) however much the hazards differ.
"""

import math

from .jit import compiled, inlined
from .mixer import FULL
from .sets import NONE, home, member, pick, put
from .streams import Stream, uniform
from .world import HAZARD_LEVELS, IN_USE, VACANT, World


@inlined
def partner_at(world: World, end: int) -> int:
    """The person at the other end of the link."""
    return int(world.links[end >> 1].person[1 - (end & 1)])


@inlined
def next_end(world: World, end: int) -> int:
    return int(world.links[end >> 1].next[end & 1])


@compiled
def _level_for(world: World, hazard: float) -> int:
    """Levels span a factor of two each, and are numbered in order of first use."""
    scale = world.levels[min(max(math.frexp(hazard)[1] + 15, 0), HAZARD_LEVELS - 1)]
    if scale.slot == NONE:
        scale.slot = world.totals.levels_used
        world.totals.levels_used += 1
    level = world.levels[scale.slot]
    level.bound = max(level.bound, hazard)
    return scale.slot


@inlined
def refresh_link(world: World, link: int) -> None:
    record, period = world.links[link], world.mixer.now.period
    one, other = home(world.states, record.person[0]), home(world.states, record.person[1])
    hazard = world.rules.hazard[period, one, other] + world.rules.hazard[period, other, one]
    if hazard != record.hazard:
        record.hazard = hazard
        put(world.exposed, link, _level_for(world, hazard) if hazard > 0 else NONE)


@compiled
def refresh_links_of(world: World, person: int) -> None:
    end = int(world.people[person].first_end)
    while end != NONE:
        refresh_link(world, end >> 1)
        end = next_end(world, end)


@inlined
def total_link_rate(world: World) -> float:
    total = 0.0
    for level in range(world.totals.levels_used):
        total += world.exposed.size[level] * world.levels[level].bound
    return total


@inlined
def pick_exposed_link(world: World, total: float, stream: Stream) -> int:
    """A link in proportion to its hazard, or NONE for a rejected proposal."""
    mark = uniform(stream) * total
    for level in range(world.totals.levels_used):
        bound = world.levels[level].bound
        mark -= world.exposed.size[level] * bound
        if mark < 0:
            link = pick(world.exposed, level, stream)
            return link if uniform(stream) * bound < world.links[link].hazard else NONE
    return NONE


@compiled
def find_link(world: World, person: int, other: int) -> int:
    end = int(world.people[person].first_end)
    while end != NONE and partner_at(world, end) != other:
        end = next_end(world, end)
    return end >> 1


@compiled
def add_link(world: World, one: int, other: int) -> int:
    totals, vacant = world.totals, world.ties.size[VACANT]
    link = member(world.ties, VACANT, vacant - 1) if vacant else totals.links_used
    totals.links_used = max(totals.links_used, link + 1)
    if totals.links_used + 1 >= len(world.links):
        world.mixer.now.status = FULL
    put(world.ties, link, IN_USE)
    record = world.links[link]
    record.person[0], record.person[1], record.hazard = one, other, 0.0
    for side in range(2):
        person = world.people[record.person[side]]
        record.next[side], record.previous[side] = person.first_end, NONE
        if person.first_end != NONE:
            world.links[person.first_end >> 1].previous[person.first_end & 1] = 2 * link + side
        person.first_end = 2 * link + side
        person.partners += 1
    refresh_link(world, link)
    return link


@compiled
def remove_link(world: World, link: int) -> None:
    record = world.links[link]
    for side in range(2):
        person = world.people[record.person[side]]
        before, after = record.previous[side], record.next[side]
        if before == NONE:
            person.first_end = after
        else:
            world.links[before >> 1].next[before & 1] = after
        if after != NONE:
            world.links[after >> 1].previous[after & 1] = before
        person.partners -= 1
    put(world.exposed, link, NONE)
    put(world.ties, link, VACANT)
