"""Arithmetic on the filter's small matrices. Each row, and each vector, is padded with zeros to whole SIMD vectors."""

from __future__ import annotations

from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.kernels.runtime.vectors import row_of, spread, vector_count, vectors_of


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
        total = spread(0.0)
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
        total = spread(0.0)
        for i in range(len(left)):
            total = total + row_of(left, i)[m] * row_of(right, i)[m]
        vectors_of(result)[m] = total


@helper
def transpose(matrix: NDArray) -> None:
    for i in range(len(matrix)):
        for j in range(i):
            matrix[i, j], matrix[j, i] = matrix[j, i], matrix[i, j]


@helper
def carry(transition: NDArray, row_step: int, column_step: int, width: int, matrix: NDArray, result: NDArray) -> None:
    """Fill ``result`` with Φ·matrix, where Φᵢⱼ = transition[i·row_step + j·column_step]. Later rows stay."""
    for m in range(vector_count(matrix.shape[1])):
        for i in range(width):
            total = spread(0.0)
            for j in range(width):
                total = total + transition[i * row_step + j * column_step] * row_of(matrix, j)[m]
            row_of(result, i)[m] = total
        for i in range(width, len(matrix)):
            row_of(result, i)[m] = row_of(matrix, i)[m]
