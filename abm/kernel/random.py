"""Random streams for compiled code: xoshiro256++ seeded by SplitMix64, and a ziggurat.

NumPy's generators cost a call per draw and microseconds to seed, which would outweigh a short
run. Each (seed, run, process) has its own stream, so results do not depend on who runs what.
"""

import math

import numpy as np
from numpy import int64, uint64

from .jit import compiled, inlined
from .records import Array, Record, Records, records

# A float has 53 bits, so a draw drops the lowest 11 of its 64.
_SPARE_BITS = uint64(11)
_ONE_STEP = 2.0**-53
_LAYERS = 256  # of the ziggurat


class Stream(Record):
    a: uint64  # the generator's four words
    b: uint64
    c: uint64
    d: uint64
    salt: uint64  # sets it apart from the run's other streams
    # A stream that drives a process also keeps that process's clock.
    due: float
    rate: float


def make_streams(count: int) -> Records[Stream]:
    streams = records(Stream, count)
    streams["salt"] = range(count)
    return streams


def key_of(seed: int) -> uint64:
    return np.random.SeedSequence(seed).generate_state(1, uint64)[0]


@compiled
def _scramble(bits: uint64) -> uint64:
    """One step of SplitMix64."""
    bits += uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> uint64(30))) * uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> uint64(27))) * uint64(0x94D049BB133111EB)
    return bits ^ (bits >> uint64(31))


@compiled
def hashed_uniform(first: int, second: int, third: int) -> float:
    """A uniform number that these three decide."""
    bits = _scramble(_scramble(_scramble(uint64(first)) + uint64(second)) + uint64(third))
    return int64(bits >> _SPARE_BITS) * _ONE_STEP


@compiled
def seed_stream(stream: Stream, key: uint64, run: int) -> None:
    stream.a = _scramble(_scramble(_scramble(key) + uint64(run)) + stream.salt)
    stream.b = _scramble(stream.a ^ key)
    stream.c = _scramble(stream.b + uint64(run))
    stream.d = _scramble(stream.c)


@compiled
def seed_streams(streams: Records[Stream], key: uint64, run: int) -> None:
    for process in range(len(streams)):
        seed_stream(streams[process], key, run)


@inlined
def _bits(stream: Stream) -> uint64:
    """One step of xoshiro256++."""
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
    return int64(_bits(stream) >> _SPARE_BITS) * _ONE_STEP


@inlined
def below(stream: Stream, count: int) -> int:
    return int(uniform(stream) * count)


@inlined
def foresee_below(stream: Stream, count: int) -> int:
    """What `below` would give after one other draw. The stream is left as it was."""
    words = stream.a, stream.b, stream.c, stream.d
    _bits(stream)
    foreseen = below(stream, count)
    stream.a, stream.b, stream.c, stream.d = words
    return foreseen


@inlined
def below_with_rest(stream: Stream, count: int) -> tuple[int, float]:
    """The whole part and the fraction of a number in [0, count), for a count below 2³²."""
    bits, size, half = _bits(stream), uint64(count), uint64(32)
    # They are the upper and lower 64 bits of bits × size. The upper need two half products.
    whole = ((bits >> half) * size + ((bits & uint64(2**32 - 1)) * size >> half)) >> half
    rest = int64(bits * size >> _SPARE_BITS) * _ONE_STEP
    return int64(whole), rest  # type: ignore[return-value]


def _ziggurat_edges(tail: float) -> Array:
    """The right edges of the layers of equal area under exp(-x), widest first."""
    area = (tail + 1) * math.exp(-tail)
    edges = [area * math.exp(tail), tail]
    while len(edges) < _LAYERS:
        edges.append(-math.log(math.exp(-edges[-1]) + area / edges[-1]))
    return np.array([*edges, 0.0])


# The one tail start at which the top layer closes exactly.
_TAIL = 7.69711747013104972
_EDGES = _ziggurat_edges(_TAIL)
_HEIGHTS = np.exp(-_EDGES)


@compiled
def _beyond_the_core(stream: Stream, layer: uint64, x: float) -> float:
    """The rare draw from the tail, or from the wedge at a layer's edge."""
    if layer == 0:
        return _TAIL - math.log1p(-uniform(stream))
    height = _HEIGHTS[layer] + uniform(stream) * (_HEIGHTS[layer + uint64(1)] - _HEIGHTS[layer])
    if height < math.exp(-x):
        return x
    return -math.log(uniform(stream) + _ONE_STEP / 2)  # rejected, so draw afresh by inversion


@inlined
def exponential(stream: Stream) -> float:
    """A waiting time with mean 1; never exactly 0."""
    bits = _bits(stream)
    layer = bits & uint64(_LAYERS - 1)
    x = int64((bits >> _SPARE_BITS) | uint64(1)) * _ONE_STEP * _EDGES[layer]
    return x if x < _EDGES[layer + uint64(1)] else _beyond_the_core(stream, layer, x)
