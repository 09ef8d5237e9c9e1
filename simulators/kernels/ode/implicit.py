"""One step of Hairer and Wanner's L-stable SDIRK 4(3) method for stiff models, and its discrete adjoint.

Its five stages fill the last rows of ``stages``, so that the last row is the result, as in the explicit method.
The notation is that of :mod:`explicit`, with γ = 1/4 on the tableau's diagonal and the Jacobian J = ∂f/∂x.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.kernels.ode import elimination
from simulators.kernels.ode.explicit import STAGES
from simulators.kernels.runtime.pointers import call_forward, call_pullback

ERROR_ORDER = 4

_IMPLICIT_STAGES = 5
_FIRST_ROW = STAGES - _IMPLICIT_STAGES
_DIAGONAL = 1 / 4
_NODES = np.array([1 / 4, 3 / 4, 11 / 20, 1 / 2, 1])
_TABLEAU = np.array(
    [
        [1 / 4, 0, 0, 0, 0],
        [1 / 2, 1 / 4, 0, 0, 0],
        [17 / 50, -1 / 25, 1 / 4, 0, 0],
        [371 / 1360, -137 / 2720, 15 / 544, 1 / 4, 0],
        [25 / 24, -49 / 48, 125 / 16, -85 / 12, 1 / 4],
    ]
)
_ERROR_WEIGHTS = _TABLEAU[-1] - np.array([59 / 48, -17 / 96, 225 / 32, -85 / 12, 0])
_NEWTON_ITERATIONS = 10


@helper
def _newton_matrix(pullback: int, t: float, h: float, x: NDArray, p: NDArray) -> NDArray:
    """Return I − h·γ·J, taking the Jacobian row by row from the pullback."""
    matrix, weights, unused = np.zeros((x.size, x.size)), np.zeros(x.size), np.zeros(p.size)
    for m in range(x.size):
        weights[m] = -h * _DIAGONAL
        call_pullback(pullback, 0, t, x, p, weights, matrix[m], unused)
        matrix[m, m] += 1.0
        weights[m] = 0.0
    return matrix


@helper
def _solve_transposed(pullback: int, t: float, h: float, x: NDArray, p: NDArray, known: NDArray, out: NDArray) -> None:
    """Solve (I − h·γ·J)ᵀ out = known, which uses up ``known``."""
    matrix = _newton_matrix(pullback, t, h, x, p)
    elimination.solve_transposed(matrix, elimination.factorise(matrix, x), known, out)


@helper
def step(
    derivative: int,
    pullback: int,
    t: float,
    h: float,
    x: NDArray,
    p: NDArray,
    stages: NDArray,
    slopes: NDArray,
    error: NDArray,
    tolerance: float,
    floors: NDArray,
) -> None:
    """Take a step of size ``h`` from ``x``. If Newton's iteration fails, the error is infinite.

    Each stage solves Xᵢ = zᵢ + h γ f(t + cᵢ h, Xᵢ, p), where zᵢ = x + h Σⱼ aᵢⱼ kⱼ (j < i) is ``known``. The simplified
    Newton iteration keeps J at its value at ``x``:

        Xᵢ += (I − h γ J)⁻¹ (zᵢ + h γ f(t + cᵢ h, Xᵢ, p) − Xᵢ).

    Then kᵢ = (Xᵢ − zᵢ) / (h γ), and error = (I − h γ J)⁻¹ h Σⱼ eⱼ kⱼ.
    """
    matrix = _newton_matrix(pullback, t, h, x, p)
    order = elimination.factorise(matrix, x)
    known, residual, change = np.zeros(x.size), np.zeros(x.size), np.zeros(x.size)
    for i in range(_IMPLICIT_STAGES):
        stage = stages[_FIRST_ROW + i]
        for m in range(x.size):
            known[m] = x[m]
            for j in range(i):
                known[m] += h * _TABLEAU[i, j] * slopes[j, m]
            stage[m] = stages[_FIRST_ROW + i - 1, m] if i else x[m]
        converged = False
        for _ in range(_NEWTON_ITERATIONS):
            call_forward(derivative, 0, t + _NODES[i] * h, stage, p, residual)
            for m in range(x.size):
                residual[m] = known[m] + h * _DIAGONAL * residual[m] - stage[m]
            elimination.solve(matrix, order, residual, change)
            converged = True
            for m in range(x.size):
                stage[m] += change[m]
                converged &= abs(change[m]) <= 0.01 * (floors[m] + tolerance * abs(stage[m]))
            if converged:
                break
        if not converged:
            error[0] = math.inf
            return
        for m in range(x.size):
            slopes[i, m] = (stage[m] - known[m]) / (h * _DIAGONAL)
    for m in range(x.size):
        residual[m] = 0.0
        for j in range(_IMPLICIT_STAGES):
            residual[m] += h * _ERROR_WEIGHTS[j] * slopes[j, m]
    elimination.solve(matrix, order, residual, error)  # damps the estimate's stiff components


@helper
def pull_back(
    pullback: int, t: float, h: float, p: NDArray, stages: NDArray, x_bar: NDArray, p_bar: NDArray, work: NDArray
) -> None:
    """Turn ``x_bar`` from the gradient at the step's end into that at its start, and add to ``p_bar``.

    The stage equations are differentiated, not Newton's iterations. With b the tableau's last row, for i = 4, ..., 0:

        (I − h γ Jᵢ)ᵀ k_barᵢ = h bᵢ x_bar + h Σⱼ aⱼᵢ X_barⱼ  (j > i),
        X_barᵢ = Jᵢᵀ k_barᵢ,    p_bar += (∂f/∂p)ᵀ k_barᵢ.

    Then x_bar += Σᵢ X_barᵢ. Row i of ``work`` holds X_barᵢ.
    """
    known, slope_bar = work[STAGES - 1], work[STAGES]
    for i in range(_IMPLICIT_STAGES - 1, -1, -1):
        time, stage = t + _NODES[i] * h, stages[_FIRST_ROW + i]
        for m in range(x_bar.size):
            known[m] = h * _TABLEAU[_IMPLICIT_STAGES - 1, i] * x_bar[m]
            for j in range(i + 1, _IMPLICIT_STAGES):
                known[m] += h * _TABLEAU[j, i] * work[j, m]
            work[i, m] = 0.0
        _solve_transposed(pullback, time, h, stage, p, known, slope_bar)
        call_pullback(pullback, 0, time, stage, p, slope_bar, work[i], p_bar)
    for i in range(_IMPLICIT_STAGES):
        for m in range(x_bar.size):
            x_bar[m] += work[i, m]
