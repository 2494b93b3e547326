"""Carrying out a study's tasks on the workers of a Dask cluster. This needs `distributed`."""

import io
import pickle
import threading
import time
import uuid
import warnings
import weakref
from collections.abc import Callable, Iterator
from concurrent import futures
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import cloudpickle
import distributed
import numpy as np

from ...abm.halting import obey
from ...models.errors import InputError
from ...models.model import Model
from ...models.table import Array
from . import memory
from .source import SOURCE
from .threads import result_within

_CONNECT_SECONDS = 3
_WORKER_SECONDS = 20  # how long a cluster may be without workers
_REMEDY = "install the same copy of fadeout on every machine, and restart the workers"
_halts: dict[str, Array] = {}  # on a worker: for each study, the flag that stops its runs


class _Packer(cloudpickle.Pickler):
    """Pickles a task without its models, which hold any network and data. They go in `parts`."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.parts: list[Model] = []

    def persistent_id(self, value: Any) -> int | None:
        if not isinstance(value, Model):
            return None
        self.parts.append(value)
        return len(self.parts) - 1


@lru_cache(maxsize=4)
def _model(packed: bytes) -> Model:
    """Dask copies bytes between workers, since a model that is in use fills its caches."""
    return pickle.loads(packed)


class _Unpacker(pickle.Unpickler):
    def __init__(self, packed: bytes, parts: tuple[bytes, ...]) -> None:
        super().__init__(io.BytesIO(packed))
        self._parts = parts

    def persistent_load(self, index: int) -> Any:
        return _model(self._parts[index])


def _source() -> str:
    """Sent to each worker by name, so that it answers with its own digest."""
    return SOURCE


def _halt_flag(study: str) -> Array:
    return _halts.setdefault(study, np.zeros(1, np.uint8))


def _halt(study: str) -> None:
    _halt_flag(study)[0] = 1
    _model.cache_clear()


def _carry_out(study: str, source: str, packed: bytes, *parts: bytes) -> Any:
    """On a worker. One may join at any time, so each task checks its source."""
    if source != SOURCE:
        raise InputError(f"a worker has joined whose fadeout is different; {_REMEDY}", "scheduler")
    obey(_halt_flag(study))
    try:
        return _Unpacker(packed, parts).load()()
    except KeyboardInterrupt:  # how a halted run ends; Dask would take it to mean the worker
        return None
    finally:
        obey(np.zeros(1, np.uint8))


@dataclass(eq=False)
class _Submitted:
    task: Any  # Dask's future
    download: "futures.Future[Any] | None" = None


def _download(task: Any) -> "futures.Future[Any]":
    """Dask's own timeout would cut a slow download short, and start it again each time."""
    download: futures.Future[Any] = futures.Future()

    def fetch() -> None:
        try:
            download.set_result(task.result())
        except BaseException as error:
            download.set_exception(error)

    threading.Thread(target=fetch, daemon=True).start()
    return download


@contextmanager
def _failures_named() -> Iterator[None]:
    try:
        yield
    except (futures.CancelledError, OSError, distributed.KilledWorker) as error:
        raise InputError(f"the cluster failed ({error})", "scheduler") from None
    except ImportError as error:
        raise InputError(f"a worker lacks some code ({error}); {_REMEDY}", "scheduler") from None


class Cluster:
    """In place of `Threads`. `scheduler` is an address, or a Dask client, which is left open."""

    def __init__(self, scheduler: Any, say: Callable[[str], None]) -> None:
        self._owns_client = isinstance(scheduler, str)
        if not (self._owns_client or isinstance(scheduler, distributed.Client)):
            raise InputError("expected an address or a distributed.Client", "scheduler")
        self._client: Any = self._connect(scheduler) if self._owns_client else scheduler
        self._say = say
        self._study = uuid.uuid4().hex
        self._submitted: weakref.WeakSet[_Submitted] = weakref.WeakSet()
        self._sent: dict[int, tuple[Model, Any]] = {}  # by id: the part, kept alive, and its future
        self._deserted_at: float | None = None
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise

    def _connect(self, address: Any) -> Any:
        try:
            return distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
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
        for worker, digest in self._client.run(_source, on_error="return").items():
            if digest != SOURCE:
                problem = f"the worker at {worker} has a different fadeout ({digest}, not {SOURCE})"
                raise InputError(f"{problem}; {_REMEDY}", "scheduler")

    def _threads(self) -> int:
        with _failures_named():
            if self._client.status != "running":
                raise OSError("the connection to its scheduler was lost")
            return sum(self._client.nthreads().values())

    @property
    def count(self) -> int:
        return max(self._threads(), 1)

    def under_way(self) -> float:
        return 0.0  # the clocks of its runs are on other machines

    def memory_limits(self) -> list[tuple[memory.MemoryLimit, int]]:
        return [
            (
                memory.MemoryLimit(worker["memory_limit"], f"on the worker at {address}"),
                worker["nthreads"],
            )
            for address, worker in self._client.scheduler_info()["workers"].items()
            if worker["memory_limit"]
        ]

    def _send_once(self, part: Model) -> Any:
        if id(part) not in self._sent:
            # As a task, which the scheduler can repeat: scattered data dies with its worker.
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                sent = self._client.submit(bytes, cloudpickle.dumps(part), pure=False)
            self._sent[id(part)] = part, sent
        return self._sent[id(part)][1]

    def submit(self, task: Callable[[], Any]) -> _Submitted:
        packed = io.BytesIO()
        packer = _Packer(packed)
        packer.dump(task)
        parts = [self._send_once(part) for part in packer.parts]
        submitted = _Submitted(
            self._client.submit(
                _carry_out, self._study, SOURCE, packed.getvalue(), *parts, pure=False
            )
        )
        self._submitted.add(submitted)
        return submitted

    def result(self, submitted: _Submitted, seconds: float) -> Any:
        """The task's result, or None if it has not come in that time."""
        if submitted.download is None:
            submitted.download = _download(submitted.task)
        with _failures_named():
            result = result_within(submitted.download, seconds)
        if result is not None or self._threads():
            self._deserted_at = None
        elif self._deserted_at is None:
            self._deserted_at = time.monotonic()
            self._say(f"The cluster has no workers left. Waiting {_WORKER_SECONDS} s for one.")
        elif time.monotonic() - self._deserted_at > _WORKER_SECONDS:
            raise InputError("it has no workers left; start some with `dask worker`", "scheduler")
        return result

    def close(self) -> None:
        """Cancel the tasks that wait, and stop the runs that have begun."""
        tasks = [submitted.task for submitted in self._submitted] + [
            sent for _, sent in self._sent.values()
        ]
        try:
            if self._client.status == "running":
                with suppress(OSError, futures.CancelledError):
                    self._client.cancel(tasks)
                    self._client.run(
                        _halt, self._study, on_error="ignore", callback_timeout=_CONNECT_SECONDS
                    )
        finally:
            if self._owns_client:
                self._client.close()
