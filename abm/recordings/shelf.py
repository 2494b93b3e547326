"""Recordings that are kept for other runs of a study. Whether one is kept changes no result."""

from collections.abc import Callable, Hashable
from threading import Lock
from typing import Any

MOST_BYTES = 1 << 30


class Shelf:
    """Threads share it. What it holds has `nbytes`, which grows as runs need more."""

    def __init__(self) -> None:
        self._room = 0.0
        self._kept: dict[tuple[Hashable, int], Any] = {}  # the least lately used comes first
        self._lock = Lock()

    def resize(self, room: float) -> None:
        """Empty it, and from now on keep about so many bytes."""
        with self._lock:
            self._room = min(room, MOST_BYTES)
            self._kept.clear()

    def take(self, population: Hashable, number: int, make: Callable[[], Any]) -> Any:
        kept = self._kept
        with self._lock:
            recorder = kept.pop((population, number), None) or make()
            while sum(each.nbytes for each in kept.values()) > self._room:
                # A population's recordings are used in turn, so its first are wanted soonest.
                others = (key for key in kept if key[0] != population)
                del kept[next(others, next(reversed(kept)))]
            if self._room > 0:
                kept[population, number] = recorder
        return recorder


SHELF = Shelf()
