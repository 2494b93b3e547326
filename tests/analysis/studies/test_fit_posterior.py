"""Fits that give a posterior, against quadrature, the master equation and simulated truths."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.linalg import expm
from scipy.special import expit, gammaincinv, logsumexp

from fadeout.analysis import compare, extinction, fit, load_result, simulate, threshold, uncertainty
from fadeout.analysis.stats.emulator import ChanceEmulator, Emulator
from fadeout.analysis.stats.smc import Tempering
from fadeout.analysis.studies.fit.likelihood import FittedFile, Likelihood
from fadeout.analysis.studies.fit.particle_filter import log_likelihood
from fadeout.analysis.studies.fit.problem import problem_of
from fadeout.models import InputError, Unsupported
from fadeout.scenarios import load
from support import SIGMAS, assert_sample_mean, codes, every_sampler, pairs, sis

PEOPLE, BETAS = 30, np.linspace(1, 5, 81)
SURVEYS = pd.DataFrame({"time": [1.0, 2, 3, 4], "positive": [9, 14, 8, 12], "tested": 25})
SMALL = sis(2, size=PEOPLE, cases=6)


def assert_posterior(result, name, grid, heights):
    """Its draws count for about a third as many independent ones."""
    weights = np.exp(heights - logsumexp(heights))
    mean = weights @ grid
    sd, draws = np.sqrt(weights @ (grid - mean) ** 2), result.tables["posterior"][name]
    assert abs(draws.mean() - mean) < SIGMAS * sd / np.sqrt(len(draws) / 3)
    assert abs(draws.std() / sd - 1) < SIGMAS / np.sqrt(2 * len(draws) / 3)


def generator(beta, marked=1.0):
    """Of the SIS chain. Each infection is weighted by `marked`, for a generating function."""
    cases = np.arange(PEOPLE + 1)
    up = beta * cases * (PEOPLE - cases) / PEOPLE
    return np.diag(marked * up[:-1], 1) + np.diag(cases[1:], -1) - np.diag(up + cases)


def exact_for_surveys(beta):
    chances, step = np.eye(PEOPLE + 1)[6], expm(generator(beta))
    for row in SURVEYS.itertuples():
        shares = np.arange(PEOPLE + 1) / PEOPLE
        chances = chances @ step * stats.binom.pmf(row.positive, row.tested, shares)
    return np.log(chances.sum())


def filtered(*tables, reporting=1.0, scenario=SMALL):
    files = [FittedFile("data", rows.assign(group="all")) for rows in tables]
    problem = problem_of(scenario, Likelihood(scenario, files), {"beta": (1, 5)}, None)
    reported = np.full(sum(map(len, tables)), reporting)
    return np.array([log_likelihood(problem, scenario, reported, 1e9, 200, n) for n in range(60)])


@pytest.mark.parametrize("engine", ["counts", "thinning"], indirect=True)
def test_the_particle_likelihood_is_the_master_equations(engine):
    assert_sample_mean(np.exp(filtered(SURVEYS) - exact_for_surveys(2)), 1)


def test_so_is_that_of_counts_with_a_gap_between_them():
    # No case was reported, which has the chance exp(-reporting) for each infection.
    rows = pd.DataFrame({"since": [0, 2.0], "time": [1.0, 3], "count": 0, "event": "incidence"})
    unseen = expm(generator(2, np.exp(-0.1)))
    exact = (unseen @ expm(generator(2)) @ unseen)[6].sum()
    assert_sample_mean(np.exp(filtered(rows, reporting=0.1)) / exact, 1)


def test_a_count_keeps_its_own_past_through_a_survey_in_its_interval():
    count = pd.DataFrame({"since": [4.0], "time": 5.0, "count": 0, "event": "incidence"})
    found = filtered(count, SURVEYS[1:2].assign(time=4.5), reporting=0.1)
    unseen = expm(0.5 * generator(2, np.exp(-0.1)))
    surveyed = stats.binom.pmf(14, 25, np.arange(PEOPLE + 1) / PEOPLE)
    exact = ((expm(4 * generator(2)) @ unseen)[6] * surveyed @ unseen).sum()
    assert_sample_mean(np.exp(found) / exact, 1)


def test_when_every_run_dies_out_the_likelihood_is_low_and_finite():
    heights = filtered(SURVEYS, scenario=SMALL.set(beta=0, recovery=50))
    assert np.isfinite(heights).all()
    assert heights.max() < -500


@pytest.mark.thorough
def test_the_posterior_on_counts_is_the_master_equations_on_any_number_of_workers():
    result, again = (
        fit(SMALL, SURVEYS, {"beta": (1, 5)}, engines=["counts"], draws=150, workers=n)
        for n in (1, 2)
    )
    assert_posterior(result, "beta", BETAS, np.array([exact_for_surveys(one) for one in BETAS]))
    assert result.tables["posterior"].equals(again.tables["posterior"])
    assert result.summary["log_likelihood_sd"] < 1.5
    assert not result.summary["conflicts"]


def test_tempering_follows_a_narrow_curved_ridge():
    def height(points):
        return -(((points[:, 1] - points[:, 0] ** 2) / 0.01) ** 2) / 2

    cloud = Tempering(height, 2, np.random.default_rng(1), range(30, 60)).draws(3000)
    grid = np.linspace(-3, 3, 2001)
    weights = stats.norm.pdf(grid) * stats.norm.pdf(grid**2)
    assert cloud.points[:, 1].mean() == pytest.approx(weights @ grid**2 / weights.sum(), abs=0.05)


def gonorrhoea_draws(points):
    """The priors of Fingerhuth and others."""
    epsilon, low, ratio, treated, duration = stats.norm.cdf(points).clip(1e-9, 1 - 1e-9).T
    return epsilon, np.column_stack([low, ratio * low]), treated, gammaincinv(2, duration) / 8


def gonorrhoea_likelihood(points):
    """Their ranges, with soft edges, at the steady state found by Newton's method."""
    epsilon, beta, treated, duration = gonorrhoea_draws(points)
    shares, partners, same = np.array([0.9369, 0.0631]), np.array([0.2513, 4.5746]), np.eye(2)
    epsilon, ending = epsilon[:, None, None], (1 / duration + 1 / 29 + 1)[:, None]
    mixing = epsilon * same + (1 - epsilon) * partners * shares / (partners @ shares)
    contacts = partners[:, None] * mixing * np.sqrt(beta[:, :, None] * beta[:, None])
    ill = np.ones((len(points), 2, 1))
    for _ in range(22):
        force = contacts @ ill
        slope = (1 - ill) * force - ending[..., None] * ill + (shares @ ill)[:, None]
        gradient = (1 - ill) * contacts - (force + ending[..., None]) * same + shares
        ill = (ill - np.linalg.solve(gradient, slope)).clip(0, 1)
    prevalence = ill[..., 0] @ shares
    figures = np.column_stack([prevalence, prevalence * treated / duration])
    outside = figures - figures.clip([0.0016, 0.0012], [0.0038, 0.0036])
    return -((outside / 5e-5) ** 2).sum(axis=1) / 2


@pytest.mark.parametrize("seed", range(3))
def test_tempering_finds_the_published_median_on_a_very_thin_posterior(seed):
    sampler = Tempering(gonorrhoea_likelihood, 5, np.random.default_rng(seed), range(6, 30))
    *_, treated, duration = gonorrhoea_draws(sampler.draws(1000).points)
    assert np.median(treated / duration) == pytest.approx(0.88, abs=SIGMAS * 0.02)


def test_an_emulator_finds_the_curve_and_the_scatter():
    rng = np.random.default_rng(1)
    inputs = rng.normal(size=(2000, 3))
    truth = np.column_stack([inputs[:, 0] * inputs[:, 1] ** 2, inputs[:, 2]])
    emulator = Emulator.of(inputs, truth + rng.normal(size=(2000, 1)) * [0.1, 0.2])
    assert np.abs(emulator.mean(inputs) - truth).mean() < 0.02
    (scatter,) = emulator.scatter(np.zeros((1, 3)))
    assert scatter == pytest.approx(np.array([[0.01, 0.02], [0.02, 0.04]]), rel=0.13)


def test_an_emulators_scatter_and_chance_vary_with_its_inputs():
    rng, ends = np.random.default_rng(1), np.array([[-1.0], [1]])
    inputs = rng.normal(size=(4000, 1))
    scatter = Emulator.of(inputs, rng.normal(size=(4000, 1)) * np.exp(inputs / 2)).scatter(ends)
    # The logarithm of a variance has the error √(2 / runs) in its level, and as much in its slope.
    assert np.log(scatter.ravel()) == pytest.approx([-1, 1], abs=SIGMAS * np.sqrt(4 / 4000))
    chance = ChanceEmulator.of(inputs, rng.random(4000) < expit(inputs[:, 0]))
    assert np.exp(chance.log_chance(ends)) == pytest.approx(expit([-1, 1]), abs=SIGMAS * 0.012)


def aimed(*targets, **keys):
    return sis(cases=300, run={"until": 30}, targets=list(targets), **keys)


HALF = {"outcome": "prevalence", "value": "50%", "low": "46%", "high": "54%"}


def test_targets_a_prior_and_two_files_are_weighed_together():
    prior = {"beta": {"distribution": "gamma", "mean": 2.3, "sd": 0.2}}
    survey = pd.DataFrame({"time": [30], "positive": [110], "tested": [200]})
    counts = pd.DataFrame({"time": [29, 30], "count": [104, 110]})
    result = fit(
        aimed(HALF, uncertainty=prior),
        [survey, counts],
        {"dispersion": (1e6, 1e6)},
        reporting=0.2,
        engines=["ode"],
    )
    grid = np.linspace(1.5, 3.2, 500)
    share, sd = 1 - 1 / grid, (0.54**0.5 - 0.46**0.5) / 3.92
    heights = stats.gamma(2.3**2 / 0.04, scale=0.04 / 2.3).logpdf(grid)
    heights += stats.norm(0.5**0.5, sd).logpdf(share**0.5) + stats.binom.logpmf(110, 200, share)
    heights += stats.poisson.logpmf([[104], [110]], 200 * share).sum(axis=0)
    assert_posterior(result, "beta", grid, heights)
    assert set(result.figures) == {"targets", "fit-2", "fit-3", "posterior-beta"}


@pytest.mark.thorough
def test_a_range_keeps_the_draws_that_lie_in_it():
    target = {"outcome": "recovery", "low": 40_000, "high": 50_000, "per": 100_000}
    result = fit(aimed(target), parameters={"beta": (1, 5)}, engines=["ode"])
    grid = np.linspace(1 / 0.6, 2, 200)
    assert_posterior(result, "beta", grid, 0 * grid)


@pytest.mark.thorough
def test_it_names_targets_that_conflict_and_parameters_that_are_left_open():
    fast = {"name": "cures", "outcome": "recovery", "value": 0.8, "low": 0.75, "high": 0.85}
    start = {"name": "at first", "outcome": "prevalence", "time": 0, "value": 0.3}
    scenario = aimed(HALF | {"name": "half"}, fast, start).set(
        {
            "parameters": {"beta": 3, "recovery": 1, "p": 1},
            "add.events": {"name": "visit", "from": "S", "to": "S", "rate": "p"},
        }
    )
    result = fit(scenario, parameters={"beta": (1, 9), "p": (0, 1)})
    assert result.summary["conflicts"] == [["half", "cures"]]
    assert result.summary["not_pinned_down"] == ["p"]
    assert result.warnings[0].code == "conflicting-targets"
    beyond = fit(aimed(HALF), parameters={"beta": (1, 1.5)})
    assert beyond.warnings[0].code == "missed-target"


@pytest.mark.thorough
def test_agents_are_matched_to_a_network_first_and_then_to_the_infection(tmp_path):
    partnered = {"outcome": "current_partners", "value": "75%", "low": "73%", "high": "77%"}
    scenario = aimed(HALF, partnered, per_partner="beta", contacts=pairs()).set(
        {"run.until": 5, "initial.I": 500, "initial.S": 500}
    )
    ranges = {"beta": (5, 40), "contacts.form": (2, 12)}
    result = fit(scenario, parameters=ranges, runs=600, out=tmp_path / "fit")
    assert (result.summary["engine"], result.summary["waves"]) == ("agents", 7)
    centre = scenario.set(dict(zip(ranges, result.table["median"], strict=True)))
    assert 0.46 < simulate(centre, engines=["partnership_ode"]).series().iloc[-1, 0] < 0.54
    # Three in four have a partner if pairing is three times as fast as parting.
    assert result.table.low[1] < 6 < result.table.high[1] < 8
    assert not result.summary["not_pinned_down"]
    assert not result.summary["conflicts"]
    saved = load(tmp_path / "fit" / "fitted.toml")
    assert saved.draws == load_result(tmp_path / "fit").fitted.draws
    assert len(saved.draws["contacts.form"]) == 200
    assert saved.values()["beta"] == result.summary["parameters"]["beta"]["estimate"]


@every_sampler
@pytest.mark.thorough
def test_a_count_of_people_in_a_compartment(engine):
    scenario = sis(0, size=400, cases=400)
    rows = pd.DataFrame({"time": [0.5, 1, 2], "count": [243, 147, 54]})
    ranges = {"recovery": (0.3, 3), "dispersion": (1e6, 1e6)}
    runs = 300 if engine == "agents" else 32
    found = fit(scenario, rows, ranges, event="I", engines=[engine], runs=runs, draws=50)
    assert found.table.low[0] < 1 < found.table.high[0] < 1.3


def test_a_method_with_no_individuals_declines_what_it_cannot_read():
    with pytest.raises(Unsupported, match="only `agents`"):
        fit(
            aimed({"outcome": "partners", "value": 1}),
            parameters={"beta": (1, 5)},
            engines=["counts"],
        )
    with pytest.raises(InputError, match="nothing to fit"):
        fit(sis(), parameters={"beta": (1, 5)})


JOINT = {"beta": [2, 4, 6], "recovery": [1, 2, 3]}


def test_draws_stay_together_in_every_study():
    arms = [{"name": "as now"}, {"name": "half", "set": {"beta": "beta * 0.75"}}]
    scenario = sis(cases=500, draws=JOINT, arms=arms, run={"until": 40})
    (end,) = simulate(scenario, engines=["ode"], samples=30).summary["across_draws"]["at_end"]
    assert [end["low"], end["high"]] == pytest.approx([0.5, 0.5])
    chance = extinction(scenario, engines=["branching"], samples=30).summary["across_draws"]
    assert chance["engines"]["branching"]["high"] == pytest.approx(0.5)
    found = threshold(scenario, "recovery", (0, 9), samples=6).summary["across_draws"]
    assert [found["low"], found["high"]] == pytest.approx([1.8, 5.4], rel=1e-4)
    assert uncertainty(scenario, samples=30).tables["samples"].r0.tolist() == pytest.approx(
        [2] * 30
    )
    result = compare(scenario, engines=["ode"])
    assert result.summary["samples"] == 100
    assert result.tables["prevalence"].prevalence.iloc[-1] == pytest.approx(1 / 3)
    assert compare(scenario, engines=["ode"], samples=0).summary["samples"] is None
    assert "unused-draws" in codes(simulate(scenario, engines=["ode"]).notes)


def test_the_spread_across_draws_is_told_from_chance():
    arms = [{"name": "as now"}, {"name": "less", "set": {"beta": "beta * 0.75"}}]
    shares = []
    for draws in ({"beta": [3]}, JOINT):
        table = compare(sis(cases=500, draws=draws, arms=arms, run={"until": 3}), runs=8).table
        shares += table.estimate[table.measure == "share of that spread due to chance"].tolist()
    assert shares[0] > 1 - SIGMAS * np.sqrt(2 / 99)
    assert shares[1] < 0.02


def test_a_value_that_is_given_is_no_longer_drawn():
    fixed = sis(draws=JOINT, uncertainty={"beta": {"low": 1, "high": 9}}).set(beta=1)
    assert (list(fixed.draws), fixed.uncertainty) == (["recovery"], {})
    Path("own.toml").write_text('base = "chlamydia-britain"\nparameters.screening = 1')
    assert set(load("chlamydia-britain").draws) - set(load("own.toml").draws) == {"screening"}
    with pytest.raises(InputError, match="equally long"):
        sis(draws={"beta": [1, 2], "recovery": [1]})
