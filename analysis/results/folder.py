"""The folder that a study writes to: one writer at a time, and nothing that was read is lost."""

import hashlib
import json
import os
import shutil
import tempfile
import tomllib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import filelock

from ...models.errors import InputError
from ...scenarios.files import load
from ...scenarios.scenario import Scenario
from ...scenarios.writing import (
    clear_leftovers,
    holds,
    is_among,
    replace_files,
    toml_in,
    without_comments,
    writing_to,
)
from .manifest import (
    FORMAT,
    KEY_LENGTH,
    MANIFEST,
    REPORT,
    SCENARIO,
    changed_files,
    key_of,
    read_manifest,
)

_LOCK = ".fadeout.lock"
_PROGRESS = ".unfinished-"  # followed by the study's key


class _Earlier(NamedTuple):
    """The study that a folder already holds, and the files that are that study's."""

    study: str | None
    files: list[str]


def unfinished_in(folder: Path) -> list[Path]:
    return list(folder.glob(_PROGRESS + "?" * KEY_LENGTH))


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system releases this lock when its process ends, however it ends."""
    path = folder.absolute() / _LOCK
    lock = filelock.FileLock(path, timeout=0, thread_local=False)
    with writing_to(folder):
        folder.mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire()
        except filelock.Timeout:
            problem = "another fadeout command is writing here"
            raise InputError(
                f"{problem}; wait for it to end, or choose another folder", file=str(folder)
            ) from None
    try:
        yield
    finally:
        # Removed while it is held, so that it cannot be the next writer's. Windows refuses, and
        # there the release removes it.
        with suppress(OSError):
            path.unlink()
        lock.release()


class ResultFolder:
    """One study's folder. `inputs` are the files that the study read, besides its scenario's."""

    def __init__(
        self,
        folder: Path,
        kind: str,
        scenario: Scenario | None,
        settings: dict[str, Any],
        inputs: Iterable[str],
        overwrite: bool,
    ) -> None:
        self.folder = folder
        self._kind = kind
        self._settings = settings
        self._overwrite = overwrite
        self._inputs = [*inputs, *(scenario.files_read if scenario else ())]
        self._text, self._data = scenario.bundle() if scenario else (None, {})
        self._study = ""  # its key, known once the folder is claimed

    @property
    def progress(self) -> Path:
        """Where finished tasks are kept."""
        return self.folder / f"{_PROGRESS}{self._study}"

    @property
    def has_a_result(self) -> bool:
        return self._earlier().study is not None

    @contextmanager
    def claimed(self, foreseen: Iterable[str] = ()) -> Iterator[None]:
        """Hold the folder, having made sure that these files and the usual ones may be written."""
        with _locked(self.folder):
            with writing_to(self.folder):
                self._study = key_of(self._kind, self._text_for_key(), self._settings)
                usual = [MANIFEST, REPORT, *self._scenario_files()]
                self._refuse_inputs([*foreseen, *usual])
                self._refuse_other_studies()
                self._refuse_edited()
                self._refuse_strangers(usual)
                # A trial, so that a folder that cannot be written to is found before any work.
                tempfile.TemporaryFile(dir=self.folder).close()
            yield

    def _earlier(self) -> _Earlier:
        try:
            manifest = read_manifest(self.folder)
        except InputError:
            return _Earlier(None, [])
        return _Earlier(manifest["study"], [*manifest.get("files", []), MANIFEST])

    def _text_for_key(self) -> str | None:
        """An earlier scenario.toml that says the same is kept, so the key must be made from it."""
        same = self._same_scenario()
        if same is None or same == self._text:
            return self._text
        return without_comments(same)

    def _same_scenario(self) -> str | None:
        """The text of an earlier result's scenario.toml, if it says just what ours would."""
        path = self.folder / SCENARIO
        old = toml_in(path) if SCENARIO in self._earlier().files else None
        if old is None or self._text is None:
            return None
        if tomllib.loads(old) == tomllib.loads(self._text):
            return old
        # Loading fills in defaults, such as the name. The file must still name the stored data.
        if is_among(path, self._inputs) and all(name in old for name in self._data):
            with suppress(InputError):
                if load(path).to_toml() == self._text:
                    return old
        return None

    def _scenario_files(self) -> dict[str, bytes]:
        """Those that are not there already."""
        files = {
            name: content
            for name, content in self._data.items()
            if not holds(self.folder / name, content)
        }
        if self._text is not None and self._same_scenario() is None:
            files[SCENARIO] = self._text.encode()
        return files

    def _refuse_inputs(self, names: Iterable[str]) -> None:
        if read := [name for name in names if is_among(self.folder / name, self._inputs)]:
            problem = f"the result would replace {' and '.join(read)}, which this study read"
            raise InputError(f"{problem}; choose another folder", file=str(self.folder))

    def _refuse_other_studies(self) -> None:
        others = set(unfinished_in(self.folder)) - {self.progress}
        if (others or self._earlier().study not in (None, self._study)) and not self._overwrite:
            problem = (
                "holds a different study; choose another folder, or replace it with --overwrite"
            )
            raise InputError(problem, file=str(self.folder))

    def _refuse_edited(self) -> None:
        """Repeating a study would silently undo what its user has since changed in its files."""
        if self._overwrite or not self.has_a_result:
            return
        manifest = read_manifest(self.folder)
        if "summary" not in manifest:  # it was never finished
            return
        paths = (self.folder / name for name in changed_files(self.folder, manifest))
        edited = [path.name for path in paths if path.exists() and not is_among(path, self._inputs)]
        if edited:
            problem = f"{' and '.join(edited)} changed after the result was saved"
            raise InputError(
                f"{problem}; choose another folder, or discard that with --overwrite",
                file=str(self.folder),
            )

    def _refuse_strangers(self, names: Iterable[str]) -> None:
        owned = self._earlier().files
        for name in names:
            if os.path.lexists(self.folder / name) and name not in owned and not self._overwrite:
                problem = f"already holds a {name} that is not part of a fadeout result"
                raise InputError(
                    f"{problem}; choose another folder or --overwrite", file=str(self.folder)
                )

    def write(
        self, files: Mapping[str, bytes], described: dict[str, Any], report: bytes | None = None
    ) -> None:
        """Put these, the scenario and the manifest in place of any earlier result, all or none."""
        with writing_to(self.folder):
            new = self._scenario_files() | dict(files)
            owned = self._earlier().files
            self._refuse_inputs(new)
            self._refuse_strangers(new)
            # The user's own copy of a data file serves, but stays theirs.
            data = [name for name in self._data if name in new or name in owned]
            names = [REPORT, *files, *data, *([] if self._text is None else [SCENARIO])]
            stale = sorted(set(owned) - {*names, MANIFEST})
            stale = [name for name in stale if not is_among(self.folder / name, self._inputs)]
            manifest = {"format": FORMAT, "kind": self._kind, "study": self._study, "files": names}
            digests = {
                name: hashlib.sha256(content).hexdigest()
                for name, content in (self._data | dict(files)).items()
            }
            finished = manifest | {"sha256": digests} | described
            changes = [
                # With no summary, a folder reads as unfinished, so a kill leaves no mixture.
                (MANIFEST, json.dumps(manifest | {"files": names + stale}).encode()),
                (REPORT, report),
                *((name, None) for name in stale),
                *((name, new[name]) for name in new if not holds(self.folder / name, new[name])),
                (MANIFEST, json.dumps(finished, indent=1).encode()),
            ]
            replace_files([(self.folder / name, content) for name, content in changes])
            for name in {*owned, *names, MANIFEST}:
                clear_leftovers(self.folder / name)

    def finish(self) -> Path:
        """Clear away the work that was kept for resuming. Gives the report."""
        for progress in unfinished_in(self.folder):
            shutil.rmtree(progress, ignore_errors=True)
        return self.folder / REPORT
