"""The time that a settled infection takes to fade out."""

import numpy as np

from fadeout.analysis import persistence
from fadeout.analysis.stats.lifetimes import Lifetimes
from support import caveat, numbers_in, sis


def test_times_to_fade_out_do_not_depend_on_a_far_horizon():
    def found(until):
        scenario = sis(1.5, extinction={"until": until})
        return persistence(scenario, [10], engines=["counts"], runs=200).table.iloc[-1]

    near, far = found(200), found(10**6)
    assert near.censored == 0
    assert near.equals(far)
    assert far.median_low < far.median_time < far.median_high < far.high
    assert far.low < far.mean_time < far.high


def test_the_median_and_its_interval_come_from_the_ranked_times():
    assert Lifetimes(np.arange(1.0, 101), 100, 500).median() == (50.5, 40, 61)
    median, low, high = Lifetimes(np.arange(1.0, 46), 100, 500).median()
    assert (np.isnan(median), low, high) == (True, 40, np.inf)


def test_an_endemic_state_of_under_one_case_brings_a_warning():
    result = persistence(sis(1.01), [20], engines=["counts"], runs=100)
    assert 0.2 in numbers_in(caveat(result, "barely-established"))
    assert np.isnan(result.table.median_low.iloc[-1])


def test_persistence_takes_the_scenarios_own_size_by_default():
    result = persistence(sis(1.5, size=12, cases=1), engines=["counts"], runs=20)
    assert set(result.table.population) == {12}
