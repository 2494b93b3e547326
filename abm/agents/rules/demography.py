"""People come, go and change compartment."""

from ...events.status import PAUSED
from ...events.thinning import count_in, count_out, resize
from ...kernel.indexed_sets import NONE, home, member, put
from ...kernel.jit import compiled, inlined
from ..codes import ENTRIES, IN_USE, INCIDENCE, PREVALENT, REINFECTIONS, VACANT
from ..graph.edges import refresh_links_of
from ..outcomes import join_stratum, leave_stratum, note_change
from ..state import World
from .attributes import choose_pool, give_traits, keep_timers, reconsider, stop_timers
from .partner_choice import update_seeking
from .partnerships import end_partnerships_of


@inlined
def _count(world: World, before: int, after: int) -> None:
    mixer = world.mixer
    if before != NONE:
        count_out(mixer, before, True)
        mixer.now.infected -= mixer.compartments[before].infected
    if after != NONE:
        count_in(mixer, after, True)
        mixer.now.infected += mixer.compartments[after].infected


@inlined
def _count_case(world: World, person: int) -> None:
    record = world.states.items[person]
    world.tallies[record.stratum, INCIDENCE] += 1
    world.tallies[record.stratum, REINFECTIONS] += record.ever_infected
    record.ever_infected = True


@compiled
def _enter(world: World, person: int, state: int, parent: int, resident: bool) -> None:
    put(world.states, person, state)
    world.states.items[person].ever_infected = False
    give_traits(world, person, resident)
    join_stratum(world, person)
    reconsider(world, person)
    note_change(world, ENTRIES, person, parent, NONE, state)
    if world.rules.states[state].infected:
        _count_case(world, person)


@compiled
def place_person(world: World, state: int, parent: int, resident: bool) -> int:
    """Give a record to someone, without counting them."""
    totals, vacant = world.totals, world.roll.size[VACANT]
    person = member(world.roll, VACANT, vacant - 1) if vacant else totals.people_used
    totals.people_used = max(totals.people_used, person + 1)
    if totals.people_used + world.mixer.now.most_products >= len(world.people):
        world.mixer.now.status = PAUSED
    record = world.people[person]
    record.identity, record.first_end = totals.identities, NONE
    for kind in range(len(record.partners)):
        record.partners[kind] = 0
    totals.identities += 1
    world.states.items[person].low_links = 0
    put(world.roll, person, IN_USE)
    _enter(world, person, state, parent, resident)
    return person


@compiled
def add_person(world: World, state: int, parent: int) -> int:
    person = place_person(world, state, parent, False)
    _count(world, NONE, state)
    resize(world.mixer, 1)
    world.totals.size_changed = True
    return person


@compiled
def remove_person(world: World, person: int) -> None:
    world.people[person].active = False
    end_partnerships_of(world, person)
    update_seeking(world, person, True)
    leave_stratum(world, person)
    stop_timers(world, person)
    _count(world, home(world.states, person), NONE)
    put(world.states, person, NONE)
    put(world.roll, person, VACANT)
    resize(world.mixer, -1)
    world.totals.size_changed = True


@compiled
def replace_person(world: World, person: int, state: int) -> None:
    """On a given network, the newcomer takes over the leaver's links."""
    record, before, nodes = world.people[person], home(world.states, person), len(world.rules.nodes)
    if nodes:
        record.identity += nodes
    else:
        record.active = False
        end_partnerships_of(world, person)
        record.identity = world.totals.identities
        world.totals.identities += 1
    leave_stratum(world, person)
    if state != before:
        _count(world, before, state)
    _enter(world, person, state, NONE, False)


@compiled
def _change_side(world: World, person: int, state: int) -> None:
    end_partnerships_of(world, person)
    leave_stratum(world, person)
    put(world.states, person, state)
    choose_pool(world, person)
    join_stratum(world, person)
    update_seeking(world, person, False)


@inlined
def set_state(world: World, person: int, state: int) -> None:
    before = home(world.states, person)
    if state == before:
        return
    old, new = world.rules.states[before], world.rules.states[state]
    if old.side != new.side:
        _change_side(world, person, state)
    else:
        put(world.states, person, state)
        world.tallies[world.states.items[person].stratum, PREVALENT] += (
            new.prevalent - old.prevalent
        )
    _count(world, before, state)
    if new.infected and not old.infected:
        _count_case(world, person)
    if new.timers != old.timers:
        keep_timers(world, person, False)
    refresh_links_of(world, person)
