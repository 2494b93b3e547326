"""A fit to counts against SciPy's negative binomial, with means known in closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fadeout.analysis import fit
from fadeout.analysis.studies.fit.likelihood import Likelihood
from fadeout.scenarios import Scenario
from support import event

YEARS = np.arange(1, 7)
COUNTS = np.array([260, 120, 170, 60, 95, 30])


def leaving(rate=0.3):
    """1,000 people leave at this rate, and nobody comes."""
    events = [event("I", None, "rate", name="leaving")]
    return Scenario(infected="I", parameters={"rate": rate}, initial={"I": 1000}, events=events)


def fitted(**columns):
    data = pd.DataFrame({"time": YEARS, "count": COUNTS} | columns)
    result = fit(leaving(), data, {"rate": (0.05, 1)}, event="leaving", reporting=0.8)
    return result, *result.table.set_index("parameter").estimate[["rate", "dispersion"]]


def test_the_likelihood_and_residuals_of_counts_are_negative_binomial():
    result, rate, dispersion = fitted()
    means = 0.8 * 1000 * -np.diff(np.exp(-rate * np.arange(7)))

    def log_chances(mean):
        return stats.nbinom.logpmf(COUNTS, dispersion, dispersion / (dispersion + mean))

    rows = result.tables["observations"]
    assert rows.fitted.tolist() == pytest.approx(means)
    assert result.summary["log_likelihood"] == pytest.approx(log_chances(means).sum())
    deviances = 2 * (log_chances(COUNTS) - log_chances(means))
    assert rows.residual.tolist() == pytest.approx(np.sign(COUNTS - means) * deviances**0.5, 1e-4)


def test_a_population_column_rescales_by_the_mean_size_over_each_interval():
    result, rate, _ = fitted(population=500)
    per_person = 2 * np.tanh(rate / 2)  # (1 − e⁻ʳ) over the mean of 1 and e⁻ʳ
    assert result.tables["observations"].fitted.tolist() == pytest.approx([400 * per_person] * 6)


def test_a_calendar_year_begins_its_count_even_when_the_data_start_late():
    data = pd.DataFrame({"year": 2001 + YEARS, "count": COUNTS})
    result = fit(leaving(), data, {"rate": (0.05, 1)}, event="leaving", layout={"start": 2000})
    rate = result.table.estimate.iloc[0]
    means = 1000 * -np.diff(np.exp(-rate * np.arange(2, 9)))
    assert result.tables["observations"].fitted.tolist() == pytest.approx(means)


def test_counts_of_a_poisson_process_stay_poisson_however_few_are_reported():
    """So chance in the process adds nothing to the variance that the likelihood allows for."""
    arrivals = [event(None, "I", "rate", name="arrival")]
    scenario = Scenario(infected="I", parameters={"rate": 1}, initial={"I": 0}, events=arrivals)
    rows = pd.DataFrame({"time": [1.0, 3], "since": [0.0, 1], "count": 0, "group": "all"})
    likelihood = Likelihood(scenario, rows, {"rate": (100, 300)}, 0.4, "arrival")
    variances = likelihood.variance_with_chance(np.array([0.5]), np.eye(2))
    assert variances == pytest.approx([80, 160], rel=1e-3)
