"""How large the outbreaks that die out are.

In such an outbreak every case ends, so its size is the number of endings. The generating function
of that number is solved as a power series, order by order. Every term is positive, so small
probabilities keep their precision.

With G a type's generating function, conditioning on what happens to the case first gives

    total rate · G = Σ move rate · Π G(products) + G · Σ transmission rate · Π G(products)

where a move with no product is an ending, and has z in place of its Π. Since G has no constant
term, order n depends on itself only through moves with one product. The rest is known already.
"""

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from ..models import limits
from ..models.errors import Unsupported
from ..models.index_cases import Introduce
from ..models.language.spec import whole_number
from ..models.model import Model
from ..models.table import Array
from ..ode.introduction import invaded
from ..ode.next_generation import BranchingProcess
from .early_theory import EarlyTheory
from .laws.series import added_up
from .multitype import mortal_types

_MOST_TERMS = 2e10
_LARGEST_SIZE = 20_000
SIZES_NEED_CONSTANT_RATES = (
    "theory gives the sizes of minor outbreaks only where no rate depends on `t` and there are "
    "no cohorts; `counts` and `agents` give them for any rates"
)


class _Products:
    """The series of each event's products taken together, grown one order at a time."""

    def __init__(self, products: Array, orders: int) -> None:
        self.columns = products.T
        self.partial = np.zeros((len(self.columns) + 1, orders, len(products)))
        self.partial[:, 0] = 1

    def at(self, order: int, series: Array) -> Array:
        """Each event's coefficient of this order. Lower orders must have been asked for before."""
        for index, column in enumerate(self.columns):
            terms = self.partial[index, : order + 1] * series[order::-1, column]
            self.partial[index + 1, order] = terms.sum(axis=0)
        return self.partial[-1, order]


def _sizes_by_type(process: BranchingProcess, largest: int) -> Array:
    """Size by type: the chance that one case's line ends after exactly that many cases."""
    count = len(process.types)
    limits.within(
        largest**2 * process.move_products.size, _MOST_TERMS, "terms in the series of sizes"
    )
    series = np.zeros((largest + 1, count + 1))
    series[0, count] = 1  # the padding stands for no product
    moves = _Products(process.move_products, largest + 1)
    catches = _Products(process.transmission_products, largest + 1)
    made = process.made(process.move_products)
    total = process.move_rate.sum(axis=1) + process.transmission_rate.sum(axis=1)
    has_one_product = made.sum(axis=1, keepdims=True) == 1
    matrix = np.diag(total) - process.move_rate @ (made * has_one_product)
    # A line that never ends has a series of zeros, and its own row could be singular.
    mortal = mortal_types(process)
    factors = lu_factor(np.where(mortal[:, None], matrix, np.eye(count)))
    spread = np.zeros((largest + 1, count))
    for order in range(largest + 1):
        if order:
            # This order of `series` is still 0, so these are the terms from lower orders alone.
            after_move = np.where(made.any(axis=1), moves.at(order, series), order == 1)
            known = process.move_rate @ after_move
            known += (series[order:0:-1, :count] * spread[:order]).sum(axis=0)
            series[order, :count] = np.maximum(lu_solve(factors, known * mortal), 0)
        moves.at(order, series)  # again, to store its partial products with this order in them
        spread[order] = process.transmission_rate @ catches.at(order, series)
    return series[:, :count]


def minor_outbreak_sizes(theory: EarlyTheory, largest: int) -> Array:
    """The sizes of all the introduced cases' lines together, which add up independently."""
    if source := theory.non_markovian:
        by_type = source.sizes_by_type(largest)
    else:
        source, by_type = theory, _sizes_by_type(theory.process, largest)
    type_of = np.cumsum(source.table.infected) - 1
    of_one_case = np.zeros((largest + 1, len(source.cases)))
    for index, group in enumerate(source.cases):
        of_one_case[:, index] = by_type[:, type_of[group.targets]] @ group.chances(source.state)
    return added_up(of_one_case, np.array([group.number for group in source.cases]))


def outbreak_sizes(
    model: Model, introduce: Introduce | None = None, *, largest: int = 100
) -> Array:
    """Entry n is the chance that the infection dies out after n cases, the introduced included.

    The entries add up towards `extinction_probability`, whose assumptions they share. Where
    durations are not exponential, a chance below 1e-12 may be given as 0.

    >>> from fadeout.scenarios import load
    >>> outbreak_sizes(load("school-one-sex"), largest=3).round(4)
    array([0.    , 0.3846, 0.091 , 0.0431])
    """
    if invaded(model).require_well_mixed(follows_timers=True)[0].table.depends_on_date:
        raise Unsupported(SIZES_NEED_CONSTANT_RATES)
    largest = whole_number(largest, "largest", 1, _LARGEST_SIZE)
    theory = EarlyTheory(model, model.to_introduce(introduce))
    theory.stages_used.warn()
    return minor_outbreak_sizes(theory, largest)
