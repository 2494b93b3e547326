"""Intervals have width, figures say what they leave out, and charts name every series."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from fadeout.analysis import compare, partnerships, simulate, uncertainty
from fadeout.analysis.results.figures.curves import Axis, bars, lines
from fadeout.analysis.results.figures.style import draw
from fadeout.analysis.results.formatting import interval, number
from fadeout.analysis.stats.intervals import mean_interval
from fadeout.analysis.stats.running import Comoments
from fadeout.ode.noise.sums import covariance_by_chance
from support import SIGMAS, codes, numbers_in, pairs, sis

# Wilson's upper end for none out of n is z² / (n + z²).
Z2 = 1.959964**2
ARMS = [{"name": "a"}, {"name": "b", "set": {"beta": 2.5}, "yearly_cost": 10}]


def assert_no_point_intervals(result):
    for name, table in result.tables.items():
        table = table.query("time > 0") if "time" in table else table  # the start is known
        for low in (column for column in table if column.endswith("low") and name != "bands"):
            assert not (table[low] >= table[low.removesuffix("low") + "high"]).any(), (name, low)


def opening(result):
    return " ".join(next(iter(result.sections())).text)


def test_runs_that_agree_bound_a_share_and_nothing_unbounded():
    assert mean_interval(0, 0, 20, 0, 1) == pytest.approx((0, Z2 / (20 + Z2)))
    assert np.isnan(mean_interval(7, 1e-15, 20, least=0)).all()
    assert mean_interval(5, 2, 4) == pytest.approx((5 - 3.182446, 5 + 3.182446))
    result = simulate(sis(0, 50), engines=["counts"], runs=20)
    assert round(100 * Z2 / (20 + Z2), 1) in numbers_in(result)


def test_a_narrow_interval_is_printed_with_its_width():
    assert interval(0.33331, 0.33338) == "33.331% to 33.338%"
    assert interval(12_000.1, 12_000.4, number) == "12,000.1 to 12,000.4"


@pytest.mark.parametrize("samples", [None, 6])
def test_an_interval_of_a_comparison_is_a_point_only_if_that_is_known(samples):
    economics = {"qalys_lost": {"infections": 0.1}}
    drawn = {"recovery": {"low": 0.9, "high": 1.1}}
    scenario = sis(size=200, cases=50, arms=ARMS, economics=economics, uncertainty=drawn)
    result = compare(scenario, samples=samples, runs=4)
    assert_no_point_intervals(result)
    row = result.table.query("measure == 'chance of elimination'").iloc[0]
    assert row.high == pytest.approx(Z2 / ((samples or 4) + Z2))
    nobody = compare(scenario.set({"initial.I": 0}), samples=samples, runs=4)
    for known in (
        nobody.tables["prevalence"],
        nobody.table.query("measure == 'chance of elimination'"),
    ):
        assert known.low.tolist() == known.high.tolist()


def test_shares_over_draws_are_covered_when_rare_and_clustered():
    rng, hits = np.random.default_rng(1), 0
    for _ in range(1000):
        shares = rng.binomial(5, rng.beta(0.2, 1.8, (10, 1))) / 5
        _, low, high = Comoments.of(shares).share(np.ones(1), 5)
        hits += low < 0.1 < high
    assert hits / 1000 > 0.95 - SIGMAS * (0.95 * 0.05 / 1000) ** 0.5


def test_pairs_that_always_agree_leave_room_for_one_that_does_not():
    moments = Comoments.of(np.repeat([[0.0, 0.0], [1.0, 1.0]], 10, axis=0))
    # Newcombe's corrected correlation is (10 × 10 - 20 / 2) / 100, and each margin is 0.2007.
    half = 0.200702 * (2 * (1 - 0.9)) ** 0.5
    assert moments.gain(*np.eye(2)) == pytest.approx((0, -half, half), abs=1e-5)
    assert np.isnan(Comoments.of(np.outer([5.0, 6, 7, 6], [0.3, 1])).ratio(*np.eye(2))[1:]).all()


def test_partnerships_and_uncertainty_give_the_reason_for_a_blank():
    monogamous = partnerships(sis(size=100, contacts=pairs(), run={"until": 1}), runs=3)
    assert_no_point_intervals(monogamous)
    assert "no-spread" in codes(monogamous.notes)
    scenario = sis(0.1, 5, size=100, run={"until": 10})
    doomed = uncertainty(scenario, {"beta": (0.1, 0.2)}, samples=6, engines=["counts"], runs=3)
    assert_no_point_intervals(doomed)
    assert "draws-all-alike" in codes(doomed.notes)


def test_a_figure_says_what_it_leaves_out():
    limited = [{"rate": 1, "capacity": "2/week"}]
    scenario = sis(size=200, screening=limited, run={"until": 1, "runs": 3})
    both = simulate(scenario, engines=["ode", "agents"])
    engines = both.summary["engines"]
    assert (engines["ode"]["leaves_out"], engines["agents"]["leaves_out"]) == (["[screening]"], [])
    assert both.answer().table["leaves out"].tolist() == ["", "screening"]
    assert round(100 * both.series().agents.iloc[-1], 1) in numbers_in(both.answer().text[0])
    assert "screening" in simulate(scenario, engines=["ode"]).answer().text[0]
    arms = [{"name": "a"}, {"name": "b", "set": {"screening": limited}}]
    compared = compare(sis(arms=arms), engines=["ode"])
    assert "screening" in opening(compared)
    changed = scenario.set({"changes": [{"at": 0.5, "set": {"recovery": 2}}]})
    changed = changed.set({"uncertainty": {"beta": {"low": 2, "high": 3}}})
    assert "leaves out" not in next(uncertainty(changed, samples=5).sections()).table
    assert "screening" in opening(uncertainty(changed, engines=["counts"], samples=5))
    assert "leaves out" not in simulate(sis(), runs=2).answer().table


def test_the_linear_noise_of_independent_recoveries_is_binomial():
    scenario, left = sis(0, 2, cases=400), np.exp(-2 * 0.75)
    on_people, on_firings = np.zeros((2, 1, 2, 2))
    on_people[0, 0, 1] = on_firings[0, 1, 1] = 1
    found = covariance_by_chance(
        scenario.compiled.periods, scenario.compiled.start, np.array([0.75]), on_people, on_firings
    )
    assert found == pytest.approx(400 * left * (1 - left) * np.array([[1, -1], [-1, 1]]), rel=1e-3)


@pytest.mark.parametrize("count", [4, 30])
@pytest.mark.parametrize("kind", ["lines", "bars"])
def test_every_series_is_named_and_no_ticks_overlap(kind, count):
    names = [f"Programme {n}, with yearly tests and partner notification" for n in range(count)]
    table = pd.DataFrame({"arm": np.repeat(names, 2), "x": [0, 1.25e5] * count, "y": 1})
    table["measure"] = [
        "infections averted",
        "cases of pelvic inflammatory disease averted",
    ] * count
    chart = lines("a", "", table, Axis("x", "x"), Axis("y", "y"), "arm")
    ax = draw(
        chart if kind == "lines" else bars("a", "", table, Axis("x", "x"), "arm", "measure"), None
    )
    ax.figure.draw_without_rendering()
    low, high = ax.get_xlim()
    ticks = [text for text in ax.get_xticklabels() if low <= text.get_position()[0] <= high]
    named = [*ax.get_legend().get_texts(), *(ax.get_yticklabels() if kind == "bars" else [])]
    assert set(names) <= {" ".join(text.get_text().split()) for text in named}
    boxes = [text.get_window_extent() for text in (*ticks, *named)]
    assert all(
        ax.figure.bbox.contains(*box.p0) and ax.figure.bbox.contains(*box.p1) for box in boxes
    )
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
    looks = {(line.get_color(), line.get_linestyle()) for line in ax.lines}
    assert len(looks) == len(ax.lines)
