"""The step of ``explicit`` and its adjoint, for a long ODE whose size is a whole number of vectors.

Each stage is written out, so that its weights are constants. No flow reads a column beyond the first ``acting``, as
none reads a counter, so those have a value at the step's ends alone.
"""

from __future__ import annotations

from numpy.typing import NDArray

from simulators.compiler.marks import helper, inlined
from simulators.kernels.ode.explicit import ERROR_WEIGHTS, NODES, STAGES, TABLEAU
from simulators.kernels.runtime.pointers import call_forward, call_pullback
from simulators.kernels.runtime.short_vectors import row_of, vector_count, vectors_of, zeros

_LAST = STAGES - 1


@inlined
def _stage(
    i: int, derivative: int, columns: int, t: float, h: float, p: NDArray, stages: NDArray, slopes: NDArray
) -> None:
    for m in range(vector_count(columns)):
        total = row_of(stages, 0)[m]
        for j in range(i):
            total += h * TABLEAU[i, j] * row_of(slopes, j)[m]
        row_of(stages, i)[m] = total
    call_forward(derivative, 0, t + NODES[i] * h, stages[i], p, slopes[i])


@helper
def step(
    derivative: int, acting: int, t: float, h: float, p: NDArray, stages: NDArray, slopes: NDArray, error: NDArray
) -> None:
    """The step starts from ``stages[0]``."""
    _stage(1, derivative, acting, t, h, p, stages, slopes)
    _stage(2, derivative, acting, t, h, p, stages, slopes)
    _stage(3, derivative, acting, t, h, p, stages, slopes)
    _stage(4, derivative, acting, t, h, p, stages, slopes)
    _stage(5, derivative, acting, t, h, p, stages, slopes)
    _stage(6, derivative, error.size, t, h, p, stages, slopes)
    for m in range(vector_count(error.size)):
        total = zeros()
        for j in range(STAGES):
            total += h * ERROR_WEIGHTS[j] * row_of(slopes, j)[m]
        vectors_of(error)[m] = total


@inlined
def _pull_back_stage(
    i: int, pullback: int, acting: int, t: float, h: float, p: NDArray, stages: NDArray, p_bar: NDArray, work: NDArray
) -> None:
    for m in range(vector_count(acting)):
        total = zeros()
        for j in range(i + 1, STAGES):
            total += h * TABLEAU[j, i] * row_of(work, j)[m]
        row_of(work, STAGES)[m], row_of(work, i)[m] = total, 0.0
    for m in range(vector_count(acting), vector_count(work.shape[1])):
        row_of(work, STAGES)[m] = h * TABLEAU[_LAST, i] * row_of(work, _LAST)[m]
    call_pullback(pullback, 0, t + NODES[i] * h, stages[i], p, work[STAGES], work[i], p_bar)


@helper
def pull_back(
    pullback: int, acting: int, t: float, h: float, p: NDArray, stages: NDArray, p_bar: NDArray, work: NDArray
) -> None:
    """The gradient for the state is in ``work[STAGES - 1]``, before and after."""
    _pull_back_stage(5, pullback, acting, t, h, p, stages, p_bar, work)
    _pull_back_stage(4, pullback, acting, t, h, p, stages, p_bar, work)
    _pull_back_stage(3, pullback, acting, t, h, p, stages, p_bar, work)
    _pull_back_stage(2, pullback, acting, t, h, p, stages, p_bar, work)
    _pull_back_stage(1, pullback, acting, t, h, p, stages, p_bar, work)
    _pull_back_stage(0, pullback, acting, t, h, p, stages, p_bar, work)
    for m in range(vector_count(acting)):
        total = zeros()
        for j in range(STAGES):
            total += row_of(work, j)[m]
        row_of(work, _LAST)[m] = total
