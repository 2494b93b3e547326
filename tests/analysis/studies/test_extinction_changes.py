"""The chance of dying out under changes and programmes, and which engine may answer for it."""

import math

import pytest
from scipy.integrate import quad

from fadeout.analysis import extinction, sweep, threshold, uncertainty
from fadeout.branching import extinction_by
from support import (
    assert_chance,
    assert_estimate,
    assert_share,
    clinic,
    codes,
    event,
    fixed,
    numbers_in,
    pairs,
    sir,
    sis,
    sis_gone,
)


def test_a_later_change_ends_outbreaks_that_had_grown():
    scenario = sis(3, 1, 150, changes=[{"at": 8, "set": {"beta": 0.2}}], run={"until": 14})
    expected = sis_gone(150, (8, 3, 1), (6, 0.2, 1))
    result = extinction(scenario, engines=["counts"], runs=3000)
    assert result.summary["exact"] == pytest.approx(expected, abs=1e-6)
    assert_estimate(result, "counts", expected)
    assert_chance(scenario, "agents", 3000, expected)
    table = sweep(scenario, {"recovery": [1]}, engines="exact,counts", measures="extinction").table
    assert table.extinction[0] == pytest.approx(expected, abs=1e-6)
    assert_share(table.extinction[1], expected, 1000)


def test_couples_follow_changes_moves_and_seasons():
    pulses = {"at": 0.25, "every": 0.5, "move": {"from": "I", "to": "S", "share": 0.3}}
    changes = [pulses, {"at": 0.6, "set": {"recovery": 0.4}}]
    scenario = sis(
        size=3000, per_partner="9 + 7 * sin(2 * pi * t)", contacts=pairs(), changes=changes
    )
    scenario = scenario.set({"run.until": 1.5})
    theory = extinction(scenario, engines=["partnership_branching"]).summary
    assert_chance(scenario, "agents", 2500, theory["partnership_branching"])


def test_uncertainty_and_sweeps_give_no_figure_of_another_model():
    couples = sis(per_partner=10, contacts=pairs(), extinction={"until": 100})
    result = uncertainty(couples, {"recovery": (0.999, 1.001)}, samples=5)
    assert result.summary["engine"] == "partnership_ode"
    assert result.table.set_index("outcome")["mean"]["extinction"] == pytest.approx(0.4, abs=1e-3)
    screened = sis(size=50, screening=clinic(3))
    table = sweep(screened, {"beta": [3]}, engines="branching,agents", runs=5).table
    assert table.r0.tolist() == pytest.approx([3, math.nan], nan_ok=True)
    assert table.leaves_out.astype(bool).tolist() == [True, False]


def test_an_engine_that_was_not_asked_for_appears_only_where_it_is_right():
    timed = {"name": "recovery", "from": "I", "to": "S", "duration": fixed(1)}
    for keys in ({"events.2": timed}, {"screening": clinic(1)}):
        assert extinction(sis(size=30).set(keys), engines=["ode"]).summary["exact"] is None


def test_dated_changes_shape_the_chance_and_extinction_by_time():
    scenario = sis(0.5, 2, size=10**5, changes=[{"at": 0.25, "set": {"beta": 6}}], run={"until": 6})

    def kendall(end):
        def weight(time):
            return 2 * math.exp(1.5 * min(time, 0.25) - 4 * max(time - 0.25, 0))

        total = quad(weight, 0, end, points=[0.25] if end > 0.25 else None)[0]
        return total / (1 + total)

    result = extinction(scenario, engines=["counts"], runs=10_000)
    assert (result.summary["theta"], result.summary["branching"]) == pytest.approx((1, kendall(6)))
    assert result.summary["with_changes"]["branching"]["estimate"] == pytest.approx(kendall(6))
    assert_estimate(result, "counts", kendall(6))
    batched = sweep(scenario, {"recovery": [2, 3]}, engines="branching", measures="extinction")
    assert batched.table.extinction[0] == pytest.approx(kendall(6))
    theory, runs = (rows for _, rows in result.tables["extinction_by_time"].groupby("method"))
    assert theory.probability.tolist() == pytest.approx([kendall(t) for t in theory.time])
    assert_share(runs.probability.iloc[8], kendall(runs.time.iloc[8]), 10_000)
    later = [extinction_by(scenario, end, arrival=0.1) for end in (0.1, 0.2, 3)]
    assert extinction_by(scenario, [0.1, 0.2, 3], arrival=0.1) == pytest.approx(later)


def test_a_change_to_a_programme_is_followed_too():
    scenario = sis().set(
        {
            "parameters": {"beta": 4, "recovery": 1, "tests": 0},
            "screening": [{"rate": "tests"}],
            "changes": [{"at": "1 second", "set": {"tests": 1}}],
        }
    )
    assert_chance(scenario, "agents", 4000, 2 / 4)


def test_a_figure_that_leaves_something_out_is_not_the_headline():
    scenario = sis(2, size=4000, screening=clinic(0.5))
    assert_chance(scenario, "agents", 3000, 1.5 / 2)
    result = extinction(scenario, runs=100)
    simulated = round(100 * result.summary["engines"]["agents"]["estimate"], 1)
    assert numbers_in(result).index(simulated) < numbers_in(result).index(50)
    assert list(result.table.leaves_out != "") == list(result.table.method != "agents")
    theory = extinction(scenario, engines=["branching"])
    assert theory.table.leaves_out.all()
    answer = theory.answer()
    assert "screening" in answer.text[0] + answer.limit


def test_an_epidemic_that_a_later_change_would_end_is_not_left_to_theory():
    """In an infinite population the change ends every outbreak, however large it has grown."""
    keys = {"parameters": {"beta": 20}, "events.1.rate": "beta", "events.2.rate": 10}
    ended = sir(1000, run={"until": 12}).set(keys | {"changes": [{"at": 2, "set": {"beta": 0}}]})
    found = threshold(ended, "beta", (8, 40), target=0.5, runs=400).summary
    assert found["engine"] == "counts"
    assert found["low"] < 20 < found["high"] < 25
    result = uncertainty(ended, {"beta": (19.99, 20.01)}, samples=5, runs=1000)
    assert_share(result.table.set_index("outcome")["mean"]["extinction"], 0.5, 5000)
    imported = extinction(ended.set({"extinction.importation": 1}), engines=["ode"])
    assert imported.summary["outbreak_risk"] is None


def test_a_change_that_ends_a_settled_infection_is_not_left_to_theory():
    def engine(beta):
        scenario = sis(3, 1, 2000, changes=[{"at": 8, "set": {"beta": beta}}], run={"until": 18})
        return threshold(scenario, "recovery", (0.9, 1.1), runs=20).summary["engine"]

    assert (engine(0.3), engine(2)) == ("counts", "branching")


def test_the_risk_from_importation_takes_no_account_of_changes_after_the_horizon():
    later = sis(4, 2, changes=[{"at": 30, "set": {"beta": 1}}], extinction={"importation": 0.1})
    risk = extinction(later, engines=["ode"]).summary["outbreak_risk"]
    assert risk == pytest.approx(1 - math.exp(-1))


def test_a_risk_that_cannot_be_given_does_not_lose_the_chance():
    growing = sis(cases=0, events=[event("S", ["S", "S"], 0.05)], extinction={"importation": 1})
    result = extinction(growing, engines=["ode"])
    assert result.summary["branching"] == pytest.approx(1 / 3)
    assert "no-outbreak-risk" in codes(result)


def test_the_rule_of_thumb_stands_beside_the_r0_that_it_is_made_of():
    pulses = [{"at": 1, "every": 1, "move": {"from": "I", "to": "S", "share": 0.5}}]
    table = sweep(sis(changes=pulses), {"beta": [3]}, engines="ode,branching").table
    assert table.r0.tolist() == pytest.approx([3, 3 / (1 + math.log(2))])
    assert table.extinction[0] == pytest.approx(1 / 3)
