"""Changes that the state sets off, which are looked at after every event.

A window keeps a ring of the dates on which its running total rose, so the date on which its count
next falls is known, and the run stops there as it does for a dated change.
"""

import math

from ...models.table import SAME_DATE
from ...models.triggers import MOST_AT_ONCE
from ..kernel.indexed_sets import NONE
from ..kernel.jit import compiled
from .codes import ENDLESS_SWITCHING, PAUSED
from .formulas import RECENT, value_now
from .sampler import EventSampler

WHEN, REVERT_WHEN = range(2)


@compiled
def reset_triggers(sampler: EventSampler) -> None:
    """Forget the last run's, unless this one goes on from another. Then take up the mode."""
    now = sampler.now
    now.window_due, now.switched_at = math.inf, -math.inf
    for index in range(len(sampler.triggers)):
        trigger = sampler.triggers[index]
        if not now.resumes:
            trigger.in_force = False
            trigger.times, trigger.first, trigger.years = 0, math.nan, 0.0
        if trigger.in_force:
            now.period += trigger.stride
        if trigger.move != NONE:
            sampler.moves[trigger.move].first = math.inf
    if not now.resumes:
        for index in range(len(sampler.windows)):
            window = sampler.windows[index]
            window.seen = window.held = 0.0
            window.oldest = window.end = 0


@compiled
def total_rows(sampler: EventSampler) -> None:
    """Give each window the running total of its rows."""
    for index in range(len(sampler.windows)):
        sampler.windows[index].total = 0.0
    for index in range(len(sampler.window_rows)):
        part = sampler.window_rows[index]
        sampler.windows[part.column].total += part.amount * sampler.rows[part.row].fired


@compiled
def slide_windows(sampler: EventSampler) -> None:
    """Drop the events that are too old, and add the new ones. A full ring pauses the run."""
    now = sampler.now
    now.window_due = math.inf
    for index in range(len(sampler.windows)):
        window, room = sampler.windows[index], now.window_room
        while window.oldest < window.end:
            oldest = sampler.recent[index, window.oldest % room]
            if oldest.time + window.years > now.time + SAME_DATE / 2:
                break
            window.held -= oldest.events
            window.oldest += 1
        if window.total > window.seen:
            if window.end - window.oldest == room:
                now.status = PAUSED
                return
            newest = sampler.recent[index, window.end % room]
            newest.time, newest.events = now.time, window.total - window.seen
            window.held += newest.events
            window.end += 1
        window.seen = window.total
        if window.oldest < window.end:
            leaves = sampler.recent[index, window.oldest % room].time + window.years
            now.window_due = min(now.window_due, leaves)


@compiled
def _holds(sampler: EventSampler, trigger: int, which: int) -> bool:
    condition = sampler.conditions[sampler.now.period, trigger, which]
    for index in range(condition.first_step, condition.end_step):
        step = sampler.steps[index]
        if step.code == RECENT:
            step.value = sampler.windows[step.left].held
    return value_now(sampler, condition) > 0


@compiled
def _switch(sampler: EventSampler, index: int) -> None:
    now, trigger = sampler.now, sampler.triggers[index]
    trigger.in_force = not trigger.in_force
    if not trigger.in_force:
        now.period -= trigger.stride
        trigger.years += max(now.time, 0.0)
        return
    now.period += trigger.stride
    trigger.years -= max(now.time, 0.0)
    if now.time >= 0:
        trigger.first = trigger.first if trigger.times else now.time
        trigger.times += 1
    if trigger.move != NONE:
        sampler.moves[trigger.move].first = now.time
        sampler.moves[trigger.move].made = 0


@compiled
def switch_triggers(sampler: EventSampler) -> bool:
    """Begin and end all the changes that are due, and say whether any was. Their moves fall due."""
    now, switches = sampler.now, False
    for index in range(len(sampler.triggers)):
        trigger = sampler.triggers[index]
        if trigger.in_force:
            trigger.due = _holds(sampler, index, REVERT_WHEN) and not _holds(sampler, index, WHEN)
        else:
            trigger.due = _holds(sampler, index, WHEN)
        switches = switches or trigger.due
    if not switches:
        return False
    now.switches = now.switches + 1 if now.time == now.switched_at else 0
    now.switched_at = now.time
    for index in range(len(sampler.triggers)):
        if sampler.triggers[index].due:
            _switch(sampler, index)
            if now.switches > MOST_AT_ONCE:
                now.status, now.faulty_row = ENDLESS_SWITCHING, index
    return True
