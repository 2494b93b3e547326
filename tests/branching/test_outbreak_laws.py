"""Offspring laws: outbreak sizes, containment, control, first cases and the Poisson limit."""

import math
from fractions import Fraction

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import gammaln

from fadeout.branching import Offspring
from fadeout.branching.laws.negative_binomial import log_at_least
from fadeout.models import InputError, Unsupported

MEANS = [[0.3, 0.9], [0.5, 0.2]]
TABLES = [{(0, 0): 0.4, (1, 2): 0.35, (0, 1): 0.25}, {(0, 0): 0.6, (2, 0): 0.3, (1, 1): 0.1}]


def borel_tanner(mean, cases, largest):
    n = np.arange(cases, largest + 1)
    logs = np.log(cases / n) - mean * n + (n - cases) * np.log(mean * n) - gammaln(n - cases + 1)
    return np.append(np.zeros(cases), np.exp(logs))


def close(actual, expected, rtol=1e-9):
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=0)


@pytest.mark.parametrize(("mean", "cases"), [(0.4, 1), (1.0, 1), (1.7, 5)])
def test_poisson_sizes_are_borel_tanner_far_into_the_tail(mean, cases):
    expected = borel_tanner(mean, cases, 600)
    close(Offspring.poisson(mean).sizes(cases, largest=600), expected)
    # Types that are alike go through the series, and change nothing.
    two = Offspring.poisson(mean * np.array([[0.3, 0.7], [0.9, 0.1]]))
    close(two.sizes([cases - 1, 1], largest=600), expected)
    table = Offspring.table(stats.poisson.pmf(np.arange(60), mean))
    close(table.sizes(cases, largest=600), expected)


def test_geometric_sizes_are_catalan_numbers():
    p = Fraction(1, 3)  # the chance that the next event is an infection, so R = 1/2
    expected = [0] + [
        float(math.comb(2 * n - 2, n - 1) // n * p ** (n - 1) * (1 - p) ** n) for n in range(1, 301)
    ]
    close(Offspring.geometric(0.5).sizes(largest=300), expected)
    close(Offspring.geometric([[0.1, 0.4], [0.5, 0]]).sizes([0, 1], largest=300), expected)


@pytest.mark.parametrize("dispersion", [0.01, 0.7, 30, 150])
def test_the_formula_for_sizes_agrees_with_scipy_and_with_the_series(dispersion):
    law, n = Offspring.negative_binomial(0.8, dispersion), np.arange(3, 201)
    expected = 3 / n * stats.nbinom.pmf(n - 3, n * dispersion, dispersion / (dispersion + 0.8))
    close(law.sizes(3, largest=200)[3:], expected)
    close(law.sizes(3, largest=200, first=law)[3:], expected)


@pytest.mark.parametrize("dispersion", [1e7, 1e10, 1e13, 1e17, 1e308, math.inf])
def test_a_huge_dispersion_tends_smoothly_to_poisson(dispersion):
    law, poisson = Offspring.negative_binomial(1.5, dispersion), Offspring.poisson(1.5)
    gap = 100 / dispersion + 1e-12
    close(law.sizes(largest=50), borel_tanner(1.5, 1, 50), gap)
    close(law.extinction(), poisson.extinction(), gap)
    aimed = law.controlled(individual=0.2, top=0.2)
    close(aimed.r0, 1.2, 1 / math.sqrt(dispersion) + 1e-7)


def test_each_type_may_have_its_own_infinite_dispersion():
    law = Offspring.negative_binomial([[2, 0], [0, 2]], [math.inf, 1])
    assert law.extinction([1, 0]) == pytest.approx(0.20318787)
    assert law.extinction([0, 1]) == pytest.approx(0.5)


def test_containment_counts_the_first_cases_and_tends_to_extinction():
    law = Offspring.geometric(3)
    assert law.containment(1) == pytest.approx(1 / 4)
    assert law.containment(2) == pytest.approx(1 / 4 + 3 / 64)
    assert law.containment(2, cases=3) == 0
    assert law.containment(2, cases=0) == 1
    assert law.containment(10**4, cases=2) == pytest.approx(1 / 9)
    assert Offspring.table([0, 1]).containment(50) == 0


@pytest.mark.parametrize(("mean", "dispersion"), [(0.05, 2), (0.6, math.inf), (1e-9, 1e-3)])
def test_the_chance_of_reaching_a_size_keeps_its_digits_when_tiny(mean, dispersion):
    later = np.cumsum(Offspring.negative_binomial(mean, dispersion).sizes(2, largest=900)[::-1])
    sizes = np.array([1, 2, 3, 4, 9, 40] + [300] * (mean > 0.5))
    close(np.exp(log_at_least(sizes, 2, mean, dispersion)), later[::-1][sizes], 1e-7)


def test_random_control_has_its_closed_forms():
    law = Offspring.geometric(3)
    assert law.controlled(population=0.2).extinction() == pytest.approx(1 / 2.4)
    # q = c + (1 - c) / (1 + R (1 - q)) has the root c + 1/R.
    assert law.controlled(individual=0.2).extinction() == pytest.approx(0.2 + 1 / 3)
    both = law.controlled(population=0.5, individual=0.1)
    assert both.extinction() == pytest.approx(0.1 + 1 / 1.5)
    assert law.controlled(individual=1).containment(1) == 1
    assert Offspring.table([0, 0, 1]).controlled(individual=0.2).extinction() == pytest.approx(0.25)
    thinned = Offspring.table({3: 1}).controlled(population=0.4)
    close(thinned.sizes(), Offspring.table(stats.binom.pmf(range(4), 3, 0.6)).sizes())
    by_type = Offspring.table(TABLES).controlled(population=[0.5, 0], individual=[0, 0.25])
    close(by_type.mean, Offspring.table(TABLES).mean * [[0.5], [0.75]])


@pytest.mark.parametrize(
    ("individual", "population", "epidemic"),
    [(0.2, 0, 0.09070598), (0, 0.2, 0.1133825), (0.1, 0.1, 0.1084924)],
)
def test_control_agrees_with_the_r_package_superspreading(individual, population, epidemic):
    law = Offspring.negative_binomial(1.5, 0.5)
    controlled = law.controlled(individual=individual, population=population)
    assert 1 - controlled.extinction() == pytest.approx(epidemic, abs=1e-7)


def table_by_quadrature(mean, dispersion, free):
    """`free` has (lowest rank, highest rank, chance of escaping control) for bands of cases."""
    gamma, counts = stats.gamma(dispersion, scale=mean / dispersion), np.arange(150)

    def density(nu):
        logs = (counts + dispersion - 1) * np.log(nu) - nu * (1 + dispersion / mean)
        scale = dispersion * np.log(dispersion / mean) - gammaln(dispersion)
        return np.exp(logs + scale - gammaln(counts + 1))

    chances = sum(
        chance * integrate.quad_vec(density, gamma.ppf(low), min(gamma.ppf(high), 200))[0]
        for low, high, chance in free
    )
    return Offspring.table([1 - chances[1:].sum(), *chances[1:]])


def test_aimed_control_agrees_with_integrating_over_infectiousness():
    law = Offspring.negative_binomial(3, 2)
    once = law.controlled(individual=0.3, top=0.2, focus=0.5)
    twice = once.controlled(individual=0.25, top=0.5).controlled(individual=0.06, top=0.6)
    rest = 1 - 0.15 / 0.8
    bands = [(0, 0.4, rest), (0.4, 0.5, rest * 0.9), (0.5, 0.8, rest * 0.45), (0.8, 1, 0.1125)]
    for actual, expected in [
        (once, table_by_quadrature(3, 2, [(0, 0.8, rest), (0.8, 1, 0.25)])),
        (twice, table_by_quadrature(3, 2, bands)),
        (twice.controlled(population=0.1), table_by_quadrature(2.7, 2, bands)),
    ]:
        close(actual.r0, expected.r0, 1e-7)
        close(actual.extinction(), expected.extinction(), 1e-7)
        close(actual.sizes(2, largest=60), expected.sizes(2, largest=60), 1e-6)


def test_control_that_leaves_only_the_least_infectious_of_a_very_skewed_law():
    law = Offspring.negative_binomial(3, 1e-4).controlled(individual=0.5, top=0.5)
    assert (law.r0, law.extinction(), law.containment(1)) == (0, 1, 1)


def test_first_cases_may_follow_another_law():
    law, pair = Offspring.geometric(2), Offspring.table({2: 1})
    assert law.extinction(3, first=pair) == pytest.approx(0.5**6)
    assert law.extinction(generation=1, first=pair) == 0
    assert law.extinction(generation=4, first=pair) == pytest.approx(
        law.extinction(2, generation=3)
    )
    close(law.sizes(largest=40, first=pair)[1:], law.sizes(2, largest=39))


SIMULATED = {
    "aimed": (
        Offspring.negative_binomial(2 * np.array(MEANS), [0.4, 3]).controlled(
            individual=[0.2, 0.1], top=0.25, focus=0.7
        ),
        None,
    ),
    "table": (Offspring.table(TABLES).controlled(population=0.2), Offspring.poisson(MEANS)),
}


@pytest.mark.parametrize("runs", [12_000, pytest.param(300_000, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("name", SIMULATED)
def test_sizes_of_several_types_agree_with_simulation(name, runs):
    (law, first), largest = SIMULATED[name], 6
    history = law.simulate(largest, [1, 1], runs=runs, seed=3, first=first)
    totals = history.cases.to_numpy().reshape(runs, -1).sum(axis=1)
    for size in (2, 4, largest):
        chance = law.containment(size, [1, 1], first=first)
        assert abs(np.mean(totals <= size) - chance) < 4 * math.sqrt(chance * (1 - chance) / runs)


def test_the_sizes_of_several_types_add_up_to_the_chance_of_extinction():
    aimed = Offspring.negative_binomial(5 * np.array(MEANS), 2).controlled(individual=0.1, top=0.1)
    for law in (aimed, Offspring.table([TABLES[0], {(0, 0): 0.3, (3, 1): 0.7}])):
        assert law.extinction([1, 2]) < 0.5
        close(law.containment(400, [1, 2]), law.extinction([1, 2]), 1e-7)


@pytest.mark.parametrize(
    ("call", "key"),
    [
        (lambda law: law.controlled(population=1.1), "population"),
        (lambda law: law.controlled(individual=[0.1, 0.2]), "individual"),
        (lambda law: law.controlled(top=0.2), ""),
        (lambda law: law.controlled(individual=0.2, focus=0.5), ""),
        (lambda law: law.controlled(individual=0.3, top=0.2), "individual"),
        (lambda law: law.controlled(individual=0.1, top=0.5, focus=0.2), "focus"),
        (lambda law: law.controlled(individual=0.1, top=1), "top"),
        (lambda law: law.sizes(largest=0), "largest"),
        (lambda law: law.containment(2.5), "size"),
        (lambda law: law.sizes(first=Offspring.poisson(MEANS)), "first"),
        (lambda law: law.extinction(first=2), "first"),
        (lambda law: Offspring.negative_binomial(1, math.nan), "dispersion"),
    ],
)
def test_bad_input_is_named(call, key):
    with pytest.raises(InputError) as refusal:
        call(Offspring.geometric(2))
    assert refusal.value.key == key


def test_what_cannot_be_worked_out_is_declined():
    with pytest.raises(Unsupported, match="cannot be aimed"):
        Offspring.table([0.5, 0, 0.5]).controlled(individual=0.1, top=0.2)
    with pytest.raises(Unsupported, match="too small"):
        Offspring.poisson([[0, 800], [0, 0]]).sizes([1, 0], largest=1000)
