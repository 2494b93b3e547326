"""The level at which pilot runs show that introductions may stop."""

import numpy as np

from fadeout.analysis.theory.early_stopping import safe_level


def level(*lasting, ended=(), pilots=200):
    """Every infection of a run that ends is there at once. The other pilots end with no more."""
    paths = [*lasting, *ended]
    infected = np.array([*paths, *[[1, 0, 0, 0]] * (pilots - len(paths))])
    gains = np.maximum(np.diff(infected, prepend=1), 0)
    return safe_level(infected, gains.cumsum(axis=1), 1)


def test_a_level_is_safe_only_above_the_deep_troughs():
    steady, dipping = [60, 90, 200, 300], [80, 5, 200, 300]
    assert level(*[steady] * 20) == 50
    assert level(*[steady] * 20, dipping) == 112
    assert level(*[steady] * 20, ended=[[80, 0, 0, 0]]) == 112
    assert level(*[steady] * 20, ended=[[400, 0, 0, 0]]) is None


def test_few_pilots_or_lines_that_seldom_last_need_a_higher_level():
    steady = [60, 90, 200, 300]
    assert level(*[steady] * 4, pilots=8) == 112
    assert level(*[steady] * 4) == 112
    assert level(steady) is None
