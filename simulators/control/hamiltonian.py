"""How far a plan is from Pontryagin's control law, by a quadratic model of the Hamiltonian in the controls."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from simulators.control.evaluation import Evaluation
from simulators.control.mesh import Mesh
from simulators.control.problem import partial_derivatives
from simulators.language.expressions import evaluate

_BISECTIONS = 60
_ROUNDS_OVER_LIMITS = 8


def running_cost_curvature(mesh: Mesh, evaluation: Evaluation) -> NDArray:
    """Return the running cost's second derivative in each level, across its range; 0 where it is not convex.

    ``evaluation`` is of one draw, at the mesh's knots.
    """
    problem = mesh.problem
    lower, upper = problem.bounds
    # All at once, as [share, control that is moved, knot]
    tried = lower + np.array([0.1, 0.5, 0.9]).reshape(3, 1, 1) * (upper - lower)
    variables = dict(evaluation.variables)
    for name, is_moved in zip(problem.free, np.eye(len(lower), dtype=bool), strict=True):
        variables[name] = np.where(is_moved[:, np.newaxis], tried, variables[name])
    low, middle, high = np.broadcast_to(evaluate(problem.integrand, variables), (3, len(lower), len(mesh.knots)))
    second_difference = problem.sign * (low + high - 2 * middle)
    is_convex = np.isfinite(second_difference) & (second_difference > 1e-13 * np.abs(middle))
    at_knots = np.where(is_convex, second_difference, 0.0) / 0.4**2
    return np.array([mesh.by_level(row) for row in at_knots]) / mesh.by_level(np.ones(len(mesh.knots)))


def pontryagin_residual(mesh: Mesh, levels: NDArray, size: float) -> float:
    """Return how much the Hamiltonian could still gain over the horizon, as a share of ``size``.

    With its slope g and curvature c in the controls, the gain at each time is the most that −(g δ + c δ² / 2) reaches,
    among the steps δ that keep to the bounds and to the limits on controls alone.
    """
    evaluation, gradient = mesh.evaluator.evaluate_with_gradient(mesh.controls(levels), np.ones(1))
    slope = mesh.pull_back(gradient) / mesh.spans
    curvature = np.maximum(running_cost_curvature(mesh, evaluation), 1e-9 * size / mesh.spans.sum())
    step = _control_law(levels, slope, curvature, *_linearised_limits(mesh, evaluation)) - levels
    gain = np.maximum(-(slope * step + curvature * step**2 / 2).sum(axis=0), 0)
    return float(gain @ mesh.spans / size)


def _linearised_limits(mesh: Mesh, evaluation: Evaluation) -> tuple[NDArray, NDArray]:
    """Return the limits on controls alone: their values as [limit, level], and gradients as [limit, control, level]."""
    problem = mesh.problem
    limits = [limit for limit in problem.limits if not problem.on_states(limit)]
    first_knots = np.searchsorted(mesh.knot_levels, np.arange(mesh.level_count))
    values = np.zeros((len(limits), len(first_knots)))
    normals = np.zeros((len(limits), len(problem.free), len(first_knots)))
    for j, limit in enumerate(limits):
        values[j] = np.minimum(evaluation.along(limit.difference)[0, first_knots], 0.0)
        for i, derivative in partial_derivatives(limit.difference, problem.free):
            normals[j, i] = problem.ranges[i] * evaluation.along(derivative)[0, first_knots]
    return values, normals


def _control_law(levels: NDArray, slope: NDArray, curvature: NDArray, values: NDArray, normals: NDArray) -> NDArray:
    """Return the levels that minimise the Hamiltonian. Each limit is met by bisecting on its Lagrange multiplier."""
    multipliers = np.zeros_like(values)
    strongest_pull = 4 * (np.abs(slope) + curvature).max(axis=0)

    def minimiser() -> NDArray:
        lagrangian_slope = slope + np.einsum("jk,jik->ik", multipliers, normals)
        return np.clip(levels - lagrangian_slope / curvature, 0, 1)

    rounds = _ROUNDS_OVER_LIMITS if len(values) > 1 else 1
    for _ in range(rounds):
        for j, normal in enumerate(normals):
            gentlest = np.where(normal != 0, np.abs(normal), np.inf).min(axis=0)
            low, high = np.zeros(levels.shape[1]), strongest_pull / gentlest
            for _ in range(_BISECTIONS):
                multipliers[j] = (low + high) / 2
                is_broken = values[j] + (normal * (minimiser() - levels)).sum(axis=0) > 0
                low = np.where(is_broken, multipliers[j], low)
                high = np.where(is_broken, high, multipliers[j])
            multipliers[j] = high
    return minimiser()
