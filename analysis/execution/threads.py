"""Carrying out a study's tasks on threads here."""

import math
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any

import numpy as np

from ...abm.gauges import batches_under_way
from ...abm.halting import obey
from . import memory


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
        self.count = workers or cores
        self.cores = min(self.count, cores)
        self._halt = np.zeros(1, np.uint8)  # the compiled loops stop when this is set
        self._threads: set[int] = set()
        self._pool = ThreadPoolExecutor(self.count, initializer=self._begin_thread)

    def _begin_thread(self) -> None:
        obey(self._halt)
        self._threads.add(threading.get_ident())

    def under_way(self) -> float:
        """How much of the unfinished tasks is done, in tasks."""
        return batches_under_way(self._threads)

    def memory_limits(self) -> list[tuple[memory.MemoryLimit, int]]:
        """Each limit on memory, with the number of workers that share it."""
        return [(limit, self.count) for limit in memory.limits()]

    def submit(self, task: Callable[[], Any]) -> Future[Any]:
        return self._pool.submit(task)

    def result(self, future: Future[Any], seconds: float) -> Any:
        return result_within(future, seconds)

    def close(self) -> None:
        self._halt[0] = 1
        self._pool.shutdown(cancel_futures=True)
