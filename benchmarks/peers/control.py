"""Each paper's optimal control, beside the same problem written directly for CasADi and IPOPT."""

import itertools
from functools import partial

import numpy as np

import simulators
from peers.in_casadi import Collocation
from peers.models import PLANNED
from peers.table import Row, duration, in_turn
from simulators.control.mesh import Mesh
from simulators.control.problem import ControlProblem
from simulators.control.refinement import AGREEMENT
from simulators.control.search import diverse_starts, ranked_starts

ROUGH_ACCURACY = 1e-4

_INTERVALS = (10, 15, 20, 30, 40, 50, 60, 80, 120, 160)
_SCREENING_ACCURACY = 0.01


def control():
    """The peer has its quickest form that is accurate enough: to 2e-6 from our starts, and to 1e-4 from one start."""
    for name in PLANNED:
        model = simulators.load_model(name)
        ours, problem = partial(simulators.optimal_plan, model), ControlProblem.of(model)
        plan = ours()
        assert plan.converged
        rows = {
            f"`{name}`, with our starts and accuracy for the peer": (_forms_from_our_starts, 2),
            f"`{name}`, with one start for the peer": (_forms_from_one_start, 1),
        }
        for work, (forms, target) in rows.items():
            rivals = forms(problem, plan)
            seconds = in_turn({"ours": ours, **rivals}, 3)
            best = min(rivals, key=seconds.get)
            times = duration(seconds["ours"]), f"CasADi, {best}: {duration(seconds[best])}"
            yield Row(work, *times, seconds[best] / seconds["ours"], target)


def _forms_from_one_start(problem, plan):
    def solve(intervals, logarithms):
        program = Collocation(problem, _graded(problem, intervals), logarithms)
        return program.solve(program.constant(np.mean(problem.bounds, axis=0)))[0]

    forms = {}
    for logarithms in (False, True):
        for intervals in _INTERVALS:
            if abs(solve(intervals, logarithms) / plan.objective - 1) < ROUGH_ACCURACY:
                forms[_label(intervals, logarithms)] = partial(solve, intervals, logarithms)
                break
    return forms


def _forms_from_our_starts(problem, plan):
    """The peer is handed the starts and the mesh's spacing, which we must find. It solves each, or refines the best."""
    mesh = Mesh.first(problem)
    lower, _ = problem.bounds
    starts = [lower + problem.ranges * levels[:, :1] for levels in diverse_starts(mesh, ranked_starts(mesh))]

    def best_of_starts(program):
        solutions = [program.solve(program.constant(start)) for start in starts]
        return min(solutions, key=lambda solution: problem.sign * solution[0])

    def solve_each(intervals, logarithms, tolerance):
        return best_of_starts(Collocation(problem, _spaced_like(plan, intervals), logarithms, tolerance))[0]

    def refine(coarse, unknowns, intervals, tolerance):
        fine = Collocation(problem, _spaced_like(plan, intervals), coarse.logarithms, tolerance, is_warm=True)
        return fine.solve(fine.interpolated(coarse, unknowns))[0]

    def screen_and_refine(coarse_intervals, intervals, logarithms, tolerance):
        coarse = Collocation(problem, _graded(problem, coarse_intervals), logarithms, ROUGH_ACCURACY)
        return refine(coarse, best_of_starts(coarse)[1], intervals, tolerance)

    forms = {}
    for logarithms in (False, True):
        for coarse_intervals in _INTERVALS:
            coarse = Collocation(problem, _graded(problem, coarse_intervals), logarithms, ROUGH_ACCURACY)
            objective, unknowns = best_of_starts(coarse)
            if abs(objective / plan.objective - 1) < _SCREENING_ACCURACY:
                break
        for intervals, tolerance in itertools.product(_INTERVALS, (1e-6, 1e-8)):
            if abs(refine(coarse, unknowns, intervals, tolerance) / plan.objective - 1) < AGREEMENT:
                settings, label = (intervals, logarithms, tolerance), _label(intervals, logarithms)
                forms[f"{coarse_intervals} then {label}"] = partial(screen_and_refine, coarse_intervals, *settings)
                if abs(solve_each(*settings) / plan.objective - 1) < AGREEMENT:
                    forms[label] = partial(solve_each, *settings)
                break
    return forms


def _graded(problem, intervals):
    """Return a mesh that is finer at the start, where states move fast."""
    return problem.end * np.linspace(0, 1, intervals + 1) ** 2


def _spaced_like(plan, intervals):
    times = plan.schedule.times
    return np.interp(np.linspace(0, 1, intervals + 1), np.linspace(0, 1, len(times)), times)


def _label(intervals, logarithms):
    return f"{intervals} intervals, in logarithms" if logarithms else f"{intervals} intervals"
