"""Carrying the mean and covariance from one point of the grid to the next, and the gradient back.

The moment equations give the columns' m and P. The slots stand still, so their covariance C with the columns becomes
Φ C. The gradient is the discrete adjoint of the accepted steps.
"""

from __future__ import annotations

import math

from numpy.typing import NDArray

from estimation.inference.processes.moments.tables import Moments, MomentTable, Scratch, Tape
from simulators.kernels.ode import explicit
from simulators.kernels.ode.explicit import STAGES
from simulators.kernels.ode.integrate import DERIVATIVE, DERIVATIVE_PULLBACK
from simulators.kernels.runtime.bits import rough_inverse_root
from simulators.kernels.runtime.cache import inlined, plain_helper
from simulators.kernels.runtime.pointers import call_forward

NOT_SOLVED, TAPE_FULL = -1, -2

_SMALL_COUNT = 1e-2  # below this, an error in a mean is measured against it and not against the mean
_VARIANCE_SLACK = 30.0  # the likelihood is that much less sensitive to a variance's error than to a mean's


@plain_helper
def _error_ratio(table: MomentTable, x: NDArray, new: NDArray, error: NDArray) -> float:
    """Return the worst error in a mean or a variance, as a share of what is allowed."""
    width, worst = table.ivp.n_states, 0.0
    for i in range(width):
        diagonal = width + i * (width + 1)
        size = max(abs(x[i]), abs(new[i])) + (_SMALL_COUNT if table.is_count[i] else 1.0)
        in_mean = abs(error[i]) / size
        in_variance = abs(error[diagonal]) / (_VARIANCE_SLACK * (size + max(abs(x[diagonal]), abs(new[diagonal]))))
        if not in_mean + in_variance + abs(new[i]) + abs(new[diagonal]) < math.inf:
            return math.inf
        worst = max(worst, in_mean, in_variance)
    return worst / table.ivp.tolerance


@plain_helper
def _pack(table: MomentTable, moments: Moments, x: NDArray) -> None:
    """Put the columns' mean and covariance in the ODE's vector, and zeros after them."""
    width = table.ivp.n_states
    for i in range(width):
        x[i] = moments.mean[i]
        for j in range(width):
            x[width + i * width + j] = moments.covariance[i, j]
    for i in range(width + width * width, x.size):
        x[i] = 0.0


@plain_helper
def _unpack(table: MomentTable, x: NDArray, moments: Moments) -> None:
    width = table.ivp.n_states
    for i in range(width):
        moments.mean[i] = x[i]
        for j in range(width):
            moments.covariance[i, j] = 0.5 * (x[width + i * width + j] + x[width + j * width + i])


@inlined
def transition_matrix(table: MomentTable, tape: Tape, operation: int) -> NDArray:
    """Return the Φ of an ADVANCE, row by row."""
    width = table.ivp.n_states
    return tape.stages[int(tape.step_ranges[operation, 1]) - 1, STAGES - 1, width + width * width :]


@plain_helper
def advance(
    table: MomentTable, operation: int, moments: Moments, tape: Tape, scratch: Scratch, length: int, h: float
) -> tuple[int, float]:
    """Return the tape's new ``length``, or NOT_SOLVED or TAPE_FULL; and the size ``h`` to try next."""
    ivp, point = table.ivp, table.schedule.operations[operation].point
    width, derivative = ivp.n_states, ivp.functions[DERIVATIVE]
    slopes, x, error = scratch.ode, scratch.ode[STAGES], scratch.ode[STAGES + 1]
    _pack(table, moments, x)
    for i in range(width + width * width, x.size, width + 1):
        x[i] = 1.0
    t, end = ivp.grid[point - 1], ivp.grid[point]
    tape.step_ranges[operation, 0] = length
    call_forward(derivative, 0, t, x, moments.inputs, slopes[0])
    while t < end:
        if length == len(tape.steps):
            return TAPE_FULL, h
        ends_piece = 1.05 * h >= end - t
        size, stages = end - t if ends_piece else min(h, (end - t) / 2), tape.stages[length]
        explicit.step(derivative, t, size, x, moments.inputs, stages, slopes, error)
        ratio = _error_ratio(table, x, stages[STAGES - 1], error)
        factor = min(5.0, max(0.2, 0.82 * rough_inverse_root(ratio, explicit.ERROR_ORDER)))
        h = max(h, size * factor) if factor >= 1.0 else size * factor
        if ratio > 1.0:
            if h <= 1e-14 * max(abs(t), end - t):
                return NOT_SOLVED, h
            continue
        tape.steps[length, 0], tape.steps[length, 1] = t, size
        length += 1
        t = end if ends_piece else t + size
        for i in range(x.size):
            x[i], slopes[0, i] = stages[STAGES - 1, i], slopes[STAGES - 1, i]
    tape.step_ranges[operation, 1] = length
    _unpack(table, x, moments)
    if table.schedule.carries_slots:
        _carry_slots(table, transition_matrix(table, tape, operation), tape.covariances[operation], moments.covariance)
    return length, h


@plain_helper
def _carry_slots(table: MomentTable, transition: NDArray, before: NDArray, covariance: NDArray) -> None:
    width, size = table.ivp.n_states, len(covariance)
    for i in range(width):
        for slot in range(width, size):
            total = 0.0
            for j in range(width):
                total += transition[i * width + j] * before[j, slot]
            covariance[i, slot] = covariance[slot, i] = total


@plain_helper
def pull_back(table: MomentTable, operation: int, inputs: NDArray, tape: Tape, scratch: Scratch, bar: Moments) -> None:
    """Turn ``bar`` from the gradient after an ADVANCE into that before it. Its covariance is kept symmetric."""
    width, size, x_bar = table.ivp.n_states, len(bar.mean), scratch.ode[STAGES + 1]
    _pack(table, bar, x_bar)
    if table.schedule.carries_slots:
        transition, before = transition_matrix(table, tape, operation), tape.covariances[operation]
        transition_bar, after_bar = x_bar[width + width * width :], scratch.vectors[0]
        for slot in range(width, size):
            for i in range(width):
                after_bar[i] = bar.covariance[slot, i]
            for j in range(width):
                total = 0.0
                for i in range(width):
                    transition_bar[i * width + j] += 2.0 * after_bar[i] * before[j, slot]
                    total += transition[i * width + j] * after_bar[i]
                bar.covariance[j, slot] = bar.covariance[slot, j] = total
    pullback = table.ivp.functions[DERIVATIVE_PULLBACK]
    for step in range(int(tape.step_ranges[operation, 1]) - 1, int(tape.step_ranges[operation, 0]) - 1, -1):
        t, h = tape.steps[step, 0], tape.steps[step, 1]
        explicit.pull_back(pullback, t, h, inputs, tape.stages[step], x_bar, bar.inputs, scratch.ode)
    _unpack(table, x_bar, bar)
