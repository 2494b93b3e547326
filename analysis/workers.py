"""Who carries out a study's tasks: threads here, or the workers of a Dask cluster."""

import importlib
import os
import sys
from collections.abc import Callable
from concurrent.futures import CancelledError, ThreadPoolExecutor
from importlib import metadata
from typing import Any

import numpy as np

from ..abm.ensemble import obey
from ..models.errors import InputError, Unsupported
from . import memory

_CONNECT_SECONDS, _WORKER_SECONDS = 3, 20


def extra(module: str, name: str) -> Any:
    """Import what one of the optional groups of dependencies brings."""
    try:
        return importlib.import_module(module)
    except ImportError:
        remedy = f'in a clone of fadeout, run: pip install ".[{name}]"'
        raise Unsupported(f"this needs {module.partition('.')[0]}; {remedy}") from None


class Threads:
    """The loops release the interpreter's lock, so threads use every core."""

    def __init__(self, workers: int | None) -> None:
        cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count()
        self.count, self._halt = workers or cores or 1, np.zeros(1, np.uint8)
        self.cores = min(self.count, cores or 1)
        self._pool = ThreadPoolExecutor(self.count, initializer=obey, initargs=(self._halt,))

    def rooms(self) -> list[tuple[memory.Room, int]]:
        """Each limit on memory, with the number of workers that share it."""
        return [(room, self.count) for room in memory.rooms()]

    def submit(self, task: Callable[[], Any]) -> Any:
        return self._pool.submit(task)

    def result(self, future: Any, seconds: float) -> Any:
        return future.result(seconds)

    def close(self) -> None:
        self._halt[0] = 1
        self._pool.shutdown(cancel_futures=True)


class Cluster:
    """`scheduler` is an address, or a `distributed.Client`, which is left open."""

    def __init__(self, scheduler: Any) -> None:
        self._dask = extra("distributed", "cluster")
        self._own = isinstance(scheduler, str)
        if not (self._own or isinstance(scheduler, self._dask.Client)):
            raise InputError("expected an address or a distributed.Client", "scheduler")
        self._client = self._connect(scheduler) if self._own else scheduler
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def _connect(self, address: str) -> Any:
        try:
            return self._dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, AssertionError) as error:
            problem = f"no Dask scheduler answers at {address} ({error})"
            raise InputError(f"{problem}; start one with `dask scheduler`", "scheduler") from None

    def _check_workers(self) -> None:
        try:
            self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
        except TimeoutError:
            raise InputError(
                "it has no workers; start some with `dask worker`", "scheduler"
            ) from None
        for worker, found in self._client.run(
            metadata.version, "fadeout", on_error="return"
        ).items():
            if found != metadata.version("fadeout"):
                problem = f"the worker at {worker} needs fadeout {metadata.version('fadeout')}"
                raise InputError(f"{problem} installed ({found})", "scheduler")

    @property
    def count(self) -> int:
        return max(sum(self._client.nthreads().values()), 1)

    @property
    def cores(self) -> int:
        return self.count

    def rooms(self) -> list[tuple[memory.Room, int]]:
        return [
            (memory.Room(worker["memory_limit"], f"on the worker at {address}"), worker["nthreads"])
            for address, worker in self._client.scheduler_info()["workers"].items()
            if worker["memory_limit"]
        ]

    def submit(self, task: Callable[[], Any]) -> Any:
        return self._client.submit(task, pure=False)

    def result(self, future: Any, seconds: float) -> Any:
        try:
            return future.result(seconds)
        except TimeoutError:
            raise
        except (CancelledError, OSError, self._dask.KilledWorker) as error:
            raise InputError(f"the cluster failed ({error})", "scheduler") from None

    def close(self) -> None:
        if self._own:
            self._client.close()
