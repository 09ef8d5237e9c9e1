"""Random numbers in plain arithmetic, so that a loop over paths vectorises and gives what one path alone would."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper, inlined, unfused
from simulators.kernels.runtime.bits import ONE, as_float, as_word, multiply_add

_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_FRACTION = np.uint64(0x000FFFFFFFFFFFFF)
_TWO_TO_52 = np.uint64(0x4330000000000000)
_LOG_2 = math.log(2)
# Fitted to 2 artanh(s) / s at Chebyshev's points, these are within 2e-16 of it. Taylor's series would need ten terms.
_SERIES = (
    2.0, 0.6666666666658797, 0.40000000051907897, 0.28571417186975495, 0.2222336778159017, 0.18123763416748226,
    0.16818429399277315,
)  # fmt: skip


def seeded_streams(seed: int, runs: int) -> NDArray:
    """Return the four words of each run's generator. A run's words do not depend on how many runs there are."""
    return np.random.PCG64(seed).random_raw((runs, 4))


@inlined
def uniform(s: NDArray, i: int, stride: int) -> float:
    """Draw from (0, 1) with xoshiro256++ (Blackman and Vigna), whose words lie ``stride`` apart from ``s[i]`` on.

    From the words (a, b, c, d), the output is rotl(a + d, 23) + a, and the next words are

        (a ^ b ^ d,  a ^ b ^ c,  a ^ c ^ (b << 17),  rotl(b ^ d, 45)).

    The output's top 52 bits, as an integer n, give (n + 1/2) / 2⁵², which is never 0 or 1.
    """
    a, b, c, d = s[i], s[i + stride], s[i + 2 * stride], s[i + 3 * stride]
    word = (((a + d) << np.uint64(23)) | ((a + d) >> np.uint64(41))) + a
    c, d = c ^ a, d ^ b
    s[i], s[i + stride], s[i + 2 * stride] = a ^ d, b ^ c, c ^ (b << np.uint64(17))
    s[i + 3 * stride] = (d << np.uint64(45)) | (d >> np.uint64(19))
    return as_float((word >> np.uint64(12)) | ONE) - (1.0 - 2.0**-53)


@unfused
@inlined
def minus_log(u: float) -> float:
    """Return −log(u) to 1e-15. For a uniform u, that is a draw from the exponential distribution of rate 1.

    The bits give u = m · 2ᵉ with √½ ≤ m < √2. With s = (1 − m) / (1 + m) and z = s²,

        −log u = −e log 2 + 2 artanh s = −e log 2 + s (2 + 2z/3 + 2z²/5 + ...).

    Alternate terms are summed apart, so that the processor can work on both sums at once.
    """
    word = as_word(u) + (ONE - _ROOT_HALF)
    exponent = as_float((word >> np.uint64(52)) | _TWO_TO_52) - (2.0**52 + 1023)
    m = as_float((word & _FRACTION) + _ROOT_HALF)
    s = (1.0 - m) / (1.0 + m)
    z = s * s
    w = z * z
    even = multiply_add(w, multiply_add(w, multiply_add(w, _SERIES[6], _SERIES[4]), _SERIES[2]), _SERIES[0])
    odd = multiply_add(w, multiply_add(w, _SERIES[5], _SERIES[3]), _SERIES[1])
    return multiply_add(s, multiply_add(z, odd, even), exponent * -_LOG_2)


@helper
def normal(stream: NDArray) -> float:
    """Draw from the standard normal distribution, by Box and Muller's method."""
    return math.sqrt(2.0 * minus_log(uniform(stream, 0, 1))) * math.cos(2.0 * math.pi * uniform(stream, 0, 1))
