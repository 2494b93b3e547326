"""A timing wheel, where entries of the event queue wait unsorted until their time is near.

Each slot of the wheel holds the entries for one short stretch of time, in a chain of pages. The
wheel only keeps the queue's heap small: what it has no place for goes straight to the heap, so
its size changes no result.
"""

import math

from ..kernel.indexed_sets import NONE
from ..kernel.jit import inlined
from ..kernel.references import prefetch
from .state import AgentState

PAGE = 8  # entries. Page 0 is not used, so that a wheel of zeros is empty.
_PAGES_FETCHED = 4  # of the next slot, before they are needed
# This and the number of slots are powers of two, so a time's slot is found with no rounding.
_YEARS_A_TURN = 64
_LAST_DATE = 1e9  # years; far beyond it, the times of two slots could not be told apart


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
    """Whether the wheel had a place for this entry."""
    wheel, hand = state.wheel, state.wheel.hand
    if hand.parked == 0:  # an empty wheel is not turned, so its hand may have fallen behind
        now, width = min(state.sampler.now.time, _LAST_DATE), _slot_years(state)
        hand.time = (math.floor(now / width) + 1) * width
    if not hand.time <= time < hand.time + _YEARS_A_TURN:
        return False
    slot = _slot_at(state, time)
    latest = wheel.latest[slot]
    place = latest + 1
    if latest == 0 or place % PAGE == 0:
        page = _take_page(state)
        if page == NONE:
            return False
        wheel.earlier[page] = latest
        place = page * PAGE
    wheel.entries[place].time, wheel.entries[place].order = time, order
    wheel.latest[slot] = place
    hand.parked += 1
    return True


@inlined
def open_next_slot(state: AgentState) -> int:
    """Move the hand past a slot. Gives the place of its latest entry, or 0 if it has none."""
    wheel, hand = state.wheel, state.wheel.hand
    slot = _slot_at(state, hand.time)
    place = wheel.latest[slot]
    wheel.latest[slot] = 0
    hand.time += _slot_years(state)
    coming = wheel.latest[_slot_at(state, hand.time)]
    for _ in range(_PAGES_FETCHED):
        page = coming // PAGE
        prefetch(wheel.entries, page * PAGE)
        prefetch(wheel.entries, coming)
        coming = wheel.earlier[page]
    return place


@inlined
def unpark(state: AgentState, place: int) -> int:
    """Give up a place in an opened slot. Gives that of the entry before it, or 0."""
    wheel, hand, page = state.wheel, state.wheel.hand, place // PAGE
    hand.parked -= 1
    if place % PAGE:
        return place - 1
    earlier = wheel.earlier[page]
    wheel.earlier[page] = hand.vacant_page
    hand.vacant_page = page
    return earlier
