"""Rates of time and of counts in both simulators, against closed forms and a master equation."""

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.linalg import expm

from fadeout.abm.ensemble import Ensemble
from fadeout.abm.events.counts import make_counts
from fadeout.abm.run_spec import trajectory_spec
from fadeout.analysis.caveats.agents import agent_caveats
from fadeout.models import Unsupported
from fadeout.scenarios import Scenario
from support import assert_sample_mean, assert_share, event, every_sampler, pairs


def runs_of(scenario, engine, times, runs):
    ensemble = Ensemble(trajectory_spec(scenario), engine, np.array(times, float), seed=1)
    return ensemble.run(0, runs, with_paths=True)[1]


def integral(function, end):
    return quad(function, 0, end, limit=200)[0]


@every_sampler
def test_seasonal_births_and_deaths_meet_kendall(engine):
    events = [
        event("X", ["X", "X"], "1.5 * (1 + cos(2 * pi * t))"),
        event("X", None, "1 + 0.8 * sin(2 * pi * t)"),
    ]

    def death(t):
        return 1 + 0.8 * np.sin(2 * np.pi * t)

    def growth(end):
        return integral(lambda t: 1.5 * (1 + np.cos(2 * np.pi * t)) - death(t), end)

    times, runs = [0.3, 0.7, 2.2], 30_000
    counts = runs_of(Scenario(initial={"X": 1}, events=events), engine, times, runs).counts[..., 0]
    for found, end in zip(counts.T, times, strict=True):
        odds = integral(lambda t: death(t) * np.exp(-growth(t)), end)
        assert_share(np.mean(found == 0), odds / (1 + odds), runs)
        assert_sample_mean(found, np.exp(growth(end)))


SPIKE = {"times": [0, 1.5, 1.5001, 1.5002], "values": [0, 0, 1e4, 0]}
CUMULATIVE_HAZARDS = {
    "sin(3 * t)^2": 1 - np.sin(12) / 12,
    "sin(3 * t) * sin(3 * t)": 1 - np.sin(12) / 12,
    "max(0, t - 1.2) * 3": 0.96,
    "spike": 1,
    "saw": 1,
    "max(t, 1) - t": 0.5,
    "exp(400 * (t - 2)) * 400": 1,
    "min(1, 0.5 / t)": 0.5 + 0.5 * np.log(4),
}


@every_sampler
@pytest.mark.parametrize("rate", CUMULATIVE_HAZARDS)
def test_awkward_rates_of_time(engine, rate):
    curves = {"spike": SPIKE, "saw": {"times": [0, 0.1], "values": [0, 1], "every": 0.4}}
    parameters = {name: curve for name, curve in curves.items() if name == rate}
    events = [event("A", "B", rate)]
    scenario = Scenario(initial={"A": 10_000, "B": 0}, parameters=parameters, events=events)
    left = runs_of(scenario, engine, [2], 4).counts[:, 0, 0].sum()
    assert_share(left / 40_000, np.exp(-CUMULATIVE_HAZARDS[rate]), 40_000)


@every_sampler
def test_arrivals_and_leaving_that_vary(engine):
    events = [event(None, "X", "40 * t"), event("X", None, "2 * t"), event("X", None, 1, name="c")]
    found = runs_of(Scenario(initial={"X": 0}, events=events), engine, [1.5], 2000).counts
    mean = integral(lambda t: 40 * t * np.exp(t**2 + t - 1.5**2 - 1.5), 1.5)
    assert_sample_mean(found[:, 0, 0], mean)


def chain(up, down, start, years):
    generator = np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    return expm((generator - np.diag(generator.sum(axis=1))) * years)[start]


def assert_distribution(found, expected):
    shares = np.bincount(found.astype(int), minlength=len(expected)) / len(found)
    common = expected * len(found) > 20
    assert_share(shares[common], expected[common], len(found))
    assert_sample_mean(found, expected @ np.arange(len(expected)))


@every_sampler
@pytest.mark.parametrize(
    ("infection", "by", "recovery", "per_case"),
    [
        ("3 / (1 + I / 10)", "I", "min(2, 8 / I)", lambda i: (3 / (1 + i / 10), min(2, 8 / i))),
        ("3 * I / N * (1 - I / N)", None, "6 / I", lambda i: (3 * (1 - i / 30), 6 / i)),
        ("5", "I", "exp(2 * (I - 12))", lambda i: (5, np.exp(2 * (min(i, 18) - 12)))),
    ],
)
def test_rates_of_counts_meet_the_master_equation(engine, infection, by, recovery, per_case):
    events = [event("S", "I", infection, by), event("I", "S", recovery)]
    scenario = Scenario(infected=["I"], initial={"S": 26, "I": 4}, events=events)
    cases = np.arange(31)
    up, down = np.array([(0, 0), *map(per_case, cases[1:])]).T * cases
    expected = chain(up * (30 - cases) / 30, down, 4, 1.0)
    assert_distribution(runs_of(scenario, engine, [1], 5000).counts[:, 0, 1], expected)


@every_sampler
@pytest.mark.parametrize("birth", ["4 * max(0, 1 - N / 20)", "4 * (1 - N / 20)"])
def test_births_stop_at_the_carrying_capacity(engine, birth):
    events = [event("X", ["X", "X"], birth), event("X", None, 0.5)]
    sizes = np.arange(21)
    expected = chain(4 * sizes * (1 - sizes / 20), 0.5 * sizes, 3, 1.0)
    found = runs_of(Scenario(initial={"X": 3}, events=events), engine, [1], 5000).counts
    assert_distribution(found[:, 0, 0], expected)


@every_sampler
@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("-1 - t", "negative in year 0, with A = 5, B = 0"),
        ("min(0, 1 - t)", r"negative in year 1(\.000\d*)?, with A = 5"),
        ("1e-9 * sqrt(1 - t)", r"undefined or infinite in year 1(\.000\d*)?, with A = 5"),
        ("50 * (2.5 - B)", "negative in year .*, with A = 2, B = 3"),
        ("50 / (3 - B)", "undefined or infinite in year .*, with A = 2, B = 3"),
    ],
)
def test_a_bad_rate_stops_the_run(engine, rate, message):
    scenario = Scenario(initial={"A": 5, "B": 0}, events=[event("A", "B", rate, name="go")])
    with pytest.raises(Unsupported, match=f"'go' is {message}"):
        runs_of(scenario, engine, [2], 1)


@every_sampler
@pytest.mark.parametrize("row", [event("B", "A", "-1 - t"), event("A", "C", "-1 - t", by="B")])
def test_a_bad_rate_matters_only_once_its_row_could_fire(engine, row):
    events = [event("C", "B", "100 * max(0, t - 1)"), row]
    scenario = Scenario(infected=["B"], initial={"A": 5, "B": 0, "C": 5}, events=events)
    assert runs_of(scenario, engine, [1], 1).counts.tolist() == [[[5, 0, 5]]]
    with pytest.raises(Unsupported, match=r"negative in year 1.*A = 5, B = 1"):
        runs_of(scenario, engine, [2], 1)


@pytest.mark.parametrize(
    ("people", "rate", "years", "most_each"),
    [
        (10**8, "1e-3 * (1 + sin(9 * t)) / (1 + B / 1e5)", 1, 1.5),
        # So steep a rate trades rejections against renewals, each worth 176 proposals.
        (10**4, "exp(-B / 10) * t", 10**6, 30),
    ],
)
@pytest.mark.parametrize("engine", ["thinning"], indirect=True)
def test_bounds_stay_tight(engine, people, rate, years, most_each):
    spec = trajectory_spec(Scenario(initial={"A": people, "B": 0}, events=[event("A", "B", rate)]))
    sampler = make_counts(spec)
    endings, _ = Ensemble(spec, engine, np.array([years], float), 1, _idle=[sampler]).run(0, 1)
    assert 200 < endings["events"][0] <= sampler.now.proposals < most_each * endings["events"][0]


@every_sampler
def test_a_path_does_not_depend_on_the_reporting_times(engine):
    scenario = Scenario(
        infected=["I"],
        initial={"S": 180, "I": 20},
        events=[
            event("S", "I", "8 * (1 + cos(2 * pi * t))", by="I"),
            event("I", "S", "2 / (1 + I / 200)"),
        ],
        changes=[{"at": 0.5, "every": 0.5, "move": {"from": "I", "to": "S", "share": 0.3}}],
        contacts=pairs() if engine == "agents" else {},
    )
    seldom = runs_of(scenario, engine, [3], 3).lines
    often = runs_of(scenario, engine, np.linspace(0, 3, 97), 3).lines
    assert seldom[:, -1, 2].min() > 20
    np.testing.assert_array_equal(seldom[:, -1], often[:, -1])


@pytest.mark.parametrize("kind", ["network", "spells"])
def test_seasonal_hazards_along_given_partnerships(kind):
    """In each couple, a seasonal infection competes with a steady vaccination by the partner."""
    couples = 2000
    graph = pd.DataFrame({"source": range(couples), "target": range(couples, 2 * couples)})
    contacts = {"kind": "network", "graph": graph}
    if kind == "spells":
        graph = graph.assign(start=0, end=0.6)
        contacts = {"kind": "timed", "graph": graph, "time_unit": "years", "start": 0}
    events = [
        {"name": "infection", "from": "S", "to": "I", "by": "I", "per_partner": "3 * sin(4 * t)^2"},
        {"name": "advice", "from": "S", "to": "V", "by": "I", "per_partner": 0.5},
    ]
    initial = {"S": "rest", "V": 0, "I": list(range(couples))}
    scenario = Scenario(infected=["I"], initial=initial, events=events, contacts=contacts)
    found = runs_of(scenario, "agents", [1 if kind == "spells" else 0.6], 15).infections.sum()

    def hazard(t):
        return 3 * np.sin(4 * t) ** 2

    chance = integral(lambda t: hazard(t) * np.exp(-integral(hazard, t) - 0.5 * t), 0.6)
    assert_share(found / (15 * couples), chance, 15 * couples)


def test_a_formula_that_is_always_2_doubles_every_kind_of_contact():
    """It acts on one-off contacts and on partnerships, and the burn-in has the true turnover."""

    def infections(two):
        events = [
            event("S", "I", f"1.5 * {two}", by="I"),
            event(["S", "I"], "S", f"1.5 * {two}", name="turnover", replace=True),
        ]
        contacts = pairs(form=2, separate=0.5, casual=0.3)
        initial = {"S": 100, "I": 100}
        scenario = Scenario(infected=["I"], initial=initial, events=events, contacts=contacts)
        return runs_of(scenario, "agents", [0.3], 600).infections[:, 0]

    assert_sample_mean(infections("max(2, 1 + sin(t))") - infections("2"), 0)


def test_agents_say_when_an_infection_follows_no_partnership():
    def warnings(infection):
        initial = {"S": 90, "I": 10}
        scenario = Scenario(infected=["I"], initial=initial, events=[infection], contacts=pairs())
        return {(warning.code, warning.about) for warning in agent_caveats(scenario).warnings}

    assert ("no-infector", "catch") in warnings(event("S", "I", "3 * I / N", name="catch"))
    followed = warnings(event("S", "I", "3 / (1 + I / N)", by="I"))
    assert "no-infector" not in dict(followed)
