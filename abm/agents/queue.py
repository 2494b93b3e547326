"""The event queue: tasks due at a known time, in a heap with four children to a node.

Most entries wait on the timing wheel, and enter the heap only when their time is near.
Nothing is ever taken out early. An entry counts only if its timer still shows the same time.
"""

import math

from ..events.status import PAUSED
from ..kernel.jit import compiled, inlined
from ..kernel.records import Records, dtype_of
from .state import AgentState, QueueEntry
from .wheel import open_next_slot, park, unpark

# With the root here, each node's children fill one cache line. Those of the entry at place p
# begin at 4 × (p − _OFFSET), so the parent of p is at p // 4 + _OFFSET.
_ROOT = 3
_OFFSET = _ROOT - 1
_SUBJECT_BITS = 32
_SUBJECT_MASK = (1 << _SUBJECT_BITS) - 1
_ENTRY_BYTES = dtype_of(QueueEntry).itemsize


@inlined
def _before(entry: QueueEntry, time: float, order: int) -> bool:
    # Hot loop: `|` and `&` save branches that cannot be predicted.
    return (entry.time < time) | ((entry.time == time) & (entry.order < order))


@inlined
def _push(state: AgentState, time: float, order: int) -> None:
    queue, place = state.queue, _ROOT + state.totals.queued
    state.totals.queued += 1
    while place > _ROOT:
        parent = (place >> 2) + _OFFSET
        if _before(queue[parent], time, order):
            break
        queue[place].time, queue[place].order = queue[parent].time, queue[parent].order
        place = parent
    queue[place].time, queue[place].order = time, order


@compiled
def schedule(state: AgentState, time: float, task: int, subject: int) -> None:
    """`subject` is the person, edge, contact or programme that the task concerns."""
    if time == math.inf:
        return
    order = (task << _SUBJECT_BITS) + subject
    if not park(state, time, order):
        _push(state, time, order)
    # The heap keeps room for all that is on the wheel.
    waiting = state.totals.queued + state.wheel.hand.parked
    if waiting + state.layout.queue_margin >= len(state.queue):
        state.sampler.now.status = PAUSED


@inlined
def next_due(state: AgentState) -> float:
    """The first time in the heap. It is the queue's first unless `wheel_is_due` by then."""
    return state.queue[_ROOT].time if state.totals.queued else math.inf


@inlined
def next_subject(state: AgentState) -> int:
    return state.queue[_ROOT].order & _SUBJECT_MASK


@inlined
def wheel_is_due(state: AgentState, time: float) -> bool:
    return state.wheel.hand.parked > 0 and state.wheel.hand.time <= time


@compiled
def turn_wheel(state: AgentState) -> None:
    """Move the wheel's next slot to the heap."""
    place = open_next_slot(state)
    while place:
        entry = state.wheel.entries[place]
        _push(state, entry.time, entry.order)
        place = unpark(state, place)


@inlined
def queue_bytes_in_use(state: AgentState) -> int:
    return (_ROOT + state.totals.queued) * _ENTRY_BYTES


@inlined
def _earlier(queue: Records[QueueEntry], one: int, other: int) -> int:
    # Hot loop: this picks `other` if it comes first, with no branch.
    return one + (other - one) * _before(queue[other], queue[one].time, queue[one].order)


@compiled
def take_next(state: AgentState) -> tuple[float, int, int]:
    """The time, task and subject of the first entry. The last one sinks from the root."""
    queue, place, first = state.queue, _ROOT, _ROOT + 1
    found = queue[_ROOT].time, queue[_ROOT].order >> _SUBJECT_BITS, next_subject(state)
    state.totals.queued -= 1
    last = _ROOT + state.totals.queued
    time, order = queue[last].time, queue[last].order
    while first < last:
        # A missing child is stood in for by the sinking entry, which never comes before itself.
        left = _earlier(queue, first, first + 1)
        right = _earlier(queue, min(first + 2, last), min(first + 3, last))
        least = _earlier(queue, left, right)
        if not _before(queue[least], time, order):
            break
        queue[place].time, queue[place].order = queue[least].time, queue[least].order
        place = least
        first = 4 * (least - _OFFSET)
    queue[place].time, queue[place].order = time, order
    return found
