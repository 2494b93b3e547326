"""Plain Python that lays the moves on a date out as data."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...models.table import Array, DatedMove, Table
from ..kernel.records import Records, records, table_of
from .sampler import Move, MoveRow

_ROUNDING = 1e-9  # of a date in years, and of a chance


class MoveArrays(NamedTuple):
    """The fields of an `EventSampler` that have these names."""

    moves: Records[Move]
    move_rows: Records[MoveRow]
    move_amounts: Array
    move_chances: Array


def _number_of_dates(move: DatedMove) -> float:
    if not move.every:
        return 1
    if move.last == math.inf:
        return math.inf
    return math.floor((move.last + _ROUNDING - move.first) / move.every) + 1


def _chances_in_turn(chances: Array, first_of_source: Array) -> Array:
    """For each row, its chance among the people whom the source's earlier rows have left."""
    found, left = np.zeros(len(chances)), 1.0
    for place, chance in enumerate(chances):
        if first_of_source[place]:
            left = 1.0
        found[place] = 1.0 if chance > left - _ROUNDING else chance / left
        left -= chance
    return found


def lay_out_moves(tables: Sequence[Table]) -> MoveArrays:
    first = tables[0]
    rows = records(MoveRow, sum(len(move.rows) for move in first.moves))
    amounts, chances = np.zeros((len(tables), len(first.moves))), np.zeros((len(tables), len(rows)))
    moves: list[Move] = []
    for index, move in enumerate(first.moves):
        start = moves[-1].end_row if moves else 0
        own = slice(start, start + len(move.rows))
        order = np.argsort(first.source[move.rows], kind="stable")
        rows["row"][own] = move.rows[order]
        rows["first_of_source"][own] = np.diff(first.source[move.rows[order]], prepend=np.inf) != 0
        for period, table in enumerate(tables):
            now = table.moves[index]
            amounts[period, index] = now.people if now.share is None else now.share
            chances[period, own] = _chances_in_turn(
                now.chances[order], rows["first_of_source"][own]
            )
        moves.append(
            Move(
                first=move.first,
                every=move.every,
                dates=_number_of_dates(move),
                made=0,
                first_row=own.start,
                end_row=own.stop,
                by_share=move.share is not None,
            )
        )
    return MoveArrays(table_of(Move, moves), rows, amounts, chances)
