import numpy as np
import pytest

from fadeout.abm.live_run import LiveRun
from fadeout.analysis import simulate
from fadeout.models.partner_numbers import Pairing, partner_numbers
from fadeout.scenarios import load
from support import (
    assert_chance,
    assert_mean,
    assert_sample_mean,
    event,
    pairs,
    sis,
)


def test_extinction_in_monogamous_pairs():
    scenario = sis(
        per_partner=10, contacts=pairs(), extinction={"outbreak": 25, "until": 200}, size=800
    )
    assert_chance(scenario, "agents", 8000, 0.4)


def test_all_casual_contacts_is_well_mixed():
    scenario = sis(per_partner=10, size=5000, cases=500, contacts=pairs(casual=1))
    result = simulate(scenario.set({"run.until": 1}), engines=["ode", "agents"], runs=100)
    assert_mean(result, "agents", "I", result.series("I")["ode"].iloc[-1])
    assert (result.warnings[0].code, result.warnings[0].about) == ("only-one-off", "per_partner")


@pytest.mark.parametrize("most", [1, 3])
@pytest.mark.parametrize("males", [580, 2000])
def test_the_default_hazard_gives_the_well_mixed_rate_of_contact(most, males):
    """With nobody changing state, the event fires at the ODE's rate for as long as we like."""
    contacts = pairs(between=["m", "f"], max_partners=most, casual=0.2)
    scenario = sis().set(
        {
            "initial": {"S": males, "I": 570},
            "groups": {"m": ["S"], "f": ["I"]},
            "events": [event("S", "S", 3, by="I", name="contact", sexual=True)],
            "contacts": contacts,
            "run": {"until": 2, "every": 2},
        }
    )
    result = simulate(scenario, engines=["agents"], runs=40)
    assert_mean(result, "agents", "contact events", 2 * 3 * males * 570 / (males + 570))


@pytest.mark.parametrize("most", [1, 3])
@pytest.mark.parametrize("years", [0, 2])
def test_partner_numbers_start_and_stay_at_their_steady_distribution(most, years):
    turnover = event(["S", "I"], "S", 0.5, replace=True)
    scenario = sis(
        size=2000, contacts=pairs(form=3, separate=1, max_partners=most), events=[turnover]
    )
    # One person's partners: gained at 3, each lost at 1 + 0.5, and all lost on leaving.
    moves = np.diag([3.0] * most, 1) + np.diag(1.5 * np.arange(1, most + 1), -1)
    moves[1:, 0] += 0.5
    balance = np.vstack([(moves - np.diag(moves.sum(axis=1))).T, np.ones(most + 1)])
    expected = np.linalg.lstsq(balance, np.eye(most + 2)[-1])[0]
    assert partner_numbers(Pairing(3, 1, 0), most, 0.5, np.ones(1))[0] == pytest.approx(expected)
    found = []
    for run in range(25):
        population = LiveRun(scenario, 1, run)
        population.advance_to(years)
        found.append(np.bincount([degree for _, degree in population.graph().degree]) / 2000)
    for degree in range(most + 1):
        assert_sample_mean(np.array(found)[:, degree], expected[degree])


def test_partners_are_of_opposite_sex_and_within_the_limit():
    population = LiveRun(load("school", {"contacts.max_partners": 2}), 1, 0)
    population.advance_to(5)
    graph = population.graph()
    assert max(degree for _, degree in graph.degree) == 2
    assert all(graph.nodes[a]["state"][1] != graph.nodes[b]["state"][1] for a, b in graph.edges)


def test_changing_transmission_leaves_the_history_of_partnerships_alone():
    def graph(**parameters):
        population = LiveRun(load("school", **parameters), 4, 0)
        population.advance_to(12)
        return population.graph()

    one, other = graph(), graph(k=2, delta=9)
    assert set(one.edges) == set(other.edges)
    assert dict(one.nodes) != dict(other.nodes)
