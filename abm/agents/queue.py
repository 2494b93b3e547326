"""The event queue: tasks due at a known time, in a heap with four children to a node.

Nothing is ever taken out early. An entry counts only if its timer still shows the same time.
"""

import math

from ..events.status import PAUSED
from ..kernel.jit import compiled, inlined
from ..kernel.records import Records, dtype_of
from ..kernel.references import prefetch
from .state import AgentState, QueueEntry

# With the root here, each node's children fill one cache line. Those of the entry at place p
# begin at 4 × (p − _OFFSET), so the parent of p is at p // 4 + _OFFSET.
_ROOT = 3
_OFFSET = _ROOT - 1
_SUBJECT_BITS = 32
_ENTRY_BYTES = dtype_of(QueueEntry).itemsize


@inlined
def _before(entry: QueueEntry, time: float, order: int) -> bool:
    # Hot loop: `|` and `&` save branches that cannot be predicted.
    return (entry.time < time) | ((entry.time == time) & (entry.order < order))


@compiled
def schedule(state: AgentState, time: float, task: int, subject: int) -> None:
    """`subject` is the person, edge, contact or programme that the task concerns."""
    if time == math.inf:
        return
    queue, place = state.queue, _ROOT + state.totals.queued
    order = (task << _SUBJECT_BITS) + subject
    state.totals.queued += 1
    if state.totals.queued + state.layout.queue_margin >= len(queue):
        state.sampler.now.status = PAUSED
    while place > _ROOT:
        parent = (place >> 2) + _OFFSET
        if _before(queue[parent], time, order):
            break
        queue[place].time, queue[place].order = queue[parent].time, queue[parent].order
        place = parent
    queue[place].time, queue[place].order = time, order


@inlined
def next_due(state: AgentState) -> float:
    return state.queue[_ROOT].time if state.totals.queued else math.inf


@inlined
def next_subject(state: AgentState) -> int:
    return state.queue[_ROOT].order & ((1 << _SUBJECT_BITS) - 1)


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
        for child in range(4):
            prefetch(queue, 4 * (first + child - _OFFSET))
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
