"""Exponentials and logarithms of vectors, in plain arithmetic."""

from __future__ import annotations

import math

import numpy as np

from simulators.compiler.marks import inlined
from simulators.kernels.jump.streams import minus_log
from simulators.kernels.runtime.bits import as_float, as_word
from simulators.kernels.runtime.vectors import Vector, where

_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_PER_LOG_2 = 1 / math.log(2)
_ROUNDER = 2.0**52 + 1023  # adding it to n rounds that, and leaves the exponent of 2ⁿ in the last bits


@inlined
def _power_and_rest(x: Vector) -> tuple[Vector, Vector]:
    """Return 2ⁿ and eʳ − 1, where x = n log 2 + r and |r| ≤ ½ log 2. The second is Taylor's series, by Estrin."""
    shifted = x * _PER_LOG_2 + _ROUNDER
    n = shifted - _ROUNDER
    r = x - n * _LOG_2_HIGH - n * _LOG_2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 + r * (1 / 2)) + r2 * (1 / 6 + r * (1 / 24))
    middle = (1 / 120 + r * (1 / 720)) + r2 * (1 / 5040 + r * (1 / 40320))
    high = (1 / 362880 + r * (1 / 3628800)) + r2 * (1 / 39916800 + r * (1 / 479001600))
    return as_float(as_word(shifted) << np.uint64(52)), r * (low + r4 * (middle + r4 * high))


@inlined
def exp(x: Vector) -> Vector:
    """Return eˣ to 1e-15 for x up to 700. Below −700 it is 0."""
    power, rest = _power_and_rest(where(x < 700.0, x, 700.0))
    return where(x > -700.0, power * rest + power, 0.0)


@inlined
def expm1(x: Vector) -> Vector:
    """Return eˣ − 1 for x up to 700, with all its digits even where x is near 0."""
    power, rest = _power_and_rest(x)
    return where(x > -700.0, power * rest + (power - 1.0), -1.0)


@inlined
def log(x: Vector) -> Vector:
    """Only for x above 0."""
    return -minus_log(x)
