"""Running a study's tasks on all cores, with a progress bar."""

import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from os import PathLike
from typing import Any, Self, TypedDict, TypeVar, Unpack

import numpy as np
from rich.console import Console
from rich.progress import Progress

from ..abm.ensemble import Ensemble, obey
from ..models.errors import InputError, require_known
from ..models.table import Array
from ..scenarios.scenario import Scenario
from .result import Result
from .storage import claim, study_key

Piece = dict[str, Array]
Task = Callable[[], Piece]
Item = TypeVar("Item")
SomeResult = TypeVar("SomeResult", bound=Result)


class Options(TypedDict, total=False):
    """How a study is carried out. None of these changes its numbers."""

    workers: int | None  # threads; all cores by default
    progress: bool | None  # a bar on standard error; by default only in a terminal or notebook
    out: str | PathLike[str] | None  # a folder to save the result in
    overwrite: bool  # whether `out` may replace a different study


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def batches(runs: int, values_per_run: int = 1) -> list[tuple[int, int]]:
    """The first run and the number of runs in each batch. Workers play no part in this."""
    size = max(min(-(-runs // 64), 2_000_000 // values_per_run, 50_000), 1)
    return [(first, min(size, runs - first)) for first in range(0, runs, size)]


class Job:
    """One study being carried out. It checks the output folder before any work is done."""

    def __init__(
        self,
        kind: str,
        scenario: Scenario | None,
        settings: dict[str, Any] | None = None,
        /,
        **options: Unpack[Options],
    ) -> None:
        for name in options:
            require_known("option", name, Options.__annotations__)
        workers = options.get("workers")
        if workers is not None and not (isinstance(workers, int) and 1 <= workers <= 1024):
            raise InputError(f"expected a whole number from 1 to 1024, got {workers!r}", "workers")
        self._workers, self._out = workers or _cores(), options.get("out")
        self._overwrite, self._settings = options.get("overwrite", False), settings or {}
        if self._out is not None:
            claim(self._out, study_key(kind, scenario, self._settings), self._overwrite)
        self._console = Console(stderr=True)
        watched = self._console.is_terminal or self._console.is_jupyter
        self._quiet = options.get("progress") is False
        self._shown = watched and not self._quiet
        self._halt = np.zeros(1, np.uint8)
        self._pool = ThreadPoolExecutor(self._workers, initializer=obey, initargs=(self._halt,))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._halt[0] = 1
        self._pool.shutdown(cancel_futures=True)

    def prepare(self, ensemble: Ensemble) -> None:
        def announce() -> None:
            if not self._quiet:
                message = f"Compiling the `{ensemble.engine}` event loop; this happens only once."
                self._console.print(message, markup=False, highlight=False)

        ensemble.prepare(announce)

    def watch(self, label: str, items: Iterable[Item], total: int) -> Iterator[Item]:
        with Progress(console=self._console, transient=True, disable=not self._shown) as progress:
            bar = progress.add_task(label, total=total)
            for item in items:
                yield item
                progress.advance(bar)

    def _in_order(self, tasks: Iterator[Task]) -> Iterator[Piece]:
        pending: deque[Future[Piece]] = deque()
        while True:
            while len(pending) < 4 * self._workers and (task := next(tasks, None)):
                pending.append(self._pool.submit(task))
            if not pending:
                return
            yield pending.popleft().result()

    def map(self, label: str, tasks: Iterable[Task], total: int) -> Iterator[Piece]:
        """Each task's result, in order. Only a few are in hand at once, so memory stays flat."""
        return self.watch(label, self._in_order(iter(tasks)), total)

    def finish(self, result: SomeResult) -> SomeResult:
        result.settings = self._settings
        result._warn()
        if self._out is not None:
            result.save(self._out, overwrite=self._overwrite)
        return result
