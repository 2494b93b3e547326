"""Tests, diagnoses, treatment and partner notification."""

import math

from ...kernel.durations import NEVER
from ...kernel.indexed_sets import NONE, home
from ...kernel.jit import compiled
from ...kernel.random import uniform
from ..codes import (
    CARE,
    DIAGNOSED,
    DIAGNOSES,
    LAPSE,
    NOTIFICATIONS,
    NOTIFY,
    RETEST,
    TESTS,
    TREAT,
    TREATMENTS,
)
from ..graph.edges import next_end, partner_at
from ..outcomes import note, note_change
from ..queue import set_timer, time_after
from ..state import World
from .attributes import set_flag
from .demography import set_state


@compiled
def treat(world: World, person: int) -> None:
    before, chances = home(world.states, person), world.rules.periods[world.mixer.now.period]
    after = (
        before if uniform(world.dice[CARE]) < chances.failure else world.rules.states[before].cure
    )
    note_change(world, TREATMENTS, person, NONE, before, after)
    world.mixer.now.other_events += after != before
    set_state(world, person, int(after))


@compiled
def _seek_out(world: World, partner: int, index_case: int, steps: int) -> None:
    record, stream = world.people[partner], world.dice[CARE]
    if record.considered == world.totals.searches:  # a repeat partner has one chance
        return
    record.considered = world.totals.searches
    if uniform(stream) >= world.rules.periods[world.mixer.now.period].notified:
        return
    note(world, NOTIFICATIONS, partner, index_case)
    pending = world.timers[partner, NOTIFY]
    record.steps = steps if pending == math.inf else max(steps, record.steps)
    set_timer(world, partner, NOTIFY, min(pending, time_after(world, NOTIFY, stream)))


@compiled
def _notify_partners(world: World, person: int, steps: int) -> None:
    world.totals.searches += 1
    end = int(world.people[person].first_end)
    while end != NONE:
        _seek_out(world, partner_at(world, end), person, steps)
        end = next_end(world, end)
    number = world.people[person].last_past
    while number > max(world.totals.remembered - len(world.past), 0):
        entry = world.past[number & (len(world.past) - 1)]
        if entry.time < world.mixer.now.time - world.rules.fixed.look_back:
            return
        side = int(entry.person[1] == person)
        partner, number = int(entry.person[1 - side]), entry.earlier[side]
        still_here = home(world.states, partner) != NONE
        if still_here and world.people[partner].identity == entry.identity[1 - side]:
            _seek_out(world, partner, person, steps)


@compiled
def diagnose(world: World, person: int, steps: int) -> None:
    """What follows a positive test, besides treatment. `steps` of notification remain."""
    note(world, DIAGNOSES, person, NONE)
    set_flag(world, person, DIAGNOSED, True)
    if not len(world.timers):
        return
    stream, chances = world.dice[CARE], world.rules.periods[world.mixer.now.period]
    set_timer(world, person, LAPSE, time_after(world, LAPSE, stream))
    retest = time_after(world, RETEST, stream)
    if uniform(stream) < chances.retested:
        set_timer(world, person, RETEST, retest)
    if steps > 0 and chances.notified > 0:
        _notify_partners(world, person, steps - 1)


@compiled
def run_test(world: World, person: int, steps: int) -> bool:
    """Whether it is positive. Someone who is waiting for treatment is not tested again."""
    if world.timers[person, TREAT] != math.inf:
        return False
    note(world, TESTS, person, NONE)
    rules, stream = world.rules, world.dice[CARE]
    chances, detected = (
        rules.periods[world.mixer.now.period],
        rules.states[home(world.states, person)].detected,
    )
    if uniform(stream) >= (chances.sensitivity if detected else 1 - chances.specificity):
        return False
    diagnose(world, person, steps)
    if rules.waits[0, TREAT].shape == NEVER:
        treat(world, person)
    else:
        set_timer(world, person, TREAT, time_after(world, TREAT, stream))
    return True


@compiled
def answer_notification(world: World, person: int) -> None:
    if world.rules.fixed.treats_partners:
        treat(world, person)
    else:
        run_test(world, person, int(world.people[person].steps))
