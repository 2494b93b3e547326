"""Things due at a known time, in a heap with four children to a node.

Nothing is ever taken out early. An entry counts only if its timer still shows the same time.
"""

import math
from typing import Any

from ..events.status import PAUSED
from ..kernel.durations import draw_duration
from ..kernel.jit import compiled, inlined
from ..kernel.random import Stream
from ..kernel.references import prefetch
from .state import World

# With the root here, each node's children fill one cache line.
ROOT = 3


@inlined
def _before(entry: Any, time: float, order: int) -> bool:
    return (entry.time < time) | ((entry.time == time) & (entry.order < order))


@compiled
def schedule(world: World, time: float, task: int, subject: int) -> None:
    if time == math.inf:
        return
    agenda, place, order = world.agenda, ROOT + world.totals.scheduled, (task << 32) + subject
    world.totals.scheduled += 1
    if world.totals.scheduled + world.orders.burst >= len(agenda):
        world.mixer.now.status = PAUSED
    while place > ROOT and not _before(agenda[(place >> 2) + 2], time, order):
        parent = agenda[(place >> 2) + 2]
        agenda[place].time, agenda[place].order = parent.time, parent.order
        place = (place >> 2) + 2
    agenda[place].time, agenda[place].order = time, order


@inlined
def next_due(world: World) -> float:
    return world.agenda[ROOT].time if world.totals.scheduled else math.inf


@inlined
def next_subject(world: World) -> int:
    return world.agenda[ROOT].order & 0xFFFFFFFF


@inlined
def _earlier(agenda: Any, one: int, other: int) -> int:
    return one + (other - one) * _before(agenda[other], agenda[one].time, agenda[one].order)


@compiled
def take_next(world: World) -> tuple[float, int, int]:
    agenda, place, first = world.agenda, ROOT, ROOT + 1
    found = agenda[ROOT].time, agenda[ROOT].order >> 32, next_subject(world)
    world.totals.scheduled -= 1
    last = ROOT + world.totals.scheduled
    time, order = agenda[last].time, agenda[last].order
    while first < last:
        for child in range(4):
            prefetch(agenda, 4 * (first + child - 2))
        left = _earlier(agenda, first, first + 1)
        least = _earlier(agenda, left, _earlier(agenda, min(first + 2, last), min(first + 3, last)))
        if not _before(agenda[least], time, order):
            break
        agenda[place].time, agenda[place].order = agenda[least].time, agenda[least].order
        place, first = least, 4 * (least - 2)
    agenda[place].time, agenda[place].order = time, order
    return found


@compiled
def set_timer(world: World, person: int, timer: int, time: float) -> None:
    if world.timers[person, timer] != time:
        world.timers[person, timer] = time
        schedule(world, time, timer, person)


@compiled
def time_after(world: World, wait: int, stream: Stream) -> float:
    now = world.mixer.now
    return now.time + draw_duration(world.rules.waits[now.period, wait], stream, False)
