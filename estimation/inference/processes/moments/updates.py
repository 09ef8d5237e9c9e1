"""What readings and observations do to the mean m and the covariance P, each with its pullback.

A pullback turns ``bar`` from the gradient after the operation into that before it, and keeps its covariance symmetric.
"""

from __future__ import annotations

import math
from types import ModuleType

from numpy.typing import NDArray

from estimation.inference.processes.moments import matrices
from estimation.inference.processes.moments.resets import clear
from estimation.inference.processes.moments.tables import (
    CONSTANT,
    DENSITY_MEAN,
    FIRST_SLOPE,
    GAIN,
    IS_BOUND,
    MEAN,
    PRECISION,
    SHARE,
    SIGNAL,
    UPDATE_SIZE,
    VALUE,
    VALUE_VARIANCE,
    VARIANCE,
    Moments,
    MomentTable,
    Scratch,
    Tape,
)
from estimation.inference.processes.schedule import Row, deposit_weight, row_factor
from estimation.observations.series import reporting
from estimation.observations.series.reporting import ABSENT
from simulators.compiler.marks import helper
from simulators.kernels.ode.integrate import OUTPUT, OUTPUT_PULLBACK
from simulators.kernels.runtime.pointers import call, call_forward, call_pullback


@helper
def _shifted_cross(table: MomentTable, operation: int, values: NDArray, tape: Tape, shifted: NDArray) -> float:
    """Fill ``shifted`` with u = c + v w / 2, and return v. See :func:`read`."""
    width, cross = table.ivp.n_states, tape.crosses[operation]
    reading, variance = table.schedule.readings[table.schedule.operations[operation].item], 0.0
    for i in range(width):
        variance += tape.outputs[operation, FIRST_SLOPE + i] * cross[i]
    matrices.copy(cross, shifted)
    for k in range(reading.first_deposit, reading.end_deposit):
        deposit = table.schedule.deposits[k]
        shifted[width + deposit.slot] += 0.5 * variance * deposit_weight(deposit, values)
    return variance


@helper
def read(table: MomentTable, operation: int, values: NDArray, moments: Moments, tape: Tape, scratch: Scratch) -> None:
    """Add a reading to the slots, with the weights w. Its signal h has the slopes H at the mean, so

    c = P H,    v = Hᵀ c,    m += w h,    P += w cᵀ + c wᵀ + v w wᵀ = w uᵀ + u wᵀ.
    """
    ivp, width = table.ivp, table.ivp.n_states
    point, reading = table.schedule.operations[operation].point, table.schedule.operations[operation].item
    series, covariance = table.schedule.readings[reading].series, moments.covariance
    outputs, cross, shifted = tape.outputs[operation], tape.crosses[operation], scratch.vectors[0]
    call_forward(ivp.functions[OUTPUT], 1 + series, ivp.grid[point], moments.mean, moments.inputs, outputs)
    moments.shares[series] = outputs[SHARE]
    matrices.combine_rows(covariance, outputs[FIRST_SLOPE:], width, cross)
    _shifted_cross(table, operation, values, tape, shifted)
    for k in range(table.schedule.readings[reading].first_deposit, table.schedule.readings[reading].end_deposit):
        deposit = table.schedule.deposits[k]
        slot, weight = width + deposit.slot, deposit_weight(deposit, values)
        moments.mean[slot] += weight * outputs[SIGNAL]
        for j in range(len(covariance)):
            covariance[slot, j] += weight * shifted[j]
            covariance[j, slot] += weight * shifted[j]


@helper
def pull_back_read(
    table: MomentTable, operation: int, values: NDArray, inputs: NDArray, tape: Tape, scratch: Scratch, bar: Moments,
    values_bar: NDArray,
) -> None:  # fmt: skip
    ivp, width, size = table.ivp, table.ivp.n_states, len(bar.covariance)
    point = table.schedule.operations[operation].point
    reading = table.schedule.readings[table.schedule.operations[operation].item]
    outputs, cross = tape.outputs[operation], tape.crosses[operation]
    shifted, cross_bar, outputs_bar = scratch.vectors[0], scratch.vectors[1], scratch.vectors[2]
    variance, variance_bar = _shifted_cross(table, operation, values, tape, shifted), 0.0
    matrices.zero(cross_bar)
    matrices.zero(outputs_bar)
    for k in range(reading.first_deposit, reading.end_deposit):
        deposit = table.schedule.deposits[k]
        slot, weight = width + deposit.slot, deposit_weight(deposit, values)
        outputs_bar[SIGNAL] += weight * bar.mean[slot]
        for j in range(size):
            cross_bar[j] += 2.0 * weight * bar.covariance[slot, j]
    for k in range(reading.first_deposit, reading.end_deposit):
        deposit = table.schedule.deposits[k]
        slot = width + deposit.slot
        variance_bar += 0.5 * cross_bar[slot] * deposit_weight(deposit, values)
        if deposit.factor != ABSENT:
            weight_bar = bar.mean[slot] * outputs[SIGNAL] + 0.5 * cross_bar[slot] * variance
            for j in range(size):
                weight_bar += 2.0 * bar.covariance[slot, j] * shifted[j]
            values_bar[deposit.factor] += deposit.weight * weight_bar
    slopes, slopes_bar = scratch.vectors[3], scratch.vectors[4]
    matrices.zero(slopes)
    for i in range(width):
        slopes[i] = outputs[FIRST_SLOPE + i]
        cross_bar[i] += variance_bar * slopes[i]
    matrices.combine_rows(tape.covariances[operation], cross_bar, size, slopes_bar)
    matrices.add_outer(bar.covariance, 0.5, slopes, cross_bar)
    for i in range(width):
        outputs_bar[FIRST_SLOPE + i] = slopes_bar[i] + variance_bar * cross[i]
    outputs_bar[SHARE], bar.shares[reading.series] = bar.shares[reading.series], 0.0
    pullback, mean = ivp.functions[OUTPUT_PULLBACK], tape.means[operation]
    call_pullback(pullback, 1 + reading.series, ivp.grid[point], mean, inputs, outputs_bar, bar.mean, bar.inputs)


@helper
def _update_arguments(
    table: MomentTable, operation: int, values: NDArray, factor: float, tape: Tape, given: NDArray, settings: NDArray
) -> None:
    """Fill in what a row's update function takes. The share was kept at the end of the operation's outputs."""
    row = table.schedule.rows[table.schedule.operations[operation].item]
    series, slot = table.schedule.series[row.series], table.ivp.n_states + row.slot
    given[MEAN], given[VARIANCE] = factor * tape.means[operation, slot], factor * factor * tape.crosses[operation, slot]
    given[VALUE], given[VALUE_VARIANCE] = row.value, row.value_variance
    given[CONSTANT], given[IS_BOUND] = row.constant, row.is_bound
    for i in range(series.setting_count):
        settings[i] = tape.outputs[operation, UPDATE_SIZE] if i == series.share else values[row.first_setting + i]


@helper
def _log_density(table: MomentTable, row: Row, update: NDArray, room: NDArray) -> float:
    """Return the row's log-density, and put its gradient after the ``update``'s outputs, in the same order."""
    gradient = update[UPDATE_SIZE:]
    for i in range(DENSITY_MEAN, UPDATE_SIZE):
        gradient[i] = 0.0
    room[0], room[1], room[2], room[3] = row.least, row.most, row.constant, 1.0
    mean, settings = update[DENSITY_MEAN:], update[DENSITY_MEAN + 1 :]
    mean_bar, settings_bar = gradient[DENSITY_MEAN:], gradient[DENSITY_MEAN + 1 :]
    arguments = (1, room, room[1:], room[2:], room[3:], settings, mean, room[4:], mean_bar, settings_bar)
    call(table.noises[row.series].density, arguments)
    return room[4]


@helper
def observe(
    scale: ModuleType, table: MomentTable, operation: int, values: NDArray, moments: Moments, tape: Tape,
    scratch: Scratch,
) -> tuple[float, float]:  # fmt: skip
    """Take in a row, and return its mean and its log-density given the rows before.

    Its signal is its slot times the weekday's factor f. With c the slot's column of P,

        m += c·f·gain,    P −= c cᵀ·f²·precision.
    """
    row = table.schedule.rows[table.schedule.operations[operation].item]
    slot = table.ivp.n_states + row.slot
    cross, update = tape.crosses[operation], tape.outputs[operation]
    given, settings = scratch.vectors[0], scratch.vectors[1]
    matrices.copy(moments.covariance[slot], cross)
    factor, update[UPDATE_SIZE] = row_factor(table.schedule, row, moments.weekdays), moments.shares[row.series]
    _update_arguments(table, operation, values, factor, tape, given, settings)
    call_forward(table.noises[row.series].update, 0, 0.0, given, settings, update)
    log_density = _log_density(table, row, update, scratch.vectors[2])
    if not log_density > -math.inf:  # the filter goes on without it, so that other impossible rows can be told apart
        log_density, update[GAIN], update[PRECISION] = -math.inf, 0.0, 0.0
    gain, precision = factor * update[GAIN], factor * factor * update[PRECISION]
    matrices.add_outer(moments.covariance, -0.5 * precision, cross, cross)
    clear(moments, slot)
    scale.shift(table, operation, slot, gain, moments, tape)
    return given[MEAN], log_density


@helper
def pull_back_observe(
    scale: ModuleType, table: MomentTable, operation: int, values: NDArray, weekdays: NDArray, tape: Tape,
    scratch: Scratch, bar: Moments, values_bar: NDArray,
) -> None:  # fmt: skip
    row = table.schedule.rows[table.schedule.operations[operation].item]
    series, slot, size = table.schedule.series[row.series], table.ivp.n_states + row.slot, len(bar.covariance)
    mean, cross, update = tape.means[operation], tape.crosses[operation], tape.outputs[operation]
    factor, cross_bar = row_factor(table.schedule, row, weekdays), scratch.vectors[2]
    gain, precision = factor * update[GAIN], factor * factor * update[PRECISION]
    gain_bar, precision_bar = 0.0, 0.0
    clear(bar, slot)
    shift_bar = scratch.vectors[3]
    scale.pull_back_shift(table, operation, gain, tape, scratch, bar, shift_bar)
    projected = scratch.vectors[4]
    matrices.combine_rows(bar.covariance, cross, size, projected)
    for i in range(size):
        gain_bar += shift_bar[i] * cross[i]
        precision_bar -= projected[i] * cross[i]
        cross_bar[i] = shift_bar[i] * gain - 2.0 * precision * projected[i]

    given, settings = scratch.vectors[0], scratch.vectors[1]
    given_bar, settings_bar, update_bar = given[UPDATE_SIZE:], settings[UPDATE_SIZE:], update[UPDATE_SIZE:]
    _update_arguments(table, operation, values, factor, tape, given, settings)
    for i in range(UPDATE_SIZE):
        given_bar[i] = settings_bar[i] = 0.0
    update_bar[GAIN], update_bar[PRECISION] = factor * gain_bar, factor * factor * precision_bar
    pullback = table.noises[row.series].update_pullback
    call_pullback(pullback, 0, 0.0, given, settings, update_bar, given_bar, settings_bar)
    for i in range(series.setting_count):
        if i == series.share:
            bar.shares[row.series] += settings_bar[i]
        else:
            values_bar[row.first_setting + i] += settings_bar[i]
    if series.first_effect != ABSENT:
        factor_bar = given_bar[MEAN] * mean[slot] + gain_bar * update[GAIN]
        factor_bar += 2.0 * factor * (given_bar[VARIANCE] * cross[slot] + precision_bar * update[PRECISION])
        reporting.pull_back_mean_factor(row.first_day, row.day_count, factor_bar, bar.weekdays[row.series])
    bar.mean[slot] += factor * given_bar[MEAN]
    cross_bar[slot] += factor * factor * given_bar[VARIANCE]
    for i in range(size):
        bar.covariance[i, slot] += 0.5 * cross_bar[i]
        bar.covariance[slot, i] += 0.5 * cross_bar[i]
