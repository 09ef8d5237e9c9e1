"""The shooting method: sequential quadratic programming on the levels, with a limited-memory Hessian.

It suits controls by level. Its work grows with the ODE's own, and it is at home with costs that are linear in the
controls. The constraints' gradients through the paths are dear, so they are renewed only now and then. The Lagrangian's
gradient is always exact, which is enough to reach the true optimum (Diehl, Walther, Bock and Kostina 2010).
"""

from __future__ import annotations

from collections import deque
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from simulators.control.outcomes import LIMIT_TOLERANCE, violation
from simulators.control.problem import Limit
from simulators.control.quadratic_program import Hessian, QuadraticProgram
from simulators.control.shooting_program import Point, ShootingProgram
from simulators.errors import SolverError

_REMEMBERED_STEPS = 12
_STEPS_BETWEEN_RENEWALS = 12
_STEPS_TO_JUDGE_PROGRESS = 6
_MOST_TRIALS = 8
_MOST_RESTARTS = 3
_GOOD = 3e-4  # a residual that is worth no restart
_MOST_CORRECTIONS = 3
_NEAR = -0.3  # a limit with more room than this is left out of a step, unless it is a shared supply
_MOST_NEAR = 600  # of a limit that holds in each of many levels, a step heeds only the nearest times
_LEAST_IMPORTANCE = 1e-4
_FEASIBLE = LIMIT_TOLERANCE / 10
_PENALTY = 1e3
_PENALTY_ON_SUPPLIES = 1e6  # what cannot be met must not be approached by spending what is not there


@dataclass(frozen=True)
class Optimum:
    """``residual`` is what the Lagrangian could still gain within the bounds, to first order, in the cost's unit."""

    point: Point
    residual: float
    has_settled: bool


def shoot(program: ShootingProgram, levels: NDArray, scale: float, tolerance: float, most_steps: int) -> Optimum:
    """Improve on ``levels``, until less than ``tolerance`` of ``scale``, a typical change in the cost, is to gain."""
    search, recent_gains = _Search(program, levels, scale), deque[float](maxlen=_STEPS_TO_JUDGE_PROGRESS)
    start, has_settled = search.point, True
    restarts = _MOST_RESTARTS if program.count == 1 else 0
    for done in range(most_steps):
        if done % _STEPS_BETWEEN_RENEWALS == 0:
            search.renew()
        gain = search.advance()
        if gain is None:
            search.renew()
            search.forget(10)
            gain = search.advance()
        if gain is None or (search.residual() <= tolerance and search.point.excess <= _FEASIBLE):
            break
        recent_gains.append(gain)
        if len(recent_gains) == recent_gains.maxlen and sum(recent_gains) <= tolerance / 30:
            if restarts == 0 or violation(search.point.excess) or search.least_residual() <= max(tolerance, _GOOD):
                break
            restarts -= 1  # the steps have become too short for what is left to gain
            recent_gains.clear()
            search.forget(1e-2)
    else:
        has_settled = False
    residual = scale * (search.residual() if search.residual() <= tolerance else search.least_residual())
    search.restore_feasibility()
    best = min(search.point, start, key=lambda point: (point.rank[:2], point.excess > 2 * _FEASIBLE, point.cost))
    return Optimum(best, residual, has_settled)


def within_limits(program: ShootingProgram, optimum: Optimum, scale: float) -> Optimum:
    """Move an optimum just enough to meet the limits of another program on its mesh."""
    search = _Search(program, optimum.point.levels, scale)
    search.restore_feasibility()
    return replace(optimum, point=search.point)


class _Search:
    """The cost is in units of ``scale``. A linear limit on one control is made a bound, and is no constraint."""

    def __init__(self, program: ShootingProgram, levels: NDArray, scale: float) -> None:
        self.program, self.scale, self.point = program, scale, program.at(levels)
        self.metric = np.tile(program.mesh.spans / program.mesh.spans.sum(), len(levels))
        self.lower, self.upper = np.zeros(levels.shape), np.ones(levels.shape)
        self.limits = [limit for limit in program.rows if not self._made_a_bound(limit)]
        self.lower, self.upper = self.lower.ravel(), np.maximum(self.upper, self.lower).ravel()
        self.point = self._at(levels.ravel()) if len(self.limits) < len(program.rows) else self.point
        self.penalties = np.zeros(program.size)
        for limit in self.limits:
            rows = program.rows[limit]
            self.penalties[rows] = np.where(program.is_supply[rows], _PENALTY_ON_SUPPLIES, _PENALTY)
        self.multipliers, self.merit_weights = np.zeros(program.size), np.zeros(program.size)
        self.through_paths: dict[int, NDArray] = {}
        self.history: deque[tuple[NDArray, NDArray]] = deque(maxlen=_REMEMBERED_STEPS)
        self.gradient = self._lagrangian_gradient()
        if not program.problem.curves_in_controls:
            self.metric *= self._importance()
        self.curvature = float(np.abs(self.gradient / self.metric).max()) or 1.0

    def _importance(self) -> NDArray:
        """Late effort moves the objective little, and would hardly change in steps that suit early effort."""
        slopes = np.abs(self.gradient / self.metric).reshape(self.point.levels.shape).max(axis=0)
        return np.tile(np.maximum(slopes / (slopes.max() or 1.0), _LEAST_IMPORTANCE), len(self.point.levels))

    def renew(self) -> None:
        self.through_paths.clear()

    def forget(self, stiffening: float) -> None:
        self.history.clear()
        self.curvature *= stiffening

    def residual(self) -> float:
        return self._gain_to_first_order(self.gradient, self.multipliers)

    def least_residual(self) -> float:
        """Any multipliers bound the gain, and those of the linear program bound it most closely."""
        rows, jacobian = self._linearised()
        cost_gradient = self.gradient - self.multipliers[rows] @ jacobian
        flat = Hessian.after(1e-9 * self.metric, ())
        multipliers = np.zeros(self.program.size)
        multipliers[rows] = self._subproblem(cost_gradient, flat, rows, jacobian).multipliers
        gradient = self.program.lagrangian_gradient(self.point, self.scale * multipliers) / self.scale
        return min(self.residual(), self._gain_to_first_order(gradient, multipliers))

    def _gain_to_first_order(self, gradient: NDArray, multipliers: NDArray) -> float:
        levels = self.point.levels.ravel()
        gains = np.maximum(gradient * (levels - self.lower), gradient * (levels - self.upper))
        return float(gains.sum() + multipliers @ np.abs(self.point.excesses))

    def advance(self) -> float | None:
        """Take a step, and return what it gained. Return None if none gains."""
        rows, jacobian = self._linearised()
        old_multipliers, old_levels = self.multipliers[rows], self.point.levels.ravel()
        cost_gradient = self.gradient - old_multipliers @ jacobian
        hessian = Hessian.after(self.curvature * self.metric, self.history)
        subproblem = self._subproblem(cost_gradient, hessian, rows, jacobian)
        self.multipliers = np.zeros(self.program.size)
        self.multipliers[rows] = subproblem.multipliers
        self.merit_weights = np.maximum(1.5 * self.multipliers + 1e-3, self.merit_weights / 2)
        trial = self._line_search(subproblem, rows, jacobian)
        if trial is None:
            self.gradient = self._lagrangian_gradient()
            return None
        penalty = self._merit(trial) - trial.cost / self.scale  # it is vast if the limits are out of reach
        gain, self.point = (self._merit(self.point) - self._merit(trial)) / (1 + 10 * penalty), trial
        self.gradient = self._lagrangian_gradient()
        step = trial.levels.ravel() - old_levels
        change = self.gradient - cost_gradient - subproblem.multipliers @ jacobian
        self.history.append((step, change))
        seen = step @ change / (step**2 @ self.metric + 1e-300)
        self.curvature = float(np.clip(seen, self.curvature / 4, 10 * self.curvature))
        return gain

    def restore_feasibility(self) -> None:
        """Move to the nearest plan within the limits, for as long as that helps."""
        for _ in range(_MOST_TRIALS):
            if self.point.excess <= _FEASIBLE:
                return
            rows, jacobian = self._linearised()
            distance = Hessian.after(self.metric / min(self.point.excess, 1.0), ())
            nearest = self._subproblem(np.zeros(len(self.metric)), distance, rows, jacobian)
            try:
                trial = self._at(self.point.levels.ravel() + nearest.step)
            except SolverError:
                return
            if self.penalties @ (np.maximum(trial.excesses, 0) - np.maximum(self.point.excesses, 0)) >= 0:
                return
            if trial.excess > self.point.excess / 3:
                self.renew()
            self.point = trial

    def _subproblem(self, gradient: NDArray, hessian: Hessian, rows: NDArray, jacobian: NDArray) -> QuadraticProgram:
        levels, excesses = self.point.levels.ravel(), self.point.excesses[rows]
        lower, upper = self.lower - levels, self.upper - levels
        return QuadraticProgram(gradient, hessian, excesses, jacobian, self.penalties[rows], lower, upper)

    def _line_search(self, subproblem: QuadraticProgram, rows: NDArray, jacobian: NDArray) -> Point | None:
        """Each trial is bent back towards the limits that bind, whose curvature would else spoil a good step."""
        start, length = self.point, 1.0
        for _ in range(_MOST_TRIALS):
            step = length * subproblem.step
            expected = start.excesses[rows] + jacobian @ step
            with suppress(SolverError):  # a plan that cannot be solved is a wall
                trial = self._at(start.levels.ravel() + step)
                for _ in range(_MOST_CORRECTIONS):
                    if not _FEASIBLE < trial.excess < np.inf:
                        break
                    corrected = self._at(trial.levels.ravel() + subproblem.correction(trial.excesses[rows] - expected))
                    if not self._merit(corrected) < self._merit(trial):
                        break
                    trial = corrected
                if self._merit(trial) < self._merit(start):
                    return trial
            length *= 0.3
        return None

    def _merit(self, point: Point) -> float:
        return float(point.cost / self.scale + self.merit_weights @ np.maximum(point.excesses, 0))

    def _at(self, levels: NDArray) -> Point:
        """An interior point never quite reaches a bound, so what is next to one is put on it."""
        levels = np.where(levels < self.lower + 1e-8, self.lower, levels)
        levels = np.where(levels > self.upper - 1e-8, self.upper, levels)
        return self.program.at(levels.reshape(self.point.levels.shape))

    def _lagrangian_gradient(self) -> NDArray:
        return self.program.lagrangian_gradient(self.point, self.scale * self.multipliers) / self.scale

    def _linearised(self) -> tuple[NDArray, NDArray]:
        """Return the constraints that a step must heed, and their gradients."""
        program, point = self.program, self.point
        all_rows, gradients = [np.empty(0, dtype=int)], [np.empty((0, point.levels.size))]
        highest = np.sort(point.excesses[self.penalties > 0])[::-1]
        near = max([_NEAR, *highest[_MOST_NEAR : _MOST_NEAR + 1] - 1e-12])
        for limit in self.limits:
            rows = program.rows[limit]
            controls, direct = program.direct_slopes(point, limit)
            is_near = (point.excesses[rows] > near) | (self.multipliers[rows] > 1e-6)
            if len(controls) > 1 or len(rows) == 1:
                is_near |= point.excesses[rows] > _NEAR
            heeded = np.flatnonzero(is_near | (len(controls) > 1) | (len(rows) == 1))
            slopes = np.zeros((len(heeded), *point.levels.shape))
            slopes[:, controls] = direct[heeded]
            if program.problem.on_states(limit):
                lacking = np.array([i for i in np.flatnonzero(is_near) if rows[i] not in self.through_paths])
                if len(lacking):
                    found = program.slopes_through_paths(point, limit, lacking)
                    self.through_paths.update(zip(rows[lacking], found, strict=True))
                for slope, row in zip(slopes, rows[heeded], strict=True):
                    slope += self.through_paths.get(row, 0.0)
            all_rows.append(rows[heeded])
            gradients.append(slopes.reshape(len(heeded), point.levels.size))
        return np.concatenate(all_rows), np.nan_to_num(np.vstack(gradients), posinf=0.0, neginf=0.0)

    def _made_a_bound(self, limit: Limit) -> bool:
        program = self.program
        if limit not in program.aims.deterministic or not program.is_linear(limit):
            return False
        controls, slopes = program.direct_slopes(self.point, limit)
        if len(controls) != 1 or not slopes[0].any():
            return False
        control, slope = controls[0], slopes[0].sum()
        bound = np.clip(self.point.levels[control, 0] - self.point.excesses[program.rows[limit][0]] / slope, 0, 1)
        if slope > 0:
            self.upper[control] = np.minimum(self.upper[control], bound)
        else:
            self.lower[control] = np.maximum(self.lower[control], bound)
        return True
