"""Carrying out a study: its tasks in order, with a progress bar, saved as they finish."""

import math
import os
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, suppress
from itertools import chain, islice
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypedDict, TypeVar, Unpack

from rich.console import Console
from rich.progress import Progress

from ...abm.ensemble import Ensemble
from ...models import limits
from ...models.errors import InputError, Unsupported, require_known
from ...models.spec import whole_number
from ...scenarios.scenario import Scenario
from ...scenarios.writing import paths_in
from ..results.folder import Output
from ..results.formatting import counted, duration, memory_size
from ..results.result import Result
from ..results.storage import write
from .checkpoint import PATIENCE, Journal, Piece
from .workers import Threads, extra
from .workload import Work

if TYPE_CHECKING:
    from .cluster import Cluster

LONG_SECONDS = 60
# The pace of finished tasks is trusted after so long, and reported if it is this far off the plan.
_PACE_SECONDS, _PACE_FACTOR = 5, 3
_START: Any = object()
Task = Callable[[], Piece]
Item = TypeVar("Item")
SomeResult = TypeVar("SomeResult", bound=Result)


class Options(TypedDict, total=False):
    """How a study is carried out. None of these changes its numbers."""

    workers: int | None  # threads; by default one for each usable core
    scheduler: Any  # in place of threads, a Dask scheduler's address or a `distributed.Client`
    progress: bool | None  # a bar on standard error; by default only in a terminal or notebook
    out: str | PathLike[str] | None  # a folder to save the result in, and to resume from
    overwrite: bool  # whether `out` may replace a different study


def batches(runs: int, weight: float = 1) -> list[tuple[int, int]]:
    """The first run and the number of runs in each batch. Workers play no part in this.

    `weight` is the number of values that one run gives, or of people that it moves.
    """
    size = max(min(-(-runs // 64), int(2_000_000 / max(weight, 1)), 50_000), 1)
    limits.within(runs // size, limits.POINTS, "batches of runs", "ask for fewer runs")
    return [(first, min(size, runs - first)) for first in range(0, runs, size)]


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
        if workers is not None and scheduler is not None:
            raise InputError("give workers or a scheduler, not both")
        workers = workers if workers is None else whole_number(workers, "workers", 1, 1024)
        self._inputs = paths_in(inputs)
        self._settings, self._journal = settings or {}, Journal(None)
        self._console, self._quiet = Console(stderr=True), options.get("progress") is False
        self._shown = (self._console.is_terminal or self._console.is_jupyter) and not self._quiet
        self._workers = Threads(workers) if scheduler is None else self._cluster(scheduler)
        self._may_use_fewer = workers is None and scheduler is None
        self._announced = 0.0  # seconds
        self._new_folders: list[Path] = []
        self._output: Output | None = None
        self._claim = ExitStack()
        try:
            if (out := options.get("out")) is not None:
                overwrite = options.get("overwrite", False)
                output = Output(Path(out), kind, scenario, self._settings, self._inputs, overwrite)
                self._open(output, Result._kinds[kind]._foreseen)
        except BaseException:
            self._claim.close()
            self._workers.close()
            raise

    def _cluster(self, scheduler: Any) -> "Cluster":
        extra("distributed", "cluster")
        from .cluster import Cluster

        return Cluster(scheduler, self._say)

    def _open(self, output: Output, foreseen: Iterable[str]) -> None:
        folders = (output.folder, *output.folder.parents)
        self._new_folders = [one for one in folders if not os.path.exists(one)]
        self._claim.enter_context(output.claimed(foreseen))
        self._output, self._journal = output, Journal(output.progress)
        if output.progress.exists():
            self._say("Resuming from the work that was saved.")

    def _say(self, message: str) -> None:
        if not self._quiet:
            self._console.print(message, markup=False, highlight=False, soft_wrap=True)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: type[BaseException] | None, *_: object) -> None:
        with self._claim:
            self._workers.close()
            if error and issubclass(error, MemoryError | KeyboardInterrupt):
                with suppress(InputError):
                    self._journal.save()
        if error and issubclass(error, InputError):
            # A refusal leaves no empty folder behind.
            with suppress(OSError):
                for folder in self._new_folders:
                    folder.rmdir()
        if error is KeyboardInterrupt and self._output is not None:
            self._say("Stopped. The same command resumes from here.")

    def plan(self, works: Iterable[Work]) -> None:
        """Before any run: refuse what is past a limit or will not fit, and say if it will be long.

        The pieces of work are taken to follow one another, each shared among all the workers.
        """
        works = list(works)
        for work in works:
            work.check_limits()
        self._fit_in_memory(works)
        if self._quiet:
            return
        for work in works:
            if work.logged and work.events > limits.OUTPUT_VALUES:
                self._say(
                    f"Expect about {work.events / 1e6:,.0f} million events, but a log stops at "
                    f"{limits.OUTPUT_VALUES:,}; log a shorter run or fewer people."
                )
        cores = self._workers.cores
        times = [work.seconds(cores) for work in works]
        if sum(times) >= LONG_SECONDS:
            self._announced = sum(times)
            slowest = works[times.index(max(times))]
            self._say(
                f"This will take roughly {duration(sum(times))} on {counted(cores, 'core')}: a run "
                f"of `{slowest.ensemble.engine}` has about {float(f'{slowest.events:.2g}'):,.0f} "
                f"events, and there are {counted(round(sum(one.runs for one in works)), 'run')} in "
                "all. Fewer --runs or fewer people are quicker."
            )

    def _fit_in_memory(self, works: list[Work]) -> None:
        """Unless the number of workers was chosen, use as many as there is room for."""
        rooms = self._workers.rooms()
        for work in works:
            for room, sharing in rooms:
                if work.bytes_needed(sharing, room) <= room.free:
                    continue
                most = sum(work.bytes_needed(n, room) <= room.free for n in range(1, sharing))
                asked = min(sharing, max(math.ceil(work.runs), 1)) if most else 1
                problem = (
                    f"`{work.ensemble.engine}` with {work.people:,.0f} people needs about "
                    f"{memory_size(work.bytes_needed(asked, room))} of memory for "
                    f"{counted(asked, 'worker')}, and {memory_size(room.free)} is free {room.where}"
                )
                if not most:
                    smaller = "use fewer people or the `counts` solver"
                    if work.ensemble.engine != "agents":
                        smaller = "report less often"
                    raise Unsupported(f"{problem}; {smaller}")
                if not self._may_use_fewer:
                    raise Unsupported(f"{problem}; use at most {counted(most, 'worker')}")
                if most < self._workers.count:
                    self._say(f"Using {counted(most, 'worker')}, because {problem}.")
                    self._workers.close()
                    self._workers = Threads(most)

    def _mind_the_pace(self, label: str, seconds: float, done: int, total: int) -> None:
        """For long work that no plan foresaw, such as a deterministic solver at many points."""
        if seconds < _PACE_SECONDS or done < 2 * self._workers.count:
            return
        left = seconds * (total - done) / done
        if left >= max(LONG_SECONDS, _PACE_FACTOR * self._announced):
            self._announced = left
            self._say(f"At this pace, {label} may take another {duration(left)}.")

    def prepare(self, ensemble: Ensemble) -> None:
        message = f"Compiling the `{ensemble.engine}` event loop; this happens only once."
        if isinstance(self._workers, Threads):
            ensemble.prepare(lambda: self._say(message))

    def watch(self, label: str, items: Iterable[Item], total: int) -> Iterator[Item]:
        progress, started = Progress(console=self._console, transient=True), time.monotonic()
        bar = progress.add_task(label, total=total)
        # In a notebook each bar leaves a widget behind, so quick work gets none.
        delay = (2.0 if self._console.is_jupyter else 0.0) if self._shown else math.inf
        with ExitStack() as shown:
            for done, item in enumerate(chain([_START], items)):
                self._mind_the_pace(label, time.monotonic() - started, done, total)
                if time.monotonic() - started >= delay:
                    delay, _ = math.inf, shown.enter_context(progress)
                if item is not _START:
                    yield item
                    progress.advance(bar)

    def _wait_for(self, future: Any) -> Piece:
        while (piece := self._workers.result(future, PATIENCE)) is None:
            self._journal.save()
        return piece

    def in_order(self, tasks: Iterable[Task]) -> Iterator[Piece]:
        """Each task's result. Only a few are in hand at once, so memory stays flat."""
        tasks = iter(tasks)
        for task in tasks:
            if (piece := self._journal.recall()) is None:
                tasks = chain([task], tasks)
                break
            yield piece
        pending: deque[Any] = deque()
        while True:
            room = max(4 * self._workers.count - len(pending), 0)
            pending.extend(map(self._workers.submit, islice(tasks, room)))
            if not pending:
                return
            self._journal.keep(piece := self._wait_for(pending.popleft()))
            yield piece

    def map(self, label: str, tasks: Iterable[Task], total: int) -> Iterator[Piece]:
        return self.watch(label, self.in_order(tasks), total)

    def finish(self, result: SomeResult) -> SomeResult:
        result.settings = self._settings
        result._inputs = self._inputs
        if self._output is not None:
            self._journal.save()
            result.warnings += write(result, self._output)
            result.summary["warnings"] = list(result.warnings)
        result.warn()
        return result
