"""Random lengths of time that need not be exponential."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .jit import compiled, records
from .random import Stream, exponential, uniform

NEVER, _FIXED, _GAMMA, _LOGNORMAL = range(4)
_SHAPES = {"fixed": _FIXED, "exponential": _GAMMA, "gamma": _GAMMA, "lognormal": _LOGNORMAL}
# A fixed time that ends at a contact, a round or a report ends first, whatever the rounding.
_JUST_BEFORE = 1 - 1e-10


def make_waits(durations: Sequence[Sequence[Any]]) -> Any:
    """A table of evaluated durations as records. None stands for never."""
    waits = records(np.shape(durations), shape=np.int64, mean=np.float64, spread=np.float64)
    for place, given in np.ndenumerate(np.array(durations, object)):
        if given is not None:
            spread = (given.cv or 0) ** 2 + (given.distribution == "exponential")
            shape = _SHAPES[given.distribution] if spread > 1e-18 else _FIXED
            waits[place] = shape, given.mean, spread
    return waits


@compiled
def _normal(stream: Stream) -> float:
    return math.sqrt(2 * exponential(stream)) * math.cos(2 * math.pi * uniform(stream))


@compiled
def _gamma(stream: Stream, shape: float) -> float:
    """Marsaglia and Tsang's method."""
    if shape == 1:
        return exponential(stream)
    shrink = math.exp(-exponential(stream) / shape) if shape < 1 else 1.0
    centre = shape + (shape < 1) - 1 / 3
    while True:
        x = _normal(stream)
        root = 1 + x / math.sqrt(9 * centre)
        cube = root * root * root  # plain Python would round ** 3 differently
        if cube > 0 and -exponential(stream) < x * x / 2 + centre * (1 - cube + math.log(cube)):
            return centre * cube * shrink


@compiled
def draw_duration(wait: Any, stream: Stream, under_way: bool) -> float:
    """One that is `under_way` at a given moment is drawn in proportion to its length."""
    if wait.shape == _GAMMA:
        return wait.mean * wait.spread * _gamma(stream, 1 / wait.spread + under_way)
    if wait.shape == _LOGNORMAL:
        variance = math.log1p(wait.spread)
        shift = variance * (under_way - 0.5)
        return wait.mean * math.exp(shift + math.sqrt(variance) * _normal(stream))
    return wait.mean * _JUST_BEFORE if wait.shape == _FIXED else math.inf


@compiled
def draw_time_left(wait: Any, stream: Stream, under_way: bool) -> float:
    """All of a duration that starts now, or what is left of one that is `under_way`."""
    return draw_duration(wait, stream, under_way) * (uniform(stream) if under_way else 1.0)
