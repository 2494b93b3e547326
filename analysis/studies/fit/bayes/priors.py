"""What is known of the free parameters beforehand, as a map from standard normal points."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from .....models.table import Array
from .....scenarios.scenario import Scenario
from .....scenarios.study_keys import Distribution
from ..likelihood import DISPERSION, REPORTING

_POINTS = np.linspace(-5, 5, 2001)  # between which each prior's quantiles are interpolated


@dataclass(frozen=True, eq=False)
class Priors:
    """`reporting` and `dispersion` describe counts in the data. Each is fixed unless it is free."""

    laws: Mapping[str, Distribution]
    fixed: Mapping[str, float]  # those two, if there are counts

    @property
    def names(self) -> list[str]:
        return list(self.laws)

    @cached_property
    def _quantiles(self) -> list[Array]:
        return [law.quantiles(ndtr(_POINTS)) for law in self.laws.values()]

    def values(self, points: Array) -> pd.DataFrame:
        columns = zip(self.laws, points.T, self._quantiles, strict=True)
        return pd.DataFrame(
            {name: np.interp(column, _POINTS, ends) for name, column, ends in columns}
        )

    def inputs(self, points: Array) -> Array:
        """For an emulator: the logarithms of those that stay clear of 0, since effects multiply."""
        columns = []
        for column, ends in zip(points.T, self._quantiles, strict=True):
            is_clear = ends[0] > ends[len(ends) // 2] / 1000
            columns.append(np.interp(column, _POINTS, np.log(ends) if is_clear else ends))
        return np.column_stack(columns)

    def of_model(self, values: pd.DataFrame) -> pd.DataFrame:
        return values.drop(columns=[name for name in self.fixed if name in values])

    def of_data(self, values: pd.DataFrame) -> list[Array]:
        """The reporting fraction and the dispersion, each as a column."""
        usual = {REPORTING: 1.0, DISPERSION: np.inf} | dict(self.fixed)
        free = values[[name for name in self.fixed if name in values]]
        return [
            np.broadcast_to(free.get(name, usual[name]), len(values))[:, None] for name in usual
        ]

    def scenarios(self, scenario: Scenario, values: pd.DataFrame) -> list[Scenario]:
        return [scenario.set(point) for point in self.of_model(values).to_dict("records")]
