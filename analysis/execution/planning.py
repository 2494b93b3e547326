"""Before any run: will the work fit in memory, and how long will it take?"""

from ...models import limits
from ...models.errors import Unsupported
from ..results.formatting import counted, duration, memory_size, two_figures
from .memory import MemoryLimit
from .progress import LONG_SECONDS, Progress
from .workers import Workers
from .workload import Work


def _shortage(work: Work, room: MemoryLimit, workers: int) -> str:
    return (
        f"`{work.ensemble.engine}` with {work.people:,.0f} people needs about "
        f"{memory_size(work.bytes_needed(workers, room))} of memory for "
        f"{counted(workers, 'worker')}, and {memory_size(room.free)} is free {room.where}"
    )


def workers_that_fit(
    works: list[Work], workers: Workers, may_use_fewer: bool, progress: Progress
) -> int | None:
    """A smaller number of workers that there is memory for, or None if all of them fit."""
    rooms = workers.rooms()
    fewest = None
    for work in works:
        for room, sharing in rooms:
            if work.bytes_needed(sharing, room) <= room.free:
                continue
            most = sum(work.bytes_needed(count, room) <= room.free for count in range(1, sharing))
            if not most:
                if work.ensemble.engine == "agents":
                    remedy = "use fewer people or the `counts` engine"
                else:
                    remedy = "report less often"
                raise Unsupported(f"{_shortage(work, room, 1)}; {remedy}")
            problem = _shortage(work, room, work.busy_workers(sharing))
            if not may_use_fewer:
                raise Unsupported(f"{problem}; use at most {counted(most, 'worker')}")
            if fewest is None or most < fewest:
                progress.say(f"Using {counted(most, 'worker')}, because {problem}.")
                fewest = most
    return fewest


def warn_of_full_logs(works: list[Work], progress: Progress) -> None:
    for work in works:
        if work.logged and work.events > limits.OUTPUT_VALUES:
            progress.say(
                f"Expect about {work.events / 1e6:,.0f} million events, but a log stops at "
                f"{limits.OUTPUT_VALUES:,}; log a shorter run or fewer people."
            )


def announce_if_long(works: list[Work], cores: int, progress: Progress) -> None:
    times = [work.seconds(cores) for work in works]
    seconds = sum(times)
    if seconds >= LONG_SECONDS:
        slowest = works[times.index(max(times))]
        runs = round(sum(work.runs for work in works))
        progress.announce(
            seconds,
            f"This will take roughly {duration(seconds)} on {counted(cores, 'core')}: a run of "
            f"`{slowest.ensemble.engine}` has about {two_figures(slowest.events):,.0f} events, and "
            f"the study has {counted(runs, 'run')}. Fewer --runs or fewer people are quicker.",
        )
