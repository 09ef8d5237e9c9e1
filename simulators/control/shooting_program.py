"""A plan as a nonlinear program in its levels alone: the states come from solving the ODE, in one draw or in many.

Each limit is a constraint at each of some times, and each budget is one more. A constraint's gradient has a *direct*
part, with the paths held still, and a part through the paths, which costs an adjoint solve of its own.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simulators.control.aims import Aims
from simulators.control.evaluation import Evaluation, PolicyEvaluator, Weights
from simulators.control.mesh import Mesh
from simulators.control.outcomes import violation
from simulators.control.problem import Limit, partial_derivatives
from simulators.inputs import Draws
from simulators.language.expressions import TIME, names_in
from simulators.schedules import Interpolation

_DRAWS_FOR_A_BUDGET = 8


@dataclass(frozen=True)
class Point:
    """Some levels, and what follows. ``deciding`` is the draw that gives each excess; a budget's is their mean.

    ``overspend`` is the largest excess of the limits that hold a control, which are kept before any other.
    """

    levels: NDArray
    evaluation: Evaluation
    cost: float
    excesses: NDArray
    deciding: NDArray
    overspend: float

    @property
    def excess(self) -> float:
        return float(self.excesses.max(initial=-np.inf))

    @property
    def rank(self) -> tuple[float, float, float]:
        return violation(self.overspend), violation(self.excess), self.cost


class ShootingProgram:
    """The uncertain limits are to hold in the draws that come nearest to meeting them, as many as the chance asks."""

    def __init__(self, mesh: Mesh, draws: Draws, aims: Aims, added_times: NDArray | None = None) -> None:
        self.mesh, self.problem, self.aims, self.count = mesh, mesh.problem, aims, len(draws)
        self._changing = {*self.problem.model.states, *draws.curves, TIME.name}
        self.times = self._times(added_times)
        self.evaluator = PolicyEvaluator.for_search(
            self.problem, mesh.blank_schedule(), self.times, draws, tolerance=1e-8, most_steps=200_000
        )
        interpolation = Interpolation(mesh.knots, self.times)
        self.shares = np.column_stack([interpolation.of(mesh.knot_levels == k) for k in range(len(mesh.spans))])

        # The times of each limit's constraints, and where those stand among all.
        at_one_level = np.unique(self.shares.argmax(axis=0))
        self.columns = {
            limit: at_one_level if self.is_linear(limit) else np.flatnonzero(self.problem.in_force(limit, self.times))
            for limit in self.problem.limits
        }
        counts = [*map(len, self.columns.values()), *[1] * len(aims.budgets)]
        self.rows = {
            limit: np.arange(end - count, end)
            for limit, count, end in zip([*self.columns, *aims.budgets], counts, np.cumsum(counts), strict=True)
        }
        self.size = sum(counts)
        self.is_supply = np.zeros(self.size, dtype=bool)
        for limit, rows in self.rows.items():
            self.is_supply[rows] = not names_in(limit.difference).isdisjoint(self.problem.free)

    def is_linear(self, limit: Limit) -> bool:
        """Whether it is linear in the controls, and the same at all times."""
        slopes = [slope for _, slope in partial_derivatives(limit.difference, self.problem.free)]
        return names_in(limit.difference).isdisjoint(self._changing) and names_in(*slopes).isdisjoint(self.problem.free)

    def at(self, levels: NDArray) -> Point:
        evaluation = self.evaluator.evaluate(self.mesh.controls(levels))
        by_draw = {
            limit: np.nan_to_num(evaluation.along(limit.difference)[:, columns], nan=np.inf) / self._scale(limit)
            for limit, columns in self.columns.items()
        }
        kept = np.arange(self.count)
        if self.aims.uncertain:
            worst = np.max([by_draw[limit].max(axis=1) for limit in self.aims.uncertain], axis=0)
            kept = np.argsort(worst, kind="stable")[: math.ceil(self.aims.chance * self.count - 1e-9)]
        excesses, deciding = np.empty(self.size), np.zeros(self.size, dtype=int)
        for limit, excess in by_draw.items():
            excesses[self.rows[limit]] = excess[kept].max(axis=0)
            deciding[self.rows[limit]] = kept[excess[kept].argmax(axis=0)]
        for budget in self.aims.budgets:
            excesses[self.rows[budget]] = evaluation.overspend(budget).mean() / self._scale(budget)
        overspend = float(excesses[self.is_supply].max(initial=-np.inf))
        return Point(levels, evaluation, self.aims.risk.value(evaluation.costs), excesses, deciding, overspend)

    def lagrangian_gradient(self, point: Point, multipliers: NDArray) -> NDArray:
        """Return the exact gradient of the cost plus the multipliers times the excesses. It is one adjoint a draw."""
        limits = {}
        for limit, columns in self.columns.items():
            rows = self.rows[limit]
            if multipliers[rows].any():
                limits[limit] = np.zeros((self.count, len(self.times)))
                limits[limit][point.deciding[rows], columns] = multipliers[rows] / self._scale(limit)
        budgets = {
            budget: multipliers[self.rows[budget][0]] / (self.count * self._scale(budget))
            for budget in self.aims.budgets
        }
        weights = Weights(self.aims.risk.weights(point.evaluation.costs), limits, budgets)
        return self.mesh.pull_back(self.evaluator.gradient(point.evaluation, weights)).ravel()

    def direct_slopes(self, point: Point, limit: Limit) -> tuple[list[int], NDArray]:
        """Return the controls that a limit holds, and the direct part as [its constraint, such a control, level]."""
        derivatives = partial_derivatives(limit.difference, self.problem.free)
        rows, controls = self.rows[limit], [control for control, _ in derivatives]
        slopes = np.empty((len(rows), len(controls), len(self.mesh.spans)))
        gaps = np.diff(self.times)
        durations = (np.append(gaps, 0) + np.append(0, gaps)) / 2
        for position, (_, derivative) in enumerate(derivatives):
            along = np.nan_to_num(point.evaluation.along(derivative), posinf=0.0, neginf=0.0)
            if limit in self.columns:
                columns = self.columns[limit]
                slopes[:, position] = along[point.deciding[rows], columns, np.newaxis] * self.shares[columns]
            else:
                slopes[:, position] = (along.mean(axis=0) * durations) @ self.shares
        return controls, slopes * self.problem.ranges[controls] / self._scale(limit)

    def slopes_through_paths(self, point: Point, limit: Limit, which: NDArray) -> NDArray:
        """Return the other part, as [constraint, control, level], for those of a limit's constraints ``which``.

        A budget's is from a few draws alone.
        """
        if limit in self.columns:
            draws, columns = point.deciding[self.rows[limit][which]], self.columns[limit][which]
            at_knots = self.evaluator.gradients_through_paths(point.evaluation, limit.difference, draws, columns)
            return np.array([self.mesh.pull_back(gradient) for gradient in at_knots]) / self._scale(limit)
        draws = np.arange(min(self.count, _DRAWS_FOR_A_BUDGET))
        weights = Weights(np.zeros(len(draws)), budgets={limit: 1 / (len(draws) * self._scale(limit))}, rows=draws)
        whole = self.mesh.pull_back(self.evaluator.gradient(point.evaluation, weights))[np.newaxis]
        controls, direct = self.direct_slopes(point, limit)
        whole[:, controls] -= direct
        return whole

    def _scale(self, limit: Limit) -> float:
        return self.aims.sizes[limit.text]

    def _times(self, added: NDArray | None) -> NDArray:
        """A time at which the controls jump stands twice, for its two sides."""
        mesh = self.mesh
        times = np.union1d(mesh.times, Mesh.first(self.problem).times)
        if not all(map(self.is_linear, self.problem.limits)):
            times = np.union1d(times, (times[1:] + times[:-1]) / 2)
        if added is not None:
            distances = np.abs(added[:, np.newaxis] - times).min(axis=1)
            times = np.union1d(times, added[distances > 1e-9 * (times[-1] - times[0])])
        return np.sort(np.append(times, mesh.jumps))
