"""A scenario cannot be edited to no effect, and takes values as Python programs hold them."""

import copy
import pickle
from datetime import timedelta

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from fadeout.analysis import simulate
from fadeout.models import InputError
from fadeout.models.language.spec import Spec
from fadeout.scenarios import Scenario, load
from support import on_graph, sis

COPIES = [lambda one: one, copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))]


def parts_of(given):
    if isinstance(given, Spec):
        inner = [value for _, value in given]
    elif isinstance(given, dict | list):
        inner = given.values() if isinstance(given, dict) else given
    else:
        return []
    return [given, *(part for item in inner for part in parts_of(item))]


@pytest.mark.parametrize("copied", COPIES)
def test_every_part_of_a_scenario_and_of_its_copies_refuses_an_edit(copied):
    original = load("young-adults", {"add.arms": {"name": "x", "set": {"changes": [{"at": 1}]}}})
    scenario = copied(original)
    parts = parts_of(scenario)
    assert len(parts) > 100
    for part in parts:
        if isinstance(part, Spec):
            edits = [("__setattr__", next(iter(part))[0], 1), ("__delattr__", next(iter(part))[0])]
        elif isinstance(part, dict):
            edits = [("__setitem__", "a", 1), ("update", {}), ("pop", "a"), ("__ior__", {})]
        else:
            edits = [("__setitem__", 0, 1), ("append", 1), ("sort",), ("__iadd__", [1])]
        for method, *arguments in edits:
            with pytest.raises(InputError, match="`set` gives a changed copy"):
                getattr(part, method)(*arguments)
    assert scenario == original != original.set(k=2)


@pytest.mark.parametrize("copied", COPIES)
def test_a_network_is_frozen_and_compares_by_content(copied):
    original = on_graph(nx.path_graph(4), [0])
    network = copied(original).contacts.graph
    with pytest.raises(ValueError, match="read-only"):
        network.ends[0] = 3
    with pytest.raises(InputError, match="in place"):
        network.labels.append(9)
    assert copied(original) == original != on_graph(nx.cycle_graph(4), [0])


def test_data_taken_out_can_be_edited():
    scenario = load("young-adults")
    for data in (scenario.to_dict(), copy.deepcopy(scenario.groups)):
        assert {type(part) for part in parts_of(data)} == {dict, list}
    initial = copy.copy(scenario.initial)
    initial["Ym"] = 1
    assert scenario.set(initial=initial).initial["Ym"] == 1


@pytest.mark.parametrize("method", ["model_copy", "copy"])
def test_a_pydantic_copy_runs_its_new_values_and_is_checked(method):
    update = getattr(sis(beta=3), method)
    changed = update(update={"parameters": {"beta": 5, "recovery": 2}})
    assert simulate(changed, engines=["ode"]).summary["r0"] == pytest.approx(2.5)
    with pytest.raises(InputError, match="cannot be negative"):
        update(update={"initial": {"S": -1, "I": 1}})


def test_numpy_values_and_lengths_of_time_are_taken_and_saved():
    scenario = sis(beta=np.array(4.0), cases=np.array(5)).set(
        {
            "events.recovery.rate": None,
            "events.recovery.duration": np.timedelta64(73, "D"),
            "run": {"until": pd.Timedelta(days=730), "runs": np.array(7)},
            "screening": [{"at": np.array([365, 730], "timedelta64[D]")}],
        }
    )
    arms = [{"name": "a", "set": {"beta": np.array(1.0), "testing.delay": timedelta(days=2)}}]
    Scenario(**scenario.to_dict(), arms=arms).save("saved.toml")
    saved = load("saved.toml")
    assert simulate(saved, engines=["ode"]).summary["r0"] == pytest.approx(0.8)
    assert (saved.times[-1], saved.run.runs, saved.initial["I"]) == (pytest.approx(2), 7, 5)
    assert saved.screening[0].at == ["365.0 days", "730.0 days"]
    assert saved.arms[0].set == {"beta": 1, "testing.delay": "2.0 days"}
    with pytest.raises(InputError, match="whole number"):
        sis(run={"runs": np.timedelta64(3, "D")})


def test_an_arm_may_give_a_programme_one_move_as_a_table():
    vaccine = {"name": "vaccine", "rate": 1, "move": {"from": "S", "to": "V"}}
    move = {"from": "I", "to": "V"}
    arms = [{"name": "a"}, {"name": "b", "set": {"programmes": {"vaccine": {"move": move}}}}]
    scenario = sis().set(
        {"initial": {"S": 9, "I": 1, "V": 0}, "programmes": [vaccine], "arms": arms}
    )
    assert list(scenario.in_arm(scenario.arms[1]).programmes[0].move[0].source) == ["I"]
