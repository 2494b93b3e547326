"""The timing wheel, against the same runs with the heap alone."""

import numpy as np
import pytest

from fadeout.abm.agents import storage
from fadeout.analysis.engines.agents import AGENTS
from fadeout.analysis.outputs.trajectories import trajectory_work
from fadeout.scenarios import load

# The run outlasts a turn of the wheel, and some lessons are due to fade more than a turn ahead.
SETTINGS = {
    "population": 60,
    "initial.Af": 0.3,
    "partnerships.steady.duration": {"mean": 1, "distribution": "lognormal", "cv": 1},
    "education.school.lasts": "40 years",
    "run.until": 80,
    "run.every": 5,
}


def run_with_wheel(pages, monkeypatch):
    first_sizes = storage._first_sizes
    with monkeypatch.context() as patch:
        patch.setattr(
            storage, "_first_sizes", lambda *given: first_sizes(*given)._replace(wheel=pages)
        )
        ensemble = trajectory_work(load("young-adults", SETTINGS), AGENTS).ensemble
        endings, _ = ensemble.run(0, 2)
    (state,) = ensemble._idle
    return endings["events"].tolist(), np.array(state.people["born"]), state.wheel.hand.pages_used


@pytest.mark.parametrize("pages", [3, 40, 5000])
def test_the_size_of_the_wheel_changes_no_path(pages, monkeypatch):
    *by_heap, used = run_with_wheel(1, monkeypatch)
    assert used == 0
    *by_wheel, used = run_with_wheel(pages, monkeypatch)
    assert used > 0
    np.testing.assert_equal(by_wheel, by_heap)
