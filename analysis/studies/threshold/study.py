"""`threshold`: the least of something that gives a wanted chance of extinction."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Unpack

from ....models.errors import InputError, located
from ....models.expressions import measure
from ....scenarios.files import ScenarioLike
from ....scenarios.overrides import parse_bounds
from ....scenarios.scenario import ENGINES, SIMULATED
from ...execution.job import Job, Options
from ...results.figures.curves import lines
from ...results.figures.sweeps import OUTCOMES, setting_axis
from ...results.formatting import listed, number, percent
from ...results.parts import Section
from ...results.result import Result
from ...solvers.caveats import caveats_for
from ...solvers.choice import on_one_engine
from ...solvers.grid import points_of
from ...solvers.held_levels import held_level_sentence
from ...solvers.omissions import left_out_by
from .crossings import Search, first_look, search_work


class Threshold(Result):
    """Its one table, `points`, has every value that the search tried."""

    kind = "threshold"

    def _answer(self) -> str:
        summary, rows = self.summary, self.table
        name, target = summary["parameter"], percent(summary["target"])
        crossings = summary.get("crossings", [])
        if len(crossings) > 1:
            starts_high = rows.extinction.iloc[0] >= summary["target"]
            edges = [rows.value.iloc[0], *crossings, rows.value.iloc[-1]]
            stretches = list(pairwise(edges))[0 if starts_high else 1 :: 2]
            where = listed([f"from {number(low)} to {number(high)}" for low, high in stretches])
            least = rows.loc[rows.extinction.idxmin()]
            return (
                f"The chance of extinction is at least {target} for {name} {where}. The lowest "
                f"found is {percent(least.extinction)}, at {number(least.value, 3)}."
            )
        if summary["estimate"] is None:
            return (
                f"No {name} that was tried gives a {target} chance of extinction; the best found "
                f"is {percent(rows.extinction.max())}."
            )
        if rows.extinction.min() >= summary["target"]:
            return f"Every {name} that was tried gives at least a {target} chance of extinction."
        return (
            f"The {'least' if summary['rising'] else 'greatest'} {name} that gives a {target} "
            f"chance of extinction is {number(summary['estimate'])}."
        )

    def _noise(self) -> str:
        summary = self.summary
        low, high = (
            "beyond the range" if summary[key] is None else number(summary[key])
            for key in ("low", "high")
        )
        runs = f"({summary['runs']:,} runs a point, seed {summary['seed']})"
        if low == high:
            return f" Sampling noise does not change that {runs}."
        if len(summary.get("crossings", [])) > 1:
            return f" The bands in the figure show the sampling noise {runs}."
        return f" Allowing for sampling noise, the threshold lies from {low} to {high} {runs}."

    def _reading(self) -> str:
        summary, values = self.summary, self.table.value
        text = self._answer() + (self._noise() if summary["runs"] else "")
        if parts := left_out_by(summary["engine"], self.studied):
            text = f"Leaving out {listed(parts)}, {text[0].lower()}{text[1:]}"
        return (
            f"{text} This is by `{summary['engine']}`, at {len(values)} values from "
            f"{number(values.min())} to {number(values.max())}, with no gap wider than "
            f"{number(values.diff().max(), 2)}; a narrower dip could be missed."
            + held_level_sentence(self.studied, self.table.outbreak)
        )

    def sections(self) -> list[Section]:
        summary, rows = (
            self.summary,
            self.table.rename(columns={"extinction_low": "low", "extinction_high": "high"}),
        )
        axis = setting_axis(self.studied, summary["parameter"], rows.value)
        marks = summary.get("crossings") or [x for x in [summary["estimate"]] if x is not None]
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
    `crossings` lists every value found at which the chance passes the target.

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
    grid = first_look(parameter, ends, engine)
    with Job(Threshold.kind, scenario, {parameter: ends, "target": target}, **options) as job:
        job.plan(search_work(scenario, parameter, grid, engine))
        found = caveats_for(scenario, [engine], [parameter], follows_changes=False)
        found.add(Search(job, scenario, parameter, engine).findings(grid, target))
        found.summary |= {"parameter": parameter, "range": ends, "target": target}
        found.summary |= {
            "engine": engine,
            "runs": scenario.settings.introductions if engine in SIMULATED else None,
            "seed": scenario.run.seed,
        }
        return job.finish(Threshold.of(scenario, found))
