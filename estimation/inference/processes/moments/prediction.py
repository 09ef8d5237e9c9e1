"""Carrying the mean and covariance from one point of the grid to the next, and the gradient back.

The moment equations give the columns' m and P. The slots stand still, so their covariance C with the columns becomes
Φ C. On the log scale nothing is random between two points, so Φ alone is solved for, and P becomes Φ P Φᵀ. The gradient
is the discrete adjoint of the accepted steps.
"""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.moments import matrices
from estimation.inference.processes.moments.tables import Moments, MomentTable, Scratch, Tape
from simulators.compiler.marks import helper, inlined
from simulators.kernels.ode import explicit, explicit_in_vectors
from simulators.kernels.ode.explicit import STAGES
from simulators.kernels.ode.integrate import DERIVATIVE, DERIVATIVE_PULLBACK
from simulators.kernels.runtime.bits import rough_inverse_root
from simulators.kernels.runtime.pointers import call_forward
from simulators.kernels.runtime.vectors import vector_count, vectors_of

NOT_SOLVED, TAPE_FULL = -1, -2

_SMALL_COUNT = 1e-2  # below this, an error in a mean is measured against it and not against the mean
_VARIANCE_SLACK = 30.0  # the likelihood is that much less sensitive to a variance's error than to a mean's


@helper
def _error_ratio(table: MomentTable, covariance: NDArray, x: NDArray, new: NDArray, error: NDArray) -> float:
    """Return the worst error in a mean or a variance, as a share of what is allowed."""
    width, worst = table.ivp.n_states, 0.0
    for i in range(width):
        if table.on_log_scale:
            variance, variance_error = covariance[i, i], 0.0
            for j in range(width):  # row i of Φ acts on P, and is near row i of the identity
                variance_error += 2.0 * error[table.first_transition + i * table.transition_step + j] * covariance[i, j]
        else:
            diagonal = width + i * (width + 1)
            variance, variance_error = max(abs(x[diagonal]), abs(new[diagonal])), error[diagonal]
        size = max(abs(x[i]), abs(new[i])) + (_SMALL_COUNT if table.is_count[i] else 1.0)
        in_mean, in_variance = abs(error[i]) / size, abs(variance_error) / (_VARIANCE_SLACK * (size + abs(variance)))
        if not in_mean + in_variance + abs(new[i]) + abs(variance) < math.inf:
            return math.inf
        worst = max(worst, in_mean, in_variance)
    return worst / table.ivp.tolerance


@helper
def _pack(table: MomentTable, moments: Moments, x: NDArray) -> None:
    """Put the columns' mean in the ODE's vector, then their covariance if that is solved for, and then zeros."""
    width = table.ivp.n_states
    matrices.zero(x)
    for i in range(width):
        x[i] = moments.mean[i]
        if not table.on_log_scale:
            for j in range(width):
                x[width + i * width + j] = moments.covariance[i, j]


@helper
def _unpack(table: MomentTable, x: NDArray, moments: Moments) -> None:
    width = table.ivp.n_states
    for i in range(width):
        moments.mean[i] = x[i]
        if not table.on_log_scale:
            for j in range(width):
                moments.covariance[i, j] = 0.5 * (x[width + i * width + j] + x[width + j * width + i])


@inlined
def transition_matrix(table: MomentTable, tape: Tape, operation: int) -> NDArray:
    """Return the Φ of an ADVANCE, with its rows the table's ``transition_step`` apart."""
    return tape.stages[int(tape.step_ranges[operation, 1]) - 1, STAGES - 1, table.first_transition :]


@helper
def advance(
    table: MomentTable, operation: int, moments: Moments, tape: Tape, scratch: Scratch, length: int, h: float
) -> tuple[int, float]:
    """Return the tape's new ``length``, or NOT_SOLVED or TAPE_FULL; and the size ``h`` to try next."""
    ivp, point = table.ivp, table.schedule.operations[operation].point
    width, derivative = ivp.n_states, ivp.functions[DERIVATIVE]
    slopes, x, error = scratch.ode, scratch.ode[STAGES], scratch.ode[STAGES + 1]
    _pack(table, moments, x)
    if table.transition_step:
        for i in range(width):
            x[table.first_transition + i * (table.transition_step + 1)] = 1.0
    t, end = ivp.grid[point - 1], ivp.grid[point]
    tape.step_ranges[operation, 0] = length
    call_forward(derivative, 0, t, x, moments.inputs, slopes[0])
    while t < end:
        if length == len(tape.steps):
            return TAPE_FULL, h
        # Equal steps stay the same as the parameters move a little, which keeps the likelihood smooth.
        steps_left = max(np.ceil((end - t) / (1.05 * h)), 1.0)
        size, stages = (end - t) / steps_left, tape.stages[length]
        explicit_in_vectors.step(derivative, t, size, x, moments.inputs, stages, slopes, error)
        ratio = _error_ratio(table, moments.covariance, x, stages[STAGES - 1], error)
        factor = min(5.0, max(0.2, 0.82 * rough_inverse_root(ratio, explicit.ERROR_ORDER)))
        h = max(h, size * factor) if factor >= 1.0 else size * factor
        if ratio > 1.0:
            if h <= 1e-14 * max(abs(t), end - t):
                return NOT_SOLVED, h
            continue
        tape.steps[length, 0], tape.steps[length, 1] = t, size
        length += 1
        t = end if steps_left == 1.0 else t + size
        matrices.copy(stages[STAGES - 1], x)
        matrices.copy(slopes[STAGES - 1], slopes[0])
    tape.step_ranges[operation, 1] = length
    _unpack(table, x, moments)
    transition, before = transition_matrix(table, tape, operation), tape.covariances[operation]
    if table.on_log_scale:
        matrices.carry(transition, table.transition_step, 1, width, moments.covariance, before)
        matrices.copy(before, scratch.matrix)
        matrices.transpose(scratch.matrix)
        matrices.carry(transition, table.transition_step, 1, width, scratch.matrix, moments.covariance)
    elif table.schedule.carries_slots:
        _carry_slots(table, transition, before, moments.covariance)
    return length, h


@helper
def _carry_slots(table: MomentTable, transition: NDArray, before: NDArray, covariance: NDArray) -> None:
    width, size = table.ivp.n_states, len(covariance)
    for i in range(width):
        for slot in range(width, size):
            total = 0.0
            for j in range(width):
                total += transition[i * width + j] * before[j, slot]
            covariance[i, slot] = covariance[slot, i] = total


@helper
def _pull_back_slots(
    table: MomentTable, transition: NDArray, before: NDArray, scratch: Scratch, bar: Moments, transition_bar: NDArray
) -> None:
    width, after_bar = table.ivp.n_states, scratch.vectors[0]
    for slot in range(width, len(bar.covariance)):
        for i in range(width):
            after_bar[i] = bar.covariance[slot, i]
        for j in range(width):
            total = 0.0
            for i in range(width):
                transition_bar[i * width + j] += 2.0 * after_bar[i] * before[j, slot]
                total += transition[i * width + j] * after_bar[i]
            bar.covariance[j, slot] = bar.covariance[slot, j] = total


@helper
def _pull_back_whole(
    table: MomentTable, transition: NDArray, carried: NDArray, scratch: Scratch, bar: Moments, transition_bar: NDArray
) -> None:
    """Given the gradient B for Φ P Φᵀ, that for Φ is 2 B Φ P, and that for P is Φᵀ B Φ. ``carried`` is Φ P."""
    width, step, row = table.ivp.n_states, table.transition_step, scratch.vectors[0]
    for i in range(width):
        matrices.combine_rows(carried, bar.covariance[i], len(carried), row)
        for m in range(vector_count(width)):
            vectors_of(transition_bar[i * step :])[m] = 2.0 * vectors_of(row)[m]
    matrices.carry(transition, 1, step, width, bar.covariance, scratch.matrix)
    matrices.transpose(scratch.matrix)
    matrices.carry(transition, 1, step, width, scratch.matrix, bar.covariance)


@helper
def pull_back(table: MomentTable, operation: int, inputs: NDArray, tape: Tape, scratch: Scratch, bar: Moments) -> None:
    """Turn ``bar`` from the gradient after an ADVANCE into that before it. Its covariance is kept symmetric."""
    x_bar, transition = scratch.ode[STAGES + 1], transition_matrix(table, tape, operation)
    _pack(table, bar, x_bar)
    if table.on_log_scale:
        _pull_back_whole(table, transition, tape.covariances[operation], scratch, bar, x_bar[table.first_transition :])
    elif table.schedule.carries_slots:
        _pull_back_slots(table, transition, tape.covariances[operation], scratch, bar, x_bar[table.first_transition :])
    pullback = table.ivp.functions[DERIVATIVE_PULLBACK]
    for step in range(int(tape.step_ranges[operation, 1]) - 1, int(tape.step_ranges[operation, 0]) - 1, -1):
        t, h = tape.steps[step, 0], tape.steps[step, 1]
        explicit_in_vectors.pull_back(pullback, t, h, inputs, tape.stages[step], x_bar, bar.inputs, scratch.ode)
    _unpack(table, x_bar, bar)
