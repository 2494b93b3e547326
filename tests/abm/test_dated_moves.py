"""Moves on a date in both simulators, against the binomial and hypergeometric distributions."""

import copy
import pickle

import numpy as np
import pytest
from scipy import stats

from fadeout.abm import Epidemic
from fadeout.abm.ensemble import Ensemble
from fadeout.abm.live_run import LiveRun
from fadeout.abm.run_spec import trajectory_spec
from fadeout.branching import extinction_probability
from fadeout.scenarios import Scenario
from support import (
    assert_chance,
    assert_sample_mean,
    assert_share,
    birth_death,
    event,
    every_sampler,
    fixed,
    pairs,
    sis,
)


def move(at, source, to, every=None, until=None, **amount):
    moved = {"from": source or [], "to": to or []} | amount
    return {"at": at, "every": every, "until": until, "move": moved}


def moving(initial, *changes, **keys):
    events = keys.pop("events", [event("A", "A", 0)])
    return Scenario(initial=initial, events=events, changes=list(changes), **keys)


def runs_of(scenario, engine, times, runs):
    spec, times = trajectory_spec(scenario), np.array(times, float)
    return Ensemble(spec, engine, times, seed=1, detailed=True).run(0, runs, with_paths=True)[1]


def assert_follows(sample, distribution):
    assert_sample_mean(sample, distribution.mean())
    cuts = distribution.ppf([0.02, 0.2, 0.5, 0.8, 0.98])
    assert_share((sample[:, None] <= cuts).mean(axis=0), distribution.cdf(cuts), len(sample))


@pytest.mark.parametrize(("engine", "size"), [("counts", 100), ("counts", 10**8), ("agents", 100)])
def test_a_share_is_binomial(engine, size):
    scenario = moving({"A": size, "B": 0, "C": 0}, move(1, "A", {"B": 0.25, "C": 0.75}, share=0.4))
    counts = runs_of(scenario, engine, [1], 5000).counts[:, 0]
    for column, chance in enumerate([0.6, 0.1, 0.3]):
        assert_follows(counts[:, column], stats.binom(size, chance))


@pytest.mark.parametrize(("engine", "unit"), [("counts", 10), ("counts", 10**7), ("agents", 10)])
def test_a_number_of_people_is_taken_without_replacement(engine, unit):
    initial = {"A": 3 * unit, "B": 5 * unit, "C": 2 * unit}
    scenario = moving(initial, move(1, ["A", "B", "C"], None, people=6 * unit))
    counts = runs_of(scenario, engine, [1], 5000).counts[:, 0]
    assert np.all(counts.sum(axis=1) == 4 * unit)
    # With many people the distribution is normal, and SciPy's exact one is slow.
    normal = stats.norm(1.2 * unit, np.sqrt(4 * unit * 0.3 * 0.7 * 0.6))
    assert_follows(counts[:, 0], stats.hypergeom(100, 30, 40) if unit == 10 else normal)


@every_sampler
def test_nobody_is_moved_twice_by_one_move(engine):
    scenario = moving({"A": 40, "B": 0}, move(1, ["A", "B"], {"A": 0.5, "B": 0.5}, share=1))
    found = runs_of(scenario, engine, [1], 2000)
    assert np.all(found.firings[:, 0, -1] == 40)
    assert_follows(found.counts[:, 0, 1], stats.binom(40, 0.5))


@every_sampler
def test_dates_order_and_tallies(engine):
    scenario = moving(
        {"A": 0, "B": 0},
        move(0, None, "A", every=0.1, until=0.7, people="n"),
        move(0.3, "A", "B", people=1000),
        {"at": 0.3, "set": {"n": 20}},
        move(1, "B", None, every=1, people=1),
        parameters={"n": 10},
        infected=["B"],
    )
    found = runs_of(scenario, engine, [0, 0.2, 0.3, 0.9, 20], 2)
    assert found.counts[1].tolist() == [[0, 0], [30, 0], [0, 50], [80, 50], [80, 30]]
    assert found.infections[1].tolist() == [0, 0, 50, 50, 50]
    np.testing.assert_allclose(found.person_years[1, 3], [6 + 20 * 1.4, 50 * 0.6])


@every_sampler
def test_a_fraction_of_a_person_is_rounded_at_random(engine):
    found = runs_of(moving({"A": 0}, move(1, None, "A", people=2.3)), engine, [1], 4000).counts
    assert set(found.ravel()) == {2, 3}
    assert_share(np.mean(found == 3), 0.3, 4000)


@every_sampler
def test_rates_take_up_the_counts_after_a_move(engine):
    events = [event("A", "C", "2", by="B"), event("A", "D", "B / 100")]
    initial = {"A": 100, "B": 0, "C": 0, "D": 0}
    scenario = moving(initial, move(1, None, "B", people=100), events=events, infected=["B"])
    left = runs_of(scenario, engine, [1.5], 300).counts[:, 0, 0].sum()
    assert_share(left / 30_000, np.exp(-1), 30_000)


def test_a_move_starts_timers():
    stay = {"name": "stay", "from": "B", "to": "C", "duration": fixed(0.5)}
    scenario = moving({"A": 9, "B": 0, "C": 0}, move(1, "A", "B", people=4), events=[stay])
    counts = runs_of(scenario, "agents", [1.49, 1.51], 1).counts
    assert counts.tolist() == [[[5, 4, 0], [5, 0, 4]]]


def test_agents_are_chosen_evenly():
    scenario = moving(
        {"A": 6, "B": 0},
        move(0.5, "A", "B", every=1, people=2),
        move(1, "B", "A", every=1, share=1),
    )
    epidemic = Epidemic(scenario, seed=1, log=True, every=3000)
    epidemic.step()
    moved = epidemic.events.query("after == 'B'")
    assert_share(moved.person.value_counts().to_numpy() / 3000, np.full(6, 1 / 3), 3000)


def test_a_run_copied_halfway_through_a_move_goes_on_alike():
    changes = [move(0.5, "S", "I", share=0.5), move(0.7, None, "S", people=200)]
    seasonal = [event("I", "S", "1 + sin(9 * t)", name="cure")]
    scenario = sis(size=40, per_partner=5, contacts=pairs(), changes=changes, events=seasonal)
    plain = LiveRun(scenario, seed=1, run=0, log=True)
    plain.advance_to(1.5)
    watched, twins = LiveRun(scenario, seed=1, run=0, log=True, watch=["move"]), []

    def copy_early_on(entry):
        if len(twins) < 4:
            twins.extend([copy.deepcopy(watched), pickle.loads(pickle.dumps(watched))])

    watched.advance_to(1.5, copy_early_on)
    assert len(twins) == 4
    for twin in [watched, *twins]:
        twin.advance_to(1.5)
        assert sum(twin.counts().values()) == 240
        for field in ("time", "identity", "what"):
            np.testing.assert_array_equal(
                *(np.concatenate(run.log)[field] for run in (twin, plain))
            )


@every_sampler
def test_introductions_follow_moves_and_theta_does_not(engine):
    scenario = birth_death(2, 1, changes=[move(0, "X", None, share=0.5)])
    assert_chance(scenario.set({"extinction.outbreak": 30}), engine, 4000, 0.75)
    assert extinction_probability(scenario) == pytest.approx(0.5)
