"""Who the first case is, when they arrive, and the population that they meet."""

import math

import pytest

from fadeout.analysis import equilibria, extinction, sweep, threshold, uncertainty
from fadeout.branching import MasterEquation, extinction_probability
from fadeout.models import Unsupported
from fadeout.scenarios import Scenario, built_in, load
from support import (
    assert_chance,
    assert_estimate,
    assert_share,
    codes,
    event,
    fixed,
    numbers_in,
    sir,
    sis,
)


def waning_vaccine(cases):
    events = [event("V", "S", 1e-4)]
    return sir(1000, 3, {"I": cases, "S": 500 - cases, "V": 500}, events, run={"until": 30})


def test_a_population_with_no_case_is_the_one_that_the_case_arrives_in():
    found = extinction(waning_vaccine(0), engines=["counts"], runs=2000)
    assert (found.summary["r0"], found.summary["theta"]) == pytest.approx((1.5, 2 / 3))
    assert found.summary["branching"] == pytest.approx(2 / 3, abs=1e-3)
    assert found.summary["from_initial"] is None
    assert_estimate(found, "counts", 0.675)  # a little above 2/3, among 500 people
    steady = waning_vaccine(0).set({"extinction.start": "steady"})
    assert extinction(steady, engines=["ode"]).summary["theta"] == pytest.approx(1 / 3)
    settled = waning_vaccine(0).set({"run.burn_in": 10**4})
    r0 = extinction(settled, engines=["ode"]).summary["r0"]
    assert r0 == pytest.approx(3 * (1 - math.exp(-1) / 2))


def test_where_the_start_is_open_every_study_gives_both_answers():
    scenario = waning_vaccine(5).set({"parameters": {"cure": 1}, "events.2.rate": "cure"})
    result = extinction(scenario, engines=["branching"])
    assert result.summary["from_initial"]["estimate"] == pytest.approx(2 / 3, abs=1e-3)
    assert {33.3, 66.7} <= set(numbers_in(result))
    row = sweep(scenario, {"cure": [1]}, engines="branching").table.iloc[0]
    assert (row.extinction, row.extinction_from_initial) == pytest.approx((1 / 3, 2 / 3), abs=1e-3)
    found = threshold(scenario, "cure", (0.2, 4), target=0.5).summary
    both = found["estimate"], found["from_initial"]["estimate"]
    assert both == pytest.approx((1.5, 0.75), abs=2e-3)
    outcomes = uncertainty(scenario, {"cure": (0.99, 1.01)}, samples=5).table.set_index("outcome")
    assert outcomes["mean"]["extinction_from_initial"] == pytest.approx(2 / 3, abs=0.01)


def test_lessons_have_a_past_only_in_a_settled_population():
    lessons = {"education": [{"rate": 1}], "behaviour": [{"when": "educated", "acts": 0}]}
    quick = {"size": 300, "extinction": {"until": 0.002}, **lessons}
    untaught = extinction(sis(4e4, 1e4, cases=0, **quick), engines=["agents"], runs=400)
    assert_share(untaught.summary["engines"]["agents"]["estimate"], 1 / 4, 400)
    taught = extinction(sis(4e4, 1e4, cases=1, **quick), engines=["agents"], runs=400).summary
    assert taught["engines"]["agents"]["estimate"] > 0.99
    assert_share(taught["from_initial"]["estimate"], 1 / 4, 400)


@pytest.mark.parametrize("name", built_in())
def test_a_built_in_scenario_says_which_start_it_means(name):
    assert load(name).extinction.start == "steady"


@pytest.mark.parametrize("start", [0, 0.3])
def test_a_case_arrives_at_a_random_point_between_rounds(start):
    """Nothing spreads, so the wait for the next round is the whole length of the infection."""
    rounds = [{"every": 2, "start": start}]
    scenario = sis(0, 0, screening=rounds, extinction={"until": 0.5, "outbreak": 9})
    result = extinction(scenario, engines=["agents"], runs=4000)
    assert_share(result.summary["engines"]["agents"]["estimate"], 1 / 4, 4000)
    rows = result.tables["extinction_by_time"]
    assert rows.query("method == 'agents'").probability.iloc[0] == 0


def test_two_programmes_keep_their_spacing_and_a_late_one_its_dates():
    def gone(rounds):
        scenario = sis(0, 0, screening=rounds, extinction={"until": 0.5, "outbreak": 9})
        return extinction(scenario, engines="agents", runs=400).summary["engines"]["agents"]

    assert gone([{"every": 1}, {"every": 1, "start": 0.5}])["estimate"] == 1
    assert gone([{"every": 0.1, "start": 0.6}])["estimate"] == 0


def test_a_case_arrives_at_a_random_point_between_lessons():
    """Lessons stop all transmission for half of each year, and an infection is over in days."""
    scenario = sis(
        4e4,
        1e4,
        size=200,
        education=[{"every": 1, "lasts": fixed(0.5)}],
        behaviour=[{"when": "educated", "acts": 0}],
        extinction={"outbreak": 20},
    )
    unprotected = MasterEquation(sis(4, 1, size=200), 1).extinction(20)
    assert_chance(scenario, "agents", 2000, (1 + unprotected) / 2)


def test_a_changing_population_takes_a_fixed_duration_beyond_theory():
    recovery = {"name": "recovery", "from": "I", "to": "R", "duration": fixed(1)}
    drifting = waning_vaccine(0).set({"events.2": recovery, "events.3.rate": 0.3})
    result = extinction(drifting, engines="ode,agents", runs=300)
    assert result.table.set_index("method").leaves_out["branching"]
    assert result.summary["engines"]["agents"]["generation_ratio"] is None
    assert "growth-not-measured" in codes(result)
    at_rest = extinction(drifting.set({"events.3.rate": 0}), engines=["ode"])
    assert not at_rest.table.set_index("method").leaves_out["branching"]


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
    found = equilibria(sir(100, events=[event("R", "I", 1, "I")])).infection_free
    assert found == pytest.approx({"S": 100, "I": 0, "R": 0})


def test_r0_leaves_out_infection_from_a_reservoir():
    events = [event("S", "I", 3, ["I", "Pool"]), event("I", "R", 1), event("R", "S", 1)]
    initial = {"S": 900, "I": 0, "R": 0, "Pool": 100}
    assert equilibria(Scenario(infected="I", initial=initial, events=events)).r0 == pytest.approx(
        2.7
    )
