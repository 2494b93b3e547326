"""The ODE comes back from a trough of any depth, as equations for log I do."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fadeout.analysis import simulate
from fadeout.analysis.engines.ode import ODE, whole_run
from fadeout.ode import integrator
from fadeout.ode.integrator import Resumed, integrate, people_by_stage
from fadeout.scenarios import Scenario
from support import event, pairs, sis


def path(scenario, *times):
    lines = integrate(whole_run(scenario), scenario.compiled.start, np.array(times, float))
    return dict(zip([*scenario.compartments, "infections"], lines.T, strict=False))


def sirs(season="1", **keys):
    events = [event("S", "I", f"beta * {season}", "I"), event("I", "R", 60), event("R", "S", 0.01)]
    initial = {"S": 99_995, "I": 5, "R": 0}
    return Scenario(infected="I", parameters={"beta": 200}, initial=initial, events=events, **keys)


def infections_by_logs(beta, swing, until):
    def rhs(time, state):
        susceptible, log_cases, _ = state
        contact = beta * (1 + swing * np.cos(time)) * susceptible / 1e5
        cases = np.exp(min(log_cases, 12))
        waning = 0.01 * (1e5 - susceptible - cases)
        return waning - contact * cases, contact - 60, contact * cases

    start = [99_995, np.log(5), 0]
    solved = solve_ivp(rhs, (0, until), start, "DOP853", rtol=1e-11, atol=1e-9, max_step=0.2)
    assert solved.y[1].min() < -700
    return solved.y[2, -1]


@pytest.mark.parametrize("swing", [0, 0.3])
def test_waves_return_as_immunity_wanes(swing):
    scenario = sirs(f"(1 + {swing} * cos(t))" if swing else "1")
    expected = [infections_by_logs(beta, swing, 130) for beta in (200, 230)]
    assert path(scenario, 130)["infections"] == pytest.approx(expected[0], rel=1e-6)
    batch = ODE.totals_over(scenario, {"beta": np.array([200, 230, 0])}, np.array([130.0]))
    assert batch[:, 0, 3] == pytest.approx([*expected, 0], rel=1e-4)


def test_an_infection_in_a_trough_is_not_extinct():
    result = simulate(sirs(run={"until": 60}), engines=["ode"])
    assert not result.series("extinct")["ode"].any()


def test_a_dying_infection_takes_few_steps(monkeypatch):
    monkeypatch.setattr(integrator, "_MOST_EVALUATIONS", 6000)
    lines = ODE.totals_over(sis(0, 50), {"recovery": np.geomspace(1, 500, 30)}, np.array([100.0]))
    assert lines[0, 0, 1] == pytest.approx(10 * np.exp(-100), rel=1e-4, abs=0)


def test_moves_and_an_arm_that_parts_keep_the_depth():
    halving = {"at": 50, "move": {"from": "I", "to": "S", "share": 0.5}}
    scenario = sis(0, 30, 10**9, 1, changes=[halving, {"at": 100, "set": {"beta": 60}}])
    assert path(scenario, 200)["I"] == pytest.approx(0.5, rel=1e-4)
    periods = whole_run(scenario)
    resumed = Resumed(80, people_by_stage(periods, scenario.compiled.start, 80))
    assert integrate(periods, resumed, np.array([200.0]))[0, 1] == pytest.approx(0.5, rel=1e-4)


def test_a_move_that_cures_everyone_in_a_trough_ends_the_infection():
    cure = {"at": 50, "move": {"from": "I", "to": "S", "people": 1}}
    scenario = sis(0, 30, changes=[cure, {"at": 60, "set": {"beta": 90}}])
    assert path(scenario, 200)["I"] == 0


@pytest.mark.parametrize("other", [0, 35, 90])
def test_each_of_two_infections_has_its_own_depth(other):
    """They are independent, so the first does as it would alone, whatever the second does."""
    events = [event("S", "A", "beta", ["A", "AB"]), event("B", "AB", "beta", ["A", "AB"])]
    events += [event("S", "B", other, ["B", "AB"]), event("A", "AB", other, ["B", "AB"])]
    events += [event("A", "S", 20), event("AB", "B", 20), event("B", "S", 40), event("AB", "A", 40)]
    scenario = Scenario(
        infected=["A", "B", "AB"],
        parameters={"beta": 0},
        initial={"S": 10**9, "A": 1, "B": 1, "AB": 1},
        events=events,
        changes=[{"at": 50, "set": {"beta": 40}}],
    )
    end = path(scenario, 100)
    assert end["A"] + end["AB"] == pytest.approx(2, rel=1e-4)


def test_stages_return_on_time():
    """With E and I both left at 40 a year, E + I / sqrt(R0) grows at 40 (sqrt(R0) - 1)."""
    events = [event("S", "E", "beta", "I"), event("E", "I", 40), event("I", "S", 40)]
    scenario = Scenario(
        infected=["E", "I"],
        parameters={"beta": 10},
        initial={"S": 10**9, "E": 1, "I": 2},
        events=events,
        changes=[{"at": 50, "set": {"beta": 90}}],
    )
    end = path(scenario, 100)
    assert end["E"] + 1.5 * end["I"] == pytest.approx(4, rel=1e-4)


def test_no_step_passes_over_a_wave():
    """log I is a parabola, which a solver could follow in one step."""
    events = [event("S", "I", "max(0, 80 - t)", "I"), event("I", "R", 40)]
    initial = {"S": 1000, "I": 1e-300, "R": 0}
    scenario = Scenario(infected="I", initial=initial, events=events)
    assert path(scenario, 80)["infections"] > 300


@pytest.mark.parametrize("rate", ["max(0, t - 90)", "max(0, V - 90)"])
def test_imports_that_begin_in_a_trough(rate):
    events = [event("S", "I", 0, "I"), event("I", None, 30), event(None, "V", 1)]
    events.append(event(None, "I", rate))
    scenario = Scenario(infected="I", initial={"S": 1000, "I": 5, "V": 0}, events=events)
    assert path(scenario, 100)["I"] == pytest.approx(10 / 30 - 1 / 900, rel=1e-6)


def test_a_trough_after_imports_have_ended():
    events = [event(None, "I", "exp(-((t - 1) * 10) ** 2)")]
    scenario = sis(0, 10, 10**9, 0, events=events, changes=[{"at": 101, "set": {"beta": 20}}])
    expected = np.sqrt(np.pi) / 10 * np.exp(0.25)
    assert path(scenario, 201)["I"] == pytest.approx(expected, rel=1e-4)


def test_couples_come_back():
    def prevalence(pause):
        changes = [{"at": 1, "set": {"recovery": 400}}, {"at": 1 + pause, "set": {"recovery": 1}}]
        run = {"until": 2000, "every": 1}
        scenario = sis(
            per_partner=40, contacts=pairs(form=20, separate=10), changes=changes, run=run
        )
        return simulate(scenario, engines=["partnership_ode"]).series("prevalence").iloc[:, 0]

    # The wait is in proportion to the depth, and the first of these is within floating point.
    waits = [(prevalence(pause).iloc[pause + 2 :] > 0.01).idxmax() for pause in (1, 2, 4)]
    assert waits[2] - waits[1] == pytest.approx(2 * (waits[1] - waits[0]), abs=3)
    assert waits[1] > waits[0] + 50


def test_rounding_never_seeds_a_fitter_strain_that_is_absent():
    events = [event("S", "W", "beta", "W"), event("W", "S", 5)]
    events += [event("S", "R", 9, "R"), event("R", "S", 2)]
    scenario = Scenario(
        infected=["W", "R"],
        parameters={"beta": 15},
        initial={"S": 300, "W": 600, "R": 0},
        events=events,
        changes=[{"at": 1, "set": {"beta": 0}}, {"at": 16, "set": {"beta": 15}}],
    )
    alone = path(scenario, 200)
    assert (alone["W"][0], alone["R"][0]) == (pytest.approx(600), 0)


def test_rounding_never_seeds_an_absent_strain_in_a_batch():
    events = [event("S", "W", "beta", "W"), event("S", "R", "rival", "R")]
    events += [event("W", "V", 1), event("V", "S", 500), event("R", "S", 2)]
    scenario = Scenario(
        infected=["W", "R"],
        parameters={"beta": 3, "rival": 9},
        initial={"R": 0, "V": 10, "W": 600, "S": 300},
        events=events,
        changes=[{"at": 1, "set": {"beta": 0}}, {"at": 16, "set": {"beta": 3}}],
    )
    batch = ODE.totals_over(scenario, {"rival": np.array([7.0, 9])}, np.array([0, 200.0]))
    assert not batch[..., 0].any()
