"""A sample average as a smooth nonlinear program, for SciPy's optimisers."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import Bounds, minimize

from simulators.control.sample_average import SampleAverage
from simulators.errors import SolverError

_UNSOLVED = 1e12  # stands for the cost and the excesses of a plan that cannot be solved


class NonlinearProgram:
    """Its variables are the levels, weighed by the time that each stands for, so that the mesh does not slow it.

    The smoothed excesses are shifted to equal the true ones at the start. The chance constraint may reach
    ``allowed_excess``, and so may the budgets if that is above zero.
    """

    def __init__(self, average: SampleAverage, start: NDArray, smoothing: float, allowed_excess: float) -> None:
        self._average, self._start, self._smoothing = average, start, smoothing
        spans = average.mesh.spans
        self._scaling = np.tile(np.sqrt(spans / spans.sum()), len(start))
        excesses = average.excesses(start)
        allowed = np.full(len(excesses), max(allowed_excess, 0.0))
        if average.aims.uncertain:
            allowed[0] = allowed_excess
        self._shift = excesses - average.excesses(start, smoothing) - allowed

    def minimize_cost(self, scale: float, tolerance: float) -> NDArray:
        """Return the levels of the least cost within the constraints. ``scale`` is a typical change in the cost."""
        start_cost = self._average.cost(self._start)

        def cost(x: NDArray) -> float:
            if not self._is_solvable(x):
                return _UNSOLVED
            return (self._average.cost(self._levels(x)) - start_cost) / scale

        def gradient(x: NDArray) -> NDArray:
            if not self._is_solvable(x):
                return np.zeros_like(x)
            return self._average.cost_gradient(self._levels(x)).ravel() / (self._scaling * scale)

        return self._minimize(cost, gradient, self._start.ravel() * self._scaling, Bounds(0, self._scaling), tolerance)

    def minimize_excess(self) -> NDArray:
        """Minimise the largest excess, which is one more variable, until there is room to spare."""
        bounds = Bounds(np.append(np.zeros(self._start.size), -0.05), np.append(self._scaling, np.inf))
        start = np.append(self._start.ravel() * self._scaling, self._average.excesses(self._start).max(initial=0.0))
        return self._minimize(lambda x: x[-1], lambda x: np.append(np.zeros(len(x) - 1), 1.0), start, bounds, 1e-9)

    def _minimize(
        self, cost: Callable, gradient: Callable, start: NDArray, bounds: Bounds, tolerance: float
    ) -> NDArray:
        aims = self._average.aims
        has_kinks = bool(aims.uncertain) or not aims.risk.is_mean  # where two draws change places
        if aims.uncertain or aims.budgets or aims.deterministic:
            constraints = {"type": "ineq", "fun": self._slacks, "jac": self._slack_gradients}
            options = {"maxiter": 80, "ftol": 1e-6} if has_kinks else {"maxiter": 300, "ftol": tolerance}
            settings = {"method": "SLSQP", "constraints": constraints, "options": options}
        else:
            if has_kinks:
                tolerance = max(tolerance, 1e-7)
            options = {"maxiter": 300, "maxcor": 30, "ftol": tolerance, "gtol": 1e-6}
            settings = {"method": "L-BFGS-B", "options": options}
        with warnings.catch_warnings(action="ignore"):
            end = minimize(cost, start, jac=gradient, bounds=bounds, **settings).x
        if np.isfinite(end).all() and self._is_solvable(end):
            return self._levels(end)
        return self._levels(start)

    def _levels(self, x: NDArray) -> NDArray:
        return np.clip(x[: self._start.size] / self._scaling, 0, 1).reshape(self._start.shape)

    def _is_solvable(self, x: NDArray) -> bool:
        try:
            return bool(np.isfinite(self._average.cost(self._levels(x))))
        except SolverError:
            return False

    def _slacks(self, x: NDArray) -> NDArray:
        """Return how far each constraint is from being broken."""
        levels = self._levels(x)
        if self._is_solvable(x):
            excesses = self._average.excesses(levels, self._smoothing) + self._shift
        else:
            excesses = self._shift + _UNSOLVED
        if len(x) > levels.size:
            excesses -= x[-1]
        return -np.append(excesses, self._average.deterministic_limits.excesses(levels))

    def _slack_gradients(self, x: NDArray) -> NDArray:
        levels, smoothed_count = self._levels(x), len(self._shift)
        smoothed = np.zeros((smoothed_count, levels.size))
        if self._is_solvable(x):
            smoothed = np.reshape(self._average.excess_gradients(levels, self._smoothing), smoothed.shape)
        deterministic = self._average.deterministic_limits.gradients(levels).reshape(-1, levels.size)
        gradients = -np.vstack([smoothed, deterministic]) / self._scaling
        if len(x) > levels.size:
            by_largest_excess = np.append(np.ones(smoothed_count), np.zeros(len(deterministic)))
            return np.column_stack([gradients, by_largest_excess])
        return gradients
