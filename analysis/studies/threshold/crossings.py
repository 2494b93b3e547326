"""Where the chance of extinction crosses a target, as one setting varies."""

from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq

from ....models.errors import Unsupported
from ....scenarios.scenario import Scenario
from ...engines.protocols import Engine
from ...execution.job import Job
from ...execution.workload import Work
from ...findings import Findings
from ...grids.point_runs import work_at
from ...grids.points import evaluate, warnings_in
from ...results.words import setting_name

_WHOLE = ("population", ".introduce", ".max_partners")  # the endings of keys that take no fraction
_WIDE = 50  # a range is wide if its ends differ by this factor
_DECADES = 4  # by which the first look closes in on the low end of a wide range
_NOISE = 1e-9  # in a chance that comes without runs
_NEAR_TARGET = 0.02  # only the caveats of points this close bear on the answer
_VALUES_CHECKED = 5
_MOST_TURNS = 4
# Past a few halvings, sampling noise is wider than what is left of the range.
_SIMULATED_HALVINGS = 6
_HALVINGS = 30
_BARELY = 1e-16

PointRow = dict[Any, Any]


class _Effort(NamedTuple):
    values: int  # in the first look
    low_values: int  # added near the low end of a wide range that starts at 0 or below
    zooms: int  # on dips and peaks


def _effort(engine: Engine) -> _Effort:
    if engine.is_finite:
        return _Effort(values=9, low_values=4, zooms=3)
    return _Effort(values=33, low_values=12, zooms=6)


def first_look(name: str, ends: list[float], engine: Engine) -> list[float]:
    """Evenly spaced values, and others in even ratios, since rates matter by their ratios."""
    low, high = ends
    effort = _effort(engine)
    if high > _WIDE * low > 0:
        grid = np.geomspace(low, high, effort.values)
    else:
        grid = np.linspace(low, high, effort.values)
        if low < high / _WIDE:
            closer = np.geomspace(
                10.0**-_DECADES, 1 / effort.values, effort.low_values, endpoint=False
            )
            grid = np.union1d(grid, low + (high - low) * closer)
    return sorted(set(map(round, grid))) if name.endswith(_WHOLE) else grid.tolist()


def some_values(name: str, ends: list[float]) -> list[float]:
    """Enough to show what an engine would have to follow."""
    values = np.linspace(ends[0], ends[1], _VALUES_CHECKED).tolist()
    return list(map(round, values)) if name.endswith(_WHOLE) else values


def search_work(scenario: Scenario, name: str, grid: list[float], engine: Engine) -> list[Work]:
    """For `Job.plan`. Halving towards the answer and its two bounds about doubles the points."""
    looks = work_at(scenario, pd.DataFrame({name: grid}), [engine], ["extinction"])
    return [replace(work, runs=2 * work.runs) for work in looks]


def _middle(first: float, second: float) -> float:
    return (first + second) // 2 if isinstance(first, int) else (first + second) / 2


def _bounds(row: PointRow) -> tuple[float, float]:
    low, high = row["extinction_low"], row["extinction_high"]
    if np.isnan(low):
        return row["extinction"] - _NOISE, row["extinction"] + _NOISE
    return low, high


class Search:
    """Chances at values of one setting, each worked out once."""

    def __init__(self, job: Job, scenario: Scenario, name: str, engine: Engine) -> None:
        self._job = job
        self._scenario = scenario
        self._name = name
        self._engine = engine
        self._rows: dict[float, PointRow] = {}

    def _at(self, *values: float) -> list[PointRow]:
        if new := [value for value in dict.fromkeys(values) if value not in self._rows]:
            points = pd.DataFrame({self._name: new})
            table = evaluate(self._job, self._scenario, points, self._engine, ["extinction"])
            if table.extinction.isna().any():
                raise Unsupported(table.warning[table.extinction.isna()].iloc[0])
            self._rows |= dict(zip(new, table.to_dict("records"), strict=True))
        return [self._rows[value] for value in values]

    def _turns(self) -> list[tuple[float, float, float]]:
        """Each value whose chance is a dip or a peak beyond noise, between its two neighbours."""
        turns = []
        values = sorted(self._rows)
        chance = [self._rows[value]["extinction"] for value in values]
        low, high = np.transpose([_bounds(self._rows[value]) for value in values])
        for index in range(1, len(values) - 1):
            near = chance[index - 1 : index + 2]
            before, after = slice(index), slice(index + 1, None)
            clearly_lower = high[index] < min(low[before].max(), low[after].max())
            clearly_higher = low[index] > max(high[before].min(), high[after].min())
            dip = chance[index] == min(near) and clearly_lower
            peak = chance[index] == max(near) and clearly_higher
            if dip or peak:
                turns.append((values[index - 1], values[index], values[index + 1]))
        return turns

    def _zoom_in_on_turns(self) -> None:
        """A dip or a peak may reach the target between the values that showed it."""
        for _ in range(_effort(self._engine).zooms):
            for before, turn, after in self._turns()[:_MOST_TURNS]:
                self._at(_middle(before, turn), _middle(turn, after))

    def _close_in(self, short: float, enough: float, target: float) -> tuple[float, float]:
        """As halving does, but Brent's method needs far fewer values of a smooth chance."""
        tried = {}

        def excess(value: float) -> float:
            # Just meeting the target is enough, so it must not look like the root itself.
            tried[value] = self._at(value)[0]["extinction"] - target or _BARELY
            return tried[value]

        brentq(excess, short, enough, xtol=abs(enough - short) / 2**_HALVINGS, disp=False)
        above = [value for value in tried if tried[value] > 0]
        below = [value for value in tried if tried[value] < 0]
        met = min(above, key=lambda value: abs(value - short))
        return min(below, key=lambda value: abs(value - met)), met

    def _halve(
        self, short: float, enough: float, column: str, target: float
    ) -> tuple[float, float]:
        if not self._engine.is_random and not isinstance(short, int):
            return self._close_in(short, enough, target)
        for _ in range(_SIMULATED_HALVINGS if self._engine.is_random else _HALVINGS):
            middle = _middle(short, enough)
            if self._at(middle)[0][column] >= target:
                enough = middle
            else:
                short = middle
        return short, enough

    def _first(self, grid: list[float], column: str, target: float) -> tuple[float, float | None]:
        """The last value that falls short and the first that does not, going along the grid."""
        met = [row[column] >= target for row in self._at(*grid)]
        if not any(met):
            return grid[-1], None
        if met[0]:
            return grid[0], grid[0]
        index = met.index(True)
        return self._halve(grid[index - 1], grid[index], column, target)

    def _crossings(self, grid: list[float], target: float) -> list[float]:
        """Between values that are clearly above the target and values that are clearly below."""
        sides = []
        for value, row in zip(grid, self._at(*grid), strict=True):
            low, high = _bounds(row)
            if not low < target <= high:
                sides.append((value, low >= target))
        crossings = []
        for (lower, above), (upper, upper_above) in pairwise(sides):
            if above != upper_above:
                between = [value for value in grid if lower <= value <= upper]
                crossings.append(
                    self._first(between[::-1] if above else between, "extinction", target)[1]
                )
        return crossings

    def _interval(self, along: list[float], target: float) -> tuple[float | None, float | None]:
        """The last value that surely falls short, and the first that surely does not."""
        short, possible = self._first(along, "extinction_high", target)
        _, sure = self._first(along, "extinction_low", target)
        if sure == along[0]:  # the whole interval lies outside the range
            return None, None
        if possible is None or short == possible:
            return None, sure
        return short, sure

    def findings(self, grid: list[float], target: float) -> Findings:
        first, *_, last = self._at(*grid)
        self._zoom_in_on_turns()
        grid = sorted(self._rows)
        turns = self._turns()
        crossings = self._crossings(grid, target)
        rising = last["extinction"] >= first["extinction"]
        along = grid if rising else grid[::-1]
        _, estimate = self._first(along, "extinction", target)
        low = high = None
        if self._engine.is_random:
            short, sure = self._interval(along, target)
            low, high = (short, sure) if rising else (sure, short)
        table = pd.DataFrame(self._rows.values(), list(self._rows)).sort_index()
        summary = {"rising": bool(rising), "estimate": estimate, "low": low, "high": high}
        findings = Findings(
            summary | {"crossings": crossings}, {"points": table.reset_index(names="value")}
        )
        near = (
            table if estimate is None else table[(table.extinction - target).abs() < _NEAR_TARGET]
        )
        findings.warnings += warnings_in(near.assign(engine=self._engine.name))
        if turns:
            text = (
                "The chance of dying out both rises and falls with "
                f"{setting_name(self._scenario, self._name)}, so no one threshold describes it."
            )
            findings.warn("chance-not-monotone", text, self._name)
        return findings
