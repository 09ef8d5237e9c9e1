"""A series' compiled log-likelihood: from the model's path to expected values, and from those to the data.

For observation i, with the readings r of the series' expression along the path,

    mean[i] = weekday(i) · Σ weight[i, j] · factor[i, j] · r[j],

and the noise family gives log p(value[i] | mean, the values before). The gradient goes back the same way.
"""

from __future__ import annotations

import math
from typing import Annotated, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from estimation.observations.series import reporting
from estimation.observations.series.noise_density import DensityData
from estimation.observations.series.reporting import ABSENT
from simulators.compiler.marks import helper, inlined
from simulators.kernels.ode import integrate
from simulators.kernels.ode.integrate import OUTPUT, OUTPUT_PULLBACK, InitialValueProblem
from simulators.kernels.runtime.pointers import as_array, call, call_forward, call_pullback
from simulators.kernels.runtime.tables import reader
from simulators.kernels.runtime.vectors import WIDTH, spread, sum_of, vectors_of


class Reading(NamedTuple):
    """The points of the solver's grid at which a reading's period starts and ends."""

    start: int
    end: int


class Run(NamedTuple):
    """Successive rows whose density has the same settings, and the place of those in the values."""

    first_row: int
    row_count: int
    first_setting: int


class SeriesTable(NamedTuple):
    ivp: InitialValueProblem
    value_count: int
    output: int
    column: int  # of the path, if the readings are just its entries; or ABSENT
    readings: Annotated[NDArray, Reading]
    reports: reporting.Reports
    first_row: int
    density: int  # the address of the noise's
    data: DensityData
    runs: Annotated[NDArray, Run]


_read_table = reader(SeriesTable)


@helper
def _gather(n_states: int, path: NDArray, start: int, end: int, x: NDArray) -> None:
    """Put in ``x`` the states at a period's end, and the counters summed over it."""
    for m in range(x.size):
        x[m] = path[end, m] if m < n_states else 0.0
    for row in range(start + 1, end + 1):
        for m in range(n_states, x.size):
            x[m] += path[row, m]


@helper
def _read(
    ivp: InitialValueProblem, output: int, readings: NDArray, values: NDArray, path: NDArray, p: NDArray, x: NDArray,
    read: NDArray,
) -> None:  # fmt: skip
    """Fill ``read`` with the expression's value over each period. ``p`` and ``x`` are room for inputs and states."""
    loaded = -1
    for j in range(p.size):
        p[j] = values[j]
    for i in range(len(readings)):
        start, end = readings[i].start, readings[i].end
        if ivp.stretches[max(end - 1, 0)] != loaded:
            loaded = ivp.stretches[max(end - 1, 0)]
            integrate.load_piece(ivp, loaded, values, p)
        if end > start + 1:
            _gather(ivp.n_states, path, start, end, x)
            call_forward(ivp.functions[OUTPUT], output, ivp.grid[end], x, p, read[i:])
        else:  # a level, or a count over one piece
            call_forward(ivp.functions[OUTPUT], output, ivp.grid[end], path[end], p, read[i:])


@helper
def _pull_back_readings(
    ivp: InitialValueProblem, output: int, readings: NDArray, values: NDArray, path: NDArray, p: NDArray, x: NDArray,
    read_bar: NDArray, values_bar: NDArray, path_bar: NDArray, p_bar: NDArray, x_bar: NDArray,
) -> None:  # fmt: skip
    pullback, loaded = ivp.functions[OUTPUT_PULLBACK], ivp.stretches[0]
    integrate.load_piece(ivp, loaded, values, p)
    for i in range(len(readings)):
        start, end = readings[i].start, readings[i].end
        loaded = integrate.change_piece(ivp, loaded, max(end - 1, 0), values, p, p_bar, values_bar)
        if end <= start + 1:
            call_pullback(pullback, output, ivp.grid[end], path[end], p, read_bar[i:], path_bar[end], p_bar)
            continue
        _gather(ivp.n_states, path, start, end, x)
        call_pullback(pullback, output, ivp.grid[end], x, p, read_bar[i:], x_bar, p_bar)
        for m in range(x.size):
            first_row = end if m < ivp.n_states else start + 1
            for row in range(first_row, end + 1):
                path_bar[row, m] += x_bar[m]
            x_bar[m] = 0.0
    integrate.unload_piece(ivp, loaded, p_bar, values_bar)
    for j in range(ivp.n_inputs):
        values_bar[j] += p_bar[j]


@inlined
def _split(room: NDArray, length: int) -> tuple[NDArray, NDArray]:
    return room[:length], room[length:]


@helper
def _total(terms: NDArray) -> float:
    """Several sums run side by side, so that each addition need not wait for the last."""
    whole_vectors, sums = terms.size // WIDTH, spread(0.0)
    for v in range(whole_vectors):
        sums += vectors_of(terms)[v]
    total = sum_of(sums)
    for i in range(whole_vectors * WIDTH, terms.size):
        total += terms[i]
    return total


def series_term(
    address: int, values_pointer: Any, values_bar_pointer: Any, means_pointer: Any, log_densities_pointer: Any,
    path_pointer: Any, path_bar_pointer: Any,
) -> float:  # fmt: skip
    table = _read_table(address)
    ivp, readings, data = table.ivp, table.readings, table.data
    rows, width = len(data.least), ivp.n_states + ivp.n_counters
    values = as_array(values_pointer, (table.value_count,))
    values_bar = as_array(values_bar_pointer, (table.value_count,))
    mean = as_array(means_pointer, (table.first_row + rows,))[table.first_row :]
    log_densities = as_array(log_densities_pointer, (table.first_row + rows,))[table.first_row :]
    path = as_array(path_pointer, (ivp.grid.size, width))
    path_bar = as_array(path_bar_pointer, (ivp.grid.size, width))

    room = np.zeros(2 * (ivp.n_inputs + width + rows + len(readings) + WIDTH + 7))
    p, room = _split(room, ivp.n_inputs)
    p_bar, room = _split(room, ivp.n_inputs)
    x, room = _split(room, width)
    x_bar, room = _split(room, width)
    sums, room = _split(room, rows + WIDTH)
    mean_bar, room = _split(room, rows)
    read, room = _split(room, len(readings))
    read_bar, factors = _split(room, len(readings) + WIDTH)

    if table.column == ABSENT:
        _read(ivp, table.output, readings, values, path, p, x, read)
    else:
        for i in range(len(readings)):
            read[i] = path[readings[i].end, table.column]
    reporting.report(table.reports, values, read, factors, sums, mean)
    for k in range(len(table.runs)):
        row, count, place = table.runs[k].first_row, table.runs[k].row_count, table.runs[k].first_setting
        call(
            table.density,
            (
                count, data.least[row:], data.most[row:], data.constants[row:], data.gaps[row:], values[place:],
                mean[row:], log_densities[row:], mean_bar[row:], values_bar[place:],
            ),
        )  # fmt: skip
    total = _total(log_densities)
    if not total > -math.inf:
        return -math.inf
    reporting.pull_back(table.reports, values, read, factors, sums, mean_bar, read_bar, values_bar)
    if table.column == ABSENT:
        _pull_back_readings(
            ivp, table.output, readings, values, path, p, x, read_bar, values_bar, path_bar, p_bar, x_bar
        )
    else:
        for i in range(len(readings)):
            path_bar[readings[i].end, table.column] += read_bar[i]
    return total


def weighted_sum(
    count: int, least: Any, most: Any, constants: Any, gaps: Any, weights: Any, mean: Any, terms: Any, mean_bar: Any,
    weights_bar: Any,
) -> None:  # fmt: skip
    """Σ weight·mean, in the place of a noise's density."""
    for i in range(count):
        terms[i], mean_bar[i] = weights[i] * mean[i], weights[i]
