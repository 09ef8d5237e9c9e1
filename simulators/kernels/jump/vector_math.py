"""Exponentials and logarithms of vectors, in plain arithmetic."""

from __future__ import annotations

import math

import numpy as np

from simulators.kernels.jump.streams import minus_log
from simulators.kernels.runtime.bits import as_float, as_word
from simulators.kernels.runtime.cache import force_inlined
from simulators.kernels.runtime.vectors import Vector, floor, where

_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_PER_LOG_2 = 1 / math.log(2)


@force_inlined
def _power_and_rest(x: Vector) -> tuple[Vector, Vector]:
    """Return 2ⁿ and eʳ − 1, where x = n log 2 + r and |r| ≤ ½ log 2. The second is Taylor's series."""
    bounded = where(x > -700.0, x, -700.0)
    bounded = where(bounded < 700.0, bounded, 700.0)
    n = floor(bounded * _PER_LOG_2 + 0.5)
    r = bounded - n * _LOG_2_HIGH - n * _LOG_2_LOW
    z = r * r
    even = z * (1 / 2 + z * (1 / 24 + z * (1 / 720 + z * (1 / 40320 + z * (1 / 3628800 + z * (1 / 479001600))))))
    odd = 1 + z * (1 / 6 + z * (1 / 120 + z * (1 / 5040 + z * (1 / 362880 + z * (1 / 39916800)))))
    return as_float(as_word(n + (2.0**52 + 1023)) << np.uint64(52)), even + r * odd


@force_inlined
def exp(x: Vector) -> Vector:
    """Return eˣ to 1e-15 for x up to 700. Below −700 it is 0."""
    power, rest = _power_and_rest(x)
    return where(x > -700.0, power * rest + power, 0.0)


@force_inlined
def expm1(x: Vector) -> Vector:
    """Return eˣ − 1, with all its digits even where x is near 0."""
    power, rest = _power_and_rest(x)
    return power * rest + (power - 1.0)


@force_inlined
def log(x: Vector) -> Vector:
    """Only for x above 0."""
    return -minus_log(x)
