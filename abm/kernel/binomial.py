"""An exact binomial draw, whose cost grows only with the logarithm of the number of trials."""

from .durations import draw_gamma
from .jit import out_of_line
from .random import Stream, uniform

_FEW = 16  # trials, which are then made one by one


@out_of_line
def binomial(stream: Stream, trials: int, chance: float) -> int:
    """How many of so many uniform numbers lie below `chance`.

    The middle one has a beta distribution, and drawing it settles half of the others.
    """
    successes = 0
    while trials > _FEW and 0 < chance < 1:
        rank = (trials + 1) >> 1
        lower = draw_gamma(stream, float(rank))
        middle = lower / (lower + draw_gamma(stream, float(trials + 1 - rank)))
        if middle < chance:
            successes += rank
            trials -= rank
            chance = (chance - middle) / (1 - middle)
        else:
            trials = rank - 1
            chance /= middle
    if chance >= 1:
        return successes + trials
    if chance > 0:
        for _ in range(trials):
            successes += uniform(stream) < chance
    return successes
