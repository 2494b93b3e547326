"""The `agents` solver: one exact loop over people and partnerships, in continuous time.

Every process keeps the time of its next proposal. A pause draws nothing, so the path does not
depend on when it is looked at.
"""

import math

from ..events.status import RUNNING
from ..events.thinning import check_progress
from ..kernel.indexed_sets import NONE, home
from ..kernel.jit import compiled, inlined
from ..kernel.random import Stream, exponential
from ..kernel.references import prefetch
from ..kernel.sum_tree import total_weight
from . import codes as layout
from .codes import ALONG_LINKS, PAIRING, PROGRAMMES, TABLE, TURNOVER
from .graph.edges import hazard_of, prefetch_person, settle_link, total_link_rate
from .outcomes import note
from .queue import next_due, next_subject, take_next
from .rules.attributes import enter_next_band, keep_timers, reconsider, set_flag
from .rules.demography import replace_person
from .rules.partner_choice import reweigh
from .rules.partnerships import end_partnership, pairing_event, pairing_rate
from .rules.programmes import hold_round, offer_on_entry, offer_to_anyone
from .rules.spells import begin_spell
from .rules.testing import answer_notification, run_test, treat
from .rules.transitions import (
    fire,
    fire_driven,
    link_event,
    table_event,
    timed_contact,
    turnover_event,
    turnover_rate,
)
from .state import World


@compiled
def _timed_event(world: World, timer: int, person: int) -> None:
    if world.totals.warming:
        replace_person(world, person, home(world.states, person))
        return
    stays = world.rules.fixed.stays >> (timer - layout.TIMED_EVENTS) & 1
    fire_driven(world, timer, person, world.dice[layout.TRAITS if stays else layout.DURATIONS])
    if home(world.states, person) != NONE:
        keep_timers(world, person, False)


@compiled
def _ring(world: World, timer: int, person: int) -> None:
    record = world.people[person]
    world.timers[person, timer] = math.inf
    if timer >= layout.TIMED_EVENTS:
        _timed_event(world, timer, person)
    elif timer == layout.NEXT_BAND:
        enter_next_band(world, person)
    elif timer == layout.DEBUT:
        record.active = True
        note(world, layout.DEBUTS, person, NONE)
        reconsider(world, person)
    elif timer == layout.ARRIVE:
        offer_on_entry(world, person)
    elif timer == layout.WANE:
        set_flag(world, person, layout.EDUCATED, False)
    elif timer == layout.LAPSE:
        set_flag(world, person, layout.DIAGNOSED, False)
    elif timer == layout.TREAT:
        treat(world, person)
    elif timer == layout.RETEST:
        run_test(world, person, world.rules.fixed.steps)
    elif timer == layout.NOTIFY:
        answer_notification(world, person)
    elif record.caught != NONE and world.mixer.rows[record.caught].source == home(
        world.states, person
    ):
        fire(world, int(record.caught), person, int(record.caught_from))


@compiled
def _scheduled_event(world: World) -> None:
    time, task, subject = take_next(world)
    following = next_subject(world)
    prefetch_person(world, following)
    prefetch(world.timers, following)
    prefetch(world.timers, following + 1)
    if task == layout.CONTACT:
        timed_contact(world, subject)
    elif task == layout.MEETING:
        begin_spell(world, subject)
    elif task == layout.ROUND:
        hold_round(world, subject)
    elif task == layout.PARTING:
        if world.link_ends[subject] == time:
            end_partnership(world, subject)
    elif world.timers[subject, task] == time:
        _ring(world, task, subject)


@inlined
def _keep_time(clock: Stream, time: float, rate: float) -> None:
    """Stretch the wait to a new rate. A clock whose rate is unchanged is not touched."""
    if rate == clock.rate:
        return
    if clock.rate > 0:
        clock.due = time + (clock.due - time) * (clock.rate / rate) if rate > 0 else math.inf
    else:
        clock.due = time + exponential(clock) / rate
    clock.rate = rate


@compiled
def _keep_times_by_size(world: World) -> None:
    clocks, now = world.mixer.streams, world.mixer.now
    _keep_time(clocks[TURNOVER], now.time, turnover_rate(world))
    for index in range(len(world.rules.aimed)):
        plan = world.rules.programmes[now.period, index]
        people = world.roll.size[layout.IN_USE] * (plan.start < 0 or not world.totals.warming)
        _keep_time(clocks[PROGRAMMES + index], now.time, plan.rate * people)


@inlined
def _keep_times(world: World) -> None:
    clocks, totals, time = world.mixer.streams, world.totals, world.mixer.now.time
    if totals.size_changed:
        _keep_times_by_size(world)
    if totals.pairing_changed:
        _keep_time(clocks[PAIRING], time, pairing_rate(world))
    totals.size_changed = totals.pairing_changed = False
    if not totals.warming:
        _keep_time(clocks[TABLE], time, total_weight(world.mixer.tree))
        _keep_time(clocks[ALONG_LINKS], time, total_link_rate(world))


@compiled
def advance_agents(world: World, until: float) -> None:
    now, clocks = world.mixer.now, world.mixer.streams
    while now.status == RUNNING:
        _keep_times(world)
        process, due = NONE, next_due(world)
        for other in range(TABLE, len(clocks)):
            process = other if clocks[other].due < due else process
            due = min(due, clocks[other].due)
        if due > until:
            return
        now.time = due
        if process == NONE:
            _scheduled_event(world)
        else:
            clocks[process].due += exponential(clocks[process]) / clocks[process].rate
            if process == TABLE:
                table_event(world)
            elif process == ALONG_LINKS:
                link_event(world)
            elif process == PAIRING:
                pairing_event(world)
            elif process == TURNOVER:
                turnover_event(world)
            else:
                offer_to_anyone(world, process - PROGRAMMES)
        if world.mixer.halt[0] or not world.totals.warming:
            check_progress(world.mixer)


@compiled
def refresh_agents(world: World) -> None:
    """Take up the rates of a new period."""
    reweigh(world)
    world.totals.size_changed = True
    for link in range(world.totals.links_used):
        if home(world.ties, link) != NONE:
            settle_link(world, link, hazard_of(world, world.links[link]))
