"""What cases do at each moment of a stretch of time.

The same stretch is solved many times over, and linearising a large table is slow. So where the
rates are smooth, a Chebyshev series that matches them to the solver's error stands in for them.
"""

from collections.abc import Callable
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from scipy.fft import dct

from ..models.theory.next_generation import Invasion, linearised
from ..models.theory.without_infection import RELATIVE_ERROR, Stretch

Rates = Callable[[float], Invasion]

_DEGREES = (16, 32)
_LAST_TERMS = 3  # of a series, which show its error
_KNOWN: WeakKeyDictionary[Stretch, Rates] = WeakKeyDictionary()


def _series(exact: Rates, start: float, end: float, degree: int) -> Rates | None:
    """None if the series is not close enough, as when a rate has a corner."""
    orders = np.arange(degree + 1)
    # These points include both ends, where any peak or trough is.
    times = start + (end - start) * (1 + np.cos(np.pi * orders / degree)) / 2
    processes = [exact(time) for time in times]
    first, moves = processes[0], processes[0].move_rate.shape[1]
    rates = np.array([np.hstack([one.move_rate, one.transmission_rate]) for one in processes])
    shape, used = rates.shape[1:], rates.any(axis=0)
    terms = dct(rates[:, used], type=1, axis=0) / degree
    terms[[0, -1]] /= 2
    if np.any(np.abs(terms[-_LAST_TERMS:]) > RELATIVE_ERROR * rates[:, used].max(axis=0)):
        return None

    def at(time: float) -> Invasion:
        angle = np.arccos(min(max(2 * (time - start) / (end - start) - 1, -1), 1))
        found = np.zeros(shape)
        found[used] = np.maximum(np.cos(orders * angle) @ terms, 0)
        return replace(first, move_rate=found[:, :moves], transmission_rate=found[:, moves:])

    return at


def rates_in(stretch: Stretch) -> Rates:
    """From a time to the process that cases follow then."""
    if stretch not in _KNOWN:
        table, people = stretch.table, stretch.people

        def exact(time: float) -> Invasion:
            return linearised(table, people(time), time)

        tried = (_series(exact, stretch.start, stretch.end, degree) for degree in _DEGREES)
        _KNOWN[stretch] = next(filter(None, tried), exact)
    return _KNOWN[stretch]
