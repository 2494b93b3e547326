"""The noise that comes all at once: from a move on a date, and from rounding to whole people."""

from typing import NamedTuple

import numpy as np

from ...models.table import OUTSIDE, Array, DatedMove, Table
from ..meanfield import expected_firings
from .path import SteppedPath


class MoveNoise(NamedTuple):
    """Of the firings of a move's rows."""

    rows: Array
    mean: Array
    jacobian: Array  # row by compartment: how many more it takes for each person there
    by_chance: Array  # the covariance from who is taken, and where they go
    by_rounding: Array  # and from making `people` a whole number


def _move_noise(table: Table, move: DatedMove, state: Array) -> MoveNoise:
    rows, fired = move.rows, expected_firings(table, move, state)
    sources, taken = table.source[rows], fired.sum()
    eligible = move.chances[:, None] * table.from_matrix[rows]
    present = (eligible @ state).sum()
    of_one_source = (sources[:, None] == sources) * np.outer(fired, move.chances)
    where_they_go = np.diag(fired) - of_one_source
    nothing = np.zeros_like(where_they_go)
    if move.share is not None:  # each source gives a binomial number
        who_goes = (1 - move.share) * of_one_source
        return MoveNoise(rows, fired, move.share * eligible, where_they_go + who_goes, nothing)
    if taken == 0:
        return MoveNoise(rows, fired, eligible * (move.people > 0), nothing, nothing)
    mix, fraction = fired / taken, move.people % 1
    rounding = fraction * (1 - fraction) * np.outer(mix, mix)
    if sources[0] == OUTSIDE:
        return MoveNoise(rows, fired, np.zeros_like(eligible), where_they_go, rounding)
    if move.people >= present:
        return MoveNoise(rows, fired, eligible, where_they_go, nothing)
    # The number is fixed, so only the mix of sources varies, as in drawing without replacement.
    share = taken / present
    who_goes = (1 - share) * (of_one_source - np.outer(fired, mix))
    jacobian = share * (eligible - np.outer(mix, eligible.sum(axis=0)))
    return MoveNoise(rows, fired, jacobian, where_they_go + who_goes, rounding)


def moves_at(path: SteppedPath, edge: int) -> list[MoveNoise]:
    """In the order in which they are made."""
    table, people, noises = path.tables[edge], path.before[edge], []
    for move in path.moves.get(path.edges[edge], []):
        noises.append(noise := _move_noise(table, move, people))
        people = np.maximum(people + noise.mean @ table.change[move.rows], 0)
    return noises


def rounding_covariance(start: Array, turns: Array) -> Array:
    """Of the whole numbers with which runs start, where `start` has fractions of people.

    A run adds one uniform number to the running totals of the compartments, in their turns, and
    rounds them down. So each total goes up with the chance of its fraction, and all go together.
    """
    order = np.argsort(turns, kind="stable")
    fractions = np.append(0, np.cumsum(start[order] % 1).round(9) % 1)
    of_totals = np.minimum.outer(fractions, fractions) - np.outer(fractions, fractions)
    in_turn = np.diff(np.diff(of_totals, axis=0), axis=1)
    turn_of = np.argsort(order)
    return in_turn[np.ix_(turn_of, turn_of)]
