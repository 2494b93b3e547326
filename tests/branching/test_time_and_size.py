import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import comb

from fadeout.analysis import extinction, simulate
from fadeout.branching import extinction_by, outbreak_risk, outbreak_sizes
from fadeout.scenarios import load
from support import assert_share, birth_death, event, sis

UNSCHOOLED = load("school-one-sex", {"initial": {"S": 1e6, "I": 1, "R": 0}}, beta=6, delta=1.5)


@pytest.mark.parametrize(("birth", "death"), [(2, 1), (1, 3)])
def test_birth_death_closed_forms(birth, death):
    model, times = birth_death(birth, death), np.array([0, 0.1, 1, 7])
    growth = np.exp((birth - death) * times)
    gone = death * (growth - 1) / (birth * growth - death)
    assert extinction_by(model, times, 3) == pytest.approx(gone**3, abs=1e-8)
    n, p = np.arange(1, 301), birth / (birth + death)
    catalan = comb(2 * n - 2, n - 1) / n * p ** (n - 1) * (1 - p) ** n
    assert outbreak_sizes(model, largest=300)[1:] == pytest.approx(catalan, rel=1e-9, abs=0)


def test_a_changing_population_follows_kendalls_formula():
    def gone(arrival):
        def net_deaths(t):
            share = (t - arrival) / 7 + 6 / 7 * (np.exp(-1.75 * arrival) - np.exp(-1.75 * t)) / 1.75
            return 2.25 * (t - arrival) - 6 * share

        total = quad(lambda t: 2.25 * np.exp(net_deaths(t)), arrival, 2)[0]
        return total / (1 + total)

    actual = extinction_by(UNSCHOOLED, 2, arrival=[0, 0.25, 1], start="initial")
    assert actual == pytest.approx([gone(0), gone(0.25), gone(1)], abs=1e-7)


def test_extinction_by_time_matches_simulation_through_a_change():
    scenario = UNSCHOOLED.set(
        {"changes": [{"at": 0.5, "set": {"screening": 2}}], "run.until": 2, "run.every": 0.5}
    )
    slow = scenario.set({"initial.S": 3000})
    actual = simulate(slow, engines=["counts"], runs=8000).series("extinct").counts
    assert_share(actual.iloc[1:], extinction_by(scenario, actual.index[1:], start="initial"), 8000)


def test_sizes_and_times_match_simulation_for_many_types():
    settings = {
        "population": 10**7,
        "extinction.outbreak": 200,
        "lambda": 4,
        "extinction.introduce": 2,
    }
    tables = extinction(load("omaha", settings), engines=["counts"], runs=30_000).tables
    for table in (
        tables["extinction_by_size"].query("cases < 12"),
        tables["extinction_by_time"].query("time > 0.5"),
    ):
        actual, theory = (
            table.probability[table.method == name].to_numpy() for name in ("counts", "branching")
        )
        assert_share(actual, theory, 30_000)


def test_outbreak_risk():
    assert outbreak_risk(sis(4), 0.2, [0, 5]) == pytest.approx([0, 1 - np.exp(-0.75)])
    # Arrivals are added by an event, so the simulation shares nothing with the integral.
    changes = [{"at": 1, "set": {"recovery": 0.5}}, {"at": 2, "set": {"inflow": 0}}]
    settings = {"parameters": {"beta": 2, "recovery": 1.5, "inflow": 0.4}, "changes": changes}
    events = [
        event(None, "I", "inflow"),
        event("I", ["I", "I"], "beta"),
        event("I", None, "recovery"),
    ]
    scenario = sis(cases=0).set(settings | {"events": events, "run": {"until": 6.5, "every": 6.5}})
    actual = simulate(scenario, engines=["counts"], runs=20_000).series("extinct").counts.iloc[-1]
    assert_share(1 - actual, outbreak_risk(scenario, 0.4, 2), 20_000)
