"""When moves on a date are made, and how many people they take in a large population."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from ..table import OUTSIDE, Array, DatedMove, Table
from .meanfield import at_risk

_SAME_DATE = 2e-9  # years


def moves_by_date(
    table: Table, horizon: float, landmarks: Sequence[float]
) -> dict[float, list[int]]:
    """Which of `table.moves` are made on each date, in their order.

    A date that differs by rounding from a landmark, such as a time of reporting, is put on it.
    """
    made = defaultdict(list)
    known = np.unique([*landmarks, horizon])
    for place, move in enumerate(table.moves):
        dates = move.dates(horizon)
        nearest = known[np.minimum(np.searchsorted(known, dates - _SAME_DATE), len(known) - 1)]
        dates = np.where(np.abs(nearest - dates) <= _SAME_DATE, nearest, dates)
        for date in dates.tolist():
            made[date].append(place)
        known = np.union1d(known, dates)
    return dict(made)


def expected_firings(table: Table, move: DatedMove, state: Array) -> Array:
    """For each of the move's rows, how many people it takes."""
    eligible = at_risk(table, state)[..., move.rows] * move.chances
    if move.share is not None:
        return eligible * np.asarray(move.share)[..., None]
    people = np.asarray(move.people, float)[..., None]
    if table.source[move.rows[0]] == OUTSIDE:
        return eligible * people
    total = eligible.sum(axis=-1, keepdims=True)
    return eligible * (np.minimum(people, total) / np.where(total > 0, total, 1))
