"""A key that is swept at all its points at once gives what it does when it is set at each."""

import pytest

from fadeout.analysis import extinction, sweep
from fadeout.analysis.grids import points
from support import event, sis

TOWNS = {"town": {"levels": {"a": 0.3, "b": 0.7}, "mixing": {"assortative": 0.5}}}
TOWNS["town"]["partners"] = {"a": 3, "b": 1}
KEYS = {
    "events.recovery.rate": [0.5, 2],
    "events.waning.duration": [1, 3],
    "initial.I": [0.5, 30],
    "initial.V": [0, 400],
    "population": [200, 3000],
    "strata.town.mixing.assortative": [0.1, 0.9],
    "strata.town.partners.a": [1, 4],
    "screening.1.rate": [0, 2],
    "screening.1.coverage": [0.1, 1],
}
ONE_BY_ONE = {"screening.1.start": [0.2, 1], "testing.sensitivity": [0.2, 1], "run.until": [1, 3]}


@pytest.mark.parametrize("key", [*KEYS, *ONE_BY_ONE])
def test_a_swept_key_means_what_it_does_when_set(key, monkeypatch):
    waning = event("V", "S", None, duration=2, name="waning")
    scenario = sis(strata=TOWNS, screening=[{"rate": 0.3}], run={"until": 2})
    initial = {"S": 940, "I": 10, "V": 50}
    scenario = scenario.set(
        {"initial": initial, "add.events": [waning], "extinction.start": "initial"}
    )
    values, options = (KEYS | ONE_BY_ONE)[key], {"engines": ["ode", "branching"]}
    rebuilt, scenarios_at = [], points.scenarios_at
    monkeypatch.setattr(points, "scenarios_at", lambda *at: rebuilt.append(1) or scenarios_at(*at))
    swept = sweep(scenario, {key: values}, measures="prevalence", engines=["ode"]).table
    assert bool(rebuilt) == (key in ONE_BY_ONE)
    assert swept.final_prevalence.nunique() == 2 or key == "population"
    swept = sweep(scenario, {key: values}, **options).table.select_dtypes("number")
    monkeypatch.setattr(points, "as_parameters", lambda *given: given)
    expected = sweep(scenario, {key: values}, **options).table.select_dtypes("number")
    assert swept.to_numpy(float, na_value=-1) == pytest.approx(
        expected.to_numpy(float, na_value=-1), rel=1e-5, abs=1e-8
    )


def test_the_points_of_a_seasonal_sweep_are_solved_side_by_side(monkeypatch):
    scenario = sis().set({"events.infection.rate": "beta * (1 + cos(2 * pi * t) / 2)"})
    expected = [
        extinction(scenario.set(beta=b), engines=["ode"]).summary["branching"] for b in (2, 4)
    ]
    monkeypatch.setattr(points, "scenarios_at", lambda *_: pytest.fail("one point at a time"))
    swept = sweep(scenario, {"beta": [2, 4]}, engines=["branching"], measures="extinction")
    assert swept.table.extinction.tolist() == pytest.approx(expected, rel=1e-6)
