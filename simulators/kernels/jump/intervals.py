"""Interval arithmetic. It bounds a rate over a span of time, which makes thinning exact.

An interval is (lowest, highest). Each function returns one that holds f(a, b) for every a and b in its arguments.
"""

from __future__ import annotations

import math

import numpy as np

from simulators.compiler.marks import helper

Interval = tuple[float, float]


@helper
def point(value: float) -> Interval:
    return value, value


@helper
def add(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


@helper
def _times(a: float, b: float) -> float:
    return 0.0 if a == 0.0 or b == 0.0 else a * b  # an open end times zero is zero


@helper
def multiply(a: Interval, b: Interval) -> Interval:
    """A product is linear in each factor, so its extremes are among a₀b₀, a₀b₁, a₁b₀ and a₁b₁."""
    corners = (_times(a[0], b[0]), _times(a[0], b[1]), _times(a[1], b[0]), _times(a[1], b[1]))
    return min(corners), max(corners)


@helper
def minimum(a: Interval, b: Interval) -> Interval:
    return min(a[0], b[0]), min(a[1], b[1])


@helper
def maximum(a: Interval, b: Interval) -> Interval:
    return max(a[0], b[0]), max(a[1], b[1])


@helper
def exp(a: Interval) -> Interval:
    return math.exp(a[0]), math.exp(a[1])


@helper
def log(a: Interval) -> Interval:
    return math.log(max(a[0], 0.0)), math.log(max(a[1], 0.0))


@helper
def atan(a: Interval) -> Interval:
    return math.atan(a[0]), math.atan(a[1])


@helper
def floor(a: Interval) -> Interval:
    return np.floor(a[0]), np.floor(a[1])


@helper
def power(base: Interval, exponent: Interval) -> Interval:
    """A whole power xⁿ is monotone on each side of zero. Any other is exp(exponent · log(base))."""
    n = exponent[0]
    if n != exponent[1] or n != math.floor(n):
        return exp(multiply(exponent, log(base)))
    first, second = base[0] ** n, base[1] ** n
    if base[0] < 0.0 <= base[1] and n < 0:
        return -math.inf, math.inf
    if base[0] < 0.0 < base[1]:
        return min(first, second, 0.0), max(first, second)
    return min(first, second), max(first, second)


@helper
def cos(a: Interval) -> Interval:
    """The extremes are at the ends, unless the interval holds a peak 2πk or a trough 2πk + π."""
    first, second = math.cos(a[0]), math.cos(a[1])
    turn = 2 * math.pi
    has_peak = a[1] - a[1] % turn >= a[0]
    has_trough = a[1] - (a[1] - math.pi) % turn >= a[0]
    lowest = -1.0 if has_trough else min(first, second)
    highest = 1.0 if has_peak else max(first, second)
    return lowest, highest


@helper
def sin(a: Interval) -> Interval:
    """sin x = cos(x − π/2)."""
    return cos((a[0] - math.pi / 2, a[1] - math.pi / 2))
