"""Sets of parameter values, drawn from the distributions in `[uncertainty]`."""

from typing import Any

import numpy as np
import pandas as pd

from ...models import limits
from ...models.errors import InputError, located, require_known
from ...models.language.spec import whole_number
from ...scenarios.scenario import Scenario
from ..extras import extra


def unit_problem(names: list[str]) -> dict[str, Any]:
    """The unit cube as SALib describes it."""
    return {"num_vars": len(names), "names": names, "bounds": [[0, 1]] * len(names)}


def drawn(
    scenario: Scenario, samples: int, sampling: str, runs: int, indices: bool = False
) -> pd.DataFrame:
    """A row for each draw, which will cost `runs` runs. For `indices`, Saltelli's design."""
    from scipy.stats import qmc

    names = list(scenario.uncertainty)
    seed = scenario.run.seed
    if not names:
        raise InputError(
            "give some parameters a distribution, such as with --param beta=1:3", "uncertainty"
        )
    require_known("sampling", sampling, ["lhs", "sobol"])
    # Correlations with the other parameters held need a few more draws than parameters.
    rows = samples = whole_number(samples, "samples", len(names) + 4)
    if indices:
        rows *= len(names) + 2  # two matrices, and one that crosses them for each parameter
    limits.within(rows, limits.POINTS, "sets of parameters", "use fewer samples")
    limits.within(rows * runs, limits.RUNS, "runs in all", "use fewer samples or fewer --runs")
    # Only a power of 2 shares no binary digit with the number before it.
    if (indices or sampling == "sobol") and samples & (samples - 1):
        raise InputError(
            f"Sobol sampling needs a power of 2, such as {2 ** samples.bit_length()}", "samples"
        )
    if indices:
        design = extra("SALib.sample.sobol", "studies")
        shares = design.sample(unit_problem(names), samples, calc_second_order=False, seed=seed)
    else:
        sampler: Any = qmc.LatinHypercube if sampling == "lhs" else qmc.Sobol
        shares = sampler(len(names), rng=np.random.default_rng(seed)).random(samples)
    draws = pd.DataFrame(
        {
            name: scenario.uncertainty[name].quantiles(column)
            for name, column in zip(names, shares.T, strict=True)
        }
    )
    # Trying each parameter's extremes refuses an impossible value before any work is done.
    with located("uncertainty"):
        for point in draws.loc[list({*draws.idxmin(), *draws.idxmax()})].to_dict("records"):
            scenario.set(point)
    return draws
