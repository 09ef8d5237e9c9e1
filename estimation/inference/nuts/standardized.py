"""A compiled density in the values of a :class:`Standardization`: log p(z) = log p(x(z)) + Σ log skewed′(y).

With s = skew·y, the slope is skewed′ = √(1 + s²) − s, and skewed = (asinh s + s·skewed′) / (2·skew).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from estimation.inference.density.compiled import SIGNATURE, CompiledDensity
from estimation.inference.nuts.standardization import Standardization
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.pointers import call_for_integer
from simulators.kernels.runtime.tables import BoundFunction, Call, RealMatrix, Reals, reader


class _Table(NamedTuple):
    density: Call
    centre: Reals
    scale: Reals
    skew: Reals
    offset: Reals
    matrix: RealMatrix


_read_table = reader(_Table)


def standardized(density: CompiledDensity, by: Standardization) -> CompiledDensity:
    if len(by.bends.places):
        density = by.bends.straightened(density)
    table = _Table(density.call, by.centre, by.scale, by.skew, by.offset, by.matrix)
    bound = BoundFunction(c_function(_log_density, SIGNATURE), table, density)
    return CompiledDensity(density.size, bound.call, bound)


def _log_density(size: int, z: Any, gradient: Any, value: Any, address: int) -> int:
    table = _read_table(address)
    matrix, skew, n = table.matrix, table.skew, len(table.offset)
    x, x_bar, slopes, roots = np.empty(n), np.empty(n), np.empty(n), np.empty(n)
    log_jacobian = 0.0
    for i in range(n):
        y = table.offset[i]
        for j in range(n):
            y += matrix[i, j] * z[j]
        s = skew[i] * y
        roots[i], log_slope = math.sqrt(1.0 + s * s), -math.asinh(s)
        slopes[i] = 1.0 / (roots[i] + s) if s > 0 else roots[i] - s
        x[i] = table.centre[i] + table.scale[i] * (s * slopes[i] - log_slope) / (2 * skew[i])
        log_jacobian += log_slope
        gradient[i] = 0.0
    status = call_for_integer(table.density.function, (size, x, x_bar, value, table.density.table))
    if status:
        return status
    value[0] += log_jacobian
    for i in range(n):
        y_bar = x_bar[i] * table.scale[i] * slopes[i] - skew[i] / roots[i]
        for j in range(n):
            gradient[j] += matrix[i, j] * y_bar
    return 0
