"""What sets a person apart: activity, whom they pair with, age, debut, and their running timers."""

import math

from ...kernel.durations import NEVER, draw_duration, draw_time_left
from ...kernel.indexed_sets import NONE, home
from ...kernel.jit import compiled
from ...kernel.random import exponential, uniform
from ..codes import ARRIVE, DEBUT, DURATIONS, NEXT_BAND, TIMED_EVENTS, TRAITS
from ..graph.edges import refresh_links_of
from ..outcomes import join_stratum, leave_stratum
from ..queue import set_timer, time_after
from ..state import World
from .partner_choice import update_seeking

_TRIES = 10_000


@compiled
def keep_timers(world: World, person: int, under_way: bool) -> None:
    """A timed event's timer runs for as long as the person is in any of its compartments."""
    fixed, running = world.rules.fixed, world.rules.states[home(world.states, person)].timers
    now = world.mixer.now
    running &= fixed.stays if world.totals.warming else running
    for event in range(fixed.timed_events):
        timer = TIMED_EVENTS + event
        if not running >> event & 1:
            world.timers[person, timer] = math.inf
        elif world.timers[person, timer] == math.inf:
            stream = world.dice[TRAITS if fixed.stays >> event & 1 else DURATIONS]
            left = draw_time_left(world.rules.waits[now.period, timer], stream, under_way)
            set_timer(world, person, timer, now.time + left)


@compiled
def _years_here(world: World, person: int, known: float) -> float:
    """How long a resident has been here, from the steady age structure.

    For one who never leaves, and for a `known` figure, the warm-up does not count.
    """
    fixed, stream, time = world.rules.fixed, world.dice[TRAITS], world.mixer.now.time
    stays = world.rules.states[home(world.states, person)].timers & fixed.stays
    years = known
    for _ in range(_TRIES):
        years, fits = known, True
        for event in range(fixed.timed_events):
            if stays >> event & 1:
                wait, first = world.rules.waits[0, TIMED_EVENTS + event], math.isnan(years)
                length = draw_duration(wait, stream, first)
                years = uniform(stream) * length if first else years
                fits &= length >= years
                world.timers[person, TIMED_EVENTS + event] = max(length - years, 0.0)
        if math.isnan(years):
            return exponential(stream) / fixed.leaving if fixed.leaving > 0 else time
        if not stays or (fits and (known >= 0 or exponential(stream) > fixed.leaving * years)):
            break
    origin = time if math.isnan(known) else 0.0
    for event in range(fixed.timed_events):
        if stays >> event & 1:
            left = world.timers[person, TIMED_EVENTS + event]
            world.timers[person, TIMED_EVENTS + event] = math.inf
            set_timer(world, person, TIMED_EVENTS + event, origin + left)
    return years + (time - origin)


@compiled
def choose_pool(world: World, person: int) -> None:
    fixed, side = world.rules.fixed, world.rules.states[home(world.states, person)].side
    same_sex = fixed.pools > 2 and uniform(world.dice[TRAITS]) < fixed.same_sex[side]
    world.people[person].pool = side + 2 * same_sex


@compiled
def _choose_activity(world: World, person: int) -> int:
    rules, activity = world.rules, 0
    if person < len(rules.nodes) and rules.nodes[person].activity != NONE:
        return int(rules.nodes[person].activity)
    mark = uniform(world.dice[TRAITS]) if rules.fixed.classes > 1 else 0.0
    while activity + 1 < rules.fixed.classes and mark >= rules.classes[activity].up_to:
        activity += 1
    return activity


@compiled
def _await_next_band(world: World, person: int) -> None:
    record = world.people[person]
    if record.band + 1 < world.rules.fixed.bands:
        set_timer(world, person, NEXT_BAND, record.born + world.rules.age_edges[record.band + 1])


@compiled
def _await_debut(world: World, person: int, years_here: float) -> None:
    rules, record, stream = world.rules, world.people[person], world.dice[TRAITS]
    record.active = rules.classes[record.activity].active
    waits = record.active and rules.waits[0, DEBUT].shape != NEVER
    if waits and uniform(stream) >= rules.fixed.active_at_entry:
        debut = time_after(world, DEBUT, stream) - years_here
        record.active = debut <= world.mixer.now.time
        if not record.active:
            set_timer(world, person, DEBUT, debut)


@compiled
def stop_timers(world: World, person: int) -> None:
    for timer in range(TIMED_EVENTS + world.rules.fixed.timed_events if len(world.timers) else 0):
        world.timers[person, timer] = math.inf


@compiled
def give_traits(world: World, person: int, resident: bool) -> None:
    """Fill the record of a newcomer, or of a `resident` who is there from the start."""
    rules, record, time = world.rules, world.people[person], world.mixer.now.time
    record.flags, record.band, record.last_past, record.settled = 0, 0, 0, resident - 1
    record.activity = _choose_activity(world, person)
    record.considered = 0
    choose_pool(world, person)
    stop_timers(world, person)
    age = rules.nodes[person].age if person < len(rules.nodes) else math.nan
    years = _years_here(world, person, age - rules.age_edges[0]) if resident else 0.0
    age = rules.age_edges[0] + years
    record.born = time - age
    while record.band + 1 < rules.fixed.bands and age >= rules.age_edges[record.band + 1]:
        record.band += 1
    _await_next_band(world, person)
    _await_debut(world, person, years)
    keep_timers(world, person, False)
    if rules.fixed.offers_on_entry:
        set_timer(world, person, ARRIVE, time - min(years, 0.0) * rules.fixed.ages_given)


@compiled
def reconsider(world: World, person: int) -> None:
    """Take up a change in the person's behaviour."""
    update_seeking(world, person, False)
    refresh_links_of(world, person)


@compiled
def set_flag(world: World, person: int, flag: int, raised: bool) -> None:
    record = world.people[person]
    record.flags = record.flags | flag if raised else record.flags & ~flag
    reconsider(world, person)


@compiled
def enter_next_band(world: World, person: int) -> None:
    leave_stratum(world, person)
    world.people[person].band += 1
    join_stratum(world, person)
    update_seeking(world, person, False)
    _await_next_band(world, person)
