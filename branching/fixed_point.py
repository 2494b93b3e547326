"""The survival probabilities of a branching process, by Newton's method.

Working with survival s = 1 - q keeps full precision just above R0 = 1, where q is nearly 1.
From s = 1 the iterates fall steadily to the largest solution, for reducible processes too,
and even at R0 = 1 they halve their error each step.
"""

from collections.abc import Callable

import numpy as np

from ..models.errors import Unsupported
from ..models.table import Array

# Survival this small is rounding error around a process that is exactly critical.
_NEGLIGIBLE = 1e-14
_TOLERANCE = 1e-13  # relative
_MOST_STEPS = 2000


def survival(excess: Callable[[Array], tuple[Array, Array]], mortal: Array) -> Array:
    """Solve excess(s) = 0, where `excess` also gives its Jacobian. Leading axes are separate.

    `mortal` marks the types whose line can die out at all; the others survive for certain.
    """
    chance = np.ones(mortal.shape)
    identity = np.eye(mortal.shape[-1])
    for _ in range(_MOST_STEPS):
        # Types whose answer is known to be 1 or 0 are held still, by a row of the identity.
        free = mortal & (chance > 0)
        value, slope = excess(chance)
        slope = np.where(free[..., None], slope, identity)
        step = np.linalg.solve(slope, np.where(free, value, 0)[..., None])[..., 0]
        # Exact iterates never rise, so a rise is rounding and means that we have arrived.
        lower = np.minimum(chance - step, chance)
        lower = np.where(lower > _NEGLIGIBLE, lower, 0.0)
        if np.all(chance - lower <= _TOLERANCE * chance):
            return lower
        chance = lower
    raise Unsupported("the extinction probabilities did not converge; simulate with `counts`")
