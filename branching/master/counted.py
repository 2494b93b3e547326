"""The exact chance of dying out before a number of new infections.

Counting infections would multiply the states. The count only ever rises, so the chain is instead
solved once for each value of it, with the same factors every time.
"""

import math
from collections import defaultdict
from contextlib import suppress

import numpy as np
from scipy.sparse import csr_array

from ...models.errors import Unsupported
from ...models.table import Array
from .budget import FULL, Allowance
from .chains import AIM, Bounded, Chain, require_accuracy
from .equations import Equations

_NEGLIGIBLE = 1e-13  # the chance that is still to be accounted for
_UNREACHED, MOST_MEAN = 1e-9, 10  # their product bounds the error of ignoring the count
_FEW_INFECTIONS = 60  # which are counted without first asking whether they can be reached
_SLACK = 1e-6  # for each event, so that a solution with a small residual is still too large
_SHARE_FOR_ASKING = 0.2  # of the work allowed


def is_bounded(
    quiet: Chain,
    steps: dict[int, csr_array],
    start: Array,
    allowance: Allowance,
    *,
    per_infection: float,
    per_year: float = 0.0,
) -> bool:
    """Whether exp(per_infection × infections + per_year × years) is small, on average, at the end.

    The mean is over the outbreaks that die out, and gives Chernoff's bound on those that are large
    or late. Any positive x with A x above the rates of dying is above that mean, in every state.
    """
    leaving = quiet.rates.sum(axis=1) + quiet.dying + quiet.escaping - per_year
    if leaving.min() <= 0:
        return False
    tilted = (step * math.exp(per_infection * size) for size, step in steps.items())
    equations = Equations(csr_array(quiet.rates + sum(tilted)), leaving, quiet.free_counts)
    # Where the mean is infinite the iterations may get nowhere, so they have only a share.
    share = Allowance(FULL._replace(work=_SHARE_FOR_ASKING * allowance.left))
    with suppress(Unsupported):
        slack = _SLACK * leaving
        means, _ = equations.solve(quiet.dying + slack, slack.min() / 2, share)
        short, rounding = equations.residual(means, quiet.dying)
        is_above = np.all(means > 0) and np.all(short + rounding < 0)
        return bool(is_above and start @ means < MOST_MEAN)
    return False


def dying_within(
    chain: Chain,
    quiet: Chain,
    steps: dict[int, csr_array],
    start: Array,
    infections: int,
    allowance: Allowance,
) -> Bounded:
    """The chance that `chain` ends with fewer new infections than this.

    `quiet` is the same chain until the next infection, which counts as an escape from it. `steps`
    has the rates that make one infection, and any that make two or more at once.
    """
    tilt = -math.log(_UNREACHED) / infections
    if infections > _FEW_INFECTIONS and is_bounded(
        quiet, steps, start, allowance, per_infection=tilt
    ):
        chance, error = chain.dies_out(start, allowance)
        return Bounded(chance, (error or 0) + _UNREACHED * MOST_MEAN)
    # For each count still to come, the chance of reaching it in each state.
    arriving: dict[int, Array] = defaultdict(lambda: np.zeros(len(start)), {0: start})
    chance = error = 0.0
    for count in range(infections):
        waiting = sum(float(np.abs(chances).sum()) for chances in arriving.values())
        if waiting < _NEGLIGIBLE:
            error += waiting
            break
        entering = arriving.pop(count, 0 * start)
        years, bound = quiet.occupation(entering, min(AIM, waiting / 2), allowance)
        chance += float(years @ quiet.dying)
        error += bound
        for size, step in steps.items():
            arriving[count + size] += years @ step
    require_accuracy(error)
    return Bounded(float(np.clip(chance, 0, start.sum())), error)
