"""Sets of parameter values, from the distributions in `[uncertainty]` and the rows of `[draws]`."""

from typing import Any

import numpy as np
import pandas as pd

from ...models import limits
from ...models.errors import InputError, located, require_known
from ...models.language.spec import whole_number
from ...models.table import Array
from ...scenarios.scenario import Scenario
from ..extras import extra


def unit_problem(names: list[str]) -> dict[str, Any]:
    """The unit cube as SALib describes it."""
    return {"num_vars": len(names), "names": names, "bounds": [[0, 1]] * len(names)}


def _together(scenario: Scenario, samples: int) -> dict[str, Array]:
    """Whole rows of [draws], in a random order. None comes twice until all have come."""
    if not scenario.draws:
        return {}
    held = len(next(iter(scenario.draws.values())))
    rows = np.resize(np.random.default_rng([scenario.run.seed, 1]).permutation(held), samples)
    return {name: np.array(column, float)[rows] for name, column in scenario.draws.items()}


def drawn(
    scenario: Scenario, samples: int, sampling: str, runs: int, indices: bool = False
) -> pd.DataFrame:
    """A row for each draw, which will cost `runs` runs. For `indices`, Saltelli's design."""
    from scipy.stats import qmc

    names = [name for name in scenario.uncertainty if name not in scenario.draws]
    seed = scenario.run.seed
    if indices and scenario.draws:
        raise InputError("Sobol indices need independent parameters, which [draws] are not")
    if not names and not scenario.draws:
        raise InputError(
            "give some parameters a distribution, such as with --param beta=1:3", "uncertainty"
        )
    require_known("sampling", sampling, ["lhs", "sobol"])
    # Correlations with the other parameters held need a few more draws than parameters.
    rows = samples = whole_number(samples, "samples", len(names) + len(scenario.draws) + 4)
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
        shares = sampler(len(names) or 1, rng=np.random.default_rng(seed)).random(samples)
    apart = {
        name: scenario.uncertainty[name].quantiles(shares[:, index])
        for index, name in enumerate(names)
    }
    draws = pd.DataFrame(_together(scenario, samples) | apart)
    # Trying each parameter's extremes refuses an impossible value before any work is done.
    with located("draws" if scenario.draws else "uncertainty"):
        for point in draws.loc[list({*draws.idxmin(), *draws.idxmax()})].to_dict("records"):
            scenario.set(point)
    return draws
