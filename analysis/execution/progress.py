"""What a study says while it works: a bar, and how long the rest may take."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from typing import TypeVar

import rich.console
import rich.progress

from ..results.formatting import duration

LONG_SECONDS = 60  # work that is shorter is not announced
# The pace of finished tasks is trusted after so long, and reported if it is this far off the plan.
_PACE_SECONDS, _PACE_FACTOR = 5, 3
# In a notebook each bar leaves a widget behind, so work that is quicker than this gets none.
_NOTEBOOK_SECONDS = 2.0
Item = TypeVar("Item")


class Progress:
    """Writes to standard error, unless `quiet`. A bar needs a terminal or a notebook."""

    def __init__(self, quiet: bool) -> None:
        self.quiet = quiet
        self._console = rich.console.Console(stderr=True)
        self._has_bar = (self._console.is_terminal or self._console.is_jupyter) and not quiet
        self._announced_seconds = 0.0

    def say(self, message: str) -> None:
        if not self.quiet:
            self._console.print(message, markup=False, highlight=False, soft_wrap=True)

    def announce(self, seconds: float, message: str) -> None:
        """Say how long the work will take. It is said again only if it proves far longer."""
        self._announced_seconds = seconds
        self.say(message)

    def _mind_the_pace(
        self, label: str, seconds: float, done: int, total: int, workers: Callable[[], int]
    ) -> None:
        """For long work that no plan foresaw, such as a deterministic solver at many points."""
        # The first tasks all finish together, so the pace shows only after two for each worker.
        if seconds < _PACE_SECONDS or done < 2 * workers():
            return
        left = seconds * (total - done) / done
        if left >= max(LONG_SECONDS, _PACE_FACTOR * self._announced_seconds):
            self.announce(left, f"At this pace, {label} may take another {duration(left)}.")

    def watch(
        self, label: str, items: Iterable[Item], total: int, workers: Callable[[], int]
    ) -> Iterator[Item]:
        """The same items, counted on a bar. A cluster's number of `workers` may change."""
        bar = rich.progress.Progress(console=self._console, transient=True)
        row = bar.add_task(label, total=total)
        started = time.monotonic()
        waiting_to_show = self._has_bar and self._console.is_jupyter
        with ExitStack() as shown:
            if self._has_bar and not waiting_to_show:
                shown.enter_context(bar)
            for done, item in enumerate(items, start=1):
                seconds = time.monotonic() - started
                self._mind_the_pace(label, seconds, done, total, workers)
                if waiting_to_show and seconds >= _NOTEBOOK_SECONDS:
                    shown.enter_context(bar)
                    waiting_to_show = False
                yield item
                bar.advance(row)
