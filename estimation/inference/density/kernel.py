"""The log posterior density and its gradient as C functions for nutpie, compiled once for all studies."""

from __future__ import annotations

import math
from typing import Any

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from estimation.parameters.prior_densities import log_prior
from simulators.kernels.runtime.cache import allocating_helper, helper
from simulators.kernels.runtime.pointers import as_pointer, call_with_table, count_one

_DOUBLES = types.CPointer(types.float64)
LOG_DENSITY = types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)
EXPAND = types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)

# The table of integers: the likelihood's function, its data, its unknowns, the size of its output; the address of the
# entries; then a count of the solver's failures.
FUNCTION, DATA, UNKNOWNS, OUTPUTS, ENTRIES, FAILURES = range(6)
# An entry: its map from the whole line, with an offset and a unit; for a step, its sd's entry or −1, and else its sd;
# then its prior. One whose SD_ENTRY is POOLED has its prior from the hierarchy above it.
MAP, OFFSET, UNIT, SD_ENTRY, SD, PRIOR = range(6)
ENTRY_SIZE = PRIOR + 5
POOLED = -2
OPEN, ONE_SIDED, BOXED, STEP, SHARE = range(5)
# A share is expit(k·x)^(1/k), so x is its logarithm until it nears 1. Data often fix only a product, such as the share
# reported times the number infected: in logarithms that ridge is straight, and with a logit it would be bent.
SHARPNESS = 5.0

TRY_ELSEWHERE = 3  # a status that nutpie takes for a divergence


@allocating_helper
def _unpack(pointer: Any, n: Any) -> tuple[NDArray, NDArray]:
    table = numba.carray(pointer, (FAILURES + 1,), np.int64)
    return table, numba.carray(as_pointer(table[ENTRIES]), (n, ENTRY_SIZE), np.float64)


@helper
def _softplus(x: float) -> float:
    return max(x, 0.0) + math.log1p(math.exp(-abs(x)))


@helper
def natural(entries: NDArray, x: NDArray, theta: NDArray) -> None:
    for i in range(x.size):
        kind, value = entries[i, MAP], x[i]
        if kind == STEP:
            theta[i] = theta[i - 1] * math.exp(value)
            continue
        if kind == SHARE:
            value = math.exp(-_softplus(-SHARPNESS * value) / SHARPNESS)
        elif kind != OPEN:
            value = math.exp(value) if kind == ONE_SIDED else 1.0 / (1.0 + math.exp(-value))
        theta[i] = entries[i, OFFSET] + entries[i, UNIT] * value


@helper
def add_priors(entries: NDArray, x: NDArray, theta: NDArray, theta_bar: NDArray, gradient: NDArray) -> float:
    """Return the log prior with the maps' Jacobians, and carry ``theta_bar`` back to ``gradient``."""
    total = 0.0
    for i in range(x.size - 1, -1, -1):
        if entries[i, MAP] == STEP:
            own = int(entries[i, SD_ENTRY])
            sd = theta[own] if own >= 0 else entries[i, SD]
            total -= 0.5 * (x[i] / sd) ** 2 + math.log(sd)
            gradient[i] = theta_bar[i] * theta[i] - x[i] / sd**2
            theta_bar[i - 1] += theta_bar[i] * math.exp(x[i])
            if own >= 0:
                theta_bar[own] += ((x[i] / sd) ** 2 - 1.0) / sd
    for i in range(x.size):
        kind = entries[i, MAP]
        if kind == STEP:
            continue
        density, slope = log_prior(entries[i, PRIOR:], theta[i])
        log_stretch, log_stretch_slope = (0.0, 0.0) if kind == OPEN else (x[i], 1.0)
        if kind == BOXED:
            log_stretch, log_stretch_slope = -abs(x[i]) - 2 * math.log1p(math.exp(-abs(x[i]))), -math.tanh(x[i] / 2)
        elif kind == SHARE:
            log_stretch = -_softplus(-SHARPNESS * x[i]) / SHARPNESS - _softplus(SHARPNESS * x[i])
            log_stretch_slope = 1.0 - (1.0 + SHARPNESS) * math.exp(-_softplus(-SHARPNESS * x[i]))
        if entries[i, SD_ENTRY] == POOLED:
            gradient[i] = theta_bar[i] * entries[i, UNIT] * math.exp(log_stretch)
            continue
        total += density + log_stretch
        gradient[i] = (theta_bar[i] + slope) * entries[i, UNIT] * math.exp(log_stretch) + log_stretch_slope
    return total


def log_density(size: int, x_pointer: Any, gradient_pointer: Any, value: Any, table_pointer: Any) -> int:
    n = np.int64(size)
    table, entries = _unpack(table_pointer, n)
    x, gradient = numba.carray(x_pointer, (n,)), numba.carray(gradient_pointer, (n,))
    theta, theta_bar, out = np.empty(n), np.zeros(n), np.empty(table[OUTPUTS])
    natural(entries, x, theta)
    call_with_table(table[FUNCTION], table[DATA], theta, out)
    if not out[0] > -math.inf:
        if out.size > 1 + table[UNKNOWNS] and math.isnan(out[1 + table[UNKNOWNS]]):
            count_one(table[FAILURES:])
        return TRY_ELSEWHERE
    for i in range(table[UNKNOWNS]):
        theta_bar[i] = out[1 + i]
    value[0] = check = out[0] + add_priors(entries, x, theta, theta_bar, gradient)
    for i in range(n):
        check += gradient[i]
    return 0 if abs(check) < math.inf else TRY_ELSEWHERE


def expand(size: int, expanded: int, x_pointer: Any, out: Any, table_pointer: Any) -> int:
    n = np.int64(size)
    natural(_unpack(table_pointer, n)[1], numba.carray(x_pointer, (n,)), numba.carray(out, (n,)))
    return 0
