"""Uncertainty, sensitivity and the threshold search."""

from math import exp
from pathlib import Path

import numpy as np
import pytest

from fadeout.analysis import sweep, threshold, uncertainty
from fadeout.models import InputError
from fadeout.scenarios.study_keys import Distribution
from support import assert_share, birth_death, sis


def test_sobol_indices_match_those_of_a_product():
    """For R0 = x·y with x in U(0, 2) and y in U(1, 2), the parts of the variance are 27:3:1."""
    scenario = sis(run={"until": 0.1, "every": 0.1}).set(
        {"events.infection.rate": "beta * recovery", "events.recovery.rate": 1}
    )
    result = uncertainty(scenario, {"beta": (0, 2), "recovery": (1, 2)}, samples=1024, indices=True)
    found = result.tables["sensitivity"].query("outcome == 'r0' and measure != 'PRCC'")
    assert found.estimate.tolist() == pytest.approx(np.array([27, 3, 28, 4]) / 31, abs=0.005)


@pytest.mark.parametrize("sampling", ["lhs", "sobol"])
def test_bands_and_rank_correlations(sampling):
    result = uncertainty(
        sis(0, cases=1000, run={"until": 1}), {"recovery": (1, 3)}, sampling=sampling
    )
    last = result.tables["bands"].iloc[-1]
    assert np.log([last.low, last["median"], last.high]) == pytest.approx(
        [-2.95, -2, -1.05], abs=2 / 256
    )
    correlations = result.tables["sensitivity"].set_index("outcome").estimate.to_dict()
    assert correlations == pytest.approx({"extinction": 1, "final_prevalence": -1})


def test_parameter_uncertainty_is_kept_apart_from_chance():
    """Each of 20 cases outlasts the year with the chance p = exp(-recovery)."""
    scenario = sis(0, size=20, cases=20, run={"until": 1, "every": 1})
    result = uncertainty(
        scenario, {"recovery": (0.5, 1.5)}, engines=["counts"], samples=200, runs=50
    )
    row = result.table.set_index("outcome").loc["final_prevalence"]
    mean, square = exp(-0.5) - exp(-1.5), (exp(-1) - exp(-3)) / 2
    # Four standard errors of each, for 200 draws of 50 runs.
    assert row.sd_from_chance == pytest.approx(((mean - square) / 20) ** 0.5, rel=0.03)
    assert row.sd_from_parameters == pytest.approx((square - mean**2) ** 0.5, rel=0.04)


@pytest.mark.parametrize("name", ["normal", "lognormal", "gamma", "beta"])
def test_a_distribution_has_its_mean_and_sd(name):
    values = Distribution(distribution=name, mean="40%", sd=0.05).quantiles(
        (np.arange(1e5) + 0.5) / 1e5
    )
    assert (values.mean(), values.std()) == pytest.approx((0.4, 0.05), rel=1e-3)


def test_a_threshold_by_theory_in_either_direction_or_not_at_all():
    scenario = sis(extinction={"until": 200})  # by when the chance is θ
    assert threshold(scenario, "recovery", (0.1, 5)).summary["estimate"] == pytest.approx(2.7)
    falling = threshold(scenario, "beta", (0.5, 9), target="50%")
    assert (falling.summary["estimate"], "greatest" in str(falling)) == (pytest.approx(2), True)
    assert threshold(sis(), "recovery", (0.1, 2)).summary["estimate"] is None


def test_a_simulated_threshold_is_right_within_its_noise():
    """A case dies before it gives birth with the chance death / (1 + death)."""
    scenario = birth_death(1, 1, extinction={"outbreak": 2})
    close = threshold(
        scenario, "death", (0.5, 8), target=0.75, engines=["counts"], runs=100_000
    ).summary
    assert_share(close["estimate"] / (1 + close["estimate"]), 0.75, 100_000)
    assert close["low"] < close["estimate"] < close["high"] < close["low"] + 0.15


def test_a_sweep_over_a_file_of_parameter_sets():
    Path("sets.csv").write_text(
        "Sets to try\nBETA;events.recovery.rate\n2,5;1/year\n4;1/(6 months)\n"
    )
    found = sweep(sis(), "sets.csv", engines=["branching"], measures=["extinction"])
    assert found.table.extinction.tolist() == pytest.approx([0.4, 0.5])
    Path("sets.csv").write_text("beta,recovry\n1,2\n")
    with pytest.raises(InputError, match="did you mean 'recovery'"):
        sweep(sis(), "sets.csv")


def test_a_threshold_in_whole_numbers_and_a_value_that_a_change_overrides():
    assert threshold(sis(), "extinction.introduce", (1, 30), target=0.01).summary["estimate"] == 4
    swept = sweep("school", {"screening": [0, 1]}, engines=["ode"])
    assert "From 10 years on, a dated change sets screening" in swept.warnings[0]
