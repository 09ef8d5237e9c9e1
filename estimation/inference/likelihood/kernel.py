"""The compiled log-likelihood and its gradient, for any study. Python and the sampler call the same C function."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types
from numpy.typing import NDArray

from estimation.observations.series import reporting
from estimation.observations.series.reporting import DENSITY, END_ROW, FIRST_ROW, SETTINGS
from simulators.kernels.ode import integrate
from simulators.kernels.ode.integrate import OUTPUT, OUTPUT_PULLBACK, Course
from simulators.kernels.runtime.cache import allocating_helper, helper
from simulators.kernels.runtime.pointers import as_pointer, call_density, call_forward, call_pullback, call_with_table

SIGNATURE = types.void(types.int64, types.CPointer(types.float64), types.CPointer(types.float64))

_REALS = 12  # the row of the first array of floats in a packed table


def python_caller(function: Any) -> Callable[[int, int, int], None]:
    """Return a way to call the compiled function with plain addresses, which is quicker than with typed pointers."""
    return ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_void_p, ctypes.c_void_p)(function.address)


class Layout(NamedTuple):
    """A study in flat arrays."""

    defaults: NDArray  # the solver's values, then the settings of the noise
    unknowns: NDArray  # [unknown]: its index in the values, and 1 if its logarithm goes there
    readings: NDArray  # [reading]: its output, and the grid points at which its period starts and ends
    links: NDArray  # [link]: an observation, a reading that adds to its mean, and the index of a factor or -1
    weights: NDArray  # [link]
    days: NDArray  # [observation]: the weekday on which its period starts, and how many days it has
    observations: NDArray  # rows: the values, their upper ends, the constants of their log-densities, gaps in periods
    series: NDArray  # [series]: the columns that ``reporting`` names
    hazards: NDArray  # [point]: its output, and its piece of the grid
    points: NDArray  # [point]: time, events, weight in the time at risk, then the states
    constant: float
    panel: NDArray  # the addresses of the visits' function and data, the first output of their rates, and how many


class Packed:
    """A Course and a Layout as one table of addresses and shapes, which is all that a C function can be handed."""

    def __init__(self, course: Course, layout: Layout) -> None:
        sizes = [course.n_states, course.n_counters, course.n_inputs, course.most_steps]
        integers = [sizes, course.functions, course.slots, course.sources]
        integers += [layout.unknowns, layout.readings, layout.series, layout.hazards, layout.panel]
        integers += [layout.links, layout.days, course.stretches]
        reals = [[course.tolerance, layout.constant], course.grid, layout.defaults]
        reals += [layout.observations, layout.points, layout.weights]
        self._arrays = [np.array(a, dtype=np.int64, order="C", ndmin=2) for a in integers]
        self._arrays += [np.array(a, dtype=float, order="C", ndmin=2) for a in reals]
        self._table = np.array([(a.ctypes.data, *a.shape) for a in self._arrays], dtype=np.int64)
        self.address = self._table.ctypes.data


@allocating_helper
def _integers(table: NDArray, i: int) -> NDArray:
    return numba.carray(as_pointer(table[i, 0]), (table[i, 1], table[i, 2]), np.int64)


@allocating_helper
def _reals(table: NDArray, i: int) -> NDArray:
    return numba.carray(as_pointer(table[i, 0]), (table[i, 1], table[i, 2]), np.float64)


@allocating_helper
def _unpack(address: int) -> tuple[Course, Layout]:
    t = numba.carray(as_pointer(address), (_REALS + 6, 3), np.int64)
    sizes, scalars = _integers(t, 0)[0], _reals(t, _REALS)[0]
    course = Course(
        _integers(t, 1)[0], _reals(t, _REALS + 1)[0], _integers(t, 2)[0], _integers(t, 3), _integers(t, 11)[0],
        sizes[0], sizes[1], sizes[2], sizes[3], scalars[0],
    )  # fmt: skip
    layout = Layout(
        _reals(t, _REALS + 2)[0], _integers(t, 4), _integers(t, 5), _integers(t, 9), _reals(t, _REALS + 5)[0],
        _integers(t, 10), _reals(t, _REALS + 3), _integers(t, 6), _integers(t, 7),
        _reals(t, _REALS + 4), scalars[1], _integers(t, 8)[0],
    )  # fmt: skip
    return course, layout


@helper
def _gather(n_states: int, path: NDArray, first: int, last: int, x: NDArray) -> None:
    """Put in ``x`` the states at a period's end, and the counters summed over it."""
    for m in range(x.size):
        x[m] = path[last, m] if m < n_states else 0.0
    for row in range(first + 1, last + 1):
        for m in range(n_states, x.size):
            x[m] += path[row, m]


@helper
def _noise_terms(
    layout: Layout, values: NDArray, mean: NDArray, terms: NDArray, mean_bar: NDArray, values_bar: NDArray
) -> float:
    least, most, constants, gaps = (
        layout.observations[0],
        layout.observations[1],
        layout.observations[2],
        layout.observations[3],
    )
    for series in layout.series:
        first, settings = series[FIRST_ROW], series[SETTINGS]
        call_density(
            series[DENSITY], series[END_ROW] - first, least[first:], most[first:], constants[first:], gaps[first:],
            values[settings:], mean[first:], terms[first:], mean_bar[first:], values_bar[settings:],
        )  # fmt: skip
    total = 0.0
    for term in terms:
        total += term
    return total


@helper
def _read(
    course: Course, readings: NDArray, values: NDArray, path: NDArray, p: NDArray, x: NDArray, read: NDArray
) -> None:
    loaded = -1
    for i in range(len(readings)):
        output, first, last = readings[i, 0], readings[i, 1], readings[i, 2]
        if course.stretches[max(last - 1, 0)] != loaded:
            loaded = course.stretches[max(last - 1, 0)]
            integrate.load_piece(course, loaded, values, p)
        if last > first + 1:
            _gather(course.n_states, path, first, last, x)
            call_forward(course.functions[OUTPUT], output, course.grid[last], x, p, read[i:])
        else:  # a level, or a count over one piece
            call_forward(course.functions[OUTPUT], output, course.grid[last], path[last], p, read[i:])


@helper
def _read_back(
    course: Course, readings: NDArray, values: NDArray, path: NDArray, p: NDArray, x: NDArray, read_bar: NDArray,
    values_bar: NDArray, path_bar: NDArray, p_bar: NDArray, x_bar: NDArray,
) -> None:  # fmt: skip
    n, pullback, loaded = course.n_states, course.functions[OUTPUT_PULLBACK], course.stretches[0]
    integrate.load_piece(course, loaded, values, p)
    for i in range(len(readings)):
        output, first, last = readings[i, 0], readings[i, 1], readings[i, 2]
        loaded = integrate.change_piece(course, loaded, max(last - 1, 0), values, p, p_bar, values_bar)
        if last <= first + 1:
            call_pullback(pullback, output, course.grid[last], path[last], p, read_bar[i:], path_bar[last], p_bar)
            continue
        _gather(n, path, first, last, x)
        call_pullback(pullback, output, course.grid[last], x, p, read_bar[i:], x_bar, p_bar)
        for m in range(x.size):
            for row in range(last if m < n else first + 1, last + 1):
                path_bar[row, m] += x_bar[m]
            x_bar[m] = 0.0
    integrate.unload_piece(course, loaded, p_bar, values_bar)
    for j in range(course.n_inputs):
        values_bar[j] += p_bar[j]


@allocating_helper
def _series_term(
    course: Course, layout: Layout, values: NDArray, values_bar: NDArray, mean: NDArray, terms: NDArray
) -> float:
    width, readings = course.n_states + course.n_counters, layout.readings
    path, path_bar = np.empty((course.grid.size, width)), np.zeros((course.grid.size, width))
    tape = integrate.solve(course, values, path, True)
    if tape.status != integrate.SOLVED:
        return -math.inf
    p, p_bar = integrate.first_inputs(course, values), np.zeros(course.n_inputs)
    x, x_bar, mean_bar = np.zeros(width), np.zeros(width), np.zeros(mean.size)
    read, read_bar, factors = np.empty(len(readings)), np.zeros(len(readings)), np.empty((2, 7))
    _read(course, readings, values, path, p, x, read)
    reporting.report(layout.series, layout.links, layout.weights, layout.days, values, read, factors, mean)
    total = _noise_terms(layout, values, mean, terms, mean_bar, values_bar)
    if not total > -math.inf:
        return -math.inf
    reporting.pull_back(
        layout.series, layout.links, layout.weights, layout.days, values, read, factors, mean,
        mean_bar, read_bar, values_bar,
    )  # fmt: skip
    _read_back(course, readings, values, path, p, x, read_bar, values_bar, path_bar, p_bar, x_bar)
    integrate.pull_back(course, values, tape, path_bar, values_bar)
    return total


@allocating_helper
def _hazard_term(course: Course, layout: Layout, values: NDArray, values_bar: NDArray) -> float:
    """Sum events·log(hazard) − weight·hazard over the points."""
    p, p_bar = integrate.first_inputs(course, values), np.zeros(course.n_inputs)
    cell, unused = np.zeros(1), np.zeros(course.n_states)
    total = 0.0
    for i in range(len(layout.hazards)):
        output, piece, point = layout.hazards[i, 0], layout.hazards[i, 1], layout.points[i]
        time, events, weight, x = point[0], point[1], point[2], point[3:]
        integrate.load_piece(course, piece, values, p)
        call_forward(course.functions[OUTPUT], output, time, x, p, cell)
        hazard = cell[0]
        if not (hazard > 0.0 or (hazard == 0.0 and events == 0.0)):
            return -math.inf
        total += (events * math.log(hazard) if events else 0.0) - weight * hazard
        cell[0] = (events / hazard if events else 0.0) - weight
        call_pullback(course.functions[OUTPUT_PULLBACK], output, time, x, p, cell, unused, p_bar)
        integrate.unload_piece(course, piece, p_bar, values_bar)
    for j in range(course.n_inputs):
        values_bar[j] += p_bar[j]
    return total


@allocating_helper
def _panel_term(course: Course, layout: Layout, values: NDArray, values_bar: NDArray) -> float:
    first, count = layout.panel[2], layout.panel[3]
    p, x, rates, found = values[: course.n_inputs], np.zeros(course.n_states), np.empty(count), np.zeros(1 + count)
    for m in range(count):
        call_forward(course.functions[OUTPUT], first + m, 0.0, x, p, rates[m:])
    call_with_table(layout.panel[0], layout.panel[1], rates, found)
    for m in range(count):
        call_pullback(course.functions[OUTPUT_PULLBACK], first + m, 0.0, x, p, found[1 + m :], x, values_bar)
    return found[0]


def log_likelihood(address: int, theta_pointer: Any, out_pointer: Any) -> None:
    """Fill ``out`` with the log-likelihood, its gradient, then each observation's mean and each one's term.

    Where the model cannot be solved or cannot give the data, the value is −∞ and the gradient zero.
    """
    course, layout = _unpack(address)
    n, rows = len(layout.unknowns), len(layout.days)
    theta, out = numba.carray(theta_pointer, (n,)), numba.carray(out_pointer, (1 + n + 2 * rows,))
    out[:] = math.nan
    values, values_bar = layout.defaults.copy(), np.zeros(layout.defaults.size)
    for j in range(n):
        values[layout.unknowns[j, 0]] = math.log(theta[j]) if layout.unknowns[j, 1] else theta[j]
    total = layout.constant + _hazard_term(course, layout, values, values_bar)
    if layout.panel[0]:
        total += _panel_term(course, layout, values, values_bar)
    if rows:
        total += _series_term(course, layout, values, values_bar, out[1 + n : 1 + n + rows], out[1 + n + rows :])
    finite = abs(total) < math.inf
    for j in range(n):
        out[1 + j] = values_bar[layout.unknowns[j, 0]] / (theta[j] if layout.unknowns[j, 1] else 1.0)
        finite &= abs(out[1 + j]) < math.inf
    out[0] = total if finite else -math.inf
    if not finite:
        out[1 : 1 + n] = 0.0
