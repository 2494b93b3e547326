"""Result folders: result.json, scenario.toml, report.html, and tables as CSV and Parquet."""

import errno
import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..models.errors import InputError, located
from ..scenarios.files import load
from ..scenarios.scenario import Scenario
from ..scenarios.text import decode, read_bytes
from .report import as_html
from .result import Result, plain

FORMAT = 1
_MANIFEST, _SCENARIO, _REPORT = "result.json", "scenario.toml", "report.html"


def study_key(kind: str, scenario: Scenario | None, settings: dict[str, Any]) -> str:
    """A digest of everything that decides a study's numbers."""
    described = [kind, scenario.to_toml() if scenario else None, plain(settings)]
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()[:16]


def default_folder(kind: str, scenario: Scenario | None, settings: dict[str, Any]) -> Path:
    name = re.sub(r"[^\w-]+", "-", scenario.name if scenario else kind).strip("-")[:40]
    return Path("results") / f"{name}-{study_key(kind, scenario, settings)[:6]}"


@contextmanager
def writing_to(folder: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        full = "; make space, and the same command resumes" * (error.errno == errno.ENOSPC)
        raise InputError(
            f"cannot write here: {error.strerror or error}{full}", file=str(folder)
        ) from None


def write_whole(path: Path, content: bytes) -> None:
    """Write a file so that it is either complete or untouched, whatever interrupts."""
    partial = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _manifest(folder: Path) -> dict[str, Any]:
    with located(file=str(folder / _MANIFEST)):
        try:
            manifest = json.loads(decode(read_bytes(folder / _MANIFEST, 2 * 10**9)))
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"is damaged: {error}") from None
        if not isinstance(manifest, dict) or "study" not in manifest:
            raise InputError("is not a fadeout result")
        if manifest.get("format") != FORMAT:
            found = manifest.get("format")
            raise InputError(f"this fadeout reads result format {FORMAT}, not {found}; upgrade it")
        names = manifest.get("files", [])
        if not isinstance(names, list) or not all(
            re.fullmatch(r"\w[\w.-]*", str(n)) for n in names
        ):
            raise InputError("is damaged: it lists a file outside its folder")
        return manifest


def _owned(folder: Path) -> tuple[str | None, list[str]]:
    """The study that a folder holds, and the files that are that study's."""
    try:
        manifest = _manifest(folder)
    except InputError:
        return None, []
    return manifest["study"], [*manifest.get("files", []), _MANIFEST]


def _refuse_strangers(folder: Path, names: list[str], overwrite: bool) -> None:
    owned = _owned(folder)[1]
    for name in names:
        if (folder / name).exists() and name not in owned and not overwrite:
            problem = f"already holds a {name} that is not part of a fadeout result"
            raise InputError(f"{problem}; choose another folder or --overwrite", file=str(folder))


def progress_folder(folder: Path, study: str) -> Path:
    return folder / f".unfinished-{study}"


def _unfinished(folder: Path) -> list[Path]:
    return list(folder.glob(progress_folder(Path(), "?" * 16).name))


def claim(folder: str | PathLike[str], study: str, overwrite: bool) -> None:
    """Make sure that a study may be, and can be, written to a folder."""
    folder = Path(folder)
    with writing_to(folder):
        others = set(_unfinished(folder)) - {progress_folder(folder, study)}
        if (others or _owned(folder)[0] not in (None, study)) and not overwrite:
            problem = (
                "holds a different study; choose another folder, or replace it with --overwrite"
            )
            raise InputError(problem, file=str(folder))
        _refuse_strangers(folder, [_MANIFEST, _SCENARIO, _REPORT], overwrite)
        folder.mkdir(parents=True, exist_ok=True)
        write_whole(folder / ".writable", b"")
        (folder / ".writable").unlink()


def _as_text(value: Any) -> Any:
    # A spreadsheet would run these as formulas.
    risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{value}" if risky else value


def to_csv(table: pd.DataFrame) -> bytes:
    safe = table.rename(columns=_as_text)
    for name in safe.select_dtypes(exclude=["number", "bool"]).columns:
        safe[name] = safe[name].map(_as_text)
    return safe.to_csv(index=False, lineterminator="\n").encode()


def save(result: Result, folder: Path, overwrite: bool) -> Path:
    study = study_key(result.kind, result.scenario, result.settings)
    claim(folder, study, overwrite)
    files = {_REPORT: as_html(result).encode()} | result._files()
    if result.scenario is not None:
        text, data = result.scenario._bundle()
        files |= data | {_SCENARIO: text.encode()}
    for name, table in result.tables.items():
        files[f"{name}.csv"], files[f"{name}.parquet"] = (
            to_csv(table),
            table.to_parquet(index=False),
        )
    manifest = {"format": FORMAT, "kind": result.kind, "study": study, "files": list(files)}
    finished = {
        "tables": list(result.tables),
        "versions": result.versions,
        "settings": plain(result.settings),
        "summary": result.summary,
    }
    with writing_to(folder):
        _refuse_strangers(folder, list(files), overwrite)
        stale = set(_owned(folder)[1]) - {*files, _MANIFEST}
        # Until the manifest has its summary, the folder reads as unfinished, never as a mixture.
        write_whole(folder / _MANIFEST, json.dumps(manifest).encode())
        for name in stale:
            (folder / name).unlink(missing_ok=True)
        for name, content in files.items():
            write_whole(folder / name, content)
        write_whole(folder / _MANIFEST, json.dumps(manifest | finished, indent=1).encode())
        for progress in _unfinished(folder):
            shutil.rmtree(progress)
    return folder / _REPORT


def load_result(folder: str | PathLike[str]) -> Result:
    """Read back a saved result, with its scenario, seed, versions and tables.

    >>> import tempfile
    >>> from fadeout.analysis import simulate
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     saved = simulate("school", engines=["ode"], out=folder)
    ...     load_result(folder).table.equals(saved.table)
    True
    """
    folder = Path(folder)
    manifest = (
        {} if _unfinished(folder) and not (folder / _MANIFEST).exists() else _manifest(folder)
    )
    if "summary" not in manifest:
        raise InputError(
            "this study was not finished; run the same command again", file=str(folder)
        )
    scenario = load(folder / _SCENARIO) if _SCENARIO in manifest.get("files", []) else None
    try:
        tables = {
            name: pd.read_parquet(folder / Path(f"{name}.parquet").name)
            for name in manifest["tables"]
        }
        summary = manifest["summary"]
        return Result._kinds[manifest["kind"]](
            scenario,
            summary,
            tables,
            summary["notes"],
            summary["warnings"],
            manifest["settings"],
            manifest["versions"],
            folder / _REPORT,
        )
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"this result is damaged: {error}", file=str(folder)) from None
