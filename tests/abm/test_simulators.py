"""What must hold of `counts` and of well-mixed `agents` alike."""

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import expm

from fadeout.analysis import simulate
from fadeout.models import Unsupported
from fadeout.scenarios import Scenario, load
from support import (
    assert_chance,
    assert_mean,
    assert_share,
    birth_death,
    codes,
    event,
    every_sampler,
    pairs,
    sis,
)

YEARS = np.arange(1, 51)
FIFTY_YEARS = {"until": 50, "every": 1, "runs": 10_000}


def immigration(batch, death):
    events = [event(None, ["X"] * batch, 1), event("X", None, death)]
    survive = np.exp(-death * YEARS)
    mean = batch * (1 - survive) / death
    variance = mean + batch * (batch - 1) * (1 - survive**2) / (2 * death)
    return Scenario(initial={"X": 0}, events=events, run=FIFTY_YEARS), mean, variance


def slow_decline():
    growth = np.exp(-0.01 * YEARS)
    variance = 100 * 21 * growth * (1 - growth)
    return birth_death(0.1, 0.11, 100, run=FIFTY_YEARS), 100 * growth, variance


@every_sampler
@pytest.mark.parametrize("case", [slow_decline(), immigration(1, 0.1), immigration(5, 0.2)])
def test_dsmts_criterion(engine, case):
    """Models 001-01, 002-01 and 004-01 of Evans, Gillespie and Wilkinson's test suite."""
    scenario, mean, variance = case
    result, runs = simulate(scenario, engines=[engine]), scenario.run.runs
    z = np.sqrt(runs / variance) * (result.series("X")[engine].iloc[1:] - mean)
    y = np.sqrt(runs / 2) * (result.series("X", "sd")[engine].iloc[1:] ** 2 / variance - 1)
    assert np.sum(np.abs(z) > 3) <= 2
    assert np.sum(np.abs(y) > 5) <= 2


@every_sampler
@pytest.mark.parametrize(("beta", "people"), [(2.0, 30), (200.0, 12)])
def test_the_whole_distribution_matches_the_master_equation(engine, beta, people):
    infected = np.arange(people + 1)

    def generator(rate):
        moves = np.diag((rate * infected * (people - infected) / people)[:-1], 1)
        moves += np.diag(infected[1:], -1)
        return moves - np.diag(moves.sum(axis=1))

    expected = (expm(generator(1.0) * 0.7) @ expm(generator(beta) * 1.3))[3]
    run = {"until": 2, "every": 2, "runs": 20_000, "paths": 20_000}
    scenario = sis(1.0, size=people, cases=3, run=run, changes=[{"at": 0.7, "set": {"beta": beta}}])
    paths = simulate(scenario, engines=[engine]).tables["paths"]
    found = np.bincount(paths[paths.time == 2].I.astype(int), minlength=people + 1) / 20_000
    common = expected * 20_000 > 20
    assert_share(found[common], expected[common], 20_000)


def test_well_mixed_agents_and_counts_agree_in_distribution():
    settings = {"contacts.kind": "mixed", "population": 230, "changes.1.at": 1}
    settings |= {"run.until": 2, "run.every": 2, "run.paths": 8000}
    paths = simulate(load("school", settings), runs=8000).tables["paths"].query("time == 2")
    for name in ("Sm", "Im", "Ef", "incidence", "turnover events"):
        counts, agents = (paths[paths.engine == engine][name] for engine in ("counts", "agents"))
        assert stats.ks_2samp(counts, agents).pvalue > 1e-4


@every_sampler
def test_the_mean_approaches_the_ode_as_n_grows(engine):
    def at(people, runs):
        settings = {"contacts.kind": "mixed", "population": people, "run.until": 3, "run.every": 1}
        return simulate(load("school", settings), engines=["ode", engine], runs=runs)

    small, large = at(46, 2000), at(46_000, 30)
    for name in ("prevalence", "incidence", "turnover events"):
        assert_mean(large, engine, name, large.series(name)["ode"].iloc[1:])
    gaps = [abs(np.subtract(*result.series().iloc[-1])) for result in (small, large)]
    assert gaps[1] < gaps[0] / 10


@every_sampler
def test_an_open_population_that_shrinks_then_grows_follows_the_ode(engine):
    events = [event("I", None, 0.8), event(None, "S", "recovery * 500"), event("S", None, 0.1)]
    changes = [{"at": 3, "set": {"recovery": 30}}]
    run = {"until": 5, "every": 1, "runs": 30}
    scenario = sis(4, size=30_000, cases=3000, events=events, changes=changes, run=run)
    result = simulate(scenario, engines=["ode", engine])
    assert_mean(result, engine, "S", result.series("S")["ode"].iloc[1:])


@every_sampler
def test_extinction_approaches_the_branching_value(engine):
    settings = {"contacts.kind": "mixed", "population": 4000, "extinction.outbreak": 22}
    assert_chance(load("school", settings), engine, 6000, 0.637807)


@every_sampler
def test_extinction_of_a_birth_death_process_is_gamblers_ruin(engine):
    scenario = birth_death(1.2, 1, extinction={"introduce": {"X": 2}, "outbreak": 10, "until": 500})
    odds = 1 / 1.2
    expected = (odds**2 - odds**10) / (1 - odds**10)
    assert_chance(scenario, engine, 50_000, expected)


@every_sampler
def test_fractions_of_people_are_right_on_average_and_n_is_kept(engine):
    scenario = Scenario(initial={"A": 0.3, "B": 4.5, "C": 0.2}, run={"until": 1, "runs": 4000})
    result = simulate(scenario, engines=[engine])
    for name, expected in scenario.initial.items():
        assert_mean(result, engine, name, expected)
    assert set(result.tables["paths"][["A", "B", "C"]].sum(axis=1)) == {5}
    assert "rounded-start" in codes(result.notes)


@every_sampler
def test_whole_people_stay_whole_when_strata_split_them(engine):
    strata = {"age": {"levels": {"a": 0.3, "b": 0.45, "c": 0.25}}, "sex": {"levels": ["m", "f"]}}
    initial = {"S": 96, "E": 1, "I_m": 1, "I_f": 1, "R": 1}
    run = {"until": 1, "every": 1, "runs": 40, "paths": 40}
    scenario = Scenario(infected=["E", "I"], initial=initial, strata=strata, run=run)
    paths = simulate(scenario, engines=[engine]).tables["paths"]
    for name, people in initial.items():
        members = [scenario.compartments[place] for place in scenario.layout.members(name)]
        assert set(paths[members].sum(axis=1)) == {people}


@pytest.mark.parametrize(
    "scenario",
    [
        sis(cases=0, contacts=pairs()),
        sis(0, 0),
        Scenario(infected="I", initial={"I": 0}, events=[event("I", None, 1)]),
        sis(0, 0, 1, 1, contacts=pairs()),
    ],
)
def test_a_run_in_which_no_one_changes_is_valid(scenario):
    infected = simulate(scenario, runs=3).series("I")
    assert np.all(infected == scenario.initial["I"])


def test_the_result_depends_on_the_seed_and_not_on_the_workers():
    def table(seed, workers):
        school = load("school", {"run.until": 1})
        return simulate(school, runs=70, seed=seed, workers=workers).table

    assert table(5, 1).equals(table(5, 3))
    assert not table(5, 1).equals(table(6, 1))


def test_events_counts_changes_of_state():
    result = simulate(sis(run={"until": 1, "runs": 5}), engines=["counts", "agents"])
    for engine, found in result.summary["engines"].items():
        fired = sum(
            result.series(f"{name} events")[engine].sum() for name in ("infection", "recovery")
        )
        assert found["events"] == round(5 * fired)


@pytest.mark.parametrize("engine", ["ode", "counts"])
def test_growth_without_bound_stops_with_a_message(engine):
    with pytest.raises(Unsupported, match="balance arrivals and departures"):
        simulate(birth_death(5, 1, 100), engines=[engine], runs=1)
