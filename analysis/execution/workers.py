"""Carrying out a study's tasks on threads here."""

import importlib
import math
import os
import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

import numpy as np

from ...abm.ensemble import obey
from ...models.errors import Unsupported
from . import memory


def extra(module: str, name: str) -> Any:
    """Import what one of the optional groups of dependencies brings."""
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = f'in a clone of fadeout, run: pip install ".[{name}]"'
        raise Unsupported(f"this needs {module.partition('.')[0]}; {remedy}") from None


def usable_cores() -> int:
    """Those that this process may run on, or fewer under a container's CPU quota."""
    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    for folder, version in memory.control_groups("cpu"):
        names = ["cpu.max"] if version == 2 else ["cpu.cfs_quota_us", "cpu.cfs_period_us"]
        # A group with no quota has no such file, or has "max" or -1 in it.
        with suppress(OSError, ValueError):
            words = " ".join((folder / name).read_text() for name in names).split()
            quota, period = map(int, words)
            if quota > 0 and period > 0:
                cores = min(cores, math.ceil(quota / period))
    return cores


def result_within(future: Future[Any], seconds: float) -> Any:
    """A task's result, or None if it has not come in that time."""
    return future.result() if wait([future], seconds).done else None


class Threads:
    """The loops release the interpreter's lock, so threads use every core."""

    def __init__(self, workers: int | None) -> None:
        cores = usable_cores()
        self.count, self._halt = workers or cores, np.zeros(1, np.uint8)
        self.cores = min(self.count, cores)
        self._pool = ThreadPoolExecutor(self.count, initializer=obey, initargs=(self._halt,))

    def rooms(self) -> list[tuple[memory.Room, int]]:
        """Each limit on memory, with the number of workers that share it."""
        return [(room, self.count) for room in memory.rooms()]

    def submit(self, task: Callable[[], Any]) -> Any:
        return self._pool.submit(task)

    def result(self, future: Any, seconds: float) -> Any:
        return result_within(future, seconds)

    def close(self) -> None:
        self._halt[0] = 1
        self._pool.shutdown(cancel_futures=True)
