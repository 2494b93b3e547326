"""Targets and the rows of data files, as one list of figures that a model should give."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .....models.table import Array
from .....scenarios.scenario import Scenario
from .....scenarios.targets import Aim, Question
from ....stats.intervals import Z95, wilson
from ..readings import TINY, binomial_log_chance, count_log_chance, questions_in

TARGETS = "targets"  # as a source
_VALUE, _RANGE, _SURVEY, _COUNT = range(4)  # laws
_EDGE = 0.002  # of a range's width: how sharply its likelihood falls outside it


class FittedFile(NamedTuple):
    name: str
    rows: pd.DataFrame


def _of_target(aim: Aim) -> dict[str, object]:
    is_range = aim.value is None
    return {
        "name": aim.name,
        "source": TARGETS,
        "law": _RANGE if is_range else _VALUE,
        "observed": (aim.low + aim.high) / 2 if is_range else aim.value,
        "low": aim.low,
        "high": aim.high,
        "per": aim.per,
    }


def _of_file(scenario: Scenario, file: FittedFile) -> pd.DataFrame:
    rows = file.rows.reset_index(drop=True)
    names = [
        f"{file.name} ({row.group}, {scenario.calendar.name(row.time)})"
        for row in rows.itertuples()
    ]
    table = pd.DataFrame({"name": names, "source": file.name, "per": 1})
    if "count" in rows:
        return table.assign(law=_COUNT, observed=rows["count"], population=rows.get("population"))
    low, high = wilson(rows.positive, rows.tested)
    share = rows.positive / rows.tested
    return table.assign(law=_SURVEY, observed=share, tested=rows.tested, low=low, high=high)


class Evidence:
    """Square roots are taken wherever a figure is treated as normal, since that evens out noise."""

    def __init__(self, scenario: Scenario, files: Sequence[FittedFile], event: str | None) -> None:
        self.questions: list[Question] = [aim.question for aim in scenario.aims]
        parts = [pd.DataFrame(map(_of_target, scenario.aims))] if scenario.aims else []
        for file in files:
            self.questions += questions_in(scenario, file.rows, event)
            parts.append(_of_file(scenario, file))
        numbers = ["observed", "low", "high", "per", "tested", "population"]
        table = pd.concat([part.dropna(axis=1, how="all") for part in parts], ignore_index=True)
        self.table = table.reindex(columns=["name", "source", "law", *numbers])
        self._law = table["law"].to_numpy()
        columns = self.table[numbers].to_numpy(float).T
        self.observed, self._low, self._high, _, self._tested, self._population = columns
        self.is_count = self._law == _COUNT

    def expected(
        self,
        sums: Array,
        people: Array,
        reporting: Array | float,
        which: Array | slice = slice(None),
    ) -> Array:
        """Each figure in the terms of its data, from a model's sums and the people behind them."""
        each, population = sums / np.maximum(people, TINY), self._population[which]
        counts = reporting * np.where(np.isnan(population), sums, each * population)
        return np.where(self.is_count[which], counts, each)

    def root_sd(self, dispersion: float) -> Array:
        """Of each observed figure's square root."""
        width = np.sqrt(self._high) - np.sqrt(self._low)
        sd = np.where(self._law == _RANGE, width / np.sqrt(12), width / (2 * Z95))
        return np.where(self.is_count, np.sqrt(1 + self.observed / dispersion) / 2, sd)

    @cached_property
    def _target_sd(self) -> Array:
        return self.root_sd(np.inf)

    def log_chance(
        self, expected: Array, dispersion: Array | float, which: Array | slice = slice(None)
    ) -> Array:
        """Of all these figures together, if the model's own are `expected`."""
        indices, total = np.arange(len(self._law))[which], np.zeros(expected.shape[:-1])
        for law in np.unique(self._law[indices]):
            is_own = self._law[indices] == law
            chosen, model = indices[is_own], np.maximum(expected[..., is_own], TINY)
            seen, low, high = self.observed[chosen], self._low[chosen], self._high[chosen]
            if law == _COUNT:
                chances = count_log_chance(seen, model, dispersion)
            elif law == _SURVEY:
                tested = self._tested[chosen]
                chances = binomial_log_chance(seen * tested, tested, np.minimum(model, 1 - TINY))
            elif law == _RANGE:
                outside = model - np.clip(model, low, high)
                chances = -((outside / (_EDGE * (high - low))) ** 2) / 2
            else:
                chances = -(((np.sqrt(model) - np.sqrt(seen)) / self._target_sd[chosen]) ** 2) / 2
            total += chances.sum(axis=-1)
        return total
