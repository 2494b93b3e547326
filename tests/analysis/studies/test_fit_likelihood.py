"""A fit to counts against SciPy's negative binomial, with means known in closed form."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fadeout.analysis import fit
from fadeout.analysis.studies.fit.likelihood import FittedFile, Likelihood
from fadeout.models import InputError
from fadeout.scenarios import Scenario
from support import codes, event

YEARS = np.arange(1, 7)
COUNTS = np.array([260, 120, 170, 60, 95, 30])


def leaving(rate=0.3):
    """1,000 people leave at this rate, and nobody comes."""
    events = [event("I", None, "rate", name="leaving")]
    return Scenario(infected="I", parameters={"rate": rate}, initial={"I": 1000}, events=events)


def fitted(**columns):
    data = pd.DataFrame({"time": YEARS, "count": COUNTS} | columns)
    result = fit(
        leaving(), data, {"rate": (0.05, 1)}, event="leaving", reporting=0.8, engines=["ode"]
    )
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


POISSON = {"dispersion": (1e6, 1e6)}


def arriving(**keys):
    """People arrive by two events, each at a steady rate."""
    events = [event(None, "I", "rate", name="arrival"), event(None, "I", 50, name="other")]
    parameters = {"rate": 1000} | keys.pop("parameters", {})
    return Scenario(infected="I", parameters=parameters, initial={"I": 0}, events=events, **keys)


def means(scenario, ranges=None, data=None, **keys):
    data = pd.DataFrame({"time": [1, 2, 3], "count": [150, 250, 350]}) if data is None else data
    keys = {"event": "arrival", "engines": ["ode"]} | keys
    result = fit(scenario, data, (ranges or {"rate": (100, 5000)}) | POISSON, **keys)
    return result, result.tables["observations"].fitted.tolist()


CURVE = {"share": {"times": [0, 3], "values": [0.1, 0.4]}}
STEPS = [{"at": 1, "set": {"share": 0.25}}, {"at": 2, "set": {"share": 0.35}}]


@pytest.mark.parametrize(
    ("keys", "reporting"),
    [
        ({}, "0.1 + 0.1 * t"),
        ({}, {"arrival": "0.1 + t / (120 months)"}),
        ({"parameters": CURVE}, "share"),
        ({"parameters": {"share": 0.15}, "changes": STEPS}, "share"),
        ({"parameters": {"first": 0.1, "reporting": "first * (1 + t)"}}, None),
    ],
)
def test_reporting_that_changes_is_averaged_over_each_count(keys, reporting):
    result, fitted = means(arriving(**keys), reporting=reporting)
    assert result.table.estimate[0] == pytest.approx(1000, rel=1e-4)
    assert fitted == pytest.approx([150, 250, 350], rel=1e-4)
    assert "unused-parameter" not in codes(result)


def test_reporting_is_fitted_through_a_parameter_or_a_name_of_its_own():
    scenario = arriving(parameters={"first": 0.5})
    result, _ = means(scenario, {"first": (0, 1), "rise": (0, 1)}, reporting="first + rise * t")
    assert result.table.estimate.tolist() == pytest.approx([0.1, 0.1], rel=1e-3)
    assert result.fitted.values() == pytest.approx({"rate": 1000, "first": 0.1}, rel=1e-3)


@pytest.mark.parametrize("reporting", ["0.5 * t", "unheard_of", {"other": 0.5}, "I / 100", 2])
def test_reporting_that_is_no_share_of_these_counts_is_refused(reporting):
    with pytest.raises(InputError) as refusal:
        means(arriving(), reporting=reporting)
    assert refusal.value.key == "reporting"


def test_each_file_has_its_own_event_and_each_event_its_own_reporting():
    files = [pd.DataFrame({"time": [1, 2], "count": count}) for count in (4000, 10)]
    keys = {"event": ["arrival", "other"], "reporting": {"other": 0.2}, "draws": 400}
    result, fitted = means(arriving(), data=files, **keys)
    assert fitted == pytest.approx([4000, 4000, 10, 10], rel=0.01)
    assert result.tables["observations"].event.tolist() == ["arrival"] * 2 + ["other"] * 2


def test_a_censored_count_has_the_chance_of_all_that_it_could_be():
    rows = pd.DataFrame({"time": [1.0, 2, 3], "count": [0, 1, 7], "most": [4, 4, np.nan]})
    rows = rows.assign(since=rows.time - 1, group="all", event="arrival")
    likelihood, law = Likelihood(arriving(), [FittedFile("", rows)]), stats.nbinom(2, 2 / 5)
    expected = np.log([law.cdf(4), law.cdf(4) - law.cdf(0), law.pmf(7)])
    assert likelihood.log_chances(np.full(3, 3.0), 2.0) == pytest.approx(expected)
    assert likelihood.residuals(np.full(3, 3.0), 2.0)[:2] ** 2 == pytest.approx(-2 * expected[:2])


def test_an_absurd_number_of_particles_is_refused():
    with pytest.raises(InputError, match="particles"):
        means(arriving(), engines=["counts"], runs=10**8)
