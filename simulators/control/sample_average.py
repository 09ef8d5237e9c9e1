"""The sample average approximation: one cost and a few constraints, made from a policy's evaluation on many draws."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import betainc, logsumexp

from simulators.control.aims import Aims
from simulators.control.evaluation import Evaluation, PolicyEvaluator, Weights
from simulators.control.mesh import Mesh
from simulators.control.problem import Limit, partial_derivatives
from simulators.inputs import Draws
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.risks import by_rank

_FEW_DRAWS = 200
_NEGLIGIBLE_WEIGHT = 1e-7
_AMPLE_ROOM = -1e3


class _Point(NamedTuple):
    levels: NDArray
    evaluation: Evaluation
    excesses: NDArray  # of the uncertain limits, as [limit, draw, time]


class SampleAverage:
    """The cost and the constraints as functions of a plan's levels. The latest evaluation is kept, and used again.

    Constraints come as excesses, which must be at most zero: the chance constraint, if there is one, and then each
    budget. The limits that are the same in every draw are apart, in ``deterministic_limits``.
    """

    def __init__(self, mesh: Mesh, draws: Draws, aims: Aims) -> None:
        self.mesh, self.aims, self.count = mesh, aims, len(draws)
        problem = mesh.problem
        times = problem.milestones
        if aims.uncertain:
            checked = Mesh.first(problem).split()
            if len(draws) <= _FEW_DRAWS:
                checked = checked.split()
            times = np.union1d(checked.times, mesh.times)
        self._evaluator = PolicyEvaluator.for_search(
            problem, mesh.blank_schedule(), times, draws, tolerance=1e-8, most_steps=200_000
        )
        self.deterministic_limits = DeterministicLimits(mesh, aims)
        self._latest: _Point | None = None
        self._latest_cost_gradient: NDArray | None = None

    def cost(self, levels: NDArray) -> float:
        return self.aims.risk.value(self._at(levels).evaluation.costs)

    def cost_gradient(self, levels: NDArray) -> NDArray:
        evaluation = self._at(levels).evaluation
        if self._latest_cost_gradient is None:
            weights = self.aims.risk.weights(evaluation.costs)
            rows = np.flatnonzero(weights)
            self._latest_cost_gradient = self._gradient(evaluation, Weights(weights[rows], rows=rows))
        return self._latest_cost_gradient

    def excesses(self, levels: NDArray, smoothing: float = 0.0) -> NDArray:
        """With ``smoothing``, the maximum over time and the quantile over draws are both made smooth."""
        point, excesses = self._at(levels), []
        if self.aims.uncertain and smoothing:
            worst, weights = self._smooth_quantile(point.excesses, smoothing)
            excesses.append(weights @ worst)
        elif self.aims.uncertain:
            worst = point.excesses.max(axis=(0, 2))
            excesses.append(np.quantile(worst, self.aims.chance, method="inverted_cdf"))
        for budget in self.aims.budgets:
            excesses.append(np.mean(point.evaluation.overspend(budget)) / self.aims.sizes[budget.text])
        return np.array(excesses)

    def excess_gradients(self, levels: NDArray, smoothing: float) -> list[NDArray]:
        point, gradients = self._at(levels), []
        if self.aims.uncertain:
            gradients.append(self._gradient(point.evaluation, self._chance_weights(point.excesses, smoothing)))
        for budget in self.aims.budgets:
            weight = 1 / (self.count * self.aims.sizes[budget.text])
            gradients.append(self._gradient(point.evaluation, Weights(np.zeros(self.count), budgets={budget: weight})))
        return gradients

    def _at(self, levels: NDArray) -> _Point:
        if self._latest is not None and np.array_equal(levels, self._latest.levels):
            return self._latest
        controls = self.mesh.controls(levels)
        if self.aims.risk.is_mean and self.mesh.problem.terminal == 0:  # the gradient then comes with the same solve
            equal_weights = np.full(self.count, 1 / self.count)
            evaluation, gradient = self._evaluator.evaluate_with_gradient(controls, equal_weights)
            self._latest_cost_gradient = self.mesh.pull_back(gradient)
        else:
            evaluation = self._evaluator.evaluate(controls)
            self._latest_cost_gradient = None
        excesses = []
        for limit in self.aims.uncertain:
            excess = evaluation.along(limit.difference) / self.aims.sizes[limit.text]
            excess[:, ~self.mesh.problem.in_force(limit, evaluation.times)] = _AMPLE_ROOM
            excesses.append(excess)
        # The transform leaves small excesses as they are, and keeps a runaway draw from swamping its neighbours.
        self._latest = _Point(levels.copy(), evaluation, np.arcsinh(excesses))
        return self._latest

    def _gradient(self, evaluation: Evaluation, weights: Weights) -> NDArray:
        return self.mesh.pull_back(self._evaluator.gradient(evaluation, weights))

    def _smooth_quantile(self, excesses: NDArray, smoothing: float) -> tuple[NDArray, NDArray]:
        """Return each draw's worst excess, and its weight in the quantile of Harrell and Davis (1982).

        With the smoothing s, the worst of the excesses e is s log Σ exp(e / s).
        """
        worst = smoothing * logsumexp(excesses / smoothing, axis=(0, 2))
        n, chance = self.count, self.aims.chance
        weights = np.diff(betainc((n + 1) * chance, (n + 1) * (1 - chance), np.arange(n + 1) / n))
        return worst, by_rank(worst, np.where(weights > _NEGLIGIBLE_WEIGHT, weights, 0.0))

    def _chance_weights(self, excesses: NDArray, smoothing: float) -> Weights:
        """Return the smooth quantile's derivative with respect to each limit, in each draw and at each time."""
        worst, quantile_weights = self._smooth_quantile(excesses, smoothing)
        rows = np.flatnonzero(quantile_weights)
        limit_weights = {}
        for limit, excess in zip(self.aims.uncertain, excesses[:, rows], strict=True):
            softmax = np.exp((excess - worst[rows, np.newaxis]) / smoothing)
            transform_slope = 1 / (np.cosh(excess) * self.aims.sizes[limit.text])
            limit_weights[limit] = quantile_weights[rows, np.newaxis] * softmax * transform_slope
        return Weights(np.zeros(len(rows)), limits=limit_weights, rows=rows)


class DeterministicLimits:
    """The limits that hold no state and no draw, so that they need no solve. Each is checked at times of its own."""

    def __init__(self, mesh: Mesh, aims: Aims) -> None:
        self.mesh, self.problem, self._sizes = mesh, mesh.problem, aims.sizes
        self._checks = [(limit, *self._check_points(limit)) for limit in aims.deterministic]

    def excesses(self, levels: NDArray) -> NDArray:
        excesses = [np.empty(0)]
        for limit, times, shares in self._checks:
            difference = evaluate(limit.difference, self._variables(levels, times, shares))
            excesses.append(np.broadcast_to(difference, times.shape) / self._sizes[limit.text])
        return np.concatenate(excesses)

    def gradients(self, levels: NDArray) -> NDArray:
        """Return [excess, control, level]."""
        gradients = [np.empty((0, *levels.shape))]
        for limit, times, shares in self._checks:
            variables = self._variables(levels, times, shares)
            slopes = np.zeros((len(levels), len(times)))
            for row, derivative in partial_derivatives(limit.difference, self.problem.free):
                slopes[row] = evaluate(derivative, variables) / self._sizes[limit.text]
            gradients.append(np.nan_to_num(np.einsum("ct,tl->tcl", slopes * self.problem.ranges, shares)))
        return np.concatenate(gradients)

    def _variables(self, levels: NDArray, times: NDArray, shares: NDArray) -> dict[str, NDArray | float]:
        lower, _ = self.problem.bounds
        controls = dict(zip(self.problem.free, lower + self.problem.ranges * (levels @ shares.T), strict=True))
        return {**self.problem.model.inputs, **controls, TIME.name: times}

    def _check_points(self, limit: Limit) -> tuple[NDArray, NDArray]:
        """Return the times at which to check a limit, and how much each level counts at each."""
        mesh, free = self.mesh, self.problem.free
        holds_time = limit.difference.has(TIME)
        derivatives = [derivative for _, derivative in partial_derivatives(limit.difference, free)]
        is_linear = names_in(*derivatives).isdisjoint(free)
        if is_linear and not holds_time:
            times = mesh.times  # it holds between the levels if it holds at them
        else:
            times = np.union1d(mesh.split().split().times, Mesh.first(self.problem).times)
        if holds_time and mesh.blocks is not None:
            times = np.union1d(times, np.nextafter(mesh.blocks[1:], -np.inf))
        if self.problem.objective.after:
            times = np.union1d(times[times < self.problem.end], np.nextafter(self.problem.end, -np.inf))
        shares = mesh.level_shares(times)
        if holds_time:
            return times, shares
        _, distinct = np.unique(shares, axis=0, return_index=True)
        return times[distinct], shares[distinct]
