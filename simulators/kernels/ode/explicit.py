"""One step of the Dormand–Prince 5(4) method, and its discrete adjoint.

The ODE is x′ = f(t, x, p). ``stages[i]`` is the point Xᵢ at which the slope kᵢ is taken, and the last stage is the
step's result. The Butcher tableau has the NODES c, the TABLEAU a and the ERROR_WEIGHTS e, which are the weights of
order 5 less those of order 4. A name that ends in ``_bar`` is an adjoint: the gradient of the final result with
respect to that quantity.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.kernels.runtime.pointers import call_forward, call_pullback

STAGES = 7
ERROR_ORDER = 5

NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
TABLEAU = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
ERROR_WEIGHTS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


@helper
def step(
    derivative: int, t: float, h: float, x: NDArray, p: NDArray, stages: NDArray, slopes: NDArray, error: NDArray
) -> None:
    """Take a step of size ``h`` from ``x``:

        Xᵢ = x + h Σⱼ aᵢⱼ kⱼ  (j < i),    kᵢ = f(t + cᵢ h, Xᵢ, p),    error = h Σⱼ eⱼ kⱼ.

    ``slopes[0]`` must hold the slope at ``x``. That is the last slope of the step before ("first same as last").
    """
    for m in range(x.size):
        stages[0, m] = x[m]
    for i in range(1, STAGES):
        for m in range(x.size):
            total = 0.0
            for j in range(i):
                total += TABLEAU[i, j] * slopes[j, m]
            stages[i, m] = x[m] + h * total
        call_forward(derivative, 0, t + NODES[i] * h, stages[i], p, slopes[i])
    for m in range(x.size):
        total = 0.0
        for j in range(STAGES):
            total += ERROR_WEIGHTS[j] * slopes[j, m]
        error[m] = h * total


@helper
def stiffness(h: float, n_states: int, stages: NDArray, slopes: NDArray, floors: NDArray) -> float:
    """Estimate h times the fastest rate from the last two stages, which share their time (Hairer and Wanner):

        h |λ| ≈ h ‖k₆ − k₅‖ / ‖X₆ − X₅‖.

    Each state is measured against its own size, as its error is, since a tiny one may be what holds the steps back.
    """
    rise, run = 0.0, 0.0
    for m in range(n_states):
        size = abs(stages[6, m]) + floors[m]
        rise += abs(slopes[6, m] - slopes[5, m]) / size
        run += abs(stages[6, m] - stages[5, m]) / size
    return h * rise / run if run > 0 else 0.0


@helper
def pull_back(
    pullback: int, t: float, h: float, p: NDArray, stages: NDArray, x_bar: NDArray, p_bar: NDArray, work: NDArray
) -> None:
    """Turn ``x_bar`` from the gradient at the step's end into that at its start, and add to ``p_bar``.

    This is :func:`step` differentiated in reverse, with h held fixed. From X_bar₆ = x_bar, for i = 5, ..., 0:

        k_barᵢ = h Σⱼ aⱼᵢ X_barⱼ  (j > i),    X_barᵢ = (∂f/∂x)ᵀ k_barᵢ,    p_bar += (∂f/∂p)ᵀ k_barᵢ,

    with the Jacobians taken at stage i. Then x_bar = Σᵢ X_barᵢ. Row i of ``work`` holds X_barᵢ.
    """
    last = STAGES - 1
    slope_bar = work[STAGES]
    for m in range(x_bar.size):
        work[last, m] = x_bar[m]
    for i in range(last - 1, -1, -1):
        for m in range(x_bar.size):
            total = 0.0
            for j in range(i + 1, STAGES):
                total += TABLEAU[j, i] * work[j, m]
            slope_bar[m] = h * total
            work[i, m] = 0.0
        call_pullback(pullback, 0, t + NODES[i] * h, stages[i], p, slope_bar, work[i], p_bar)
        for m in range(x_bar.size):
            x_bar[m] += work[i, m]
