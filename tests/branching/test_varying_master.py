"""The master equation and branching in couples, with rates of time and counts, and moves."""

import numpy as np
import pytest
from scipy import stats

from fadeout.branching import MasterEquation, partnership_branching
from fadeout.models.errors import Unsupported
from fadeout.scenarios import Scenario


def event(name, source, to, rate, **more):
    return {"name": name, "from": source, "to": to, "rate": rate} | more


def model(initial, *events, **more):
    return Scenario(infected=["I"], initial=initial, events=list(events), **more)


def sis(infection, recovery, people=30, by=("I",), **more):
    spread = event("infection", "S", "I", infection, **({"by": list(by)} if by else {}))
    return model({"S": people - 1, "I": 1}, spread, event("recovery", "I", "S", recovery), **more)


def law(scenario, time, name):
    table = MasterEquation(scenario).distribution([time])
    return table.groupby(name).probability.sum().to_numpy()


def test_a_saturating_clinic_meets_the_gamblers_ruin():
    cases = np.arange(1, 12)
    odds = np.cumprod(np.minimum(2, 5 / cases) / (3 * (30 - cases) / 30))
    for scenario in (sis(3, "min(2, 5 / I)"), sis("3 * I / N", "min(2, 5 / I)", by=None)):
        assert MasterEquation(scenario).extinction(12) == pytest.approx(1 - 1 / (1 + odds.sum()))


def test_a_negative_rate_stops_exact_only_in_a_state_that_can_be_reached():
    assert MasterEquation(sis("3 * (1 - I / 10)", 1)).mean_time() > 0
    assert law(sis("3 * (1 - I / 10)", 1), 2, "I")[11:].sum() == 0
    assert MasterEquation(sis(3, "1 - I / 10")).extinction(11) > 0
    with pytest.raises(Unsupported, match=r"'recovery' is negative .* I = 11"):
        MasterEquation(sis(3, "1 - I / 10")).extinction(12)
    with pytest.raises(Unsupported, match=r"'recovery' is negative .* I = 11"):
        law(sis(3, "1 - I / 10"), 2, "I")
    with pytest.raises(Unsupported, match="'recovery' is negative in year 1"):
        law(sis(3, "1 - t"), 2, "I")


def test_arrivals_that_stop_at_a_capacity_bound_the_states():
    arrivals = event("arrival", [], "S", "2 * (20 - N)")
    scenario = model({"S": 0, "I": 1}, arrivals, event("death", "S", [], 1))
    expected = stats.binom.pmf(range(20), 19, 2 / 3 * (1 - np.exp(-3 * 0.4)))
    assert law(scenario, 0.4, "S") == pytest.approx(expected, abs=1e-12)


def test_a_short_season_gives_a_binomial_and_no_chance_of_extinction():
    spike = {"times": [3, 3.001, 3.002], "values": [0, 1000, 0]}
    recovery = event("recovery", "I", "S", "spike + 0.1 * (1 + cos(2 * pi * t))")
    scenario = model({"S": 0, "I": 12}, recovery, parameters={"spike": spike})
    left = np.exp(-1 - 0.1 * (4.25 + 1 / (2 * np.pi)))
    assert law(scenario, 4.25, "I") == pytest.approx(stats.binom.pmf(range(13), 12, left), abs=1e-7)
    with pytest.raises(Unsupported, match="rates of time"):
        MasterEquation(scenario).mean_time()


@pytest.mark.parametrize(
    ("move", "name", "expected"),
    [
        ({"from": "S", "to": "V", "share": 0.3}, "S", stats.binom(6, 0.7**2)),
        ({"from": ["S", "I"], "to": "V", "people": 3}, "S", stats.hypergeom(10, 6, 4)),
        ({"from": "S", "to": {"V": 0.25, "I": 0.75}, "people": 5}, "V", stats.binom(6, 0.25)),
        ({"from": "S", "to": "V", "people": 0.4}, "V", stats.binom(2, 0.4)),
        ({"from": ["S", "I"], "to": "I", "share": 0.5}, "S", stats.binom(6, 0.25)),
    ],
)
def test_a_move_made_twice_has_its_closed_form(move, name, expected):
    changes = [{"at": 0, "every": 1, "move": move}]
    scenario = model({"S": 6, "I": 4, "V": 0}, event("recovery", "I", "S", 0), changes=changes)
    actual = law(scenario, 1, name)
    assert actual == pytest.approx(expected.pmf(range(len(actual))))
    assert actual.sum() == pytest.approx(1)


def test_exact_tallies_moves_from_after_time_0():
    changes = [{"at": 0, "every": 1, "move": {"from": "I", "to": "S", "share": 0.5}}]
    scenario = model({"S": 0, "I": 8}, event("recovery", "I", "S", 0), changes=changes)
    firings = MasterEquation(scenario).evolve(np.array([0, 0.5, 1]))[2]
    assert firings[:, -1] == pytest.approx([0, 4, 6])


def test_couples_take_rates_of_counts_with_no_infection_and_refuse_rates_of_time():
    def chance(*rates, casual=0.2, **more):
        contacts = {"kind": "partnerships", "form": 6, "separate": 2, "casual": casual}
        return partnership_branching(sis(*rates, 1000, contacts=contacts, **more)).extinction

    plain = chance(8, 1)
    assert plain < 0.9
    assert chance("4 * (1 + S / N)", "min(1, 5 / I)") == pytest.approx(plain)
    # A rate with no `by` takes no notice of partnerships.
    assert chance("8 * I / N", 1, by=None) == pytest.approx(1 / 8)
    with pytest.raises(Unsupported, match="rates of time"):
        chance("8 + sin(t)", 1)
