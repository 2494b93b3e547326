"""Disjoint sets of numbered items, with O(1) insert, remove and random pick.

Members sit in pages from one shared pool, so hundreds of sets cost no more memory than one.
"""

from typing import Annotated, Generic, NamedTuple, TypeVar

import numpy as np

from .jit import compiled, inlined
from .random import Stream, below
from .records import Array, Int32, Numbers, Record, Records, records
from .references import prefetch

NONE = -1
_PAGE_BITS = 7
_PAGE = 1 << _PAGE_BITS
_AHEAD = 3  # picks that are drawn before they are needed
_FREE_COUNT = 0  # the index in `free_pages` that says how many there are


class Item(Record):
    """A subclass's fields ride along with each item, in the same cache line."""

    in_set: Int32  # or NONE
    position: Int32  # among that set's members


class PicksAhead(Record):
    """A set's next picks."""

    position: Annotated[Numbers[int], np.int32, _AHEAD]
    among: Annotated[Numbers[int], np.int32, _AHEAD]  # the size that each was drawn for


ItemKind = TypeVar("ItemKind", bound=Item, covariant=True)


class Sets(NamedTuple, Generic[ItemKind]):
    size: Numbers[int]  # per set
    pages: Numbers[int]  # set by page: where the page starts in the pool
    pool: Numbers[int]
    items: Records[ItemKind]
    free_pages: Numbers[int]  # how many there are, then a stack of their starts
    ahead: Records[PicksAhead]  # per set


def make_sets(sets: int, items: int, kind: type[ItemKind] = Item) -> Sets[ItemKind]:
    """They must be emptied before use."""
    pages = items // _PAGE + 1
    pooled_pages = pages + sets  # each set may have one that is partly filled
    return Sets(
        size=np.zeros(sets, np.int64),
        pages=np.zeros((sets, pages), np.int32),
        pool=np.zeros(pooled_pages * _PAGE, np.int32),
        items=records(kind, items),
        free_pages=np.zeros(pooled_pages + 1, np.int32),
        ahead=records(PicksAhead, sets),
    )


def members_of(sets: Sets[Item], which: int) -> Array:
    positions = np.arange(sets.size[which])
    page_starts = np.asarray(sets.pages)[which, positions // _PAGE]
    return sets.pool[page_starts + positions % _PAGE]


def copy_sets(old: Sets[Item], new: Sets[Item]) -> None:
    """Fill larger sets with the same members in the same order, so that picks are the same."""
    new.items["in_set"] = NONE
    new.items[: len(old.items)] = old.items
    new.ahead[:] = old.ahead
    new.size[:] = old.size[:]
    new.pool[: len(old.pool)] = old.pool[:]
    old_pages = np.asarray(old.pages)
    np.asarray(new.pages)[:, : old_pages.shape[1]] = old_pages
    added = range(len(old.pool), len(new.pool), _PAGE)
    free = [*added, *old.free_pages[1 : old.free_pages[_FREE_COUNT] + 1]]
    new.free_pages[: len(free) + 1] = [len(free), *free]


@compiled
def forget_picks(ahead: Records[PicksAhead]) -> None:
    for which in range(len(ahead)):
        for turn in range(_AHEAD):
            ahead[which].among[turn] = 0


@compiled
def empty(sets: Sets[Item]) -> None:
    for which in range(len(sets.size)):
        sets.size[which] = 0
    for item in range(len(sets.items)):
        sets.items[item].in_set = NONE
    pages = len(sets.free_pages) - 1
    sets.free_pages[_FREE_COUNT] = pages
    for page in range(pages):
        sets.free_pages[pages - page] = page * _PAGE


@inlined
def _pool_index(sets: Sets[Item], which: int, position: int) -> int:
    return sets.pages[which, position >> _PAGE_BITS] + (position & (_PAGE - 1))


@inlined
def member(sets: Sets[Item], which: int, position: int) -> int:
    return np.int64(sets.pool[_pool_index(sets, which, position)])  # type: ignore[return-value]


@inlined
def pick(sets: Sets[Item], which: int, stream: Stream) -> int:
    return member(sets, which, below(stream, sets.size[which]))


@compiled
def pick_without_replacement(sets: Sets[Item], which: int, picked: int, stream: Stream) -> int:
    """One more member, after so many have been picked. Those are kept at the head of the set."""
    position = picked + below(stream, sets.size[which] - picked)
    chosen, displaced = member(sets, which, position), member(sets, which, picked)
    sets.pool[_pool_index(sets, which, position)] = displaced
    sets.items[displaced].position = position
    sets.pool[_pool_index(sets, which, picked)] = chosen
    sets.items[chosen].position = picked
    return chosen


@inlined
def pick_ahead(sets: Sets[Item], which: int, stream: Stream) -> tuple[int, int, int]:
    """A uniform pick, and the likely next two, so that their records can be fetched in time.

    A position drawn for another size is still uniform, once any growth is given its share.
    """
    ahead, size = sets.ahead[which], sets.size[which]
    fresh = below(stream, size)
    drawn = ahead.position[0]
    last = below(stream, size)
    # Hot loop: `|` in place of `or` saves a branch.
    position = fresh if (fresh >= ahead.among[0]) | (drawn >= size) else drawn
    soon, later = min(ahead.position[1], size - 1), min(ahead.position[2], size - 1)
    ahead.position[0], ahead.among[0] = ahead.position[1], ahead.among[1]
    ahead.position[1], ahead.among[1] = ahead.position[2], ahead.among[2]
    ahead.position[2], ahead.among[2] = last, size
    prefetch(sets.pool, _pool_index(sets, which, last))
    return member(sets, which, position), member(sets, which, soon), member(sets, which, later)


@inlined
def set_of(sets: Sets[Item], item: int) -> int:
    """The set that holds an item, or NONE."""
    return np.int64(sets.items[item].in_set)  # type: ignore[return-value]


@inlined
def _remove(sets: Sets[Item], item: int) -> None:
    """The set's last member takes its position."""
    which, position = sets.items[item].in_set, sets.items[item].position
    sets.size[which] -= 1
    end = sets.size[which]
    last = member(sets, which, end)
    sets.pool[_pool_index(sets, which, position)] = last
    sets.items[last].position = position
    if end & (_PAGE - 1) == 0:  # that emptied a page
        sets.free_pages[_FREE_COUNT] += 1
        sets.free_pages[sets.free_pages[_FREE_COUNT]] = sets.pages[which, end >> _PAGE_BITS]


@inlined
def _add(sets: Sets[Item], item: int, which: int) -> None:
    position = sets.size[which]
    if position & (_PAGE - 1) == 0:  # its pages are full
        sets.pages[which, position >> _PAGE_BITS] = sets.free_pages[sets.free_pages[_FREE_COUNT]]
        sets.free_pages[_FREE_COUNT] -= 1
    sets.size[which] += 1
    sets.pool[_pool_index(sets, which, position)] = item
    sets.items[item].position = position


@compiled
def put(sets: Sets[Item], item: int, which: int) -> None:
    """Move an item into a set, or with NONE out of them all."""
    before = sets.items[item].in_set
    if before == which:
        return
    if before != NONE:
        _remove(sets, item)
    if which != NONE:
        _add(sets, item, which)
    sets.items[item].in_set = which
