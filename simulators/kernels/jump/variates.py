"""Exact Poisson and binomial draws for many lanes at once, in loops that LLVM vectorises.

A small mean is drawn by inversion, summing probabilities from zero up. A large one is drawn by Hörmann's (1993)
transformed rejection: the lanes that still need a draw are packed together, and try again until none is left.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from simulators.kernels.jump.streams import minus_log, uniform
from simulators.kernels.runtime.bits import as_float, as_word, select
from simulators.kernels.runtime.cache import fused_helper, fused_inlined, helper

LANES = 64
WORK_ROWS = 7

_VECTOR = 8  # lanes in the widest vector
_LARGE_MEAN = 30.0
_MOST_TERMS = 160  # a small mean gives more with a chance far below the rounding of the sum
_LOG_2_HIGH, _LOG_2_LOW = 6.93147180369123816490e-01, 1.90821492927058770002e-10
_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


@helper
def seed_streams(seed: np.uint64, first: int, words: NDArray) -> None:
    """Fill generators' ``words`` from the sequence that SplitMix64 makes of the ``seed``, from its place ``first`` on."""
    for i in range(len(words)):
        word = seed + np.uint64(first + i + 1) * np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        words[i] = word ^ (word >> np.uint64(31))


@fused_inlined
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


@fused_inlined
def _log(x: float) -> float:
    return -minus_log(x)


@fused_inlined
def _correction(inverse: float) -> float:
    """Return what Stirling's formula lacks of log k!, given 1 / (k + 1). From k = 10 up it is off by under 1e-10."""
    return inverse * (1 / 12 - inverse * inverse * (1 / 360 - inverse * inverse * (1 / 1260)))


@fused_helper
def _try_poisson(count: int, work: NDArray) -> None:
    """From the rows of ``work`` with the mean and two uniform draws, fill the next with a draw, or −1 if rejected."""
    means, first, second, drawn = work[0], work[2], work[3], work[4]
    for i in range(count):
        mean, u, v = means[i], first[i] - 0.5, second[i]
        root = math.sqrt(mean)
        b = 0.931 + 2.53 * root
        a, per_margin = -0.059 + 0.02483 * b, 1.0 / (0.5 - abs(u))
        k = np.floor((2.0 * a * per_margin + b) * u + mean + 0.43)
        height = v * (1.1239 * (b - 3.4) + 1.1328) / ((b - 3.4) * (a * per_margin * per_margin + b))
        per_k = 1.0 / (k + 1.0)
        bound = (k + 0.5) * _log(mean * per_k) + (k + 1.0 - mean) - _HALF_LOG_2PI - _correction(per_k)
        drawn[i] = select((k >= 0.0) & (_log(height * root) <= bound), k, -1.0)


@fused_helper
def _try_binomial(count: int, work: NDArray) -> None:
    """Likewise, from the trials and a chance of at most a half. The bound is Stirling's form of log P(k) / P(mode)."""
    trials, chances, first, second, drawn = work[0], work[1], work[2], work[3], work[4]
    for i in range(count):
        n, p, u = trials[i], chances[i], first[i] - 0.5
        sd = math.sqrt(n * p * (1.0 - p))
        b = 1.15 + 2.53 * sd
        a, per_margin = -0.0873 + 0.0248 * b + 0.01 * p, 1.0 / (0.5 - abs(u))
        drawn[i] = np.floor((2.0 * a * per_margin + b) * u + n * p + 0.5)
        second[i] *= (2.83 * b + 5.1) * sd / (b * (a * per_margin * per_margin + b))
    for i in range(count):
        n, p, k = trials[i], chances[i], drawn[i]
        mode = np.floor((n + 1.0) * p)
        per_k, per_rest, per_mode_rest = 1.0 / (k + 1.0), 1.0 / (n - k + 1.0), 1.0 / (n - mode + 1.0)
        bound = (mode + 0.5) * _log((mode + 1.0) * per_k) + (n - mode + 0.5) * _log((n - mode + 1.0) * per_rest)
        bound += (k - mode) * _log(p * (n - k + 1.0) * per_k / (1.0 - p))
        bound += _correction(1.0 / (mode + 1.0)) + _correction(per_mode_rest)
        bound -= _correction(per_k) + _correction(per_rest)
        drawn[i] = select((k >= 0.0) & (k <= n) & (_log(second[i]) <= bound), k, -1.0)


@fused_helper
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
                passed = select(rest > 0.0, passed + 1.0, passed)
                chance *= (a[i] - b[i] * k) * (1.0 / (k + 1.0))
                rest -= chance
            left[i], term[i], out[i] = rest, chance, passed
            unfinished += rest > 0.0
        if not unfinished:
            return


@helper
def fill_uniform(lanes: int, streams: NDArray, out: NDArray) -> None:
    for i in range(lanes):
        out[i] = uniform(streams, i, LANES)


@helper
def _reject(
    lanes: int, is_binomial: bool, trials: NDArray, chances: NDArray, streams: NDArray, work: NDArray, out: NDArray
) -> None:
    """Draw for each lane with a large mean, which is trials·chance."""
    waiting, count = work[5], 0
    for i in range(lanes):
        waiting[count], work[0, count], work[1, count] = i, trials[i], chances[i]
        count += trials[i] * chances[i] >= _LARGE_MEAN
    while count:
        padded = (count + _VECTOR - 1) // _VECTOR * _VECTOR
        fill_uniform(padded, streams, work[2])
        fill_uniform(padded, streams, work[3])
        if is_binomial:
            _try_binomial(padded, work)
        else:
            _try_poisson(padded, work)
        rejected = 0
        for i in range(count):
            out[np.uint64(waiting[i])] = work[4, i]
            waiting[rejected], work[0, rejected], work[1, rejected] = waiting[i], work[0, i], work[1, i]
            rejected += work[4, i] < 0.0
        count = rejected


@fused_helper
def poisson(lanes: int, means: NDArray, streams: NDArray, work: NDArray, out: NDArray) -> None:
    """Fill ``out`` with a draw for each of the ``means``. ``work`` has WORK_ROWS rows."""
    left, term, a, b, ones, large = work[0], work[1], work[2], work[3], work[6], 0
    for i in range(lanes):
        large += means[i] >= _LARGE_MEAN
        ones[i] = 1.0
    if large < lanes:
        fill_uniform(lanes, streams, left)
        for i in range(lanes):
            a[i] = select(means[i] < _LARGE_MEAN, means[i], 0.0)
            term[i], b[i] = exp(-a[i]), 0.0
            left[i] -= term[i]
        _invert(lanes, work, out)
    if large:
        _reject(lanes, False, means, ones, streams, work, out)


@fused_helper
def binomial(lanes: int, trials: NDArray, chances: NDArray, streams: NDArray, work: NDArray, out: NDArray) -> None:
    """Like :func:`poisson`. Where a chance is above a half, the failures are drawn."""
    left, term, a, b, lesser, large = work[0], work[1], work[2], work[3], work[6], 0
    for i in range(lanes):
        lesser[i] = select(chances[i] > 0.5, 1.0 - chances[i], chances[i])
        large += trials[i] * lesser[i] >= _LARGE_MEAN
    if large < lanes:
        fill_uniform(lanes, streams, left)
        for i in range(lanes):
            p = select(trials[i] * lesser[i] < _LARGE_MEAN, lesser[i], 0.0)
            term[i], b[i] = trials[i] * _log(1.0 - p), p / (1.0 - p)
        for i in range(lanes):
            term[i], a[i] = exp(term[i]), trials[i] * b[i]
            left[i] -= term[i]
        _invert(lanes, work, out)
    if large:
        _reject(lanes, True, trials, lesser, streams, work, out)
    for i in range(lanes):
        drawn = select(out[i] < trials[i], out[i], trials[i])
        out[i] = select(chances[i] > 0.5, trials[i] - drawn, drawn)
