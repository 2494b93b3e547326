"""The start of an `agents` run: build the population, let it settle, then bring in the cases."""

import math
from typing import Any

import numpy as np

from ..events.arrays import START_STREAM
from ..events.status import RUNNING
from ..events.thinning import choose_way_in, draw_counts, restart
from ..kernel.indexed_sets import NONE, empty, forget_picks, home, pick
from ..kernel.jit import compiled
from ..kernel.random import seed_streams, uniform
from ..kernel.references import copy_bytes
from .codes import CONTACT, IN_USE, INCIDENCE
from .graph.edges import add_link
from .loop import advance_agents
from .queue import ROOT, schedule
from .rules.attributes import keep_timers
from .rules.demography import add_person, place_person, set_state
from .rules.programmes import schedule_rounds
from .rules.spells import begin_first_spells
from .state import World

_TRIES = 10_000
_CYCLES = 2**20
_PHASE_KEY = np.uint64(0x5555_5555_5555_5555)  # sets the phase's stream apart from the run's others


@compiled
def _reseed(world: World, key: Any, run: int) -> None:
    seed_streams(world.mixer.streams, key, run)
    seed_streams(world.dice, key, run)
    for process in range(len(world.mixer.streams)):
        world.mixer.streams[process].rate, world.mixer.streams[process].due = 0.0, math.inf
    for ahead in (world.states.ahead, world.seekers.ahead, world.ties.ahead, world.exposed.ahead):
        forget_picks(ahead)
    world.totals.size_changed = world.totals.pairing_changed = True


@compiled
def _place_nodes(world: World) -> None:
    """Deal the states that were counted, but given to nobody by name, within each side."""
    rules, left, outside = world.rules, world.mixer.scratch, world.mixer.now.outside
    for state in range(outside):
        left[state] = world.mixer.compartments[state].count - rules.states[state].named
    for person in range(len(rules.nodes)):
        side, state, total = rules.nodes[person].side, int(rules.nodes[person].state), 0
        if state == NONE:
            for other in range(outside):
                total += left[other] * (rules.states[other].side == side)
            mark = uniform(world.mixer.streams[START_STREAM]) * total
            while mark >= 0 and state + 1 < outside:
                state += 1
                mark -= left[state] * (rules.states[state].side == side)
            left[state] -= 1
        place_person(world, state, NONE, True)
    for edge in range(0 if rules.fixed.timed_contacts else len(rules.edges)):
        one, other = rules.edges[edge].person[0], rules.edges[edge].person[1]
        add_link(world, 0, int(one), int(other), rules.edges[edge].weight)


@compiled
def _move_infection_to_the_active(world: World) -> None:
    states, stream = world.rules.states, world.mixer.streams[START_STREAM]
    for person in range(world.totals.people_used):
        mine = home(world.states, person)
        named = person < len(world.rules.nodes) and world.rules.nodes[person].state != NONE
        if world.people[person].active or named or not states[mine].infected:
            continue
        for _ in range(_TRIES // 50):
            other = pick(world.roll, IN_USE, stream)
            theirs = home(world.states, other)
            free = other >= len(world.rules.nodes) or world.rules.nodes[other].state == NONE
            alike = states[theirs].side == states[mine].side and not states[theirs].infected
            if world.people[other].active and free and alike:
                set_state(world, other, mine)
                set_state(world, person, theirs)
                world.states.items[person].ever_infected = False
                break


@compiled
def _draw_phase(world: World, key: Any, run: int) -> None:
    """A moment far into the rounds' history is at a random point in the cycle of each."""
    seed_streams(world.mixer.streams, key ^ _PHASE_KEY, run)
    span = _CYCLES * world.rules.fixed.longest_cycle
    world.mixer.now.phase = span * uniform(world.mixer.streams[START_STREAM])


@compiled
def _build(world: World) -> None:
    """In the warm-up nobody changes state, and each leaver is replaced by their like."""
    rules, now, totals = world.rules, world.mixer.now, world.totals
    for byte in range(world.orders.small_bytes):
        world.arena[byte] = 0
    for sets in (world.roll, world.seekers, world.ties, world.exposed):
        empty(sets)
    empty(world.states)
    totals.vacant_link, totals.warming = NONE, True
    totals.size_changed = totals.pairing_changed = True
    draw_counts(world.mixer)
    restart(world.mixer)
    now.time = -rules.fixed.warm_up
    if len(rules.nodes):
        _place_nodes(world)
    for state in range(0 if len(rules.nodes) else now.outside):
        for _ in range(int(world.mixer.compartments[state].count)):
            place_person(world, state, NONE, True)
    schedule_rounds(world, True)
    advance_agents(world, 0.0)
    if now.status != RUNNING:
        return
    now.time = 0.0
    _move_infection_to_the_active(world)
    if rules.fixed.spells:
        begin_first_spells(world)
    totals.warming = False
    for person in range(totals.people_used if rules.fixed.timed_events else 0):
        keep_timers(world, person, rules.fixed.steady_start)
    if rules.fixed.timed_contacts and not rules.fixed.spells and len(rules.edges):
        schedule(world, rules.edges[0].time, CONTACT, 0)


@compiled
def _introduce(world: World, group: int) -> None:
    mixer, person = world.mixer, NONE
    for _ in range(_TRIES):
        way = mixer.ways_in[choose_way_in(mixer, group)]
        if way.source == NONE or world.states.size[way.source] == 0:
            add_person(world, way.target, NONE)
            return
        person = pick(world.states, way.source, mixer.streams[START_STREAM])
        if world.people[person].active:
            break
    set_state(world, person, way.target)  # type: ignore[possibly-unbound]


@compiled
def start_agents(world: World, key: Any, run: int) -> None:
    """Runs in one block share a settled population, which is built once and then restored."""
    mixer, orders = world.mixer, world.orders
    _draw_phase(world, key, run)
    block = run - (run - orders.origin) % orders.block
    if orders.saved_bytes and orders.saved_block == block:
        copy_bytes(world.saved, world.arena, orders.saved_bytes)
    else:
        _reseed(world, ~key, block)
        _build(world)
        if mixer.now.status != RUNNING:
            return
        if orders.block > 1:
            # The agenda lies last in the arena, and only its head is in use.
            unused = len(world.agenda) - ROOT - world.totals.scheduled
            orders.saved_block, orders.saved_bytes = block, len(world.arena) - 16 * unused
            copy_bytes(world.arena, world.saved, orders.saved_bytes)
    _reseed(world, key, run)
    for state in range(mixer.now.outside):
        mixer.compartments[state].count = world.states.size[state]
    restart(mixer)
    schedule_rounds(world, False)
    for group in range(len(mixer.cases)):
        for _ in range(mixer.cases[group].number):
            _introduce(world, group)
    for stratum in range(len(world.tallies)):
        for column in range(INCIDENCE, len(world.wanted)):
            world.tallies[stratum, column] = 0
    for kind in range(len(world.totals.couple_years)):
        world.totals.couple_years[kind] = 0.0
