"""Sweeping until the Lagrangian is at a minimum. Each sweep is one evaluation of it, with its gradient."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.kernels.control.lagrangian import VALUE, Lagrangian, Point, evaluate
from simulators.kernels.control.quasi_newton import Memory, find_direction, remember, within_bounds
from simulators.kernels.runtime.cache import entry_point

_SUFFICIENT_DECREASE = 1e-4  # Wolfe's two conditions
_FLATTENING = 0.9
_MOST_TRIALS = 40
_ROUNDING = 1e-14  # of the value


@entry_point
def descend(
    lagrangian: Lagrangian, point: Point, memory: Memory, curvature: NDArray, residual: float, most_sweeps: int
) -> int:
    """Evaluate the ``point``, and move it downhill. Return the number of sweeps, apart from that first one.

    It stops when the step to the control law is within ``residual``, when rounding hides any further gain, or after
    the line search that reaches ``most_sweeps``.
    """
    evaluate(lagrangian, point)
    direction, levels, gradient = np.empty(curvature.size), np.empty(curvature.size), np.empty(curvature.size)
    trial = Point(point.levels.copy(), point.gradient.copy(), point.constraints.copy(), point.totals.copy())
    sweeps = 0
    while sweeps < most_sweeps and point.totals[VALUE] < math.inf:
        value = point.totals[VALUE]
        _copy(point.levels, levels)
        _copy(point.gradient, gradient)
        find_direction(memory, curvature, levels, gradient, direction)
        sweeps += _line_search(lagrangian, point, trial, levels, gradient, direction)
        if _distance_from_control_law(point, curvature) <= residual:
            break
        if value - point.totals[VALUE] > _ROUNDING * max(abs(value), 1.0):
            remember(memory, levels, gradient, point.levels, point.gradient)
        elif memory.written[0]:
            memory.written[0] = 0  # the plain sweep may still gain
        else:
            break
    return sweeps


@helper
def _line_search(
    lagrangian: Lagrangian, point: Point, trial: Point, levels: NDArray, gradient: NDArray, direction: NDArray
) -> int:
    """Move the ``point``, which has these ``levels`` and this ``gradient``, along the direction, bent at the bounds.

    Return the number of sweeps. A plan that cannot be solved is a wall, from which the search backs away.
    """
    value, sweeps = point.totals[VALUE], 0
    length, too_short, too_long = 1.0, 0.0, math.inf
    for _ in range(_MOST_TRIALS):
        expected, has_moved = 0.0, False
        for i in range(levels.size):
            trial.levels[i] = within_bounds(levels[i] + length * direction[i])
            expected += gradient[i] * (trial.levels[i] - levels[i])
            has_moved |= trial.levels[i] != point.levels[i]
        if not has_moved:
            break
        change = math.inf
        if expected < 0.0:
            evaluate(lagrangian, trial)
            sweeps += 1
            change = trial.totals[VALUE] - value
        if change <= _SUFFICIENT_DECREASE * expected and trial.totals[VALUE] < point.totals[VALUE]:
            _move(point, trial)
            if _slope_since(levels, point) >= _FLATTENING * expected:
                break
            too_short = length
        elif -_ROUNDING * abs(value) < expected < 0.0:
            break
        else:
            too_long = length

        if too_long == math.inf:
            length *= 4.0
        elif too_short > 0.0:
            if too_long < 1.1 * too_short:
                break
            length = (too_short + too_long) / 2
        elif change < math.inf:
            length *= min(max(expected / (2 * (expected - change)), 0.1), 0.5)  # the minimum of a parabola
        else:
            length *= 0.25
    return sweeps


@helper
def _slope_since(levels: NDArray, point: Point) -> float:
    """Return the slope at the point, along the step that led to it from ``levels``."""
    slope = 0.0
    for i in range(levels.size):
        slope += point.gradient[i] * (point.levels[i] - levels[i])
    return slope


@helper
def _distance_from_control_law(point: Point, curvature: NDArray) -> float:
    distance = 0.0
    for i in range(curvature.size):
        level = point.levels[i]
        distance = max(distance, abs(within_bounds(level - point.gradient[i] / curvature[i]) - level))
    return distance


@helper
def _move(point: Point, to: Point) -> None:
    _copy(to.levels, point.levels)
    _copy(to.gradient, point.gradient)
    _copy(to.constraints, point.constraints)
    _copy(to.totals, point.totals)


@helper
def _copy(source: NDArray, target: NDArray) -> None:
    for i in range(source.size):
        target[i] = source[i]
