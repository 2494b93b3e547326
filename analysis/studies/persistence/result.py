"""How the result of `persistence` is shown."""

import math
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ....models.features import Kind, left_out
from ....scenarios.scenario import Scenario
from ...engines.exact import EXACT
from ...engines.protocols import Engine, features_of
from ...engines.registry import ENGINES, label_of
from ...results.figures.curves import Axis, lines
from ...results.formatting import counted, number, percent, with_interval
from ...results.parts import Chart, Section
from ...results.result import Result
from ...results.words import features_text, provided, span_text

_SIZES_SHOWN = 6
_years = partial(number, digits=3)


def left_out_of(engine: Engine, scenario: Scenario) -> list[str]:
    """The exact mean time is for rates that never change."""
    if engine.is_random:
        return engine.leaves_out(scenario)
    missing = left_out(features_of(scenario), EXACT.follows & ~Kind.TIME)
    return [feature.name for feature in missing]


def _time(estimate: float, low: float, high: float, named: bool = False) -> str:
    """Where too few runs ended, there is only a lower bound."""
    if high != math.inf:
        return with_interval(estimate, low, high, _years, named)
    bound = f"over {_years(low)}"
    return bound if math.isnan(estimate) else f"{_years(estimate)} ({bound})"


def _cells(row: dict[Any, Any]) -> dict[str, str]:
    median = (row.get(key, math.nan) for key in ("median_time", "median_low", "median_high"))
    return {
        "people": f"{row['population']:,}",
        "mean years": _time(row["mean_time"], row["low"], row["high"]),
        "median years": _time(*median),
        "runs that last": percent(row["censored"] / row["runs"]) if row["runs"] else "-",
    }


class Persistence(Result):
    """Tables: `persistence`, a row for each population and engine, and `survival`, the curves."""

    kind = "persistence"

    def _best_rows(self, simulator: Engine) -> list[dict[Any, Any]]:
        """The simulator's, with the exact mean wherever that leaves out no more."""
        rows = self.table[self.table.engine == simulator.name].to_dict("records")
        is_solved = [not ENGINES[name].is_random for name in self.table.engine]
        exact = self.table.loc[is_solved].set_index("population").mean_time
        is_as_full = set(left_out_of(EXACT, self.studied)) <= set(
            simulator.leaves_out(self.studied)
        )
        for row in rows:
            if is_as_full and row["population"] in exact.index:
                row.update(mean_time=exact[row["population"]], is_exact=True)
                row["low"] = row["high"] = math.nan
        shown = np.unique(np.linspace(0, len(rows) - 1, _SIZES_SHOWN).round())
        return [rows[int(index)] for index in shown]

    def _survival(self, simulator: Engine, sizes: list[int]) -> Chart:
        rows = self.tables["survival"]
        rows = rows[(rows.engine == simulator.name) & rows.population.isin(sizes)]
        rows = rows.assign(people=rows.population.map("{:,} people".format))
        axes = Axis("time", "Years since the start"), Axis("survival", "Runs still infected", True)
        caption = "The share of runs that still have the infection, with 95% bands."
        name = f"survival-{simulator.name}"
        return lines(name, caption, rows, *axes, "people", drawstyle="steps-post")

    def answer(self) -> Section:
        scenario = self.studied
        simulators = [ENGINES[name] for name in self.tables["survival"].engine.unique()]
        simulator = min(simulators, key=lambda engine: len(engine.leaves_out(scenario)))
        rows = self._best_rows(simulator)
        first, last = (
            _time(row["mean_time"], row["low"], row["high"], named=True)
            for row in (rows[0], rows[-1])
        )
        what = "the last of the infections" if len(scenario.infections) > 1 else "the infection"
        text = f"once established, {what} lasts on average {first} years among "
        text += f"{rows[0]['population']:,} people"
        text += f", and {last} among {rows[-1]['population']:,}." if rows[1:] else "."
        horizon = span_text(scenario.settings.horizon)
        limit = (
            f"No case comes in from outside. Each size had up to "
            f"{counted(max(row['runs'] for row in rows), 'simulation')} (seed "
            f"{self.summary['seed']}) of {horizon}."
        )
        if any(row["censored"] and math.isfinite(row["high"]) for row in rows):
            limit += " Those still infected then are taken to go on ending at the same pace."
        if any("is_exact" in row for row in rows):
            limit += " A mean with no interval is worked out exactly."
        table = pd.DataFrame(map(_cells, rows))
        return Section(
            "How long does it last?",
            [provided(simulator.leaves_out(scenario), text)],
            table.rename(columns={"runs that last": f"still there after {horizon}"}),
            [self._survival(simulator, [row["population"] for row in rows])],
            limit,
        )

    def _mean_times(self) -> list[Chart]:
        bounded = self.table.query("mean_time.isna() and low > 0")
        bounds = bounded[["population"]].assign(
            mean_time=bounded.low, engine=[f"{label_of(name)}, at least" for name in bounded.engine]
        )
        known = pd.concat([self.table.dropna(subset="mean_time"), bounds])
        if known.population.nunique() < 2:
            return []
        axes = Axis("population", "People"), Axis("mean_time", "Mean years", log=True)
        caption = "How long the infection lasts as the population grows, with 95% bands."
        return [lines("mean-time", caption, known, *axes, "engine", marker="o")]

    def sections(self) -> Iterator[Section]:
        yield self.answer()
        scenario = self.studied
        text = (
            "Each run starts at the level that its own method settles at. Runs that last to the "
            "end are taken to go on ending at the rate of the second half of the time. Those that "
            "lose the infection before it is established are not counted."
        )
        if scenario.extinction.resident:
            text += " Every strain counts, the resident too, so a run ends when all are gone."
        table = pd.DataFrame(
            {"method": label_of(row["engine"]), "runs": number(row["runs"])}
            | _cells(row)
            | {"leaves out": features_text(left_out_of(ENGINES[row["engine"]], scenario))}
            for row in self.table.to_dict("records")
        )
        table = table.loc[:, table.astype(bool).any()]
        yield Section("By each method", [text], table, self._mean_times())
