"""What must hold for any parameter values."""

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fadeout.analysis import equilibria, simulate
from fadeout.branching import extinction_probability
from fadeout.scenarios import load

share = st.floats(0, 1).map(lambda value: round(value, 3))
rate = st.floats(0.1, 30)
group = st.fixed_dictionaries(
    {"people": st.integers(10, 10**4), "activity": rate, "transmission": st.floats(0.01, 0.5)}
    | {"duration": st.floats(0.02, 0.5), "prevalence": share}
)
core_groups = st.lists(group, min_size=1, max_size=5).map(
    lambda groups: load(
        "core-group", extinction={}, subpopulations={f"g{n}": g for n, g in enumerate(groups)}
    )
)


def varied(name, fixed, **strategies):
    return st.fixed_dictionaries(strategies).map(lambda given: load(name, fixed | given))


condoms = varied(
    "condoms",
    {"risk.cells": 12},
    epsilon=share,
    alpha=share,
    c_bar=share,
    gamma=st.floats(0.5, 8),
    **{"risk.condom_use": st.sampled_from(["NCU", "SCU", "FCU", "RCU"])},
    **{"risk.negotiation": st.sampled_from(["low", "high"]), "risk.rescale": st.booleans()},
)
scenarios = st.one_of(
    varied("school", {}, beta_m=rate, beta_f=rate, delta=rate, gamma=share, p=share),
    varied("omaha", {}, screening=share, condom_use=share, untreated=st.floats(0.1, 2)),
    core_groups,
    condoms,
)


@settings(max_examples=25)
@given(scenarios)
def test_people_are_conserved(scenario):
    short = scenario.set({"run.until": 0.5, "run.every": 0.25})
    table = simulate(short, runs=1, engines=["ode", "counts", "agents"]).table
    people = table[table.variable.isin(scenario.compartments)].groupby(["engine", "time"])["mean"]
    assert people.sum().to_numpy() == pytest.approx(scenario.compiled.start.sum())


@given(scenarios)
def test_the_four_thresholds_coincide(scenario):
    found = equilibria(scenario)
    assume(abs(found.r0 - 1) > 1e-3)
    assert {found.r0 > 1, found.growth_rate > 0} == {extinction_probability(scenario) < 1}
    has_cases = scenario.compiled.start @ scenario.compiled.table.infected > 0
    assert (found.endemic is not None) == (found.r0 > 1 and has_cases)


@settings(max_examples=40)
@given(core_groups)
def test_the_mean_contact_number_is_the_spectral_radius(scenario):
    result = simulate(scenario.set({"run.until": 0.01}), engines=["ode"])
    found, table = result.summary["subpopulations"], result.tables["subpopulations"]
    assert found["mean_contact_number"] == pytest.approx(result.summary["r0"])
    assert found["infectivity"] == 0 or table.fractional_infectivity.sum() == pytest.approx(1)


@settings(max_examples=40)
@given(condoms)
def test_partnerships_balance(scenario):
    """With certain transmission, class i catches from j as often as j catches from i."""
    table = scenario.set(beta_nc=1, beta_c=1).compiled.table
    sizes = scenario.compiled.start.reshape(-1, 2).sum(axis=1)
    partnerships = table.weights[:, 1::2] * np.outer(sizes, sizes)
    assert partnerships == pytest.approx(partnerships.T)
