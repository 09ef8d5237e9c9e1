"""Gaussian elimination for the implicit method: P A = L U. A singular matrix gives NaN, where NumPy would raise."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper, inlined
from simulators.kernels.runtime.short_vectors import LANES, vectors_of

_FAR_LARGER = 1e8


@inlined
def _take_away(row: NDArray, factor: float, other: NDArray) -> None:
    for v in range(row.size // LANES):
        vectors_of(row)[v] -= factor * vectors_of(other)[v]
    for m in range(row.size // LANES * LANES, row.size):
        row[m] -= factor * other[m]


@helper
def factorise(matrix: NDArray, x: NDArray) -> NDArray:
    """Leave L below the diagonal and U on and above it. Return the rows' new order.

    A row is a poor pivot for a state far smaller than its own in ``x``: its rounding errors would swamp that state.
    """
    n = len(matrix)
    order = np.empty(n, dtype=np.int64)
    for m in range(n):
        order[m] = m
    for column in range(n):
        best, best_merit = column, 0.0
        for row in range(column, n):
            merit = abs(matrix[row, column])
            if abs(x[order[row]]) > _FAR_LARGER * abs(x[column]):
                merit /= _FAR_LARGER
            if merit > best_merit:
                best, best_merit = row, merit
        if best != column:
            order[best], order[column] = order[column], order[best]
            for m in range(n):
                matrix[best, m], matrix[column, m] = matrix[column, m], matrix[best, m]
        for row in range(column + 1, n):
            if matrix[row, column] != 0.0:  # most are, in a large model
                matrix[row, column] /= matrix[column, column]
                _take_away(matrix[row, column + 1 :], matrix[row, column], matrix[column, column + 1 :])
    return order


@helper
def solve(factors: NDArray, order: NDArray, known: NDArray, out: NDArray) -> None:
    """Solve A out = known."""
    n = len(factors)
    for row in range(n):
        total = known[order[row]]
        for m in range(row):
            total -= factors[row, m] * out[m]
        out[row] = total
    for row in range(n - 1, -1, -1):
        total = out[row]
        for m in range(row + 1, n):
            total -= factors[row, m] * out[m]
        out[row] = total / factors[row, row]


@helper
def solve_transposed(factors: NDArray, order: NDArray, known: NDArray, out: NDArray) -> None:
    """Solve Aᵀ out = known, which uses up ``known``."""
    n = len(factors)
    for row in range(n):
        known[row] /= factors[row, row]
        for m in range(row + 1, n):
            known[m] -= known[row] * factors[row, m]
    for row in range(n - 1, -1, -1):
        for m in range(row):
            known[m] -= known[row] * factors[row, m]
        out[order[row]] = known[row]
