"""The solver's loops over explicit steps, in vectors, for any model that is too large for :mod:`fused_loops`.

They take the same steps as the loops of :mod:`integrate`, which go on from here if the model proves stiff. Rows are
padded with zeros to whole vectors. On the tape, a step's last stage is the first of the next.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import inlined
from simulators.compiler.types import INTEGER, NOTHING, REALS, Signature
from simulators.kernels.ode import explicit, explicit_in_vectors, extremes, fused_loops, step_control
from simulators.kernels.ode.explicit import ERROR_ORDER, STAGES
from simulators.kernels.ode.integrate import (
    DERIVATIVE,
    DERIVATIVE_PULLBACK,
    InitialValueProblem,
    change_piece,
    least_followed,
    load_piece,
    unload_piece,
)
from simulators.kernels.ode.step_control import SOLVED, STIFF_STEPS, TOO_MANY_STEPS, UNFINISHED
from simulators.kernels.runtime.pointers import as_array, call_forward
from simulators.kernels.runtime.short_vectors import LANES, padded, row_of, vector_count, vectors_of, zeros
from simulators.kernels.runtime.tables import reader
from simulators.kernels.runtime.tuples import store
from simulators.kernels.runtime.vectors import max_of, sum_of, where

FORWARD = Signature(NOTHING, (*fused_loops.FORWARD.arguments, REALS, INTEGER))
BACKWARD = fused_loops.BACKWARD

_LAST = STAGES - 1
_ERROR, _FLOORS, _WIDE_FLOORS, _IS_STATE = range(4)  # the rows of ``scales``

_read_problem = reader(InitialValueProblem)


def stage_rows(width: int) -> int:
    """Return how many rows as wide as the path the tape must have for each step."""
    return math.ceil(STAGES * padded(width) / width)


@inlined
def _stages_of(tape: Any, step: int, length: int) -> NDArray:
    return as_array(as_array(tape, ((step + 1) * STAGES * length,))[step * _LAST * length :], (STAGES, length))


@inlined
def _copy(target: Any, source: Any, count: int) -> None:
    for v in range(count // LANES):
        vectors_of(as_array(target, count))[v] = vectors_of(as_array(source, count))[v]
    for m in range(count // LANES * LANES, count):
        target[m] = source[m]


@inlined
def _largest_state(x: NDArray, scales: NDArray) -> float:
    largest = zeros()
    for v in range(vector_count(x.size)):
        largest = max(largest, abs(vectors_of(x)[v]) * row_of(scales, _IS_STATE)[v])
    return max_of(largest)


@inlined
def _error_ratio(stage: NDArray, scales: NDArray, floors: NDArray, tolerance: float) -> float:
    """As in :mod:`integrate`."""
    rounding = step_control.COUNTER_ROUNDING * _largest_state(stage[0], scales)
    worst, spoilt = zeros(), zeros()
    for v in range(vector_count(floors.size)):
        new_size = abs(row_of(stage, _LAST)[v])
        floor = max(vectors_of(floors)[v], rounding - rounding * row_of(scales, _IS_STATE)[v])
        ratio = abs(row_of(scales, _ERROR)[v]) / (floor + tolerance * max(abs(row_of(stage, 0)[v]), new_size))
        worst = max(worst, ratio)
        spoilt += 0.0 * (ratio + new_size)  # NaN, unless both are finite
    return max_of(worst) if sum_of(spoilt) == 0.0 else math.inf


@inlined
def _accept(stage: NDArray, x: NDArray, slopes: NDArray, scales: NDArray, low_floor: float, wide_floor: float) -> None:
    """Put the step's result in ``x``. A state that has begun to fall is followed down to the low floor."""
    for v in range(vector_count(x.size)):
        new, floor = row_of(stage, _LAST)[v], row_of(scales, _FLOORS)[v]
        has_fallen = (abs(new) < abs(row_of(stage, 0)[v])) & (row_of(scales, _IS_STATE)[v] > 0.0)
        row_of(scales, _FLOORS)[v] = where(has_fallen | (floor < wide_floor), low_floor, floor)
        vectors_of(x)[v], row_of(slopes, 0)[v] = new, row_of(slopes, _LAST)[v]


def step_forward(
    problem: int, value_count: int, record: int, room: int, low_floor: float, wide_floor: float, values_pointer: Any,
    p_pointer: Any, path_pointer: Any, steps: Any, tape: Any, work_pointer: Any, slope_pointer: Any, state: Any,
    extremes_pointer: Any, extremes_rows: int,
) -> None:  # fmt: skip
    """Go on from the ``state``, a ``SolverState``, until the solve ends, the tape is full or the model proves stiff."""
    ivp = _read_problem(problem)
    grid, n, width, derivative = ivp.grid, ivp.n_states, ivp.n_states + ivp.n_counters, ivp.functions[DERIVATIVE]
    values, p = as_array(values_pointer, (value_count,)), as_array(p_pointer, (ivp.n_inputs,))
    path, work = as_array(path_pointer, (grid.size, width)), as_array(work_pointer, (3, width))
    status, t, h, last_point = UNFINISHED, state[1], state[2], grid.size - 1
    piece, length, attempts, stiff_steps = int(state[3]), int(state[4]), int(state[5]), int(state[6])
    slopes, scales = np.zeros((STAGES, padded(width))), np.zeros((4, padded(width)))
    x = _stages_of(tape, length, padded(width))[0]
    for m in range(x.size):
        x[m], slopes[0, m] = (work[0, m], slope_pointer[m]) if m < width else (0.0, 0.0)
        scales[_FLOORS, m] = work[2, m] if m < width else wide_floor
        scales[_WIDE_FLOORS, m], scales[_IS_STATE, m] = wide_floor, float(m < n)
    while piece < last_point and length < room and stiff_steps < STIFF_STEPS:
        attempts += 1
        if attempts > ivp.most_steps:
            status = TOO_MANY_STEPS
            break
        end, stage = grid[piece + 1], _stages_of(tape, length, x.size)
        size, ends_piece = step_control.size_within_piece(h, end - t)
        floors = scales[_WIDE_FLOORS if step_control.is_too_short_for_relative_error(size, t) else _FLOORS]
        explicit_in_vectors.step(derivative, ivp.n_acting, t, size, p, stage, slopes, scales[_ERROR])
        ratio = _error_ratio(stage, scales, floors, ivp.tolerance)
        grid_sets_size = ends_piece and grid[min(piece + 2, last_point)] - end <= h
        if not (grid_sets_size and ratio < step_control.SAFE_ERROR_RATIO):
            h = step_control.next_size(h, size, ratio, ERROR_ORDER)
        if ratio > 1.0:
            status = step_control.status_after_rejection(h, t, end, ratio)
            if status == UNFINISHED:
                continue
            break
        store(steps, 3 * length, (t, size, float(piece)))
        length += record
        t = end if ends_piece else t + size
        if step_control.implicit_steps_pay(h, grid[-1] - t, grid.size - piece, width, ivp.most_steps - attempts):
            stiffness = explicit.stiffness(size, ivp.n_acting, stage, slopes, floors)
            stiff_steps = step_control.counted_stiff_steps(stiff_steps, stiffness)
        x = _stages_of(tape, length, x.size)[0]
        _accept(stage, x, slopes, scales, low_floor, wide_floor)
        if extremes_rows:
            noted, least = as_array(extremes_pointer, (n, extremes.COLUMNS)), least_followed(low_floor, low_floor)
            extremes.note_step(noted, derivative, t, size, x, p, least, slopes[1:3])  # those slopes are spent
        if t >= end:
            piece += 1
            _copy(path[piece], x, width)
            for m in range(n, width):
                x[m] = 0.0  # a counter starts again
            if ivp.stretches[piece] == piece and load_piece(ivp, piece, values, p):
                call_forward(derivative, 0, t, x, p, slopes[0])
    for m in range(width):
        work[0, m], work[2, m], slope_pointer[m] = x[m], scales[_FLOORS, m], slopes[0, m]
    store(state, 0, (SOLVED if piece == last_point else status, t, h, piece, length, attempts, stiff_steps))


def step_backward(
    problem: int, value_count: int, length: int, entered: int, values_pointer: Any, values_bar_pointer: Any,
    p_pointer: Any, p_bar_pointer: Any, path_bar_pointer: Any, steps: Any, tape: Any, x_bar_pointer: Any,
) -> None:  # fmt: skip
    """Carry the adjoint back over the tape's first ``length`` steps. It has passed the end of the piece ``entered``."""
    ivp = _read_problem(problem)
    n, width, pullback = ivp.n_states, ivp.n_states + ivp.n_counters, ivp.functions[DERIVATIVE_PULLBACK]
    values, values_bar = as_array(values_pointer, (value_count,)), as_array(values_bar_pointer, (value_count,))
    p, p_bar = as_array(p_pointer, (ivp.n_inputs,)), as_array(p_bar_pointer, (ivp.n_inputs,))
    path_bar, work = as_array(path_bar_pointer, (ivp.grid.size, width)), np.zeros((STAGES + 1, padded(width)))
    x_bar, loaded = work[_LAST], int(steps[3 * length - 1])
    _copy(x_bar, x_bar_pointer, width)
    load_piece(ivp, loaded, values, p)
    for index in range(length - 1, -1, -1):
        t, size, piece = steps[3 * index], steps[3 * index + 1], int(steps[3 * index + 2])
        if piece != entered:
            loaded = entered = change_piece(ivp, loaded, piece, values, p, p_bar, values_bar)
            seen = path_bar[piece + 1]
            for v in range(n // LANES):
                vectors_of(x_bar)[v] += vectors_of(seen)[v]
            for m in range(n // LANES * LANES, width):
                x_bar[m] = seen[m] + (x_bar[m] if m < n else 0.0)  # a counter has no effect on later pieces
        stage = _stages_of(tape, index, x_bar.size)
        explicit_in_vectors.pull_back(pullback, ivp.n_acting, t, size, p, stage, p_bar, work)
    unload_piece(ivp, loaded, p_bar, values_bar)
    _copy(x_bar_pointer, x_bar, width)
