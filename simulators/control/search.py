"""The search for the best plan: which method to use, and where to start it."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.control.mesh import Mesh, Solution
from simulators.control.outcomes import LIMIT_TOLERANCE, Scales
from simulators.control.problem import ControlProblem
from simulators.control.refinement import AGREEMENT, Candidate, Method, check_times, refined
from simulators.control.sweep import sweep
from simulators.errors import SolverError
from simulators.schedules import Schedule

_MOST_CONSTANTS = 81
_CLOSE = 2e-3  # local optima this near on the first mesh may change places on a finer one


def search(problem: ControlProblem, method: str, guesses: Sequence[Schedule]) -> tuple[Candidate, str]:
    """Return the best plan found, and the method that found it. One that a constant effort beats is not optimal."""
    mesh = Mesh.first(problem)
    starts = sorted(_starts(problem, guesses, check_times(mesh)), key=lambda candidate: candidate.rank)
    scales = Scales.among([start.outcomes for start in starts])
    if starts[0].rank[0]:
        nearest = _nearest(mesh, starts, scales)
        if nearest.rank[0] and not nearest.trouble:
            return nearest, "direct"
        starts = sorted([*starts, nearest], key=lambda candidate: candidate.rank)
    best = starts[0]
    failures: list[tuple[Candidate, str]] = []
    # A start may pass a limit within the tolerance, or between the times checked, and gain a little by it.
    margin = 100 * LIMIT_TOLERANCE if best.excess > -0.01 and best.outcomes.sides else 5 * AGREEMENT
    to_beat = (best.rank[0], best.cost + margin * best.outcomes.objective_size[0] + 1e-9 * scales.objective)
    for name, optimiser in _optimisers(problem, method):
        found = []
        for guess in _local_optima(optimiser, mesh, _spread(mesh, starts), scales) or [best.schedule]:
            with suppress(SolverError):
                found.append(refined(optimiser, mesh, guess, scales))
        if sound := [own for own in found if not own.trouble and own.rank <= to_beat]:
            return min(sound, key=lambda own: own.rank), name
        failures += [(own, name) for own in found]
    trouble = next((failure.trouble for failure, _ in failures if failure.trouble), "a simpler plan does better")
    nearest, name = min([(best, "none"), *failures], key=lambda pair: pair[0].rank)
    return replace(nearest, trouble=trouble), name


def _spread(mesh: Mesh, starts: list[Candidate]) -> list[NDArray]:
    """Return the levels of the best start, and of the least, the middle and the most effort within the limits."""
    levels = [mesh.levels(start.schedule) for start in starts if start.rank[0] <= starts[0].rank[0]]
    efforts = np.array([own.mean() for own in levels])
    middle = np.array([np.abs(own - (efforts.min() + efforts.max()) / 2).mean() for own in levels])
    return [levels[i] for i in dict.fromkeys([0, int(efforts.argmin()), int(middle.argmin()), int(efforts.argmax())])]


def _local_optima(optimiser: Method, mesh: Mesh, starts: list[NDArray], scales: Scales) -> list[Schedule]:
    """Solve from each start on the first mesh, and return the best distinct results.

    There may be several: full prevention and little prevention can each beat everything near them.
    """
    found = []
    for levels in starts:
        with suppress(SolverError):
            if not (solution := optimiser(mesh, levels, scales)).trouble:
                played = Candidate.played(mesh.problem, mesh.schedule(solution.levels), check_times(mesh))
                found.append((played.cost, solution.levels))
    found.sort(key=lambda pair: pair[0])
    kept: list[NDArray] = []
    for cost, levels in found:
        distinct = all(np.average(np.abs(levels - other).max(axis=0), weights=mesh.spans) > 0.05 for other in kept)
        if distinct and cost <= found[0][0] + _CLOSE * scales.objective:
            kept.append(levels)
    return [mesh.schedule(levels) for levels in kept]


def _optimisers(problem: ControlProblem, method: str) -> list[tuple[str, Method]]:
    """The sweep suits smooth problems. Switches, budgets and limits on states are the direct method's."""
    smooth = all(sp.diff(problem.integrand, sp.Symbol(name), 2) != 0 for name in problem.free)
    suits_sweep = smooth and not problem.budgets and not any(map(problem.on_states, problem.limits))
    direct: list[tuple[str, Method]] = [("direct", partial(_collocate, logarithms=logged)) for logged in (True, False)]
    both = [("sweep", sweep), *direct] if suits_sweep else [*direct, ("sweep", sweep)]
    return [(name, optimiser) for name, optimiser in both if method in (name, "auto")]


def _collocate(*arguments: Any, **options: Any) -> Solution:
    from simulators.control.direct import collocate  # CasADi is slow to import

    return collocate(*arguments, **options)


def _nearest(mesh: Mesh, starts: list[Candidate], scales: Scales) -> Candidate:
    """Find the plan that passes the limits least. One on controls alone stays firm if any constant effort meets it."""
    problem = mesh.problem
    joint = [limit.text for limit in problem.limits if not problem.on_states(limit)]
    meeting = [start for start in starts if not set(joint) & set(start.outcomes.broken_limits())]
    elastic = set(scales.limits) - set(joint if meeting else ())
    found = replace(starts[0], trouble="the search for a plan within the limits failed")
    for logarithms in (True, False):
        with suppress(SolverError):
            optimiser = partial(_collocate, logarithms=logarithms, elastic=elastic)
            if not (found := refined(optimiser, mesh, (meeting or starts)[0].schedule, scales)).trouble:
                break
    return found


def constant_shares(count: int) -> list[tuple[float, ...]]:
    """Return the constant efforts to try first, as shares of each control's range."""
    shares: list[tuple[float, ...]] = [(share,) * count for share in (0, 0.1, 0.25, 0.5, 0.75, 1)]
    if 3**count <= _MOST_CONSTANTS:
        shares += [mix for mix in itertools.product((0, 0.5, 1), repeat=count) if len(set(mix)) > 1]
    return shares


def _starts(problem: ControlProblem, guesses: Sequence[Schedule], times: NDArray) -> Iterator[Candidate]:
    lower, upper = (bound.ravel() for bound in problem.bounds)
    shares = map(np.array, constant_shares(len(lower)))
    constants = [dict(zip(problem.free, lower + share * (upper - lower), strict=True)) for share in shares]
    schedules = [
        problem.constant(levels) for levels in constants if levels != {n: problem.model.inputs[n] for n in levels}
    ]
    for guess in guesses:
        baselines = {name: np.full(len(guess.times), problem.model.inputs[name]) for name in problem.free}
        schedules.append(Schedule(guess.times, baselines | dict(guess.controls)))
    for schedule in (problem.constant(), *schedules):
        with suppress(SolverError):  # an extreme effort may blow up where the optimum does not
            yield Candidate.played(problem, schedule, times)
