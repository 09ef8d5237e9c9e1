"""The forward–backward sweep: Runge–Kutta for the states, its adjoint back again, then the control law.

No fixed damping suits every problem. So the step to the control law is taken as a search direction, with a line
search for its length and a quasi-Newton correction from earlier sweeps (L-BFGS-B, scaled so that its first step is
the plain sweep's). It stops on the undamped residual. Limits and budgets are met by an augmented Lagrangian.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize
from threadpoolctl import ThreadpoolController

from simulators.control.evaluation import Evaluation, PolicyEvaluator, Weights
from simulators.control.hamiltonian import running_cost_curvature
from simulators.control.mesh import Mesh, Solution
from simulators.control.outcomes import Scales
from simulators.errors import SolverError

_MOST_SWEEPS = 3000
_MULTIPLIER_UPDATES = 25
_RESIDUAL = 1e-4  # the undamped step to the control law, as a share of a control's range
_GAP = 1e-6  # where rounding stops the search before that, the most that the Hamiltonian may still gain
_INFEASIBILITY = 1e-7
_MOST_ADDED_EXCESS = 0.03  # in one minimisation; beyond that it is done again with a larger penalty parameter
_FIRST_PENALTY = 100.0
_MOST_PENALTY = 1e7
_THREAD_POOLS = ThreadpoolController()


def sweep(mesh: Mesh, levels: NDArray, scales: Scales) -> Solution:
    with _THREAD_POOLS.limit(limits=1):  # on vectors this short, BLAS's threads double the time
        return _method_of_multipliers(mesh, levels, scales)


def _method_of_multipliers(mesh: Mesh, levels: NDArray, scales: Scales) -> Solution:
    lagrangian = _AugmentedLagrangian(mesh, levels, scales)
    for _ in range(_MULTIPLIER_UPDATES):
        # Beyond a limit a flow may run backwards, and gain more than a weak penalty takes away.
        allowed_excess = lagrangian.worst_excess(levels) + _MOST_ADDED_EXCESS
        minimum = lagrangian.minimize(levels)
        while lagrangian.worst_excess(minimum) > allowed_excess and lagrangian.penalty < _MOST_PENALTY:
            lagrangian.raise_penalty()
            minimum = lagrangian.minimize(levels)
        levels = minimum
        gap = lagrangian.gap(levels)
        evaluation = lagrangian.evaluate(levels)
        infeasibility = lagrangian.update_multipliers(evaluation)
        if infeasibility <= _INFEASIBILITY and gap <= _GAP:
            return Solution(levels, evaluation.objective[0])
        if lagrangian.sweeps >= _MOST_SWEEPS:
            break
    cause = f"its limits are still off by {infeasibility:.2g}" if gap <= _GAP else f"its residual is still {gap:.2g}"
    return Solution(levels, np.nan, f"the sweep did not settle: {cause}")


class _AugmentedLagrangian:
    """The cost plus Σ w (max(λ + ρ g, 0)² − λ²) / (2 ρ), with Lagrange multipliers λ and the penalty parameter ρ.

    The constraints g ≤ 0 are each limit at each knot, and then each budget. The cost and each g are divided by their
    scales. A knot's weight w is its share of the horizon, and a budget's is 1.
    """

    def __init__(self, mesh: Mesh, levels: NDArray, scales: Scales) -> None:
        problem, horizon = mesh.problem, mesh.spans.sum()
        self.mesh, self.problem, self.cost_scale = mesh, problem, scales.objective
        self.evaluator = PolicyEvaluator.for_search(problem, mesh.blank_schedule(), mesh.knots)
        self.sweeps = 0

        # In the variables levels · preconditioner, a step down the gradient is the plain sweep's step.
        curvature = running_cost_curvature(mesh, self.evaluate(levels)) * horizon / scales.objective
        least_curvature = np.where(curvature.any(axis=1), 1e-3 * curvature.max(axis=1), 0.1)[:, np.newaxis]
        self.preconditioner = np.sqrt(np.maximum(curvature, least_curvature) * mesh.spans / horizon)

        knot_weights = (mesh.spans / np.bincount(mesh.knot_levels))[mesh.knot_levels] / horizon
        self.weights = np.append(np.tile(knot_weights, len(problem.limits)), np.ones(len(problem.budgets)))
        limit_scales = np.repeat([scales.limits[limit.text] for limit in problem.limits], len(mesh.knots))
        self.constraint_scales = np.append(limit_scales, [scales.limits[budget.text] for budget in problem.budgets])
        self.is_constrained = len(self.weights) > 0
        self.multipliers = np.zeros(len(self.weights))
        self.penalty = _FIRST_PENALTY
        self.infeasibility = np.inf

    def evaluate(self, levels: NDArray) -> Evaluation:
        return self.evaluator.evaluate(self.mesh.controls(levels))

    def worst_excess(self, levels: NDArray) -> float:
        if not self.is_constrained:
            return 0.0
        return float(self._constraints(self.evaluate(levels)).max(initial=0.0))

    def value_and_gradient(self, levels: NDArray) -> tuple[float, NDArray]:
        if self.is_constrained:
            evaluation = self.evaluate(levels)
            multipliers = self._next_multipliers(evaluation)
            penalty_term = self.weights @ (multipliers**2 - self.multipliers**2) / (2 * self.penalty)
            gradient = self.evaluator.gradient(evaluation, self._lagrangian_weights(multipliers))
        else:
            evaluation, gradient = self.evaluator.evaluate_with_gradient(self.mesh.controls(levels), np.ones(1))
            penalty_term = 0.0
        return evaluation.costs[0] / self.cost_scale + penalty_term, self.mesh.pull_back(gradient) / self.cost_scale

    def minimize(self, start: NDArray) -> NDArray:
        """Return the levels at a minimum, with the multipliers and the penalty parameter held still."""
        start_value, _ = self.value_and_gradient(start)
        residual = np.inf

        def preconditioned(variables: NDArray) -> tuple[float, NDArray]:
            nonlocal residual
            self.sweeps += 1
            levels = variables.reshape(start.shape) / self.preconditioner
            try:
                value, gradient = self.value_and_gradient(levels)
                is_finite = np.isfinite(value + gradient.sum())
            except SolverError:
                is_finite = False
            if not is_finite:  # a wall, from which the line search backs away
                return start_value + 1.0, np.zeros(variables.shape)
            residual = np.abs(self._step_to_control_law(levels, gradient)).max()
            return value, (gradient / self.preconditioner).ravel()

        def stop_when_converged(_: NDArray) -> None:
            if residual <= _RESIDUAL:
                raise StopIteration

        sweeps_left = max(1, _MOST_SWEEPS - self.sweeps)
        result = minimize(
            preconditioned,
            (start * self.preconditioner).ravel(),
            jac=True,
            method="L-BFGS-B",
            bounds=Bounds(0.0, self.preconditioner.ravel()),
            callback=stop_when_converged,
            options={"maxfun": sweeps_left, "ftol": 1e-14, "gtol": 0.0, "maxcor": 20, "maxls": 100},
        )
        return np.clip(result.x.reshape(start.shape) / self.preconditioner, 0, 1)

    def gap(self, levels: NDArray) -> float:
        """Return what the step to the control law would gain, by the quadratic model."""
        _, gradient = self.value_and_gradient(levels)
        step = self._step_to_control_law(levels, gradient)
        return float(-(gradient * step + (self.preconditioner * step) ** 2 / 2).sum())

    def update_multipliers(self, evaluation: Evaluation) -> float:
        """Set λ ← max(λ + ρ g, 0). Return how far the limits are from being met, or from being slack with λ = 0."""
        if not self.is_constrained:
            return 0.0
        multipliers = self._next_multipliers(evaluation)
        infeasibility = float(np.abs(multipliers - self.multipliers).max()) / self.penalty
        if infeasibility > max(self.infeasibility / 4, _INFEASIBILITY):
            self.raise_penalty()
        self.multipliers, self.infeasibility = multipliers, infeasibility
        return infeasibility

    def raise_penalty(self) -> None:
        self.penalty = min(5 * self.penalty, _MOST_PENALTY)

    def _constraints(self, evaluation: Evaluation) -> NDArray:
        limits = [evaluation.along(limit.difference)[0] for limit in self.problem.limits]
        budgets = [evaluation.overspend(budget) for budget in self.problem.budgets]
        return np.concatenate([*limits, *budgets]) / self.constraint_scales

    def _next_multipliers(self, evaluation: Evaluation) -> NDArray:
        return np.maximum(self.multipliers + self.penalty * self._constraints(evaluation), 0.0)

    def _lagrangian_weights(self, multipliers: NDArray) -> Weights:
        """Return the weights of the cost and the constraints in the problem's own units."""
        limits, budgets = self.problem.limits, self.problem.budgets
        unscaled = self.cost_scale * self.weights * multipliers / self.constraint_scales
        first_budget = len(unscaled) - len(budgets)
        at_knots = unscaled[:first_budget].reshape(len(limits), 1, len(self.mesh.knots))
        return Weights(
            costs=np.ones(1),
            limits=dict(zip(limits, at_knots, strict=True)),
            budgets=dict(zip(budgets, unscaled[first_budget:], strict=True)),
        )

    def _step_to_control_law(self, levels: NDArray, gradient: NDArray) -> NDArray:
        return np.clip(levels - gradient / self.preconditioner**2, 0, 1) - levels
