"""The app's one task: it owns a lesson, carries out the page's commands, and keeps time."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from queue import Empty, SimpleQueue

from ...models.errors import InputError
from ...scenarios.scenario import Scenario
from .lesson import Doing, Lesson
from .screen import Command, Screen, screen_of

_SECONDS_A_STEP = 0.12
_LEAST_REST = 0.03  # seconds, in which the server can pass on clicks however slow a step is


def _due(commands: SimpleQueue[Command | None], wait: float | None) -> list[Command | None]:
    """All that are waiting, once the first has come or the wait is over."""
    waiting = []
    with suppress(Empty):
        waiting.append(commands.get(timeout=wait))
        while True:
            waiting.append(commands.get_nowait())
    return waiting


def _explained(error: Exception) -> str:
    """An error's own text is for whoever wrote the scenario's file, and may name its keys."""
    trace = None if isinstance(error, InputError) else error
    logging.getLogger(__name__).error("The app could not go on: %s", error, exc_info=trace)
    return "That could not be done. The window from which the app was started says why."


def drive(
    scenario: Scenario,
    commands: SimpleQueue[Command | None],
    show: Callable[[Screen], None],
    complain: Callable[[str], None],
) -> None:
    """Until the command None. An error stops what was playing, and the page stays usable."""
    lesson: Lesson | None = None
    due: list[Command | None] = []
    while None not in due:
        started = time.monotonic()
        try:
            lesson = lesson or Lesson(scenario)
            for command in filter(None, due):
                command(lesson)
            lesson.tick()
            show(screen_of(lesson))
            complain("")
        except Exception as error:
            if lesson:
                lesson.pause()
            complain(_explained(error))
        wait = None
        if lesson and lesson.doing is not Doing.NOTHING:
            wait = max(started + _SECONDS_A_STEP - time.monotonic(), _LEAST_REST)
        due = _due(commands, wait)
