"""The step of ``explicit`` and its adjoint, for a long ODE whose size is a whole number of vectors."""

from __future__ import annotations

from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.kernels.ode.explicit import ERROR_WEIGHTS, NODES, STAGES, TABLEAU
from simulators.kernels.runtime.pointers import call_forward, call_pullback
from simulators.kernels.runtime.vectors import row_of, spread, vector_count, vectors_of


@helper
def step(
    derivative: int, t: float, h: float, x: NDArray, p: NDArray, stages: NDArray, slopes: NDArray, error: NDArray
) -> None:
    count, start = vector_count(x.size), vectors_of(x)
    for m in range(count):
        row_of(stages, 0)[m] = start[m]
    for i in range(1, STAGES):
        for m in range(count):
            total = spread(0.0)
            for j in range(i):
                total = total + TABLEAU[i, j] * row_of(slopes, j)[m]
            row_of(stages, i)[m] = start[m] + h * total
        call_forward(derivative, 0, t + NODES[i] * h, stages[i], p, slopes[i])
    for m in range(count):
        total = spread(0.0)
        for j in range(STAGES):
            total = total + ERROR_WEIGHTS[j] * row_of(slopes, j)[m]
        vectors_of(error)[m] = h * total


@helper
def pull_back(
    pullback: int, t: float, h: float, p: NDArray, stages: NDArray, x_bar: NDArray, p_bar: NDArray, work: NDArray
) -> None:
    count, last = vector_count(x_bar.size), STAGES - 1
    for m in range(count):
        row_of(work, last)[m] = vectors_of(x_bar)[m]
    for i in range(last - 1, -1, -1):
        for m in range(count):
            total = spread(0.0)
            for j in range(i + 1, STAGES):
                total = total + TABLEAU[j, i] * row_of(work, j)[m]
            row_of(work, STAGES)[m] = h * total
            row_of(work, i)[m] = 0.0
        call_pullback(pullback, 0, t + NODES[i] * h, stages[i], p, work[STAGES], work[i], p_bar)
    for m in range(count):
        total = spread(0.0)
        for j in range(STAGES):
            total = total + row_of(work, j)[m]
        vectors_of(x_bar)[m] = total
