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


@helper
def add_product(
    weights: NDArray, steps: tuple[int, int], matrix: NDArray, sources: NDArray, result: NDArray, targets: NDArray
) -> None:
    """Add Σₖ Wᵢₖ·matrix[sources[k]] to result[targets[i]], where Wᵢₖ = weights[i·steps[0] + k·steps[1]].

    Four rows are summed at once, so that no sum waits for its last term. The last row stands in for those beyond it.
    """
    last = len(targets) - 1
    for first in range(0, len(targets), 4):
        second, third, fourth = min(first + 1, last), min(first + 2, last), min(first + 3, last)
        a, b, c, d = targets[first], targets[second], targets[third], targets[fourth]
        for m in range(vector_count(matrix.shape[1])):
            sum_a, sum_b = row_of(result, a)[m], row_of(result, b)[m]
            sum_c, sum_d = row_of(result, c)[m], row_of(result, d)[m]
            for k in range(len(sources)):
                part, column = row_of(matrix, sources[k])[m], weights[k * steps[1] :]
                sum_a += column[first * steps[0]] * part
                sum_b += column[second * steps[0]] * part
                sum_c += column[third * steps[0]] * part
                sum_d += column[fourth * steps[0]] * part
            row_of(result, a)[m], row_of(result, b)[m] = sum_a, sum_b
            row_of(result, c)[m], row_of(result, d)[m] = sum_c, sum_d
