"""`Epidemic.fork` and `Epidemic.set`: one past, and any setting changed from then on."""

import numpy as np
import pytest

from fadeout.abm import Epidemic
from fadeout.models import InputError, Model
from fadeout.scenarios import load
from support import assert_sample_mean, assert_share, event, pairs, sis, still


def stepped(scenario, steps=1, **options):
    model = Epidemic(scenario, every=1, **{"run": 0} | options)
    for _ in range(steps):
        model.step()
    return model


def edges(model):
    return {frozenset(edge) for edge in model.graph.edges}


def test_a_plain_fork_takes_the_same_path_and_a_seed_gives_another():
    model = stepped(load("young-adults", population=1500))
    same, other, again = model.fork(), model.fork(seed=5), model.fork(seed=5)
    assert edges(other) == edges(model)
    for one in (model, same, other, again):
        one.step()
    assert edges(same) == edges(model) != edges(other) == edges(again)
    assert (other.seed, other.random.random()) == (5, again.random.random())


def test_partnerships_stay_the_same_when_only_care_changes():
    model = stepped(load("young-adults", population=1500))
    fork = model.fork(screening=3, **{"notification.action": "treat"})
    model.step()
    fork.step()
    assert edges(fork) == edges(model)
    assert fork.prevalence < model.prevalence
    assert (fork.values()["screening"], model.values()["screening"]) == (3, 0.15)


def test_a_parameter_changes_from_now_on_and_overrules_earlier_changes_only():
    changes = [{"at": 0.5, "set": {"recovery": 0}}, {"at": 2, "set": {"recovery": 0}}]
    model = stepped(still(20_000, 20_000, changes=changes))
    model.set(recovery=1)
    model.step()
    model.step()
    assert_share(model.prevalence, np.exp(-1), 20_000)


def test_a_model_that_is_no_scenario_takes_parameters():
    model = Model(
        infected=["I"],
        parameters={"g": 0},
        initial={"S": 0, "I": 5000},
        events=[event("I", "S", "g")],
    )
    epidemic = stepped(model)
    epidemic.set(g="g + 2")
    epidemic.step()
    assert_share(epidemic.prevalence, np.exp(-2), 5000)


def test_rounds_and_moves_are_neither_lost_nor_repeated():
    move = {"at": 1, "every": 1, "move": {"from": "I", "to": "S", "people": 10}}
    old = {"name": "old", "every": 1, "coverage": 1, "group": "well"}
    model = stepped(still(changes=[move], screening=[old], groups={"well": ["S"]}), log=True)
    model.set({"add.screening": {"name": "new", "at": [0.5, 1.5], "group": "well"}})
    model.step()
    events = model.events
    assert events.query("event == 'move'").groupby("time").size().to_dict() == {1: 10, 2: 10}
    tests = events.query("event == 'test'").groupby("time").size().to_dict()
    assert tests == {0: 1000, 1: 1010, 1.5: 1010, 2: 1020}


def test_a_new_programme_and_a_new_rule_of_pairing_take_effect():
    model = stepped(still(4000, 4000, contacts=pairs()))
    model.set({"add.screening": {"rate": 1}, "contacts.max_partners": 3})
    model.step()
    assert_share(model.prevalence, np.exp(-1), 4000)
    assert max(degree for _, degree in model.graph.degree) == 3


def test_people_are_sorted_anew_when_concurrency_comes_to_matter():
    kinds = {"one": {"form": 2, "separate": 4, "max_partners": 5}}
    infection = event("S", "I", None, "I", per_partner=0)
    scenario = still(size=4000).set(
        {"events": [infection], "contacts": {"kind": "partnerships"}, "partnerships": kinds}
    )
    model = stepped(scenario)
    model.set({"partnerships.one.concurrency": 0})
    for _ in range(4):
        model.step()
    assert_share(2 * len(edges(model)) / 4000, 1 / 3, 2000)


def test_a_rate_of_time_goes_on_from_the_same_date():
    seasonal = still(2000, 2000).set(recovery="0 * t")
    left = []
    for run in range(5):
        model = stepped(seasonal, run=run)
        model.set(recovery="t / 2")
        model.step()
        left.append(model.prevalence)
    assert_share(np.mean(left), np.exp(-0.75), 10_000)


def test_forks_with_seeds_are_independent_draws_from_the_same_state():
    model = stepped(still(50, 50)).fork(recovery=1)
    forks = [model.fork(seed=seed) for seed in range(100)]
    for fork in forks:
        fork.step()
    assert_sample_mean([fork.counts["I"] for fork in forks], 50 * np.exp(-1))


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ({"population": 50}, "people at the start"),
        ({"people.age_bands": [5]}, "age bands"),
        ({"contacts.kind": "mixed"}, "who pairs with whom"),
        ({"run.until": 3}, "throughout a run"),
        ({"bta": 1}, "beta"),
    ],
)
def test_what_cannot_change_is_refused_and_the_run_is_left_alone(setting, message):
    model = stepped(sis(contacts=pairs()))
    twin = model.fork()
    with pytest.raises(InputError, match=message):
        model.set(setting)
    model.step()
    twin.step()
    assert model.counts == twin.counts
