"""What a row of the event table does to one person."""

from .jit import compiled, inlined
from .links import refresh_links_of
from .mixer import FULL
from .mixing import count_in, count_out, resize
from .partnerships import end_partnerships_of, update_seeking
from .sets import NONE, home, member, put
from .world import IN_USE, VACANT, World


@inlined
def _count(world: World, before: int, after: int) -> None:
    mixer = world.mixer
    if before != NONE:
        count_out(mixer, before)
        mixer.now.infected -= mixer.compartments[before].infected
    if after != NONE:
        count_in(mixer, after)
        mixer.now.infected += mixer.compartments[after].infected


@compiled
def place_person(world: World, state: int) -> int:
    """Give a record to someone who is already counted."""
    totals, vacant = world.totals, world.roll.size[VACANT]
    person = member(world.roll, VACANT, vacant - 1) if vacant else totals.people_used
    totals.people_used = max(totals.people_used, person + 1)
    if totals.people_used + world.mixer.now.most_products >= len(world.people):
        world.mixer.now.status = FULL
    record = world.people[person]
    record.identity, record.first_end, record.partners = totals.identities, NONE, 0
    totals.identities += 1
    put(world.roll, person, IN_USE)
    put(world.states, person, state)
    update_seeking(world, person)
    return person


@compiled
def add_person(world: World, state: int) -> None:
    place_person(world, state)
    _count(world, NONE, state)
    resize(world.mixer, 1)


@compiled
def remove_person(world: World, person: int) -> None:
    end_partnerships_of(world, person)
    _count(world, home(world.states, person), NONE)
    put(world.states, person, NONE)
    put(world.seekers, person, NONE)
    put(world.roll, person, VACANT)
    resize(world.mixer, -1)


@compiled
def set_state(world: World, person: int, state: int) -> None:
    before = home(world.states, person)
    if state == before:
        return
    put(world.states, person, state)
    _count(world, before, state)
    if world.rules.side[state] != world.rules.side[before]:
        end_partnerships_of(world, person)
        update_seeking(world, person)
    refresh_links_of(world, person)


@compiled
def replace_person(world: World, person: int, state: int) -> None:
    end_partnerships_of(world, person)
    world.people[person].identity = world.totals.identities
    world.totals.identities += 1
    set_state(world, person, state)


@compiled
def fire(world: World, index: int, person: int) -> None:
    """Apply a row to a person, or to NONE for an arrival."""
    mixer = world.mixer
    row, destination = mixer.rows[index], mixer.products[index, 0]
    row.fired += 1
    mixer.now.other_events += row.replaces and not row.changes_counts
    if person == NONE:
        if destination != NONE:
            add_person(world, destination)
    elif destination == NONE:
        remove_person(world, person)
    elif row.replaces:
        replace_person(world, person, destination)
    else:
        set_state(world, person, destination)
    for place in range(1, mixer.now.most_products):
        if mixer.products[index, place] != NONE:
            add_person(world, mixer.products[index, place])
