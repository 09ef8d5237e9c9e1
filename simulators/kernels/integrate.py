"""The adaptive ODE solver and its exact gradient, compiled once for all models.

The solver lands on every time of a grid. It starts with an explicit method and turns to an implicit one if the
model proves stiff. The gradient is the discrete adjoint of the accepted steps, so its cost does not grow with the
number of parameters.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.kernels import explicit, implicit
from simulators.kernels.cache import allocating_helper, entry_point, helper
from simulators.kernels.explicit import STAGES
from simulators.kernels.pointers import call_forward, call_pullback

SOLVED, NOT_A_NUMBER, STALLED, TOO_MANY_STEPS = range(4)
DERIVATIVE, DERIVATIVE_PULLBACK, OUTPUT, OUTPUT_PULLBACK = range(4)

_STIFF_STEPS = 30
_AFFORDABLE_STEPS = 3000


class Course(NamedTuple):
    """What the solver needs, apart from the values. A path has a column for each state, then for each counter."""

    functions: (
        NDArray  # addresses, in the order of DERIVATIVE ... OUTPUT_PULLBACK; output k < n_states is x[k] at the start
    )
    grid: NDArray
    slots: NDArray  # the inputs that change from one piece of the grid to the next
    sources: NDArray  # [piece, slot]: where in the values each comes from
    n_states: int
    n_counters: int  # integrals that start again from zero in each piece
    n_inputs: int
    most_steps: int
    tolerance: float


class Tape(NamedTuple):
    """The accepted steps, and how the solve ended."""

    status: int
    reached: float
    length: int
    steps: NDArray  # [step]: time, size, piece, 1 if implicit
    stages: NDArray


@allocating_helper
def first_inputs(course: Course, values: NDArray) -> NDArray:
    p = values[: course.n_inputs].copy()
    load_piece(course, 0, values, p)
    return p


@helper
def load_piece(course: Course, piece: int, values: NDArray, p: NDArray) -> bool:
    """Put this piece's inputs in ``p``, and say whether any changed."""
    changed = False
    for j in range(course.slots.size):
        value = values[course.sources[piece, j]]
        changed |= p[course.slots[j]] != value
        p[course.slots[j]] = value
    return changed


@helper
def unload_piece(course: Course, piece: int, p_bar: NDArray, values_bar: NDArray) -> None:
    """Move the gradient of this piece's own inputs to the values that they came from."""
    for j in range(course.slots.size):
        values_bar[course.sources[piece, j]] += p_bar[course.slots[j]]
        p_bar[course.slots[j]] = 0.0


@allocating_helper
def _longer(array: NDArray) -> NDArray:
    longer = np.empty((2 * array.shape[0], *array.shape[1:]))
    for i in range(array.size):
        longer.flat[i] = array.flat[i]
    return longer


@helper
def _error_ratio(
    x: NDArray, new: NDArray, error: NDArray, first: NDArray, n_states: int, tolerance: float, floors: tuple
) -> float:
    """Return the worst error as a share of what is allowed.

    The control is relative down to tiny values, since an epidemic can regrow from them. Only a quantity that is
    rising from zero, where relative error means nothing, gets the wider floor. A counter's rate may be a difference
    that cancels, as 1 − u − v does at a limit, so no more is asked of it than rounding leaves of the largest state.
    """
    worst, largest = 0.0, 0.0
    for m in range(x.size):
        floor = floors[0] if first[m] == 0.0 and abs(new[m]) >= abs(x[m]) else floors[1]
        if m < n_states:
            largest = max(largest, abs(x[m]))
        else:
            floor = max(floor, 1e-15 * largest)
        ratio = abs(error[m]) / (floor + tolerance * max(abs(x[m]), abs(new[m])))
        if not (ratio < math.inf and abs(new[m]) < math.inf):
            return math.inf
        worst = max(worst, ratio)
    return worst


@allocating_helper
def solve(course: Course, values: NDArray, path: NDArray, record: bool) -> Tape:
    """Fill ``path`` with the solution at each time of the grid. ``record`` keeps the steps for the gradient."""
    grid, n, width, tolerance = course.grid, course.n_states, path.shape[1], course.tolerance
    derivative = course.functions[DERIVATIVE]
    room = 2 * grid.size + 64 if record else 1
    steps, stages = np.empty((room, 4)), np.zeros((room, STAGES, width))
    x, error, slopes = np.zeros(width), np.zeros(width), np.zeros((STAGES, width))
    p = first_inputs(course, values)
    t, unit = grid[0], 1.0
    for m in range(width):
        if m < n:
            call_forward(course.functions[OUTPUT], m, t, error, p, x[m:])
        if not 0.0 <= x[m] < math.inf:
            return Tape(NOT_A_NUMBER, t, 0, steps, stages)
        unit = min(unit, x[m]) if x[m] > 0.0 else unit
        path[0, m] = x[m]
    floors = (1e-4 * tolerance * unit, 1e-25 * unit)
    first = path[0]
    call_forward(derivative, 0, t, x, p, slopes[0])
    h, length, attempts, stiff_steps, stiff = (grid[-1] - t) / 100, 0, 0, 0, False
    for piece in range(grid.size - 1):
        end = grid[piece + 1]
        if load_piece(course, piece, values, p):
            call_forward(derivative, 0, t, x, p, slopes[0])
        for m in range(n, width):
            x[m] = 0.0
        while t < end:
            attempts += 1
            if attempts > course.most_steps:
                return Tape(TOO_MANY_STEPS, t, length, steps, stages)
            if length == len(steps):
                steps, stages = _longer(steps), _longer(stages)
            last = 1.05 * h >= end - t
            size = end - t if last else min(h, (end - t) / 2)
            stage = stages[length]
            if stiff:
                implicit.step(course.functions, t, size, x, p, stage, slopes, error, tolerance, floors[0])
            else:
                explicit.step(derivative, t, size, x, p, stage, slopes, error)
            ratio = _error_ratio(x, stage[STAGES - 1], error, first, n, tolerance, floors)
            order = implicit.ERROR_ORDER if stiff else explicit.ERROR_ORDER
            factor = 5.0 if ratio < 1e-4 else max(0.2, 0.85 * ratio ** (-1.0 / order))
            if ratio > 1.0:
                h = size * factor
                if h <= 1e-15 * max(abs(t), 1e-10 * (end - t)):
                    return Tape(STALLED if ratio < math.inf else NOT_A_NUMBER, t, length, steps, stages)
                continue
            h = max(h, size * factor) if factor >= 1.0 else size * factor
            if record:
                steps[length, 0], steps[length, 1], steps[length, 2], steps[length, 3] = t, size, piece, stiff
                length += 1
            t = end if last else t + size
            for m in range(width):
                x[m], slopes[0, m] = stage[STAGES - 1, m], slopes[STAGES - 1, m]
            if not stiff and (grid[-1] - t) / h > _AFFORDABLE_STEPS + 20 * (grid.size - piece):
                limited = explicit.stiffness(size, n, stage, slopes) > 0.8
                stiff_steps = stiff_steps + 1 if limited else max(0, stiff_steps - 1)
                stiff = stiff_steps >= _STIFF_STEPS
                floors = (floors[0], floors[0]) if stiff else floors
        for m in range(width):
            path[piece + 1, m] = x[m]
    return Tape(SOLVED, t, length, steps, stages)


@allocating_helper
def pull_back(course: Course, values: NDArray, tape: Tape, path_bar: NDArray, values_bar: NDArray) -> None:
    """Add to ``values_bar`` the gradient of the sum of ``path_bar * path``."""
    n, width, pullback = course.n_states, path_bar.shape[1], course.functions[DERIVATIVE_PULLBACK]
    p, p_bar = first_inputs(course, values), np.zeros(course.n_inputs)
    x_bar, work = np.zeros(width), np.zeros((STAGES + 1, width))
    index = tape.length - 1
    for piece in range(course.grid.size - 2, -1, -1):
        load_piece(course, piece, values, p)
        for m in range(width):
            x_bar[m] = path_bar[piece + 1, m] + (x_bar[m] if m < n else 0.0)
        while index >= 0 and tape.steps[index, 2] == piece:
            t, size = tape.steps[index, 0], tape.steps[index, 1]
            if tape.steps[index, 3]:
                implicit.pull_back(pullback, t, size, p, tape.stages[index], x_bar, p_bar, work)
            else:
                explicit.pull_back(pullback, t, size, p, tape.stages[index], x_bar, p_bar, work)
            index -= 1
        unload_piece(course, piece, p_bar, values_bar)
    for m in range(n):
        x_bar[m] += path_bar[0, m]
        call_pullback(course.functions[OUTPUT_PULLBACK], m, course.grid[0], work[0], p, x_bar[m:], work[1], p_bar)
    unload_piece(course, 0, p_bar, values_bar)
    for j in range(course.n_inputs):
        values_bar[j] += p_bar[j]


@entry_point
def run_many(
    course: Course, values: NDArray, paths: NDArray, paths_bar: NDArray, values_bar: NDArray, endings: NDArray
) -> None:
    """Solve for each row; then, unless ``paths_bar`` is empty, pull it back. An ending is the status and the time."""
    for i in range(len(values)):
        tape = solve(course, values[i], paths[i], paths_bar.size > 0)
        if paths_bar.size and tape.status == SOLVED:
            pull_back(course, values[i], tape, paths_bar[i], values_bar[i])
        endings[i, 0], endings[i, 1] = tape.status, tape.reached
