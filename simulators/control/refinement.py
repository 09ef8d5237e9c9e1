"""Running a method on ever finer meshes, until its plan holds up when it is evaluated."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from simulators.control.mesh import CHECKS_AN_INTERVAL, Mesh, Solution
from simulators.control.outcomes import LIMIT_TOLERANCE, Scales, Score, violation
from simulators.control.problem import ControlProblem
from simulators.schedules import Schedule

AGREEMENT = 2e-6

Method = Callable[[Mesh, NDArray, Scales], Solution]

_REFINEMENTS = 14
_REFINEMENTS_FOR_BENDS = 5
_MOST_INTERVALS = 4000


@dataclass(frozen=True)
class Candidate:
    """``cost`` is the objective with its sign set for minimising. One with a ``failure`` is not known to be optimal."""

    schedule: Schedule
    score: Score
    cost: float
    failure: str = ""
    residual: float | None = None  # of Pontryagin's conditions, from a method that has the limits' multipliers

    @classmethod
    def of(cls, problem: ControlProblem, schedule: Schedule, score: Score) -> Candidate:
        return cls(schedule, score, problem.sign * float(score.objective[0]))

    @classmethod
    def on(cls, mesh: Mesh, levels: NDArray) -> Candidate:
        """Evaluate a plan at the mesh's ``check_times``."""
        evaluation = mesh.checker.evaluate(mesh.controls(np.clip(np.nan_to_num(levels), 0, 1)))
        return cls.of(mesh.problem, mesh.schedule(levels), evaluation.score())

    @property
    def excess(self) -> float:
        return max((float(excess[0]) for excess in self.score.excess.values()), default=0.0)

    @property
    def violation(self) -> float:
        return violation(self.excess)

    @property
    def rank(self) -> tuple[float, float]:
        """Meeting the limits comes first, and then the cost."""
        return self.violation, math.inf if math.isnan(self.cost) else self.cost


def refined(method: Method, mesh: Mesh, solution: Solution, scales: Scales) -> Candidate:
    """Split the mesh where the plan bends, passes a limit or strays from the method's own path, until it converges.

    ``solution`` is what the method found on this first mesh.
    """
    problem, previous_cost = mesh.problem, np.inf
    fallback: Candidate | None = None
    for refinements in range(_REFINEMENTS):
        candidate = replace(Candidate.on(mesh, solution.levels), failure=solution.failure)
        if candidate.failure:
            return candidate if fallback is None or fallback.failure else fallback

        tolerance = _cost_tolerance(problem, candidate.score, solution, scales)
        method_error = abs(candidate.cost - problem.sign * solution.objective)
        error = max(method_error, abs(candidate.cost - previous_cost))
        beyond_limits = mesh.holding(_times_beyond(problem, candidate.score, solution.slack + LIMIT_TOLERANCE / 4))
        bent = mesh.bent(solution.levels)
        bends_matter = bent.any() and refinements < _REFINEMENTS_FOR_BENDS and solution.slack <= LIMIT_TOLERANCE
        if error <= tolerance and not beyond_limits.any() and not bends_matter:
            return candidate

        if error <= 5 * tolerance and candidate.excess <= solution.slack + LIMIT_TOLERANCE:
            fallback = candidate  # good enough to stand, should no finer mesh be solved
        else:
            fallback = replace(candidate, failure=f"the objective still changes by {error:.2g} on the finest mesh")
        marked = bent | beyond_limits
        if method_error > tolerance / 2:
            marked |= _inaccurate_intervals(solution, candidate.score)
        mesh = mesh.split(marked) if refinements > 0 and marked.any() else mesh.split()
        previous_cost = candidate.cost
        if len(mesh.times) > _MOST_INTERVALS or refinements == _REFINEMENTS - 1:
            break
        solution = method(mesh, mesh.levels(candidate.schedule), scales)
    assert fallback is not None
    return fallback


def _cost_tolerance(problem: ControlProblem, score: Score, solution: Solution, scales: Scales) -> float:
    tolerance = AGREEMENT * (score.objective_size[0] + 1e-4 * scales.objective)
    if solution.slack > LIMIT_TOLERANCE:  # then only the limits matter, and the plan is not called optimal
        return 1000 * tolerance
    if any(score.excess[limit.text][0] > -LIMIT_TOLERANCE for limit in problem.state_limits):
        return 5 * tolerance  # a limit is met only to its own tolerance between the nodes, and that moves the objective
    return tolerance


def _times_beyond(problem: ControlProblem, score: Score, allowed_excess: float) -> NDArray:
    beyond = np.zeros(len(score.times), dtype=bool)
    for limit in problem.limits:
        excess = score.sides[limit.text].excess[0]
        if problem.on_states(limit):
            beyond |= excess > max(allowed_excess, excess[0] + 1e-9)  # no plan can change the start
        else:
            beyond |= excess > allowed_excess
    return score.times[beyond]


def _inaccurate_intervals(solution: Solution, score: Score) -> NDArray | bool:
    """Mark the intervals in which the method's own states gain most of their error: all, if it has no such states."""
    if solution.path is None:
        return True
    accurate = np.concatenate(list(score.states.values()))[:, ::CHECKS_AN_INTERVAL]
    floor = 1e-6 * np.abs(accurate).max(axis=1, keepdims=True) + 1e-300
    gained = np.abs(np.diff((solution.path - accurate) / (np.abs(accurate) + floor), axis=1)).max(axis=0)
    return gained >= min(gained.max() / 30, np.quantile(gained, 0.9))
