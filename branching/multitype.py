"""Extinction in the multitype branching process that any event table implies."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..models.errors import Unsupported
from ..models.index_cases import Cases
from ..models.table import Array, Table
from ..ode.meanfield import apply
from ..ode.next_generation import BranchingProcess

# Survival this small is rounding error around a process that is exactly critical.
_NEGLIGIBLE = 1e-14
_TOLERANCE = 1e-13  # relative
_MOST_STEPS = 2000


def survival(excess: Callable[[Array], tuple[Array, Array]], mortal: Array) -> Array:
    """Solve excess(s) = 0, where `excess` also gives its Jacobian. Leading axes are separate.

    `mortal` marks the types whose line can die out at all; the others survive for certain.

    Working with survival s = 1 - q keeps full precision just above R0 = 1, where q is nearly 1.
    From s = 1 Newton's iterates fall steadily to the largest solution, for reducible processes
    too, and even at R0 = 1 they halve their error each step.
    """
    chance = np.ones(mortal.shape)
    identity = np.eye(mortal.shape[-1])
    for _ in range(_MOST_STEPS):
        # Types whose answer is known to be 1 or 0 are held still, by a row of the identity.
        free = mortal & (chance > 0)
        value, jacobian = excess(chance)
        jacobian = np.where(free[..., None], jacobian, identity)
        step = np.linalg.solve(jacobian, np.where(free, value, 0)[..., None])[..., 0]
        # Exact iterates never rise, so a rise is rounding and means that we have arrived.
        lower = np.minimum(chance - step, chance)
        lower = np.where(lower > _NEGLIGIBLE, lower, 0.0)
        if np.all(chance - lower <= _TOLERANCE * chance):
            return lower
        chance = lower
    raise Unsupported("the extinction probabilities did not converge; simulate with `counts`")


def _padded(values: Array, fill: float) -> Array:
    """With one more entry, for the index that pads lists of products."""
    padded = np.empty((*values.shape[:-1], values.shape[-1] + 1), values.dtype)
    padded[..., :-1], padded[..., -1] = values, fill
    return padded


def any_survives(chance: Array, products: Array) -> Array:
    """For each list of products, the chance that at least one of their lines survives."""
    if not products.shape[1]:
        return np.zeros((*chance.shape[:-1], len(products)), dtype=chance.dtype)
    each = _padded(chance, 0).take(products, axis=-1)
    result = each[..., 0]
    for column in range(1, products.shape[1]):
        # Unlike 1 - Π(1 - s), this keeps its precision when every chance is small.
        result = result + each[..., column] * (1 - result)
    return result


def _jacobian_of_any(chance: Array, products: Array) -> Array:
    """Event by type: the derivative of `any_survives`. A line matters only if the others die."""
    types = np.arange(chance.shape[-1])
    jacobian = np.zeros((*chance.shape[:-1], len(products), len(types)))
    for index, column in enumerate(products.T):
        others_die = 1 - any_survives(chance, np.delete(products, index, axis=1))
        jacobian += others_die[..., None] * (column[:, None] == types)
    return jacobian


def backward_drift(process: BranchingProcess, chance: Array) -> Array:
    """The backward equations: how survival changes with the time that a line has to last.

    `chance` is each type's survival. Ask what happens to a case first. A move swaps its chance for
    that of the move's products. A transmission adds lines, which help only if its own would die.
    """
    after_move = any_survives(chance, process.move_products)
    spread = apply(process.transmission_rate, any_survives(chance, process.transmission_products))
    if chance.ndim < process.move_rate.ndim:
        moved = (process.move_rate * (after_move[..., None, :] - chance[..., None])).sum(axis=-1)
    else:  # the same sum, much quicker for many sets of chances under one process
        moved = after_move @ process.move_rate.T - chance * process.move_rate.sum(axis=-1)
    return moved + (1 - chance) * spread


def backward_jacobian(process: BranchingProcess, chance: Array) -> Array:
    """Type by type: the derivative of `backward_drift`."""
    spread = apply(process.transmission_rate, any_survives(chance, process.transmission_products))
    moved = process.move_rate @ _jacobian_of_any(chance, process.move_products)
    caught = process.transmission_rate @ _jacobian_of_any(chance, process.transmission_products)
    diagonal = (process.move_rate.sum(axis=-1) + spread)[..., None] * np.eye(chance.shape[-1])
    return moved + (1 - chance)[..., None] * caught - diagonal


def mortal_types(process: BranchingProcess) -> Array:
    """Those whose line can end: they have a move whose products, if any, are all mortal."""
    mortal: Any = np.zeros(process.move_rate.shape[:-1], dtype=bool)
    while True:
        all_mortal: Any = _padded(mortal, True)[..., process.move_products].all(axis=-1)
        wider: Any = ((process.move_rate > 0) & all_mortal[..., None, :]).any(axis=-1)
        if np.array_equal(wider, mortal):
            return mortal
        mortal = wider


def survival_by_type(process: BranchingProcess) -> Array:
    """The chance that one case's line lasts for ever, where the backward equations rest."""

    def excess(chance: Array) -> tuple[Array, Array]:
        return backward_drift(process, chance), backward_jacobian(process, chance)

    return survival(excess, mortal_types(process))


def dying_out(table: Table, cases: Sequence[Cases], lasting: Array, people: Array) -> Array:
    """The chance that all the cases' lines end, from each type's chance of `lasting`."""
    type_of = np.cumsum(table.infected) - 1
    result = np.ones(lasting.shape[:-1])
    for group in cases:
        # One case's type is drawn at random, so its chance is a mean over the types.
        survives = (group.chances(people) * lasting[..., type_of[group.targets]]).sum(axis=-1)
        result = result * (1 - survives) ** group.number
    return result
