"""Uncertainty and sensitivity."""

from math import exp

import numpy as np
import pytest

from fadeout.analysis import uncertainty
from fadeout.scenarios.study_keys import Distribution
from support import numbers_in, sis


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


@pytest.mark.thorough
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


def test_the_answer_has_the_range_and_the_parameter_that_drives_it():
    """Prevalence settles at 1 - recovery / beta, which falls as the driver rises."""
    ranges = {"beta": (3.99, 4.01), "recovery": (1, 3)}
    answer = next(uncertainty(sis(run={"until": 30}), ranges, samples=64).sections())
    assert numbers_in(answer.text[0])[:3] == pytest.approx([50, 26.25, 73.75], abs=1)
    assert answer.table["depends most on"][0] == "recovery"


def test_a_driver_that_ranks_cannot_see_is_not_taken_for_another():
    """Incidence is recovery × (1 - recovery / beta), which peaks in the middle of the range."""
    ranges = {"beta": (3.9, 4.1), "recovery": (1, 3)}
    result = uncertainty(sis(cases=500, run={"until": 30}), ranges, samples=256)
    ranks = result.tables["sensitivity"].set_index(["outcome", "parameter"])
    assert ranks.low["infections", "beta"] > 0
    assert next(result.sections()).table["depends most on"][1] == ""
