"""People's own traits, and behaviour by sex and age, against values worked out separately."""

import networkx as nx
import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from fadeout.abm import Epidemic
from fadeout.analysis import simulate, survey
from fadeout.models import InputError, Unsupported
from fadeout.scenarios import load
from support import (
    SIGMAS,
    assert_mean,
    assert_sample_mean,
    assert_share,
    event,
    on_graph,
    pairs,
    sis,
)

SPREAD = {"distribution": "gamma", "mean": 1, "sd": 0.5}
VALUES = stats.gamma(4, scale=1 / 4).ppf((np.arange(4000) + 0.5) / 4000)


def level(catching, passing, beta):
    """Of an SIS infection with recovery at 1, among equally many people of each sort."""

    def infected(force):
        return force * catching / (1 + force * catching)

    return infected(
        brentq(lambda force: beta * np.mean(passing * infected(force)) - force, 1e-6, 99)
    )


@pytest.mark.parametrize(
    ("trait", "catching", "passing"),
    [("susceptibility", VALUES, 1), ("partner_rate", VALUES, VALUES)],
)
def test_a_drawn_trait_gives_the_mean_field_level(trait, catching, passing):
    scenario = sis(3, size=3000, cases=1900, people={trait: SPREAD}, run={"until": 8, "runs": 24})
    expected = level(catching, passing, 3).mean()
    assert abs(expected - 2 / 3) > 0.015
    assert_mean(simulate(scenario, engines=["agents"]), "agents", "prevalence", expected, 0.001)


@pytest.mark.thorough
def test_traits_that_are_set_together_give_the_mean_field_level():
    ends = []
    for run in range(10):
        model = Epidemic(sis(2, size=2000, cases=1000), every=10, run=run)
        for place, person in enumerate(model.agents):
            if place % 2:
                person.set(susceptibility=0.2, infectiousness=3)
        model.step()
        ends.append(model.prevalence)
    assert_sample_mean(ends, level(np.array([1, 0.2]), np.array([1, 3]), 2).mean())


def couples(**keys):
    graph = nx.Graph([(one, one + 1) for one in range(0, 8000, 2)])
    return on_graph(graph, list(range(0, 8000, 2)), 0.2, 0, **keys)


def test_along_a_partnership_they_multiply_infection_and_nothing_else():
    talk = {"name": "talk", "from": "S", "to": "S", "by": "I", "per_partner": 1, "sexual": False}
    model = Epidemic(couples(events=[talk]), run=0, every=1, log=True)
    for person in model.agents:
        person.set(**{"infectiousness": 4} if person.infected else {"susceptibility": 1.5})
    model.step()
    assert_share(model.counts["S"] / 4000, np.exp(-1.2), 4000)
    talks, years = (model.events.event == "talk").sum(), 4000 * (1 - np.exp(-1.2)) / 1.2
    assert abs(talks - years) < SIGMAS * np.sqrt(1.3 * years)


def test_an_edge_that_was_quiet_is_woken_when_its_partner_catches_it():
    graph = nx.Graph([(one + step, one + step + 1) for one in range(0, 6000, 3) for step in (0, 1)])
    model = Epidemic(on_graph(graph, [], 0.01, 0), run=0, every=1)
    for person in model.agents:
        person.set(susceptibility=100)
    for person in model.agents.select(lambda person: person.label % 3 == 0):
        person.state = "I"
    model.step()
    last = [person.infected for person in model.agents if person.label % 3 == 2]
    assert_share(np.mean(last), 1 - 2 * np.exp(-1), 2000)


@pytest.mark.parametrize("mixed", [False, True])
def test_own_condom_use_takes_the_place_of_the_usual(mixed):
    condoms = {"use": 0.9, "efficacy": 1, "rule": "lower"}
    scenario = couples(condoms=condoms)
    if mixed:  # the newly infected pass nothing on
        events = [event("S", "R", 0.4, "I", sexual=True)]
        scenario = sis(size=8000, cases=4000, condoms=condoms).set(
            {"initial": {"S": 4000, "I": 4000, "R": 0}, "events": events}
        )
    model = Epidemic(scenario, run=0, every=5)
    for person in model.agents.select(lambda person: not person.infected):
        person.set(condom_use="20%")
    model.step()
    assert_share(model.counts["S"] / 4000, np.exp(-0.2 * 0.8 * 5), 4000)


def test_partner_rates_weigh_both_the_seeker_and_the_sought():
    model = Epidemic(
        sis(0, contacts=pairs(form=1, separate=20, max_partners=50), size=3000), run=0, every=1
    )
    rates = {person: [0, 1, 3][place % 3] for place, person in enumerate(model.agents)}
    for person, rate in rates.items():
        person.set(partner_rate=rate)
    held = []
    for _ in range(40):
        model.step()
        held.append([model.graph.degree[person.label] for person in rates])
    by_rate = np.reshape(held, (40, -1, 3)).mean(axis=1)
    assert not by_rate[:, 0].any()
    assert_sample_mean(by_rate[:, 1], 1 / 20)
    assert_sample_mean(by_rate[:, 2], 3 / 20)


@pytest.mark.parametrize(
    ("law", "mean", "sd"),
    [
        ({"distribution": "lognormal", "mean": 2, "sd": 0.5}, 2, 0.5),
        ({"distribution": "beta", "mean": 0.3, "sd": 0.2}, 0.3, 0.2),
        ({"distribution": "uniform", "low": 1, "high": 4}, 2.5, 0.75**0.5),
    ],
)
def test_each_law_has_its_mean_and_spread(law, mean, sd):
    model = Epidemic(sis(size=8000, people={"infectiousness": law}), run=0)
    drawn = np.array([person.get("infectiousness") for person in model.agents])
    assert_sample_mean(drawn, mean)
    assert_sample_mean((drawn - mean) ** 2, sd**2)


def test_a_newcomer_does_not_inherit_a_trait():
    model = Epidemic(sis(events=[event(["S", "I"], "S", 50, replace=True)]), run=0, every=1)
    for person in model.agents:
        person.set(susceptibility=0)
    model.step()
    assert {person.get("susceptibility") for person in model.agents} == {1}


def test_a_trait_that_could_do_nothing_is_refused():
    person, *_ = Epidemic(sis(), run=0).agents
    with pytest.raises(InputError, match=r"\[condoms\]"):
        person.set(condom_use=0.5)
    with pytest.raises(InputError, match="negative"):
        person.set(susceptibility=-1)
    with pytest.raises(InputError, match="takes mean and sd"):
        sis(people={"susceptibility": {"distribution": "gamma", "mean": 1}})
    with pytest.raises(Unsupported, match="personal traits"):
        simulate(load("school", {"people.susceptibility": SPREAD}), engines=["partnership_ode"])


def test_partner_seeking_differs_by_sex_and_age():
    keys = {
        "population": 6000,
        "people": {"entry_age": 15, "age_bands": [15, 20]},
        "activity": None,
        "education": None,
        "partnerships": {"brief": {"form": 1, "separate": 50, "acts": 1, "max_partners": 9}},
        "condoms.use": 0,
        "contacts.same_age": 0,
        "behaviour": [{"group": "male", "min_age": 20, "partners": 3}],
    }
    table = survey(load("young-adults", keys), time=1, runs=8).table
    rows = table.query("figure == 'new partners' and group != 'all' and age != 'all'")
    # Each sex proposes at half its rate, and is chosen by the other in proportion to its weight.
    # Those of 15 have had half a year, and those of 20 spent half of it in the younger band.
    young, old = 0.5 + 0.25, 1.5 + 0.75
    expected = np.array([0.9 * young, 0.9 * old + 0.1 * young, 0.9 * 1.5, 1.5])
    assert (abs(rows.estimate - expected) < SIGMAS * (rows.high - rows.low) / 4.7).all()
    with pytest.raises(InputError, match=r"add 18 to people\.age_bands"):
        load("young-adults", {"add.behaviour": {"max_age": 18, "acts": 2}})
