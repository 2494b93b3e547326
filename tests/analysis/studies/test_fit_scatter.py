"""The likelihood where runs scatter, against an average of the plain one over many such runs."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

from fadeout.analysis import fit
from fadeout.analysis.studies.fit.likelihood import FittedFile, Likelihood
from fadeout.analysis.studies.fit.scatter import Scattered
from support import sis


def of_rows(**columns):
    rows = pd.DataFrame(columns).assign(group="all")
    rows = rows.assign(time=rows.index + 1.0, since=rows.index + 0.0)
    return Likelihood(
        sis(), [FittedFile("", rows.assign(event="incidence") if "count" in rows else rows)]
    )


def of_targets(*targets):
    return Likelihood(sis(targets=[{"outcome": "prevalence"} | each for each in targets]), [])


CASES = {
    "sparse": (of_rows(count=[0] * 28 + [1, 0, 0, 1]), 0.08, 0.05),
    "censored": (of_rows(count=[0] * 10 + [12, 0], most=[10] * 10 + [np.nan, 10]), 6, 0.4),
    "mixed": (
        of_rows(count=[1, 3, 0, 14, 25, 1], most=[4, np.nan, np.nan, np.nan, np.nan, 4]),
        6,
        1,
    ),
    "rare in surveys": (of_rows(positive=[0, 0, 1, 0, 0, 0], tested=100), 0.002, 0.01),
    "ranges": (of_targets({"low": 0, "high": 0.4}, {"low": 0.2, "high": 0.6}), 0.3, 0.06),
    "lopsided": (of_targets({"value": 0.3, "low": 0.29, "high": 0.45}), 0.33, 0.04),
}


@pytest.mark.parametrize("dispersion", [5.0, 1e6])
@pytest.mark.parametrize("name", CASES)
def test_small_counts_censored_ones_and_ranges_keep_their_own_laws(name, dispersion):
    likelihood, mean, sd = CASES[name]
    figures = np.arange(len(likelihood.observed))
    scatter = sd**2 * 0.6 ** np.abs(figures - figures[:, None])
    noise = np.random.default_rng(1).multivariate_normal(0 * figures, scatter, 20_000)
    for factor in (0.7, 1, 1.4):
        means = np.full(len(figures), factor * mean)
        of_runs = likelihood.log_chance((means**0.5 + noise).clip(0) ** 2, dispersion)
        weights = np.exp(of_runs - logsumexp(of_runs))
        found = Scattered(likelihood, scatter, means, figures).log_chance(means, dispersion)
        # A tenth is the approximation's own error, which would move an interval by a fortieth.
        allowed = 0.1 + 4 * np.sqrt(weights @ weights)
        assert found == pytest.approx(logsumexp(of_runs) - np.log(len(noise)), abs=allowed)


def test_a_rare_series_is_not_biased_by_the_allowance_for_chance():
    """Four are counted of about 4,000 recoveries, so the share counted is a thousandth."""
    weeks = np.arange(1, 41) / 5
    common = pd.DataFrame({"time": weeks, "count": 100})
    rare = common.assign(count=np.isin(np.arange(40), [3, 17, 22, 35]).astype(int))
    data = pd.concat([common.assign(event="infection"), rare.assign(event="recovery")])
    ranges = {"beta": (1.2, 4), "seen": (0, 0.02), "dispersion": (1e6, 1e6)}
    result = fit(sis(cases=500), data, ranges, reporting={"recovery": "seen"})
    assert result.summary["chance"] == "linear noise"
    # The profile interval of a Poisson mean of 4 is 1.24 to 9.29.
    assert result.table.iloc[1, 1:4].tolist() == pytest.approx([1e-3, 0.31e-3, 2.32e-3], rel=0.03)


def test_a_lopsided_target_keeps_its_ends():
    likelihood = CASES["lopsided"][0]
    ends = likelihood.log_chance(np.array([[0.29], [0.3], [0.45]]), 1.0)
    assert ends == pytest.approx([-(1.959964**2) / 2, 0, -(1.959964**2) / 2])
