"""`sweep`: extinction and prevalence over a grid of settings, by any engines side by side."""

import hashlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Unpack

import pandas as pd

from ....models.errors import InputError, require_known
from ....models.language.from_file import FromFile
from ....models.language.spec import to_names
from ....scenarios.files import ScenarioLike
from ....scenarios.scenario import Scenario
from ....scenarios.settings_table import SettingsTable, read_settings
from ...caveats.scenario import caveats_for, findings_from
from ...engines.choice import resolved, with_rules
from ...engines.registry import engines_of
from ...execution.job import Job, Options
from ...findings import Findings
from ...grids.grid import MOST_TEXTS_CHECKED, points_of
from ...grids.point_runs import work_at
from ...grids.points import (
    MEASURES,
    WHOLE_COLUMNS,
    apart_from,
    warnings_in,
    with_both_starts,
)
from ...outputs.known import without_cases
from ...stats.intervals import NO_SPREAD
from .result import Sweep

if TYPE_CHECKING:
    from ....abm import Epidemic


def _left_out(scenario: Scenario, points: pd.DataFrame, has_chance: bool) -> dict[str, list[str]]:
    """For each engine, what it leaves out at any point. Only text can change what there is."""
    texts = points.select_dtypes(exclude="number").drop_duplicates()
    checked = texts.head(MOST_TEXTS_CHECKED).to_dict("records")
    variants = [scenario.set(point) for point in checked] or [scenario]
    return {
        engine.name: (engine.chance_leaves_out if has_chance else engine.leaves_out)(*variants)
        for engine in engines_of(scenario)
    }


def _settings_in(vary: Any, scenario: Scenario, layout: Mapping[str, Any]) -> SettingsTable | None:
    """What a file holds. A DataFrame is used as it stands, unless it has a layout."""
    for key in layout:
        require_known("key of layout", key, [key for key in FromFile.model_fields if key != "file"])
    if isinstance(vary, str | PathLike) or (layout and isinstance(vary, pd.DataFrame)):
        return read_settings(vary, scenario, FromFile(**layout))
    if layout:
        raise InputError(f"{', '.join(layout)} can apply only to a table of points")
    return None


def _digest(points: pd.DataFrame, settings: SettingsTable | None) -> str:
    """What tells one sweep of a scenario from another, for resuming."""
    digest = hashlib.sha256(points.to_csv(index=False).encode()).hexdigest()
    if settings and settings.remarks.size:
        digest += hashlib.sha256(settings.remarks.to_csv().encode()).hexdigest()
    return digest


def _solve(
    job: Job, scenario: Scenario, points: pd.DataFrame, measures: Sequence[str]
) -> pd.DataFrame:
    """A row for each point and engine, indexed by the point."""
    parts = [
        with_both_starts(job, scenario, points, engine, measures).assign(engine=engine.name)
        for engine in engines_of(scenario)
    ]
    table = pd.concat(parts).sort_index(kind="stable").assign(seed=scenario.run.seed)
    return table.astype({name: "Int64" for name in WHOLE_COLUMNS if name in table})


def _with_remarks(table: pd.DataFrame, remarks: pd.DataFrame, engines: int) -> pd.DataFrame:
    """Copy a table's other columns to each engine's row for the point."""
    copied = remarks.loc[remarks.index.repeat(engines)]
    copied = copied.rename(columns=lambda name: f"{name} (table)" if name in table else name)
    return table.join(copied.reset_index(drop=True))


def _findings(
    job: Job,
    scenario: Scenario,
    points: pd.DataFrame,
    measures: Sequence[str],
    settings: SettingsTable | None,
) -> Findings:
    solved = _solve(job, scenario, points, measures)
    # A column of numbers and text together could not be stored.
    keys = points.apply(lambda column: column.astype(str) if column.dtype == object else column)
    keys = apart_from(solved, keys)
    table = keys.join(solved.pop("engine")).reset_index(drop=True)
    table = table.join(solved.reset_index(drop=True))
    omitted = _left_out(scenario, points, "extinction" in measures)
    table["leaves_out"] = [", ".join(omitted[engine]) for engine in table.engine]
    findings = caveats_for(scenario, scenario.run.engines, list(points), r0_by_engine=True)
    if "prevalence" in measures and not any(name.startswith("initial") for name in points):
        findings.notes += without_cases(scenario)
    if settings:
        findings.add(findings_from(settings.account))
        table = _with_remarks(table, settings.remarks, len(scenario.run.engines))
    if "runs" in table and (table.runs.notna() & table.infections_low.isna()).any():
        findings.note("no-spread", NO_SPREAD)
    findings.summary = {"varied": list(keys), "points": len(points), "seed": scenario.run.seed}
    findings.summary["with_changes"] = bool(scenario.changes)
    findings.summary["leaves_out"] = _left_out(scenario, points, has_chance=False)
    findings.tables = {"results": table}
    findings.warnings += warnings_in(table)
    return findings


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Iterable[Any]] | pd.DataFrame | str | PathLike[str],
    *,
    layout: Mapping[str, Any] | None = None,
    measures: Sequence[str] = MEASURES,
    with_changes: bool = True,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    model: Callable[..., "Epidemic"] | None = None,
    **options: Unpack[Options],
) -> Sweep:
    """Solve a scenario at every combination of some values, or at each row of a table or file.

    Names are parameters or dotted keys, such as `population`. The measure `extinction` is that of
    `[extinction]`; `prevalence` gives the prevalence at `run.until` and the infections up to then.
    With `with_changes=False`, the values of time 0 hold throughout, and no move is made.
    `layout` says how to read a table, with the keys that any data file takes, such as `sheet`.

    >>> result = sweep("school", {"delta": [2, 15], "k": [1, 2]}, engines=["branching"])
    >>> result.table.extinction.round(3).tolist()
    [0.638, 0.309, 0.828, 0.396]
    """
    scenario = resolved(with_rules(scenario, model), engines, runs, seed)
    scenario = scenario if with_changes else scenario.without_changes()
    measures = to_names(measures)
    settings = _settings_in(vary, scenario, layout or {})
    for measure in measures or [""]:  # an empty list is refused too
        require_known("measure", measure, MEASURES)
    measures = [name for name in MEASURES if name in measures]
    inputs = [vary]
    vary = settings.points if settings else vary
    points = points_of(scenario, vary)
    asked = {"points": _digest(points, settings), "measures": measures}
    with Job(Sweep.kind, scenario, asked, inputs, **options) as job:
        job.plan(work_at(scenario, points, engines_of(scenario), measures))
        return job.finish(Sweep.of(scenario, _findings(job, scenario, points, measures, settings)))
