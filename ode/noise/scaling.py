"""Whether a model with more people, in the same shares, has the same ODE."""

from itertools import chain
from typing import NamedTuple

import numpy as np

from ...models.table import OUTSIDE, Array
from ..meanfield import flows
from .path import Path

_OTHER_SIZES = (1e-3, 1e3)  # factors on the population


class Scaling(NamedTuple):
    """The names of the events whose flow is not in proportion to the population."""

    fixed: list[str]  # arrivals and moves of so many people, which could be multiplied too
    by_counts: list[str]  # rates such as 1 / (1 + I / 200)


def _is_alike(one: Array, other: Array) -> Array:
    return np.all(np.isclose(one, other, rtol=1e-6, atol=1e-9), axis=0)


def scaling_along(path: Path) -> Scaling:
    first = path.tables[0]
    fixed, by_counts = np.zeros((2, len(first.names)), bool)
    for table in dict.fromkeys(path.tables):
        edges = np.array([own is table for own in path.tables])
        people, times = path.before[edges], path.edges[edges]
        usual = flows(table, people, times)
        for factor in _OTHER_SIZES:
            other = flows(table, factor * people, times)
            out_of_proportion = ~_is_alike(other / factor, usual)
            is_steady_arrival = _is_alike(other, usual) & (table.source == OUTSIDE)
            fixed |= out_of_proportion & is_steady_arrival
            by_counts |= out_of_proportion & ~is_steady_arrival
    for move in chain.from_iterable(path.moves.values()):
        fixed[move.rows] |= bool(move.share is None and move.people > 0)
    names = np.array(first.names, object)
    return Scaling(*(list(dict.fromkeys(names[rows])) for rows in (fixed, by_counts)))
