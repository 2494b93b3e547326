"""A strain that invades an endemic resident, and the built-in `resistant-gonorrhoea`."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp

from fadeout.analysis import equilibria, extinction, simulate, sweep
from fadeout.analysis.theory.early_spread import EarlySpread
from fadeout.branching import (
    MasterEquation,
    extinction_by,
    extinction_probability,
    outbreak_risk,
    outbreak_sizes,
)
from fadeout.models import InputError, Unsupported
from fadeout.ode.introduction import invaded
from fadeout.ode.meanfield import drift
from fadeout.ode.noise.deviations import least_safe_level
from fadeout.scenarios import Scenario, load
from support import assert_chance, assert_estimate, caveat, codes, event, pairs

CURE = event("W", "S", "tau", name="treatment")
QUESTION = {"introduce": {"R": 1}, "resident": ["W"]}


def two_strains(*events, size=3000, treatment=CURE, rate="beta", **keys):
    """W leaves a share (1 + tau) / beta susceptible, so R's invasion number is 1 + tau."""
    return Scenario(
        infected=["W", "R"],
        parameters={"beta": 4, "tau": 1},
        initial={"S": size, "W": 0, "R": 0},
        events=[
            event("S", "W", rate, ["W"]),
            event("S", "R", rate, ["R"]),
            event(["W", "R"], "S", 1, name="clearance"),
            treatment,
            *events,
        ],
        **{"extinction": QUESTION} | keys,
    )


def theory(scenario):
    return extinction(scenario.set({"extinction.outbreak": 5}), engines=["branching"])


def test_theory_and_both_simulators_meet_the_closed_form():
    mutating = event("W", {"S": 0.7, "R": 0.3}, "tau", name="treatment")
    scenario = two_strains(treatment=mutating, size=1000).set({"extinction.outbreak": 12})
    result = extinction(scenario, engines=["counts"], runs=8000)
    found = result.summary
    assert found["resident"] == {"W": pytest.approx(500)}
    assert [found[key] for key in ("branching", "invasion_number", "r0", "growth_rate")] == (
        pytest.approx([0.5, 2, 2, 1])
    )
    assert found["exact"] == pytest.approx(0.5, abs=0.005)
    assert_estimate(result, "counts", found["exact"])
    assert_chance(scenario, "agents", 8000, found["exact"])
    assert found["outbreak"] == 12
    assert "treatment" in caveat(result, "resident")  # the event whose mutation is left out
    assert not result.warnings


def test_the_public_functions_see_a_birth_death_process():
    scenario = two_strains(size=60)
    assert extinction_probability(scenario) == pytest.approx(0.5)
    assert extinction_probability(scenario, 2) == pytest.approx(0.25)
    assert extinction_by(scenario, 1) == pytest.approx((np.e - 1) / (2 * np.e - 1))
    assert outbreak_sizes(scenario, largest=2) == pytest.approx([0, 1 / 3, 2 / 27])
    assert outbreak_risk(scenario, 2, 1) == pytest.approx(1 - np.exp(-1))
    assert MasterEquation(scenario, 1).extinction(2) == pytest.approx(1 / 3, abs=0.01)


@pytest.mark.parametrize(
    ("extra", "invasion_number"),
    [
        (event("W", "R", 0.5), 2),  # a pure mutation does not happen
        (event("S", "R", 0.5), 2),  # nor does importation of the invader
        (event("S", {"W": 0.5, "R": 0.5}, 4, ["W"]), 1),  # all of these catch W
        (event("S", {"W": 0.5, "R": 0.5}, "4 * W / N"), 1),
        (event("R", "W", 1), 1),  # reversion ends a case
        (event("W", "R", 2, ["R"]), 3),  # superinfection is no mutation
        (event("W", "R", "2 * R / N"), 3),
        (event("S", "W", 1), 4 - (1 + 17**0.5) / 2),  # (1 - w)(4w + 1) = 2w
    ],
)
def test_what_stays_in_the_question(extra, invasion_number):
    scenario = two_strains(extra | {"name": "extra"})
    assert extinction_probability(scenario) == pytest.approx(min(1 / invasion_number, 1), abs=1e-6)
    assert EarlySpread(scenario).r0 == pytest.approx(invasion_number)


def test_mutation_is_left_out_of_later_periods_and_of_moves():
    def gone(share):
        outcomes = {"S": 1 - share, "R": share}
        move = {"from": "W", "to": outcomes, "share": 0.8}
        changes = [{"at": 0.2, "set": {"tau": 2}}, {"at": 0.4, "move": move}]
        treatment = event("W", outcomes, "tau", name="treatment")
        return extinction_by(two_strains(treatment=treatment, changes=changes), 2)

    assert gone(0.4) == pytest.approx(gone(0))
    assert gone(0) < extinction_by(two_strains(), 2) - 0.05


def test_a_sweep_follows_the_resident():
    rows = sweep(two_strains(), {"tau": [0.5, 2, 4]}, engines=["branching"]).table
    assert rows.theta[:2].tolist() == pytest.approx([1 / 1.5, 1 / 3])
    assert rows.r0[:2].tolist() == pytest.approx([1.5, 3])
    assert np.isnan(rows.theta[2])  # the resident cannot persist
    assert rows.warning.astype(bool).tolist() == [False, False, True]


def test_a_seasonal_resident_is_on_its_cycle():
    # At time 0 the rate is 1.6, at which the resident could not persist.
    scenario = two_strains(rate="beta * (1 - 0.6 * cos(2 * pi * t))")

    def slope(time, state):
        infected, _ = state
        birth = 4 * (1 - 0.6 * np.cos(2 * np.pi * time)) * (1 - infected)
        return [(birth - 2) * infected, 1 - birth]

    path = solve_ivp(slope, (0, 50), [0.5, 0], rtol=1e-10, atol=1e-12, dense_output=True).sol
    kendall = quad(lambda time: np.exp(path(time)[1] - path(20)[1]), 20, 50, limit=500)[0]
    spread = EarlySpread(scenario)
    assert spread.state[1] == pytest.approx(3000 * path(20)[0], rel=1e-5)
    assert [spread.r0, spread.growth_rate] == pytest.approx([2, 1], rel=1e-5)
    assert spread.theta == pytest.approx(kendall / (1 + kendall), rel=1e-5)


def test_a_small_resident_earns_a_warning():
    view = invaded(two_strains())
    level = least_safe_level(view.periods[0], np.array([False, True, False]), view.start, 1e6)
    assert level == pytest.approx((1500, 1500**0.5))  # an SIS has the variance N / R0
    assert "few-residents" in codes(theory(two_strains(size=25)).warnings)
    assert "few-residents" not in codes(theory(two_strains(size=40)).warnings)


def test_partnership_branching_declines_a_resident():
    with pytest.raises(Unsupported, match="resident"):
        extinction(two_strains(size=100, contacts=pairs()), engines=["partnership_branching"])


@pytest.mark.parametrize(
    ("question", "message"),
    [
        ({"resident": ["X"]}, "unknown compartment 'X'"),
        ({"settling": 5}, "no extinction.resident to settle"),
        ({"resident": ["S"]}, "listed in `infected`"),
        ({"resident": ["W", "R"]}, "nothing is left to invade"),
        ({"resident": ["W"], "introduce": {"W": 1}}, "'W' is the resident"),
    ],
)
def test_a_question_that_makes_no_sense_is_refused(question, message):
    with pytest.raises(InputError, match=message):
        two_strains(extinction=question)


def test_without_a_resident_the_other_strain_is_cleared_with_a_note():
    result = theory(two_strains(extinction={"introduce": {"R": 1}}))
    assert result.summary["invasion_number"] is None
    assert [result.summary["r0"], result.summary["growth_rate"]] == pytest.approx([4, 3])
    assert caveat(result, "other-strains-cleared").about == "W"


MEN = {
    "share_low": 0.94717665,
    "partners_low": 0.40686607,
    "partners_high": 30.48779081,
    "epsilon": 0.628,
    "beta_low": 0.619,
    "beta_high": 0.313,
    "treatment": 3.113,
    "clearance": 2.316,
}


def published_slopes(values, sensitive, resistant):
    """The study's equations, with each class's cases as shares of everyone."""
    sizes = np.array([values["share_low"], 1 - values["share_low"]])
    partners = np.array([values["partners_low"], values["partners_high"]])
    beta = np.array([values["beta_low"], values["beta_high"]])
    epsilon, tau = values["epsilon"], values["treatment"]
    mixing = epsilon * np.eye(2) + (1 - epsilon) * partners * sizes / (partners @ sizes)

    def untreated(cases):
        force = partners * ((mixing * np.sqrt(np.outer(beta, beta))) @ (cases / sizes))
        lost = (values["clearance"] + 1 / 29 + 1) * cases
        return (sizes - sensitive - resistant) * force - lost + sizes * cases.sum()

    mutants = values["mutation"] * tau * sensitive
    return untreated(sensitive) - tau * sensitive, untreated(resistant) + mutants


@pytest.mark.parametrize("values", [{}, MEN])
def test_the_built_in_has_the_published_equations(values):
    scenario = load("resistant-gonorrhoea", values | {"mutation": 0.1})
    values, find = scenario.values(), scenario.layout.find
    sensitive, resistant = np.array([0.11, 0.007]), np.array([0.05, 0.02])
    state = np.zeros(6)
    state[find("W")], state[find("R")] = sensitive, resistant
    state[find("S")] = [values["share_low"], 1 - values["share_low"]] - sensitive - resistant
    slopes = drift(scenario.compiled.table, 1e6 * state) / 1e6
    expected = np.concatenate(published_slopes(values, sensitive, resistant))
    assert slopes[find("W") + find("R")] == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    ("values", "prevalence", "treated", "median"),
    [
        ({}, (0.0016, 0.0038), (0.0012, 0.0036), 0.88),
        (MEN, (0.0119, 0.0279), (0.0588, 0.0719), 3.12),
    ],
)
def test_the_values_meet_the_published_ranges(values, prevalence, treated, median):
    scenario = load("resistant-gonorrhoea", values | {"mutation": 0})
    steady, values = equilibria(scenario).endemic, scenario.values()
    cases = np.array([steady["I_low_W"], steady["I_high_W"]])
    low, high = cases / (cases + np.array([steady["S_low"], steady["S_high"]]))
    overall, tau = cases.sum() / 1e6, values["treatment"]
    ending = tau + values["clearance"]
    assert prevalence[0] < overall < prevalence[1]
    assert low < prevalence[1]
    assert high > prevalence[0]
    assert treated[0] < tau / ending * overall * (ending + 1 / 29) < treated[1]
    assert values["beta_high"] < values["beta_low"]
    assert tau == pytest.approx(median, rel=0.02)


@pytest.mark.parametrize("values", [{}, MEN])
def test_a_rare_resistant_strain_grows_at_the_treatment_rate(values):
    scenario = load("resistant-gonorrhoea", values)
    tau = scenario.values()["treatment"]
    assert EarlySpread(scenario).growth_rate == pytest.approx(tau, rel=1e-6)
    start = dict(zip(scenario.compartments, invaded(scenario).start.tolist(), strict=True))
    initial = {"S": 0, "I": 0} | start | {"I_high_R": 1e-4}
    rare = scenario.set(
        {"initial": initial, "run.until": 8 / tau, "run.every": 1 / tau}, mutation=0
    )
    cases = simulate(rare, engines=["ode"]).series("I_high_R")["ode"].to_numpy()
    assert np.log(cases[-1] / cases[-2]) == pytest.approx(1, rel=2e-3)
