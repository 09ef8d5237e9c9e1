"""A plan's augmented Lagrangian, and its gradient: one solve forward, and one of the adjoint back again.

With Lagrange multipliers λ, the penalty parameter ρ and weights w, it is

    cost + Σ w (max(λ + ρ g, 0)² − λ²) / (2 ρ).

The constraints g ≤ 0 are each limit at each knot, and then each budget. The cost and each g are scaled.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from simulators.compiler.marks import helper
from simulators.kernels.ode import integrate
from simulators.kernels.ode.integrate import OUTPUT, OUTPUT_PULLBACK, InitialValueProblem
from simulators.kernels.ode.step_control import SOLVED
from simulators.kernels.runtime.pointers import call_forward, call_pullback
from simulators.kernels.runtime.tables import IntegerMatrix, Integers, Reals


class Lagrangian(NamedTuple):
    """The ODE's counters are the objective, then each budget. Its outputs are the terminal cost, then each limit.

    A *level* runs from 0 at a control's lower bound to 1 at its upper. Those of all controls stand in one vector.
    """

    ivp: InitialValueProblem
    values: Reals
    lower: Reals  # [control]
    upper: Reals
    places: IntegerMatrix  # [control, knot of the horizon]: where its value goes in the values
    level_indices: IntegerMatrix  # [control, knot of the horizon]: the level that holds there
    rows: Integers  # [knot]: its time in the grid
    pieces: Integers  # [knot]: the piece of the grid whose controls hold there
    last_rows: Integers  # [counter]: the time in the grid until which it counts
    n_limits: int
    allowances: Reals  # [budget]
    cost_factor: float  # times the objective, it gives the scaled cost
    scales: Reals  # [constraint]
    weights: Reals
    multipliers: Reals
    penalty: float


class Point(NamedTuple):
    """Some levels, and what follows from them."""

    levels: Reals
    gradient: Reals
    constraints: Reals
    totals: Reals  # at VALUE and OBJECTIVE


VALUE, OBJECTIVE = range(2)


@helper
def evaluate(lagrangian: Lagrangian, point: Point) -> None:
    """Fill in the point from its levels. The value is infinite where it or the gradient cannot be had."""
    ivp, values = lagrangian.ivp, lagrangian.values
    places, level_indices = lagrangian.places, lagrangian.level_indices
    for control in range(len(places)):
        for knot in range(places.shape[1]):
            level = point.levels[level_indices[control, knot]]
            values[places[control, knot]] = lagrangian.lower[control] * (1 - level) + lagrangian.upper[control] * level
    path = np.empty((ivp.grid.size, ivp.n_states + ivp.n_counters))
    tape = integrate.solve(ivp, values, path, True)
    point.totals[VALUE] = math.inf
    if tape.status != SOLVED:
        return

    path_bar, values_bar = np.zeros(path.shape), np.zeros(values.size)
    value = _of_integrals(lagrangian, point, path, path_bar)
    value += _of_outputs(lagrangian, point, path, path_bar, values_bar)
    integrate.pull_back(ivp, values, tape, path_bar, values_bar)

    for i in range(point.gradient.size):
        point.gradient[i] = 0.0
    steepness = 0.0
    for control in range(len(places)):
        for knot in range(places.shape[1]):
            slope = values_bar[places[control, knot]] * (lagrangian.upper[control] - lagrangian.lower[control])
            point.gradient[level_indices[control, knot]] += slope
            steepness += abs(slope)
    if abs(value) + steepness < math.inf:
        point.totals[VALUE] = value


@helper
def _of_integrals(lagrangian: Lagrangian, point: Point, path: NDArray, path_bar: NDArray) -> float:
    """Return the terms of the running cost and of the budgets, and put their gradient in ``path_bar``."""
    n_states, value = lagrangian.ivp.n_states, 0.0
    for counter in range(lagrangian.ivp.n_counters):
        total = 0.0
        for row in range(lagrangian.last_rows[counter] + 1):
            total += path[row, n_states + counter]
        if counter == 0:
            point.totals[OBJECTIVE] = total
            term, slope = lagrangian.cost_factor * total, lagrangian.cost_factor
        else:
            constraint = lagrangian.n_limits * lagrangian.rows.size + counter - 1
            term, slope = _penalised(lagrangian, point, constraint, total - lagrangian.allowances[counter - 1])
        value += term
        for row in range(lagrangian.last_rows[counter] + 1):
            path_bar[row, n_states + counter] = slope
    return value


@helper
def _of_outputs(lagrangian: Lagrangian, point: Point, path: NDArray, path_bar: NDArray, values_bar: NDArray) -> float:
    """Return the terms of the terminal cost and of the limits, and add their gradient to the two adjoints."""
    ivp, knots, value = lagrangian.ivp, lagrangian.rows.size, 0.0
    p, p_bar, number = integrate.first_inputs(ivp, lagrangian.values), np.zeros(ivp.n_inputs), np.zeros(1)
    for knot in range(0 if lagrangian.n_limits else knots - 1, knots):
        row, piece = lagrangian.rows[knot], lagrangian.pieces[knot]
        integrate.load_piece(ivp, piece, lagrangian.values, p)
        for output in range(0 if knot == knots - 1 else 1, lagrangian.n_limits + 1):
            k, t = ivp.n_states + output, ivp.grid[row]
            call_forward(ivp.functions[OUTPUT], k, t, path[row], p, number)
            if output == 0:
                point.totals[OBJECTIVE] += number[0]
                term, slope = lagrangian.cost_factor * number[0], lagrangian.cost_factor
            else:
                term, slope = _penalised(lagrangian, point, (output - 1) * knots + knot, number[0])
            value += term
            if slope != 0.0:
                number[0] = slope
                call_pullback(ivp.functions[OUTPUT_PULLBACK], k, t, path[row], p, number, path_bar[row], p_bar)
        integrate.unload_piece(ivp, piece, p_bar, values_bar)
    return value


@helper
def _penalised(lagrangian: Lagrangian, point: Point, constraint: int, excess: float) -> tuple[float, float]:
    """Note a constraint's ``excess``. Return its term, and the derivative of that."""
    scale, weight = lagrangian.scales[constraint], lagrangian.weights[constraint]
    point.constraints[constraint] = excess / scale
    multiplier = lagrangian.multipliers[constraint]
    raised = max(multiplier + lagrangian.penalty * excess / scale, 0.0)
    return weight * (raised * raised - multiplier * multiplier) / (2 * lagrangian.penalty), weight * raised / scale
