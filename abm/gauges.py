"""How far long batches of runs have got, which another thread reads from their own clocks."""

import threading
import time
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager

_LONG_SECONDS = 1.0  # a shorter batch may be one of many in its task, so it tells nothing
# By thread: when its batch began, and what gives the share of it that is made.
_gauges: dict[int, tuple[float, Callable[[], float]]] = {}


@contextmanager
def gauged(share_made: Callable[[], float]) -> Iterator[None]:
    _gauges[threading.get_ident()] = time.monotonic(), share_made
    try:
        yield
    finally:
        del _gauges[threading.get_ident()]


def batches_under_way(threads: Collection[int]) -> float:
    """The sum of the shares that these threads have made of their present batches."""
    return sum(
        share_made()
        for thread, (began, share_made) in _gauges.copy().items()
        if thread in threads and time.monotonic() - began >= _LONG_SECONDS
    )
