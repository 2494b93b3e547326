"""The default meaning of taking off, who the first cases are, and what a search reports."""

import math

import pytest

from fadeout.analysis import equilibria, extinction, sweep, threshold
from fadeout.branching import MasterEquation, extinction_probability
from fadeout.models import Unsupported
from fadeout.scenarios import Scenario
from support import event, sis


def by_theory(scenario):
    return extinction(scenario, engines=["ode"])


@pytest.mark.parametrize(
    ("size", "cases", "level"),
    [(10**5, 1, 145), (1011, 1, 46), (10**5, 100, 200)],
    ids=["one in a million", "half the endemic number", "twice the cases"],
)
def test_the_default_outbreak_level(size, cases, level):
    """With R0 = 1.1, 1.1⁻¹⁴⁵ is just below 10⁻⁶, and one in 11 is infected in the long run."""
    scenario = sis(1.1, size=size, extinction={"introduce": cases})
    result = by_theory(scenario)
    assert result.summary["outbreak"] == level
    assert result.table.estimate.iloc[0] == pytest.approx(1.1**-cases)


def test_the_default_level_goes_by_the_mix_of_cases_in_a_growing_outbreak():
    """99 in 100 new cases are of a kind that infects nobody, and both kinds last as long."""
    events = [event("S", {"I": 0.01, "Dud": 0.99}, 200, "I"), event(["I", "Dud"], "S", 1)]
    scenario = Scenario(infected=["I", "Dud"], initial={"S": 1e5, "I": 1, "Dud": 0}, events=events)
    assert by_theory(scenario).summary["outbreak"] == math.ceil(
        math.log(1e-6) / math.log(0.5**0.01)
    )


def partly_protected(**keys):
    events = [event("S", "I", 2, "I"), event("R", "I", "again", "I"), event("I", "R", 1)]
    initial = {"S": 99, "I": 1, "R": 0}
    return Scenario(infected="I", parameters={"again": 1}, initial=initial, events=events, **keys)


def test_partial_protection_makes_a_fifth_of_the_population_a_large_share():
    assert by_theory(partly_protected()).summary["outbreak_infections"] == 20


def test_a_sweep_holds_the_highest_level_and_the_smallest_share():
    """Alone, the first point would have a lower level, and the second a larger share."""
    scenario = partly_protected(population=30)
    alone = [by_theory(scenario.set(again=again)).summary for again in (0, 2)]
    assert alone[0]["outbreak"] < alone[1]["outbreak"]
    assert alone[0]["outbreak_infections"] < alone[1]["outbreak_infections"]
    wanted = MasterEquation(scenario.set(again=2), 1).extinction(alone[1]["outbreak"], infections=6)
    for values in ([0, 2], [2, 0]):
        rows = sweep(scenario, {"again": values}, engines="exact", measures="extinction").table
        assert rows.set_index("again").extinction[2] == pytest.approx(wanted)


def test_each_population_size_in_a_sweep_has_its_own_level():
    points = {"population": [41, 81]}
    rows = sweep(sis(2), points, engines="exact", measures="extinction").table
    assert rows.outbreak.tolist() == [11, 21]


def test_a_case_that_is_replaced_by_a_case_counts_as_an_infection():
    events = [event("I", "I", 1, "I", replace=True), event("I", "S", 3), event("S", "I", 0, "I")]
    exact = MasterEquation(Scenario(infected="I", initial={"S": 0, "I": 1}, events=events))
    assert exact.extinction(5, infections=2) == pytest.approx(1 - (1 / 4) ** 2)


def two_ways_in(**keys):
    """Those infected from A never recover, and those from B do at once."""
    events = [event("A", "Lasting", 1e-9, "Lasting"), event("B", "Brief", 5e-9, "Brief")]
    events += [event("Lasting", ["Lasting"] * 2, 1), event("Brief", "B", 1)]
    initial = {"A": 10, "B": 30, "Lasting": 0, "Brief": 0}
    return Scenario(infected=["Lasting", "Brief"], initial=initial, events=events, **keys)


def test_a_case_chosen_at_random_is_any_person_alike_however_easily_infected():
    assert extinction_probability(two_ways_in()) == pytest.approx(3 / 4)


def test_cases_of_two_kinds_cannot_be_the_same_people():
    events = [event("S", "A", 2, "A"), event("S", "B", 2, "B"), event(["A", "B"], "S", 1)]
    scenario = Scenario(infected=["A", "B"], initial={"S": 10, "A": 0, "B": 0}, events=events)
    with pytest.raises(Unsupported, match="cannot introduce 12 cases"):
        extinction(scenario.set({"extinction.introduce": {"A": 6, "B": 6}}), engines=["counts"])


def test_a_case_is_put_back_in_the_first_compartment_that_it_could_be_caught_from():
    found = equilibria(partly_protected()).infection_free
    assert found == pytest.approx({"S": 100, "I": 0, "R": 0})


def test_r0_leaves_out_infection_from_a_reservoir():
    events = [event("S", "I", 3, ["I", "Pool"]), event("I", "R", 1), event("R", "S", 1)]
    initial = {"S": 900, "I": 0, "R": 0, "Pool": 100}
    assert equilibria(Scenario(infected="I", initial=initial, events=events)).r0 == pytest.approx(
        2.7
    )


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
