"""The `agents` solver: one exact loop over people and partnerships, in continuous time.

Every process keeps the time of its next proposal. A pause draws nothing, so the path does not
depend on when it is looked at.
"""

import math

from .jit import compiled, inlined
from .links import pick_exposed_link, refresh_link, total_link_rate
from .mixer import RUNNING
from .mixing import check_progress, propose
from .partnerships import end_partnerships_of, pairing_event, pairing_rate
from .people import fire, place_person
from .sets import NONE, empty, home, member, pick
from .streams import exponential, uniform
from .sumtree import total_weight
from .world import ALONG_LINKS, IN_USE, PAIRING, PROCESSES, TABLE, TURNOVER, World


@compiled
def _table_event(world: World) -> None:
    stream = world.mixer.streams[TABLE]
    row, _, fires = propose(world.mixer, stream)
    if fires:
        source = int(world.mixer.rows[row].source)
        fire(world, row, pick(world.states, source, stream))


@compiled
def _link_event(world: World) -> None:
    stream, rules, period = world.mixer.streams[ALONG_LINKS], world.rules, world.mixer.now.period
    link = pick_exposed_link(world, world.clocks[ALONG_LINKS].rate, stream)
    if link == NONE:
        return
    record = world.links[link]
    mark = uniform(stream) * record.hazard
    for side in range(2):
        person = int(record.person[side])
        state, actor = home(world.states, person), home(world.states, record.person[1 - side])
        for place in range(rules.first_row[state], rules.first_row[state + 1]):
            row = rules.rows_by_source[place]
            if rules.contact_of[row] != NONE:
                mark -= rules.row_hazard[period, rules.contact_of[row], actor]
                if mark < 0:
                    fire(world, row, person)
                    return


@inlined
def _turnover_rate(world: World) -> float:
    rates = world.rules.periods[world.mixer.now.period]
    if world.totals.warming:
        return world.totals.mean_leaving * world.roll.size[IN_USE]
    return rates.arrive + rates.leave * world.roll.size[IN_USE]


@compiled
def _turnover_event(world: World) -> None:
    stream, rules, now = world.mixer.streams[TURNOVER], world.rules, world.mixer.now
    if world.totals.warming:
        end_partnerships_of(world, pick(world.roll, IN_USE, stream))
        return
    rates = rules.periods[now.period]
    person, state, total = NONE, now.outside, rates.arrive
    if uniform(stream) * world.clocks[TURNOVER].rate >= rates.arrive:
        person = pick(world.roll, IN_USE, stream)
        state, total = home(world.states, person), rates.leave
    mark = uniform(stream) * total
    for place in range(rules.first_row[state], rules.first_row[state + 1]):
        mark -= rules.turnover[now.period, rules.rows_by_source[place]]
        if mark < 0:
            fire(world, rules.rows_by_source[place], person)
            return


@inlined
def _keep_time(world: World, process: int, rate: float) -> None:
    """Stretch the wait to a new rate. A clock whose rate is unchanged is not touched."""
    clock, time = world.clocks[process], world.mixer.now.time
    if rate == clock.rate:
        return
    if clock.rate > 0:
        clock.due = time + (clock.due - time) * clock.rate / rate if rate > 0 else math.inf
    else:
        clock.due = time + exponential(world.mixer.streams[process]) / rate
    clock.rate = rate


@inlined
def _keep_times(world: World) -> None:
    _keep_time(world, PAIRING, pairing_rate(world))
    _keep_time(world, TURNOVER, _turnover_rate(world))
    if not world.totals.warming:
        _keep_time(world, TABLE, total_weight(world.mixer.tree))
        _keep_time(world, ALONG_LINKS, total_link_rate(world))


@compiled
def advance_agents(world: World, until: float) -> None:
    now, clocks = world.mixer.now, world.clocks
    while now.status == RUNNING:
        _keep_times(world)
        process, due = TABLE, clocks[TABLE].due
        for other in range(TABLE + 1, PROCESSES):
            process = other if clocks[other].due < due else process
            due = min(due, clocks[other].due)
        if due > until:
            return
        now.time = due
        clocks[process].due += exponential(world.mixer.streams[process]) / clocks[process].rate
        if process == TABLE:
            _table_event(world)
        elif process == ALONG_LINKS:
            _link_event(world)
        elif process == PAIRING:
            pairing_event(world)
        else:
            _turnover_event(world)
        check_progress(world.mixer)


@compiled
def refresh_agents(world: World) -> None:
    """Take up the rates of a new period."""
    for position in range(world.ties.size[IN_USE]):
        refresh_link(world, member(world.ties, IN_USE, position))


@compiled
def start_agents(world: World) -> None:
    """Create the people who were counted, and let their partnerships settle before time 0."""
    now, totals = world.mixer.now, world.totals
    for sets in (world.roll, world.states, world.seekers, world.ties, world.exposed):
        empty(sets)
    for level in range(len(world.levels)):
        world.levels[level].bound, world.levels[level].slot = 0.0, NONE
    for process in range(PROCESSES):
        world.clocks[process].rate, world.clocks[process].due = 0.0, math.inf
    totals.identities = totals.people_used = totals.links_used = totals.levels_used = 0
    for state in range(now.outside):
        for _ in range(int(world.mixer.compartments[state].count)):
            place_person(world, state)
    if totals.warm_up > 0:
        totals.warming, now.time = True, -totals.warm_up
        advance_agents(world, 0.0)
        totals.warming, now.time, now.other_events = False, 0.0, 0
