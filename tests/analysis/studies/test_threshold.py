"""The search for the value at which the chance of dying out meets a target."""

import math

import numpy as np
import pytest

from fadeout.analysis import extinction, threshold
from support import assert_share, birth_death, numbers_in, pairs, sis


def with_beta(formula):
    return sis().set({"parameters": {"beta": formula, "recovery": 1, "x": 0}})


def test_a_search_finds_a_peak_between_its_first_probes():
    """The chance is 1/beta, which reaches 0.9 only within 0.001 of x = 0.51."""
    scenario = with_beta("1.1 + (1/0.9 - 1.1) * ((x - 0.51) / 0.001)^2")
    found = threshold(scenario, "x", (0, 1), engines=["ode"])
    assert found.summary["crossings"] == pytest.approx([0.509, 0.511])


def test_a_search_looks_closely_at_the_low_end_of_a_wide_range():
    """The chance is one half, except near x = 1."""
    scenario = with_beta("2 - max(0, 1 - (x - 1)^2)")
    found = threshold(scenario, "x", (0, 1000), engines=["ode"])
    assert found.summary["crossings"] == pytest.approx([2 / 3, 4 / 3])


def test_a_falling_thresholds_bounds_are_where_the_intervals_clear_the_target():
    scenario = sis(3, extinction={"outbreak": 10})
    found = threshold(scenario, "beta", (0.5, 10), target=0.5, engines=["counts"], runs=20)
    low, estimate, high = (found.summary[key] for key in ("low", "estimate", "high"))
    rows = found.table.set_index("value")
    assert low < estimate < high
    assert rows.extinction_high[high] < 0.5 <= rows.extinction_low[low]


def test_a_threshold_by_theory_in_either_direction_or_not_at_all():
    scenario = sis(extinction={"until": 200})  # by when the chance is θ
    assert threshold(scenario, "recovery", (0.1, 5)).summary["estimate"] == pytest.approx(2.7)
    falling = threshold(scenario, "beta", (0.5, 9), target="50%")
    assert (falling.summary["estimate"], falling.summary["rising"]) == (pytest.approx(2), False)
    assert threshold(sis(), "recovery", (0.1, 2)).summary["estimate"] is None


def test_a_simulated_threshold_is_right_within_its_noise():
    """A case dies before it gives birth with the chance death / (1 + death)."""
    scenario = birth_death(1, 1, extinction={"outbreak": 2})
    close = threshold(
        scenario, "death", (0.5, 8), target=0.75, engines=["counts"], runs=100_000
    ).summary
    assert_share(close["estimate"] / (1 + close["estimate"]), 0.75, 100_000)
    assert close["low"] < close["estimate"] < close["high"] < close["low"] + 0.15


@pytest.mark.thorough
def test_a_search_follows_a_campaign():
    """Kendall's formula: each half year multiplies the expected cases by 0.5 exp(growth / 2)."""
    campaign = {"at": 0.5, "every": 0.5, "move": {"from": "I", "to": "S", "share": 0.5}}
    scenario = sis(4, size=10**5, changes=[campaign], run={"until": 15})
    found = threshold(scenario, "recovery", (0.5, 3), target=0.7)
    growth = 4 - found.summary["estimate"]
    first = -math.expm1(-growth / 2) / growth
    shrinks = (2 * math.exp(-growth / 2)) ** np.arange(31)
    assert 1 - 1 / (shrinks[-1] + 4 * first * shrinks[:-1].sum()) == pytest.approx(0.7, abs=1e-6)
    unchanged = threshold(scenario, "recovery", (0.5, 3), target=0.7, with_changes=False)
    assert unchanged.summary["estimate"] == pytest.approx(2.8, abs=1e-4)


@pytest.mark.thorough
def test_a_search_finds_a_dip_between_its_first_probes():
    couples = sis(per_partner=30, contacts=pairs(form=4), extinction={"until": 5000})
    found = threshold(couples, "contacts.separate", (0, 5000), engines=["partnership_branching"])
    falls, recovers = found.summary["crossings"]
    for value in (falls, recovers):
        at = extinction(
            couples.set({"contacts.separate": value}), engines=["partnership_branching"]
        )
        assert at.summary["partnership_branching"] == pytest.approx(0.9)
    assert found.table.extinction.min() < 0.9


def test_a_search_says_how_far_it_looked():
    result = threshold(sis(0.5), "recovery", (1, 2))
    assert result.table.extinction.min() > 0.9
    assert result.table.value.tolist() == pytest.approx(np.linspace(1, 2, 33))
    assert {33, 0.031} <= set(numbers_in(result.verbose))  # the values tried, and the widest gap


def test_a_threshold_in_whole_numbers():
    assert threshold(sis(), "extinction.introduce", (1, 30), target=0.01).summary["estimate"] == 4


def test_the_answer_has_the_threshold_and_then_the_ends_of_its_interval():
    result = threshold(
        sis(2, size=200), "recovery", (0.2, 2), target=0.5, engines=["counts"], runs=100
    )
    *_, estimate, _, low, high = numbers_in(next(result.sections()).text[0])
    expected = [result.summary[key] for key in ("estimate", "low", "high")]
    assert [estimate, low, high] == pytest.approx(expected, rel=0.005)
    assert low < 1 < high  # where recovery / beta is a half
