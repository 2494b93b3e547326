"""The points of a sweep follow the same recordings where they can, to the same results."""

import pandas as pd
import pytest

from fadeout.abm.recordings import recorder, shelf
from fadeout.analysis import sweep
from fadeout.scenarios import load

VARIED = {"to_female": [0.06, 0.1], "taught": [0.2, 0.9], "screening": [0.1, 0.5], "k": [1, 2]}


@pytest.fixture
def begun(monkeypatch):
    numbers, begin = [], recorder.Recorder._begin
    monkeypatch.setattr(recorder.Recorder, "_begin", lambda self: (numbers.append(1), begin(self)))
    return numbers


def swept(workers):
    scenario = load("young-adults", {"population": 300, "extinction.until": 3})
    options = {"engines": ["agents"], "runs": 48, "workers": workers}
    return sweep(scenario, VARIED, measures="extinction", **options).table


def test_only_what_changes_the_population_needs_recordings_of_its_own(begun, monkeypatch):
    shared = swept(workers=2)
    assert len(begun) == 8 * len(VARIED["taught"])
    assert shared.extinction.nunique() > 3
    monkeypatch.setattr(shelf, "MOST_BYTES", 0)
    pd.testing.assert_frame_equal(shared, swept(workers=1))
    assert len(begun) > 8 * len(shared)


def test_a_full_shelf_keeps_the_first_recordings_of_the_latest_population():
    class Kept:
        nbytes = 10

    kept = shelf.Shelf()
    kept.resize(25)
    old = kept.take("old", 0, Kept)
    first, second, _, fourth, _ = (kept.take("new", number, Kept) for number in range(5))
    assert (kept.take("new", 0, Kept), kept.take("new", 1, Kept)) == (first, second)
    assert kept.take("new", 3, Kept) is not fourth
    assert kept.take("old", 0, Kept) is not old
