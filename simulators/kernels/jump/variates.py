"""Exact Poisson and binomial draws for many lanes at once.

A small mean is drawn by inversion, summing probabilities from zero up. A large one is drawn by Hörmann's (1993)
transformed rejection, PTRS or BTRS. Its cheap test, the squeeze, accepts most tries. The other lanes are packed into
a queue, where they take the full test, and try again until none is left.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper, inlined
from simulators.kernels.jump import streams
from simulators.kernels.jump.vector_math import exp, expm1, log
from simulators.kernels.runtime.vectors import (
    WIDTH,
    Vector,
    Vectors,
    compress_into,
    count_true,
    floor,
    places,
    row_of,
    scatter,
    spread,
    sqrt,
    vector_count,
    where,
)

LANES = 256
STREAM_WORDS = 4 * WIDTH  # a generator for each lane of one vector
LARGE_MEAN = 24.0

# The rows of the work array: what is given, the draws, what inversion starts from, and the queue.
_CHANCE_OF_HAZARD, _LOG_MISS, _DRAWN, _LEFT, _TERM, _A, _B, _PLACE, _TRIALS, _CHANCE, _U, _V = range(12)
WORK_SHAPE = (12, LANES + WIDTH)

_INVERSES = 1 / np.arange(1.0, 161.0)  # no small mean has so many terms above the least
_LEAST_TERM = 1e-25  # below any P(0)
_HALF_LOG_2PI = 0.5 * math.log(2 * math.pi)


@helper
def seed_streams(seed: np.uint64, first: int, words: NDArray) -> None:
    """Fill generators' ``words`` with SplitMix64's sequence for the ``seed``, from its place ``first`` on."""
    for i in range(len(words)):
        word = seed + np.uint64(first + i + 1) * np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        words[i] = word ^ (word >> np.uint64(31))


@inlined
def uniforms(generators: Vectors) -> Vector:
    return streams.uniform(generators, 0, 1)


@inlined
def _stirling_remainder(inverse: Vector) -> Vector:
    """Return what Stirling's formula lacks of log k!, given 1 / (k + 1). From k = 10 up it is off by under 1e-10."""
    square = inverse * inverse
    return inverse * (1 / 12 - square * (1 / 360 - square * (1 / 1260)))


@inlined
def _propose(is_binomial: bool, n: Vector, p: Vector, u: Vector, v: Vector) -> tuple[Vector, Vector, Vector]:
    """From two uniform draws, return a count k, whether the squeeze accepts it, and a height under the hat at k.

    With w = u − ½ and s = ½ − |w|, the count is k = ⌊(2a/s + b) w + c⌋, and the height is v·α / (a/s² + b).
    """
    if is_binomial:
        sd = sqrt(n * p * (1.0 - p))
        b = 1.15 + 2.53 * sd
        a, c = -0.0873 + 0.0248 * b + 0.01 * p, n * p + 0.5
        alpha_above, alpha_below = (2.83 * b + 5.1) * sd, b
        is_low = (0.92 - v) * b >= 4.2
    else:
        sd = sqrt(n)
        b = 0.931 + 2.53 * sd
        a, c = -0.059 + 0.02483 * b, n + 0.43
        alpha_above, alpha_below = (1.1239 * (b - 3.4) + 1.1328) * sd, b - 3.4
        is_low = (0.9277 - v) * (b - 2.0) >= 3.6224
    margin = 0.5 - abs(u - 0.5)
    per_margin = 1.0 / margin
    k = floor((2.0 * a * per_margin + b) * (u - 0.5) + c)
    return k, is_low & (margin >= 0.07), v * alpha_above / (alpha_below * (a * per_margin * per_margin + b))


@inlined
def _log_poisson(mean: Vector, k: Vector) -> Vector:
    """Return the logarithm of P(k)·√mean, by Stirling's formula."""
    per_k = 1.0 / (k + 1.0)
    return (k + 0.5) * log(mean * per_k) + (k + 1.0 - mean) - _HALF_LOG_2PI - _stirling_remainder(per_k)


@inlined
def _log_binomial(n: Vector, p: Vector, k: Vector) -> Vector:
    """Return the logarithm of P(k) / P(mode), by Stirling's formula."""
    mode = floor((n + 1.0) * p)
    x, x_mode, y, y_mode = k + 1.0, mode + 1.0, n - k + 1.0, n - mode + 1.0
    per_xs, per_ys = 1.0 / (x * x_mode), 1.0 / (y * y_mode)  # each gives two inverses, as division is slow
    ratio = (mode + 0.5) * log(x_mode * x_mode * per_xs) + (n - mode + 0.5) * log(y_mode * y_mode * per_ys)
    ratio += (k - mode) * log(p * y / ((1.0 - p) * x))
    ratio += _stirling_remainder(x * per_xs) + _stirling_remainder(y * per_ys)
    return ratio - _stirling_remainder(x_mode * per_xs) - _stirling_remainder(y_mode * per_ys)


@inlined
def _enqueue(
    work: NDArray, length: int, mask: Vector, place: Vector, n: Vector, p: Vector, u: Vector, v: Vector
) -> int:
    """Add the tries that the ``mask`` picks to the queue, and return its new ``length``."""
    compress_into(row_of(work, _PLACE), length, mask, place)
    compress_into(row_of(work, _TRIALS), length, mask, n)
    compress_into(row_of(work, _CHANCE), length, mask, p)
    compress_into(row_of(work, _U), length, mask, u)
    compress_into(row_of(work, _V), length, mask, v)
    return length + count_true(mask)


@inlined
def _empty_queue(is_binomial: bool, length: int, generators: Vectors, work: NDArray) -> None:
    """Give each try in the queue the full test. A lane that fails goes back in, with two new uniform draws."""
    while length:
        rejected = 0
        for j in range(vector_count(length)):
            place, n, p = row_of(work, _PLACE)[j], row_of(work, _TRIALS)[j], row_of(work, _CHANCE)[j]
            k, is_squeezed, height = _propose(is_binomial, n, p, row_of(work, _U)[j], row_of(work, _V)[j])
            if is_binomial:
                is_under = (log(height) <= _log_binomial(n, p, k)) & (k <= n)
            else:
                is_under = log(height) <= _log_poisson(n, k)
            is_queued, is_accepted = places(j) < length, is_squeezed | (is_under & (k >= 0.0))
            scatter(row_of(work, _DRAWN), where(is_queued, place, LANES), k)
            u, v = uniforms(generators), uniforms(generators)
            rejected = _enqueue(work, rejected, is_queued & ~is_accepted, place, n, p, u, v)
        length = rejected


@inlined
def _invert(left: Vector, term: Vector, a: Vector, b: Vector) -> Vector:
    """Count the terms P(0), P(1), ... that a uniform draw outlasts. ``term`` is P(0), and ``left`` the draw less that.

    P(k) = P(k − 1)·(a/k − b), where a = mean and b = 0 for Poisson, and a = (n + 1)·b and b = p / (1 − p) for binomial.
    No term is negative, so a lane that has stopped stays so. One that outlasts the whole sum, by rounding, stops where
    the terms run out.
    """
    passed, first = spread(0.0), 0
    while count_true(left > 0.0):
        for offset in range(4):
            passed = where(left > 0.0, passed + 1.0, passed)
            ratio = a * _INVERSES[first + offset] - b
            term *= where(ratio > 0.0, ratio, 0.0)
            left -= term
        left, first = where(term > _LEAST_TERM, left, 0.0), first + 4
    return passed


@helper
def _draw(
    is_binomial: bool, lanes: int, trials: Vectors, chances: Vectors, generators: Vectors, work: NDArray, out: Vectors
) -> None:
    """For Poisson draws, the ``trials`` are the means. For binomial ones, the ``work`` has each log(1 − chance)."""
    drawn, left, term = row_of(work, _DRAWN), row_of(work, _LEFT), row_of(work, _TERM)
    a, b, queued = row_of(work, _A), row_of(work, _B), 0
    for j in range(vector_count(lanes)):
        n, p, log_miss = where(places(j) < lanes, trials[j], 0.0), spread(1.0), spread(-1.0)
        if is_binomial:
            p, log_miss = chances[j], row_of(work, _LOG_MISS)[j]
            if count_true(p > 0.5):
                p, log_miss = where(p > 0.5, 1.0 - p, p), where(p > 0.5, log(p), log_miss)
        is_small, is_large = (n * p > 0.0) & (n * p < LARGE_MEAN), n * p >= LARGE_MEAN
        u, drawn[j], left[j] = uniforms(generators), 0.0, 0.0
        if count_true(is_small):
            term[j], a[j], b[j] = exp(n * log_miss), n, 0.0
            left[j] = where(is_small, u - term[j], 0.0)
            if is_binomial:
                b[j] = p / (1.0 - p)
                a[j] = (n + 1.0) * b[j]
        if count_true(is_large):
            v = uniforms(generators)
            k, is_squeezed, _ = _propose(is_binomial, n, p, u, v)
            drawn[j] = where(is_large, k, 0.0)
            queued = _enqueue(work, queued, is_large & ~is_squeezed, places(j), n, p, u, v)
    _empty_queue(is_binomial, queued, generators, work)
    for j in range(vector_count(lanes)):  # a loop of its own, since a processor cannot foresee where inversion ends
        k = drawn[j] + _invert(left[j], term[j], a[j], b[j])
        if is_binomial:
            k = where(k < trials[j], k, trials[j])
            k = where(chances[j] > 0.5, trials[j] - k, k)
        out[j] = k


@inlined
def poisson(lanes: int, means: Vectors, generators: Vectors, work: NDArray, out: Vectors) -> None:
    """Fill ``out`` with a draw for each of the ``means``. ``work`` has the WORK_SHAPE.

    The last vector is written whole, but no draw depends on what lies beyond the ``lanes``.
    """
    _draw(False, lanes, means, means, generators, work, out)


@helper
def binomial(lanes: int, trials: Vectors, chances: Vectors, generators: Vectors, work: NDArray, out: Vectors) -> None:
    """Like :func:`poisson`. Where a chance is above a half, the failures are drawn."""
    for j in range(vector_count(lanes)):
        miss = 1.0 - chances[j]
        rounded_away = (1.0 - miss) - chances[j]  # many trials would magnify it
        row_of(work, _LOG_MISS)[j] = log(miss) + rounded_away / miss
    _draw(True, lanes, trials, chances, generators, work, out)


@helper
def binomial_of_hazards(
    lanes: int, trials: Vectors, hazards: Vectors, generators: Vectors, work: NDArray, out: Vectors
) -> None:
    """Like :func:`binomial`, with the chances 1 − exp(−hazard). It needs no logarithm."""
    chances = row_of(work, _CHANCE_OF_HAZARD)
    for j in range(vector_count(lanes)):
        chances[j], row_of(work, _LOG_MISS)[j] = -expm1(-hazards[j]), -hazards[j]
    _draw(True, lanes, trials, chances, generators, work, out)
