"""Disjoint sets of numbered items, with O(1) insert, remove and random pick.

Members sit in pages from one shared pool, so hundreds of sets cost no more memory than one.
"""

from typing import Any, NamedTuple

import numpy as np

from .jit import compiled, inlined, records
from .random import Stream, below

NONE = -1
_PAGE_BITS = 7
_PAGE = 1 << _PAGE_BITS


class Sets(NamedTuple):
    size: Any  # per set
    pages: Any  # set by page: where the page starts in the pool
    pool: Any
    items: Any  # per item: its set (or NONE) and its position there
    spare: Any  # how many pages are free, then their starts
    ahead: Any  # per set: the next two picks, each with the size that it was drawn for


def make_sets(sets: int, items: int, **fields: Any) -> Sets:
    """`fields` ride along with each item, in the same cache line."""
    pages = items // _PAGE + 1
    return Sets(
        size=np.zeros(sets, np.int64),
        pages=np.zeros((sets, pages), np.int32),
        pool=np.zeros((pages + sets) * _PAGE, np.int32),
        items=records(items, home=np.int32, position=np.int32, **fields),
        spare=np.zeros(pages + sets + 1, np.int32),
        ahead=records(sets, position=(np.int32, 2), among=(np.int32, 2)),
    )


def members_of(sets: Sets, which: int) -> Any:
    positions = np.arange(sets.size[which])
    return sets.pool[sets.pages[which, positions // _PAGE] + positions % _PAGE]


def copy_sets(old: Sets, new: Sets) -> None:
    """Fill larger sets with the same members in the same order, so that picks are the same."""
    new.items["home"] = NONE
    for name in ("size", "pages", "pool", "items", "ahead"):
        source = getattr(old, name)
        getattr(new, name)[tuple(map(slice, source.shape))] = source
    free = [*range(len(old.pool), len(new.pool), _PAGE), *old.spare[1 : old.spare[0] + 1]]
    new.spare[: len(free) + 1] = [len(free), *free]


@compiled
def forget_picks(ahead: Any) -> None:
    for which in range(len(ahead)):
        ahead[which].among[0] = ahead[which].among[1] = 0


@compiled
def empty(sets: Sets) -> None:
    for which in range(len(sets.size)):
        sets.size[which] = 0
    for item in range(len(sets.items)):
        sets.items[item].home = NONE
    pages = len(sets.spare) - 1
    sets.spare[0] = pages
    for page in range(pages):
        sets.spare[pages - page] = page * _PAGE


@inlined
def _place(sets: Sets, which: int, position: int) -> int:
    return sets.pages[which, position >> _PAGE_BITS] + (position & (_PAGE - 1))


@inlined
def member(sets: Sets, which: int, position: int) -> int:
    return np.int64(sets.pool[_place(sets, which, position)])  # type: ignore[return-value]


@inlined
def pick(sets: Sets, which: int, stream: Stream) -> int:
    return member(sets, which, below(stream, sets.size[which]))


@inlined
def pick_ahead(sets: Sets, which: int, stream: Stream) -> tuple[int, int, int]:
    """A uniform pick, and the likely next two, so that their records can be fetched in time.

    A position drawn for another size is still uniform, once any growth is given its share.
    """
    ahead, size = sets.ahead[which], sets.size[which]
    fresh, drawn, later = below(stream, size), ahead.position[0], below(stream, size)
    position = fresh if (fresh >= ahead.among[0]) | (drawn >= size) else drawn
    soon = min(ahead.position[1], size - 1)
    ahead.position[0], ahead.among[0] = ahead.position[1], ahead.among[1]
    ahead.position[1], ahead.among[1] = later, size
    return member(sets, which, position), member(sets, which, soon), member(sets, which, later)


@inlined
def home(sets: Sets, item: int) -> int:
    return np.int64(sets.items[item].home)  # type: ignore[return-value]


@inlined
def _remove(sets: Sets, item: int) -> None:
    which, position = sets.items[item].home, sets.items[item].position
    sets.size[which] -= 1
    end = sets.size[which]
    last = member(sets, which, end)
    sets.pool[_place(sets, which, position)] = last
    sets.items[last].position = position
    if end & (_PAGE - 1) == 0:
        sets.spare[0] += 1
        sets.spare[sets.spare[0]] = sets.pages[which, end >> _PAGE_BITS]


@inlined
def _add(sets: Sets, item: int, which: int) -> None:
    position = sets.size[which]
    if position & (_PAGE - 1) == 0:
        sets.pages[which, position >> _PAGE_BITS] = sets.spare[sets.spare[0]]
        sets.spare[0] -= 1
    sets.size[which] += 1
    sets.pool[_place(sets, which, position)] = item
    sets.items[item].position = position


@compiled
def put(sets: Sets, item: int, which: int) -> None:
    """Move an item into a set, or with NONE out of them all."""
    before = sets.items[item].home
    if before == which:
        return
    if before != NONE:
        _remove(sets, item)
    if which != NONE:
        _add(sets, item, which)
    sets.items[item].home = which
