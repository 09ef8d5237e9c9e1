"""The search for the one schedule that does best over a table of draws."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from simulators.control.aims import Aims
from simulators.control.evaluation import evaluate_policy
from simulators.control.mesh import Mesh
from simulators.control.nonlinear_program import NonlinearProgram
from simulators.control.outcomes import LIMIT_TOLERANCE, SearchResult
from simulators.control.problem import ControlProblem
from simulators.control.sample_average import SampleAverage
from simulators.control.search import constant_shares
from simulators.errors import SolverError
from simulators.inputs import Draws
from simulators.schedules import Schedule

_LEAST_SUBSAMPLE = 100
_DRAWS_IN_THE_TAIL = 12  # a subsample holds at least this many beyond the quantile that matters
_MOST_PASSES = 14
_SMOOTHINGS = (0.02, 0.005, 0.0015)
_MARGIN = 3e-4  # for peaks between the times checked
_TOLERANCE = 2e-5
_TOLERANCE_FOR_A_SAMPLE = 1e-4
_TOLERANCE_FOR_A_QUANTILE = 1e-3  # a quantile of the draws is rough, and known no better than this
_MOST_LEVELS = 250


class SearchOverDraws:
    """A multistart search on a subsample of the draws, whose best result is then optimised on all of them.

    Draws that are ``sampled`` from a distribution are not worth solving much beyond their own Monte Carlo error.
    """

    def __init__(self, problem: ControlProblem, draws: Draws, aims: Aims, sampled: bool) -> None:
        self.problem, self.draws, self.aims, self.sampled = problem, draws, aims, sampled
        tail = 1 - aims.risk.level
        if aims.uncertain:
            tail = min(tail, 1 - aims.chance)
        subsample_size = max(_LEAST_SUBSAMPLE, round(_DRAWS_IN_THE_TAIL / tail))
        self.subsample = draws.take(np.arange(min(len(draws), subsample_size)))

        self.constant_mesh = Mesh.for_constants(problem)
        self.constants = sorted(self._constant_efforts(), key=lambda result: result.rank)

        times = np.union1d(np.linspace(problem.start, problem.counted_end, 21), problem.milestones)
        sizes = evaluate_policy(problem, self.constants[0].schedule, times, self.subsample).objective_size
        cost_range = float(np.ptp([result.cost for result in self.constants]))
        self.size = max(aims.risk.value(sizes), 1e-6 * cost_range) or 1.0
        # A part of the objective that no plan moves must not make every plan look alike.
        self.scale = min(self.size, cost_range or self.size)

    def best_constant(self) -> SearchResult:
        with threadpool_limits(1):
            return self._optimize(self.constant_mesh, self.draws, self.constants[0].schedule)

    def best(self, guesses: Sequence[Schedule]) -> SearchResult:
        """The result is at least as good as each of the ``guesses`` that meets the limits."""
        mesh = Mesh.first(self.problem)
        with threadpool_limits(1):
            multistart = [self._optimize(mesh, self.subsample, start, passes=2) for start in self._starts()]
            start = min(multistart, key=_lenient_rank).schedule
            best = self._optimize(mesh, self.draws, start, warm_start=True)
            average = SampleAverage(mesh, self.draws, self.aims)
            for guess in guesses:
                with suppress(SolverError):
                    rival = _result_at(average, mesh.levels(guess))
                    if (rival.violation, rival.cost + self._cost_tolerance(best)) < best.rank:
                        from_guess = self._optimize(mesh, self.draws, guess, warm_start=True)
                        best = min(best, from_guess, key=lambda result: result.rank)
        return best

    def _constant_efforts(self) -> list[SearchResult]:
        average = SampleAverage(self.constant_mesh, self.subsample, self.aims)
        baseline = self.problem.constant()
        baseline_shares = tuple(self.constant_mesh.levels(baseline)[:, 0])
        results = []
        for shares in dict.fromkeys([baseline_shares, *constant_shares(len(self.problem.free))]):
            with suppress(SolverError):  # an extreme effort may blow up where the optimum does not
                result = _result_at(average, np.array(shares, dtype=float)[:, np.newaxis])
                if np.isfinite(result.cost):
                    results.append(result)
        return results or [SearchResult(baseline, 0.0, np.inf)]

    def _starts(self) -> list[Schedule]:
        """Return the best constant effort, and the least and the most that meet the limits as well as it does."""
        least_violation = self.constants[0].violation
        schedules = [result.schedule for result in self.constants if result.violation <= least_violation]
        by_effort = np.argsort([self.constant_mesh.levels(schedule).mean() for schedule in schedules], kind="stable")
        return [schedules[i] for i in dict.fromkeys([0, int(by_effort[0]), int(by_effort[-1])])]

    def _cost_tolerance(self, result: SearchResult) -> float:
        chance_binds = self.aims.uncertain and result.excess > -0.02
        if chance_binds or not self.aims.risk.is_mean:
            share = _TOLERANCE_FOR_A_QUANTILE
        elif self.sampled:
            share = _TOLERANCE_FOR_A_SAMPLE
        else:
            share = _TOLERANCE
        return share * self.size + 1e-12

    def _optimize(
        self, mesh: Mesh, draws: Draws, start: Schedule, passes: int = _MOST_PASSES, warm_start: bool = False
    ) -> SearchResult:
        """Optimise again and again, with less smoothing and a finer mesh, until that gains nothing.

        Where the limits cannot be met, they are relaxed by the ``slack`` that the nearest plan needs.
        """
        average = SampleAverage(mesh, draws, self.aims)
        levels, result = _restore_feasibility(average, mesh.levels(start))
        slack = 0.0
        if result.violation:
            slack = 1.001 * result.violation + 2 * _MARGIN
            passes = min(passes, 2)
        most_excess = slack + LIMIT_TOLERANCE
        feasible = [result] if result.excess <= most_excess else []
        smoothings = _SMOOTHINGS[1:] if warm_start else _SMOOTHINGS
        margin = _MARGIN
        for done in range(passes):
            # A quantile jumps about a little from pass to pass, so each late miss keeps the next further away.
            if done > 2 and result.excess > most_excess:
                margin += _MARGIN
            smoothing = smoothings[min(done, len(smoothings) - 1)]
            program = NonlinearProgram(average, levels, smoothing, slack - margin)
            levels = program.minimize_cost(self.scale, tolerance=3e-7 if self.sampled else 1e-9)
            previous, result = result, _result_at(average, levels)
            if result.excess <= most_excess:
                feasible.append(result)
                smoothing_is_harmless = smoothing == smoothings[-1] or not self.aims.uncertain or result.excess < -0.1
                is_steady = abs(result.cost - previous.cost) <= self._cost_tolerance(result)
                if done > 0 and smoothing_is_harmless and is_steady:
                    return _cheapest(feasible)
            bent = mesh.bent(levels)
            if bent.any() and not (self.aims.uncertain or self.sampled) and levels.size < _MOST_LEVELS:
                mesh = mesh.split(bent)
                average, levels = SampleAverage(mesh, draws, self.aims), mesh.levels(result.schedule)
        if slack:
            return _cheapest(feasible)
        if passes == _MOST_PASSES:  # a short run is only a start, and need not be within the limits yet
            result = _cheapest(feasible)
        return replace(result, failure="the search over the draws did not settle")


def _restore_feasibility(average: SampleAverage, levels: NDArray) -> tuple[NDArray, SearchResult]:
    """Move a plan that breaks the limits to within them, or else as near as can be found."""
    result = _result_at(average, levels)
    for smoothing in _SMOOTHINGS[:2]:
        if not result.violation:
            break
        nearer_levels = NonlinearProgram(average, levels, smoothing, 0.0).minimize_excess()
        nearer = _result_at(average, nearer_levels)
        if nearer.rank < result.rank:
            levels, result = nearer_levels, nearer
    return levels, result


def _result_at(average: SampleAverage, levels: NDArray) -> SearchResult:
    excesses = np.append(average.excesses(levels), average.deterministic_limits.excesses(levels))
    excess = float(excesses.max(initial=-np.inf))
    if np.isnan(excess):
        excess = np.inf
    return SearchResult(average.mesh.schedule(levels), average.cost(levels), excess)


def _cheapest(results: Sequence[SearchResult]) -> SearchResult:
    return min(results, key=lambda result: result.cost)


def _lenient_rank(result: SearchResult) -> tuple[float, float]:
    """A short run of the multistart stops before it meets a limit closely."""
    excess = result.excess if result.excess > 0.03 else 0.0
    return excess, result.cost
