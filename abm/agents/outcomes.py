"""Counting what happens by sex, age and activity, and logging it on request."""

from ..events.status import PAUSED
from ..kernel.indexed_sets import NONE, home
from ..kernel.jit import compiled, inlined
from .codes import IGNORED, PEOPLE, PREVALENT, WATCHED
from .state import LOG_ROOM, World


@inlined
def leave_stratum(world: World, person: int) -> None:
    stratum = world.states.items[person].stratum
    world.tallies[stratum, PEOPLE] -= 1
    world.tallies[stratum, PREVALENT] -= world.rules.states[home(world.states, person)].prevalent


@inlined
def join_stratum(world: World, person: int) -> None:
    record, fixed = world.people[person], world.rules.fixed
    state = world.rules.states[home(world.states, person)]
    stratum = (state.side * fixed.bands + record.band) * fixed.classes + record.activity
    world.states.items[person].stratum = stratum
    world.tallies[stratum, PEOPLE] += 1
    world.tallies[stratum, PREVALENT] += state.prevalent


@compiled
def _log(world: World, what: int, person: int, other: int, before: int, after: int) -> None:
    orders = world.orders
    entry = world.log[orders.logged]
    entry.time, entry.what, entry.before, entry.after = world.mixer.now.time, what, before, after
    entry.place[0], entry.identity[0] = person, world.people[person].identity
    entry.place[1] = other
    entry.identity[1] = NONE if other == NONE else world.people[other].identity
    orders.logged += 1
    if world.wanted[what] == WATCHED or orders.logged >= LOG_ROOM:
        world.mixer.now.status = PAUSED


@inlined
def note_change(world: World, what: int, person: int, other: int, before: int, after: int) -> None:
    world.tallies[world.states.items[person].stratum, what] += 1
    if world.wanted[what] != IGNORED and not world.totals.warming:
        _log(world, what, int(person), int(other), int(before), int(after))


@compiled
def note(world: World, what: int, person: int, other: int) -> None:
    """Count something that leaves the person in their compartment."""
    state = home(world.states, person)
    note_change(world, what, person, other, state, state)
