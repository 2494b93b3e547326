"""Local sensitivity indices of R0 and of endemic prevalence."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...models.errors import FadeoutWarning, InputError, require_known
from ...models.formula import Formula
from ...models.language.expressions import names_in
from ...models.table import Array
from ...scenarios.files import ScenarioLike, load
from ...scenarios.scenario import Scenario
from ..engines.protocols import THEORY
from ..theory.equilibria import endemic_prevalence, reproduction_number

_STEP = 1e-4  # of a parameter's value, to each side


def _outputs(scenario: Scenario) -> Array:
    return np.array([reproduction_number(scenario), endemic_prevalence(scenario)])


def elasticities(scenario: ScenarioLike, parameters: Sequence[str] | None = None) -> pd.DataFrame:
    """The percent change in R0 and in endemic prevalence for a 1% rise in each parameter.

    By default this covers the parameters that are constant and not defined by others. An index is
    NaN where the output is 0, and so is that of prevalence where rates depend on time. Both are
    those of `ode`, and a column `leaves_out` names anything that it does not follow.

    >>> elasticities("school", ["k", "beta_m"]).r0.round(4).tolist()
    [1.0, 0.5]
    """
    scenario = load(scenario)
    values = scenario.values()
    centre = _outputs(scenario)
    rows = []
    given = {name: getattr(item, "value", item) for name, item in scenario.parameters.items()}
    varying = [
        name
        for name, parameter in scenario.compiled.values.items()
        if isinstance(parameter.value, Formula)
    ]
    free = [name for name in given if name not in varying and not names_in(given[name])]
    if any(not move.cohorts for move in scenario.compiled.table.moves):
        warnings.warn(
            "R0 and the endemic state leave out the moves on a date.", FadeoutWarning, stacklevel=2
        )
    for name in parameters or free:
        require_known("parameter", name, values)
        if name in varying:
            raise InputError(f"{name} varies, so multiply it by a new parameter and ask about that")
        by_step = {}
        for step in (-_STEP, _STEP):
            try:
                by_step[step] = _outputs(scenario.set({name: values[name] * (1 + step)}))
            except InputError:  # at the edge of its range, so the difference is one-sided
                by_step[0.0] = centre
        (low, below), (high, above) = min(by_step.items()), max(by_step.items())
        with np.errstate(all="ignore"):
            index = np.where(centre > 0, (above - below) / (high - low) / centre, np.nan)
        rows.append((name, values[name], *index))
    table = pd.DataFrame(rows, columns=["parameter", "value", "r0", "prevalence"])
    if parts := THEORY.leaves_out(scenario):
        table["leaves_out"] = ", ".join(parts)
    return table
