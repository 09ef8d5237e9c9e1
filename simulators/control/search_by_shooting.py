"""The search for a plan by the shooting method, at given values or over draws."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from simulators.control.aims import Aims
from simulators.control.mesh import Mesh
from simulators.control.outcomes import LIMIT_TOLERANCE, SearchResult, violation
from simulators.control.problem import ControlProblem
from simulators.control.shooting import Optimum, shoot, within_limits
from simulators.control.shooting_program import Point, ShootingProgram
from simulators.errors import SolverError
from simulators.inputs import Draws
from simulators.schedules import Schedule

MOST_RESIDUAL = 1e-3

_CONSTANT_SHARES = (0, 0.02, 0.1, 0.5, 1)
_MOST_STARTS = 4
_DISTINCT = 0.05
_OUT_OF_REACH = 0.05
_DRAWS_FOR_STARTS = 20
_MOST_REFINEMENTS = 3
_MOST_LEVELS_REFINED = 800
_MOST_RECHECKS = 4
_TOLERANCE_FOR_A_START = 3e-3
_TOLERANCE_FOR_DRAWS = 5e-4
_TOLERANCE = 5e-5


class SearchByShooting:
    """A short search from each of a few starts, on a few draws. The best is then settled on all of them."""

    def __init__(self, problem: ControlProblem, draws: Draws, aims: Aims, sampled: bool = False) -> None:
        self.problem, self.draws, self.aims = problem, draws, aims
        self.tolerance = _TOLERANCE_FOR_DRAWS if sampled or len(draws) > 1 else _TOLERANCE
        self.few = draws.take(np.arange(min(len(draws), _DRAWS_FOR_STARTS)))

    def best_constant(self) -> SearchResult:
        with threadpool_limits(1):
            return self._search(Mesh.for_constants(self.problem), (), most_starts=1)

    def best(self, guesses: Sequence[Schedule]) -> SearchResult:
        """The result is at least as good as each of the ``guesses`` that meets the limits."""
        with threadpool_limits(1):
            return self._search(Mesh.first(self.problem), guesses, _MOST_STARTS)

    def _search(self, mesh: Mesh, guesses: Sequence[Schedule], most_starts: int) -> SearchResult:
        program = ShootingProgram(mesh, self.few, self.aims)
        baseline = mesh.levels(self.problem.constant())
        guessed = [mesh.levels(guess) for guess in guesses]
        constants = _ranked(program, [baseline, *(np.full(baseline.shape, share) for share in _CONSTANT_SHARES)])
        points = sorted(
            [*_ranked(program, guessed), *constants[: 1 if guesses else None]], key=lambda point: point.rank
        )
        if not points:
            return SearchResult(self.problem.constant(), 0.0, np.inf, "no plan to start from could be solved")
        cost_range = float(np.ptp([point.cost for point in (*points, *constants)]))
        size = max(self.aims.risk.value(points[0].evaluation.score().objective_size), 1e-6 * cost_range) or 1.0
        scale = min(size, cost_range or size)  # a part of the objective that no plan moves must not hide the rest

        starts: list[NDArray] = []
        for point in points:
            is_distinct = all(mesh.distance(point.levels, levels) > _DISTINCT * levels.max() for levels in starts)
            if is_distinct and len(starts) < most_starts:
                starts.append(point.levels)
        optima: list[Optimum] = []
        for levels in starts:
            optima.append(shoot(program, levels, scale, _TOLERANCE_FOR_A_START, 25))
            if len(optima) > 1 and all(optimum.point.excess > _OUT_OF_REACH for optimum in optima):
                break
        start = min(optima, key=lambda optimum: optimum.point.rank).point.levels

        program = ShootingProgram(mesh, self.draws, self.aims)
        optimum = shoot(program, start, scale, self.tolerance, 200)
        for rival in _ranked(program, guessed)[:1]:
            if rival.rank < optimum.point.rank:
                optimum = shoot(program, rival.levels, scale, self.tolerance, 200)
        if len(self.draws) == 1:
            mesh, optimum = self._refined(mesh, optimum, scale)
        optimum = self._held_between_times(mesh, optimum, scale)
        best, residual = optimum.point, optimum.residual / size
        return SearchResult(
            mesh.schedule(best.levels), best.cost, best.excess, self._failure(optimum, residual), residual
        )

    def _refined(self, mesh: Mesh, optimum: Optimum, scale: float) -> tuple[Mesh, Optimum]:
        for _ in range(_MOST_REFINEMENTS):
            bent = mesh.bent(optimum.point.levels)
            if not bent.any() or optimum.point.levels.size > _MOST_LEVELS_REFINED or violation(optimum.point.excess):
                break
            schedule, coarse_cost, mesh = mesh.schedule(optimum.point.levels), optimum.point.cost, mesh.split(bent)
            program = ShootingProgram(mesh, self.draws, self.aims)
            optimum = shoot(program, mesh.levels(schedule), scale, self.tolerance, 100)
            if abs(coarse_cost - optimum.point.cost) <= 10 * self.tolerance * scale:
                break
        return mesh, optimum

    def _held_between_times(self, mesh: Mesh, optimum: Optimum, scale: float) -> Optimum:
        """Look at the limits on a finer grid, and meet them also at the times when they are passed most."""
        if violation(optimum.point.excess) or not self.problem.limits:
            return optimum
        fine_times = np.union1d(mesh.check_times, Mesh.first(self.problem).check_times)
        checker = ShootingProgram(mesh, self.draws, self.aims, fine_times if len(self.draws) == 1 else fine_times[::2])
        changing = [limit for limit in self.problem.limits if not checker.is_linear(limit)]
        added = np.empty(0)
        for _ in range(_MOST_RECHECKS if changing else 0):
            excesses, worst = checker.at(optimum.point.levels).excesses, np.full(len(checker.times), -np.inf)
            for limit in changing:
                np.maximum.at(worst, checker.columns[limit], excesses[checker.rows[limit]])
            if worst.max() <= LIMIT_TOLERANCE / 2:
                break
            is_peak = (worst >= np.append(worst[1:], -np.inf)) & (worst >= np.append(-np.inf, worst[:-1]))
            added = np.union1d(added, checker.times[is_peak & (worst > LIMIT_TOLERANCE / 5)])
            optimum = within_limits(ShootingProgram(mesh, self.draws, self.aims, added), optimum, scale)
        return optimum

    def _failure(self, optimum: Optimum, residual: float) -> str:
        """Where two draws change places there is a kink, at which a gradient shows a gain that is not there."""
        has_kinks = len(self.draws) > 1 and (bool(self.aims.uncertain) or not self.aims.risk.is_mean)
        if residual <= MOST_RESIDUAL or violation(optimum.point.excess) or (has_kinks and optimum.has_settled):
            return ""
        return f"the search stopped while up to {100 * residual:.2g}% of the objective might still be gained"


def _ranked(program: ShootingProgram, plans: Sequence[NDArray]) -> list[Point]:
    points = []
    for levels in plans:
        with suppress(SolverError):  # an extreme effort may blow up where the optimum does not
            points.append(program.at(levels))
    return sorted((point for point in points if np.isfinite(point.cost)), key=lambda point: point.rank)
