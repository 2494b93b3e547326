"""Passing a tuple of many arrays around compiled code as one pointer.

Numba would copy every array's header at each call, and test each index for being negative.
Behind a reference, indexing may be plain: never rely on -1 to mean the last element.
"""

from typing import TYPE_CHECKING, TypeVar

from .jit import INTERPRETED
from .records import Numbers

__all__ = ["by_reference", "copy_bytes", "prefetch"]

Arrays = TypeVar("Arrays")

if TYPE_CHECKING or INTERPRETED:

    def by_reference(arrays: Arrays, /) -> Arrays:
        """The reference is valid until the function that took it returns."""
        return arrays

    def copy_bytes(source: Numbers[int], target: Numbers[int], count: int, /) -> None:
        for byte in range(count):
            target[byte] = source[byte]

    def prefetch(array: object, index: int | tuple[int, int], /) -> None:
        """A hint that an element is needed soon. Any index is safe, and nothing changes."""

else:
    from .pointers import by_reference, copy_bytes, prefetch
