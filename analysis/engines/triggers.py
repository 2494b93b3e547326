"""How often and when the state set off each change, over any number of runs."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...models.table import Array
from ...models.triggers import Memory
from ..stats.intervals import wilson
from ..stats.running import Moments

_AVERAGED = ("times", "first", "years_in_force")


def trigger_variables(memories: Sequence[Memory]) -> Array:
    """Run by change by variable: whether it was set off, and then each of `_AVERAGED`."""
    return np.array(
        [
            [
                (each.times > 0, each.times, each.first, each.years)
                for each in run.histories.values()
            ]
            for run in memories
        ],
        float,
    )


def trigger_table(names: Sequence[str], moments: Moments, is_random: bool) -> pd.DataFrame:
    """`first` is a mean over the runs in which the change was set off. The ODE has no errors."""
    share = moments.mean[:, 0]
    low, high = wilson(share * moments.runs, moments.runs) if is_random else (np.nan, np.nan)
    table = pd.DataFrame({"change": names, "set_off": share, "low": low, "high": high})
    for column, name in enumerate(_AVERAGED, 1):
        table[name] = moments.mean[:, column]
        table[f"{name}_se"] = moments.se[:, column] if is_random else np.nan
    return table
