"""The log-probabilities of ``count_densities`` for several counts at once, each known exactly and none extreme."""

from __future__ import annotations

import math
from typing import Any

from estimation.observations.noise.stirling import LEAST_IN_SERIES, stirling_series
from simulators.compiler.marks import helper, inlined
from simulators.kernels.runtime import elementary
from simulators.kernels.runtime.pointers import as_array
from simulators.kernels.runtime.vectors import (
    Vector,
    Vectors,
    count_true,
    max_of,
    vector_from,
    vectors_of,
    where,
)

LANES = 8
LEAST_DISPERSION, LARGEST = 1e-100, 1e15

_LEAST_MEAN = 1e-30
_LOG_ROOT_TWO_PI = 0.5 * math.log(2 * math.pi)


@inlined
def rows_from(pointer: Any, row: int) -> Vectors:
    """Item 0 is the vector of so many rows from this one on."""
    return vectors_of(as_array(pointer, (row + LANES,))[row:], LANES)


@inlined
def lane_numbers() -> Vector:
    return vector_from(0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0)


@inlined
def are_ordinary(least: Vector, most: Vector, mean: Vector) -> bool:
    """Say whether these rows can be taken at once."""
    return count_true((least == most) & (least < LARGEST) & (mean > _LEAST_MEAN) & (mean < LARGEST)) == LANES


@helper
def _from_raising(x: Vector) -> tuple[Vector, Vector]:
    """Return Stirling's remainder of x less that of x + 10, and its derivative, by Γ(x + 10) = x·…·(x + 9)·Γ(x)."""
    product, product_slope, raised = x, 1.0, x + LEAST_IN_SERIES
    for step in range(1, LEAST_IN_SERIES):
        product, product_slope = product * (x + step), product_slope * (x + step) + product
    log_ratio = elementary.log(raised / x)
    value = (x - 0.5) * log_ratio + elementary.log(raised**LEAST_IN_SERIES / product) - LEAST_IN_SERIES
    return value, log_ratio - product_slope / product + 0.5 * LEAST_IN_SERIES / (x * raised)


@helper
def stirling_remainders(x: Vector) -> tuple[Vector, Vector]:
    is_small = x < LEAST_IN_SERIES
    value, slope = stirling_series(1.0 / where(is_small, x + LEAST_IN_SERIES, x))
    if count_true(is_small):
        more_value, more_slope = _from_raising(x)
        return where(is_small, value + more_value, value), where(is_small, slope + more_slope, slope)
    return value, slope


@inlined
def count_terms(y: Vector, mu: Vector, dispersion: Any, remainder: tuple[Any, Any]) -> tuple[Vector, Vector, Vector]:
    """See ``count_term``. The dispersion may be one number or a vector."""
    size = 1.0 / dispersion
    total = size + y
    value, slope = stirling_remainders(total)
    log_y, log_mu = elementary.log1p(y * dispersion), elementary.log1p(mu * dispersion)
    term = y * elementary.log(mu) + ((total - 0.5) * log_y - y + value - remainder[0] - total * log_mu)
    surprise = (y - mu) / (size + mu)
    by_size = log_y - log_mu - surprise + 0.5 * y * dispersion / total + slope - remainder[1]
    return term, surprise * size / mu, by_size


@helper
def rounded_count_terms(y: Vector, mu: Vector, dispersion: Vector, parts: Vector) -> tuple[Vector, Vector, Vector]:
    """See ``count_in_range``, for a range of one count."""
    mean, size = parts * mu, 1.0 / dispersion
    below, above = parts * (y - 1.0), parts * (y + 1.0)
    first = max(below + 1.0, 0.0)
    term, by_mean, by_size = count_terms(first, mean, dispersion, stirling_remainders(size))
    term -= (first + 0.5) * elementary.log(first + 1.0) - (first + 1.0)
    term -= _LOG_ROOT_TWO_PI + stirling_remainders(first + 1.0)[0]
    by_dispersion, steps = -by_size * size * size, int(max_of(above - first))
    if steps < 2:
        return term, parts * by_mean, by_dispersion
    damping = 1.0 / (1.0 + dispersion * mean)
    chance, total, sum_of_steps, sum_by_dispersion = 1.0, 0.0, 0.0, 0.0
    for step in range(steps):
        x = first + step
        weighted = chance * max(min(x - below, above - x, parts), 0.0)
        total += weighted
        sum_of_steps += weighted * step
        sum_by_dispersion += weighted * by_dispersion
        growth = 1.0 + dispersion * x
        shared = damping / (growth * (x + 1.0))
        by_dispersion += (x - mean) * (x + 1.0) * shared
        chance *= growth * growth * mean * shared
    by_mean += sum_of_steps / total * damping / mean
    return term + elementary.log(total / parts), parts * by_mean, sum_by_dispersion / total
