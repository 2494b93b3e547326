"""States that look steady on the way, and are not where the ODE ends."""

import pytest

from fadeout.analysis import equilibria
from fadeout.scenarios import Scenario
from support import event


def test_a_fitter_strain_wins_from_far_less_than_one_person():
    events = [event("S", "A", 3.001, "A"), event("S", "B", 3, "B"), event(["A", "B"], "S", 1)]
    initial = {"S": 300, "A": 1e-10, "B": 601}
    actual = equilibria(Scenario(infected=["A", "B"], initial=initial, events=events)).endemic
    assert actual == pytest.approx({"S": 901 / 3.001, "A": 901 - 901 / 3.001, "B": 0})


def test_a_slow_start_beside_an_unstable_state_is_followed_to_the_stable_one():
    """Prevalence is steady where 4i² − 3.25i + 0.25 = 0. Fast events elsewhere set the pace."""
    events = [event("S", "I", 0.5, "I"), event("P", "I", 8, "I"), event("I", "P", 1)]
    events += [event("P", "S", 0.5), event(["V", "W", "X", "Y", "Z"], "S", 1e4)]
    initial = {"S": 835, "I": 90, "P": 75} | dict.fromkeys("VWXYZ", 0)
    actual = equilibria(Scenario(infected="I", initial=initial, events=events))
    assert actual.endemic_prevalence == pytest.approx((3.25 + (3.25**2 - 4) ** 0.5) / 8)


def test_infection_comes_back_from_a_trough_too_deep_for_floating_point():
    events = [event("S", "I", 300, "I"), event("I", "R", 100), event("R", "S", 0.01)]
    model = Scenario(infected="I", initial={"S": 899, "I": 1, "R": 0}, events=events)
    cases = 600 * 0.01 / 100.01
    assert equilibria(model).endemic == pytest.approx({"S": 300, "I": cases, "R": 600 - cases})


def test_swings_that_neither_grow_nor_fade_have_no_endemic_state():
    """Each of three strains displaces the next, which keeps the product of their numbers."""
    events = [event("A", "B", 1, "B"), event("B", "C", 1, "C"), event("C", "A", 1, "A")]
    model = Scenario(infected=list("ABC"), initial={"A": 50, "B": 30, "C": 20}, events=events)
    assert "does not settle" in equilibria(model).unsettled


@pytest.mark.parametrize("waning", [2e-4, 1e-6])
def test_swings_that_take_thousands_of_years_to_fade(waning):
    events = [event("S", "I", 200, "I"), event("I", "R", 80), event("R", "S", waning)]
    model = Scenario(infected="I", initial={"S": 99_999, "I": 1, "R": 0}, events=events)
    assert equilibria(model).endemic_prevalence == pytest.approx(0.6 * waning / (waning + 80))


@pytest.mark.parametrize("births", [1e-2, 1e-3])
def test_a_brief_infection_that_lives_on_slow_births(births):
    events = [event("S", "E", 400, "I"), event("E", "I", 90), event("I", "R", 90)]
    events += [event(None, "S", births * 1e6), event(["S", "E", "I", "R"], None, births)]
    initial = {"S": 999_990, "E": 0, "I": 10, "R": 0}
    endemic = equilibria(Scenario(infected=["E", "I"], initial=initial, events=events)).endemic
    r0 = 400 * 90 / (90 + births) ** 2
    assert endemic["I"] == pytest.approx(1e6 * births * (r0 - 1) / 400)


def test_a_strain_that_is_not_listed_as_infected_also_comes_back_from_a_deep_trough():
    events = [event("S", "A", 300, "A"), event("A", "R", 100), event("R", "S", 0.01)]
    events += [event("S", "B", 6, "B"), event("B", "S", 1)]
    model = Scenario(infected="B", initial={"S": 899, "A": 1, "R": 0, "B": 0}, events=events)
    cases = 600 * 0.01 / 100.01
    result = equilibria(model)
    assert result.infection_free == pytest.approx({"S": 300, "A": cases, "R": 600 - cases, "B": 0})
    assert result.r0 == pytest.approx(2)
