"""The search for the best plan: which method to use, and where to start it."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from simulators.control.aims import Aims
from simulators.control.mesh import Mesh, Solution
from simulators.control.outcomes import LIMIT_TOLERANCE, Scales
from simulators.control.problem import ControlProblem
from simulators.control.refinement import AGREEMENT, Candidate, Method, refined
from simulators.control.search_by_shooting import SearchByShooting
from simulators.control.sizes import suits_shooting
from simulators.control.sweep import sweep
from simulators.errors import SolverError
from simulators.inputs import Draws
from simulators.schedules import Schedule

_MOST_CONSTANTS = 81
_DISTINCT = 0.05  # as a share of a control's range
_CLOSE = 2e-3  # local optima this near on the first mesh may change places on a finer one


def search(problem: ControlProblem, method: str, guesses: Sequence[Schedule], aims: Aims) -> tuple[Candidate, str]:
    """Return the best plan found, and the method that found it. One that a constant effort beats is not optimal."""
    mesh = Mesh.first(problem)
    may_shoot = method == "auto" and suits_shooting(problem)
    if method == "shooting" or (may_shoot and not _suits_sweep(problem)):
        return _by_shooting(mesh, guesses, aims), "shooting"
    starts = ranked_starts(mesh, guesses)
    scales = Scales.among([start.score for start in starts])
    if starts[0].violation and suits_shooting(problem) and method != "direct":
        return _by_shooting(mesh, guesses, aims), "shooting"
    if starts[0].violation:
        nearest = _nearest_to_feasible(mesh, starts, scales)
        if nearest.violation and not nearest.failure:
            return nearest, "direct"
        starts = sorted([*starts, nearest], key=lambda candidate: candidate.rank)
    best = starts[0]
    # A start may pass a limit within the tolerance, or between the times checked, and gain a little by it.
    is_near_a_limit = best.score.sides and best.excess > -0.01
    margin = 100 * LIMIT_TOLERANCE if is_near_a_limit else 5 * AGREEMENT
    to_beat = (best.violation, best.cost + margin * best.score.objective_size[0] + 1e-9 * scales.objective)
    rejected: list[tuple[Candidate, str]] = []
    for name, optimiser in _optimisers(problem, "sweep" if may_shoot else method):
        candidates = []
        for solution in _multistart(optimiser, mesh, diverse_starts(mesh, starts), scales):
            with suppress(SolverError):
                candidates.append(refined(optimiser, mesh, solution, scales))
        accepted = [candidate for candidate in candidates if not candidate.failure and candidate.rank <= to_beat]
        if accepted:
            return min(accepted, key=lambda candidate: candidate.rank), name
        rejected += [(candidate, name) for candidate in candidates]
    if may_shoot:
        return _by_shooting(mesh, guesses, aims), "shooting"
    failures = [candidate.failure for candidate, _ in rejected if candidate.failure]
    failure = failures[0] if failures else "a simpler plan does better"
    nearest, name = min([(best, "none"), *rejected], key=lambda pair: pair[0].rank)
    return replace(nearest, failure=failure), name


def _by_shooting(mesh: Mesh, guesses: Sequence[Schedule], aims: Aims) -> Candidate:
    result = SearchByShooting(mesh.problem, Draws(), aims).best(guesses)
    score = mesh.checker_for(result.schedule).evaluate(result.schedule.controls).score()
    if result.violation:  # it is not shown that no plan comes nearer
        return Candidate(result.schedule, score, result.cost, "the search for a plan within the limits failed")
    return Candidate(result.schedule, score, result.cost, result.failure, result.residual)


def diverse_starts(mesh: Mesh, starts: list[Candidate]) -> list[NDArray]:
    """Return the levels of the best start, and of the least, the middle and the most effort within the limits."""
    feasible = [mesh.levels(start.schedule) for start in starts if start.violation <= starts[0].violation]
    efforts = np.array([levels.mean() for levels in feasible])
    middle_effort = (efforts.min() + efforts.max()) / 2
    from_middle = np.array([np.abs(levels - middle_effort).mean() for levels in feasible])
    chosen = [0, int(efforts.argmin()), int(from_middle.argmin()), int(efforts.argmax())]
    return [feasible[i] for i in dict.fromkeys(chosen)]


def _multistart(optimiser: Method, mesh: Mesh, starts: list[NDArray], scales: Scales) -> list[Solution]:
    """Solve from each start on the first mesh, and return the best distinct results, or else the first failure.

    There may be several: full prevention and little prevention can each beat everything near them.
    """
    optima, failures = [], []
    for levels in starts:
        with suppress(SolverError):
            solution = optimiser(mesh, levels, scales)
            if solution.failure:
                failures.append(solution)
            else:
                optima.append((Candidate.on(mesh, solution.levels).cost, solution))
    optima.sort(key=lambda pair: pair[0])
    kept: list[Solution] = []
    for cost, solution in optima:
        is_distinct = all(mesh.distance(solution.levels, better.levels) > _DISTINCT for better in kept)
        if is_distinct and cost <= optima[0][0] + _CLOSE * scales.objective:
            kept.append(solution)
    return kept or failures[:1]


def _optimisers(problem: ControlProblem, method: str) -> list[tuple[str, Method]]:
    """The sweep suits smooth problems. Switches, budgets and limits on states are the direct method's."""
    direct: list[tuple[str, Method]] = [("direct", partial(_collocate, logarithms=logged)) for logged in (True, False)]
    both = [("sweep", sweep), *direct] if _suits_sweep(problem) else [*direct, ("sweep", sweep)]
    return [(name, optimiser) for name, optimiser in both if method in (name, "auto")]


def _suits_sweep(problem: ControlProblem) -> bool:
    return problem.curves_in_controls and not (problem.budgets or problem.state_limits or problem.shared)


def _collocate(*arguments: Any, **options: Any) -> Solution:
    from simulators.control.direct import collocate  # CasADi is slow to import

    return collocate(*arguments, **options)


def _nearest_to_feasible(mesh: Mesh, starts: list[Candidate], scales: Scales) -> Candidate:
    """Find the plan that passes the limits least. Those on controls alone are kept if a constant effort meets them."""
    problem = mesh.problem
    on_controls = {limit.text for limit in problem.limits if not problem.on_states(limit)}
    meeting = [start for start in starts if on_controls.isdisjoint(start.score.broken_limits())]
    if meeting:
        guess, elastic = meeting[0].schedule, set(scales.limits) - on_controls
    else:
        guess, elastic = starts[0].schedule, set(scales.limits)
    nearest = replace(starts[0], failure="the search for a plan within the limits failed")
    for logarithms in (True, False):
        with suppress(SolverError):
            optimiser = partial(_collocate, logarithms=logarithms, elastic=elastic)
            nearest = refined(optimiser, mesh, optimiser(mesh, mesh.levels(guess), scales), scales)
            if not nearest.failure:
                break
    return nearest


def constant_shares(count: int) -> list[tuple[float, ...]]:
    """Return the constant efforts to try first, as shares of each control's range."""
    shares: list[tuple[float, ...]] = [(share,) * count for share in (0, 0.1, 0.25, 0.5, 0.75, 1)]
    if 3**count <= _MOST_CONSTANTS:
        shares += [mix for mix in itertools.product((0, 0.5, 1), repeat=count) if len(set(mix)) > 1]
    return shares


def ranked_starts(mesh: Mesh, guesses: Sequence[Schedule] = ()) -> list[Candidate]:
    """Evaluate the baseline, the constant efforts and the guesses, and return them best first."""
    problem = mesh.problem
    lower, upper = (bound.ravel() for bound in problem.bounds)
    baselines = {name: problem.model.inputs[name] for name in problem.free}
    schedules = [problem.constant()]
    for shares in constant_shares(len(problem.free)):
        efforts = dict(zip(problem.free, lower + np.array(shares) * (upper - lower), strict=True))
        if efforts != baselines:
            schedules.append(problem.constant(efforts))
    checkers = [mesh.checker_for(schedules[0])] * len(schedules)
    for guess in guesses:
        at_baseline = {name: np.full(len(guess.times), baseline) for name, baseline in baselines.items()}
        schedules.append(problem.played(Schedule(guess.times, at_baseline | dict(guess.controls))))
        checkers.append(mesh.checker_for(schedules[-1]))
    starts = []
    for schedule, checker in zip(schedules, checkers, strict=True):
        with suppress(SolverError):  # an extreme effort may blow up where the optimum does not
            starts.append(Candidate.of(problem, schedule, checker.evaluate(schedule.controls).score()))
    return sorted(starts, key=lambda start: start.rank)
