"""The default fit allows for chance in the epidemic, against the master equation."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm

from fadeout.abm import Epidemic
from fadeout.analysis import fit, simulate, survey
from support import SIGMAS, assert_share, codes, numbers_in, pairs, sis

RANGE, BETAS = {"beta": (1, 4)}, np.linspace(1, 4, 121)


def surveys(positive, tested=250):
    return pd.DataFrame(
        {"time": np.arange(1, len(positive) + 1), "positive": positive, "tested": tested}
    )


def exact_interval(data, size, cases):
    """The ends of the posterior of beta in `sis`, from yearly surveys."""
    infected, likelihoods = np.arange(size + 1), []
    for beta in BETAS:
        up = beta * infected * (size - infected) / size
        year = expm(np.diag(up[:-1], 1) + np.diag(infected[1:], -1) - np.diag(up + infected))
        chances = np.eye(size + 1)[cases]
        for row in data.itertuples():
            chances = chances @ year * stats.binom.pmf(row.positive, row.tested, infected / size)
        likelihoods.append(chances.sum())
    below = np.cumsum(likelihoods) - np.array(likelihoods) / 2
    return np.interp([0.025, 0.975], below / sum(likelihoods), BETAS)


def assert_near(result, exact):
    """Within a third of the exact width in centre, and a half in width."""
    ends, width = result.table.loc[0, ["low", "high"]].to_numpy(float), np.ptp(exact)
    assert abs(ends.mean() - exact.mean()) < width / 3
    assert abs(np.ptp(ends) - width) < width / 2


ENDEMIC, FROM_TWO = surveys([131, 104, 118, 146, 127, 112]), surveys([9, 41, 96, 121, 138, 117])


def test_a_small_population_gets_the_linear_noise_approximation():
    scenario, exact = sis(size=120, cases=60), exact_interval(ENDEMIC, 120, 60)
    for draws in (None, 500):
        result = fit(scenario, ENDEMIC, RANGE, draws=draws)
        assert (result.summary["engine"], result.summary["chance"]) == ("ode", "linear noise")
        assert result.table.loc[0, ["low", "high"]].tolist() == pytest.approx(
            exact, abs=np.ptp(exact) / 8
        )
    plain = fit(scenario, ENDEMIC, RANGE, engines=["ode"])
    assert plain.table.high[0] - plain.table.low[0] < np.ptp(exact) / 1.5
    assert "chance-left-out" in codes(plain.warnings)


def test_a_large_population_keeps_the_plain_ode():
    scenario = sis(size=10**6, cases=500_000)
    result = fit(scenario, ENDEMIC, RANGE)
    assert result.summary["chance"] == "negligible"
    assert result.table.equals(fit(scenario, ENDEMIC, RANGE, engines=["ode"]).table)


def test_a_population_column_says_how_much_chance_there_is():
    counts = pd.DataFrame({"time": [1, 2, 3, 4], "count": [5000, 5100, 4950, 4990]})
    real = fit(sis(size=10_000, cases=5000), counts, RANGE).table
    scaled = fit(sis(size=100, cases=50), counts.assign(population=10_000), RANGE).table
    assert scaled.iloc[0, 1:4].tolist() == pytest.approx(real.iloc[0, 1:4].tolist(), rel=1e-3)


@pytest.mark.thorough
def test_a_start_from_two_cases_gets_the_particle_filter():
    result = fit(sis(size=120, cases=2), FROM_TWO, RANGE, draws=100)
    assert (result.summary["engine"], result.summary["chance"]) == ("counts", "simulated")
    assert_near(result, exact_interval(FROM_TWO, 120, 2))
    assert result.tables["observations"].positive.equals(FROM_TWO.positive.astype(float))
    assert len(result.tables["curve"]) == len(FROM_TWO)


@pytest.mark.thorough
def test_data_that_no_run_comes_near_do_not_hold_up_the_default():
    result = fit(sis(size=1000, cases=2), surveys([200, 3, 220, 1, 240]), RANGE)
    assert result.summary["chance"] == "linear noise"
    assert {"rough-chance", "poor-fit"} <= codes(result.warnings)


def test_few_cases_in_another_population_are_not_simulated_in_the_scenarios():
    counts = pd.DataFrame({"time": [1, 2, 3], "count": [9, 22, 41], "population": 120})
    result = fit(sis(size=12_000, cases=200), counts, RANGE)
    assert (result.summary["chance"], "rough-chance" in codes(result)) == ("linear noise", True)


def test_couples_with_few_cases_turn_to_agents(monkeypatch):
    def stop(fitter, engine, *_):
        raise LookupError(engine.name)

    monkeypatch.setattr("fadeout.analysis.studies.fit.methods.Fitter.by_runs", stop)
    with pytest.raises(LookupError, match="agents"):
        fit(
            sis(size=120, cases=2, per_partner="beta", contacts=pairs()),
            FROM_TWO,
            {"beta": (5, 40)},
        )


@pytest.mark.thorough
@pytest.mark.parametrize("data", [FROM_TWO, surveys([4, 0, 0, 0]), surveys([0, 0])], ids=len)
def test_agents_are_right_where_runs_die_out(data):
    result = fit(sis(size=120, cases=2), data, RANGE, engines=["agents"])
    assert_near(result, exact_interval(data, 120, 2))


@pytest.mark.thorough
def test_overdispersion_is_fitted_on_every_engine():
    count = np.random.default_rng(1).negative_binomial(3, 3 / (3 + 125), 16)
    data = pd.DataFrame({"time": np.arange(1, 17) / 4, "count": count})
    ends = {}
    for engine in ("ode", "counts", "agents"):
        table = fit(sis(cases=500), data, RANGE, engines=[engine], draws=200).table
        ends[engine] = table[["low", "high"]].to_numpy()
        assert table.low[1] < 3 < table.high[1] < 12
        assert abs(np.ptp(ends[engine][0]) / np.ptp(ends["ode"][0]) - 1) < 0.5


@pytest.mark.parametrize("kind", ["surveys", "counts"])
def test_a_named_ode_says_how_much_chance_would_widen_its_intervals(kind):
    """Against the spread of estimates from whole simulated epidemics, to first order."""
    scenario = sis(1.5, size=1500, cases=500, run={"until": 8, "every": 1, "paths": 1000})
    years, rng = np.arange(1, 9), np.random.default_rng(1)
    paths = simulate(scenario, engines=["counts"], runs=1000).tables["paths"].query("time > 0")
    if kind == "surveys":
        variable, size, seen = "prevalence", 900, rng.binomial(900, paths.prevalence)
        data, keys = surveys([300] * 8, 900), {}
    else:
        variable, size, seen = "incidence", 0.5, rng.poisson(paths.incidence / 2)
        data, keys = pd.DataFrame({"time": years, "count": 250}), {"reporting": 0.5}
    nudged = simulate(scenario.set(beta=1.5001), engines=["ode"]).series(variable).ode[1:]
    slopes = (size * nudged.to_numpy() - data.iloc[0, 1]) / 1e-4
    spread = np.std(seen.reshape(-1, 8) @ slopes / (slopes @ slopes))
    factor = spread / ((200 if kind == "surveys" else 250) / (slopes @ slopes)) ** 0.5
    result = fit(scenario, data, {"beta": (1, 3)}, engines=["ode"], **keys)
    (warning,) = [text for text in result.warnings if text.code == "chance-left-out"]
    assert pytest.approx(factor, abs=0.05 + SIGMAS * factor / 2000**0.5) in numbers_in(warning)


class CuredAtOnce(Epidemic):
    def step(self):
        super().step()
        for person in self.agents.select(lambda person: person.state == "I"):
            person.state = "S"


def test_fit_and_survey_follow_a_users_rules():
    scenario = sis(0, 0, size=20, cases=10, run={"until": 2, "every": 1})
    asked = survey(scenario, runs=2, time=1.5, model=CuredAtOnce).table
    assert asked.estimate[asked.figure == "prevalence"].tolist() == [0]
    data = pd.DataFrame({"time": [1.5], "positive": 0, "tested": 50})
    result = fit(scenario, data, {"recovery": (0, 4)}, runs=150, draws=200, model=CuredAtOnce)
    # Without the rule, these data would call for quick recovery. With it, they say nothing.
    assert result.summary["engine"] == "agents"
    assert_share((result.tables["posterior"].recovery < 2).mean(), 0.5, 200)
