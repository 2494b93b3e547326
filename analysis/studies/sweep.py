"""`sweep`: extinction and prevalence over a grid of settings, by any solvers side by side."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any, Unpack

import pandas as pd

from ...models.errors import InputError, require_known
from ...models.spec import FromFile, to_names
from ...scenarios.files import ScenarioLike
from ...scenarios.scenario import Scenario
from ...scenarios.settings_table import Settings, read_settings
from ..execution.job import Job, Options
from ..results.figures import sweeps as figures
from ..results.formatting import counted, formatted, interval, percent
from ..results.parts import Section
from ..results.result import Result
from ..solvers.caveats import caveats_for, findings_from
from ..solvers.choice import resolved
from ..solvers.grid import points_of
from ..solvers.held_levels import HeldLevels, held_level_sentence
from ..solvers.omissions import left_out_by
from ..solvers.points import COUNTS, MEASURES, apart_from, evaluate, warnings_in, work_at
from ..stats.intervals import NO_SPREAD

_SHOWN_ROWS = 40


class Sweep(Result):
    """Its one table, `results`, has a row for each point and solver."""

    kind = "sweep"
    _foreseen = ("results.csv",)

    def sections(self) -> list[Section]:
        varied, rows = self.summary["varied"], self.table.head(_SHOWN_ROWS)
        shown = formatted(rows[[*varied, "engine"]]).set_axis([*varied, "engine"], axis=1)
        for name in ("extinction", "final_prevalence"):
            if name in rows and rows[name].count():
                shown[name.replace("_", " ")] = list(map(percent, rows[name]))
                shown[f"95% interval{' ' * (name != 'extinction')}"] = list(
                    map(interval, rows[f"{name}_low"], rows[f"{name}_high"])
                )
        if "leaves_out" in rows and rows.leaves_out.any():
            shown["leaves out"] = rows.leaves_out.tolist()
        text = f"{counted(self.summary['points'], 'point')}, all with seed {self.summary['seed']}."
        if "extinction" in rows:
            text += held_level_sentence(self.studied, self.table.outbreak)
        if "extinction" in rows and "ode" in self.studied.run.engines:
            text += " For `ode`, extinction is 1/R0 for each case introduced."
        if len(self.table) > _SHOWN_ROWS:
            text += f" These are the first {_SHOWN_ROWS} of {len(self.table):,} rows."
        return [Section("Sweep", [text], shown, figures.charts(self.studied, self.table, varied))]


def _left_out(scenario: Scenario, points: pd.DataFrame) -> dict[str, list[str]]:
    """For each solver, what it leaves out at any point. Only text can change what there is."""
    texts = points.select_dtypes(exclude="number").drop_duplicates()
    variants = [scenario.set(point) for point in texts.head(100).to_dict("records")] or [scenario]
    return {engine: left_out_by(engine, *variants) for engine in scenario.run.engines}


def _settings_in(vary: Any, scenario: Scenario, layout: Mapping[str, Any]) -> Settings | None:
    """What a file holds. A DataFrame is used as it stands, unless it has a layout."""
    for key in layout:
        require_known("key of layout", key, [key for key in FromFile.model_fields if key != "file"])
    if isinstance(vary, str | PathLike) or (layout and isinstance(vary, pd.DataFrame)):
        return read_settings(vary, scenario, FromFile(**layout))
    if layout:
        raise InputError(f"{', '.join(layout)} can apply only to a table of points")
    return None


def sweep(
    scenario: ScenarioLike,
    vary: Mapping[str, Iterable[Any]] | pd.DataFrame | str | PathLike[str],
    *,
    layout: Mapping[str, Any] | None = None,
    measures: Sequence[str] = MEASURES,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    **options: Unpack[Options],
) -> Sweep:
    """Solve a scenario at every combination of some values, or at each row of a table or file.

    Names are parameters or dotted keys, such as `population`. The measure `extinction` is that of
    `[extinction]`; `prevalence` gives the prevalence at `run.until` and the infections up to then.
    `layout` says how to read a table, with the keys that any data file takes, such as `sheet`.

    >>> found = sweep("school", {"delta": [2, 15], "k": [1, 2]}, engines=["branching"])
    >>> found.table.extinction.round(3).tolist()
    [0.638, 0.309, 0.821, 0.396]
    """
    scenario, measures = resolved(scenario, engines, runs, seed), to_names(measures)
    inputs, settings = [vary], _settings_in(vary, scenario, layout or {})
    vary = settings.points if settings else vary
    for measure in measures or [""]:
        require_known("measure", measure, MEASURES)
    points, measures = points_of(scenario, vary), [name for name in MEASURES if name in measures]
    digest = hashlib.sha256(points.to_csv(index=False).encode()).hexdigest()
    if settings and settings.remarks.size:
        digest += hashlib.sha256(settings.remarks.to_csv().encode()).hexdigest()
    with Job(
        Sweep.kind, scenario, {"points": digest, "measures": measures}, inputs, **options
    ) as job:
        job.plan(work_at(scenario, points, scenario.run.engines, measures))
        held = HeldLevels(job, scenario)
        parts = [
            evaluate(job, scenario, points, engine, measures, held).assign(engine=engine)
            for engine in scenario.run.engines
        ]
        table = pd.concat(parts).sort_index(kind="stable").assign(seed=scenario.run.seed)
        table = table.astype({name: "Int64" for name in COUNTS if name in table})
        # A column of numbers and text together could not be stored.
        keys = points.apply(lambda column: column.astype(str) if column.dtype == object else column)
        keys = apart_from(table, keys)
        table = (
            keys.join(table.pop("engine")).reset_index(drop=True).join(table.reset_index(drop=True))
        )
        omitted = _left_out(scenario, points)
        table["leaves_out"] = [", ".join(omitted[engine]) for engine in table.engine]
        follows = "prevalence" in measures
        found = caveats_for(scenario, scenario.run.engines, list(points), follows_changes=follows)
        if settings:
            found.add(findings_from(settings.account))
            copied = settings.remarks.loc[settings.remarks.index.repeat(len(parts))]
            copied = copied.rename(
                columns=lambda name: f"{name} (table)" if name in table else name
            )
            table = table.join(copied.reset_index(drop=True))
        if "runs" in table and (table.runs.notna() & table.infections_low.isna()).any():
            found.notes.append(NO_SPREAD)
        found.summary = {"varied": list(keys), "points": len(points), "seed": scenario.run.seed}
        found.tables, found.warnings = {"results": table}, found.warnings + warnings_in(table)
        return job.finish(Sweep.of(scenario, found))
