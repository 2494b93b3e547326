"""Draws from the normal, gamma and binomial distributions, and of durations of any shape."""

import math

from ...models.schema.values import DurationValues
from .jit import compiled, out_of_line
from .random import Stream, exponential, uniform
from .records import Record

NEVER, _FIXED, _GAMMA, _LOGNORMAL = range(4)
_DISTRIBUTIONS = {"fixed": _FIXED, "exponential": _GAMMA, "gamma": _GAMMA, "lognormal": _LOGNORMAL}
# A fixed time that ends at a contact, a round or a report ends first, whatever the rounding.
_JUST_BEFORE = 1 - 1e-10
_LEAST_SPREAD = 1e-18  # at or below this a duration is taken as fixed

_FEW_TRIALS = 16  # these are then made one by one


class Wait(Record):
    distribution: int
    mean_years: float
    spread: float  # the square of the coefficient of variation


def wait_for(duration: DurationValues | None) -> Wait:
    """None stands for never."""
    if duration is None:
        return Wait(distribution=NEVER, mean_years=0, spread=0)
    spread = (duration.cv or 0) ** 2
    if duration.distribution == "exponential":
        spread += 1
    distribution = _DISTRIBUTIONS[duration.distribution] if spread > _LEAST_SPREAD else _FIXED
    return Wait(distribution=distribution, mean_years=duration.mean, spread=spread)


@compiled
def draw_normal(stream: Stream) -> float:
    """Box and Muller's method."""
    return math.sqrt(2 * exponential(stream)) * math.cos(2 * math.pi * uniform(stream))


@compiled
def draw_gamma(stream: Stream, shape: float) -> float:
    """Marsaglia and Tsang's method."""
    if shape == 1:
        return exponential(stream)
    shrink = 1.0
    if shape < 1:  # the method needs a shape of 1 or more, so draw for shape + 1 and shrink that
        shrink = math.exp(-exponential(stream) / shape)
        shape += 1
    centre = shape - 1 / 3
    while True:
        x = draw_normal(stream)
        root = 1 + x / math.sqrt(9 * centre)
        cube = root * root * root  # plain Python would round ** 3 differently
        if cube > 0 and -exponential(stream) < x * x / 2 + centre * (1 - cube + math.log(cube)):
            return centre * cube * shrink


@compiled
def draw_duration(wait: Wait, stream: Stream, under_way: bool) -> float:
    """One that is `under_way` at a given moment is drawn in proportion to its length.

    That adds 1 to a gamma's shape, and the variance of a lognormal's logarithm to its mean.
    """
    if wait.distribution == _GAMMA:
        shape = 1 / wait.spread + (1 if under_way else 0)
        return wait.mean_years * wait.spread * draw_gamma(stream, shape)
    if wait.distribution == _LOGNORMAL:
        variance = math.log1p(wait.spread)
        shift = variance * (0.5 if under_way else -0.5)
        return wait.mean_years * math.exp(shift + math.sqrt(variance) * draw_normal(stream))
    return wait.mean_years * _JUST_BEFORE if wait.distribution == _FIXED else math.inf


@compiled
def draw_time_left(wait: Wait, stream: Stream, under_way: bool) -> float:
    """All of a duration that starts now, or what is left of one that is `under_way`."""
    return draw_duration(wait, stream, under_way) * (uniform(stream) if under_way else 1.0)


@out_of_line
def binomial(stream: Stream, trials: int, chance: float) -> int:
    """How many of so many uniform numbers lie below `chance`.

    The middle one has a beta distribution, and drawing it settles half of the others. So the draw
    is exact, and its cost grows only with the logarithm of the number of trials.
    """
    successes = 0
    while trials > _FEW_TRIALS and 0 < chance < 1:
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
