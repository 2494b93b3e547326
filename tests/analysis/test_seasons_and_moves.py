"""Studies on the ODE, with seasons and moves on a date."""

import numpy as np
import pytest

from fadeout import compare, elasticities, equilibria, simulate, sweep
from fadeout.analysis.theory.equilibria import reproduction_number
from fadeout.branching import MasterEquation
from fadeout.models.errors import InputError
from fadeout.ode.noise.sums import covariance_by_chance
from fadeout.scenarios import Scenario


def sis(infection, recovery, initial=None, **more):
    events = [
        {"name": "infection", "from": "S", "to": "I", "rate": infection, "by": ["I"]},
        {"name": "recovery", "from": "I", "to": "S", "rate": recovery},
    ]
    run = {"until": 2, "engines": ["ode"]}
    initial = initial or {"S": 900, "I": 100}
    return Scenario(infected=["I"], initial=initial, events=events, run=run, **more)


def test_a_seasonal_model_has_one_r0_and_is_not_said_to_die_in_its_low_season():
    scenario = sis("beta * (1 - 0.9 * cos(2 * pi * t))", 1, parameters={"beta": 3})
    result = simulate(scenario)
    swept = sweep(scenario, {"beta": [3]}, measures=["extinction"]).table.r0[0]
    found = equilibria(scenario)
    for r0 in (result.summary["r0"], swept, found.r0, reproduction_number(scenario)):
        assert r0 == pytest.approx(3)
    assert found.growth_rate == pytest.approx(2)
    assert found.endemic is None
    assert "held at that of time 0" in found.note
    assert result.summary["endemic_prevalence"] is None
    assert "does not persist" not in " ".join(str(result).split())


def test_elasticities_pass_over_a_parameter_that_varies():
    parameters = {"gamma": 2, "trend": {"times": [0, 1], "values": [1, 3]}}
    scenario = sis("trend", "gamma", parameters=parameters)
    found = elasticities(scenario)
    assert found.parameter.tolist() == ["gamma"]
    assert found.r0[0] == pytest.approx(-1)
    assert np.isnan(found.prevalence[0])
    with pytest.raises(InputError, match="trend varies"):
        elasticities(scenario, ["trend"])


def test_the_share_and_the_interval_of_a_move_can_be_swept():
    changes = [{"at": 0.5, "every": "gap", "move": {"from": "I", "to": "S", "share": "p"}}]
    scenario = sis(0, 0, parameters={"p": 0.5, "gap": 1}, changes=changes)
    for name, values, left in (("p", [0.1, 0.8], [0.81, 0.04]), ("gap", [0.5, 2], [1 / 16, 0.5])):
        found = sweep(scenario, {name: values}, measures=["prevalence"])
        assert found.table.final_prevalence.tolist() == pytest.approx(0.1 * np.array(left))


@pytest.mark.filterwarnings("ignore:Cost-effectiveness")
def test_a_move_is_costed_at_the_price_and_discount_of_its_date():
    changes = [
        {"at": 0, "every": 1, "move": {"from": "I", "to": "S", "share": "p"}},
        {"at": 1, "set": {"price": 30}},
    ]
    scenario = sis(
        0,
        0,
        parameters={"p": 0, "price": 10},
        changes=changes,
        arms=[{"name": "none"}, {"name": "rounds", "set": {"p": 0.5}}],
        economics={"costs": {"move": "price"}, "discount": 0.25},
    )
    totals = compare(scenario).tables["totals"].set_index(["arm", "measure"])
    # The round on the last date is not paid for.
    assert totals.loc["rounds", "cost"].iloc[0] == pytest.approx(50 * 10 + 25 * 30 / 1.25)


@pytest.mark.parametrize(
    "move",
    [
        {"from": "I", "to": "S", "share": 0.5},
        {"from": ["S", "I"], "to": {"S": 0.2, "I": 0.8}, "people": 40},
    ],
)
def test_process_noise_with_a_season_and_a_move_meets_the_master_equation(move):
    changes = [{"at": 0, "every": 0.7, "move": move}]
    rates = "2 * (1 + cos(2 * pi * t))", "1 / (1 + I / 100)"
    scenario = sis(*rates, {"S": 50, "I": 100}, changes=changes)
    compiled, times = scenario.compiled, np.array([0.9])
    states, chances, _ = MasterEquation(scenario).evolve(times)
    exact = chances[0] @ states[:, 1] ** 2 - (chances[0] @ states[:, 1]) ** 2
    on_firings = np.zeros((1, 1, len(compiled.table.names)))
    cases = np.array([[[0.0, 1.0]]])
    found = covariance_by_chance(compiled.periods, compiled.start, times, cases, on_firings)
    assert found[0, 0] == pytest.approx(exact, rel=0.02)
