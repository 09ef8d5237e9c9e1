"""Carrying the mean and covariance from one point of the grid to the next, and the gradient back.

The ``scale``, which is one of the modules ``natural_scale`` and ``log_scale``, says what the ODE's vector holds beside
the mean. The gradient is the discrete adjoint of the accepted steps.
"""

from __future__ import annotations

import math
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.moments import matrices
from estimation.inference.processes.moments.tables import Moments, MomentTable, Scratch, Tape
from simulators.compiler.marks import helper
from simulators.kernels.ode import explicit, explicit_in_vectors
from simulators.kernels.ode.explicit import STAGES
from simulators.kernels.ode.integrate import DERIVATIVE, DERIVATIVE_PULLBACK
from simulators.kernels.runtime.bits import rough_inverse_root
from simulators.kernels.runtime.pointers import call_forward

NOT_SOLVED, TAPE_FULL = -1, -2

_SMALL_COUNT = 1e-2  # below this, an error in a mean is measured against it and not against the mean
_VARIANCE_SLACK = 30.0  # the likelihood is that much less sensitive to a variance's error than to a mean's


@helper
def _error_ratio(
    scale: ModuleType, table: MomentTable, covariance: NDArray, x: NDArray, new: NDArray, error: NDArray
) -> float:
    """Return the worst error in a mean or a variance, as a share of what is allowed."""
    worst = 0.0
    for i in range(table.ivp.n_states):
        variance, variance_error = scale.variance_and_error(table, i, covariance, x, new, error)
        size = max(abs(x[i]), abs(new[i])) + (_SMALL_COUNT if table.is_count[i] else 1.0)
        in_mean, in_variance = abs(error[i]) / size, abs(variance_error) / (_VARIANCE_SLACK * (size + abs(variance)))
        if not in_mean + in_variance + abs(new[i]) + abs(variance) < math.inf:
            return math.inf
        worst = max(worst, in_mean, in_variance)
    return worst / table.ivp.tolerance


@helper
def advance(
    scale: ModuleType, table: MomentTable, operation: int, moments: Moments, tape: Tape, scratch: Scratch, length: int,
    h: float,
) -> tuple[int, float]:  # fmt: skip
    """Return the tape's new ``length``, or NOT_SOLVED or TAPE_FULL; and the size ``h`` to try next."""
    ivp, point = table.ivp, table.schedule.operations[operation].point
    derivative, slopes, x, error = ivp.functions[DERIVATIVE], scratch.ode, scratch.ode[STAGES], scratch.ode[STAGES + 1]
    scale.pack(table, moments, x)
    for k in range(len(table.acting)):
        x[table.first_transition + table.acting[k] * table.transition_step + k] = 1.0
    t, end = ivp.grid[point - 1], ivp.grid[point]
    tape.step_ranges[operation, 0] = length
    call_forward(derivative, 0, t, x, moments.inputs, slopes[0])
    while t < end:
        if length == len(tape.steps):
            return TAPE_FULL, h
        # Equal steps stay the same as the parameters move a little, which keeps the likelihood smooth.
        steps_left = max(np.ceil((end - t) / (1.05 * h)), 1.0)
        size, stages = (end - t) / steps_left, tape.stages[length]
        matrices.copy(x, stages[0])
        explicit_in_vectors.step(derivative, x.size, t, size, moments.inputs, stages, slopes, error)
        ratio = _error_ratio(scale, table, moments.covariance, x, stages[STAGES - 1], error)
        factor = min(5.0, max(0.2, 0.82 * rough_inverse_root(ratio, explicit.ERROR_ORDER)))
        h = max(h, size * factor) if factor >= 1.0 else size * factor
        if ratio > 1.0:
            if h <= 1e-14 * max(abs(t), end - t):
                return NOT_SOLVED, h
            continue
        tape.steps[length, 0], tape.steps[length, 1] = t, size
        length += 1
        t = end if steps_left == 1.0 else t + size
        x = stages[STAGES - 1]
        matrices.copy(slopes[STAGES - 1], slopes[0])
    tape.step_ranges[operation, 1] = length
    scale.finish(table, x, tape.covariances[operation], scratch, moments)
    return length, h


@helper
def transition_of(table: MomentTable, tape: Tape, operation: int) -> NDArray:
    """Return the acting columns of an ADVANCE's Φ, with its rows the table's ``transition_step`` apart."""
    return tape.stages[tape.step_ranges[operation, 1] - 1, STAGES - 1, table.first_transition :]


@helper
def pull_back(
    scale: ModuleType, table: MomentTable, operation: int, inputs: NDArray, tape: Tape, scratch: Scratch, bar: Moments
) -> None:
    """Turn ``bar`` from the gradient after an ADVANCE into that before it. Its covariance is kept symmetric."""
    x_bar, transition = scratch.ode[STAGES - 1], transition_of(table, tape, operation)
    scale.pack(table, bar, x_bar)
    scale.pull_back_finish(
        table, transition, tape.covariances[operation], scratch, bar.covariance, x_bar[table.first_transition :]
    )
    pullback = table.ivp.functions[DERIVATIVE_PULLBACK]
    for step in range(tape.step_ranges[operation, 1] - 1, tape.step_ranges[operation, 0] - 1, -1):
        t, h = tape.steps[step, 0], tape.steps[step, 1]
        explicit_in_vectors.pull_back(pullback, x_bar.size, t, h, inputs, tape.stages[step], bar.inputs, scratch.ode)
    scale.unpack(table, x_bar, bar)
