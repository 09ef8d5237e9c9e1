"""Each paper's optimal control, beside the same problem written directly for CasADi and IPOPT."""

import operator
from functools import partial

import casadi as ca
import numpy as np
import sympy as sp

import simulators
from peers.models import PLANNED
from peers.table import Row, duration, in_turn
from simulators.control.problem import ControlProblem
from simulators.language.expressions import evaluate

ACCURACY = 1e-4

_OPERATIONS = {sp.Add: operator.add, sp.Mul: operator.mul, sp.Pow: ca.power, sp.exp: ca.exp}
_NODES = ca.collocation_points(3, "radau")


def control():
    """The peer builds and solves once, in the quickest of its forms whose objective is within 1e-4 of the optimum."""
    for name in PLANNED:
        model = simulators.load_model(name)
        ours, problem = partial(simulators.optimal_plan, model), ControlProblem.of(model)
        plan, rivals = ours(), {}
        assert plan.converged
        for logarithms in (False, True):
            for intervals in (10, 15, 20, 30, 40, 60, 80, 120, 160):
                peer = partial(_collocated, problem, intervals, logarithms)
                if abs(peer() / plan.objective - 1) < ACCURACY:
                    scale = ", in logarithms" if logarithms else ""
                    rivals[f"{intervals} intervals{scale}"] = peer
                    break
        seconds = in_turn({"ours": ours, **rivals}, 3)
        best = min(rivals, key=seconds.get)
        times = duration(seconds["ours"]), f"CasADi, {best}: {duration(seconds[best])}"
        yield Row(f"`{name}`", *times, seconds[best] / seconds["ours"], 5)


def _collocated(problem, intervals, logarithms):
    """Return the objective, or infinity. This is direct collocation, with controls in straight lines."""
    model, first = problem.model, np.array(list(problem.model.initial_state().values()))
    logged, scale = logarithms & (first > 0), np.where(first > 0, first, first.max())
    z, u = ca.SX.sym("z", len(first)), ca.SX.sym("u", len(problem.free))
    x = [scale[i] * (ca.exp(z[i]) if logged[i] else z[i]) for i in range(len(first))]
    known = model.inputs | dict(zip([*model.states, *problem.free], x + ca.vertsplit(u), strict=True))
    rates = ca.vertcat(*(evaluate(rate, known, _OPERATIONS) for rate in model.rates.values()))
    slopes = (ca.DM(model.stoichiometry.T) @ rates) / ca.vertcat(
        *(state if logged[i] else scale[i] for i, state in enumerate(x))
    )
    limits = ca.vertcat(*(evaluate(limit.smaller - limit.larger, known, _OPERATIONS) for limit in problem.limits))
    point = ca.Function("point", [z, u], [slopes, evaluate(problem.integrand, known, _OPERATIONS), limits])
    derivative, _, weights = ca.collocation_coeff(_NODES)
    start = np.where(logged, 0.0, first / scale)
    states, controls = ca.SX.sym("Z", len(first), 3 * intervals), ca.SX.sym("U", u.numel(), intervals + 1)
    widths = np.diff(problem.end * np.linspace(0, 1, intervals + 1) ** 2)  # finer at the start, where states move fast
    cost, defects, excesses, before = 0, [], [point(start, controls)[2]], ca.DM(start)
    for k, width in enumerate(widths):
        inner = states[:, 3 * k : 3 * k + 3]
        slope, running, _ = point(inner, controls[:, k : k + 2] @ np.array([1 - np.array(_NODES), _NODES]))
        defects.append(ca.horzcat(before, inner) @ derivative - width * slope)
        cost, before = cost + width * running @ weights, inner[:, -1]
    program = {"x": ca.veccat(states, controls), "f": problem.sign * cost, "g": ca.veccat(*defects, *excesses)}
    options = {"ipopt": {"print_level": 0, "sb": "yes", "tol": 1e-6, "max_iter": 300}, "print_time": False}
    solver = ca.nlpsol("plan", "ipopt", program, options | {"show_eval_warnings": False})
    lower, upper = (np.tile(bound.ravel(), intervals + 1) for bound in problem.bounds)
    solution = solver(
        x0=np.append(np.tile(start, 3 * intervals), (lower + upper) / 2),
        lbx=np.append(np.tile(np.where(logged, -np.inf, 0.0), 3 * intervals), lower),
        ubx=np.append(np.full(states.numel(), np.inf), upper),
        lbg=np.append(np.zeros(states.numel()), np.full(excesses[0].numel(), -np.inf)),
        ubg=0,
    )
    return problem.sign * float(solution["f"]) if solver.stats()["success"] else np.inf
