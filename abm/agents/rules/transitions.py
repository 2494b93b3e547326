"""Which row of the event table happens to whom, and what it does."""

from typing import Any

from ...events.thinning import propose
from ...kernel.indexed_sets import NONE, home, pick, pick_ahead
from ...kernel.jit import compiled, inlined
from ...kernel.random import Stream, uniform
from ...kernel.references import prefetch
from ..codes import (
    ACTORS,
    ALONG_LINKS,
    CATCH,
    CONTACT,
    IGNORED,
    IN_USE,
    TABLE,
    TESTS,
    TREATMENTS,
    TURNOVER,
)
from ..graph.edges import PATIENCE, conduct, hazard_of, settle_link
from ..outcomes import note, note_change
from ..queue import schedule, set_timer
from ..state import World
from .demography import add_person, remove_person, replace_person, set_state
from .partnerships import remember
from .testing import diagnose


@compiled
def _fire_rare(world: World, index: int, person: int, actor: int) -> None:
    """A row that brings or removes people, or that is a diagnosis."""
    mixer, rule = world.mixer, world.rules.rows[index]
    row, destination = mixer.rows[index], mixer.products[index, 0]
    mixer.now.other_events += row.replaces and not row.changes_counts
    if person == NONE:
        note(world, rule.column, add_person(world, destination, NONE), NONE)
    elif destination == NONE or row.replaces:
        note_change(world, rule.column, person, actor, home(world.states, person), NONE)
        if row.replaces:
            replace_person(world, person, destination)
        else:
            remove_person(world, person)
    else:
        note_change(world, rule.column, person, actor, home(world.states, person), destination)
        set_state(world, person, destination)
        if rule.diagnosis:
            note(world, TESTS, person, NONE)
            diagnose(world, person, world.rules.fixed.steps)
            note(world, TREATMENTS, person, NONE)
    for place in range(1, mixer.now.most_products):
        if mixer.products[index, place] != NONE:
            add_person(world, mixer.products[index, place], person)


@compiled
def fire(world: World, index: int, person: int, actor: int) -> None:
    """Apply a row to a person, or to NONE for an arrival. `actor` is the contact, if any."""
    row, rule = world.mixer.rows[index], world.rules.rows[index]
    row.fired += 1
    world.mixer.now.infections += row.new_infections
    if rule.plain:
        note_change(world, rule.column, person, actor, row.source, row.target)
        set_state(world, person, int(row.target))
    else:
        _fire_rare(world, index, person, actor)


@inlined
def table_event(world: World) -> None:
    rules, stream = world.rules, world.mixer.streams[TABLE]
    row, among, fires = propose(world.mixer, stream)
    if not fires:
        return
    person, soon, later = pick_ahead(world.states, world.mixer.rows[row].source, stream)
    prefetch(world.states.items, later)
    prefetch(world.people, soon * (world.states.items[soon].low_links > 0))
    rule, actor = rules.rows[row], NONE
    if rule.contact != NONE and (rules.fixed.behaving or world.wanted[rule.column] != IGNORED):
        actor = pick(world.states, among, world.dice[ACTORS])
        if rules.fixed.behaving:
            acts, risk = conduct(world, len(world.ties.size), person, actor)
            bound = rules.periods[world.mixer.now.period].one_off_bound
            if uniform(world.dice[ACTORS]) * bound >= acts * risk:
                return
    fire(world, row, person, actor)


@inlined
def _contact_row(
    world: World, kind: int, person: int, actor: int, mark: float
) -> tuple[int, float]:
    """The contact row in which the running hazard passes `mark`; else NONE and what is left."""
    rules, state = world.rules, world.rules.states[home(world.states, person)]
    for place in range(state.first_row, state.last_row):
        row = rules.rows_by_source[place]
        if rules.rows[row].contact != NONE:
            period, contact = world.mixer.now.period, rules.rows[row].contact
            mark -= rules.row_hazard[period, kind, contact, home(world.states, actor)]
            if mark < 0:
                return row, mark
    return NONE, mark


@inlined
def _fire_along(world: World, link: Any, share: float) -> None:
    """Fire what lies at this share of all that can happen to either person."""
    one, other = int(link.person[0]), int(link.person[1])
    mine, theirs = home(world.states, one), home(world.states, other)
    onto_one = world.rules.hazard[world.mixer.now.period, link.kind, mine, theirs]
    mark = share * (onto_one + world.rules.hazard[world.mixer.now.period, link.kind, theirs, mine])
    swap = mark >= onto_one
    person, actor = (other if swap else one), (one if swap else other)
    row = _contact_row(world, link.kind, person, actor, mark - swap * onto_one)[0]
    if row != NONE:
        fire(world, row, person, actor)


@inlined
def link_event(world: World) -> None:
    stream, level = world.mixer.streams[ALONG_LINKS], 0
    mark = uniform(stream) * stream.rate
    while mark >= world.exposed.size[level] * world.levels[level + 1].bound:
        mark -= world.exposed.size[level] * world.levels[level + 1].bound
        level += 1
        if level == world.totals.levels_used:
            return
    link, soon, later = pick_ahead(world.exposed, level, stream)
    prefetch(world.links, later)
    for side in range(2):
        prefetch(world.states.items, world.links[soon].person[side])
    record, mark = world.links[link], uniform(stream) * world.levels[level + 1].bound
    hazard = hazard_of(world, record)
    if mark < hazard:
        record.misses = 0
        _fire_along(world, record, mark / hazard)
        if record.low and home(world.ties, link) != NONE:
            settle_link(world, link, hazard_of(world, record))
    else:
        record.misses += 1
        if record.low or record.misses >= PATIENCE:
            settle_link(world, link, hazard)


@compiled
def fire_driven(world: World, driver: int, person: int, stream: Stream) -> None:
    """Fire one of the rows that the turnover clock, or one of the person's timers, drives."""
    rules, now, total = world.rules, world.mixer.now, 0.0
    state = rules.states[now.outside if person == NONE else home(world.states, person)]
    for place in range(state.first_row, state.last_row):
        row = rules.rows_by_source[place]
        total += rules.driven_rate[now.period, row] * (rules.rows[row].driver == driver)
    mark = uniform(stream) * total
    for place in range(state.first_row, state.last_row):
        row = rules.rows_by_source[place]
        mark -= rules.driven_rate[now.period, row] * (rules.rows[row].driver == driver)
        if mark < 0:
            fire(world, row, person, NONE)
            return


@inlined
def turnover_rate(world: World) -> float:
    rates = world.rules.periods[world.mixer.now.period]
    if world.totals.warming:
        return world.rules.fixed.leaving * world.roll.size[IN_USE]
    return rates.arrive + rates.leave * world.roll.size[IN_USE]


@compiled
def turnover_event(world: World) -> None:
    stream, arrive = (
        world.mixer.streams[TURNOVER],
        world.rules.periods[world.mixer.now.period].arrive,
    )
    if world.totals.warming:
        person = pick(world.roll, IN_USE, stream)
        replace_person(world, person, home(world.states, person))
        return
    person = NONE if uniform(stream) * stream.rate < arrive else pick(world.roll, IN_USE, stream)
    fire_driven(world, TURNOVER, person, stream)


@compiled
def timed_contact(world: World, index: int) -> None:
    """What it passes on takes effect after all the contacts with the same time."""
    rules, now, stream = world.rules, world.mixer.now, world.mixer.streams[ALONG_LINKS]
    if index + 1 < len(rules.edges):
        schedule(world, rules.edges[index + 1].time, CONTACT, index + 1)
    one, other = int(rules.edges[index].person[0]), int(rules.edges[index].person[1])
    if home(world.states, one) == NONE or home(world.states, other) == NONE:
        return
    remember(world, one, other)
    acts, risk = conduct(world, 0, one, other)
    for person, actor in ((one, other), (other, one)):
        per_act = 2 - _contact_row(world, 0, person, actor, 2.0)[1]
        chance = 1 - max(1 - per_act * risk, 0.0) ** (acts * rules.edges[index].weight)
        mark, record = uniform(stream), world.people[person]
        if mark < chance and world.timers[person, CATCH] != now.time:
            record.caught = _contact_row(world, 0, person, actor, mark / chance * per_act)[0]
            record.caught_from = actor
            set_timer(world, person, CATCH, now.time)
