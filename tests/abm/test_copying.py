"""A copy or a pickle of a run continues its path, and a discarded model is freed."""

import copy
import gc
import os
import pickle
import subprocess
import sys
import weakref
from pathlib import Path

import mesa
import networkx as nx
import numba
import numpy as np
import pytest

from fadeout.abm import Epidemic, Person
from fadeout.abm.live_run import LiveRun
from fadeout.scenarios import built_in, load
from support import event, on_graph, pairs, sis

GROWING = sis(
    per_partner=8,
    size=30,
    contacts=pairs(max_partners=3),
    events=[event(None, "S", 100), event("I", None, 0.3)],
)
SCENARIOS = {
    "growing": GROWING,
    "programmes": load("young-adults", population=150),
    "dated change": load("school", {"population": 230, "changes.1.at": 1.3}),
    "network": on_graph(
        nx.relabel_nodes(nx.karate_club_graph(), "member {}".format),
        8,
        events=[event("I", "S", 0.5, name="turnover", replace=True)],
    ),
}


def pickled(thing):
    return pickle.loads(pickle.dumps(thing))


each_way = pytest.mark.parametrize("copied", [copy.deepcopy, pickled])


def state_of(model):
    return (
        model.years,
        model.datacollector.model_vars,
        [(person.unique_id, person.label, person.state) for person in model.agents],
        list(model.graph.edges),
        model.events.to_csv(),
        list(model.transmission_tree.edges),
        model.random.getstate(),
        model.rng.bit_generator.state,
    )


def stepped(model, steps):
    for _ in range(steps):
        model.step()
    return model


def arrays_of(part):
    if isinstance(part, tuple):
        return [array for inner in part for array in arrays_of(inner)]
    return [part.base if isinstance(part, np.void) else part]


@each_way
@pytest.mark.parametrize("name", SCENARIOS)
def test_a_copy_continues_the_path_and_leaves_the_original_alone(name, copied):
    untouched, model = (Epidemic(SCENARIOS[name], run=1, every=0.5, log=True) for _ in range(2))
    twin = copied(stepped(model, 2))
    expected = state_of(stepped(untouched, 6))
    assert state_of(stepped(twin, 4)) == expected
    assert state_of(stepped(model, 4)) == expected


@each_way
def test_a_copied_run_shares_no_memory_needs_no_compiling_and_still_grows(copied):
    run = LiveRun(GROWING, 1, 0, log=True)
    first_room = len(run.arrays.people)
    run.advance_to(1)
    twin = copied(run)
    assert numba.typeof(twin.arrays) == numba.typeof(run.arrays)
    assert np.array_equal(twin.arrays.arena, run.arrays.arena)
    for old, new in zip(arrays_of(run.arrays), arrays_of(twin.arrays), strict=True):
        assert not np.may_share_memory(old, new)
    run.advance_to(5)
    room = len(twin.arrays.people)
    twin.advance_to(5)
    assert first_room < room < len(twin.arrays.people)
    assert twin.counts() == run.counts()


class Patient(Person):
    def __init__(self, model, place):
        super().__init__(model, place)
        self.visits = []


def visits_times(person, factor):
    return factor * len(person.visits)


class Clinic(Epidemic):
    agent_type = Patient
    watch = ("infection",)

    def __init__(self):
        super().__init__(GROWING, run=2, every=0.5, log=True)
        self.treated = []
        self.datacollector = mesa.DataCollector(
            {"treated": self.number_treated},
            {"state": "state", "cost": [visits_times, [20]]},
            {Patient: {"label": "label"}},
        )

    def number_treated(self):
        return len(self.treated)

    def on_event(self, event):
        event.person.visits.append(event.time)
        if self.random.random() < 0.3 * self.rng.random():
            event.person.state = "S"
            self.treated.append(event.person)


def clinic_state(model):
    treated = [(one.label, one.visits, one.present, one.model is model) for one in model.treated]
    costs = model.datacollector.get_agent_vars_dataframe().to_csv()
    return state_of(model), treated, costs


@pytest.mark.parametrize("copied", [copy.copy, copy.deepcopy, pickled])
def test_subclasses_keep_their_attributes_callbacks_and_reporters(copied):
    model = stepped(Clinic(), 3)
    assert {person.present for person in model.treated} == {True, False}
    twin = copied(model)
    expected = clinic_state(stepped(Clinic(), 5))
    assert clinic_state(stepped(twin, 2)) == expected
    assert clinic_state(stepped(model, 2)) == expected


@pytest.mark.thorough
def test_a_pickle_continues_in_another_process():
    Path("model.pickle").write_bytes(pickle.dumps(stepped(Clinic(), 2)))
    program = f"""
import pickle, sys, test_copying
# The pickle names this file as pytest does.
sys.modules[{__name__!r}] = sys.modules[{__name__.split(".")[0]!r}] = test_copying
with open("model.pickle", "rb") as file:
    model = test_copying.stepped(pickle.load(file), 2)
sys.stdout.buffer.write(pickle.dumps(test_copying.clinic_state(model)))
"""
    path = os.pathsep.join([*sys.path, str(Path(__file__).parent)])
    found = subprocess.check_output(
        [sys.executable, "-c", program], env=os.environ | {"PYTHONPATH": path}
    )
    assert pickle.loads(found) == clinic_state(stepped(Clinic(), 4))


def test_a_copy_made_within_a_step_finishes_it_and_goes_on():
    class Saver(Epidemic):
        watch = ("partner ends",)

        def on_event(self, event):
            self.told.append(event.time)
            if self is model and len(self.told) == 1:
                twins.append(copy.deepcopy(self))

    model, twins = Saver(GROWING, run=0, every=1, log=True), []
    model.told = []
    leaver = next(person for person in model.agents if len(person.partners) > 1)
    partners = len(leaver.partners)
    leaver.remove()
    stepped(model, 2)
    assert model.told[:partners] == [0] * partners
    assert state_of(stepped(twins[0], 2)) == state_of(model)
    assert twins[0].told == model.told


@each_way
def test_people_who_refer_to_one_another_are_copied_with_their_model(copied):
    people = list(Epidemic(sis(size=600), run=0).agents)
    for person, friend in zip(people, [*people[1:], people[0]], strict=True):
        person.friend = friend
    person = copied(people[7])
    twins = list(person.model.agents)
    assert person is twins[7]
    assert person.model is not people[7].model
    assert [one.friend for one in twins] == [*twins[1:], twins[0]]


class Slotted(Person):
    __slots__ = ("score",)


class Forgetful(Person):
    def __getstate__(self):
        return super().__getstate__() | {"score": 0}


@each_way
@pytest.mark.parametrize(("kind", "score"), [(Slotted, 3), (Forgetful, 0)])
def test_people_may_have_their_own_way_to_be_pickled(kind, score, copied, monkeypatch):
    monkeypatch.setattr(Epidemic, "agent_type", kind)
    model = Epidemic(sis(size=20), run=0)
    for person in model.agents:
        person.score = 3
    found = [(person.state, person.score) for person in copied(model).agents]
    assert found == [(person.state, score) for person in model.agents]


@each_way
@pytest.mark.parametrize("name", [*built_in(), "network"])
def test_scenarios_are_copied_whole(name, copied):
    scenario = SCENARIOS[name] if name == "network" else load(name)
    twin = copied(scenario)
    assert twin.to_toml() == scenario.to_toml()
    assert twin.set({"run.seed": 4}).values() == scenario.values()


def test_discarded_models_are_freed_and_ids_stay_unique():
    model = Epidemic(GROWING, run=0, every=0.2)
    twin = copy.deepcopy(model)
    for one in (model, twin):
        mesa.Agent(one)
        ids = [agent.unique_id for agent in stepped(one, 1).agents]
        assert len(set(ids)) == len(ids) > 31
    references = [weakref.ref(model), weakref.ref(twin)]
    del model, twin, one
    gc.collect()
    assert [reference() for reference in references] == [None, None]
