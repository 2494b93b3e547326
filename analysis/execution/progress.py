"""What a study says while it works: a bar, and how long the rest may take at its measured pace."""

import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from typing import TypeVar

import rich.console
import rich.progress

from ..results.formatting import duration

_WARM_UP_SECONDS = 1  # in which tasks may be read back from an earlier attempt
_MEASURED_SECONDS = 5  # before a pace is trusted
_LONG_SECONDS = 60  # a shorter wait is not announced
_FAR_LONGER = 3  # a wait is announced again only if it has grown by this factor
# In a notebook each bar leaves a widget behind, so work that is quicker than this gets none.
_NOTEBOOK_SECONDS = 2.0
Item = TypeVar("Item")


class _Pace:
    """How fast a number of tasks are being done."""

    def __init__(self, label: str, total: int) -> None:
        self.label = label
        self.total = total
        self.finished = 0
        self._started = time.monotonic()
        self._most_done = 0.0
        # It is measured from the first progress on, since starting up says nothing of the rest.
        self._first_seconds = self._first_done = 0.0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def seconds_left(self, under_way: float) -> float | None:
        """None until the pace is known, and whenever there has been no progress."""
        done, seconds = self.finished + under_way, self.seconds
        if done <= self._most_done:
            return None
        self._most_done = done
        if not self._first_done or seconds < _WARM_UP_SECONDS:
            self._first_seconds, self._first_done = seconds, done
        measured = seconds - self._first_seconds
        if measured < _MEASURED_SECONDS:
            return None
        return (self.total - done) * measured / (done - self._first_done)


class Progress:
    """Writes to standard error, unless `quiet`. A bar needs a terminal or a notebook."""

    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._console = rich.console.Console(stderr=True)
        self._has_bar = (self._console.is_terminal or self._console.is_jupyter) and not quiet
        self._pace: _Pace | None = None  # of what is being watched
        self._announced_seconds = 0.0

    def say(self, message: str) -> None:
        if not self._quiet:
            self._console.print(message, markup=False, highlight=False, soft_wrap=True)

    def announce_if_long(self, under_way: float = 0.0) -> None:
        """`under_way` is how much of the unfinished tasks is done, in tasks."""
        if self._pace is None or (left := self._pace.seconds_left(under_way)) is None:
            return
        if left >= max(_LONG_SECONDS, _FAR_LONGER * self._announced_seconds):
            self._announced_seconds = left
            self.say(
                f"At this pace, this step ({self._pace.label}) may take another {duration(left)}."
            )

    def watch(self, label: str, items: Iterable[Item], total: int) -> Iterator[Item]:
        """The same items, counted on a bar."""
        bar = rich.progress.Progress(console=self._console, transient=True)
        row = bar.add_task(label, total=total)
        self._pace = pace = _Pace(label, total)
        waiting_to_show = self._has_bar and self._console.is_jupyter
        with ExitStack() as shown:
            if self._has_bar and not waiting_to_show:
                shown.enter_context(bar)
            for item in items:
                pace.finished += 1
                self.announce_if_long()
                if waiting_to_show and pace.seconds >= _NOTEBOOK_SECONDS:
                    shown.enter_context(bar)
                    waiting_to_show = False
                yield item
                bar.advance(row)
        self._pace = None
