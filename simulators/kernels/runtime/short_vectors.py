"""Vectors of four lanes, for the rows of small matrices, which longer ones would mostly fill with padding."""

from __future__ import annotations

from numpy.typing import NDArray

from simulators.compiler.marks import inlined
from simulators.kernels.runtime import vectors
from simulators.kernels.runtime.vectors import Vector, Vectors

LANES = 4


@inlined
def vector_count(length: int) -> int:
    return (length + LANES - 1) >> 2


@inlined
def padded(length: int) -> int:
    return LANES * vector_count(length)


@inlined
def vectors_of(array: NDArray) -> Vectors:
    return vectors.vectors_of(array, LANES)


@inlined
def row_of(matrix: NDArray, index: int) -> Vectors:
    return vectors.row_of(matrix, index, LANES)


@inlined
def zeros() -> Vector:
    return vectors.vector_from(0.0, 0.0, 0.0, 0.0)
