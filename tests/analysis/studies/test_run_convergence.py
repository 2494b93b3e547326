"""The main job's comparison of `exact`, `counts` and `branching` at several sizes."""

import pytest

from fadeout.analysis import run
from fadeout.scenarios import load
from support import assert_share, codes, event, sis, sis_gone


def main_job(scenario):
    return run(scenario.set({"run.until": 1}), engines=["counts"], runs=200, workers=1)


def test_each_size_has_the_chance_of_being_gone_by_the_horizon():
    result = main_job(sis(3, size=5000, extinction={"until": 20}))
    table = result.tables["convergence"]
    assert table.population.iloc[[0, -1]].tolist() == [10, 5000]
    for row in table.iloc[:-1].itertuples():
        assert row.exact == pytest.approx(sis_gone(row.population, (20, 3, 1)))
        assert_share(row.counts, row.exact, row.runs)
    assert table.exact.is_monotonic_decreasing
    assert table.branching.tolist() == pytest.approx([1 / 3] * len(table))
    assert table.exact.iloc[-1] == pytest.approx(1 / 3, abs=1e-3)
    assert "convergence" not in result.simulation.tables


def test_the_school_is_solved_while_it_is_small():
    result = main_job(load("school", {"extinction.until": 2}))
    table = result.tables["convergence"]
    solved = table.dropna(subset="exact")
    assert solved.population.tolist() == [10]  # 15 people have 15,504 states
    assert_share(solved.counts, solved.exact, solved.runs)
    assert result.plot("convergence").lines


@pytest.mark.parametrize(
    "events",
    [
        [event("S", "I", 0.5, ["I"]), event("I", "S", 1)],
        [event("S", "I", 3, ["I"]), event(None, "S", 100), event(["S", "I"], None, 1)],
    ],
    ids=["below the threshold", "rates set the size"],
)
def test_it_says_why_sizes_are_not_compared(events):
    result = main_job(sis().set(events=events))
    assert "convergence" not in result.tables
    assert "sizes-not-compared" in codes(result)
