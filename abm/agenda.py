"""Things due at a known time, in a heap with four children to a node.

Nothing is ever taken out early. An entry counts only if its timer still shows the same time.
"""

import math
from typing import Any

from .durations import draw_duration
from .jit import compiled, inlined
from .mixer import PAUSED
from .streams import Stream
from .world import World


@inlined
def _before(entry: Any, time: float, task: int, subject: int) -> bool:
    if entry.time != time:
        return entry.time < time
    return entry.task < task or (entry.task == task and entry.subject < subject)


@inlined
def _write(entry: Any, time: float, task: int, subject: int) -> None:
    entry.time, entry.task, entry.subject = time, task, subject


@compiled
def schedule(world: World, time: float, task: int, subject: int) -> None:
    if time == math.inf:
        return
    agenda, place = world.agenda, world.totals.scheduled
    world.totals.scheduled += 1
    if world.totals.scheduled + world.orders.burst >= len(agenda):
        world.mixer.now.status = PAUSED
    while place > 0 and not _before(agenda[(place - 1) >> 2], time, task, subject):
        parent = agenda[(place - 1) >> 2]
        _write(agenda[place], parent.time, parent.task, parent.subject)
        place = (place - 1) >> 2
    _write(agenda[place], time, task, subject)


@inlined
def next_due(world: World) -> float:
    return world.agenda[0].time if world.totals.scheduled else math.inf


@compiled
def take_next(world: World) -> tuple[float, int, int]:
    agenda, place = world.agenda, 0
    found = agenda[0].time, int(agenda[0].task), int(agenda[0].subject)
    world.totals.scheduled -= 1
    size = world.totals.scheduled
    time, task, subject = agenda[size].time, agenda[size].task, agenda[size].subject
    while 4 * place + 1 < size:
        least = 4 * place + 1
        for child in range(least + 1, min(least + 4, size)):
            rival = agenda[least]
            least = (
                child if _before(agenda[child], rival.time, rival.task, rival.subject) else least
            )
        if not _before(agenda[least], time, task, subject):
            break
        _write(agenda[place], agenda[least].time, agenda[least].task, agenda[least].subject)
        place = least
    _write(agenda[place], time, task, subject)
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
