"""Catching a second infection counts, and a change within one infection does not."""

import numpy as np
import pytest

from fadeout.abm import Epidemic
from fadeout.analysis import compare, equilibria, simulate
from fadeout.scenarios import Scenario
from support import event, sis

RUN = {"until": 2, "every": 1}
GROUPS = {"a": ["A", "AB"], "b": ["B", "AB"], "any": ["A", "B", "AB"], "all": ["S", "A", "B", "AB"]}
CLEARING = [event("A", "S", 1), event("AB", "B", 1), event("B", "S", 2), event("AB", "A", 2)]


def catching(a, b):
    return [event("S", "A", *a), event("B", "AB", *a), event("S", "B", *b), event("A", "AB", *b)]


CATCHING = catching((2, "a"), (3, "b"))


def together(events=CATCHING, size=1000, **keys):
    """A fifth have one infection and half have the other, independently."""
    initial = {"S": 0.4 * size, "A": 0.1 * size, "B": 0.4 * size, "AB": 0.1 * size}
    keys = {"infected": GROUPS["any"], "initial": initial, "groups": GROUPS, "run": RUN} | keys
    return Scenario(events=[*events, *CLEARING], **keys)


def incidence(result, group=None):
    return result.series("incidence", group=group).to_numpy()[1:, 0]


def alone(beta, recovery, cases, imports=0):
    scenario = sis(beta, recovery, cases=cases, events=[event("S", "I", imports)], run=RUN)
    return incidence(simulate(scenario, engines=["ode"]))


@pytest.mark.parametrize(
    ("events", "imports"),
    [
        (CATCHING, 0),
        (catching(("2 * a / N",), ("3 * b / N",)), 0),
        (CATCHING + [one | {"name": "abroad"} for one in catching((0.1,), (0.1,))], 0.1),
    ],
    ids=["contacts", "counts", "imports"],
)
def test_each_infection_has_the_incidence_that_it_has_alone(events, imports):
    result = simulate(together(events), engines=["ode"])
    a, b = alone(2, 1, 200, imports), alone(3, 2, 500, imports)
    for group, expected in {"a": a, "b": b, "any": a + b, "all": a + b, None: a + b}.items():
        assert incidence(result, group) == pytest.approx(expected), group


@pytest.mark.parametrize("engine", ["counts", "agents", "exact", "partnership_ode", "stages"])
def test_every_engine_counts_each_catch(engine):
    keys = {"contacts": {"kind": "partnerships", "form": 9, "separate": 3}}
    scenario = together(size=10, **keys if engine == "partnership_ode" else {})
    if engine == "stages":
        timed = {"duration": {"mean": 1, "distribution": "gamma", "cv": 0.5}, "rate": None}
        engine, scenario = "counts", together([*CATCHING, event("AB", "S", 1) | timed], 10)
    result = simulate(scenario, engines=[engine], runs=20)

    def fired(*names):
        return sum(result.series(f"{name} events").to_numpy()[1:, 0] for name in names)

    a, b = fired("S to A", "B to AB"), fired("S to B", "A to AB")
    assert fired("B to AB").sum() > 0
    for group, expected in {"a": a, "b": b, "all": a + b, None: a + b}.items():
        assert incidence(result, group) == pytest.approx(expected), group


def test_two_infections_caught_at_once_are_two():
    events = [*CATCHING, event("S", "AB", 1, "AB"), event(None, "AB", 7)]
    table = together(events).compiled.table
    assert table.new_infections.tolist() == [1, 1, 1, 1, 2, 2, 0, 0, 0, 0]
    of_a = table.entered @ table.incidence_weights(table.layout.mask(["a"]))
    assert of_a.tolist() == [1, 1, 0, 0, 1, 1, 0, 0, 0, 0]


def test_infections_as_factors_count_only_as_they_are_caught():
    strata = {"x": {"levels": ["no_x", "early", "late"]}, "y": {"levels": ["no_y", "has_y"]}}
    events = [event("no_x", "early", 2, "late"), event("no_y", "has_y", 3, "has_y")]
    events += [event("early", "late", 1), event("early", "late", 1, "late", name="hastened")]
    infected = ["early", "late", "has_y"]
    table = Scenario(
        infected=infected, initial={"P": 60}, strata=strata, events=events
    ).compiled.table
    assert table.new_infections.tolist() == [name.startswith("no_") for name in table.names]
    of_y = table.entered @ table.incidence_weights(table.layout.mask(["has_y"]))
    assert of_y.tolist() == [name == "no_y to has_y" for name in table.names]


def test_a_change_of_strain_is_no_new_infection():
    events = [event("S", "W", 2, "W"), event("S", "R", 2, "R"), event("W", "R", 0.1)]
    events += [event("W", "R", 1, "R"), event("R", "W", 1, "W")]
    scenario = Scenario(infected=["W", "R"], initial={"S": 9, "W": 1, "R": 1}, events=events)
    assert scenario.compiled.table.new_infections.tolist() == [1, 1, 0, 0, 0]


def test_a_second_infection_has_its_infectors_strain():
    strain = {"levels": ["mild", "harsh"], "strains": True, "only": ["B", "AB"]}
    initial = {"S": 600, "A": 300, "B_mild": 100, "AB": 0}
    result = simulate(together(initial=initial, strata={"strain": strain}), engines=["ode"])
    assert not incidence(result, "harsh").any()
    assert incidence(result, "mild") == pytest.approx(alone(3, 2, 100))


def test_r0_is_that_of_the_stronger_infection():
    assert equilibria(together()).r0 == pytest.approx(2)


def test_preventing_one_infection_averts_none_of_the_other():
    arms = [{"name": "now"}, {"name": "vaccine", "set": {"beta": 2}}]
    scenario = together(catching((2, "a"), ("beta", "b")), parameters={"beta": 3}, arms=arms)
    table = compare(scenario.set({"run.engines": ["ode"]})).tables["by_group"]
    averted = table[table.measure == "infections averted"].set_index("group").estimate
    expected = np.sum(alone(3, 2, 500) - alone(2, 2, 500))
    assert averted[["a", "b", "all"]].tolist() == pytest.approx([0, expected, expected], abs=1e-4)


def test_the_tree_has_each_infection_under_its_own_kind():
    events = [one | {"name": one["by"]} for one in CATCHING]
    initial = {"S": 60, "A": 10, "B": 10, "AB": 0}
    model = Epidemic(together(events, initial=initial), seed=1, log=True)
    model.step()
    model.step()
    catches = model.events.query("event in ['a', 'b']")
    assert catches.infection.all()
    tree = model.transmission_tree
    assert len(tree) == 20 + len(catches)
    for infector, _, name in tree.edges(data="event"):
        assert {kind for *_, kind in tree.in_edges(infector, data="event")} <= {name}
