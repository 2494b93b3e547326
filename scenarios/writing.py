"""Writing files so that none is left in part, and none that was read is lost."""

import os
import shutil
import tomllib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

import tomli_w

from ..models import limits
from ..models.errors import InputError
from .data_file import DataFile, decode, read_bytes
from .origin import values_in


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
    return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content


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


def stage(path: Path, content: bytes) -> Path:
    """Write the content beside its place, under a hidden name that `Path.replace` can move."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    except BaseException:
        partial.unlink(missing_ok=True)
        raise
    return partial


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that it is either complete or untouched, whatever interrupts."""
    partial = stage(path, content)
    try:
        if path.is_file():
            with suppress(OSError):  # some file systems have no permissions
                shutil.copymode(path, partial)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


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
        if target.exists() and not target.is_file():  # such as a pipe, which must not be replaced
            target.write_bytes(content)
        else:
            write_whole(target.resolve(), content)
