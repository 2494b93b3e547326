"""The event queue: tasks due at a known time, on a timing wheel and then in a 4-ary heap.

Most entries wait unsorted on the wheel, and enter the heap only when their time is near. Each slot
of the wheel holds the entries for one short stretch of time, in a chain of pages. The wheel only
keeps the heap small: what it has no room for goes straight there, so its size changes no result.

Nothing is ever taken out early. An entry counts only if its timer still shows the same time.
"""

import math

from ..events.codes import PAUSED
from ..kernel.indexed_sets import NONE
from ..kernel.jit import compiled, inlined
from ..kernel.records import Records, dtype_of
from ..kernel.references import prefetch
from .state import AgentState, QueueEntry

PAGE = 8  # entries. Page 0 is not used, so that a wheel of zeros is empty.
_PAGES_FETCHED = 4  # of the next slot, before they are needed
# This and the number of slots are powers of two, so a time's slot is found with no rounding.
_YEARS_A_TURN = 64
_SMALL_HEAP = 256  # entries
_LAST_DATE = 1e9  # years; far beyond it, the times of two slots could not be told apart

# With the root here, each node's children fill one cache line. Those of the entry at index p
# begin at 4 × (p − _OFFSET), so the parent of p is at p // 4 + _OFFSET.
_ROOT = 3
_OFFSET = _ROOT - 1
_SUBJECT_BITS = 32
_SUBJECT_MASK = (1 << _SUBJECT_BITS) - 1
_ENTRY_BYTES = dtype_of(QueueEntry).itemsize


@inlined
def _slot_at(state: AgentState, time: float) -> int:
    slots = len(state.wheel.latest)
    return math.floor(time * (slots / _YEARS_A_TURN)) & (slots - 1)


@inlined
def _slot_years(state: AgentState) -> float:
    return _YEARS_A_TURN / len(state.wheel.latest)


@inlined
def _take_page(state: AgentState) -> int:
    """A page that is not in use, or NONE."""
    wheel, hand = state.wheel, state.wheel.hand
    page = hand.vacant_page
    if page:
        hand.vacant_page = wheel.earlier[page]
        return page
    if hand.pages_used + 1 == len(wheel.earlier):
        return NONE
    hand.pages_used += 1
    return hand.pages_used


@inlined
def park(state: AgentState, time: float, order: int) -> bool:
    """Whether the wheel had room for this entry."""
    wheel, hand = state.wheel, state.wheel.hand
    if hand.parked == 0:  # an empty wheel is not turned, so its hand may have fallen behind
        now, width = min(state.sampler.now.time, _LAST_DATE), _slot_years(state)
        hand.time = (math.floor(now / width) + 1) * width
    if not hand.time <= time < hand.time + _YEARS_A_TURN:
        return False
    slot = _slot_at(state, time)
    latest = wheel.latest[slot]
    index = latest + 1
    if latest == 0 or index % PAGE == 0:
        page = _take_page(state)
        if page == NONE:
            return False
        wheel.earlier[page] = latest
        index = page * PAGE
    wheel.entries[index].time, wheel.entries[index].order = time, order
    wheel.latest[slot] = index
    hand.parked += 1
    return True


@inlined
def first_parked(state: AgentState) -> int:
    """The index at which to begin a look through the next slot, or 0 if it is empty."""
    return int(state.wheel.latest[_slot_at(state, state.wheel.hand.time)])


@inlined
def parked_before(state: AgentState, index: int) -> int:
    return index - 1 if index % PAGE else int(state.wheel.earlier[index // PAGE])


@inlined
def parked_task(state: AgentState, index: int) -> tuple[int, int]:
    """With its subject."""
    order = state.wheel.entries[index].order
    return order >> _SUBJECT_BITS, order & _SUBJECT_MASK


@inlined
def open_next_slot(state: AgentState) -> int:
    """Move the hand past a slot. Gives the index of its latest entry, or 0 if it has none."""
    wheel, hand = state.wheel, state.wheel.hand
    slot = _slot_at(state, hand.time)
    index = wheel.latest[slot]
    wheel.latest[slot] = 0
    hand.time += _slot_years(state)
    coming = wheel.latest[_slot_at(state, hand.time)]
    for _ in range(_PAGES_FETCHED):
        page = coming // PAGE
        prefetch(wheel.entries, page * PAGE)
        prefetch(wheel.entries, coming)
        coming = wheel.earlier[page]
    return index


@inlined
def unpark(state: AgentState, index: int) -> int:
    """Free an entry of an opened slot. Gives the index of the one before it, or 0."""
    wheel = state.wheel
    hand = state.wheel.hand
    page = index // PAGE
    hand.parked -= 1
    if index % PAGE:
        return index - 1
    earlier = wheel.earlier[page]
    wheel.earlier[page] = hand.vacant_page
    hand.vacant_page = page
    return earlier


@inlined
def _before(entry: QueueEntry, time: float, order: int) -> bool:
    # Hot loop: `|` and `&` save branches that cannot be predicted.
    return (entry.time < time) | ((entry.time == time) & (entry.order < order))


@inlined
def _push(state: AgentState, time: float, order: int) -> None:
    queue, index = state.queue, _ROOT + state.totals.queued
    state.totals.queued += 1
    while index > _ROOT:
        parent = (index >> 2) + _OFFSET
        if _before(queue[parent], time, order):
            break
        queue[index].time, queue[index].order = queue[parent].time, queue[parent].order
        index = parent
    queue[index].time, queue[index].order = time, order


@compiled
def schedule(state: AgentState, time: float, task: int, subject: int) -> None:
    """`subject` is the person, edge, contact or programme that the task concerns."""
    if time == math.inf:
        return
    order = (task << _SUBJECT_BITS) + subject
    # A small outbreak is quicker without the wheel, which would have to be turned and emptied.
    waiting = state.totals.queued + state.wheel.hand.parked + 1
    is_small = state.totals.follows_recording and waiting <= _SMALL_HEAP
    if is_small or not park(state, time, order):
        _push(state, time, order)
    # The heap keeps room for all that is on the wheel.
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
    index = open_next_slot(state)
    while index:
        entry = state.wheel.entries[index]
        _push(state, entry.time, entry.order)
        index = unpark(state, index)


@compiled
def empty_queue(state: AgentState) -> None:
    wheel, hand = state.wheel, state.wheel.hand
    if hand.pages_used:
        for slot in range(len(wheel.latest)):
            wheel.latest[slot] = 0
    state.totals.queued = hand.parked = hand.pages_used = hand.vacant_page = 0


@inlined
def queue_bytes_in_use(state: AgentState) -> int:
    return (_ROOT + state.totals.queued) * _ENTRY_BYTES


@inlined
def _earlier(queue: Records[QueueEntry], left: int, right: int) -> int:
    # Hot loop: this picks `right` if it comes first, with no branch.
    return left + (right - left) * _before(queue[right], queue[left].time, queue[left].order)


@compiled
def take_next(state: AgentState) -> tuple[float, int, int]:
    """The time, task and subject of the first entry. The last one sinks from the root."""
    queue = state.queue
    index = _ROOT
    first = _ROOT + 1
    earliest = queue[_ROOT].time, queue[_ROOT].order >> _SUBJECT_BITS, next_subject(state)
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
        queue[index].time, queue[index].order = queue[least].time, queue[least].order
        index = least
        first = 4 * (least - _OFFSET)
    queue[index].time, queue[index].order = time, order
    return earliest
