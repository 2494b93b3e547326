"""Saving a result: result.json, scenario.toml, report.html, and tables as CSV and Parquet."""

import re
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from ...models.errors import Caveat, FadeoutWarning
from ...scenarios.scenario import Scenario
from .contents import Contents, plain
from .folder import ResultFolder
from .manifest import REPORT, key_of
from .report import as_report

_NAME_LENGTH, _KEY_LENGTH = 40, 6  # of the two parts of a default folder's name
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def default_folder(kind: str, scenario: Scenario | None, settings: dict[str, Any]) -> Path:
    name = re.sub(r"[^\w-]+", "-", scenario.name if scenario else kind).strip("-")[:_NAME_LENGTH]
    study = key_of(kind, scenario.to_toml() if scenario else None, settings)
    return Path("results") / f"{name}-{study[:_KEY_LENGTH]}"


def _as_text(value: Any) -> Any:
    # A spreadsheet would run these as formulas.
    risky = isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{value}" if risky else value


def to_csv(table: pd.DataFrame) -> bytes:
    safe = table.rename(columns=_as_text)
    for name in safe.select_dtypes(exclude=["number", "bool"]).columns:
        safe[name] = safe[name].map(_as_text)
    return safe.to_csv(index=False, lineterminator="\n").encode()


def write(result: Contents, output: ResultFolder) -> list[Caveat]:
    """Save in a folder that is already claimed. Gives a warning for each figure that failed."""
    files = result.extra_files()
    for name, table in result.tables.items():
        files[f"{name}.csv"] = to_csv(table)
        files[f"{name}.parquet"] = table.to_parquet(index=False)
    described = {
        "tables": list(result.tables),
        "versions": result.versions,
        "definitions": result.definitions,
        "settings": plain(result.settings),
        "summary": result.summary,
    }
    # Drawing can be slow, so the tables are saved first, unless that would cost an earlier report.
    if not output.has_a_result:
        output.write(files, described)
    page, failures = as_report(result)
    output.write(files, described, page.encode())
    result.report = output.finish()
    return failures


def save(result: Contents, folder: Path, overwrite: bool) -> Path:
    output = ResultFolder(
        folder, result.kind, result.scenario, result.settings, result.inputs, overwrite
    )
    with output.claimed():
        failures = write(result, output)
    for message in failures:
        warnings.warn(message, FadeoutWarning, stacklevel=3)
    return folder / REPORT
