"""Passing a tuple of many arrays around compiled code as one pointer.

Numba would copy every array's header at each call, and test each index for being negative.
Behind a reference, indexing may be plain: never rely on -1 to mean the last element.

Each name has a plain form here, for the interpreter and for untested versions of Numba.
"""

from typing import TYPE_CHECKING, NamedTuple, TypeVar

import numba
import numpy as np

from .jit import INTERPRETED, PATCHED, compiled
from .records import Int32, Numbers, Record, Records, records

__all__ = ["by_reference", "copy_bytes", "prefetch"]


Arrays = TypeVar("Arrays")


class _TrialRow(Record):
    flag: bool
    count: Int32


class _Trial(NamedTuple):
    rows: Records[_TrialRow]
    grid: Numbers[float]


def _pointers_pass_a_trial() -> bool:
    """Whether this Numba reads and writes the right places through a pointer."""
    trial = _Trial(records(_TrialRow, 3), np.zeros((2, 3)))
    try:
        from .pointers import by_reference

        @numba.njit
        def write(arrays: _Trial) -> None:
            pointer = by_reference(arrays)
            pointer.rows[1].count = len(pointer.rows)
            pointer.grid[1, 2] = pointer.rows[1].count

        write(trial)
    except Exception:  # an unknown version may fail in any way
        return False
    return np.asarray(trial.grid).tolist() == [[0, 0, 0], [0, 0, 3]]


def _unchanged(arrays: Arrays) -> Arrays:
    return arrays


# A reference is valid until the function that took it returns.
if TYPE_CHECKING:
    by_reference = _unchanged
# Without pointers, compiling takes several times as long, so they are kept wherever they work.
elif PATCHED or (not INTERPRETED and _pointers_pass_a_trial()):
    from .pointers import by_reference
else:
    # Inlined, as Numba cannot return a tuple that holds a record.
    by_reference = numba.njit(inline="always")(_unchanged)

if PATCHED:
    from .pointers import copy_bytes, prefetch
else:

    @compiled
    def copy_bytes(source: Numbers[int], target: Numbers[int], count: int, /) -> None:
        for byte in range(count):
            target[byte] = source[byte]

    @compiled
    def prefetch(array: object, index: int | tuple[int, int], /) -> None:
        """A hint that an element is needed soon. Any index is safe, and nothing changes."""
