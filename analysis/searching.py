"""`threshold`: the least of something that gives a wanted chance of extinction."""

from collections.abc import Sequence
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ..models.errors import InputError, Unsupported, located
from ..models.expressions import measure
from ..scenarios.files import ScenarioLike
from ..scenarios.overrides import parse_bounds
from ..scenarios.scenario import ENGINES, SIMULATED, Scenario
from .caveats import caveats_for
from .figures.curves import lines
from .figures.sweeps import OUTCOMES, setting_axis
from .jobs import Job, Options
from .points import evaluate, warnings_in
from .result import Findings, Result, Section
from .simulation import on_one_engine
from .sweeping import points_of
from .wording import number, percent

_FIRST_LOOK = 9
_WHOLE = ("population", ".introduce", ".max_partners")


class Threshold(Result):
    """Its one table, `points`, has every value that the search tried."""

    kind = "threshold"

    def _reading(self) -> str:
        summary = self.summary
        name, target, (first, last) = (
            summary["parameter"],
            percent(summary["target"]),
            summary["range"],
        )
        span = f"from {number(first)} to {number(last)}"
        if summary["estimate"] is None:
            text = (
                f"No {name} {span} gives a {target} chance of extinction; the best found is "
                f"{percent(self.table.extinction.max())}."
            )
        elif self.table.extinction.min() >= summary["target"]:
            text = f"Every {name} {span} gives at least a {target} chance of extinction."
        else:
            text = (
                f"The {'least' if summary['rising'] else 'greatest'} {name} that gives a {target} "
                f"chance of extinction is {number(summary['estimate'])}."
            )
        if summary["runs"]:
            low, high = (
                number(summary[key]) if summary[key] is not None else "beyond the range"
                for key in ("low", "high")
            )
            noise = (
                f" Allowing for sampling noise, the threshold lies from {low} to {high}"
                if (low, high) != ("beyond the range",) * 2
                else " Sampling noise does not change that"
            )
            text += f"{noise} ({summary['runs']:,} runs a point, seed {summary['seed']})."
        return f"{text} This is by `{summary['engine']}`."

    def _sections(self) -> list[Section]:
        summary, rows = (
            self.summary,
            self.table.rename(columns={"extinction_low": "low", "extinction_high": "high"}),
        )
        axis = setting_axis(self._scenario, summary["parameter"], rows.value)
        marks = [summary["estimate"]] * (summary["estimate"] is not None)
        caption = (
            "Each value tried, with 95% bands where simulated. Dots mark the target and the answer."
        )
        rows = rows.rename(columns={"value": axis.column}).assign(engine=summary["engine"])
        chart = lines(
            "threshold",
            caption,
            rows,
            axis,
            OUTCOMES["extinction"],
            "engine",
            levels=[summary["target"]],
            marks=marks,
            marker="o",
            markersize=4,
        )
        return [Section("Threshold", [self._reading()], None, [chart])]


class _Search:
    """Chances at values of one setting, each worked out once."""

    def __init__(self, job: Job, scenario: Scenario, name: str, engine: str) -> None:
        self._job, self._scenario, self._name, self._engine = job, scenario, name, engine
        self.rows: dict[float, dict[Any, Any]] = {}

    def at(self, *values: float) -> list[dict[Any, Any]]:
        if new := [value for value in values if value not in self.rows]:
            found = evaluate(
                self._job,
                self._scenario,
                pd.DataFrame({self._name: new}),
                self._engine,
                ["extinction"],
            )
            if found.extinction.isna().any():
                raise Unsupported(found.warning[found.extinction.isna()].iloc[0])
            self.rows |= dict(zip(new, found.to_dict("records"), strict=True))
        return [self.rows[value] for value in values]

    def first(self, grid: list[float], column: str, target: float) -> tuple[Any, Any]:
        """The last value that falls short and the first that does not, going along the grid."""
        place = next(
            (place for place, row in enumerate(self.at(*grid)) if row[column] >= target), None
        )
        if not place:
            return (grid[-1], None) if place is None else (grid[0], grid[0])
        short, enough = grid[place - 1], grid[place]
        for _ in range(6 if self._engine in SIMULATED else 30):
            middle = (short + enough) // 2 if isinstance(short, int) else (short + enough) / 2
            short, enough = (
                (short, middle) if self.at(middle)[0][column] >= target else (middle, enough)
            )
        return short, enough

    def findings(self, grid: list[float], target: float) -> Findings:
        looks = pd.DataFrame(self.at(*grid))
        rising = bool(looks.extinction.iloc[-1] >= looks.extinction.iloc[0])
        grid, looks = (grid, looks) if rising else (grid[::-1], looks[::-1])
        estimate, bounds = self.first(grid, "extinction", target)[1], [None, None]
        if self._engine in SIMULATED:
            short, possible = self.first(grid, "extinction_high", target)
            sure = self.first(grid, "extinction_low", target)[1]
            bounds = [None if possible is None else short, sure][:: 1 if rising else -1]
        table = pd.DataFrame(self.rows.values(), list(self.rows)).sort_index()
        summary = {"rising": rising, "estimate": estimate, "low": bounds[0], "high": bounds[1]}
        found = Findings(summary, {"points": table.reset_index(names="value")})
        near = table if estimate is None else table[(table.extinction - target).abs() < 0.02]
        found.warnings += warnings_in(near.assign(engine=self._engine))
        low, high = (looks[f"extinction_{end}"].fillna(looks.extinction) for end in ("low", "high"))
        if (high < low.cummax() - 1e-6).any():
            found.warnings.append(
                f"The chance of extinction both rises and falls with {self._name}; this is its "
                "first crossing."
            )
        return found


def threshold(
    scenario: ScenarioLike,
    parameter: str,
    between: tuple[float | str, float | str],
    *,
    target: float | str = 0.9,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    **options: Unpack[Options],
) -> Threshold:
    """The least value of a parameter or dotted key that makes extinction as likely as `target`.

    If more of it makes extinction less likely, the answer is the greatest value. With a simulated
    solver, `low` and `high` bound the values that the runs cannot tell from the target.

    >>> found = threshold("school", "screening", (0, 5), engines=["branching"])
    >>> round(found.summary["estimate"], 2)
    0.77
    """
    scenario, engine = on_one_engine(scenario, engines, runs, seed, ENGINES, "branching")
    with located("target"):
        target = float(measure(target, "probability"))
    with located(parameter):
        ends = parse_bounds(between)
    if not 0 < target < 1:
        raise InputError("must be above 0 and below 1", "target")
    points_of(scenario, {parameter: ends})
    random, spacing = (
        engine in SIMULATED,
        np.geomspace if ends[1] > 50 * ends[0] > 0 else np.linspace,
    )
    grid = spacing(ends[0], ends[1], _FIRST_LOOK).tolist()
    if parameter.endswith(_WHOLE):
        grid = sorted(set(map(round, grid)))
    with Job(Threshold.kind, scenario, {parameter: ends, "target": target}, **options) as job:
        found = caveats_for(scenario, [engine])
        found.add(_Search(job, scenario, parameter, engine).findings(grid, target))
        found.summary |= {"parameter": parameter, "range": ends, "target": target}
        found.summary |= {
            "engine": engine,
            "runs": scenario._introductions if random else None,
            "seed": scenario.run.seed,
        }
        return job.finish(Threshold._of(scenario, found))
