"""Fractions of people at the start, where the declared order could matter."""

from itertools import permutations

import pytest

import fadeout
from support import event


@pytest.mark.parametrize("order", list(permutations(["Sm", "Im", "Sf", "If"]))[::7], ids="".join)
def test_two_halves_make_one_case_and_each_sex_keeps_its_size(order):
    people = {"Sm": 2.5, "Im": 0.5, "Sf": 3.5, "If": 0.5}
    scenario = fadeout.Scenario(
        infected=["Im", "If"],
        initial={name: people[name] for name in order},
        events=[event("Im", "Sm", 1), event("If", "Sf", 1)],
        run={"until": 1, "every": 1, "paths": 20},
    )
    result = fadeout.simulate(scenario, engines=["ode", "exact", "counts", "agents"], runs=20)
    assert result.series("extinct").exact[0] == pytest.approx(0, abs=1e-12)
    starts = result.tables["paths"].query("time == 0")[["Sm", "Im", "Sf", "If"]]
    assert set(map(tuple, starts.to_numpy())) == {(2, 1, 4, 0), (3, 0, 3, 1)}
    noise = result.tables["linear_noise"].query("time == 0").set_index("variable").sd
    assert (noise["prevalence"], noise["Im"]) == pytest.approx((0, 0.5), abs=1e-6)
