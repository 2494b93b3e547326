"""The size of an epidemic, who the first cases are, and what a search reports."""

import pytest

from fadeout.analysis import equilibria, extinction, sweep, threshold
from fadeout.branching import MasterEquation, extinction_probability
from fadeout.models import Unsupported
from fadeout.scenarios import Scenario
from support import event, sis


def by_theory(scenario):
    return extinction(scenario, engines=["ode"])


def partly_protected(**keys):
    events = [event("S", "I", 2, "I"), event("R", "I", "again", "I"), event("I", "R", 1)]
    initial = {"S": 99, "I": 1, "R": 0}
    return Scenario(infected="I", parameters={"again": 1}, initial=initial, events=events, **keys)


def test_partial_protection_takes_more_infections_to_use_up_transmission():
    """Each infection halves one person's risk, so M is 200, and an epidemic is a fifth of that."""
    assert by_theory(partly_protected()).summary["outbreak_infections"] == 40


def test_a_point_of_a_sweep_does_not_depend_on_the_others():
    """The first point has epidemics, and the second has none."""
    scenario = partly_protected(population=30)
    rows = sweep(scenario, {"again": [0, 2]}, engines="exact", measures="extinction").table
    alone = [by_theory(scenario.set(again=again)).summary["exact"] for again in (0, 2)]
    assert rows.extinction.tolist() == pytest.approx(alone)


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
