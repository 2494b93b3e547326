"""How many people a move on a date takes in a large population."""

from dataclasses import dataclass

import numpy as np

from ..models.table import OUTSIDE, Array, DatedMove, Table
from .meanfield import at_risk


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
