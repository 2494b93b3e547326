"""θ over the two parameters of `extinction.map`: a surface by theory, and points by simulation."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ....models.errors import Caveat, InputError, located, require_known
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ...engines.protocols import Engine
from ...engines.registry import ENGINES
from ...execution.job import Job
from ...findings import Findings
from ...grids.grid import points_of
from ...grids.points import evaluate, warnings_in
from ...introductions.question import by_the_horizon
from ...results.figures.curves import Axis
from ...results.figures.style import SKY, VERMILION, Axes, legend_above
from ...results.figures.sweeps import setting_axis
from ...results.figures.theta import draw_map
from ...results.formatting import counted, listed, with_interval
from ...results.parts import Chart, Section
from ...results.words import assuming, setting_name, setting_text
from ..extinction.result import best_first

TABLE = "theta_map"
Values = Mapping[str, Array]  # rising, for each of the two parameters
_LEAST_STEPS = 6  # along each side of the surface
_MOST_RUNS = 400  # at each point, which gives ±5 points
_COLUMNS = {"extinction": "estimate", "extinction_low": "low", "extinction_high": "high"}


def _declared(scenario: Scenario) -> Values:
    values = {}
    for name, amounts in (scenario.extinction.map or {}).items():
        require_known("parameter", name, scenario.values())
        values[name] = np.unique([scenario.set({name: at}).values()[name] for at in amounts])
        if len(values[name]) < 2:
            raise InputError("its values are all the same", name)
    return values


def values_of(scenario: Scenario) -> tuple[Values, list[Caveat]]:
    """Checked before any work. A built-in map that a user's changes have spoilt is passed over."""
    try:
        with located("extinction.map"):
            if values := _declared(scenario):
                points_of(scenario, values)
    except InputError as error:
        if any(key[:2] == ("extinction", "map") for key in scenario.origin.given):
            raise
        return {}, [Caveat("no-map", f"There is no map of θ: {error}.")]
    return values, []


def _finer(values: Array) -> Array:
    """With more between each two, in even ratios if they are spread like that."""
    parts = -(-_LEAST_STEPS // (len(values) - 1))
    between = np.geomspace if _is_wide(values) else np.linspace
    return np.unique(between(values[:-1], values[1:], parts + 1))


def _is_wide(values: Array) -> bool:
    return bool(0 < 10 * values[0] < values[-1])


def findings(job: Job, scenario: Scenario, values: Values, summary: Mapping[str, Any]) -> Findings:
    """By the best theory and the best simulator of those that answered in `summary`."""
    runs = min(scenario.settings.introductions, _MOST_RUNS)
    held = scenario.without_changes().set({"extinction.runs": runs, "extinction.precision": None})
    ranked = best_first(scenario, summary)
    theory = [engine for engine in ranked if not engine.is_finite]
    if held.compiled.has_programme_dates:  # which runs keep to, and θ would leave out
        theory = []
    simulator = [engine for engine in ranked if engine.is_random]
    parts = []
    for engine in theory[:1] + simulator[:1]:
        grid = values if engine.is_random else {name: _finer(values[name]) for name in values}
        points = points_of(held, grid)
        measure = "extinction" if engine.is_random else "theta"
        rows = evaluate(job, held, points, engine, [measure]).rename(columns=_COLUMNS)
        rows["estimate"] = rows.estimate if engine.is_random else rows.theta
        rows = rows[[*_COLUMNS.values(), "introductions", "r0", "warning"]]
        if rows.estimate.count():
            points = points.add_prefix("parameters.")
            parts.append(pd.concat([points, rows], axis=1).assign(engine=engine.name))
    if not parts:
        return Findings(notes=[Caveat("no-map", "There is no map of θ, since no method gave one.")])
    table = pd.concat(parts, ignore_index=True)
    return Findings(tables={TABLE: table}, warnings=warnings_in(table))


class ThetaMap:
    """How the table is shown. Its first two columns are the parameters."""

    def __init__(self, scenario: Scenario, table: pd.DataFrame) -> None:
        self.scenario, self.values = scenario, _declared(scenario)
        self.x, self.y = self.values
        table = table.rename(columns={table.columns[0]: "x", table.columns[1]: "y"})
        by_engine = {ENGINES[str(name)]: rows for name, rows in table.groupby("engine", sort=False)}
        self.by_engine = by_engine
        self.theory = next((engine for engine in by_engine if not engine.is_random), None)
        self.simulator = next((engine for engine in by_engine if engine.is_random), None)

    def _text(self, name: str, value: Any) -> str:
        return setting_text(self.scenario, name, value)

    def _source(self, engine: Engine) -> str:
        drops_changes = self.scenario.meets_dated_changes and bool(self.scenario.changes)
        clause = assuming(engine.leaves_out(self.scenario), drops_changes)
        if engine.is_random:
            runs = counted(int(self.by_engine[engine].introductions.max()), "simulation")
            text = f"the share of {runs} that died out {by_the_horizon(self.scenario)}"
        else:
            text = f"θ by the {engine.label}"
        return f"{text} ({clause})" if clause else text

    def _shown(self, engine: Engine) -> pd.DataFrame:
        rows = self.by_engine[engine].set_index(["x", "y"])
        xs, ys = self.values.values()
        columns = {setting_name(self.scenario, self.x): [self._text(self.x, x) for x in xs]}
        for y in ys:
            heading = f"{self.y.replace('_', ' ')} = {self._text(self.y, y)}"
            columns[heading] = [with_interval(*rows.loc[(x, y)].iloc[:3]) for x in xs]
        return pd.DataFrame(columns)

    def table(self) -> tuple[str, pd.DataFrame]:
        """The words that lead into it, and the table of whichever engine leaves out less."""
        engine = min(self.by_engine, key=lambda engine: len(engine.leaves_out(self.scenario)))
        declared = self.scenario.values()
        names = [setting_name(self.scenario, name) for name in self.values]
        if (heading := self.y.replace("_", " ")) not in names[1]:
            names[1] += f" ({heading})"
        here = [
            f"{name} is {self._text(key, declared[key])}"
            for name, key in zip(names, self.values, strict=True)
        ]
        text = f"Here {listed(here)}. At other values, {self._source(engine)} is:"
        return text, self._shown(engine)

    def _axis(self, name: str) -> Axis:
        axis = setting_axis(self.scenario, name, pd.Series(self.values[name]))
        return Axis(name, axis.label, axis.percent, _is_wide(self.values[name]))

    def _draw(self, ax: Axes) -> None:
        if self.theory:
            rows = self.by_engine[self.theory]
            theta, r0 = (rows.pivot(index="y", columns="x", values=z) for z in ("estimate", "r0"))
            xs, ys = theta.columns.to_numpy(), theta.index.to_numpy()
            draw_map(ax, xs, ys, theta.to_numpy(), "Chance of dying out, θ")
            if r0.min(axis=None) < 1 < r0.max(axis=None):
                ax.contour(xs, ys, r0, [1], colors=VERMILION, linewidths=3)
                ax.plot([], [], color=VERMILION, linewidth=3, label="R₀ = 1")
        if self.simulator:
            rows = self.by_engine[self.simulator].dropna(subset="estimate")
            look = {"markerfacecolor": "white", "color": "black", "clip_on": False, "zorder": 4}
            ax.plot(rows.x, rows.y, "o", markersize=23, markeredgewidth=0.6, **look)
            ax.plot([], [], "o", markersize=10, label="simulated %", **look)
            for x, y, chance in zip(rows.x, rows.y, rows.estimate, strict=True):
                ax.text(x, y, f"{100 * chance:.0f}", ha="center", va="center", size=11, zorder=5)
        here = [self.scenario.values()[name] for name in self.values]
        if all(
            ends[0] <= at <= ends[-1] for at, ends in zip(here, self.values.values(), strict=True)
        ):
            ring = {"markerfacecolor": "none", "markeredgewidth": 2.5, "color": SKY, "zorder": 6}
            ax.plot(*here, "o", markersize=26, clip_on=False, **ring)
            ax.plot([], [], "o", markersize=10, label="here", **ring)
        ax.use_sticky_edges = False
        ax.margins(0.08)
        for side, name in zip("xy", self.values, strict=True):
            self._axis(name).dress(ax, side)
        legend_above(ax)

    def chart(self) -> Chart:
        parts = [f"Colours show {self._source(self.theory)}."] if self.theory else []
        parts += [f"Dots show {self._source(self.simulator)}."] if self.simulator else []
        if self.theory:
            parts.append("On the bright side of the line, θ is 100%.")
        return Chart("theta-map", " ".join(parts), self._draw)

    def details(self) -> list[Section]:
        if not (self.theory and self.simulator):
            return []
        text = (
            f"This is {self._source(self.simulator)}, with 95% intervals. The points share their "
            "random numbers, so they tend to err together. Near R₀ = 1, and in a small population, "
            "the share need not be θ, which is for an infinite population and has no horizon."
        )
        return [Section("The map's simulated points", [text], self._shown(self.simulator))]
