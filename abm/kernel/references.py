"""Passing a tuple of many arrays around compiled code as one pointer.

Numba would copy every array's header at each call, and test each index for being negative.
Behind a reference, indexing may be plain: never rely on -1 to mean the last element.

Each name has a plain form here, for the interpreter and for untested versions of Numba.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from .jit import INTERPRETED, PATCHED, compiled, records

__all__ = ["by_reference", "copy_bytes", "prefetch"]


class _Trial(NamedTuple):
    rows: Any
    grid: Any


def _pointers_pass_a_trial() -> bool:
    """Whether this Numba reads and writes the right places through a pointer."""
    trial = _Trial(records(3, flag=bool, count=np.int32), np.zeros((2, 3)))
    try:
        from .pointers import by_reference

        @numba.njit
        def write(arrays: Any) -> None:
            pointer = by_reference(arrays)
            pointer.rows[1].count = len(pointer.rows)
            pointer.grid[1, 2] = pointer.rows[1].count

        write(trial)
    except Exception:  # an unknown version may fail in any way
        return False
    return trial.grid.tolist() == [[0, 0, 0], [0, 0, 3]]


def _unchanged(arrays: Any) -> Any:
    return arrays


# Valid until the function that calls it returns.
by_reference: Callable[[Any], Any]
# Without pointers, compiling takes several times as long, so they are kept wherever they work.
if PATCHED or (not INTERPRETED and _pointers_pass_a_trial()):
    from .pointers import by_reference
else:
    # Inlined, as Numba cannot return a tuple that holds a record.
    by_reference = numba.njit(inline="always")(_unchanged)

if PATCHED:
    from .pointers import copy_bytes, prefetch
else:

    @compiled
    def copy_bytes(source: Any, target: Any, count: int, /) -> None:
        for byte in range(count):
            target[byte] = source[byte]

    @compiled
    def prefetch(array: Any, index: int, /) -> None:
        """A hint that an element is needed soon. Any index is safe, and nothing changes."""
