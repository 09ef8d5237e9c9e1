"""Putting a change of :class:`Coordinates` between nutpie and a compiled PyMC model.

As part of the PyTensor graph it would be compiled again for each study. Here it is compiled once for all.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numba
import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.kernel import EXPAND, LOG_DENSITY
from estimation.inference.nuts.coordinates import Coordinates
from simulators.kernels.runtime.cache import allocating_helper, c_function, helper
from simulators.kernels.runtime.pointers import as_pointer, call_for_status

_OWN_LOG_DENSITY, _OWN_EXPAND, _OWN_DATA, _MATRIX, _OFFSET, _ROWS, _STEPS = range(7)


def in_coordinates(compiled: Any, coordinates: Coordinates) -> Any:
    """Return nutpie's ``compiled`` model as a function of the new coordinates. Its draws keep their meaning."""
    arrays = [np.ascontiguousarray(a, dtype=float) for a in (coordinates.matrix, coordinates.offset, coordinates.rows)]
    own = [compiled.compiled_logp_func.address, compiled.compiled_expand_func.address, compiled.user_data.ctypes.data]
    return replace(
        compiled,
        compiled_logp_func=c_function(log_density, LOG_DENSITY),
        compiled_expand_func=c_function(expand, EXPAND),
        user_data=np.array([*own, *(array.ctypes.data for array in arrays), len(coordinates.rows)], dtype=np.int64),
        shared_data={**compiled.shared_data, "kept alive for their addresses": (compiled, arrays)},
    )


@allocating_helper
def _unpack(pointer: Any, n: Any) -> tuple[NDArray, NDArray, NDArray, NDArray]:
    table = numba.carray(pointer, (7,), np.int64)
    matrix = numba.carray(as_pointer(table[_MATRIX]), (n, n), np.float64)
    offset = numba.carray(as_pointer(table[_OFFSET]), (n,), np.float64)
    return table, matrix, offset, numba.carray(as_pointer(table[_ROWS]), (table[_STEPS], 6), np.float64)


@helper
def _spread(row: NDArray, z: NDArray) -> tuple[float, float]:
    """Return a step's approximate sd, and the derivative of its logarithm for the step sd's coordinate."""
    unbounded, lower, upper, information = z[int(row[1])], row[2], row[3], row[4]
    above = slope = math.exp(unbounded)
    if upper < math.inf:
        share = 1.0 / (1.0 + math.exp(-unbounded))
        above, slope = (upper - lower) * share, (upper - lower) * share * (1.0 - share)
    sd = lower + above
    shrinkage = 1.0 / (1.0 + sd * sd * information)
    return sd * math.sqrt(shrinkage), shrinkage * slope / sd


@allocating_helper
def _to_model(matrix: NDArray, offset: NDArray, rows: NDArray, z: NDArray) -> NDArray:
    y, x = z.copy(), offset.copy()
    for row in rows:
        spread = _spread(row, z)[0]
        y[int(row[0])] = spread * (spread * row[5] + z[int(row[0])])
    for i in range(x.size):
        for j in range(x.size):
            x[i] += matrix[i, j] * y[j]
    return x


def log_density(size: int, z_pointer: Any, gradient_pointer: Any, value: Any, table_pointer: Any) -> int:
    n = np.int64(size)
    table, matrix, offset, rows = _unpack(table_pointer, n)
    z, gradient, x_bar = numba.carray(z_pointer, (n,)), numba.carray(gradient_pointer, (n,)), np.zeros(n)
    x = _to_model(matrix, offset, rows, z)
    status = call_for_status(table[_OWN_LOG_DENSITY], size, x, x_bar, value, as_pointer(table[_OWN_DATA]))
    if status:
        return status
    for j in range(n):
        gradient[j] = 0.0
        for i in range(n):
            gradient[j] += matrix[i, j] * x_bar[i]
    for row in rows:
        entry, (spread, log_slope) = int(row[0]), _spread(row, z)
        value[0] += math.log(spread)
        gradient[int(row[1])] += log_slope * (1.0 + gradient[entry] * spread * (2 * spread * row[5] + z[entry]))
        gradient[entry] *= spread
    return 0


def expand(size: int, expanded: int, z_pointer: Any, out: Any, table_pointer: Any) -> int:
    n = np.int64(size)
    table, matrix, offset, rows = _unpack(table_pointer, n)
    x = _to_model(matrix, offset, rows, numba.carray(z_pointer, (n,)))
    return call_for_status(table[_OWN_EXPAND], size, expanded, x, out, as_pointer(table[_OWN_DATA]))
