"""The solver's loops over explicit steps, compiled for one model, with its states in registers.

They take the same steps as the loops of :mod:`integrate`, which go on from here if the model proves stiff. The model's
own functions are those that :mod:`fused` writes. They take and give tuples, and the errors are judged in one vector.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from simulators.compiler.marks import inlined
from simulators.compiler.types import INTEGER, NOTHING, REAL, REALS, Signature
from simulators.kernels.ode import step_control
from simulators.kernels.ode.explicit import ERROR_ORDER
from simulators.kernels.ode.integrate import DERIVATIVE, InitialValueProblem, load_piece, unload_piece
from simulators.kernels.ode.step_control import SOLVED, STIFF_STEPS, TOO_MANY_STEPS, UNFINISHED
from simulators.kernels.runtime.bits import likely
from simulators.kernels.runtime.pointers import as_array, call_forward
from simulators.kernels.runtime.tables import reader
from simulators.kernels.runtime.tuples import lanes_of, linear_combination, load, store
from simulators.kernels.runtime.vectors import Vector, count_true, sum_of, vector_from, where

# Those of the two loops, without their first argument.
FORWARD = Signature(NOTHING, (INTEGER, INTEGER, INTEGER, INTEGER, REAL, REAL, *[REALS] * 8))
BACKWARD = Signature(NOTHING, (INTEGER, INTEGER, INTEGER, INTEGER, *[REALS] * 8))

_AFRESH_MASK = 63  # every 64th step takes its exponentials afresh, so that rounding cannot pile up

_read_problem = reader(InitialValueProblem)


class FusedModel(NamedTuple):
    """A model's generated functions. The tuples of zeros tell the compiler how many numbers there are of each kind."""

    exponentials: Callable  # puts a step's on the tape, and says whether the next step's can be grown from them
    step: Callable
    step_pullback: Callable
    without_counters: Callable
    add_to_inputs: Callable
    columns: tuple[float, ...]
    inputs: tuple[float, ...]
    wanted_inputs: tuple[float, ...]
    padding: tuple[float, ...]  # what the columns lack of a power of two


@inlined
def _in_lanes(model: FusedModel, columns: tuple) -> Vector:
    return vector_from(*columns, *model.padding)


@inlined
def _is_everywhere(mask: Vector) -> bool:
    return count_true(~mask) == 0


@inlined
def _error_ratio(model: FusedModel, error: Vector, allowed: Vector, new_size: Vector) -> float:
    ratios = error / allowed
    if likely(_is_everywhere((ratios < math.inf) & (new_size < math.inf))):
        return max(lanes_of(ratios, model.columns))
    return math.inf


@inlined
def step_forward(
    model: FusedModel, problem: int, value_count: int, record: int, room: int, low_floor: float, wide_floor: float,
    values_pointer: Any, p_pointer: Any, path: Any, steps: Any, stages: Any, work: Any, slope_pointer: Any, state: Any,
) -> None:  # fmt: skip
    """Go on from the ``state``, a ``SolverState``, until the solve ends, the tape is full or the model proves stiff."""
    ivp, width = _read_problem(problem), len(model.columns)
    values, p = as_array(values_pointer, (value_count,)), as_array(p_pointer, (ivp.n_inputs,))
    grid, tolerance, last_point = ivp.grid, ivp.tolerance, ivp.grid.size - 1
    status, t, h = UNFINISHED, state[1], state[2]
    piece, length, attempts, stiff_steps = int(state[3]), int(state[4]), int(state[5]), int(state[6])
    x, floors = load(work, 0, model.columns), _in_lanes(model, load(work, 2 * width, model.columns))
    is_state = _in_lanes(model, model.without_counters(load(work, 3 * width, model.columns))) > 0.0
    floors, low_floors = where(floors > 0.0, floors, wide_floor), where(is_state, low_floor, wide_floor)
    x_size, goes_on = abs(_in_lanes(model, x)), piece < last_point
    while goes_on:  # over stretches, so that what depends on the inputs alone is worked out once in each
        inputs, slope = load(p, 0, model.inputs), load(slope_pointer, 0, model.columns)
        last_size = 0.0  # of the step before, if this one can take over its exponentials
        while True:
            goes_on = False
            if length == room or stiff_steps >= STIFF_STEPS:
                break
            attempts += 1
            if attempts > ivp.most_steps:
                status = TOO_MANY_STEPS
                break
            end = grid[piece + 1]
            size, ends_piece = step_control.size_within_piece(h, end - t)
            earlier = length - record if size == last_size and attempts & _AFRESH_MASK else -1
            can_grow, last_size = model.exponentials(t, size, inputs, stages, length, earlier), 0.0
            new, new_slope, errors, rise, run = model.step(t, size, x, slope, inputs, stages, length)
            step_floors = floors
            if step_control.is_too_short_for_relative_error(size, t):
                step_floors = where(is_state, wide_floor, wide_floor)
            error, new_size = abs(_in_lanes(model, errors)), abs(_in_lanes(model, new))
            relative = tolerance * max(x_size, new_size)
            grid_sets_size = ends_piece and grid[min(piece + 2, last_point)] - end <= h
            safe_error = step_control.SAFE_ERROR_RATIO * (step_floors + relative)
            if not (grid_sets_size and _is_everywhere((error < safe_error) & (new_size < math.inf))):
                rounding = step_control.COUNTER_ROUNDING * max(lanes_of(where(is_state, x_size, 0.0), model.columns))
                allowed = where(is_state, step_floors, max(step_floors, rounding)) + relative
                ratio = _error_ratio(model, error, allowed, new_size)
                if not (grid_sets_size and ratio < step_control.SAFE_ERROR_RATIO):
                    h = step_control.next_size(h, size, ratio, ERROR_ORDER)
                if ratio > 1.0:
                    status = step_control.status_after_rejection(h, t, end, ratio)
                    if status == UNFINISHED:
                        continue
                    break
            store(steps, 3 * length, (t, size, float(piece)))
            length += record
            last_size = size if can_grow else 0.0
            t = end if ends_piece else t + size
            if step_control.stiffness_matters(h, grid[-1] - t, grid.size - piece):
                scales = new_size + step_floors
                total_rise = sum_of(where(is_state, abs(_in_lanes(model, rise)) / scales, 0.0))
                total_run = sum_of(where(is_state, abs(_in_lanes(model, run)) / scales, 0.0))
                stiffness = size * total_rise / total_run if total_run > 0 else 0.0
                stiff_steps = step_control.counted_stiff_steps(stiff_steps, stiffness)
            floors = where((new_size < x_size) | (floors < wide_floor), low_floors, floors)
            x, slope, x_size = new, new_slope, new_size
            if t >= end:
                piece += 1
                store(path, piece * width, x)
                x, x_size = model.without_counters(x), where(is_state, x_size, 0.0)
                goes_on = piece < last_point
                if not goes_on or ivp.stretches[piece] == piece:
                    break
        store(work, 0, x)
        store(slope_pointer, 0, slope)
        if goes_on and load_piece(ivp, piece, values, p):
            call_forward(ivp.functions[DERIVATIVE], 0, t, work, p, slope_pointer)
    store(work, 2 * width, lanes_of(floors, model.columns))
    store(state, 0, (SOLVED if piece == last_point else status, t, h, piece, length, attempts, stiff_steps))


@inlined
def step_backward(
    model: FusedModel, problem: int, value_count: int, length: int, entered: int, values_pointer: Any,
    values_bar_pointer: Any, p_pointer: Any, p_bar_pointer: Any, path_bar: Any, steps: Any, stages: Any,
    x_bar_pointer: Any,
) -> None:  # fmt: skip
    """Carry the adjoint back over the tape's first ``length`` steps. It has passed the end of the piece ``entered``."""
    ivp, width = _read_problem(problem), len(model.columns)
    values, values_bar = as_array(values_pointer, (value_count,)), as_array(values_bar_pointer, (value_count,))
    p, p_bar = as_array(p_pointer, (ivp.n_inputs,)), as_array(p_bar_pointer, (ivp.n_inputs,))
    x_bar, index = load(x_bar_pointer, 0, model.columns), length - 1
    while index >= 0:
        stretch = ivp.stretches[int(steps[3 * index + 2])]
        load_piece(ivp, stretch, values, p)
        inputs, inputs_bar = load(p, 0, model.inputs), model.wanted_inputs
        while index >= 0:
            t, size, piece = steps[3 * index], steps[3 * index + 1], int(steps[3 * index + 2])
            if piece < stretch:
                break
            if piece != entered:
                seen = load(path_bar, (piece + 1) * width, model.columns)
                x_bar, entered = linear_combination((1.0, 1.0), (seen, model.without_counters(x_bar))), piece
            x_bar, inputs_bar = model.step_pullback(t, size, inputs, stages, index, x_bar, inputs_bar)
            index -= 1
        model.add_to_inputs(inputs_bar, p_bar)
        unload_piece(ivp, stretch, p_bar, values_bar)
    store(x_bar_pointer, 0, x_bar)
