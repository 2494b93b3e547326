"""The machine code of the ODE, against plain Python and closed forms."""

import math

import numpy as np
import pytest
from scipy.linalg import expm

from fadeout.analysis.engines.ode import ODE
from fadeout.models.errors import Unsupported
from fadeout.models.formula import OPERATIONS, Operation
from fadeout.ode import integrator
from fadeout.ode.compiled import machine
from fadeout.ode.compiled.equations import Evaluator, equations_of
from fadeout.ode.integrator import Integrator
from fadeout.ode.meanfield import drift
from fadeout.ode.noise import sums
from fadeout.scenarios import Scenario
from fadeout.scenarios.batch import batch
from support import birth_death, event, sis

CURVES = {
    "ramp": {"times": [0, 0.7, 1.7], "values": [1, 2, 6]},
    "yearly": {"times": [0, 0.5], "values": [1, 3], "every": 1},
}
# Each rate, and its value in year 1.25 with S = 700 and I = 300.
FORMULAS = {
    "a + t": lambda a: a + 1.25,
    "a * 1000 - I": lambda a: a * 1000 - 300,
    "(a + S) * I / N": lambda a: (a + 700) * 0.3,
    "(I / 100) ^ a": lambda a: 3**a,
    "min(a, t) + max(a * 200, I)": lambda a: min(a, 1.25) + max(a * 200, 300),
    "exp(-(a * t))": lambda a: math.exp(-1.25 * a),
    "log(a + I) / sqrt(S)": lambda a: math.log(a + 300) / math.sqrt(700),
    "3 + sin(a * t) + cos(a + t)": lambda a: 3 + math.sin(1.25 * a) + math.cos(a + 1.25),
    "a * ramp + yearly": lambda a: a * 4.2 + 2,
}


def waning_at(rate, beta=5):
    return Scenario(
        infected=["I"],
        parameters={"a": 2.0, **CURVES},
        initial={"S": 700, "I": 300},
        events=[event("S", "I", beta, ["I"]), event("I", "S", rate)],
    )


def aged(**keys):
    levels = [f"age{index}" for index in range(6)]
    ageing = dict.fromkeys(levels[:-1], "4 years")
    return Scenario(
        infected=["I"],
        parameters={"beta": 3.0},
        initial={"S": 9900, "I": 100, "R": 0},
        strata={
            "age": {"levels": levels, "ageing": ageing, "mixing": {"assortative": 0.5}},
            "risk": {"levels": ["low", "high"], "partners": {"low": 1, "high": 3}},
        },
        events=[event("S", "I", "beta", ["I"]), event("I", "R", 4), event("R", "S", 1)],
        **keys,
    )


@pytest.fixture
def only_explicit(monkeypatch):
    monkeypatch.setattr(Integrator, "lines_at", lambda *_: pytest.fail("LSODA was needed"))


@pytest.mark.parametrize("rate", FORMULAS)
def test_every_kind_of_formula_has_its_value_alone_and_in_a_batch(rate):
    scenario, values = waning_at(rate), np.array([0.5, 1, 2])
    expected = [5 * 700 * 0.3 - 300 * FORMULAS[rate](a) for a in values]
    alone = Evaluator(equations_of(scenario.compiled.table)).changes(1.25, scenario.compiled.start)
    assert alone == pytest.approx([-expected[-1], expected[-1]], rel=1e-13)
    periods, start = batch(scenario, {"a": values})
    together = Evaluator(equations_of(periods[0].table)).changes(1.25, start)
    assert together[:, 1] == pytest.approx(expected, rel=1e-13)


def test_those_formulas_and_strata_use_every_operation():
    tables = [scenario.compiled.table for scenario in [*map(waning_at, FORMULAS), aged()]]
    parts = [part for table in tables for part, _ in table.together.parts]
    assert {part.name for part in parts if isinstance(part, Operation)} == set(OPERATIONS)


def test_strata_have_the_drift_of_numpy_even_with_an_empty_pool():
    table = aged().compiled.table
    people = np.random.default_rng(1).uniform(0, 100, len(table.compartments))
    people[table.layout.mask(["age2"])] = 0
    changes = Evaluator(equations_of(table)).changes(0.0, people)
    assert changes == pytest.approx(drift(table, people), rel=1e-12, abs=1e-10)


@pytest.mark.parametrize("points", [1, 3, 11])
def test_each_point_of_a_batch_has_its_own_season(points, only_explicit):
    scenario = birth_death("death * (1 + cos(2 * pi * t)) + 1", 1, 50)
    sizes, times = np.linspace(0.5, 2, points), np.array([0.3, 4.1, 9.0])
    cases = ODE.totals_over(scenario, {"death": sizes}, times, 1e-10)[..., 0]
    seasons = np.sin(2 * np.pi * times) / (2 * np.pi)
    assert cases == pytest.approx(50 * np.exp(np.outer(sizes, seasons) + times), rel=1e-9)


@pytest.mark.parametrize(("curve", "areas"), [("ramp", [3.93, 12.85]), ("yearly", [3, 6])])
def test_curves_are_followed_through_their_corners(curve, areas, only_explicit):
    cases = ODE.totals(waning_at(curve, beta=0), np.array([1.5, 3.0]), 1e-10)[:, 1]
    assert cases == pytest.approx(300 * np.exp(-np.array(areas)), rel=1e-9)


@pytest.mark.parametrize("fast", [1e2, 1e7, "1e7 * (1 + 0 * t)"])
def test_a_stiff_chain_meets_the_matrix_exponential(fast):
    events = [event("A", "B", 0.5), event("B", "C", fast), event("C", "A", 0.1)]
    scenario = Scenario(infected=["B"], initial={"A": 1000, "B": 0, "C": 0}, events=events)
    rate = 1e7 if isinstance(fast, str) else fast
    matrix = np.array([[-0.5, 0, 0.1], [0.5, -rate, 0], [0, rate, -0.1]])
    actual = ODE.totals(scenario, np.array([4.0]), 1e-10)[0, :3]
    assert actual == pytest.approx(1000 * expm(4 * matrix)[:, 0], rel=1e-7)


def test_a_trough_of_a_hundred_powers_of_ten_is_followed_explicitly(only_explicit):
    scenario = birth_death("30 * (1 - cos(2 * pi * t / 25))", 30, 7)
    times = np.array([6.25, 12.5])
    depth = 30 * 25 / (2 * np.pi)
    assert ODE.totals(scenario, times, 1e-10)[:, 0] == pytest.approx(
        [7 * np.exp(-depth), 7], rel=1e-7, abs=0
    )
    deeper = birth_death("60 * (1 - cos(2 * pi * t / 25))", 60, 7)
    assert ODE.totals(deeper, times, 1e-10)[1, 0] == pytest.approx(7, rel=1e-7)


def test_a_trough_too_deep_for_a_double_is_magnified():
    scenario = birth_death("300 * (1 - cos(2 * pi * t / 25))", 300, 7)
    assert ODE.totals(scenario, np.array([12.5]), 1e-10)[0, 0] == pytest.approx(7, rel=1e-4)


def test_a_trace_that_rounding_would_hide_from_a_rate_is_left_to_lsoda():
    events = [event("S", "I", "3 * (1 - exp(-I / N))"), event("I", "S", 1)]
    scenario = Scenario(infected=["I"], initial={"S": 1, "I": 1e-30}, events=events)
    table = scenario.compiled.table
    assert Integrator(table, scenario.compiled.start, 0.0).explicit_lines(np.ones(1)) is None


@pytest.mark.parametrize("share", ["1 - (S + R) / N", "(N - S - R) / N", "(N - (R + S)) / N"])
def test_cases_that_are_written_as_the_rest_are_followed_however_few(share):
    events = [event("S", "I", f"2 * ({share})"), event("I", "R", 1)]
    scenario = Scenario(infected=["I"], initial={"S": 1000, "I": 1e-30, "R": 0}, events=events)
    path = ODE.path(scenario, np.array([5.0]), False)
    assert path.counts[0, 1] == pytest.approx(1e-30 * np.exp(5), rel=1e-6, abs=0)


@pytest.mark.parametrize("people", [1000, 1_000_000])
def test_a_rate_that_rounding_would_blur_is_followed_through_a_trough(people):
    """It falls by e⁻⁴⁸ and rises again, as the rate does that it equals while cases are few."""
    season = "(1 - 0.5 * sin(2 * pi * t / 10))"
    events = [event("S", "I", f"30 * {season} * (1 - exp(-I / N))"), event("I", "S", 30)]
    scenario = Scenario(infected=["I"], initial={"S": people, "I": 1e-3}, events=events)
    cases = ODE.path(scenario, np.array([5.0, 10.0]), False).counts[:, 1]
    assert cases == pytest.approx(1e-3 * np.exp([-150 / np.pi, 0]), rel=1e-3, abs=0)


def test_a_rate_that_turns_negative_between_reports_is_named():
    with pytest.raises(Unsupported, match="I to S"):
        ODE.totals(waning_at("(I - 400) * (I - 450) / 1e5"), np.array([9.0]), 1e-10)


def test_no_model_or_parameter_is_compiled(monkeypatch):
    ODE.totals(sis(), np.ones(1), 1e-8)
    monkeypatch.setattr(machine, "compile_function", lambda *_: pytest.fail("compiled again"))
    changes = [{"at": 0.5, "set": {"beta": 0}}]
    lines = ODE.totals(aged(changes=changes), np.array([0.5, 1]), 1e-8)
    assert lines[1, 36] == pytest.approx(lines[0, 36])  # no more infections


def test_lsoda_agrees_with_the_explicit_method(monkeypatch):
    scenario, times = aged(), np.array([1.0, 5.0])
    explicit = ODE.totals(scenario, times, 1e-10)
    monkeypatch.setattr(integrator.Integrator, "explicit_lines", lambda *_: None)
    assert ODE.totals(scenario, times, 1e-10) == pytest.approx(explicit, rel=1e-7)


def test_steps_that_share_a_jacobian_give_the_same_variance(monkeypatch):
    model, times = aged().compiled, np.array([1.0, 6.0])
    on_people = np.eye(2)[..., None] * model.table.infected
    on_firings = np.eye(2)[..., None] * model.table.new_infections
    shared = sums.covariance_by_chance(model.periods, model.start, times, on_people, on_firings)
    monkeypatch.setattr(sums, "_COSTLY", math.inf)
    each = sums.covariance_by_chance(model.periods, model.start, times, on_people, on_firings)
    assert shared == pytest.approx(each, rel=0.005)
