import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fadeout.analysis import equilibria, simulate
from fadeout.models import Model, Unsupported
from fadeout.scenarios import load
from support import birth_death, event, sis


def ode(scenario, variable):
    return simulate(scenario, engines=["ode"]).series(variable)["ode"]


@pytest.mark.parametrize(
    ("settings", "two_generations"),
    [({}, 2.3467), ({"delta": 15}, 1.4530), ({"beta_m": 9, "beta_f": 14}, 0.8889)],
)
def test_school_r0(settings, two_generations):
    actual = equilibria(load("school", settings))
    assert actual.r0**2 == pytest.approx(two_generations, abs=5e-5)
    assert actual.infection_free_stable == (actual.endemic is None) == (two_generations < 1)


def test_school_endemic_state():
    actual = equilibria("school")
    shares = [actual.endemic[name] / 1150 for name in ("Im", "If")]
    assert shares == pytest.approx([0.156127, 0.208098], abs=5e-7)
    assert actual.endemic_stable


@pytest.mark.parametrize("delta", [2, 365])
def test_school_follows_its_equations_written_out_by_hand(delta):
    def slope(_, x):
        s, i, e = x.reshape(2, 3).T
        force, alpha = 1.3 * np.array([14.4, 23.1]) * i[::-1] / 1150, np.array([2, 1.5])
        ds = 0.125 * 1150 - (force + delta + 0.25) * s + 0.3 * alpha * i
        di = force * (s + 0.25 * e) - (alpha + 0.25) * i
        de = delta * s + 0.7 * alpha * i - (0.25 * force + 0.25) * e
        return np.transpose([ds, di, de]).ravel()

    school = load("school", {"changes": []}, delta=delta, k=1.3)
    start = [500, 50, 30, 500, 30, 40]
    by_hand = solve_ivp(slope, (0, 20), start, "Radau", school.times, rtol=1e-10, atol=1e-10)
    assert ode(school, "If").to_numpy() == pytest.approx(by_hand.y[4], rel=1e-7)


def test_incidence_is_the_count_over_each_interval():
    actual = ode(sis(beta=3, recovery=0, run={"until": 2.5, "every": 1}), "incidence")
    infected = 1000 / (1 + 99 * np.exp(-3 * np.array([0, 1, 2, 2.5])))
    assert np.isnan(actual[0])
    assert actual.iloc[1:].to_numpy() == pytest.approx(np.diff(infected), rel=1e-7)


def test_infection_returns_on_time_from_a_very_deep_trough():
    changes = [{"at": 10.3, "set": {"beta": 20}}]
    scenario = sis(0, 10, size=10**9, cases=1, changes=changes, run={"until": 20.6, "every": 1})
    assert ode(scenario, "I").iloc[-1] == pytest.approx(1, rel=1e-6)


def test_r0_refers_to_a_population_that_was_never_infected():
    events = [event("S", "I", 3, by="I"), event("I", "R", 1)]
    actual = equilibria(Model(infected="I", initial={"S": 400, "I": 100, "R": 500}, events=events))
    assert actual.r0 == pytest.approx(1.5)
    assert (actual.endemic, actual.endemic_prevalence) == (None, 0)


def test_endemic_state_of_a_fast_infection_in_an_open_population():
    events = [event("S", "I", 500, by="I"), event("I", "R", 50)]
    events += [event(None, "S", 200), event(["S", "I", "R"], None, 0.02)]
    actual = equilibria(Model(infected="I", initial={"S": 99, "I": 1, "R": 0}, events=events))
    r0 = 500 / 50.02
    assert actual.infection_free["S"] == pytest.approx(10_000)
    assert actual.endemic["I"] == pytest.approx(200 * (1 - 1 / r0) / 50.02)


@pytest.mark.parametrize("r0", [0.999999, 1, 1.000001, 2, 1000])
def test_endemic_prevalence_near_and_far_from_the_threshold(r0):
    assert equilibria(sis(r0)).endemic_prevalence == pytest.approx(max(1 - 1 / r0, 0), rel=1e-6)


def test_education_that_spreads_by_contact_shapes_the_infection_free_state():
    events = [event("S", "I", 6, by="I"), event("I", "S", 1)]
    events += [event("S", "E", 3, by="E"), event("E", "S", 1)]
    model = Model(infected="I", initial={"S": 980, "E": 10, "I": 10}, events=events)
    assert equilibria(model).r0 == pytest.approx(2)


def test_r0_counts_births_and_can_be_infinite():
    assert equilibria(birth_death(3, 2)).r0 == pytest.approx(1.5)
    assert equilibria(sis(recovery=0)).r0 == np.inf
    assert equilibria(sis(beta=0, recovery=0)).r0 == 0


@pytest.mark.parametrize(
    ("extra", "fault"),
    [
        (event(None, "S", 5), "keeps growing"),
        (event("S", ["S", "S"], 0.01), "keeps growing"),
        (event("S", None, 0.1), "dwindles"),
    ],
)
def test_a_population_with_no_steady_state_has_no_r0_and_says_so(extra, fault):
    with pytest.raises(Unsupported, match=fault):
        equilibria(sis(events=[extra]))
    result = simulate(sis(events=[extra]), engines=["ode"])
    assert result.summary["r0"] is None
    assert fault in " ".join(result.notes)
