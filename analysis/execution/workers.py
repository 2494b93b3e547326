"""What carries out a study's tasks: threads here, or the workers of a cluster."""

from collections.abc import Callable
from typing import Any, Protocol

from ...models.errors import InputError
from ...models.language.spec import whole_number
from ..extras import extra
from .memory import MemoryLimit
from .threads import Threads

_MOST_THREADS = 1024


class Workers(Protocol):
    """What a job needs of `Threads` or a `Cluster`."""

    @property
    def count(self) -> int:
        """How many tasks can be under way at once."""
        ...

    def under_way(self) -> float:
        """How much of the unfinished tasks is known to be done, in tasks."""
        ...

    def memory_limits(self) -> list[tuple[MemoryLimit, int]]:
        """Each limit on memory, with the number of workers that share it."""
        ...

    def submit(self, task: Callable[[], Any], /) -> Any:
        """Queue a task. Gives a handle for `result`."""

    def result(self, submitted: Any, seconds: float, /) -> Any:
        """The task's result, or None if it has not come in that time."""

    def close(self) -> None:
        """Cancel the tasks that wait, and stop the runs that have begun."""


def start_workers(threads: int | None, scheduler: Any, say: Callable[[str], None]) -> Workers:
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
