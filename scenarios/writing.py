"""Writing files so that none is left in part, and none that was read is lost."""

import errno
import os
import secrets
import shutil
import tomllib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import tomli_w

from ..models import limits
from ..models.errors import InputError
from .data_file import DataFile, decode, read_bytes, with_lf
from .origin import values_in

_NAME_KEPT = (
    50  # characters of a file's name in that of its hidden copy, which must not be too long
)
_REMEDIES: dict[int | None, str] = {
    errno.ENOSPC: "; make space, and try again",
    errno.EACCES: "; if another program has it open, close it and try again",
}


def paths_in(values: Iterable[Any]) -> tuple[str, ...]:
    """Where those of the values that are paths or data files were read from."""
    paths = []
    for value in values:
        if isinstance(value, str | os.PathLike):
            paths.append(os.path.realpath(value))
        elif isinstance(value, DataFile) and value.path:
            paths.append(value.path)
    return tuple(paths)


def data_paths(data: Mapping[str, Any]) -> tuple[str, ...]:
    """The data files that a scenario's plain data names."""
    return paths_in(value for _, value in values_in(data) if isinstance(value, Path | DataFile))


def is_among(path: Path, others: Iterable[str]) -> bool:
    """Whether it is one of these files, by any name or link."""
    for other in others:
        with suppress(OSError):
            if path.samefile(other):
                return True
    return False


def holds(path: Path, content: bytes) -> bool:
    """Whether the file has this content, apart from its line ends."""
    try:
        return path.is_file() and with_lf(path.read_bytes()) == with_lf(content)
    except OSError:
        return False


def toml_in(path: Path) -> str | None:
    """A TOML file's text, or None if there is no such thing to read."""
    try:
        text = decode(read_bytes(path, limits.FILE_BYTES)).text
        tomllib.loads(text)
    except (ValueError, RecursionError):
        return None
    return text


def without_comments(text: str) -> str:
    """TOML in the layout that fadeout writes."""
    return tomli_w.dumps(tomllib.loads(text))


@contextmanager
def writing_to(path: Path) -> Iterator[None]:
    """Turn a failure to write into an error that names the file or folder."""
    try:
        yield
    except OSError as error:
        problem = f"cannot be written: {error.strerror or error}{_REMEDIES.get(error.errno, '')}"
        raise InputError(problem, file=str(path)) from None


def _hidden_beside(path: Path) -> Path:
    return path.with_name(f".{path.name[:_NAME_KEPT]}.{secrets.token_hex(4)}.partial")


def _discard(paths: Iterable[Path]) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def clear_leftovers(path: Path) -> None:
    """Remove the hidden copies of a file that a killed process left."""
    _discard(path.parent.glob(f".{path.name[:_NAME_KEPT]}.*.partial"))


def _stage(path: Path, content: bytes, staged: Path) -> None:
    with staged.open("xb") as file:
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    with suppress(OSError):  # the file may be new, and some file systems have no permissions
        shutil.copymode(path, staged)


def _put(source: Path, path: Path) -> None:
    """Make the path as the source is, which may be absent."""
    with writing_to(path):
        if os.path.lexists(source):
            os.replace(source, path)
        else:
            path.unlink(missing_ok=True)


def replace_files(changes: Sequence[tuple[Path, bytes | None]]) -> None:
    """Make all of these changes, in order, or none. A content of None removes its file.

    The new files and copies of the old ones are on the disk before any is touched, so a full disk
    changes nothing. If a file cannot be replaced, those before it are put back.
    """
    paths = [path for path, _ in changes]
    staged = [_hidden_beside(path) for path in paths]
    backups = [_hidden_beside(path) for path in paths[:-1]]  # the last change is never undone
    begun = 0
    try:
        for (path, content), new in zip(changes, staged, strict=True):
            if content is not None:
                with writing_to(path):
                    _stage(path, content, new)
        for path, backup in zip(paths, backups, strict=False):
            if os.path.lexists(path):
                with writing_to(path):
                    shutil.copy2(path, backup, follow_symlinks=False)
        for path, new in zip(paths, staged, strict=True):
            begun += 1
            _put(new, path)
    except BaseException as error:
        # A change that was refused was not made, but one that was interrupted may have been.
        made = max(begun - 1, 0) if isinstance(error, InputError) else begun
        for backup, path in reversed(list(zip(backups[:made], paths, strict=False))):
            _put(backup, path)
        _discard(backups)  # only now, since any that could not be put back are the last copies
        raise
    finally:
        _discard(staged)
    _discard(backups)


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that it is either complete or untouched, whatever interrupts."""
    with writing_to(path):
        if path.exists() and not path.is_file():  # such as a pipe, which must not be replaced
            path.write_bytes(content)
        else:
            replace_files([(Path(os.path.realpath(path)) if path.is_symlink() else path, content)])


def save_scenario(path: Path, text: str, data: Mapping[str, bytes], read: Iterable[str]) -> None:
    """A scenario may replace the file that it came from, unless that would lose comments."""
    files = {path.with_name(name): content for name, content in data.items()}
    files = {target: content for target, content in files.items() if not holds(target, content)}
    read = list(read)
    old = toml_in(path)
    # An input that is not TOML is a data file, which the scenario must not replace either.
    protected = [*files, path] if old is None else list(files)
    for target in protected:
        if is_among(target, read):
            problem = "the scenario was read from this file; save it under another name"
            raise InputError(problem, file=str(target))
    if old is None or tomllib.loads(old) != tomllib.loads(text):
        if old and is_among(path, read) and old.count("#") > without_comments(old).count("#"):
            problem = "the scenario was read from this file, whose comments would be lost"
            raise InputError(f"{problem}; save it under another name", file=str(path))
        files[path] = text.encode()
    for target, content in files.items():
        write_whole(target, content)
