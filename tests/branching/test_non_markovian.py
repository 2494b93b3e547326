"""Durations of any shape in branching theory, against closed forms and against agents."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq
from shaped_models import event, lasting, model, sir

import fadeout
from fadeout.analysis.engines.registry import ENGINES
from fadeout.analysis.theory.early_spread import EarlySpread
from fadeout.branching import extinction_by, extinction_probability, outbreak_sizes
from fadeout.branching.non_markovian import NonMarkovian
from fadeout.models import FadeoutWarning
from fadeout.models.stages.staging import Stages


def laplace(duration, rate):
    """E[exp(-rate T)]."""
    mean, spread = duration["mean"], duration.get("cv", 0) ** 2
    if duration["distribution"] == "fixed":
        return math.exp(-rate * mean)
    if duration["distribution"] == "gamma":
        return (1 + rate * mean * spread) ** (-1 / spread)
    sd = math.sqrt(math.log1p(spread))

    def term(x):
        return math.exp(-x * x / 2 - rate * mean * math.exp(sd * x - sd * sd / 2))

    return quad(term, -12, 12, epsabs=1e-13, epsrel=1e-13)[0] / math.sqrt(2 * math.pi)


def years_alive(duration, rate):
    """E[min(T, an exponential time with this rate)]."""
    return (1 - laplace(duration, rate)) / rate


SHAPES = [
    lasting("fixed"),
    lasting("gamma", cv=0.5),
    lasting("gamma", cv=0.05),
    lasting("gamma", cv=0.8),
    lasting("gamma", cv=2),
    lasting("lognormal", cv=0.3),
    lasting("lognormal", cv=3),
]


@pytest.mark.parametrize("duration", SHAPES)
def test_a_duration_that_competes_with_screening_has_its_closed_forms(duration):
    beta, screening = 4, 0.7
    scenario = sir(duration, event("screening", "I", "R", screening), beta=beta)
    spread = EarlySpread(scenario)
    survival = brentq(lambda s: beta * years_alive(duration, screening + beta * s) - 1, 1e-9, 1)
    assert extinction_probability(scenario) == pytest.approx(1 - survival, abs=1e-9)
    assert spread.r0 == pytest.approx(beta * years_alive(duration, screening), rel=1e-9)
    assert spread.growth_rate == pytest.approx(beta * survival, rel=1e-8)
    assert fadeout.equilibria(scenario).r0 == pytest.approx(spread.r0)
    assert ENGINES["branching"].leaves_out(scenario) == []


@pytest.mark.parametrize("duration", [lasting("fixed"), lasting("gamma", cv=0.8)])
@pytest.mark.parametrize("beta", [0.01, 0.6])
def test_below_the_threshold_cases_dwindle_at_the_euler_lotka_rate(duration, beta):
    spread = EarlySpread(sir(duration, beta=beta))
    assert spread.theta == 1
    assert spread.growth_rate < 0
    assert beta * years_alive(duration, spread.growth_rate) == pytest.approx(1, rel=1e-8)


def test_cases_cannot_dwindle_faster_than_a_lognormal_tail():
    scenario = sir(lasting("lognormal", cv=1), event("screening", "I", "R", 0.25), beta=0.5)
    assert EarlySpread(scenario).growth_rate == pytest.approx(-0.25)


@pytest.mark.parametrize("duration", [lasting("fixed"), lasting("lognormal", cv=1)])
def test_the_threshold_is_sharp(duration):
    assert extinction_probability(sir(duration, beta=1)) == pytest.approx(1, abs=1e-12)
    survival = 1 - extinction_probability(sir(duration, beta=1 + 1e-6))
    assert survival == pytest.approx(2e-6 / (1 + duration.get("cv", 0) ** 2), rel=1e-4)


@pytest.mark.parametrize("beta", [0.5, 1, 1.5])
def test_a_fixed_period_gives_borel_sizes(beta):
    sizes = np.arange(1, 101)
    borel = stats.poisson.pmf(sizes - 1, beta * sizes) / sizes
    assert outbreak_sizes(sir(lasting("fixed"), beta=beta)) == pytest.approx([0, *borel], abs=3e-12)


def test_a_latent_stage_slows_growth_and_leaves_negative_binomial_sizes():
    latent, infectious = lasting("lognormal", 0.5, 0.6), lasting("gamma", cv=1.3)
    scenario = model(
        event("onset", "E", "I", latent),
        event("recovery", "I", "R", infectious),
        infected=("E", "I"),
    )
    sizes, shape = np.arange(1, 17), 1.3**-2
    expected = stats.nbinom.pmf(sizes - 1, shape * sizes, shape / (shape + 1.5)) / sizes
    assert outbreak_sizes(scenario, largest=16)[1:] == pytest.approx(expected, abs=1e-11)
    rate = EarlySpread(scenario).growth_rate
    assert 1.5 * laplace(latent, rate) * years_alive(infectious, rate) == pytest.approx(1)


def two_phases(duration, *events, **keys):
    """The timer runs on while a case goes back and forth between I and J."""
    return model(
        event("recovery", ["I", "J"], "R", duration),
        event("quiet", "I", "J", 2),
        event("flare", "J", "I", 0.5),
        *events,
        infected=("I", "J"),
        beta=3,
        by={"I": 1, "J": 0.2},
        **keys,
    )


def test_a_timer_keeps_running_among_its_compartments():
    chain, spread = np.array([[-2, 2], [0.5, -0.5]]), np.diag([3, 0.6])
    expected = brentq(lambda q: expm(chain - (1 - q) * spread)[0].sum() - q, 0, 0.99)
    assert extinction_probability(two_phases(lasting("fixed"))) == pytest.approx(expected)


def test_transforms_and_stages_agree_where_both_are_exact():
    """With births to cases, an outcome that restarts the timer, and a stage with no timer."""
    scenario = model(
        event("review", ["I", "J"], {"R": 0.6, "J": 0.1, "K": 0.3}, lasting("gamma", 0.6, 0.5)),
        event("quiet", "I", "J", 2),
        event("birth", "J", ["J", "I"], 0.4),
        event("relapse", "K", {"I": 0.3, "R": 0.7}, 3),
        event("turnover", ["I", "J", "K"], "S", 0.2, replace=True),
        infected=("I", "J", "K"),
        beta=2.5,
        by={"I": 1, "J": 0.2, "K": 0.5},
    )
    by_stages = EarlySpread(scenario)
    assert by_stages.non_markovian is None
    non_markovian = NonMarkovian(
        Stages([scenario.compiled.table], kept=[0]), scenario.compiled.start, 1
    )
    assert 0.1 < non_markovian.extinction < 0.9
    assert non_markovian.extinction == pytest.approx(by_stages.theta)
    assert non_markovian.r0 == pytest.approx(by_stages.r0)
    assert non_markovian.growth_rate == pytest.approx(by_stages.growth_rate)
    assert non_markovian.sizes_by_type(10)[:, 0] == pytest.approx(
        outbreak_sizes(scenario, largest=10)
    )


def with_a_stay(stay, recovery, **keys):
    leaving = event("leaving", ["S", "I", "R"], "S", stay, replace=True)
    return sir(recovery, leaving, beta=3, **keys)


def test_a_stay_that_began_before_infection_is_under_way():
    """A new case has what is left of its stay, which outlasts t with the chance below."""
    scenario = with_a_stay(lasting("gamma", 2, 0.5**0.5), lasting("fixed"))
    r0 = 3 * quad(lambda t: math.exp(-t) * (1 + t / 2), 0, 1)[0]
    actual = fadeout.equilibria(scenario)
    assert actual.r0 == pytest.approx(r0)
    assert actual.next_generation.loc["I", "I"] == pytest.approx(r0)
    assert ENGINES["branching"].leaves_out(scenario) == []


def test_a_fixed_stay_is_approximate_and_says_so():
    scenario = with_a_stay(lasting("fixed", 4), lasting("gamma", cv=0.5))
    exact = 3 * quad(lambda t: (1 - t / 4) * stats.gamma.sf(t, 4, scale=0.25), 0, 4)[0]
    with pytest.warns(FadeoutWarning, match="'leaving' becomes 25 stages.* cv of 0.2 in place"):
        extinction_probability(scenario)
    assert EarlySpread(scenario).r0 == pytest.approx(exact, rel=1e-3)
    left_out = ["the exact shape of the duration of 'leaving'"]
    assert ENGINES["branching"].leaves_out(scenario) == left_out


def test_extinction_by_time_is_by_stages_and_warns_if_they_are_approximate():
    lone = sir(lasting("gamma", cv=0.5), beta=0)
    assert extinction_by(lone, 0.8) == pytest.approx(stats.gamma.cdf(0.8, 4, scale=0.25))
    with pytest.warns(FadeoutWarning, match="25 stages"):
        extinction_by(sir(lasting("fixed")), 1)


def test_with_seasons_a_fixed_duration_is_named_as_approximate():
    scenario = sir(lasting("fixed"), beta="1.5 + 0.5 * cos(2 * pi * t)")
    assert ENGINES["branching"].leaves_out(scenario) == [
        "the exact shape of the duration of 'recovery'"
    ]


def test_the_study_opens_with_the_chance_for_a_fixed_period():
    result = fadeout.extinction(sir(lasting("fixed")), engines=["ode"])
    assert "41.7%" in result.answer().text[0]
    sizes = result.tables["extinction_by_size"].set_index("cases").probability
    assert sizes[2] == pytest.approx(1.5 * math.exp(-3))
    assert any("cv of 0.2" in warning for warning in result.warnings)


def test_a_sweep_follows_the_shape():
    result = fadeout.sweep(sir(lasting("fixed")), {"beta": [1.5, 2]}, engines=["branching"])
    chances = result.table.extinction.to_numpy()
    assert chances == pytest.approx([0.417188, 0.203188], abs=1e-6)


AGAINST_AGENTS = {
    "moving": two_phases(lasting("lognormal", cv=0.7), event("screening", "I", "R", 0.3)),
    "stay": with_a_stay(lasting("gamma", 2, 0.5), lasting("fixed")),
    "two at once": two_phases(
        lasting("fixed", 1.5), event("care", "I", "R", lasting("gamma", 1, 0.5))
    ),
}


@pytest.mark.thorough
@pytest.mark.parametrize("name", AGAINST_AGENTS)
def test_agents_die_out_as_often(name):
    runs = 12_000
    scenario = AGAINST_AGENTS[name].set({"population": 4000, "extinction.outbreak": 25})
    result = fadeout.extinction(scenario, engines=["agents"], runs=runs, seed=3)
    theory = result.summary["branching"]
    error = math.sqrt(theory * (1 - theory) / runs)
    assert result.summary["engines"]["agents"]["estimate"] == pytest.approx(theory, abs=4 * error)
