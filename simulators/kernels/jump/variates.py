"""Exact Poisson and binomial draws for many lanes at once, in loops that LLVM vectorises.

A small mean is drawn by inversion, summing probabilities from zero up. A large one is drawn by Hörmann's (1993)
transformed rejection: all lanes try once together, and the few that fail try again alone.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime.bits import as_float, as_word, select
from simulators.kernels.runtime.cache import force_inlined, helper

LANES = 64
WORK_ROWS = 5

_LARGE_MEAN = 40.0
_MOST_TERMS = 200  # a small mean gives more with a chance far below the rounding of the sum
_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


@helper
def seed_lanes(seed: np.uint64, streams: NDArray) -> None:
    """Fill the four words of each lane's generator from one seed, by SplitMix64."""
    for i in range(4 * LANES):
        word = seed + np.uint64(i + 1) * np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        streams[i] = word ^ (word >> np.uint64(31))


@force_inlined
def exp(x: float) -> float:
    """Return eˣ to 1e-15 for x up to 700, as 2ⁿ eʳ with |r| ≤ ½ log 2 and Taylor's series. Below −700 it is 0."""
    bounded = select(x > -700.0, select(x < 700.0, x, 700.0), -700.0)
    n = np.floor(bounded * (1 / math.log(2)) + 0.5)
    r = bounded - n * _LOG_2_HIGH - n * _LOG_2_LOW
    z = r * r
    even = 1 + z * (1 / 2 + z * (1 / 24 + z * (1 / 720 + z * (1 / 40320 + z * (1 / 3628800 + z * (1 / 479001600))))))
    odd = 1 + z * (1 / 6 + z * (1 / 120 + z * (1 / 5040 + z * (1 / 362880 + z * (1 / 39916800)))))
    power = as_float(as_word(n + (2.0**52 + 1023)) << np.uint64(52))
    return select(x > -700.0, (even + r * odd) * power, 0.0)


@force_inlined
def _log_factorial(k: float) -> float:
    """By Stirling's series, which is off by under 1e-10 from k = 10 up. Rejection almost never asks for less."""
    inverse = 1.0 / (k + 1.0)
    correction = inverse * (1 / 12 - inverse * inverse * (1 / 360 - inverse * inverse * (1 / 1260)))
    return _HALF_LOG_2PI - (k + 0.5) * minus_log(k + 1.0) - (k + 1.0) + correction


@force_inlined
def _try_poisson(mean: float, u: float, v: float) -> float:
    """Return a draw from the uniform ``u`` and ``v``, or −1 if it is rejected."""
    b = 0.931 + 2.53 * math.sqrt(mean)
    a, margin = -0.059 + 0.02483 * b, 0.5 - abs(u - 0.5)
    k = np.floor((2.0 * a / margin + b) * (u - 0.5) + mean + 0.43)
    height = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (margin * margin) + b)
    is_surely_under = (margin >= 0.07) & (v <= 0.9277 - 3.6224 / (b - 2.0))
    is_under = -minus_log(height) <= -mean - k * minus_log(mean) - _log_factorial(k)
    return select((k >= 0.0) & (is_surely_under | is_under), k, -1.0)


@force_inlined
def _try_binomial(n: float, p: float, u: float, v: float) -> float:
    """Likewise, for a chance ``p`` of at most a half."""
    sd = math.sqrt(n * p * (1.0 - p))
    b = 1.15 + 2.53 * sd
    a, margin, mode = -0.0873 + 0.0248 * b + 0.01 * p, 0.5 - abs(u - 0.5), np.floor((n + 1.0) * p)
    k = np.floor((2.0 * a / margin + b) * (u - 0.5) + n * p + 0.5)
    height = v * (2.83 + 5.1 / b) * sd / (a / (margin * margin) + b)
    is_surely_under = (margin >= 0.07) & (v <= 0.92 - 4.2 / b)
    against_mode = _log_factorial(mode) - _log_factorial(k) + (_log_factorial(n - mode) - _log_factorial(n - k))
    is_under = -minus_log(height) <= against_mode - (k - mode) * minus_log(p / (1.0 - p))
    return select((k >= 0.0) & (k <= n) & (is_surely_under | is_under), k, -1.0)


@helper
def _invert(lanes: int, work: NDArray, out: NDArray) -> None:
    """Count the terms P(0), P(1), ... that a uniform draw outlasts, where P(k + 1) = P(k)·(a − b·k) / (k + 1).

    The rows of ``work`` hold the draw less P(0), then P(0), a and b.
    """
    left, term, a, b = work[0], work[1], work[2], work[3]
    for i in range(lanes):
        out[i] = 0.0
    for first in range(0, _MOST_TERMS, 4):
        unfinished = 0
        for i in range(lanes):
            rest, chance, passed = left[i], term[i], out[i]
            for offset in range(4):
                k = float(first + offset)
                passed += select(rest > 0.0, 1.0, 0.0)
                chance *= (a[i] - b[i] * k) * (1.0 / (k + 1.0))
                rest = select(rest > 0.0, rest - chance, rest)
            left[i], term[i], out[i] = rest, chance, passed
            unfinished += rest > 0.0
        if not unfinished:
            return


@helper
def fill_uniform(lanes: int, streams: NDArray, out: NDArray) -> None:
    for i in range(lanes):
        out[i] = uniform(streams, i, LANES)


@helper
def poisson(lanes: int, means: NDArray, streams: NDArray, work: NDArray, out: NDArray) -> None:
    """Fill ``out`` with a draw for each of the ``means``. ``work`` has WORK_ROWS rows."""
    left, term, a, b, large = work[0], work[1], work[2], work[3], 0
    fill_uniform(lanes, streams, left)
    for i in range(lanes):
        a[i] = select(means[i] < _LARGE_MEAN, means[i], 0.0)
        term[i], b[i] = exp(-a[i]), 0.0
        left[i] -= term[i]
        large += means[i] >= _LARGE_MEAN
    _invert(lanes, work, out)
    if not large:
        return
    fill_uniform(lanes, streams, a)
    fill_uniform(lanes, streams, b)
    for i in range(lanes):
        out[i] = select(means[i] >= _LARGE_MEAN, _try_poisson(means[i], a[i], b[i]), out[i])
    for i in range(lanes):
        while out[i] < 0.0:
            out[i] = _try_poisson(means[i], uniform(streams, i, LANES), uniform(streams, i, LANES))


@helper
def binomial(lanes: int, trials: NDArray, chances: NDArray, streams: NDArray, work: NDArray, out: NDArray) -> None:
    """Like :func:`poisson`. Where a chance is above a half, the failures are drawn."""
    left, term, a, b, lesser, large = work[0], work[1], work[2], work[3], work[4], 0
    fill_uniform(lanes, streams, left)
    for i in range(lanes):
        lesser[i] = select(chances[i] > 0.5, 1.0 - chances[i], chances[i])
        large += trials[i] * lesser[i] >= _LARGE_MEAN
    for i in range(lanes):
        p = select(trials[i] * lesser[i] < _LARGE_MEAN, lesser[i], 0.0)
        term[i], b[i] = exp(-trials[i] * minus_log(1.0 - p)), p / (1.0 - p)
    for i in range(lanes):
        a[i] = trials[i] * b[i]
        left[i] -= term[i]
    _invert(lanes, work, out)
    if large:
        fill_uniform(lanes, streams, a)
        fill_uniform(lanes, streams, b)
        for i in range(lanes):
            tried = _try_binomial(trials[i], lesser[i], a[i], b[i])
            out[i] = select(trials[i] * lesser[i] >= _LARGE_MEAN, tried, out[i])
        for i in range(lanes):
            while out[i] < 0.0:
                out[i] = _try_binomial(trials[i], lesser[i], uniform(streams, i, LANES), uniform(streams, i, LANES))
    for i in range(lanes):
        drawn = select(out[i] < trials[i], out[i], trials[i])
        out[i] = select(chances[i] > 0.5, trials[i] - drawn, drawn)
