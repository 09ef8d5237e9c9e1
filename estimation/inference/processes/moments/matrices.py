"""Arithmetic on the filter's small matrices. Each row, and each vector, is padded with zeros to whole SIMD vectors."""

from __future__ import annotations

from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.kernels.runtime.short_vectors import row_of, vector_count, vectors_of, zeros


@helper
def copy(source: NDArray, target: NDArray) -> None:
    """Copy the whole of a vector or a matrix."""
    for m in range(vector_count(source.size)):
        vectors_of(target)[m] = vectors_of(source)[m]


@helper
def zero(array: NDArray) -> None:
    for m in range(vector_count(array.size)):
        vectors_of(array)[m] = 0.0


@helper
def combine_rows(matrix: NDArray, weights: NDArray, count: int, result: NDArray) -> None:
    """Add up the first ``count`` rows, times their ``weights``. For a symmetric matrix, that is matrix·weights."""
    for m in range(vector_count(matrix.shape[1])):
        total = zeros()
        for i in range(count):
            total = total + weights[i] * row_of(matrix, i)[m]
        vectors_of(result)[m] = total


@helper
def add_outer(matrix: NDArray, factor: float, u: NDArray, v: NDArray) -> None:
    """Add factor·(u vᵀ + v uᵀ)."""
    for m in range(vector_count(matrix.shape[1])):
        some_u, some_v = factor * vectors_of(u)[m], factor * vectors_of(v)[m]
        for i in range(len(matrix)):
            row_of(matrix, i)[m] = row_of(matrix, i)[m] + (u[i] * some_v + v[i] * some_u)


@helper
def scale(matrix: NDArray, factors: NDArray) -> None:
    """Multiply each row and each column by its factor."""
    for m in range(vector_count(matrix.shape[1])):
        some = vectors_of(factors)[m]
        for i in range(len(matrix)):
            row_of(matrix, i)[m] = row_of(matrix, i)[m] * (factors[i] * some)


@helper
def column_products(left: NDArray, right: NDArray, result: NDArray) -> None:
    """Fill in Σᵢ leftᵢⱼ·rightᵢⱼ for each column j."""
    for m in range(vector_count(left.shape[1])):
        total = zeros()
        for i in range(len(left)):
            total = total + row_of(left, i)[m] * row_of(right, i)[m]
        vectors_of(result)[m] = total


@helper
def transpose(matrix: NDArray, result: NDArray) -> None:
    """The ``result``'s padding is left as it is."""
    for i in range(len(matrix)):
        for j in range(len(matrix)):
            result[i, j] = matrix[j, i]
