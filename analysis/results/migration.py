"""Results that earlier releases saved. Nothing else knows how those differ from today's.

`migrate` fills in what they left unsaid. If their figures answer a question that has since been
redefined, today's sentences would be false of them, so `shown_sections` gives the old definition.
"""

import codecs
import re
import shutil
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pandas as pd

from ...models.errors import InputError
from ...scenarios.data_file import data_file, decode, is_parquet, is_workbook, unpacked
from ...scenarios.files import load_stored
from ...scenarios.scenario import Scenario
from .contents import Contents
from .formatting import number
from .manifest import SCENARIO, is_data
from .parts import Section

_DYING_OUT = (
    "Any chance of extinction here is that of dying out before taking off, and in an infinite "
    "population that of ever dying out. The cases arrive in a population that has settled without "
    "infection. Dated changes and moves are left out of it, and of R0, unless a figure is marked "
    "as with changes."
)
_MISREAD = "That release misread some of the claims, so do not cite these verdicts."
# By `Contents.definitions`: the studies that have been redefined since, and what they meant.
_MEANT = {
    0: {"reproduce": _MISREAD},
    1: dict.fromkeys(["extinction", "run", "sweep", "threshold", "uncertainty"], _DYING_OUT)
    | {
        "persistence": "Each run starts at the endemic level of the well-mixed ODE, and leaves out "
        "dated changes and moves. Times are in years."
    },
}


def _as_utf_8(path: Path) -> bytes:
    """Up to 0.2.0, UTF-16 needed no byte-order mark, and XML could belie its declaration."""
    file = unpacked(data_file(path))
    if is_workbook(file) or is_parquet(file):
        return file.content
    start, encoding = file.content[:400], None
    if b"\0" in start and not start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"
    return re.sub(r"\A\s*<\?xml.*?\?>", "", decode(file.content, encoding).text).encode()


def stored_scenario(folder: Path, manifest: Mapping[str, Any]) -> Scenario:
    try:
        return load_stored(folder / SCENARIO)
    except InputError as refusal:
        with TemporaryDirectory() as scratch:
            try:
                for name in filter(is_data, manifest["files"]):
                    Path(scratch, Path(name).name).write_bytes(_as_utf_8(folder / Path(name).name))
                return load_stored(Path(shutil.copy(folder / SCENARIO, scratch)))
            except InputError:
                raise refusal from None


def migrate(result: Contents, manifest: Mapping[str, Any]) -> None:
    """Give a result that has just been read the keys and columns that studies rely on."""
    summary, tables = result.summary, result.tables
    result.definitions = manifest.get("definitions", 1)
    match result.kind:
        case "compare":
            summary.setdefault("from", 0.0)
            summary.setdefault("chance_taken_out", False)
            rows = tables.get("cost_effectiveness")
            if rows is not None and "unbounded" not in rows:
                rows["unbounded"] = rows.icer_low.isna() & (rows.against != "")
        case "fit":
            summary.setdefault("engine", "ode")
            summary.setdefault(
                "chance", "simulated" if "runs" in summary or "particles" in summary else "left out"
            )
            declared = result.studied.parameters
            summary.setdefault(
                "of_data", [name for name in ("reporting", "dispersion") if name not in declared]
            )
        case "threshold":
            summary.setdefault("crossings", [])
        case "uncertainty":
            engine = summary["engine"]
            summary.setdefault("extinction_engine", "branching" if engine == "ode" else engine)
        case "reproduce" if "tolerance_basis" not in tables["claims"]:
            tables["claims"]["tolerance_basis"] = "unstated"
            result.definitions = 0


def _figures(summary: Mapping[str, Any], within: str = "") -> Iterator[tuple[str, str]]:
    for key, value in summary.items():
        if isinstance(value, Mapping) and "notes" in value:  # the summary of a study within it
            yield from _figures(value, f"{key}.")
        elif isinstance(value, str | int | float):
            yield within + key, number(value) if isinstance(value, float) else str(value)


def shown_sections(result: Contents) -> Iterable[Section]:
    meant = _MEANT.get(result.definitions, {}).get(result.kind)
    if meant is None:
        return result.sections()
    more = (
        "That release's own explanations are in the report.html that it saved, and every row is "
        "in `tables`. Run the study again for the present definitions."
    )
    summary = pd.DataFrame(_figures(result.summary), columns=["summary", "value"])
    opening = Section(f"As saved by fadeout {result.versions['fadeout']}", [meant, more], summary)
    bare = [replace(section, text=(), limit="") for section in result.sections()]
    return [opening, *(section for section in bare if section.table is not None or section.charts)]
