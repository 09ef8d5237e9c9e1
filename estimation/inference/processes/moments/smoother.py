"""Drawing the whole path given all the data, by the simulation smoother of Durbin and Koopman (2002).

The filter's tape describes a linear Gaussian model. A made-up run of that model gives errors e of the filter's means,
and surprises. With the adjoint λ of the real surprises less the made-up ones, a draw at each time is

    x = m + e + P λ,    or on the log scale    x = m·exp((e + P λ) / m).

No covariance is inverted, which matters since a closed population's is singular.
"""

from __future__ import annotations

import math
from types import ModuleType

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.moments import log_scale, matrices, natural_scale
from estimation.inference.processes.moments.kernel import SOLVED, run_filter
from estimation.inference.processes.moments.prediction import transition_of
from estimation.inference.processes.moments.tables import (
    FIRST_SLOPE,
    GAIN,
    PRECISION,
    MomentTable,
    Tape,
    new_scratch,
    read_table,
)
from estimation.inference.processes.schedule import (
    ADVANCE,
    OBSERVE,
    READ,
    RECORD,
    deposit_weight,
    first_sd,
    new_slope,
    row_factor,
)
from estimation.observations.series.reporting import ABSENT
from simulators.compiler.marks import helper
from simulators.kernels.jump.streams import normal
from simulators.kernels.runtime.cache import entry_point

_LEAST_PIVOT = 1e-8  # as a share of a column's variance: less is the solver's error


@helper
def _add_noise(noise: NDArray, variances: NDArray, factor: NDArray, error: NDArray, stream: NDArray) -> None:
    """Add a normal draw with the covariance ``noise``, which is used up, by Cholesky's method with pivoting."""
    width = len(noise)
    for _ in range(width):
        pivot, best = -1, _LEAST_PIVOT
        for i in range(width):
            if variances[i, i] > 0.0 and noise[i, i] > best * variances[i, i]:
                pivot, best = i, noise[i, i] / variances[i, i]
        if pivot < 0:
            return
        draw, root = normal(stream), math.sqrt(noise[pivot, pivot])
        for i in range(width):
            factor[i] = noise[i, pivot] / root
            error[i] += factor[i] * draw
        for i in range(width):
            for j in range(width):
                noise[i, j] -= factor[i] * factor[j]


@helper
def _advance_error(
    table: MomentTable, tape: Tape, operation: int, error: NDArray, work: NDArray, stream: NDArray
) -> None:
    """e ← Φ e + noise, whose covariance is P after less Φ P Φᵀ. The next operation is a RECORD, which has P after."""
    width, transition = table.ivp.n_states, transition_of(table, tape, operation)
    before, after = tape.covariances[operation], tape.covariances[operation + 1]
    noise, vector = work[:width], work[width]
    for k in range(len(table.acting)):
        vector[k], error[table.acting[k]] = error[table.acting[k]], 0.0
    for i in range(width):
        total = error[i]
        for k in range(len(table.acting)):
            total += transition[i * table.transition_step + k] * vector[k]
        error[i] = total
    if not table.has_chance:
        return
    # With chance, every column acts.
    for i in range(width):
        for k in range(width):
            vector[k] = 0.0
            for j in range(width):
                vector[k] += transition[i * table.transition_step + j] * before[j, k]
        for j in range(width):
            noise[i, j] = after[i, j]
            for k in range(width):
                noise[i, j] -= vector[k] * transition[j * table.transition_step + k]
    _add_noise(noise, after, vector, error, stream)


@helper
def _made_up_run(
    table: MomentTable, values: NDArray, weekdays: NDArray, tape: Tape, stream: NDArray, path: NDArray,
    surprises: NDArray, error: NDArray, work: NDArray,
) -> None:  # fmt: skip
    """Add e to the ``path``, and fill in the made-up ``surprises``. ``error`` starts as zeros."""
    schedule, width = table.schedule, table.ivp.n_states
    for k in range(len(schedule.rates)):
        if schedule.rates[k].half_life != ABSENT:
            error[schedule.rates[k].column] = first_sd(schedule.rates[k], values) * normal(stream)
    for operation in range(len(schedule.operations)):
        entry, outputs = schedule.operations[operation], tape.outputs[operation]
        if entry.kind == ADVANCE:
            _advance_error(table, tape, operation, error, work, stream)
        elif entry.kind == RECORD:
            for i in range(width):
                path[entry.point, i] += error[i]
        elif entry.kind == READ:
            reading, in_signal = schedule.readings[entry.item], 0.0
            for i in range(width):
                in_signal += outputs[FIRST_SLOPE + i] * error[i]
            for k in range(reading.first_deposit, reading.end_deposit):
                error[width + schedule.deposits[k].slot] += deposit_weight(schedule.deposits[k], values) * in_signal
        elif entry.kind == OBSERVE:
            row, cross = schedule.rows[entry.item], tape.crosses[operation]
            slot, factor = width + row.slot, row_factor(schedule, row, weekdays)
            noise_variance = max(1.0 / outputs[PRECISION] - factor * factor * cross[slot], 0.0)
            surprises[entry.item] = factor * error[slot] + math.sqrt(noise_variance) * normal(stream)
            for i in range(len(error)):
                error[i] -= cross[i] * factor * outputs[PRECISION] * surprises[entry.item]
                error[i] *= tape.factors[operation, i]
            error[slot] = 0.0
        else:
            reset = schedule.resets[entry.item]
            error[reset.column] = 0.0
            if reset.rate != ABSENT:
                pull, sd = new_slope(schedule.rates[reset.rate], reset.length, values)
                error[reset.column] = pull * error[schedule.rates[reset.rate].column] + sd * normal(stream)


@helper
def _smooth(
    scale: ModuleType, table: MomentTable, values: NDArray, weekdays: NDArray, tape: Tape, surprises: NDArray,
    path: NDArray, variances: NDArray, adjoint: NDArray, later: NDArray,
) -> None:  # fmt: skip
    """Add m + P λ to the ``path``, and fill in the ``variances`` of the rows' signals, given the rows before.

    ``adjoint`` starts as zeros.
    """
    schedule, width = table.schedule, table.ivp.n_states
    for operation in range(len(schedule.operations) - 1, -1, -1):
        entry, outputs = schedule.operations[operation], tape.outputs[operation]
        if entry.kind == ADVANCE:
            transition = transition_of(table, tape, operation)
            for i in range(width):
                later[i] = adjoint[i]
            for k in range(len(table.acting)):
                total = 0.0
                for i in range(width):
                    total += transition[i * table.transition_step + k] * later[i]
                adjoint[table.acting[k]] = total
        elif entry.kind == RECORD:
            matrices.combine_rows(tape.covariances[operation], adjoint, len(adjoint), later)
            for i in range(width):
                departure = path[entry.point, i] + later[i]
                path[entry.point, i] = scale.departed(table, i, tape.means[operation, i], departure)
        elif entry.kind == READ:
            reading, in_slots = schedule.readings[entry.item], 0.0
            for k in range(reading.first_deposit, reading.end_deposit):
                in_slots += deposit_weight(schedule.deposits[k], values) * adjoint[width + schedule.deposits[k].slot]
            for i in range(width):
                adjoint[i] += outputs[FIRST_SLOPE + i] * in_slots
        elif entry.kind == OBSERVE:
            row, cross = schedule.rows[entry.item], tape.crosses[operation]
            slot, factor = width + row.slot, row_factor(schedule, row, weekdays)
            adjoint[slot], explained = 0.0, surprises[entry.item]
            for i in range(len(adjoint)):
                adjoint[i] *= tape.factors[operation, i]
                explained += factor * cross[i] * adjoint[i]
            adjoint[slot] = factor * (outputs[GAIN] - outputs[PRECISION] * explained)
            variances[row.place] = factor * factor * cross[slot]
        else:
            reset = schedule.resets[entry.item]
            if reset.rate != ABSENT:
                rate = schedule.rates[reset.rate]
                adjoint[rate.column] += new_slope(rate, reset.length, values)[0] * adjoint[reset.column]
            adjoint[reset.column] = 0.0


@helper
def _draw_path(
    scale: ModuleType, table: MomentTable, values: NDArray, stream: NDArray, path: NDArray, means: NDArray,
    variances: NDArray,
) -> None:  # fmt: skip
    """Fill ``path``, of zeros as [point, column], and the moments of each row's signal given the rows before.

    If the ``stream`` is all zeros, the path is the mean. It is NaN if the ``values`` give the data no likelihood.
    """
    width, rows = table.ivp.n_states, len(table.schedule.rows)
    size, work, log_densities = width + table.schedule.slot_count, np.empty((width + 1, width)), np.empty(rows)
    scratch = new_scratch(table)
    status, moments, tape = run_filter(scale, table, values, scratch, means, log_densities)
    total = 0.0
    for i in range(rows):
        total += log_densities[i]
    if status != SOLVED or not total > -math.inf:
        path[-1, 0] = math.nan
        return
    surprises = np.zeros(rows)
    if stream[0]:
        _made_up_run(table, values, moments.weekdays, tape, stream, path, surprises, np.zeros(size), work)
    _smooth(
        scale, table, values, moments.weekdays, tape, surprises, path, variances, np.zeros(size), scratch.vectors[0]
    )


@entry_point
def draw_on_natural_scale(
    address: int, values: NDArray, streams: NDArray, paths: NDArray, means: NDArray, variances: NDArray
) -> None:
    for i in range(len(values)):
        _draw_path(natural_scale, read_table(address), values[i], streams[i], paths[i], means[i], variances[i])


@entry_point
def draw_on_log_scale(
    address: int, values: NDArray, streams: NDArray, paths: NDArray, means: NDArray, variances: NDArray
) -> None:
    for i in range(len(values)):
        _draw_path(log_scale, read_table(address), values[i], streams[i], paths[i], means[i], variances[i])
