"""People as arrays, and `Person`s that are made only when they are used."""

import gc
import weakref

import mesa
import numpy as np
import pytest

from fadeout.abm import Epidemic, Person
from fadeout.abm.in_mesa import repairs
from fadeout.models import InputError
from fadeout.scenarios import load
from support import event, pairs, sis

YOUNG = load("young-adults", {"population": 300, "counted": ["visit"]})
GROWING = sis(size=40, contacts=pairs(), events=[event(None, "S", 60), event("S", None, 0.5)])


class Watcher(Epidemic):
    watch = ("diagnosis", "treatment")

    def __init__(self, scenario):
        super().__init__(scenario, seed=4, every=1, log=True)
        self.told = []

    def on_event(self, event):
        self.told.append((event.name, event.time, event.person and event.person.unique_id))


def test_each_column_has_what_each_person_has():
    model = Epidemic(YOUNG, seed=1, every=3)
    model.step()
    people, agents = model.people, model.agents
    people[::2].set(condom_use=0.25)
    for name in ("label", "present", "state", "infected", "age", "activity", "active", "educated"):
        assert getattr(people, name).tolist() == agents.get(name)
    nodes = model.graph.nodes
    for name in ("state", "age", "activity", "active", "educated"):
        assert agents.get(name) == [nodes[person.label][name] for person in agents]
    assert people.infected.tolist() == [state[0] != "S" for state in people.state]
    wanted = [None if np.isnan(use) else use for use in people.get("condom_use")]
    assert wanted == agents.map("get", "condom_use") == [0.25, None] * 150
    index, partners = people.partners
    expected = [(person, partner) for person in agents for partner in person.partners]
    assert list(zip(people[index], partners, strict=True)) == expected
    assert len(expected) == 2 * len(model.graph.edges) > 0
    assert (len(people.friends[1]), people[7]) == (0, agents[7])


def test_acting_on_many_is_acting_on_each_in_turn():
    together, singly = Watcher(YOUNG), Watcher(YOUNG)
    generator = np.random.default_rng(5)
    for _ in range(2):
        chosen = generator.integers(250, size=120)  # some come twice
        factors, uses = generator.uniform(0, 3, 120), generator.uniform(size=120)
        group, each = together.people[chosen], [singly.agents[index] for index in chosen]
        states = [
            ("A" if use < 0.5 else "S") + one.state[1] for use, one in zip(uses, each, strict=True)
        ]
        group.state = states
        group.educated = uses > 0.3
        group.set(partner_rate=factors, infectiousness=2, condom_use=uses)
        positive = group.test()
        group[:40].treat()
        group.count("visit")
        group[np.r_[:10, :10]].remove()
        for person, state in zip(each, states, strict=True):
            person.state = state
        for person, use in zip(each, uses, strict=True):
            person.educated = use > 0.3
        for person, factor, use in zip(each, factors, uses, strict=True):
            person.set(partner_rate=factor, infectiousness=2, condom_use=use)
        assert [person.test() for person in each] == positive.tolist()
        for person in each[:40]:
            person.treat()
        for person in each:
            person.count("visit")
        for person in each[:10]:
            person.remove()
        together.step()
        singly.step()
    assert together.events.equals(singly.events)
    assert together.told == singly.told != []
    assert together.agents.get(["unique_id", "age"]) == singly.agents.get(["unique_id", "age"])


@pytest.mark.parametrize(
    "given",
    [
        {"susceptibility": [1, -1, 1]},
        {"susceptibility": [1, np.nan, 1]},
        {"susceptibility": [1, 1001, 1]},
        {"susceptibility": [True, False, True]},
        {"susceptibility": [1, 2]},
        {"condom_use": [0.5, 1.5, np.nan]},
        {"condom_use": ["half", 0.5, 0.5]},
    ],
)
def test_one_bad_value_changes_nobody(given):
    people = Epidemic(YOUNG, seed=1).people[:3]
    with pytest.raises(InputError):
        people.set(infectiousness=2, **given)
    assert people.get("infectiousness").tolist() == [1, 1, 1]


def test_a_change_that_would_reach_nobody_or_the_wrong_person_is_refused():
    model = Epidemic(YOUNG, seed=1, every=2)
    people = model.people
    people[:3].set(condom_use=["20%", None, 0.5])
    assert people[:3].get("condom_use") == pytest.approx([0.2, np.nan, 0.5], nan_ok=True)
    with pytest.raises(ValueError, match="read-only"):
        people.state[0] = "Am"
    with pytest.raises(AttributeError):
        people.susceptibility = 0
    with pytest.raises(InputError):
        people[:2].state = ["Sm", "nowhere"]
    model.step()
    with pytest.raises(InputError, match="has left"):
        people.treat()
    assert 0 < len(people[people.present].age) < len(people)


def test_it_makes_no_difference_when_agents_are_first_looked_at():
    class Meeting(Epidemic):
        watch = ("infection",)

        def on_event(self, event):
            event.person.was_met = True

    early, late = (Meeting(GROWING, seed=2, every=0.5) for _ in range(2))
    live_set = early.agents
    for model in (early, late):
        mesa.Agent(model)
        for _ in range(4):
            model.step()
    assert 0 < len(mesa.Model.agents.fget(late)) < len(live_set) / 2
    late = late.fork()
    names = ["unique_id", "label", "was_met"]
    assert late.agents.get(names, "default") == live_set.get(names, "default")
    assert late.agents_by_type[Person].get("label") == late.people.label.tolist()
    assert len(set(live_set.get("unique_id"))) == sum(early.counts.values()) + 1


def test_mesas_own_ways_to_reach_agents_find_everyone():
    assert Epidemic(GROWING).agent_types == [Person]
    assert len(Epidemic(GROWING).agents_by_type[Person]) == 40
    model = Epidemic(GROWING)
    collector = mesa.DataCollector(agent_reporters={"state": "state"})
    collector.collect(model)
    assert len(collector.get_agent_vars_dataframe()) == 40
    model = Epidemic(GROWING)
    model.remove_all_agents()
    assert sum(model.counts.values()) == 0


def test_a_person_whose_making_or_removal_does_something_is_not_put_off():
    class Immune(Person):
        def __init__(self, model, place):
            super().__init__(model, place)
            self.set(susceptibility=0)

        def remove(self):
            removed.append(self.label)
            super().remove()

    removed = []
    model = type("Town", (Epidemic,), {"agent_type": Immune})(GROWING, seed=1)
    model.step()
    assert not model.people.get("susceptibility").any()
    removed.clear()
    leavers = model.people[:3]
    leavers.remove()
    assert removed == leavers.label.tolist()


def test_models_that_are_done_with_do_not_pile_up(monkeypatch):
    monkeypatch.setattr(repairs, "_MOST_UNCOLLECTED", 0)
    gc.disable()
    try:
        first = weakref.ref(Epidemic(GROWING))
        Epidemic(GROWING)
        assert first() is None
    finally:
        gc.enable()
