from decimal import Decimal, getcontext

import numpy as np
import pytest

from fadeout.branching import Offspring
from fadeout.models import InputError
from support import assert_share

TWO_TYPES = [{(0, 0): 0.3, (0, 2): 0.7}, {(0, 0): 0.4, (1, 0): 0.2, (2, 1): 0.4}]


def test_reference_values():
    laws = [
        Offspring.negative_binomial(1.5, 0.5),
        Offspring.negative_binomial(1.63, 0.16),
        Offspring.poisson(1.5),
    ]
    actual = [1 - law.extinction() for law in laws]
    assert actual == pytest.approx([0.2324081, 0.1198705, 0.5828116], abs=5e-8)


@pytest.mark.parametrize("r0", [1.0001, 1 + 1e-8, 40])
def test_accuracy_just_above_the_threshold(r0):
    getcontext().prec = 50
    low, high = Decimal("1e-20"), Decimal(1)
    for _ in range(90):
        middle = (low + high) / 2
        low, high = (middle, high) if 1 - (-Decimal(r0) * middle).exp() > middle else (low, middle)
    assert 1 - Offspring.poisson(r0).extinction() == pytest.approx(float(low), abs=1e-13)
    assert Offspring.geometric(r0).extinction(5) == pytest.approx(r0**-5, abs=1e-13)
    birth = r0 / (1 + r0)
    assert Offspring.table([1 - birth, 0, birth]).extinction() == pytest.approx(1 / r0, abs=1e-13)


def test_critical_and_reducible_processes():
    for law in (Offspring.poisson(1), Offspring.table([0.5, 0, 0.5]), Offspring.geometric(0)):
        assert law.extinction() == 1
    assert Offspring.table({1: 1}).extinction() == 0
    assert Offspring.poisson([[1, 1], [0, 1]]).extinction([1, 0]) == 1
    feeding = Offspring.table([{(0, 1): 0.5, (0, 0): 0.5}, {(0, 0): 0.25, (0, 2): 0.75}])
    assert feeding.extinction([1, 0]) == pytest.approx(2 / 3)
    assert Offspring.geometric([[2, 1], [0, 0.5]]).extinction([1, 7]) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("law", "cases"),
    [
        (Offspring.poisson(1.5), 1),
        (Offspring.negative_binomial([[0.5, 1], [2, 0]], [0.3, 2]), [1, 1]),
        (Offspring.table(TWO_TYPES), [1, 0]),
    ],
)
def test_simulated_generations(law, cases):
    totals = (
        law.simulate(25, cases, runs=40_000).groupby(["generation", "run"]).cases.sum(min_count=1)
    )
    for generation in (1, 3):
        assert_share(
            np.mean(totals[generation] == 0), law.extinction(cases, generation=generation), 40_000
        )
    assert_share(np.mean(totals[25] == 0), law.extinction(cases), 40_000)


@pytest.mark.parametrize(
    "call",
    [
        lambda: Offspring.poisson(-1),
        lambda: Offspring.poisson([1, 2]),
        lambda: Offspring.negative_binomial(2, 0),
        lambda: Offspring.table([0.5, 0.4]),
        lambda: Offspring.table([]),
        lambda: Offspring.table(TWO_TYPES).extinction(1),
    ],
)
def test_bad_laws(call):
    with pytest.raises(InputError):
        call()
