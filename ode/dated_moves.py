"""When moves on a date are made, and how many people they take in a large population."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..models.table import OUTSIDE, Array, DatedMove, Table
from .meanfield import at_risk

_SAME_DATE = 2e-9  # years


@dataclass(frozen=True, eq=False)
class MoveOfUnits(DatedMove):
    """In a table whose compartments hold singles and couples. It still takes people."""

    taken: Array  # per row: how many of the unit's people
    spared: Array  # per row: how many more it could have taken
    eligible: Array  # per compartment: how many it could take

    def chance_of_rows(self, state: Array) -> Array:
        """That just so many of a unit's people are taken."""
        share = self.share
        if share is None:
            total = state @ self.eligible
            share = np.minimum(self.people, total) / np.where(total > 0, total, 1)
        share = np.asarray(share)[..., None]
        return share**self.taken * (1 - share) ** self.spared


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
    arrives = table.source[move.rows[0]] == OUTSIDE
    if isinstance(move, MoveOfUnits) and not arrives:
        return eligible * move.chance_of_rows(state)
    if move.share is not None:
        return eligible * np.asarray(move.share)[..., None]
    people = np.asarray(move.people, float)[..., None]
    if arrives:
        return eligible * people
    total = eligible.sum(axis=-1, keepdims=True)
    return eligible * (np.minimum(people, total) / np.where(total > 0, total, 1))
