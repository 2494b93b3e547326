"""Generated code for a random stream in each lane. It is the xoshiro256++ of `kernel/random.py`."""

import math
from collections.abc import Sequence

from ...models.machine.vectors import Memory, Vector, bits_of

FRACTION_BITS = 52  # of a double
_EXPONENT_BIAS = 1023
_SERIES_TERMS = 10  # which leaves less than one part in 10^16 of a logarithm


def _rotated(bits: Vector, shift: int) -> Vector:
    return (bits << shift) | (bits >> (64 - shift))


def uniform(generators: Memory) -> Vector:
    """A number between 0 and 1, and never either. It advances the streams."""
    a, b, c, d = (generators[word] for word in range(4))
    drawn = _rotated(a + d, 23) + a
    c, d = c ^ a, d ^ b
    for word, bits in enumerate([a ^ d, b ^ c, c ^ (b << 17), _rotated(d, 45)]):
        generators[word] = bits
    from_one_to_two = ((drawn >> (64 - FRACTION_BITS)) | bits_of(1.0)).as_double()
    return from_one_to_two - (1 - 2.0 ** -(FRACTION_BITS + 1))


def whole_number(bits: Vector, shift: int, least: int) -> Vector:
    """As a double: `least`, plus the number that `bits` has `shift` bits up.

    It is put in the fraction of a double whose units lie there, since few processors can convert.
    """
    carrier = 2.0 ** (FRACTION_BITS - shift)
    return (bits | bits_of(carrier)).as_double() - (carrier - least)


def _polynomial(coefficients: Sequence[float], x: Vector) -> Vector:
    """By Estrin's scheme, which joins neighbouring terms so that few steps wait for another."""
    terms = [x.alike(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        joined = [low + high * x for low, high in zip(terms[::2], terms[1::2], strict=False)]
        terms, x = joined + terms[2 * len(joined) :], x * x
    return terms[0]


def logarithm(number: Vector) -> Vector:
    """Of a positive number: log(m · 2^e) = 2 artanh((m − 1)/(m + 1)) + e log 2, with m near 1."""
    # Adding this raises the exponent of just those whose fraction is √2 or more.
    raised = number.as_bits() + (bits_of(1.0) - bits_of(math.sqrt(0.5)))
    exponent = whole_number(raised >> FRACTION_BITS, 0, -_EXPONENT_BIAS)
    near_one = ((raised & (2**FRACTION_BITS - 1)) + bits_of(math.sqrt(0.5))).as_double()
    ratio = (near_one - 1) / (near_one + 1)
    series = _polynomial([2 / (2 * term + 1) for term in range(_SERIES_TERMS)], ratio * ratio)
    return series * ratio + exponent * math.log(2)
