"""Resuming a study: its finished tasks are kept on disk, and the same command reads them back.

A study gives out the same tasks in the same order every time, so a task is known by its number.
"""

import io
import time
import zipfile
from collections import deque
from pathlib import Path

import numpy as np

from ...models.table import Array
from ...scenarios.writing import write_whole, writing_to
from .source import SOURCE

TaskResult = dict[str, Array]
_TASKS = "tasks"  # their number, since one may give no array at all
PATIENCE = 1.0  # seconds of finished work that may go unsaved


class Checkpoint:
    """Each file is named for the number of its first task. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None) -> None:
        self._folder = folder
        self._done = 0  # tasks recalled or kept so far
        self._saved_at = time.monotonic()
        self._recalled: deque[TaskResult] = deque()
        self._unsaved: list[TaskResult] = []
        self._recalling = folder is not None

    def _path(self, first: int) -> Path:
        assert self._folder is not None
        # Other code might give other numbers, so its files are not read.
        return self._folder / f"{SOURCE}-{first}.npz"

    def _read(self) -> list[TaskResult]:
        try:
            with (
                self._path(self._done).open("rb") as file,
                np.load(file, allow_pickle=False) as saved,
            ):
                results: list[TaskResult] = [{} for _ in range(saved[_TASKS])]
                for key in saved.files:
                    if key != _TASKS:
                        index, _, name = key.partition("/")
                        results[int(index)][name] = saved[key]
        except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):  # so do it again
            return []
        return results

    def recall(self) -> TaskResult | None:
        """The next task's result, if an earlier attempt saved it."""
        if self._recalling and not self._recalled:
            self._recalled.extend(self._read())
        if not self._recalled:
            # After the first task that is missing, all are done again.
            self._recalling = False
            return None
        self._done += 1
        return self._recalled.popleft()

    def keep(self, result: TaskResult) -> None:
        """Take the next task's result, and save if that is due."""
        self._done += 1
        if self._folder is not None:
            self._unsaved.append(result)
            if time.monotonic() - self._saved_at > PATIENCE:
                self.save()

    def save(self) -> None:
        if self._folder is None or not self._unsaved:
            return
        arrays = {
            f"{index}/{name}": value
            for index, result in enumerate(self._unsaved)
            for name, value in result.items()
        }
        arrays[_TASKS] = np.array(len(self._unsaved))
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **arrays)
        with writing_to(self._folder.parent):
            self._folder.mkdir(exist_ok=True)
            write_whole(self._path(self._done - len(self._unsaved)), content.getvalue())
        self._unsaved = []
        self._saved_at = time.monotonic()
