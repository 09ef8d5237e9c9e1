"""Exponentials, logarithms, sines and cosines in plain arithmetic, within a few units of the last digit.

A call to the C library would send every number in a register to memory. These go there only for a huge argument.
The logarithms have no branch, so they take vectors too.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from simulators.compiler.marks import fused, inlined
from simulators.kernels.runtime.bits import ONE, as_float, as_word, select

_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_PER_LOG_2 = 1 / math.log(2)
_EXPONENT_ROUNDER = 2.0**52 + 1023  # adding it to n rounds that, and leaves the exponent of 2ⁿ in the last bits
_ROUNDER = 1.5 * 2.0**52  # the same for either sign, and it leaves n in the last bits
_PI_HIGH, _PI_LOW = 3.14159265346825122833e00, 1.21542010130123844986e-10  # the first has 33 bits
LARGEST_EXPONENT, _LARGEST_ANGLE = 700.0, 1e5
_ROOT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_TWO_TO_52 = np.float64(2.0**52).view(np.uint64)
_FRACTION = np.uint64(2**52 - 1)

_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(12))
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(12))


@fused
@inlined
def power_and_rest(x: Any) -> tuple[Any, Any]:
    """Return 2ⁿ and eʳ − 1, where x = n log 2 + r and |r| ≤ ½ log 2. The second is Taylor's series, by Estrin."""
    shifted = x * _PER_LOG_2 + _EXPONENT_ROUNDER
    n = shifted - _EXPONENT_ROUNDER
    r = x - n * _LOG_2_HIGH - n * _LOG_2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = (1 + r * (1 / 2)) + r2 * (1 / 6 + r * (1 / 24))
    middle = (1 / 120 + r * (1 / 720)) + r2 * (1 / 5040 + r * (1 / 40320))
    high = (1 / 362880 + r * (1 / 3628800)) + r2 * (1 / 39916800 + r * (1 / 479001600))
    return as_float(as_word(shifted) << 52), r * (low + r4 * (middle + r4 * high))


@fused
@inlined
def exp(x: float) -> float:
    if abs(x) < LARGEST_EXPONENT:
        power, rest = power_and_rest(x)
        return power * rest + power
    return math.exp(x)


@fused
@inlined
def _exponent_and_rest(x: Any) -> tuple[Any, Any]:
    """Return n and f, where x = 2ⁿ·(1 + f) and √½ ≤ 1 + f < √2."""
    word = as_word(x) + (ONE - _ROOT_HALF)
    return as_float((word >> 52) | _TWO_TO_52) - _EXPONENT_ROUNDER, as_float((word & _FRACTION) + _ROOT_HALF) - 1.0


@fused
@inlined
def _log_near_one(f: Any) -> Any:
    """With s = f / (2 + f), log(1 + f) = 2·(s + s³/3 + …). Writing 2s as f − s·f keeps every digit of a small f."""
    s = f / (2.0 + f)
    z = s * s
    w = z * z
    odd = 2 / 3 + w * (2 / 7 + w * (2 / 11 + w * (2 / 15 + w * (2 / 19))))
    even = 2 / 5 + w * (2 / 9 + w * (2 / 13 + w * (2 / 17)))
    return f - s * (f - z * odd - w * even)


@fused
@inlined
def log(x: Any) -> Any:
    """Only for a finite x above 1e-307."""
    exponent, rest = _exponent_and_rest(x)
    return exponent * _LOG_2_HIGH + (exponent * _LOG_2_LOW + _log_near_one(rest))


@fused
@inlined
def log1p(x: Any) -> Any:
    """Only for a finite x of 0 or more."""
    exponent, rest = _exponent_and_rest(1.0 + x)
    return exponent * _LOG_2_HIGH + (exponent * _LOG_2_LOW + _log_near_one(select(exponent == 0.0, x, rest)))


@fused
@inlined
def _sign_and_rest(x: float) -> tuple[float, float]:
    """Return (−1)ⁿ and r, where x = nπ + r and |r| ≤ π/2."""
    shifted = x * (1 / math.pi) + _ROUNDER
    n = shifted - _ROUNDER
    return as_float(as_word(1.0) | (as_word(shifted) << 63)), x - n * _PI_HIGH - n * _PI_LOW


@fused
@inlined
def _series(c: tuple[float, ...], z: float) -> float:
    """Return Σ cₖ zᵏ over twelve terms."""
    z2 = z * z
    z4 = z2 * z2
    low = (c[0] + z * c[1]) + z2 * (c[2] + z * c[3])
    middle = (c[4] + z * c[5]) + z2 * (c[6] + z * c[7])
    high = (c[8] + z * c[9]) + z2 * (c[10] + z * c[11])
    return low + z4 * (middle + z4 * high)


@inlined
def cos(x: float) -> float:
    if abs(x) < _LARGEST_ANGLE:
        sign, rest = _sign_and_rest(x)
        return sign * min(_series(_COSINE, rest * rest), 1.0)
    return math.cos(x)


@inlined
def sin(x: float) -> float:
    """It is kept within ±1, so that a rate such as 1 + sin(t) is never below zero."""
    if abs(x) < _LARGEST_ANGLE:
        sign, rest = _sign_and_rest(x)
        return sign * max(min(rest * _series(_SINE, rest * rest), 1.0), -1.0)
    return math.sin(x)


@inlined
def atan(x: float) -> float:
    return math.atan(x)


@inlined
def floor(x: float) -> float:
    return np.floor(x)
