"""Partnerships form and end. Everyone with room proposes, at half of their rate, to another."""

import math

from ...events.status import PAUSED
from ...kernel.durations import NEVER, draw_time_left
from ...kernel.indexed_sets import NONE, pick_ahead
from ...kernel.jit import compiled, inlined
from ...kernel.random import uniform
from ...kernel.references import prefetch
from ..codes import PAIRING, PARTING, PARTNERSHIPS
from ..graph.edges import add_link, find_link, prefetch_person, remove_link
from ..outcomes import note
from ..queue import schedule
from ..state import World
from .partner_choice import pick_seeker, total_demand, update_seeking


@compiled
def remember(world: World, one: int, other: int) -> None:
    """Keep a contact that is over, in a ring that always spans notification's look-back."""
    fixed, totals, time = world.rules.fixed, world.totals, world.mixer.now.time
    if fixed.look_back == 0:
        return
    totals.remembered += 1
    entry = world.past[totals.remembered & (len(world.past) - 1)]
    entry.time, entry.person[0], entry.person[1] = time, one, other
    for side in range(2):
        person = world.people[entry.person[side]]
        entry.identity[side], entry.earlier[side] = person.identity, person.last_past
        person.last_past = totals.remembered
    ahead = totals.remembered + fixed.most_links + 1
    oldest = world.past[ahead & (len(world.past) - 1)]
    if ahead > len(world.past) and oldest.time >= time - fixed.look_back:
        world.mixer.now.status = PAUSED


@compiled
def _set_end(world: World, link: int) -> None:
    now, record, stream = world.mixer.now, world.links[link], world.mixer.streams[PAIRING]
    wait = world.rules.waits[now.period, world.rules.kinds[0, record.kind].wait]
    if wait.shape == NEVER:
        return
    # The first partnerships of a warm-up start together. Cut short, they do not end together.
    one, bit = world.people[record.person[0]], 1 << record.kind
    under_way = one.settled & bit == 0 and now.time < -world.rules.fixed.warm_up / 2
    one.settled |= bit
    world.people[record.person[1]].settled |= bit
    length = draw_time_left(wait, stream, under_way)
    world.link_ends[link] = now.time + length
    schedule(world, now.time + length, PARTING, link)


@inlined
def _changed(world: World, what: int, one: int, other: int) -> None:
    update_seeking(world, one, False)
    update_seeking(world, other, False)
    note(world, what, one, other)
    world.tallies[world.states.items[other].stratum, what] += 1
    world.mixer.now.other_events += 1
    world.totals.pairing_changed = True


@compiled
def start_partnership(world: World, kind: int, one: int, other: int, weight: float) -> int:
    link = add_link(world, kind, one, other, weight)
    _set_end(world, link)
    world.totals.couple_years[kind] -= world.mixer.now.time
    _changed(world, PARTNERSHIPS + 2 * kind, one, other)
    return link


@compiled
def end_partnership(world: World, link: int) -> None:
    record = world.links[link]
    one, other = int(record.person[0]), int(record.person[1])
    remove_link(world, link)
    if len(world.link_ends):
        world.link_ends[link] = math.inf
    remember(world, one, other)
    world.totals.couple_years[record.kind] += world.mixer.now.time
    _changed(world, PARTNERSHIPS + 2 * record.kind + 1, one, other)


@compiled
def end_partnerships_of(world: World, person: int) -> None:
    while world.people[person].first_end != NONE:
        end_partnership(world, world.people[person].first_end >> 1)


@inlined
def _sought(world: World, kind: int, pool: int) -> int:
    """Pools 0 and 1 pair with each other. Any others, and a lone one, pair within themselves."""
    pools = world.rules.fixed.pools
    return kind * pools + (1 - pool if pool < 2 <= pools else pool)


@inlined
def pairing_rate(world: World) -> float:
    """The total, with its running sums left in `world.pairing`."""
    total, pools = 0.0, world.rules.fixed.pools
    for kind in range(world.rules.fixed.forming_kinds):
        rates = world.rules.kinds[world.mixer.now.period, kind]
        total += rates.separate * world.ties.size[kind]
        world.pairing[kind * (pools + 1)] = total
        for pool in range(pools):
            if total_demand(world, _sought(world, kind, pool)) > 0:
                total += rates.form / 2 * total_demand(world, kind * pools + pool)
            world.pairing[kind * (pools + 1) + 1 + pool] = total
    return total


@compiled
def _propose(world: World, kind: int, pool: int) -> None:
    fixed, stream = world.rules.fixed, world.mixer.streams[PAIRING]
    own, sought = kind * fixed.pools + pool, _sought(world, kind, pool)
    one = pick_seeker(world, own, fixed.bands, fixed.classes, stream)
    if one == NONE:
        return
    alike, record = world.rules.periods[world.mixer.now.period], world.people[one]
    band = record.band if uniform(stream) < alike.same_age else fixed.bands
    activity = record.activity if uniform(stream) < alike.same_activity else fixed.classes
    other = one
    for _ in range(3):
        other = pick_seeker(world, sought, band, activity, stream) if other == one else other
    if other == one:  # they outweigh the rest, so take them out of the draw
        update_seeking(world, one, True)
        other = pick_seeker(world, sought, band, activity, stream)
        update_seeking(world, one, False)
    if other != NONE and find_link(world, one, other) == NONE:
        start_partnership(world, kind, one, other, 1.0)


@inlined
def _end_any(world: World, kind: int) -> None:
    link, soon, later = pick_ahead(world.ties, kind, world.mixer.streams[PAIRING])
    prefetch(world.links, later)
    prefetch(world.ties.items, later)
    prefetch(world.exposed.items, later)
    for side in range(2):
        prefetch_person(world, world.links[soon].person[side])
        prefetch(world.links, world.links[soon].next[side] >> 1)
    end_partnership(world, link)


@compiled
def pairing_event(world: World) -> None:
    stream = world.mixer.streams[PAIRING]
    mark, kind, pool = uniform(stream) * stream.rate, 0, NONE
    pools = world.rules.fixed.pools
    for place in range(len(world.pairing) - 1):
        pool += world.pairing[place] <= mark
        kind, pool = (kind + 1, NONE) if pool == pools else (kind, pool)
    if pool == NONE:
        _end_any(world, kind)
    else:
        _propose(world, kind, pool)
