"""Partnerships form and end. Everyone with room proposes, at half of `form`, to another."""

from .jit import compiled, inlined
from .links import add_link, find_link, remove_link
from .sets import NONE, home, member, pick, put
from .streams import below, uniform
from .world import IN_USE, PAIRING, World


@inlined
def update_seeking(world: World, person: int) -> None:
    has_room = world.people[person].partners < world.totals.max_partners
    side = world.rules.side[home(world.states, person)]
    put(world.seekers, person, side if has_room else NONE)


@compiled
def start_partnership(world: World, one: int, other: int) -> None:
    add_link(world, one, other)
    update_seeking(world, one)
    update_seeking(world, other)
    world.mixer.now.other_events += 1


@compiled
def end_partnership(world: World, link: int) -> None:
    remove_link(world, link)
    update_seeking(world, int(world.links[link].person[0]))
    update_seeking(world, int(world.links[link].person[1]))
    world.mixer.now.other_events += 1


@compiled
def end_partnerships_of(world: World, person: int) -> None:
    while world.people[person].first_end != NONE:
        end_partnership(world, world.people[person].first_end >> 1)


@inlined
def _forming_rate(world: World) -> float:
    size = world.seekers.size
    if len(size) == 1:
        seeking = size[0] if size[0] > 1 else 0
    else:
        seeking = size[0] + size[1] if size[0] > 0 and size[1] > 0 else 0
    return world.rules.periods[world.mixer.now.period].form / 2 * seeking


@inlined
def pairing_rate(world: World) -> float:
    ending = world.rules.periods[world.mixer.now.period].separate * world.ties.size[IN_USE]
    return _forming_rate(world) + ending


@compiled
def pairing_event(world: World) -> None:
    stream, seekers = world.mixer.streams[PAIRING], world.seekers
    if uniform(stream) * world.clocks[PAIRING].rate >= _forming_rate(world):
        end_partnership(world, pick(world.ties, IN_USE, stream))
        return
    one = pick(seekers, 0, stream)
    if len(seekers.size) == 2:
        other = pick(seekers, 1, stream)
    else:
        position = below(stream, seekers.size[0] - 1)
        other = member(seekers, 0, position + (position >= seekers.items[one].position))
    if find_link(world, one, other) == NONE:
        start_partnership(world, one, other)
