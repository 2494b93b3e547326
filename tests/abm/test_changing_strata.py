"""Mixing among strata that change size, where a count's move renews only a few of the bounds."""

from collections import Counter
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

from fadeout.abm.ensemble import Ensemble
from fadeout.abm.run_spec import trajectory_spec
from fadeout.scenarios import Scenario
from support import assert_sample_mean, assert_share, event

by_thinning = pytest.mark.parametrize("engine", ["thinning", "agents"], indirect=True)


def ensemble_of(scenario, engine, until):
    return Ensemble(trajectory_spec(scenario), engine, np.array([until], float), seed=1)


def ages(count, years, assortative):
    levels = [f"y{index}" for index in range(count)]
    return {
        "levels": levels,
        "ageing": dict.fromkeys(levels[:-1], years),
        "mixing": {"assortative": assortative},
    }


def chances_of_cases(people, cases, beta, assortative, until):
    """SIS with recovery 1 and four ages that last half a year. A person is (age, infected)."""
    kinds = [(age, infected) for age in range(4) for infected in (0, 1)]
    states = {state: row for row, state in enumerate(combinations_with_replacement(kinds, people))}
    rates = np.zeros((len(states), len(states)))
    for state, row in states.items():
        count, infected_share = Counter(state), np.mean([infected for _, infected in state])
        for index, (age, infected) in enumerate(state):
            among_peers = count[age, 1] / (count[age, 0] + count[age, 1])
            force = beta * (assortative * among_peers + (1 - assortative) * infected_share)
            moves = {(age, 1 - infected): 1 if infected else force}
            moves[(age + 1, infected) if age < 3 else (0, 0)] = 2
            for becomes, rate in moves.items():
                after = tuple(sorted([*state[:index], becomes, *state[index + 1 :]]))
                rates[row, states[after]] += rate
    rates -= np.diag(rates.sum(axis=1))
    start = states[((0, 0),) * (people - cases) + ((0, 1),) * cases]
    cases_in = [sum(infected for _, infected in state) for state in states]
    return np.bincount(cases_in, expm(until * rates)[start])


@by_thinning
def test_ageing_and_mixing_meet_the_master_equation(engine):
    scenario = Scenario(
        infected=["I"],
        initial={"S_y0": 3, "I_y0": 2},
        strata={"age": ages(4, 0.5, 0.8)},
        events=[event("S", "I", 6, by="I"), event("I", "S", 1), event("y3", "S", 2, replace=True)],
    )
    runs = 40_000
    _, output = ensemble_of(scenario, engine, 1.5).run(0, runs, with_paths=True)
    cases = (output.counts[:, 0] @ scenario.compiled.table.infected).astype(int)
    expected = chances_of_cases(5, 2, 6, 0.8, 1.5)
    assert_share(np.bincount(cases, minlength=6) / runs, expected, runs)
    assert_sample_mean(cases, expected @ np.arange(6))


def _meetings(levels, people, rate, *events):
    """Whatever the strata's sizes, everyone meets someone at this rate."""
    return Scenario(
        infected=["S"],
        initial={"S_y0": people},
        strata={"age": ages(levels, 2 / levels, 0.9)},
        events=[event("S", "S", rate, by="S", name="meeting"), *events],
    )


@by_thinning
@pytest.mark.parametrize("people", [30, 3000])
@pytest.mark.parametrize("rate", ["5", "5 + 4 * sin(2 * pi * t)"])
def test_contacts_keep_their_rate_while_a_cohort_passes_through_the_strata(engine, people, rate):
    ensemble = ensemble_of(_meetings(12, people, rate), engine, 2)
    _, output = ensemble.run(0, 30_000 // people, with_paths=True)
    meetings = output.firings[..., ensemble.table_as_run.event_names.index("meeting")].sum()
    assert_share(meetings / 1e9, 30_000 * 10 / 1e9, 1e9)  # Poisson


@by_thinning
def test_contacts_keep_their_rate_as_people_come_and_go(engine):
    scenario = _meetings(8, 40, 5, event("S", ["S", "S"], 1, name="birth"), event("S", None, 0.5))
    ensemble = ensemble_of(scenario, engine, 2)
    _, output = ensemble.run(0, 1000, with_paths=True)
    meetings = output.firings[:, 0, ensemble.table_as_run.event_names.index("meeting")]
    assert_sample_mean(meetings, 5 * 40 * (np.e - 1) / 0.5)


def test_a_hazard_along_partnerships_follows_a_count_that_rises():
    graph = pd.DataFrame({"source": range(100), "target": range(100, 200)})
    visit = {"name": "visit", "from": "A", "to": "A", "by": ["B", "C"], "per_partner": "C / 10"}
    scenario = Scenario(
        infected=["C"],
        initial={"A": "rest", "B": list(range(100)), "C": 0},
        events=[visit, event("B", "C", 1)],
        contacts={"kind": "network", "graph": graph},
    )
    _, output = ensemble_of(scenario, "agents", 1).run(0, 300, with_paths=True)
    assert_sample_mean(output.firings[:, 0, 0], 1000 / np.e)


@by_thinning
def test_a_run_is_the_same_whatever_ran_before_it(engine):
    ensemble = ensemble_of(_meetings(12, 200, 5), engine, 2)
    alone = ensemble.run(3, 1, with_paths=True)[1].lines[0]
    assert ensemble.run(0, 4, with_paths=True)[1].lines[3].tolist() == alone.tolist()
