"""Carrying out a study: its tasks in order, with a progress bar, saved as they finish."""

import math
import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypedDict, TypeVar, Unpack

from ...abm.recordings.shelf import SHELF
from ...models import limits
from ...models.errors import InputError, Unsupported, require_known
from ...models.language.spec import whole_number
from ...scenarios.scenario import Scenario
from ...scenarios.writing import paths_in
from ..extras import extra
from ..results.folder import ResultFolder
from ..results.formatting import counted
from ..results.result import KINDS, Result
from ..results.saving import write
from .compiling import AgentCompiler
from .progress import Progress
from .resuming import PATIENCE, Checkpoint, TaskResult
from .source import fingerprint
from .threads import Threads
from .workload import Work

if TYPE_CHECKING:
    from ...abm.ensemble import Ensemble
    from .cluster import Cluster

# Runs are split into this many batches, or into more if a batch would pass one of the two limits.
# Results are summed batch by batch, so changing any of these changes their last digits.
_BATCHES = 64
_MOST_BATCH_WEIGHT = 2_000_000
_MOST_BATCH_RUNS = 50_000
_TASKS_IN_HAND = 4  # for each worker
_MOST_THREADS = 1024
_SHELF_SHARE = 1 / 4  # of the spare memory
Task = Callable[[], TaskResult]
Item = TypeVar("Item")
SomeResult = TypeVar("SomeResult", bound=Result)


class Options(TypedDict, total=False):
    """How a study is carried out. None of these changes its numbers."""

    workers: int | None  # threads; by default one for each usable core
    scheduler: Any  # in place of threads, a Dask scheduler's address or a `distributed.Client`
    progress: bool | None  # a bar on standard error; by default only in a terminal or notebook
    out: str | PathLike[str] | None  # a folder to save the result in, and to resume from
    overwrite: bool  # whether `out` may replace a different study


def batches(runs: int, weight: float = 1, at_once: int = 1) -> list[tuple[int, int]]:
    """The first run and the number of runs in each batch. Workers play no part in this.

    `weight` is the number of values that one run gives, or of people that it moves. Batches are
    whole multiples of `at_once`, the runs that a solver makes side by side.
    """
    even_share = (runs + _BATCHES - 1) // _BATCHES
    light_enough = int(_MOST_BATCH_WEIGHT / max(weight, 1))
    size = max(min(even_share, light_enough, _MOST_BATCH_RUNS), 1)
    size += -size % at_once
    limits.within(runs // size, limits.POINTS, "batches of runs", "ask for fewer runs")
    return [(first, min(size, runs - first)) for first in range(0, runs, size)]


def _start_workers(
    threads: int | None, scheduler: Any, say: Callable[[str], None]
) -> "Threads | Cluster":
    """With neither a number of threads nor a scheduler, a thread for each usable core."""
    if threads is not None and scheduler is not None:
        raise InputError("give workers or a scheduler, not both")
    if threads is not None:
        return Threads(whole_number(threads, "workers", 1, _MOST_THREADS))
    if scheduler is None:
        return Threads(None)
    extra("distributed", "cluster")
    from .cluster import Cluster

    return Cluster(scheduler, say)


class Job:
    """One study being carried out. It checks and locks the output folder before any work is done.

    `inputs` are what the study was given to read besides its scenario. None is ever written over.
    """

    def __init__(
        self,
        kind: str,
        scenario: Scenario | None,
        settings: dict[str, Any] | None = None,
        inputs: Iterable[Any] = (),
        /,
        **options: Unpack[Options],
    ) -> None:
        for name in options:
            require_known("option", name, Options.__annotations__)
        workers, scheduler = options.get("workers"), options.get("scheduler")
        self._inputs = paths_in(inputs)
        self._settings = settings or {}
        if scenario and (epidemic := scenario.defaults.epidemic):
            self._settings |= {"model": fingerprint(epidemic)}
        self._checkpoint = Checkpoint(None)
        self._progress = Progress(quiet=options.get("progress") is False)
        self._workers = _start_workers(workers, scheduler, self._progress.say)
        self._may_use_fewer = workers is None and scheduler is None
        self._new_folders: list[Path] = []
        self._output: ResultFolder | None = None
        self._claim = ExitStack()
        self._compiler = AgentCompiler()
        try:
            if (out := options.get("out")) is not None:
                overwrite = options.get("overwrite", False)
                output = ResultFolder(
                    Path(out), kind, scenario, self._settings, self._inputs, overwrite
                )
                self._open(output, KINDS[kind].foreseen_files())
        except BaseException:
            self._claim.close()
            self._workers.close()
            raise

    def _open(self, output: ResultFolder, foreseen: Iterable[str]) -> None:
        folders = (output.folder, *output.folder.parents)
        self._new_folders = [folder for folder in folders if not os.path.exists(folder)]
        self._claim.enter_context(output.claimed(foreseen))
        self._output = output
        self._checkpoint = Checkpoint(output.progress)
        if output.progress.exists():
            self._progress.say("Resuming from the work that was saved.")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        with self._claim:
            self._compiler.close()
            self._workers.close()
            SHELF.resize(0)
            if error and issubclass(error, MemoryError | KeyboardInterrupt):
                with suppress(InputError):
                    self._checkpoint.save()
        if error and issubclass(error, InputError):
            # A refusal leaves no empty folder behind.
            with suppress(OSError):
                for folder in self._new_folders:
                    folder.rmdir()
        if error is KeyboardInterrupt and self._output is not None:
            self._progress.say("Stopped. The same command resumes from here.")

    def plan(self, works: Iterable[Work]) -> None:
        """Before any run, refuse what is past a limit or will not fit in memory.

        The pieces of work are taken to follow one another, each shared among all the workers.
        """
        works = list(works)
        for work in works:
            work.measure()
        for work in works:
            self._fit_in_memory(work)
        if works and isinstance(self._workers, Threads):
            spare = (
                limit.free - work.bytes_needed(sharing, limit)
                for work in works
                for limit, sharing in self._workers.memory_limits()
            )
            SHELF.resize(_SHELF_SHARE * min(spare, default=math.inf))
        uses_both_loops = {work.ensemble.has_agents for work in works} == {True, False}
        has_a_spare_core = isinstance(self._workers, Threads) and self._workers.cores > 1
        if has_a_spare_core and uses_both_loops:
            self._compiler.start()

    def _fit_in_memory(self, work: Work) -> None:
        for limit, sharing in self._workers.memory_limits():
            most = work.workers_that_fit(sharing, limit)
            if most == sharing:
                continue
            problem = work.shortage(sharing, limit)
            if not self._may_use_fewer:
                raise Unsupported(f"{problem}; use at most {counted(most, 'worker')}")
            if most < self._workers.count:
                self._progress.say(f"Using {counted(most, 'worker')}, because {problem}.")
                self._workers.close()
                self._workers = Threads(most)

    def prepare(self, ensemble: "Ensemble") -> None:
        """Compile the event loop before the threads need it. A cluster compiles its own."""
        simulated = "people" if ensemble.has_agents else "counts"
        message = f"Preparing the simulation of {simulated}. This wait happens only once."
        if self._compiler.is_started and ensemble.has_agents:
            self._progress.say(message)
            self._compiler.wait()
        if isinstance(self._workers, Threads):
            ensemble.prepare(lambda: self._progress.say(message))

    def watch(self, label: str, items: Iterable[Item], total: int) -> Iterator[Item]:
        """The same items, counted on a progress bar."""
        return self._progress.watch(label, items, total)

    def _wait_for(self, future: Any) -> TaskResult:
        while (result := self._workers.result(future, PATIENCE)) is None:
            self._checkpoint.save()
            self._progress.announce_if_long(self._workers.under_way())
        return result

    def in_order(self, tasks: Iterable[Task]) -> Iterator[TaskResult]:
        """Each task's result. Only a few are in hand at once, so memory stays flat."""
        tasks = iter(tasks)
        # First come the results that an earlier attempt saved.
        for task in tasks:
            if (result := self._checkpoint.recall()) is None:
                tasks = chain([task], tasks)
                break
            yield result
        pending: deque[Any] = deque()
        try:
            while True:
                wanted = max(_TASKS_IN_HAND * self._workers.count - len(pending), 0)
                pending.extend(map(self._workers.submit, islice(tasks, wanted)))
                if not pending:
                    return
                result = self._wait_for(pending.popleft())
                self._checkpoint.keep(result)
                yield result
        except GeneratorExit:  # the study has all that it needs, as on reaching a precision
            for future in pending:
                if isinstance(future, Future):
                    future.cancel()
            raise

    def map(self, label: str, tasks: Iterable[Task], total: int) -> Iterator[TaskResult]:
        return self.watch(label, self.in_order(tasks), total)

    def finish(self, result: SomeResult) -> SomeResult:
        """Save the result if there is a folder for it, and issue its warnings."""
        result.settings = self._settings
        result.inputs = self._inputs
        if self._output is not None:
            self._checkpoint.save()
            result.warnings += write(result, self._output)
            result.summary["warnings"] = list(result.warnings)
        result.warn()
        return result
