"""The moment filter's compiled log-likelihood: the schedule's operations forward, and then their pullbacks."""

from __future__ import annotations

import math
from types import ModuleType
from typing import Any

from numpy.typing import NDArray

from estimation.inference.processes.moments import log_scale, matrices, natural_scale, prediction, resets, updates
from estimation.inference.processes.moments.prediction import NOT_SOLVED, TAPE_FULL
from estimation.inference.processes.moments.tables import (
    Moments,
    MomentTable,
    Scratch,
    Tape,
    new_moments,
    new_scratch,
    new_tape,
    read_table,
)
from estimation.inference.processes.schedule import (
    ADVANCE,
    OBSERVE,
    READ,
    RECORD,
    RESET,
    fill_weekday_factors,
    first_sd,
)
from estimation.observations.series import reporting
from estimation.observations.series.reporting import ABSENT
from simulators.compiler.marks import helper
from simulators.kernels.ode import integrate
from simulators.kernels.ode.integrate import OUTPUT, OUTPUT_PULLBACK
from simulators.kernels.runtime.pointers import as_array, call_forward, call_pullback

SOLVED = 0

_MOST_TAPED = 1 << 27  # numbers


@helper
def _start(table: MomentTable, values: NDArray, moments: Moments, scratch: Scratch) -> bool:
    """Put the initial state in the ``moments``, and say whether it can be."""
    ivp, initial = table.ivp, scratch.vectors[0]
    for j in range(ivp.n_inputs):
        moments.inputs[j] = values[j]
    integrate.load_piece(ivp, 0, values, moments.inputs)
    fill_weekday_factors(table.schedule, values, moments.weekdays)
    call_forward(ivp.functions[OUTPUT], 0, ivp.grid[0], moments.mean, moments.inputs, initial)
    for i in range(len(table.is_count)):
        if not abs(initial[i]) < math.inf or (table.is_count[i] and initial[i] < 0.0):
            return False
    for i in range(ivp.n_states):
        moments.mean[i] = initial[i]
    for k in range(len(table.schedule.rates)):
        rate = table.schedule.rates[k]
        moments.covariance[rate.column, rate.column] = first_sd(rate, values) ** 2
    return True


@helper
def _forward(
    scale: ModuleType, table: MomentTable, values: NDArray, moments: Moments, tape: Tape, scratch: Scratch,
    means: NDArray, log_densities: NDArray,
) -> int:  # fmt: skip
    ivp, schedule = table.ivp, table.schedule
    if not _start(table, values, moments, scratch):
        return NOT_SOLVED
    length, h = 0, (ivp.grid[-1] - ivp.grid[0]) / 100
    for operation in range(len(schedule.operations)):
        kind, index = schedule.operations[operation].kind, schedule.operations[operation].item
        if kind == RESET:
            resets.reset(table, operation, values, moments, tape)
            continue
        matrices.copy(moments.mean, tape.means[operation])
        if kind == OBSERVE:
            place = schedule.rows[index].place
            means[place], log_densities[place] = updates.observe(
                scale, table, operation, values, moments, tape, scratch
            )
            continue
        if kind == RECORD or (kind == READ and table.with_gradient):
            matrices.copy(moments.covariance, tape.covariances[operation])
        if kind == READ:
            updates.read(table, operation, values, moments, tape, scratch)
        elif kind == ADVANCE:
            integrate.load_piece(ivp, schedule.operations[operation].point - 1, values, moments.inputs)
            length, h = prediction.advance(scale, table, operation, moments, tape, scratch, length, h)
            if length < 0:
                return length
    table.steps_wanted[0] = length + length // 2 + 32
    return SOLVED


@helper
def run_filter(
    scale: ModuleType, table: MomentTable, values: NDArray, scratch: Scratch, means: NDArray, log_densities: NDArray
) -> tuple[int, Moments, Tape]:
    """Fill in each row's mean and log-density. Return SOLVED or not, the last moments, and the tape."""
    most_steps = max(min(table.most_steps[0], _MOST_TAPED // (7 * table.ode_size)), 2 * table.ivp.grid.size + 32)
    steps = min(table.steps_wanted[0], most_steps)
    while True:
        moments, tape = new_moments(table), new_tape(table, steps)
        status = _forward(scale, table, values, moments, tape, scratch, means, log_densities)
        if status != TAPE_FULL or steps == most_steps:
            break
        steps = min(2 * steps, most_steps)
    return status, moments, tape


@helper
def _backward(
    scale: ModuleType, table: MomentTable, values: NDArray, moments: Moments, tape: Tape, scratch: Scratch,
    bar: Moments, values_bar: NDArray,
) -> None:  # fmt: skip
    ivp, schedule, inputs = table.ivp, table.schedule, moments.inputs
    loaded = max(ivp.grid.size - 2, 0)
    for operation in range(len(schedule.operations) - 1, -1, -1):
        entry = schedule.operations[operation]
        loaded = integrate.change_piece(ivp, loaded, max(entry.point - 1, 0), values, inputs, bar.inputs, values_bar)
        if entry.kind == RESET:
            resets.pull_back(table, operation, values, tape, bar, values_bar)
        elif entry.kind == OBSERVE:
            updates.pull_back_observe(scale, table, operation, values, moments.weekdays, tape, scratch, bar, values_bar)
        elif entry.kind == READ:
            updates.pull_back_read(table, operation, values, inputs, tape, scratch, bar, values_bar)
        elif entry.kind == ADVANCE:
            prediction.pull_back(scale, table, operation, inputs, tape, scratch, bar)
    for k in range(len(schedule.rates)):
        rate = schedule.rates[k]
        values_bar[rate.sd] += 2.0 * first_sd(rate, values) * bar.covariance[rate.column, rate.column]
    initial_bar, unused = scratch.vectors[0], scratch.vectors[1]
    for i in range(len(table.is_count)):
        initial_bar[i] = bar.mean[i] if i < ivp.n_states else 0.0
    call_pullback(ivp.functions[OUTPUT_PULLBACK], 0, ivp.grid[0], unused, inputs, initial_bar, unused, bar.inputs)
    integrate.unload_piece(ivp, loaded, bar.inputs, values_bar)
    for j in range(ivp.n_inputs):
        values_bar[j] += bar.inputs[j]
    for series in range(len(schedule.series)):
        first_effect = schedule.series[series].first_effect
        if first_effect != ABSENT:
            reporting.pull_back_weekdays(moments.weekdays[series], bar.weekdays[series], values_bar[first_effect:])


@helper
def _likelihood(
    scale: ModuleType, address: int, values_pointer: Any, values_bar_pointer: Any, means_pointer: Any,
    log_densities_pointer: Any,
) -> float:  # fmt: skip
    table = read_table(address)
    rows = len(table.schedule.rows)
    values = as_array(values_pointer, (table.value_count,))
    values_bar = as_array(values_bar_pointer, (table.value_count,))
    means, log_densities = as_array(means_pointer, (rows,)), as_array(log_densities_pointer, (rows,))
    scratch = new_scratch(table)
    status, moments, tape = run_filter(scale, table, values, scratch, means, log_densities)
    total = 0.0
    for i in range(rows):
        if status != SOLVED:
            means[i] = log_densities[i] = math.nan
        total += log_densities[i]
    if not total > -math.inf:
        return -math.inf
    if table.with_gradient:
        _backward(scale, table, values, moments, tape, scratch, new_moments(table), values_bar)
    return total


def natural_scale_likelihood(address: int, values: Any, values_bar: Any, means: Any, log_densities: Any) -> float:
    return _likelihood(natural_scale, address, values, values_bar, means, log_densities)


def log_scale_likelihood(address: int, values: Any, values_bar: Any, means: Any, log_densities: Any) -> float:
    return _likelihood(log_scale, address, values, values_bar, means, log_densities)
