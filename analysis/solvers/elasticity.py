"""Local sensitivity indices of R0 and of endemic prevalence."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...models.errors import InputError, require_known
from ...models.language.expressions import names_in
from ...models.table import Array
from ...scenarios.files import ScenarioLike, load
from ...scenarios.scenario import Scenario
from .ode import endemic_prevalence, reproduction_number

_STEP = 1e-4  # of a parameter's value, to each side


def _outputs(scenario: Scenario) -> Array:
    return np.array([reproduction_number(scenario), endemic_prevalence(scenario)])


def elasticities(scenario: ScenarioLike, parameters: Sequence[str] | None = None) -> pd.DataFrame:
    """The percent change in R0 and in endemic prevalence for a 1% rise in each parameter.

    By default this covers the parameters that are not defined by others. An index is NaN where
    the output is 0.

    >>> elasticities("school", ["k", "beta_m"]).r0.round(4).tolist()
    [1.0, 0.5]
    """
    scenario = load(scenario)
    values = scenario.values()
    centre = _outputs(scenario)
    rows = []
    given = {name: getattr(item, "value", item) for name, item in scenario.parameters.items()}
    for name in parameters or [name for name in given if not names_in(given[name])]:
        require_known("parameter", name, values)
        found = {}
        for step in (-_STEP, _STEP):
            try:
                found[step] = _outputs(scenario.set({name: values[name] * (1 + step)}))
            except InputError:  # at the edge of its range, so the difference is one-sided
                found[0.0] = centre
        (low, below), (high, above) = min(found.items()), max(found.items())
        with np.errstate(all="ignore"):
            index = np.where(centre > 0, (above - below) / (high - low) / centre, np.nan)
        rows.append((name, values[name], *index))
    return pd.DataFrame(rows, columns=["parameter", "value", "r0", "prevalence"])
