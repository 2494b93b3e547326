"""Prevalence over time across draws of the parameters."""

import math
from collections.abc import Sequence

import pandas as pd

from ....models.errors import Caveat
from ....scenarios.scenario import Scenario
from ...caveats.scenario import unused_draws
from ...engines.limit import Limit
from ...engines.protocols import Engine, Simulator
from ...engines.registry import label_of
from ...execution.job import Job
from ...findings import Findings
from ...results.figures.curves import TIME, Axis, lines
from ...results.formatting import interval, percent
from ...results.parts import Section
from ...results.result import Result
from ...stats.sampling import drawn

KEY = "across_draws"
_FEWEST_RUNS = 2  # of one draw


def findings(
    job: Job, scenario: Scenario, engines: Sequence[Engine], samples: int | None
) -> Findings:
    """The scenario's runs are shared out among the draws."""
    if not samples:
        return Findings(notes=unused_draws(scenario))
    from ...grids.draws import bands, prevalence_at

    draws = drawn(scenario, samples, "lhs", _FEWEST_RUNS)
    each = max(math.ceil(scenario.run.runs / samples), _FEWEST_RUNS)
    shared = scenario.with_run({"runs": each})
    parts = [
        bands(scenario.times, prevalence_at(job, shared, draws, engine)).assign(engine=engine.name)
        for engine in engines
        if isinstance(engine, Limit | Simulator)
    ]
    if not parts:
        text = "None of these methods follows prevalence across draws."
        return Findings(notes=[Caveat("no-bands-across-draws", text)])
    table = pd.concat(parts, ignore_index=True)
    at_end = table[table.time == scenario.times[-1]].drop(columns="time").to_dict("records")
    return Findings({KEY: {"samples": samples, "runs": each, "at_end": at_end}}, {KEY: table})


def sentence(result: Result, engine: Engine) -> str:
    summary = result.summary.get(KEY) or {}
    for row in summary.get("at_end", ()):
        if (row["engine"], row["source"]) == (engine.name, "parameters"):
            return (
                f"Over {summary['samples']:,} draws of the uncertain values, 95% end at "
                f"{interval(row['low'], row['high'])}."
            )
    return ""


def sections(result: Result) -> list[Section]:
    if not (summary := result.summary.get(KEY)):
        return []
    end = result.studied.calendar.name(result.studied.times[-1])
    shown = [
        {
            "method": label_of(row["engine"]),
            "varying by": row["source"],
            f"median prevalence, {end}": percent(row["median"]),
            "95% of draws": interval(row["low"], row["high"]),
        }
        for row in summary["at_end"]
    ]
    text = f"This is over {summary['samples']:,} draws of the parameters; all else is for one set."
    if any(row["source"] != "parameters" for row in summary["at_end"]):
        text += (
            f" A simulated row by parameters is of the mean of {summary['runs']:,} runs of each "
            "draw, so some chance is left in it. One by parameters and chance is of single runs."
        )
    charts = [
        lines(
            f"draws-{engine}",
            f"Prevalence by {label_of(str(engine))}: the median of the draws, and 95% of them.",
            rows,
            TIME,
            Axis("median", "Prevalence", percent=True),
            "source",
        )
        for engine, rows in result.tables[KEY].groupby("engine", sort=False)
    ]
    return [Section("Across draws of the parameters", [text], pd.DataFrame(shown), charts)]
