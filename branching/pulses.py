"""What a move on a date does to the chances of a small population's states."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array

from ..models import limits
from ..models.table import OUTSIDE, Array, DatedMove, Table
from .states import INSTEAD, positions

_MOST_OUTCOMES = 5_000_000
_NEGLIGIBLE = 1e-17


class _Outcomes(NamedTuple):
    """The ways in which a move can have gone so far. Each array has an entry for each way."""

    origin: Array  # the state before the move
    chance: Array
    state: Array
    to_take: Array  # people still to be taken, if the move gives a number
    to_place: Array  # people taken from the present source, who have yet to go anywhere


def _drawn(ways: _Outcomes, most: Array, law: Any, *shape: Array) -> tuple[_Outcomes, Array]:
    """Each way split by a number from 0 to `most`, drawn from a distribution of SciPy's."""
    limits.within(np.sum(most + 1), _MOST_OUTCOMES, "outcomes of a move for `exact`", INSTEAD)
    way = np.repeat(np.arange(len(most)), most + 1)
    number = np.arange(len(way)) - np.searchsorted(way, way)
    log_chance = law.logpmf(number, *(np.broadcast_to(one, most.shape)[way] for one in shape))
    chance = ways.chance[way] * np.where(most[way] > 0, np.exp(log_chance), 1.0)
    kept = chance > _NEGLIGIBLE
    split = _Outcomes(*(field[way[kept]] for field in ways))
    return split._replace(chance=chance[kept]), number[kept]


def _with_whole_people(states: Array, people: float) -> _Outcomes:
    """A fraction of a person is rounded at random."""
    whole = math.floor(people)
    origin = np.tile(np.arange(len(states)), 2)
    chance = np.repeat([1 - (people - whole), people - whole], len(states))
    to_take = np.repeat([whole, whole + 1], len(states))
    ways = _Outcomes(origin, chance, states[origin], to_take, 0 * origin)
    return _Outcomes(*(field[chance > 0] for field in ways))


def move_matrix(table: Table, move: DatedMove, states: Array) -> csr_array:
    """To by from: the chance that the move leads there. A last state stands for those unlisted."""
    from scipy.stats import binom, hypergeom

    ways = _with_whole_people(states, float(move.people or 0))
    sources = list(dict.fromkeys(table.source[move.rows].tolist()))
    for place, source in enumerate(sources):
        there = states[ways.origin, source]
        if source == OUTSIDE:
            taken = ways.to_take
        elif move.share is not None:
            ways, taken = _drawn(ways, there, binom, there, move.share)
        else:
            eligible = states[:, sources[place:]].sum(axis=1)[ways.origin]
            wanted = np.minimum(ways.to_take, eligible)
            ways, taken = _drawn(
                ways, np.minimum(there, wanted), hypergeom, eligible, there, wanted
            )
        ways = ways._replace(to_take=ways.to_take - taken, to_place=taken)
        own = (table.source[move.rows] == source) & (move.chances > 0)
        rows, chances = move.rows[own], move.chances[own]
        for turn, row in enumerate(rows):
            going = ways.to_place
            if turn < len(rows) - 1:
                ways, going = _drawn(
                    ways, going, binom, going, chances[turn] / chances[turn:].sum()
                )
            moved = ways.state + going[:, None] * table.change[row].astype(np.int64)
            ways = ways._replace(state=moved, to_place=ways.to_place - going)
    ends = positions(states, ways.state)
    return coo_array((ways.chance, (ends, ways.origin)), (len(states) + 1,) * 2).tocsr()
