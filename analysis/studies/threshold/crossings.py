"""Where the chance of extinction crosses a target, as one setting varies."""

from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ....models.errors import Unsupported
from ....scenarios.scenario import SIMULATED, Scenario
from ...execution.job import Job
from ...execution.workload import Work
from ...results.parts import Findings
from ...solvers.held_levels import HeldLevels
from ...solvers.points import evaluate, warnings_in, work_at

_WHOLE = ("population", ".introduce", ".max_partners")
_COSTLY = ("exact", *SIMULATED)
_DECADES = 4  # by which the first look closes in on the low end of the range
_NOISE = 1e-9
_ZOOMS, _MOST_TURNS = 6, 4
_SIMULATED_HALVINGS, _HALVINGS = 6, 30

Row = dict[Any, Any]


def first_look(name: str, ends: list[float], engine: str) -> list[float]:
    """Evenly spaced values, and others in even ratios, since rates matter by their ratios."""
    (low, high), costly = ends, engine in _COSTLY
    count = 9 if costly else 33
    in_ratios = high > 50 * low > 0
    grid = (np.geomspace if in_ratios else np.linspace)(low, high, count)
    if low < high / 50 and not in_ratios:
        closer = np.geomspace(10.0**-_DECADES, 1 / count, 4 if costly else 12, endpoint=False)
        grid = np.union1d(grid, low + (high - low) * closer)
    return sorted(set(map(round, grid))) if name.endswith(_WHOLE) else grid.tolist()


def search_work(scenario: Scenario, name: str, grid: list[float], engine: str) -> list[Work]:
    """For `Job.plan`. Halving towards the answer and its two bounds about doubles the points."""
    looks = work_at(scenario, pd.DataFrame({name: grid}), [engine], ["extinction"])
    return [replace(work, runs=2 * work.runs) for work in looks]


def _middle(one: float, other: float) -> float:
    return (one + other) // 2 if isinstance(one, int) else (one + other) / 2


def _bounds(row: Row) -> tuple[float, float]:
    low, high = row["extinction_low"], row["extinction_high"]
    if np.isnan(low):
        return row["extinction"] - _NOISE, row["extinction"] + _NOISE
    return low, high


class Search:
    """Chances at values of one setting, each worked out once."""

    def __init__(self, job: Job, scenario: Scenario, name: str, engine: str) -> None:
        self._job, self._scenario, self._name, self._engine = job, scenario, name, engine
        self._held = HeldLevels(job, scenario)
        self._rows: dict[float, Row] = {}

    def _at(self, *values: float) -> list[Row]:
        if new := [value for value in dict.fromkeys(values) if value not in self._rows]:
            points, measures = pd.DataFrame({self._name: new}), ["extinction"]
            found = evaluate(self._job, self._scenario, points, self._engine, measures, self._held)
            if found.extinction.isna().any():
                raise Unsupported(found.warning[found.extinction.isna()].iloc[0])
            self._rows |= dict(zip(new, found.to_dict("records"), strict=True))
        return [self._rows[value] for value in values]

    def _turns(self) -> list[tuple[float, float, float]]:
        """Each value whose chance is a dip or a peak beyond noise, between its two neighbours."""
        values, found = sorted(self._rows), []
        chance = [self._rows[value]["extinction"] for value in values]
        low, high = np.transpose([_bounds(self._rows[value]) for value in values])
        for place in range(1, len(values) - 1):
            near, before, after = (
                chance[place - 1 : place + 2],
                slice(place),
                slice(place + 1, None),
            )
            dip = chance[place] == min(near) and high[place] < min(
                low[before].max(), low[after].max()
            )
            peak = chance[place] == max(near) and low[place] > max(
                high[before].min(), high[after].min()
            )
            if dip or peak:
                found.append((values[place - 1], values[place], values[place + 1]))
        return found

    def _zoom_in_on_turns(self) -> None:
        """A dip or a peak may reach the target between the values that showed it."""
        for _ in range(_ZOOMS // 2 if self._engine in _COSTLY else _ZOOMS):
            for before, turn, after in self._turns()[:_MOST_TURNS]:
                self._at(_middle(before, turn), _middle(turn, after))

    def _halve(self, short: float, enough: float, column: str, target: float) -> tuple[Any, Any]:
        for _ in range(_SIMULATED_HALVINGS if self._engine in SIMULATED else _HALVINGS):
            middle = _middle(short, enough)
            if self._at(middle)[0][column] >= target:
                enough = middle
            else:
                short = middle
        return short, enough

    def _first(self, grid: list[float], column: str, target: float) -> tuple[Any, Any]:
        """The last value that falls short and the first that does not, going along the grid."""
        met = [row[column] >= target for row in self._at(*grid)]
        if not any(met):
            return grid[-1], None
        if met[0]:
            return grid[0], grid[0]
        place = met.index(True)
        return self._halve(grid[place - 1], grid[place], column, target)

    def _crossings(self, grid: list[float], target: float) -> list[float]:
        """Between values that are clearly above the target and values that are clearly below."""
        sides = []
        for value, row in zip(grid, self._at(*grid), strict=True):
            low, high = _bounds(row)
            if not low < target <= high:
                sides.append((value, low >= target))
        found = []
        for (one, above), (other, other_above) in pairwise(sides):
            if above != other_above:
                between = [value for value in grid if one <= value <= other]
                found.append(
                    self._first(between[::-1] if above else between, "extinction", target)[1]
                )
        return found

    def findings(self, grid: list[float], target: float) -> Findings:
        first, *_, last = self._at(*grid)
        self._zoom_in_on_turns()
        grid, turns = sorted(self._rows), self._turns()
        crossings, rising = self._crossings(grid, target), last["extinction"] >= first["extinction"]
        along = grid if rising else grid[::-1]
        estimate, low, high = self._first(along, "extinction", target)[1], None, None
        if self._engine in SIMULATED:
            short, possible = self._first(along, "extinction_high", target)
            sure = self._first(along, "extinction_low", target)[1]
            doubtful = None if possible is None or short == possible else short
            low, high = (doubtful, sure) if rising else (sure, doubtful)
            if sure == along[0]:  # the whole of the doubt lies outside the range
                low = high = None
        table = pd.DataFrame(self._rows.values(), list(self._rows)).sort_index()
        summary = {"rising": bool(rising), "estimate": estimate, "low": low, "high": high}
        found = Findings(
            summary | {"crossings": crossings}, {"points": table.reset_index(names="value")}
        )
        near = table if estimate is None else table[(table.extinction - target).abs() < 0.02]
        found.warnings += warnings_in(near.assign(engine=self._engine))
        if turns:
            found.warnings.append(
                f"The chance of extinction both rises and falls with {self._name}, so no one "
                "threshold describes it; `estimate` is only the first value that meets the target."
            )
        return found
