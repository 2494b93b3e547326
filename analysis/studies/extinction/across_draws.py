"""The chance of extinction across draws of the parameters."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....scenarios.scenario import Scenario
from ...caveats.scenario import unused_draws
from ...engines.registry import ENGINES, label_of
from ...execution.job import Job
from ...findings import Findings
from ...grids.draws import SHARES, with_own_seeds
from ...grids.points import evaluate, warnings_in
from ...results.formatting import interval, percent
from ...results.parts import Section
from ...results.result import Result
from ...stats.intervals import mean_interval
from ...stats.sampling import drawn

KEY, TABLE = "across_draws", "extinction_across_draws"
_FEWEST_RUNS = 20  # of one draw


def _summary(rows: pd.DataFrame) -> dict[str, Any]:
    chances = rows.extinction.dropna()
    known = chances.mean() if rows.introductions.isna().all() else np.nan
    low, high = mean_interval(chances.mean(), chances.std(), len(chances), 0, 1, known)
    by_chance = (chances * (1 - chances) / (rows.introductions - 1)).mean()
    return {
        "mean": chances.mean(),
        "mean_low": low,
        "mean_high": high,
        "share_by_chance": min(by_chance / chances.var(), 1) if chances.var() > 0 else np.nan,
    } | {key: chances.quantile(share) for key, share in SHARES.items()}


def findings(
    job: Job, scenario: Scenario, summary: Mapping[str, Any], samples: int | None
) -> Findings:
    """By each method that answered in `summary`. The introductions are shared out among draws."""
    if not samples:
        return Findings(notes=unused_draws(scenario))
    draws = drawn(scenario, samples, "lhs", _FEWEST_RUNS)
    each = max(math.ceil(scenario.settings.introductions / samples), _FEWEST_RUNS)
    shared = scenario.set({"extinction.runs": each, "extinction.precision": None})
    parts = []
    for name, engine in ENGINES.items():
        is_wanted = engine.is_named_in(scenario) or not engine.is_finite
        if is_wanted and (name in summary["engines"] or summary.get(name) is not None):
            points = with_own_seeds(shared, draws, engine)
            chances = evaluate(job, shared, points, engine, ["extinction"])
            parts.append(chances.assign(engine=name, draw=range(samples)))
    table = pd.concat(parts, ignore_index=True)
    by_engine = {name: _summary(rows) for name, rows in table.groupby("engine", sort=False)}
    chances = {"samples": samples, "runs": each, "engines": by_engine}
    return Findings({KEY: chances}, {TABLE: table}, warnings=warnings_in(table))


def sentence(summary: Mapping[str, Any], engine: str) -> str:
    """To follow the answer; empty without draws."""
    if not (draws := summary.get(KEY)) or engine not in draws["engines"]:
        return ""
    figures = draws["engines"][engine]
    return (
        f" Allowing for the uncertain values, it is {percent(figures['mean'])}, and lies within "
        f"{interval(figures['low'], figures['high'])} in 95% of {draws['samples']:,} draws."
    )


def sections(result: Result) -> list[Section]:
    if not (summary := result.summary.get(KEY)):
        return []
    shown = [
        {
            "method": label_of(name),
            "dies out": percent(figures["mean"]),
            "95% interval of the mean": interval(figures["mean_low"], figures["mean_high"]),
            "95% of draws": interval(figures["low"], figures["high"]),
            "spread due to chance": percent(figures["share_by_chance"]),
        }
        for name, figures in summary["engines"].items()
    ]
    text = (
        f"This is over {summary['samples']:,} draws of the parameters; all else is for one set. "
        "The mean is the chance of dying out, given what is known of them. Each simulated draw has "
        f"{summary['runs']:,} runs, whose own error widens the range of the draws."
    )
    return [Section("Across draws of the parameters", [text], pd.DataFrame(shown))]
