"""The answers of `persistence`, `partnerships`, `survey` and `trace`, where they are known."""

import numpy as np
import pytest

from fadeout import partnerships, persistence, survey, trace
from support import clinic, numbers_in, pairs, sis


def mean_lifetime(size, beta, cases):
    """Of SIS with a recovery rate of 1, from the equations for the time to absorption."""
    infected = np.arange(1, size + 1)
    up, down = beta * infected * (1 - infected / size), infected
    rates = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
    return np.linalg.solve(-rates, np.ones(size))[cases - 1]


def test_persistence_gives_the_exact_mean_for_the_smallest_and_largest_size():
    result = persistence(sis(2, size=10, cases=1), [6, 10, 14], engines=["counts"], runs=10)
    expected = [mean_lifetime(6, 2, 3), 6, mean_lifetime(14, 2, 7), 14]
    assert numbers_in(result.answer().text[0]) == pytest.approx(expected, rel=0.005)


def test_persistence_answers_from_the_simulation_that_follows_the_scenario():
    scenario = sis(size=12, cases=4, screening=clinic(1))
    result = persistence(scenario, engines=["exact", "counts", "agents"], runs=20)
    row = result.table.set_index("engine").loc["agents"]
    expected = [row.mean_time, 95, row.low, row.high, 12]
    assert numbers_in(result.answer().text[0]) == pytest.approx(expected, rel=0.005)


def test_persistence_gives_only_a_bound_if_no_run_ends():
    scenario = sis(5, size=100, screening=clinic(0.1), extinction={"until": 2})
    answer = persistence(scenario, engines=["agents"], runs=3).answer()
    assert "over 2 years" in answer.text[0]


@pytest.mark.parametrize(
    ("realised", "margin", "verdict"),
    [(1.02, 0.01, "Yes"), (0.9, 0.02, "No"), (1.1, 0.02, "No"), (1.1, 0.08, "More")],
)
def test_partnerships_miss_their_aim_only_if_a_whole_interval_does(realised, margin, verdict):
    result = partnerships(sis(size=50, contacts=pairs(), run={"until": 1}), runs=2)
    rows = result.table
    for column, factor in {"realised": 0, "low": -margin, "high": margin}.items():
        rows[column] = rows.wanted
        rows.loc[1, column] *= realised + factor
    answer = next(result.sections()).text[0]
    assert answer.startswith(verdict)
    assert rows.measure[1] in answer


def test_a_survey_and_a_trace_count_cases_that_neither_spread_nor_recover():
    scenario = sis(0, 0, size=200, cases=30, run={"until": 2})
    assert numbers_in(next(survey(scenario, runs=2).sections()).text[0])[:2] == [2, 15]
    assert numbers_in(next(trace(scenario).sections()).text[0]) == [30, 30, 2, 30]
