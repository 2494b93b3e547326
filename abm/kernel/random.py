"""Random streams for compiled code: xoshiro256++ seeded by SplitMix64, and a ziggurat.

NumPy's generators cost a call per draw and microseconds to seed, which would outweigh a short
run. Each (seed, run, process) has its own stream, so results do not depend on who runs what.
"""

import math
from typing import Any

import numpy as np
from numpy import int64, uint64

from .jit import compiled, inlined, records

Stream = Any


def make_streams(count: int) -> Any:
    """`salt` sets a stream apart. One that drives a process also keeps that process's clock."""
    state = dict.fromkeys(["a", "b", "c", "d", "salt"], uint64)
    streams = records(count, **state, due=np.float64, rate=np.float64)
    streams["salt"] = range(count)
    return streams


def key_of(seed: int) -> Any:
    return np.random.SeedSequence(seed).generate_state(1, uint64)[0]


@compiled
def _scramble(bits: Any) -> Any:
    bits += uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))


@compiled
def seed_streams(streams: Any, key: Any, run: int) -> None:
    for process in range(len(streams)):
        stream = streams[process]
        stream.a = _scramble(_scramble(_scramble(key) + uint64(run)) + stream.salt)
        stream.b = _scramble(stream.a ^ key)
        stream.c = _scramble(stream.b + uint64(run))
        stream.d = _scramble(stream.c)


@inlined
def _bits(stream: Stream) -> Any:
    a, b, c, d = stream.a, stream.b, stream.c, stream.d
    mixed = a + d
    result = ((mixed << uint64(23)) | (mixed >> uint64(41))) + a
    c ^= a
    d ^= b
    stream.a, stream.b, stream.c = a ^ d, b ^ c, c ^ (b << uint64(17))
    stream.d = (d << uint64(45)) | (d >> uint64(19))
    return result


@inlined
def uniform(stream: Stream) -> float:
    """A number in [0, 1)."""
    return int64(_bits(stream) >> uint64(11)) * 2.0**-53


@inlined
def below(stream: Stream, count: int) -> int:
    return int(uniform(stream) * count)


@inlined
def below_with_rest(stream: Stream, count: int) -> tuple[Any, float]:
    """The whole part and the fraction of a number in [0, count), for a count below 2³²."""
    bits, size, half = _bits(stream), uint64(count), uint64(32)
    whole = ((bits >> half) * size + ((bits & uint64(2**32 - 1)) * size >> half)) >> half
    return int64(whole), int64(bits * size >> uint64(11)) * 2.0**-53


def _ziggurat_edges(tail: float) -> Any:
    """The right edges of 256 layers of equal area under exp(-x), widest first."""
    area = (tail + 1) * math.exp(-tail)
    edges = [area * math.exp(tail), tail]
    while len(edges) < 256:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0])


# The one tail start at which the top layer closes exactly.
_TAIL = 7.69711747013104972
_EDGES = _ziggurat_edges(_TAIL)
_HEIGHTS = np.exp(-_EDGES)


@compiled
def _beyond_the_core(stream: Stream, layer: Any, x: float) -> float:
    if layer == 0:
        return _TAIL - math.log1p(-uniform(stream))
    height = _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + uint64(1)] - _HEIGHTS[layer])
    return x if height < math.exp(-x) else -math.log(uniform(stream) + 2.0**-54)


@inlined
def exponential(stream: Stream) -> float:
    """A waiting time with mean 1; never exactly 0."""
    bits = _bits(stream)
    layer = bits & uint64(255)
    x = int64((bits >> uint64(11)) | uint64(1)) * 2.0**-53 * _EDGES[layer]
    return x if x < _EDGES[layer + uint64(1)] else _beyond_the_core(stream, layer, x)
