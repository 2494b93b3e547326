"""The main job's map of θ over two parameters."""

import numpy as np
import pytest

from fadeout.analysis import load_result, run
from fadeout.branching import partnership_branching
from fadeout.models import InputError
from fadeout.scenarios import load
from support import assert_share, codes, numbers_in, sis

GRID = {"beta": [0.5, 2, 8], "recovery": ["1/year", "0.25/month"]}


def mapped(grid=GRID, **keys):
    return sis(extinction={"map": grid}, run={"until": 15}, **keys)


@pytest.fixture(scope="module")
def result():
    cure_all = {"at": 1, "move": {"from": "I", "to": "S", "share": 1}}
    return run(mapped(changes=[cure_all]), engines=["counts"], runs=400)


def exact(rows):
    return np.minimum(rows["parameters.recovery"] / rows["parameters.beta"], 1)


def test_theory_and_runs_meet_the_closed_form_and_hold_the_values_of_time_0(result):
    by_engine = dict(list(result.tables["theta_map"].groupby("engine")))
    theory, runs = by_engine["branching"], by_engine["counts"]
    assert (len(theory), len(runs)) == (7 * 7, 6)
    assert theory.estimate.to_numpy() == pytest.approx(exact(theory))
    assert theory.r0.to_numpy() == pytest.approx(
        theory["parameters.beta"] / theory["parameters.recovery"]
    )
    for share, expected in zip(runs.estimate, exact(runs), strict=True):
        assert_share(share, expected, 400)


def test_the_screen_has_the_declared_values(result):
    table = next(result.sections()).table
    assert [numbers_in(" ".join(row)) for row in table.to_numpy()] == [
        [0.5, 100, 100],
        [2, 50, 100],
        [8, 12.5, 37.5],
    ]


def test_the_figure_draws_the_threshold_where_r0_is_1(result):
    ax = result.plot()
    (line,) = ax.collections[1].get_paths()
    beta, recovery = line.vertices.T
    # Linear interpolation of 1 / recovery over steps of a third errs by at most 1 / 36.
    assert beta == pytest.approx(recovery, rel=1 / 36)
    assert len(ax.texts) == 6


def test_couples_are_mapped_by_their_own_theory_and_the_map_is_stored():
    school = load("school", {"extinction.map": {"screening": [0, 1], "k": [1, 2]}})
    rows = run(school, engines=["ode"], out="out").tables["theta_map"]
    corner = partnership_branching(school.set(screening=1, k=2)).extinction
    assert rows.estimate.iloc[-1] == pytest.approx(corner)
    assert list(load_result("out").figures)[:2] == ["theta-map", "theta-corrected"]


def test_where_theory_leaves_something_out_the_table_is_of_the_simulation():
    screened = mapped({"beta": [2, 4], "recovery": [1, 2]}, size=100, screening=[{"every": 1}])
    result = run(screened, engines=["agents"], runs=40)
    simulated = result.tables["theta_map"].query("engine == 'agents'").iloc[0]
    cell = next(result.sections()).table.iloc[0, 1]
    expected = 100 * simulated[["estimate", "low", "high"]].to_numpy(float)
    assert numbers_in(cell) == pytest.approx(expected, abs=0.051)


@pytest.mark.parametrize(
    "grid",
    [
        {"beta": [1, 2]},
        {"beta": [1, 2], "recovery": 1},
        {"beta": [1, 2], "recovery": [1, "1/year"]},
        {"beta": [1, 2], "recover": [1, 2]},
        {"beta": [-1, 2], "recovery": [1, 2]},
    ],
)
def test_a_bad_map_is_refused(grid):
    with pytest.raises(InputError) as refusal:
        run(mapped(grid), engines=["ode"])
    assert refusal.value.key.startswith("extinction.map")


def test_a_built_in_map_that_a_change_has_spoilt_is_passed_over():
    result = run(load("school", gamma="0.8 * k"), engines=["ode"])
    assert "no-map" in codes(result)
    assert "theta_map" not in result.tables


def test_an_empty_map_turns_it_off():
    assert "theta_map" not in run(load("school", {"extinction.map": {}}), engines=["ode"]).tables
