"""Result folders: result.json, scenario.toml, report.html, and tables as CSV and Parquet."""

import re
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ...models.errors import FadeoutWarning, InputError
from ...scenarios.files import load
from ...scenarios.scenario import Scenario
from .folder import Output, unfinished_in
from .manifest import MANIFEST, REPORT, SCENARIO, changed_files, is_data, key_of, read_manifest
from .report import as_report
from .result import Result, plain


def default_folder(kind: str, scenario: Scenario | None, settings: dict[str, Any]) -> Path:
    name = re.sub(r"[^\w-]+", "-", scenario.name if scenario else kind).strip("-")[:40]
    study = key_of(kind, scenario.to_toml() if scenario else None, settings)
    return Path("results") / f"{name}-{study[:6]}"


def _as_text(value: Any) -> Any:
    # A spreadsheet would run these as formulas.
    risky = isinstance(value, str) and value.lstrip(" ").startswith(tuple("=+-@\t\r"))
    return f"'{value}" if risky else value


def to_csv(table: pd.DataFrame) -> bytes:
    safe = table.rename(columns=_as_text)
    for name in safe.select_dtypes(exclude=["number", "bool"]).columns:
        safe[name] = safe[name].map(_as_text)
    return safe.to_csv(index=False, lineterminator="\n").encode()


def write(result: Result, output: Output) -> list[str]:
    """Save in a folder that is already claimed. Gives a warning for each figure that failed."""
    files = result.extra_files()
    for name, table in result.tables.items():
        files[f"{name}.csv"] = to_csv(table)
        files[f"{name}.parquet"] = table.to_parquet(index=False)
    described = {
        "tables": list(result.tables),
        "versions": result.versions,
        "settings": plain(result.settings),
        "summary": result.summary,
    }
    output.write(files, described)
    # Nothing is drawn until the tables are safe.
    page, failures = as_report(result)
    result.report = output.finish(page.encode())
    return failures


def save(result: Result, folder: Path, overwrite: bool) -> Path:
    output = Output(
        folder, result.kind, result.scenario, result.settings, result._inputs, overwrite
    )
    with output.claimed():
        failures = write(result, output)
    for message in failures:
        warnings.warn(message, FadeoutWarning, stacklevel=3)
    return folder / REPORT


def _cut_short(path: Path, table: pd.DataFrame) -> bool:
    """For a CSV file with no digest. Lines are counted, since pandas' digits may have changed."""
    return not path.is_file() or path.read_bytes().count(b"\n") != to_csv(table).count(b"\n")


def _read(folder: Path, manifest: dict[str, Any]) -> tuple[Result, list[str]]:
    """The result, and those of its files that have changed but that it does not depend on."""
    changed = changed_files(folder, manifest)
    for name in changed:
        if name == SCENARIO or is_data(name) or name.endswith(".parquet"):
            raise InputError(
                "has been edited, damaged or removed since the result was saved; put it back as "
                "it was, or run the study again",
                file=str(folder / name),
            )
    scenario = load(folder / SCENARIO) if SCENARIO in manifest.get("files", []) else None
    tables = {
        name: pd.read_parquet(folder / Path(f"{name}.parquet").name) for name in manifest["tables"]
    }
    if "sha256" not in manifest:
        copies = {Path(f"{name}.csv").name: table for name, table in tables.items()}
        changed += [name for name, table in copies.items() if _cut_short(folder / name, table)]
    summary = manifest["summary"]
    result = Result._kinds[manifest["kind"]](
        scenario,
        summary,
        tables,
        summary["notes"],
        summary["warnings"],
        manifest["settings"],
        manifest["versions"],
        folder / REPORT,
    )
    return result, changed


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
    begun = unfinished_in(folder) and not (folder / MANIFEST).exists()
    manifest = {} if begun else read_manifest(folder)
    if "summary" not in manifest:
        raise InputError(
            "this study was not finished; run the same command again", file=str(folder)
        )
    try:
        result, changed = _read(folder, manifest)
    except InputError:
        raise
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"this result is damaged: {error}", file=str(folder)) from None
    for name in changed:
        message = (
            f"{folder / name} has been edited, cut short or removed since it was saved. The "
            "loaded result does not depend on it, and `save` writes it anew."
        )
        warnings.warn(message, FadeoutWarning, stacklevel=2)
    return result
