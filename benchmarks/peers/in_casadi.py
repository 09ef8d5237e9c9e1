"""A plan's problem written directly for CasADi and IPOPT."""

import operator

import casadi as ca
import numpy as np
import sympy as sp

from simulators.language.expressions import evaluate

_OPERATIONS = {sp.Add: operator.add, sp.Mul: operator.mul, sp.Pow: ca.power, sp.exp: ca.exp}
_NODES = ca.collocation_points(3, "radau")
_WARM_START = {"mu_init": 1e-5, "bound_push": 1e-5, "bound_frac": 1e-5}


class Collocation:
    """Direct collocation, with controls in straight lines. It is built once, and solved from any first guess."""

    def __init__(self, problem, times, logarithms, tolerance=1e-6, is_warm=False):
        self.sign, self.times, self.logarithms = problem.sign, times, logarithms
        intervals, widths = len(times) - 1, np.diff(times)
        self.nodes = (self.times[:-1, np.newaxis] + np.outer(widths, _NODES)).ravel()
        first = np.array(list(problem.model.initial_state().values()))
        logged, scale = logarithms & (first > 0), np.where(first > 0, first, first.max())
        self.start = np.where(logged, 0.0, first / scale)

        point, (derivative, _, weights) = _point_function(problem, logged, scale), ca.collocation_coeff(_NODES)
        states, controls = ca.SX.sym("Z", len(first), 3 * intervals), ca.SX.sym("U", len(problem.free), intervals + 1)
        cost, defects, excesses, before = 0, [], point(self.start, controls)[2], ca.DM(self.start)
        for k, width in enumerate(widths):
            inner = states[:, 3 * k : 3 * k + 3]
            slope, running, _ = point(inner, controls[:, k : k + 2] @ np.array([1 - np.array(_NODES), _NODES]))
            defects.append(ca.horzcat(before, inner) @ derivative - width * slope)
            cost, before = cost + width * running @ weights, inner[:, -1]
        program = {"x": ca.veccat(states, controls), "f": problem.sign * cost, "g": ca.veccat(*defects, excesses)}
        ipopt = {"print_level": 0, "sb": "yes", "tol": tolerance, "max_iter": 300} | (_WARM_START if is_warm else {})
        options = {"ipopt": ipopt, "print_time": False, "show_eval_warnings": False}
        self.solver = ca.nlpsol("plan", "ipopt", program, options)
        lower, upper = (np.tile(bound.ravel(), intervals + 1) for bound in problem.bounds)
        self.bounds = {
            "lbx": np.append(np.tile(np.where(logged, -np.inf, 0.0), 3 * intervals), lower),
            "ubx": np.append(np.full(states.numel(), np.inf), upper),
            "lbg": np.append(np.zeros(states.numel()), np.full(excesses.numel(), -np.inf)),
            "ubg": 0,
        }

    def constant(self, controls):
        """Return a first guess in which nothing changes."""
        return np.append(np.tile(self.start, len(self.nodes)), np.tile(controls.ravel(), len(self.times)))

    def interpolated(self, other, unknowns):
        """Return a first guess from the solution on another mesh."""
        states, controls = np.split(unknowns, [len(other.nodes) * len(self.start)])
        states = np.vstack([self.start, states.reshape(len(other.nodes), -1)])
        at_nodes = [np.interp(self.nodes, np.append(0, other.nodes), path) for path in states.T]
        at_times = [np.interp(self.times, other.times, path) for path in controls.reshape(len(other.times), -1).T]
        return np.append(np.transpose(at_nodes), np.transpose(at_times))

    def solve(self, guess):
        """Return the objective, which is infinitely bad if IPOPT fails, and the unknowns."""
        solution = self.solver(x0=guess, **self.bounds)
        cost = float(solution["f"]) if self.solver.stats()["success"] else np.inf
        return self.sign * cost, solution["x"].full().ravel()


def _point_function(problem, logged, scale):
    """Return a function of the scaled states and the controls. It gives the slopes, the integrand and the limits."""
    model = problem.model
    z, u = ca.SX.sym("z", len(scale)), ca.SX.sym("u", len(problem.free))
    x = [scale[i] * (ca.exp(z[i]) if logged[i] else z[i]) for i in range(len(scale))]
    known = model.inputs | dict(zip([*model.states, *problem.free], x + ca.vertsplit(u), strict=True))
    rates = ca.vertcat(*(evaluate(rate, known, _OPERATIONS) for rate in model.rates.values()))
    slopes = (ca.DM(model.stoichiometry.T) @ rates) / ca.vertcat(
        *(state if logged[i] else scale[i] for i, state in enumerate(x))
    )
    limits = ca.vertcat(*(evaluate(limit.smaller - limit.larger, known, _OPERATIONS) for limit in problem.limits))
    return ca.Function("point", [z, u], [slopes, evaluate(problem.integrand, known, _OPERATIONS), limits])
