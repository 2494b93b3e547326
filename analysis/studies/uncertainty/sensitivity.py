"""Which parameters an outcome depends on: partial rank correlations and Sobol indices."""

import numpy as np
import pandas as pd

from ...extras import extra
from ...stats.intervals import Z95, with_width
from ...stats.sampling import unit_problem

COLUMNS = ["outcome", "parameter", "measure", "estimate", "low", "high"]


def _varying(outcomes: pd.DataFrame) -> list[str]:
    """The outcomes that differ between draws by more than the ODE's own error."""
    finite = (name for name in outcomes if np.isfinite(outcomes[name]).all())
    return [
        name
        for name in finite
        if np.ptp(outcomes[name]) > 1e-7 * outcomes[name].abs().max() + 1e-12
    ]


def rank_correlations(draws: pd.DataFrame, outcomes: pd.DataFrame) -> pd.DataFrame:
    """With 95% intervals by Fisher's transformation."""
    rows = []
    ranks = draws.rank().assign(**{"": 1.0})  # the intercept, under a name that no parameter has
    margin = Z95 / np.sqrt(len(draws) - draws.shape[1] - 2)
    for outcome in _varying(outcomes):
        for name in draws:
            others = ranks.drop(columns=name).to_numpy()
            pair = np.column_stack([ranks[name], outcomes[outcome].rank()])
            rest = pair - others @ np.linalg.lstsq(others, pair)[0]
            # The other parameters may leave nothing of the outcome to explain.
            correlation = np.corrcoef(rest.T)[0, 1] if rest[:, 1].std() > 1e-8 else 0.0
            centre = np.arctanh(np.clip(correlation, -1 + 1e-15, 1 - 1e-15))
            ends = with_width(*np.tanh([centre - margin, centre + margin]))
            rows.append((outcome, name, "PRCC", correlation, *ends))
    return pd.DataFrame(rows, columns=COLUMNS)


def sobol_indices(names: list[str], outcomes: pd.DataFrame, seed: int) -> pd.DataFrame:
    """From the outcomes of Saltelli's design, with 95% bootstrap intervals."""
    analysis = extra("SALib.analyze.sobol", "studies")
    rows = []
    for outcome in _varying(outcomes):
        values = outcomes[outcome].to_numpy()
        indices = analysis.analyze(
            unit_problem(names), values, calc_second_order=False, seed=seed + 1
        )
        for key, measure in (("S1", "first-order Sobol"), ("ST", "total Sobol")):
            for name, index, margin in zip(
                names, indices[key], indices[f"{key}_conf"], strict=True
            ):
                rows.append(
                    (outcome, name, measure, index, *with_width(index - margin, index + margin))
                )
    return pd.DataFrame(rows, columns=COLUMNS)
