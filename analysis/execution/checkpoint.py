"""The finished tasks of a study, kept on disk in order so that the same command can resume it."""

import io
import time
import zipfile
from collections import defaultdict, deque
from pathlib import Path

import numpy as np

from ...models.table import Array
from ...scenarios.writing import write_whole
from ..results.folder import writing_to
from .source import SOURCE

Piece = dict[str, Array]
PATIENCE = 1.0  # seconds of finished work that may go unsaved


class Journal:
    """Each file is named for the number of its first task. With no folder, nothing is kept."""

    def __init__(self, folder: Path | None) -> None:
        self._folder, self._done, self._saved_at = folder, 0, time.monotonic()
        self._recalled: deque[Piece] = deque()
        self._unsaved: list[Piece] = []
        self._recalling = folder is not None

    def _path(self, first: int) -> Path:
        assert self._folder is not None
        # Other code might give other numbers, so its files are not read.
        return self._folder / f"{SOURCE}-{first}.npz"

    def _read(self) -> list[Piece]:
        pieces: dict[str, Piece] = defaultdict(dict)
        try:
            with (
                self._path(self._done).open("rb") as file,
                np.load(file, allow_pickle=False) as saved,
            ):
                for key in saved.files:
                    place, _, name = key.partition("/")
                    pieces[place][name] = saved[key]
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):  # missing or damaged: redo it
            return []
        return list(pieces.values())

    def recall(self) -> Piece | None:
        """The next task's result, if an earlier attempt saved it."""
        if self._recalling and not self._recalled:
            self._recalled.extend(self._read())
        self._recalling = bool(self._recalled)
        self._done += self._recalling
        return self._recalled.popleft() if self._recalling else None

    def keep(self, piece: Piece) -> None:
        self._done += 1
        if self._folder is not None:
            self._unsaved.append(piece)
            if time.monotonic() - self._saved_at > PATIENCE:
                self.save()

    def save(self) -> None:
        if self._folder is None or not self._unsaved:
            return
        arrays = {
            f"{place}/{name}": value
            for place, piece in enumerate(self._unsaved)
            for name, value in piece.items()
        }
        np.savez(content := io.BytesIO(), allow_pickle=False, **arrays)
        with writing_to(self._folder.parent):
            self._folder.mkdir(exist_ok=True)
            write_whole(self._path(self._done - len(self._unsaved)), content.getvalue())
        self._unsaved, self._saved_at = [], time.monotonic()
