"""Reading a saved result back, and noticing files that have changed since."""

import importlib
import pkgutil
import warnings
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from ..models.errors import FadeoutWarning, InputError
from . import studies
from .results.folder import unfinished_in
from .results.manifest import MANIFEST, REPORT, SCENARIO, changed_files, is_data, read_manifest
from .results.migration import migrate, stored_scenario
from .results.result import KINDS, Result


def _class_of(kind: str) -> type[Result]:
    """A study enters its class in `KINDS` when it is imported, which may not have happened yet."""
    if kind not in KINDS:
        for module in pkgutil.walk_packages(studies.__path__, f"{studies.__name__}."):
            importlib.import_module(module.name)
    return KINDS[kind]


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
    scenario = stored_scenario(folder, manifest) if SCENARIO in manifest.get("files", []) else None
    # Taking only the last part of each name keeps a damaged manifest inside its folder.
    tables = {
        name: pd.read_parquet(folder / Path(f"{name}.parquet").name) for name in manifest["tables"]
    }
    summary = manifest["summary"]
    result = _class_of(manifest["kind"])(
        scenario,
        summary,
        tables,
        summary["notes"],
        summary["warnings"],
        manifest["settings"],
        manifest["versions"],
        folder / REPORT,
    )
    migrate(result, manifest)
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
            "loaded result does not depend on it, and saving with `overwrite` writes it anew."
        )
        warnings.warn(message, FadeoutWarning, stacklevel=2)
    return result
