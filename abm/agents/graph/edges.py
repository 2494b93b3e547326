"""The partnership graph, and the hazard of an event along each of its links.

Links along which something can happen are kept in levels, each with a bound on their hazard.
Picking a level, then a link, then thinning by the bound costs O(1) however the hazards differ.
A link moves up a level at once, but down only when it is picked. One whose bound is `low`, short
of the most that its hazard can be, must be looked at when either person changes. The others need
not, which is worth a few rejected proposals.
"""

from typing import Any

import numpy as np

from ...events.status import PAUSED
from ...kernel.indexed_sets import NONE, home, put
from ...kernel.jit import compiled, inlined
from ...kernel.references import prefetch
from ..codes import FLAGS, HAZARD_LEVELS
from ..state import World

PATIENCE = 8  # rejections in a row before a link that is not low moves down


@inlined
def partner_at(world: World, end: int) -> int:
    """The person at the other end of the link."""
    return int(world.links[end >> 1].person[1 - (end & 1)])


@inlined
def next_end(world: World, end: int) -> int:
    return int(world.links[end >> 1].next[end & 1])


@compiled
def conduct(world: World, kind: int, one: int, other: int) -> tuple[float, float]:
    """A couple's factor on their acts, and the share of each act's risk that condoms leave."""
    rules, period = world.rules, world.mixer.now.period
    first, second = world.people[one], world.people[other]
    mine = rules.conduct[period, kind, first.activity * FLAGS + first.flags]
    theirs = rules.conduct[period, kind, second.activity * FLAGS + second.flags]
    say = rules.fixed.keener_say
    use = say * max(mine.use, theirs.use) + (1 - say) * min(mine.use, theirs.use)
    acts = (mine.acts + theirs.acts) / 2 * first.active * second.active
    return acts, 1 - use * rules.periods[period].protection


@inlined
def hazard_of(world: World, link: Any) -> float:
    one, other = int(link.person[0]), int(link.person[1])
    mine, theirs = home(world.states, one), home(world.states, other)
    table, period = world.rules.hazard, world.mixer.now.period
    hazard = table[period, link.kind, mine, theirs] + table[period, link.kind, theirs, mine]
    if world.rules.fixed.behaving and hazard > 0:
        acts, risk = conduct(world, int(link.kind), one, other)
        hazard *= acts * risk
    return hazard * link.weight


@inlined
def _level_for(world: World, hazard: float) -> int:
    """Levels span a factor of two each, and are numbered from 1 in order of first use."""
    if hazard == 0:
        return NONE
    octave: Any = (np.float64(hazard).view(np.int64) >> 52) - 1007
    scale = world.levels[min(max(octave, 1), HAZARD_LEVELS - 1)]
    if scale.slot == 0:
        world.totals.levels_used += 1
        scale.slot = world.totals.levels_used
    level = world.levels[scale.slot]
    level.bound = max(level.bound, hazard)
    return scale.slot - 1


@inlined
def _mark_low(world: World, record: Any, low: bool) -> None:
    for side in range(2):
        world.states.items[record.person[side]].low_links += int(low) - int(record.low)
    record.low = low


@compiled
def settle_link(world: World, link: int, hazard: float) -> None:
    record, level = world.links[link], _level_for(world, hazard)
    put(world.exposed, link, level)
    most = world.rules.kinds[world.mixer.now.period, record.kind].top_hazard * record.weight
    _mark_low(world, record, world.levels[level + 1].bound < most)
    record.misses = 0


@compiled
def _raise_low_links(world: World, person: int) -> None:
    end = int(world.people[person].first_end)
    while end != NONE and world.states.items[person].low_links:
        link, end = end >> 1, next_end(world, end)
        if world.links[link].low:
            hazard = hazard_of(world, world.links[link])
            if hazard > 0 and hazard > world.levels[home(world.exposed, link) + 1].bound:
                settle_link(world, link, hazard)


@inlined
def refresh_links_of(world: World, person: int) -> None:
    if world.states.items[person].low_links:
        _raise_low_links(world, person)


@inlined
def prefetch_person(world: World, person: int) -> None:
    prefetch(world.people, person)
    prefetch(world.states.items, person)
    prefetch(world.seekers.items, person << world.rules.fixed.kind_bits)


@inlined
def total_link_rate(world: World) -> float:
    total = 0.0
    for level in range(world.totals.levels_used):
        total += world.exposed.size[level] * world.levels[level + 1].bound
    return total


@compiled
def find_link(world: World, person: int, other: int) -> int:
    end = int(world.people[person].first_end)
    while end != NONE and partner_at(world, end) != other:
        end = next_end(world, end)
    return end >> 1


@inlined
def _vacant_link(world: World) -> int:
    totals = world.totals
    link = totals.vacant_link
    if link != NONE:
        totals.vacant_link = world.links[link].next[0]
        return link
    totals.links_used += 1
    if totals.links_used + 1 >= len(world.links):
        world.mixer.now.status = PAUSED
    return totals.links_used - 1


@compiled
def add_link(world: World, kind: int, one: int, other: int, weight: float) -> int:
    link = _vacant_link(world)
    put(world.ties, link, kind)
    record = world.links[link]
    record.person[0], record.person[1], record.kind, record.weight = one, other, kind, weight
    for side in range(2):
        person = world.people[record.person[side]]
        record.next[side], record.previous[side] = person.first_end, NONE
        if person.first_end != NONE:
            world.links[person.first_end >> 1].previous[person.first_end & 1] = 2 * link + side
        person.first_end = 2 * link + side
        person.partners[kind] += 1
    record.low = False
    settle_link(world, link, hazard_of(world, record))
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
        person.partners[record.kind] -= 1
    put(world.exposed, link, NONE)
    _mark_low(world, record, False)
    put(world.ties, link, NONE)
    record.next[0], world.totals.vacant_link = world.totals.vacant_link, link
