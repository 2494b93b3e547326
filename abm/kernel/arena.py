"""Many arrays side by side in one block of bytes, so that one copy saves or restores them all.

A part is an array, a record, or a named tuple of parts.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from .records import Array

Part = TypeVar("Part")

_CACHE_LINE = 64  # bytes


class Arena(NamedTuple):
    block: Array
    parts: dict[str, Any]  # views of the block
    starts: dict[str, int]  # the first byte of each part


def aligned_bytes(count: int) -> Array:
    """Zeroed bytes that begin on a cache line."""
    block = np.zeros(count + _CACHE_LINE, np.uint8)
    skipped = -block.ctypes.data % _CACHE_LINE
    return block[skipped : skipped + count]


def arrays_in(part: object) -> Iterator[Array]:
    if isinstance(part, tuple):
        for member in part:
            yield from arrays_in(member)
    else:
        yield np.atleast_1d(np.asarray(part))


def _made_of(arrays: Iterator[Array], like: Part) -> Part:
    """The reverse of `arrays_in`."""
    if isinstance(like, tuple):
        return type(like)(*[_made_of(arrays, member) for member in like])
    array = next(arrays)
    return cast(Part, array[0] if isinstance(like, np.void) else array)


def _whole_lines(array: Array) -> int:
    return math.ceil(array.nbytes / _CACHE_LINE) * _CACHE_LINE


def in_one_block(parts: Mapping[str, object], *, with_contents: bool) -> Arena:
    """Parts of the same shapes, in the order given. Without their contents they are zeroed."""
    starts: dict[str, int] = {}
    placed: list[tuple[int, Array]] = []
    end = 0
    for name, part in parts.items():
        starts[name] = end
        for array in arrays_in(part):
            placed.append((end, array))
            end += _whole_lines(array)
    block = aligned_bytes(end)
    views = []
    for start, array in placed:
        its_bytes = block[start : start + array.nbytes]
        if with_contents:
            its_bytes[:] = array.reshape(-1).view(np.uint8)
        views.append(its_bytes.view(array.dtype).reshape(array.shape))
    remaining = iter(views)
    return Arena(block, {name: _made_of(remaining, part) for name, part in parts.items()}, starts)


def copied(part: Part) -> Part:
    """A copy that shares no memory, and is of the same type to Numba."""
    return _made_of((array.copy(order="K") for array in arrays_in(part)), part)
