"""The adaptive ODE solver and its exact gradient, compiled once for all models.

The solver lands on every time of a grid. It starts with an explicit method and turns to an implicit one if the
model proves stiff. The gradient is the discrete adjoint of the accepted steps, so its cost does not grow with the
number of parameters.

A *piece* is the span between two times of the grid. ``values`` holds every number that a solve depends on, and ``p``
the inputs that hold in the present piece. A name that ends in ``_bar`` is an adjoint: the gradient of the final
result with respect to that quantity.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper, inlined
from simulators.kernels.ode import explicit, extremes, implicit, step_control
from simulators.kernels.ode.explicit import STAGES
from simulators.kernels.ode.step_control import (
    NEEDS_JACOBIAN,
    NOT_A_NUMBER,
    SOLVED,
    STIFF_STEPS,
    TOO_MANY_STEPS,
    UNFINISHED,
    SolverState,
)
from simulators.kernels.runtime.cache import entry_point
from simulators.kernels.runtime.pointers import as_array, call, call_forward, call_pullback
from simulators.kernels.runtime.tables import IntegerMatrix, Integers, Reals
from simulators.kernels.runtime.tuples import store

DERIVATIVE, DERIVATIVE_PULLBACK, OUTPUT, OUTPUT_PULLBACK, FUSED_FORWARD, FUSED_BACKWARD = range(6)

LEAST_FOLLOWED = 1e-295  # floats end at 1e-308

_DEEP_FLOOR = 1e-300
_DEEP_STIFF_TOLERANCE = 1e-7  # asking more of an implicit step would make a long trough take millions of them


class InitialValueProblem(NamedTuple):
    """What the solver needs, apart from the values. A path has a column for each state, then for each counter."""

    # Addresses, DERIVATIVE to FUSED_BACKWARD. Output 0 is the whole initial state, and the others are numbered from
    # n_states on. The last two may be 0. So may the pullbacks where no gradient is taken: a model that proves stiff
    # then ends with NEEDS_JACOBIAN.
    functions: Integers
    grid: Reals
    slots: Integers  # the inputs that change from one piece of the grid to the next
    sources: IntegerMatrix  # [piece, slot]: where in the values each comes from
    stretches: Integers  # [piece]: the first piece with the same sources
    least_starts: Reals  # [column]: 0, or minus infinity for a signed state
    n_states: int
    n_counters: int  # integrals that start again from zero in each piece
    n_inputs: int
    most_steps: int
    tolerance: float
    stage_rows: int = STAGES  # of the tape, for each step
    is_wide: int = 0  # whether the last two functions are those of :mod:`wide_loops`
    n_acting: int = 0  # for those: no flow reads a column beyond so many
    goes_on: int = 0  # whether it takes up a path part of the way, where a state may already be below zero


class Tape(NamedTuple):
    """The accepted steps, and how the solve ended."""

    status: int
    reached: float
    length: int
    explicit_steps: int  # these come first
    is_fused: bool  # if so, their stages are laid out as :mod:`fused` or :mod:`wide_loops` has them
    steps: NDArray  # [step]: time, size, piece
    stages: NDArray


@helper
def first_inputs(ivp: InitialValueProblem, values: NDArray) -> NDArray:
    """Return the inputs of the first piece."""
    p = values[: ivp.n_inputs].copy()
    load_piece(ivp, 0, values, p)
    return p


@helper
def load_piece(ivp: InitialValueProblem, piece: int, values: NDArray, p: NDArray) -> bool:
    """Put this piece's inputs in ``p``, and say whether any changed."""
    changed = False
    for j in range(ivp.slots.size):
        value = values[ivp.sources[piece, j]]
        changed |= p[ivp.slots[j]] != value
        p[ivp.slots[j]] = value
    return changed


@helper
def unload_piece(ivp: InitialValueProblem, piece: int, p_bar: NDArray, values_bar: NDArray) -> None:
    """Move the gradient of the inputs that change with the piece to the values that they came from."""
    for j in range(ivp.slots.size):
        values_bar[ivp.sources[piece, j]] += p_bar[ivp.slots[j]]
        p_bar[ivp.slots[j]] = 0.0


@inlined
def change_piece(
    ivp: InitialValueProblem, loaded: int, piece: int, values: NDArray, p: NDArray, p_bar: NDArray, values_bar: NDArray
) -> int:
    """Unload one piece and load another, unless they have the same inputs. Return the one that is now loaded."""
    if ivp.stretches[piece] != ivp.stretches[loaded]:
        unload_piece(ivp, loaded, p_bar, values_bar)
        load_piece(ivp, piece, values, p)
    return piece


@inlined
def least_followed(low_floor: float, floor: float) -> float:
    """Return the smallest value that the solver follows. ``floor`` is its error's, unless this is the first try."""
    return LEAST_FOLLOWED if low_floor == _DEEP_FLOOR else 1e3 * floor


@helper
def _doubled(array: NDArray) -> NDArray:
    """Return a copy with room for as many rows again."""
    longer = np.empty((2 * len(array), *array[0].shape))
    numbers, copied = as_array(array, array.size), as_array(longer, array.size)
    for i in range(array.size):
        copied[i] = numbers[i]
    return longer


@helper
def _error_ratio(x: NDArray, new: NDArray, error: NDArray, n_states: int, tolerance: float, floors: NDArray) -> float:
    """Return the worst error as a share of what is allowed. A step is accepted if this is at most 1:

        ratio = maxₘ |errorₘ| / (floorₘ + tolerance · max(|xₘ|, |newₘ|)).

    A counter's rate may be a difference that cancels, as 1 − u − v does at a limit, so no more is asked of it than
    rounding leaves of the largest state.
    """
    worst, largest = 0.0, 0.0
    for m in range(x.size):
        floor = floors[m]
        if m < n_states:
            largest = max(largest, abs(x[m]))
        else:
            floor = max(floor, step_control.COUNTER_ROUNDING * largest)
        ratio = abs(error[m]) / (floor + tolerance * max(abs(x[m]), abs(new[m])))
        if not (ratio < math.inf and abs(new[m]) < math.inf):
            return math.inf
        worst = max(worst, ratio)
    return worst


@helper
def solve(ivp: InitialValueProblem, values: NDArray, path: NDArray, record: bool) -> Tape:
    """Fill ``path`` with the solution at each time of the grid. ``record`` keeps the steps for the gradient."""
    return _solve_with_extremes(ivp, values, path, record, path[:0])


@helper
def _solve_with_extremes(
    ivp: InitialValueProblem, values: NDArray, path: NDArray, record: bool, state_extremes: NDArray
) -> Tape:
    """Like :func:`solve`, and fill ``state_extremes`` with the states' extremes, unless it has no rows."""
    grid, width = ivp.grid, path.shape[1]
    room = 2 * grid.size + 64 if record else 1
    steps, stages = np.empty((room, 3)), np.empty((room, ivp.stage_rows, width))
    work = np.zeros((4 + STAGES, width))
    slopes = work[4:]
    x, error, floors, wide_floors = work[0], work[1], work[2], work[3]
    p, is_fused = (
        first_inputs(ivp, values),
        ivp.functions[FUSED_FORWARD] != 0 and (ivp.is_wide != 0 or len(state_extremes) == 0),
    )
    smallest_start = 1.0  # the least initial state above zero, or 1: the scale of the floors
    call_forward(ivp.functions[OUTPUT], 0, grid[0], error, p, x)
    for m in range(width):
        if not abs(x[m]) < math.inf or (x[m] < ivp.least_starts[m] and ivp.goes_on == 0):
            return Tape(NOT_A_NUMBER, grid[0], 0, 0, is_fused, steps, stages)
        if x[m] > 0.0:
            smallest_start = min(smallest_start, x[m])
        path[0, m] = x[m]
    wide_floor = max(1e-4 * ivp.tolerance * smallest_start, _DEEP_FLOOR)
    # Some rates cannot be followed that deep, such as a ratio of two vanishing states. Those get a second try.
    is_deep = True
    while True:
        low_floor = _DEEP_FLOOR if is_deep else max(1e-25 * smallest_start, _DEEP_FLOOR)
        for m in range(width):
            x[m], wide_floors[m] = path[0, m], wide_floor
            floors[m] = wide_floor if x[m] == 0.0 else low_floor
        load_piece(ivp, 0, values, p)
        call_forward(ivp.functions[DERIVATIVE], 0, grid[0], x, p, slopes[0])
        extremes.begin(state_extremes, grid[0], x)
        now, explicit_steps = SolverState(UNFINISHED, grid[0], (grid[-1] - grid[0]) / 100, 0, 0, 0, 0), 0
        while now.status == UNFINISHED:
            if now.length == len(steps):
                steps, stages = _doubled(steps), _doubled(stages)
            stiff = now.stiff_steps >= STIFF_STEPS
            if is_fused and not stiff:
                now = _fused_forward(
                    ivp, values, path, record, now, low_floor, steps, stages, work, p, slopes, state_extremes
                )
            else:
                now = _step_forward(
                    ivp, values, path, record, now, low_floor, steps, stages, work, p, slopes, state_extremes
                )
            if not stiff:
                explicit_steps = now.length
        if now.status == SOLVED or now.status == NEEDS_JACOBIAN or not is_deep:
            return Tape(now.status, now.t, now.length, explicit_steps, is_fused, steps, stages)
        is_deep = False


@helper
def _fused_forward(
    ivp: InitialValueProblem, values: NDArray, path: NDArray, record: bool, now: SolverState, low_floor: float,
    steps: NDArray, stages: NDArray, work: NDArray, p: NDArray, slopes: NDArray, state_extremes: NDArray,
) -> SolverState:  # fmt: skip
    """Like :func:`_step_forward`, by the loop that is compiled for this model, or by that for wide ones."""
    state, wide_floor = np.empty(len(now)), work[3, 0]
    store(state, 0, now)
    numbers = (values.size, int(record), len(steps), low_floor, wide_floor)
    arrays = (values, p, path, steps, stages, work, slopes, state)
    if ivp.is_wide:
        call(ivp.functions[FUSED_FORWARD], (ivp, *numbers, *arrays, state_extremes, len(state_extremes)))
    else:
        call(ivp.functions[FUSED_FORWARD], (ivp, *numbers, *arrays))
    return SolverState(int(state[0]), state[1], state[2], int(state[3]), int(state[4]), int(state[5]), int(state[6]))


@helper
def _step_forward(
    ivp: InitialValueProblem, values: NDArray, path: NDArray, record: bool, now: SolverState, low_floor: float,
    steps: NDArray, stages: NDArray, work: NDArray, p: NDArray, slopes: NDArray, state_extremes: NDArray,
) -> SolverState:  # fmt: skip
    """Take steps until the solve ends, the tape is full, or the explicit method is to give way to the implicit one.

    The error allowed is relative down to ``low_floor``, since an epidemic can regrow from next to nothing. Relative
    error means nothing in a counter, or in a state that is still rising from zero, so those have a wide floor.
    """
    x, error, floors, wide_floors = work[0], work[1], work[2], work[3]
    grid, n, width, tolerance = ivp.grid, ivp.n_states, x.size, ivp.tolerance
    derivative, is_deep = ivp.functions[DERIVATIVE], low_floor == _DEEP_FLOOR
    _, t, h, piece, length, attempts, stiff_steps = now
    stiff = stiff_steps >= STIFF_STEPS
    while piece < grid.size - 1:
        end = grid[piece + 1]
        if length == len(steps) or (stiff_steps >= STIFF_STEPS and not stiff):
            return SolverState(UNFINISHED, t, h, piece, length, attempts, stiff_steps)
        attempts += 1
        if attempts > ivp.most_steps:
            return SolverState(TOO_MANY_STEPS, t, h, piece, length, attempts, stiff_steps)
        size, ends_piece = step_control.size_within_piece(h, end - t)
        stage = stages[length]
        needs_wide_floors = step_control.is_too_short_for_relative_error(size, t) or (stiff and not is_deep)
        step_floors = wide_floors if needs_wide_floors else floors
        if stiff:
            pullback = ivp.functions[DERIVATIVE_PULLBACK]
            if not pullback:
                return SolverState(NEEDS_JACOBIAN, t, h, piece, length, attempts, stiff_steps)
            implicit.step(derivative, pullback, t, size, x, p, stage, slopes, error, tolerance, step_floors)
        else:
            explicit.step(derivative, t, size, x, p, stage, slopes, error)
        ratio = _error_ratio(x, stage[STAGES - 1], error, n, tolerance, step_floors)
        next_width = grid[min(piece + 2, grid.size - 1)] - end
        grid_sets_size = ends_piece and ratio < step_control.SAFE_ERROR_RATIO and next_width <= h
        if not grid_sets_size:
            h = step_control.next_size(h, size, ratio, implicit.ERROR_ORDER if stiff else explicit.ERROR_ORDER)
        if ratio > 1.0:
            status = step_control.status_after_rejection(h, t, end, ratio)
            if status != UNFINISHED:
                return SolverState(status, t, h, piece, length, attempts, 0)
            continue
        if record:
            steps[length, 0], steps[length, 1], steps[length, 2] = t, size, piece
            length += 1
        t = end if ends_piece else t + size
        for m in range(n):
            reached = abs(stage[STAGES - 1, m])
            if reached < abs(x[m]) or floors[m] < wide_floors[m]:
                if stiff:
                    floors[m] = min(low_floor + _DEEP_STIFF_TOLERANCE * reached, wide_floors[m])
                else:
                    floors[m] = low_floor
        for m in range(width):
            x[m], slopes[0, m] = stage[STAGES - 1, m], slopes[STAGES - 1, m]
        steps_left = ivp.most_steps - attempts
        if not stiff and step_control.implicit_steps_pay(h, grid[-1] - t, grid.size - piece, width, steps_left):
            stiffness = explicit.stiffness(size, n, stage, slopes, step_floors)
            stiff_steps = step_control.counted_stiff_steps(stiff_steps, stiffness)
        if len(state_extremes):
            least = least_followed(low_floor, wide_floors[0] if stiff else low_floor)
            extremes.note_step(state_extremes, derivative, t, size, x, p, least, slopes[1:3])  # those slopes are spent
        if t >= end:
            piece += 1
            for m in range(width):
                path[piece, m] = x[m]
                if m >= n:
                    x[m] = 0.0  # a counter starts again
            if ivp.stretches[piece] == piece and load_piece(ivp, piece, values, p):
                call_forward(derivative, 0, t, x, p, slopes[0])
    return SolverState(SOLVED, t, h, piece, length, attempts, stiff_steps)


@helper
def pull_back(ivp: InitialValueProblem, values: NDArray, tape: Tape, path_bar: NDArray, values_bar: NDArray) -> None:
    """Add to ``values_bar`` the gradient of L = Σₖ path_barₖ · pathₖ, by the discrete adjoint of the tape's steps.

    With xₙ₊₁ = Φₙ(xₙ, p) for step n, the adjoint x_bar = ∂L/∂x goes back from the end:

        p_bar += (∂Φₙ/∂p)ᵀ x_bar,    x_bar ← (∂Φₙ/∂x)ᵀ x_bar.

    It gains path_barₖ as it passes time k of the grid. At the start, p_bar += (∂x₀/∂p)ᵀ x_bar.
    """
    n, pullback = ivp.n_states, ivp.functions[DERIVATIVE_PULLBACK]
    p, p_bar = first_inputs(ivp, values), np.zeros(ivp.n_inputs)
    work = np.zeros((STAGES + 2, path_bar.shape[1]))
    x_bar = work[-1]
    fused_steps, entered, loaded = tape.explicit_steps if tape.is_fused else 0, -1, 0
    for index in range(tape.length - 1, fused_steps - 1, -1):
        t, size, piece = tape.steps[index, 0], tape.steps[index, 1], int(tape.steps[index, 2])
        if piece != entered:
            loaded = entered = change_piece(ivp, loaded, piece, values, p, p_bar, values_bar)
            for m in range(x_bar.size):
                carried = x_bar[m] if m < n else 0.0  # a counter has no effect on later pieces
                x_bar[m] = path_bar[piece + 1, m] + carried
        if index < tape.explicit_steps:
            explicit.pull_back(pullback, t, size, p, tape.stages[index], x_bar, p_bar, work)
        else:
            implicit.pull_back(pullback, t, size, p, tape.stages[index], x_bar, p_bar, work)
    if fused_steps:
        unload_piece(ivp, loaded, p_bar, values_bar)
        arrays = (values, values_bar, p, p_bar, path_bar, tape.steps, tape.stages, x_bar)
        call(ivp.functions[FUSED_BACKWARD], (ivp, values.size, fused_steps, entered, *arrays))
    for m in range(n):
        x_bar[m] += path_bar[0, m]
    call_pullback(ivp.functions[OUTPUT_PULLBACK], 0, ivp.grid[0], work[0], p, x_bar, work[1], p_bar)
    unload_piece(ivp, 0, p_bar, values_bar)
    for j in range(ivp.n_inputs):
        values_bar[j] += p_bar[j]


@helper
def _run_one(
    ivp: InitialValueProblem, values: NDArray, path: NDArray, path_bar: NDArray, values_bar: NDArray,
    state_extremes: NDArray,
) -> tuple[int, float]:  # fmt: skip
    tape = _solve_with_extremes(ivp, values, path, path_bar.size > 0, state_extremes)
    if path_bar.size and tape.status == SOLVED:
        pull_back(ivp, values, tape, path_bar, values_bar)
    return tape.status, tape.reached


@entry_point
def run_many(
    ivp: InitialValueProblem, values: NDArray, paths: NDArray, paths_bar: NDArray, values_bar: NDArray,
    endings: NDArray, state_extremes: NDArray,
) -> None:  # fmt: skip
    """Solve for each row; then, unless ``paths_bar`` is empty, pull it back.

    A row of ``endings`` gets the status and the time reached. ``state_extremes`` is filled unless it is empty.
    """
    for i in range(len(values)):
        endings[i, 0], endings[i, 1] = _run_one(
            ivp, values[i], paths[i], paths_bar[i], values_bar[i], state_extremes[i]
        )
