"""How large the outbreaks that die out are.

In such an outbreak every case ends, so its size is the number of endings. The generating function
of that number is solved as a power series, order by order. Every term is positive, so small
probabilities keep their precision.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ..models import limits
from ..models.model import Model
from ..models.spec import whole_number
from ..models.table import Array, Table
from ..models.theory.equilibria import infection_free
from ..models.theory.index_cases import Cases, Introduce, introduced
from ..models.theory.next_generation import Invasion, invasion
from .multitype import mortal_types


class _Products:
    """The series of each event's products taken together, grown one order at a time."""

    def __init__(self, products: Array, orders: int) -> None:
        self.columns = products.T
        self.partial = np.zeros((len(self.columns) + 1, orders, len(products)))
        self.partial[:, 0] = 1

    def at(self, order: int, series: Array) -> Array:
        for place, column in enumerate(self.columns):
            terms = self.partial[place, : order + 1] * series[order::-1, column]
            self.partial[place + 1, order] = terms.sum(axis=0)
        return self.partial[-1, order]


def sizes_by_type(process: Invasion, largest: int) -> Array:
    """Size by type: the chance that one case's line ends after exactly that many cases."""
    count = len(process.types)
    limits.within(largest**2 * process.move_products.size, 2e10, "terms in the series of sizes")
    series = np.zeros((largest + 1, count + 1))
    series[0, count] = 1  # the padding stands for no product
    moves = _Products(process.move_products, largest + 1)
    catches = _Products(process.transmission_products, largest + 1)
    made = (process.move_products[:, :, None] == np.arange(count)).sum(axis=1)
    total = process.move_rate.sum(axis=1) + process.transmission_rate.sum(axis=1)
    matrix = np.diag(total) - process.move_rate @ (made * (made.sum(axis=1, keepdims=True) == 1))
    mortal = mortal_types(process)
    factors = lu_factor(np.where(mortal[:, None], matrix, np.eye(count)))
    spread = np.zeros((largest + 1, count))
    for order in range(largest + 1):
        if order:
            known = process.move_rate @ np.where(
                made.any(axis=1), moves.at(order, series), order == 1
            )
            known += (series[order:0:-1, :count] * spread[:order]).sum(axis=0)
            series[order, :count] = np.maximum(lu_solve(factors, known * mortal), 0)
        moves.at(order, series)
        spread[order] = process.transmission_rate @ catches.at(order, series)
    return series[:, :count]


def sizes_for(table: Table, state: Array, cases: Sequence[Cases], by_type: Array) -> Array:
    chances = np.eye(1, len(by_type))[0]
    for group in cases:
        one = by_type[:, np.cumsum(table.infected)[group.targets] - 1] @ group.chances(state)
        for _ in range(min(group.number, len(one))):
            chances = np.convolve(chances, one)[: len(one)]
    return chances


def outbreak_sizes(
    model: Model, introduce: Introduce | None = None, *, largest: int = 100
) -> Array:
    """Entry n is the chance that the infection dies out after n cases, the introduced included.

    The entries add up towards `extinction_probability`, whose assumptions they share.

    >>> from fadeout.scenarios import load
    >>> outbreak_sizes(load("school-one-sex"), largest=3).round(4)
    array([0.    , 0.3846, 0.091 , 0.0431])
    """
    table, largest = (
        model.compiled.require_well_mixed()[0].table,
        whole_number(largest, "largest", 1, 20_000),
    )
    cases, state = (
        introduced(table, model.to_introduce(introduce)),
        infection_free(table, model.compiled.start),
    )
    return sizes_for(table, state, cases, sizes_by_type(invasion(table, state), largest))
