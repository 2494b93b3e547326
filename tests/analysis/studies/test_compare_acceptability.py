"""The best arm over draws follows the parameters, and not the chance in a few runs."""

import numpy as np
import pytest
from scipy.special import ndtr, ndtri

from fadeout.analysis.studies.compare.cost_effectiveness import over_draws
from support import assert_sample_mean

NAMES = ["usual", "new", "twin of new"]


def chance_of_usual(seed, effect, runs, draws=60):
    """At 1 a QALY, the new arm gains 0.5 + `effect` of a parameter, with a noise of 2 a run."""
    rng = np.random.default_rng(seed)
    parameters = rng.permuted(np.tile(ndtri((np.arange(draws) + 0.5) / draws), (3, 1)), axis=1).T
    units = rng.normal(0, 1, (draws, runs, 3, 2)) + rng.normal(1e4, 50, (draws, runs, 1, 2))
    units[:, :, 1, 1] += 0.5 + effect(parameters)[:, None]
    units[:, :, 2] = units[:, :, 1]
    flat = units.reshape(draws, runs, -1)
    noise = np.mean([np.cov(draw.T) / runs for draw in flat], axis=0) if runs > 1 else None
    table, _ = over_draws(NAMES, np.array([1.0]), units.mean(axis=1), parameters, noise, runs)
    assert table.probability[1] == table.probability[2]
    return table.iloc[0]


@pytest.mark.parametrize(("runs", "draws"), [(4, 60), (1, 240)])
def test_one_arm_is_best_where_the_parameters_do_not_matter(runs, draws):
    """The means of the draws would have the usual arm best in 31% of them, or 40%."""
    rows = [chance_of_usual(seed, lambda x: 0 * x[:, 0], runs, draws) for seed in range(30)]
    assert sum(row.probability == 0 for row in rows) >= 27


@pytest.mark.parametrize(
    ("effect", "runs", "draws", "expected"),
    [
        (lambda x: 0.6 * x[:, 0], 4, 100, ndtr(-0.5 / 0.6)),
        (lambda x: 0.6 * x[:, 0], 1, 400, ndtr(-0.5 / 0.6)),
        # No regression sees this one, which is normal too.
        (lambda x: 0.6 * ndtri(2 * ndtr(np.abs(x[:, 0])) - 1), 16, 100, ndtr(-0.5 / 0.6)),
    ],
)
def test_the_parameters_own_spread_is_kept(effect, runs, draws, expected):
    rows = [chance_of_usual(seed, effect, runs, draws) for seed in range(20)]
    assert_sample_mean([row.probability for row in rows], expected)
    assert sum(row.low <= expected <= row.high for row in rows) >= 18


def test_the_interval_is_wide_where_the_runs_cannot_tell_the_arms_apart():
    rows = [chance_of_usual(seed, lambda x: 0 * x[:, 0] - 0.5, 4) for seed in range(20)]
    assert sum(row.high - row.low > 0.5 for row in rows) >= 17
