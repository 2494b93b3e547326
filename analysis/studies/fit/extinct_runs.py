"""Runs that die out are unlike those that last, so the two cannot share one normal scatter.

Each series of the data shows that what it counts was still there on some last date, and may show
none after that. The chance of that is modelled apart from the sizes of the other figures.
"""

import numpy as np
import pandas as pd

from ....models.table import Array
from .likelihood import Likelihood

_FEWEST_ALIKE = 10  # runs
_ANY_DISPERSION, _UNLIKELY = 10.0, 1e-3


def _last_seen(likelihood: Likelihood) -> tuple[Array, Array]:
    """By figure: the number of its series, and the last time at which that was above 0."""
    questions = likelihood.questions
    series = pd.factorize(pd.Series([(asked.outcome, asked.compartment) for asked in questions]))[0]
    seen = pd.Series([asked.time for asked in questions]).where(likelihood.is_positive, -np.inf)
    return series, seen.groupby(series).transform("max").to_numpy()


def final_zeros(likelihood: Likelihood) -> Array:
    """By figure: whether it is a 0 that comes after all that its series saw."""
    times = np.array([question.time for question in likelihood.questions])
    return likelihood.is_zero & (times > _last_seen(likelihood)[1])


def chance_of_same_fate(
    likelihood: Likelihood, expected: Array, dispersion: float, figures: Array | None = None
) -> Array:
    """By run: 0 if it ended too soon, and otherwise its chance of giving the final zeros.

    `expected` is run by figure, for all the figures or for those given.
    """
    figures = np.arange(len(likelihood.questions)) if figures is None else figures
    times = np.array([question.time for question in likelihood.questions])
    series, last = _last_seen(likelihood)
    is_last, zeros = (likelihood.is_positive & (times == last))[figures], final_zeros(likelihood)
    chance = np.exp(
        likelihood.log_chance(expected[:, zeros[figures]], dispersion, figures[zeros[figures]])
    )
    for number in np.unique(series[figures][is_last]):
        chance *= expected[:, is_last & (series[figures] == number)].any(axis=1)
    return chance


def alike_runs(likelihood: Likelihood, expected: Array) -> Array:
    """The runs to set beside the data: those that lasted as long, if there are enough."""
    is_alike = chance_of_same_fate(likelihood, expected, _ANY_DISPERSION) > _UNLIKELY
    return expected[is_alike] if is_alike.sum() >= _FEWEST_ALIKE else expected
