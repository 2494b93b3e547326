import numba
import numpy as np
import pytest
from scipy import stats

from fadeout.abm.kernel.fast_compile import ENTRY_OPTIONS
from fadeout.abm.kernel.indexed_sets import NONE, empty, make_sets, members_of, put
from fadeout.abm.kernel.random import (
    below_with_rest,
    exponential,
    key_of,
    make_streams,
    seed_streams,
    uniform,
)
from fadeout.abm.kernel.records import Record, records
from fadeout.abm.kernel.references import by_reference
from support import assert_share


def calling_the_kernel(function):
    """The kernel's functions are left for an entry point's pipeline to link in."""
    return numba.njit(pipeline_class=ENTRY_OPTIONS["pipeline_class"])(function)


@calling_the_kernel
def draw(streams, key, runs, each):
    waits, firsts = np.empty((runs, each)), np.empty((runs, 2))
    for run in range(runs):
        seed_streams(streams, key, run)
        firsts[run] = uniform(streams[0]), uniform(streams[1])
        for place in range(each):
            waits[run, place] = exponential(streams[0])
    return waits, firsts


def test_waits_are_exponential_and_streams_are_unrelated():
    waits, firsts = draw(make_streams(2), key_of(1), 20_000, 100)
    assert stats.kstest(waits.ravel(), "expon").pvalue > 1e-4
    for edge in (0.01, 3, 7.6, 9):
        assert_share(np.mean(waits > edge), np.exp(-edge), waits.size)
    assert stats.kstest(firsts[:, 0], "uniform").pvalue > 1e-4
    assert stats.pearsonr(firsts[1:, 0], firsts[:-1, 0]).pvalue > 1e-4
    assert stats.pearsonr(*firsts.T).pvalue > 1e-4


@calling_the_kernel
def draw_both_ways(streams, key, count):
    found = np.empty((1000, 2))
    for run in range(len(found)):
        seed_streams(streams, key, run)
        whole, rest = below_with_rest(streams[0], count)
        seed_streams(streams, key, run)
        found[run] = whole + rest, uniform(streams[0]) * count
    return found


@pytest.mark.parametrize("count", [1, 7, 200, 2**32 - 1])
def test_a_whole_part_and_its_rest_add_up_to_a_uniform_number(count):
    in_parts, at_once = draw_both_ways(make_streams(1), key_of(1), count).T
    assert in_parts == pytest.approx(at_once, rel=0, abs=count * 2.0**-51)


@calling_the_kernel
def shuffle(arrays, items, homes):
    sets = by_reference(arrays)
    empty(sets)
    for step in range(len(items)):
        put(sets, items[step], homes[step])


def test_sets_hold_exactly_what_was_put_in_them():
    rng = np.random.default_rng(1)
    items, homes = rng.integers(1000, size=20_000), np.sort(rng.integers(NONE, 3, size=20_000))
    homes[::3] = rng.integers(NONE, 3, size=len(homes[::3]))
    sets = make_sets(3, 1000)
    shuffle(sets, items, homes)
    last = dict(zip(items, homes, strict=True))
    for which in range(3):
        assert sorted(members_of(sets, which)) == sorted(i for i in last if last[i] == which)


def test_a_field_that_numpy_would_hide_is_refused():
    class Household(Record):
        size: int

    with pytest.raises(TypeError, match="`size` would hide"):
        records(Household, 1)
