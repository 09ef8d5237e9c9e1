"""The forward–backward sweep: Runge–Kutta for the states, its adjoint back again, then the control law.

No fixed damping suits every problem. So the step to the control law is taken as a search direction, with a line
search for its length and a quasi-Newton correction from earlier sweeps. It stops on the undamped residual. All that
runs in ``kernels/control``. Limits and budgets are met here, by the method of multipliers.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from simulators.control.hamiltonian import running_cost_curvature
from simulators.control.mesh import Mesh, Solution
from simulators.control.outcomes import Scales
from simulators.kernels.control.descent import descend
from simulators.kernels.control.lagrangian import OBJECTIVE, VALUE, Lagrangian, Point
from simulators.kernels.control.quasi_newton import Memory

_MOST_SWEEPS = 3000
_SWEEPS_A_CALL = 100  # Ctrl-C is heard only between calls
_REMEMBERED_STEPS = 20
_MULTIPLIER_UPDATES = 25
_RESIDUAL = 1e-4  # the undamped step to the control law, as a share of a control's range
_GAP = 1e-6  # where rounding stops the search before that, the most that the Hamiltonian may still gain
_INFEASIBILITY = 1e-7
_MOST_ADDED_EXCESS = 0.03  # in one minimisation; beyond that it is done again with a larger penalty parameter
_FIRST_PENALTY = 100.0
_MOST_PENALTY = 1e7


def sweep(mesh: Mesh, levels: NDArray, scales: Scales) -> Solution:
    method = _MethodOfMultipliers(mesh, levels, scales)
    for _ in range(_MULTIPLIER_UPDATES):
        minimum = method.minimize_near_limits(levels)
        levels = minimum.levels.reshape(levels.shape)
        if minimum.totals[VALUE] == np.inf:
            return Solution(levels, np.nan, "the sweep did not settle: the cost or its gradient is not a number")
        gap = method.gap(minimum)
        infeasibility = method.update_multipliers(minimum)
        if infeasibility <= _INFEASIBILITY and gap <= _GAP:
            return Solution(levels, minimum.totals[OBJECTIVE])
        if method.sweeps >= _MOST_SWEEPS:
            break
    cause = f"its limits are still off by {infeasibility:.2g}" if gap <= _GAP else f"its residual is still {gap:.2g}"
    return Solution(levels, np.nan, f"the sweep did not settle: {cause}")


class _MethodOfMultipliers:
    def __init__(self, mesh: Mesh, levels: NDArray, scales: Scales) -> None:
        self.lagrangian = _first_lagrangian(mesh, scales)
        self.is_constrained = len(self.lagrangian.weights) > 0
        self.sweeps = 0
        self.infeasibility = np.inf

        # The gradient over this curvature is the plain sweep's step.
        horizon = mesh.spans.sum()
        evaluation = mesh.evaluator.evaluate(mesh.controls(levels))
        curvature = running_cost_curvature(mesh, evaluation) * horizon / scales.objective
        least_curvature = np.where(curvature.any(axis=1), 1e-3 * curvature.max(axis=1), 0.1)[:, np.newaxis]
        self.curvature = (np.maximum(curvature, least_curvature) * mesh.spans / horizon).ravel()

    def minimize_near_limits(self, start: NDArray) -> Point:
        """Beyond a limit a flow may run backwards, and gain more than a weak penalty takes away."""
        minimum = self._minimize(start)
        if _worst_excess(minimum) > _MOST_ADDED_EXCESS:
            allowed_excess = _worst_excess(self._descend(start, 0)) + _MOST_ADDED_EXCESS
            while _worst_excess(minimum) > allowed_excess and self.lagrangian.penalty < _MOST_PENALTY:
                self._raise_penalty()
                minimum = self._minimize(start)
        return minimum

    def gap(self, point: Point) -> float:
        """Return what the step to the control law would gain, by the quadratic model."""
        step = np.clip(point.levels - point.gradient / self.curvature, 0, 1) - point.levels
        return float(-(point.gradient * step + self.curvature * step**2 / 2).sum())

    def update_multipliers(self, point: Point) -> float:
        """Set λ ← max(λ + ρ g, 0). Return how far the limits are from being met, or from being slack with λ = 0."""
        if not self.is_constrained:
            return 0.0
        old_multipliers, penalty = self.lagrangian.multipliers, self.lagrangian.penalty
        multipliers = np.maximum(old_multipliers + penalty * point.constraints, 0.0)
        infeasibility = float(np.abs(multipliers - old_multipliers).max()) / penalty
        if infeasibility > max(self.infeasibility / 4, _INFEASIBILITY):
            self._raise_penalty()
        self.lagrangian, self.infeasibility = self.lagrangian._replace(multipliers=multipliers), infeasibility
        return infeasibility

    def _raise_penalty(self) -> None:
        self.lagrangian = self.lagrangian._replace(penalty=min(5 * self.lagrangian.penalty, _MOST_PENALTY))

    def _minimize(self, start: NDArray) -> Point:
        """Return a minimum, with the multipliers and the penalty parameter held still."""
        return self._descend(start, max(1, _MOST_SWEEPS - self.sweeps))

    def _descend(self, start: NDArray, most_sweeps: int) -> Point:
        point = Point(start.flatten(), np.zeros(start.size), np.zeros(len(self.lagrangian.weights)), np.zeros(2))
        memory, last_sweep = Memory.empty(_REMEMBERED_STEPS, start.size), self.sweeps + most_sweeps
        while True:
            allowed = min(_SWEEPS_A_CALL, last_sweep - self.sweeps)
            sweeps = descend(self.lagrangian, point, memory, self.curvature, _RESIDUAL, allowed)
            self.sweeps += sweeps
            if sweeps < allowed or self.sweeps >= last_sweep:
                return point


def _worst_excess(point: Point) -> float:
    return float(point.constraints.max(initial=0.0))


def _first_lagrangian(mesh: Mesh, scales: Scales) -> Lagrangian:
    """A limit's weight at a knot is the knot's share of the horizon. A budget's weight is 1."""
    problem, solver = mesh.problem, mesh.evaluator.solver
    spans = np.append(mesh.spans, problem.objective.after)
    knot_weights = spans[mesh.knot_levels] / np.bincount(mesh.knot_levels)[mesh.knot_levels] / mesh.spans.sum()
    weights = np.append(np.tile(knot_weights, len(problem.limits)), np.ones(len(problem.budgets)))
    # On an infinite scale, a limit is never passed.
    limit_scales = [
        np.where(problem.in_force(limit, mesh.knots), scales.limits[limit.text], np.inf) for limit in problem.limits
    ]
    is_planned = mesh.knot_levels < mesh.level_count
    closing_knots = np.searchsorted(mesh.knots, [problem.counted_end, *map(problem.budget_end, problem.budgets)])
    ends_a_piece = np.append(np.diff(mesh.knots) == 0, True)
    lower, upper = problem.bounds
    places = np.arange(len(solver.layout.defaults))
    return Lagrangian(
        ivp=solver.ivp,
        values=solver.layout.values(),
        lower=lower.ravel(),
        upper=upper.ravel(),
        places=np.array([places[solver.layout.positions[name]][is_planned] for name in problem.free]),
        level_indices=np.add.outer(mesh.level_count * np.arange(len(problem.free)), mesh.knot_levels[is_planned]),
        rows=solver.rows,
        pieces=solver.rows - ends_a_piece,
        last_rows=solver.rows[closing_knots],
        n_limits=len(problem.limits),
        allowances=np.array([problem.allowance(budget) for budget in problem.budgets]),
        cost_factor=problem.sign / scales.objective,
        scales=np.append(limit_scales, [scales.limits[budget.text] for budget in problem.budgets]),
        weights=weights,
        multipliers=np.zeros(len(weights)),
        penalty=_FIRST_PENALTY,
    )
