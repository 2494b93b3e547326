"""What is known of the free parameters beforehand, as a map from standard normal points."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ....models.table import Array
from ....scenarios.study_keys import Distribution

_POINTS = np.linspace(-5, 5, 2001)  # between which each prior's quantiles are interpolated


@dataclass(frozen=True, eq=False)
class Priors:
    laws: Mapping[str, Distribution]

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
        """For an emulator: the logarithms of those that stay clear of 0, since effects multiply.

        `points` may have only the first few axes.
        """
        columns = []
        for column, ends in zip(points.T, self._quantiles, strict=False):
            is_clear = ends[0] > ends[len(ends) // 2] / 1000
            columns.append(np.interp(column, _POINTS, np.log(ends) if is_clear else ends))
        return np.column_stack(columns)
