"""The step of ``explicit`` and its adjoint, for a long ODE whose size is a whole number of vectors.

Each stage is written out, so that its weights are constants.
"""

from __future__ import annotations

from numpy.typing import NDArray

from simulators.compiler.marks import helper, inlined
from simulators.kernels.ode.explicit import ERROR_WEIGHTS, NODES, STAGES, TABLEAU
from simulators.kernels.runtime.pointers import call_forward, call_pullback
from simulators.kernels.runtime.short_vectors import row_of, vector_count, vectors_of, zeros


@inlined
def _stage(i: int, derivative: int, t: float, h: float, p: NDArray, stages: NDArray, slopes: NDArray) -> None:
    for m in range(vector_count(stages.shape[1])):
        total = row_of(stages, 0)[m]
        for j in range(i):
            total += h * TABLEAU[i, j] * row_of(slopes, j)[m]
        row_of(stages, i)[m] = total
    call_forward(derivative, 0, t + NODES[i] * h, stages[i], p, slopes[i])


@helper
def step(derivative: int, t: float, h: float, p: NDArray, stages: NDArray, slopes: NDArray, error: NDArray) -> None:
    """The step starts from ``stages[0]``."""
    _stage(1, derivative, t, h, p, stages, slopes)
    _stage(2, derivative, t, h, p, stages, slopes)
    _stage(3, derivative, t, h, p, stages, slopes)
    _stage(4, derivative, t, h, p, stages, slopes)
    _stage(5, derivative, t, h, p, stages, slopes)
    _stage(6, derivative, t, h, p, stages, slopes)
    for m in range(vector_count(error.size)):
        total = zeros()
        for j in range(STAGES):
            total += h * ERROR_WEIGHTS[j] * row_of(slopes, j)[m]
        vectors_of(error)[m] = total


@inlined
def _pull_back_stage(
    i: int, pullback: int, t: float, h: float, p: NDArray, stages: NDArray, p_bar: NDArray, work: NDArray
) -> None:
    for m in range(vector_count(work.shape[1])):
        total = zeros()
        for j in range(i + 1, STAGES):
            total += h * TABLEAU[j, i] * row_of(work, j)[m]
        row_of(work, STAGES)[m], row_of(work, i)[m] = total, 0.0
    call_pullback(pullback, 0, t + NODES[i] * h, stages[i], p, work[STAGES], work[i], p_bar)


@helper
def pull_back(pullback: int, t: float, h: float, p: NDArray, stages: NDArray, p_bar: NDArray, work: NDArray) -> None:
    """The gradient for the state is in ``work[STAGES - 1]``, before and after."""
    _pull_back_stage(5, pullback, t, h, p, stages, p_bar, work)
    _pull_back_stage(4, pullback, t, h, p, stages, p_bar, work)
    _pull_back_stage(3, pullback, t, h, p, stages, p_bar, work)
    _pull_back_stage(2, pullback, t, h, p, stages, p_bar, work)
    _pull_back_stage(1, pullback, t, h, p, stages, p_bar, work)
    _pull_back_stage(0, pullback, t, h, p, stages, p_bar, work)
    for m in range(vector_count(work.shape[1])):
        total = zeros()
        for j in range(STAGES):
            total += row_of(work, j)[m]
        row_of(work, STAGES - 1)[m] = total
