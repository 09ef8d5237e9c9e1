"""Running a method on ever finer meshes, until its plan holds up when it is evaluated."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from simulators.control.evaluation import evaluate_policy
from simulators.control.mesh import Mesh, Solution
from simulators.control.outcomes import LIMIT_TOLERANCE, Outcomes, Scales, violation
from simulators.control.problem import ControlProblem
from simulators.ode import Solver
from simulators.schedules import Schedule

AGREEMENT = 2e-6

Method = Callable[[Mesh, NDArray, Scales], Solution]

_REFINEMENTS = 14
_REFINEMENTS_FOR_BENDS = 5
_MOST_INTERVALS = 4000
_CHECKS_AN_INTERVAL = 8


@dataclass(frozen=True)
class Candidate:
    """``cost`` is the objective with its sign set for minimising. One with a ``failure`` is not known to be optimal."""

    schedule: Schedule
    outcomes: Outcomes
    cost: float
    failure: str = ""

    @classmethod
    def evaluated(
        cls,
        problem: ControlProblem,
        schedule: Schedule,
        times: NDArray,
        failure: str = "",
        solver_class: type[Solver] = Solver,
    ) -> Candidate:
        outcomes = evaluate_policy(problem, schedule, times, solver_class=solver_class)
        return cls(schedule, outcomes, problem.sign * float(outcomes.objective[0]), failure)

    @property
    def excess(self) -> float:
        return max((float(excess[0]) for excess in self.outcomes.excess.values()), default=0.0)

    @property
    def violation(self) -> float:
        return violation(self.excess)

    @property
    def rank(self) -> tuple[float, float]:
        """Meeting the limits comes first, and then the cost."""
        return self.violation, np.nan_to_num(self.cost, nan=np.inf)


def check_times(mesh: Mesh) -> NDArray:
    """Return the mesh's times and several between each two, where an optimiser does not look."""
    shares = np.arange(_CHECKS_AN_INTERVAL) / _CHECKS_AN_INTERVAL
    return np.append((mesh.times[:-1, np.newaxis] + np.outer(np.diff(mesh.times), shares)).ravel(), mesh.times[-1])


def refined(method: Method, mesh: Mesh, guess: Schedule, scales: Scales) -> Candidate:
    """Split the mesh where the plan bends, passes a limit or strays from the method's own path, until it converges."""
    problem, previous_cost = mesh.problem, np.inf
    fallback: Candidate | None = None
    for refinements in range(_REFINEMENTS):
        solution = method(mesh, mesh.levels(guess), scales)
        guess = mesh.schedule(solution.levels)
        candidate = Candidate.evaluated(problem, guess, check_times(mesh), solution.failure)
        if candidate.failure:
            return candidate if fallback is None or fallback.failure else fallback

        tolerance = _cost_tolerance(problem, candidate.outcomes, solution, scales)
        method_error = abs(candidate.cost - problem.sign * solution.objective)
        error = max(method_error, abs(candidate.cost - previous_cost))
        beyond_limits = mesh.holding(_times_beyond(problem, candidate.outcomes, solution.slack + LIMIT_TOLERANCE / 4))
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
            marked |= _inaccurate_intervals(solution, candidate.outcomes)
        mesh = mesh.split(marked) if refinements > 0 and marked.any() else mesh.split()
        previous_cost = candidate.cost
        if len(mesh.times) > _MOST_INTERVALS:
            break
    assert fallback is not None
    return fallback


def _cost_tolerance(problem: ControlProblem, outcomes: Outcomes, solution: Solution, scales: Scales) -> float:
    tolerance = AGREEMENT * (outcomes.objective_size[0] + 1e-4 * scales.objective)
    if solution.slack > LIMIT_TOLERANCE:  # then only the limits matter, and the plan is not called optimal
        return 1000 * tolerance
    if any(outcomes.excess[limit.text][0] > -LIMIT_TOLERANCE for limit in problem.state_limits):
        return 5 * tolerance  # a limit is met only to its own tolerance between the nodes, and that moves the objective
    return tolerance


def _times_beyond(problem: ControlProblem, outcomes: Outcomes, allowed_excess: float) -> NDArray:
    beyond = np.zeros(len(outcomes.times), dtype=bool)
    for limit in problem.limits:
        excess = outcomes.sides[limit.text].excess[0]
        if problem.on_states(limit):
            beyond |= excess > max(allowed_excess, excess[0] + 1e-9)  # no plan can change the start
        else:
            beyond |= excess > allowed_excess
    return outcomes.times[beyond]


def _inaccurate_intervals(solution: Solution, outcomes: Outcomes) -> NDArray | bool:
    """Mark the intervals in which the method's own states gain most of their error: all, if it has no such states."""
    if solution.path is None:
        return True
    accurate = np.concatenate(list(outcomes.states.values()))[:, ::_CHECKS_AN_INTERVAL]
    floor = 1e-6 * np.abs(accurate).max(axis=1, keepdims=True) + 1e-300
    gained = np.abs(np.diff((solution.path - accurate) / (np.abs(accurate) + floor), axis=1)).max(axis=0)
    return gained >= min(gained.max() / 30, np.quantile(gained, 0.9))
