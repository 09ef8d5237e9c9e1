"""The direct method: Radau collocation of degree 3, solved by IPOPT.

It integrates the states and the cost for itself, so it is a check on the sweep. The ODE's solver gives it only a first
guess. In each interval of length h, the states are the polynomial through their values at its start and at three
nodes, and each node's *defect* must be zero: the polynomial's slope there, less h times the ODE's.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Collection, Mapping

import casadi as ca
import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.control.evaluation import evaluate_policy
from simulators.control.mesh import Mesh, Solution
from simulators.control.outcomes import Scales
from simulators.control.problem import ControlProblem, Limit
from simulators.control.separable import SeparableProgram
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.functions import Floor

_DEGREE = 3
_SLACK_PENALTY = 1e4
_NODES = np.array(ca.collocation_points(_DEGREE, "radau"))
_OPERATIONS: Mapping[type, Callable] = {
    sp.Add: operator.add,
    sp.Mul: operator.mul,
    sp.Pow: ca.power,
    sp.Min: ca.fmin,
    sp.Max: ca.fmax,
    sp.exp: ca.exp,
    sp.log: ca.log,
    sp.sin: ca.sin,
    sp.cos: ca.cos,
    sp.atan: ca.atan,
    Floor: ca.floor,
}
_IPOPT = {
    "print_level": 0,
    "sb": "yes",
    "tol": 1e-9,
    # If it stalls short of that, IPOPT may settle for 1e-6. Its other three tolerances then stay those of a success.
    "acceptable_tol": 1e-6,
    "acceptable_constr_viol_tol": 1e-4,
    "acceptable_compl_inf_tol": 1e-4,
    "acceptable_dual_inf_tol": 1.0,
    "option_file_name": "",  # or it would obey any ipopt.opt in the current folder
    "max_iter": 500,
    "mu_init": 1e-4,  # a large barrier would throw away the first guess
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "bound_relax_factor": 0.0,
    # Approximate minimum degree is the quickest ordering for a chain of intervals. This form of it sets dense rows
    # aside, such as those of a held level.
    "mumps_pivot_order": 6,
}
_SOLVED = ("Solve_Succeeded", "Solved_To_Acceptable_Level")  # CasADi's own "success" also takes a merely feasible point


def collocate(mesh: Mesh, levels: NDArray, scales: Scales, logarithms: bool, elastic: Collection[str] = ()) -> Solution:
    """Optimise on ``mesh``, from ``levels``.

    With ``logarithms``, a state that starts above zero and cannot empty is held as its logarithm. Without that, a
    state that control makes tiny can slip below zero and grow from there. The limits in ``elastic`` may be passed,
    by one share of their sizes that is made as small as it can be.
    """
    problem, widths = mesh.problem, np.diff(mesh.times)
    times = np.append(mesh.times[0], (mesh.times[:-1, np.newaxis] + np.outer(widths, _NODES)).ravel())
    times[::_DEGREE] = mesh.times  # free of rounding, since the controls jump at some
    guess = evaluate_policy(problem, mesh.schedule(levels), times)
    path = np.concatenate(list(guess.states.values()))
    logged = np.array([logarithms and _stays_positive(problem, state) for state in guess.states])
    logged &= (path > 0).all(axis=1)
    scale = _state_scales(path)
    scaled = path / scale[:, np.newaxis]
    scaled[logged] = np.log(scaled[logged])

    # The unknowns: the scaled states z at the nodes, the levels v, and the slack.
    n_states, n_nodes = len(scale), len(times) - 1
    unknowns = ca.MX.sym("unknowns", n_states * n_nodes + levels.size + 1)
    z = ca.reshape(unknowns[: n_states * n_nodes], n_states, n_nodes)
    v = ca.reshape(unknowns[n_states * n_nodes : -1], *levels.shape)
    slack = unknowns[-1]

    point, terminal = _point_functions(problem, scale, logged, scales)
    starts = ca.horzcat(scaled[:, 0], z[:, _DEGREE - 1 : -1 : _DEGREE])
    with_baselines = ca.horzcat(v, (problem.baselines - problem.bounds[0]) / problem.ranges)
    left, right = (with_baselines[:, side.tolist()] for side in mesh.ends.T)
    by_interval = ca.vertcat(starts, ca.reshape(z, n_states * _DEGREE, len(widths)), left, right)
    spans = ca.DM(np.vstack([mesh.times[:-1], widths]))
    program = SeparableProgram(unknowns, _interval_function(point), spans, by_interval)
    first_integral = n_states * _DEGREE
    first_excess = first_integral + len(problem.integrals)
    defects = program.outputs[:first_integral, :]
    integrals = program.outputs[first_integral:first_excess, :]
    excess = ca.reshape(program.outputs[first_excess:, :], len(problem.limits), (_DEGREE + 1) * len(widths))

    excesses = {limit.text: excess[i, _columns_held(mesh, limit)].T for i, limit in enumerate(problem.limits)}
    for i, budget in enumerate(problem.budgets, start=1):
        spent = ca.sum2(integrals[i, : int(np.searchsorted(mesh.times, problem.budget_end(budget)))])
        excesses[budget.text] = (spent - problem.allowance(budget)) / scales.limits[budget.text]
    inequalities = [values - slack if text in elastic else values for text, values in excesses.items()]

    objective = ca.sum2(integrals[0, :]) + terminal(problem.counted_end, z[:, -1], right[:, -1])
    # Scaled so that each interval's share of the cost is near 1, as IPOPT's tolerances expect.
    cost = len(widths) * problem.sign * objective / scales.objective
    if elastic:
        cost = len(widths) * slack + cost / _SLACK_PENALTY
    constraints = ca.veccat(defects, *inequalities)
    options = {"ipopt": _IPOPT, "print_time": False, "show_eval_warnings": False, "calc_lam_p": False}
    functions = {"x": unknowns, "f": program.in_unknowns(cost), "g": program.in_unknowns(constraints)}
    solver = ca.nlpsol("plan", "ipopt", functions, options | program.derivatives(cost, constraints))
    first_slack = max([0.0, *(guess.excess[text][0] for text in elastic)])
    most_slack = np.inf if elastic else 0.0
    point_found, failure = _solve(
        solver,
        x0=np.concatenate([scaled[:, 1:].T.ravel(), levels.T.ravel(), [first_slack]]),
        lbx=np.concatenate([np.full(z.numel(), -np.inf), np.zeros(v.numel() + 1)]),
        ubx=np.concatenate([np.full(z.numel(), np.inf), np.ones(v.numel()), [most_slack]]),
        lbg=np.concatenate([np.zeros(defects.numel()), np.full(sum(part.numel() for part in inequalities), -np.inf)]),
        ubg=0.0,
    )

    read = ca.Function("read", [unknowns], [ca.horzcat(starts, z[:, -1]), v, program.in_unknowns(objective), slack])
    collocated, levels, value, slack_used = (np.array(part) for part in read(point_found))
    collocated[logged] = np.exp(np.minimum(collocated[logged], 700))
    return Solution(np.clip(levels, 0, 1), value.item(), failure, collocated * scale[:, np.newaxis], slack_used.item())


def _solve(solver: ca.Function, **arguments: NDArray | float) -> tuple[ca.DM, str]:
    """Return where IPOPT stopped; and why, unless that is an optimum."""
    try:
        result = solver(**arguments)
    except SystemError as error:  # how CasADi passes on a Ctrl-C, unless it swallows it as below
        cause = error.__cause__
        while isinstance(cause, SystemError):  # CasADi 3.7 wraps it twice
            cause = cause.__cause__
        if isinstance(cause, KeyboardInterrupt):
            raise KeyboardInterrupt from None
        raise
    status = solver.stats()["return_status"]
    if status == "NonIpopt_Exception_Thrown":
        raise KeyboardInterrupt
    return result["x"], "" if status in _SOLVED else f"the optimiser stopped with '{status}'"


def _state_scales(path: NDArray) -> NDArray:
    """Return each state's largest size. One that stays empty in the first guess takes its scale from the others."""
    sizes = np.abs(path).max(axis=1)
    if not sizes.any():
        return np.ones(len(sizes))
    return np.where(sizes > 1e-9 * sizes.max(), sizes, max(1e-3 * sizes.max(), 1e-9))


def _columns_held(mesh: Mesh, limit: Limit) -> list[int]:
    """Return where a limit must hold, among each interval's start and nodes. Holding it twice would be degenerate."""
    intervals = int(mesh.problem.in_force(limit, mesh.times[:-1]).sum())
    columns, ends = np.arange(intervals * (_DEGREE + 1)).reshape(-1, _DEGREE + 1), mesh.ends[:intervals]
    names = names_in(limit.smaller, limit.larger)
    held = []
    if not names.isdisjoint(mesh.problem.free):
        follows_a_jump = np.append(True, ends[1:, 0] != ends[:-1, 1])
        held += columns[follows_a_jump, 0].tolist()
    if mesh.problem.on_states(limit):
        held += columns[:, 1:].ravel().tolist()
    elif mesh.blocks is None or TIME.name in names:  # or else it stays level until the next jump
        held += columns[:, -1].tolist()
    return held


def _stays_positive(problem: ControlProblem, state: str) -> bool:
    outflows = [problem.model.rates[name] for name, t in problem.model.transitions.items() if t.change(state) < 0]
    return bool(outflows) and all(rate.xreplace({sp.Symbol(state): sp.S.Zero}) == 0 for rate in outflows)


def _point_functions(
    problem: ControlProblem, scale: NDArray, logged: NDArray, scales: Scales
) -> tuple[ca.Function, ca.Function]:
    """Return two functions of time, scaled states and levels.

    The first gives the states' slopes, the problem's integrands and each limit's excess.
    The second gives the terminal cost.
    """
    lower, span = problem.bounds[0], problem.ranges
    model = problem.model
    t, z, v = ca.SX.sym("t"), ca.SX.sym("z", len(scale)), ca.SX.sym("v", len(span))
    x = [scale[i] * (ca.exp(z[i]) if logged[i] else z[i]) for i in range(len(scale))]
    known = {**model.inputs, **dict(zip(model.states, x, strict=True)), TIME.name: t}
    known |= {name: lower[i, 0] + span[i, 0] * v[i] for i, name in enumerate(problem.free)}

    def value(expr: sp.Expr) -> ca.SX:
        return ca.SX(evaluate(expr, known, _OPERATIONS))

    slopes = []
    for i, state in enumerate(model.states):
        flows = [transition.change(state) * model.rates[name] for name, transition in model.transitions.items()]
        divisor = sp.Symbol(state) if logged[i] else sp.Float(scale[i])
        slopes.append(value(sp.Add(*(flow / divisor for flow in flows))))
    excess = [value(limit.difference) / scales.limits[limit.text] for limit in problem.limits]
    outputs = [
        ca.vertcat(*slopes),
        ca.vertcat(*map(value, problem.integrals.values())),
        ca.vertcat(ca.SX(0, 1), *excess),
    ]
    return ca.Function("point", [t, z, v], outputs), ca.Function("terminal", [t, z, v], [value(problem.terminal)])


def _interval_function(point: ca.Function) -> ca.Function:
    """Return a function of an interval's start and length, and of its states and levels in one column.

    That gives one column too: the defects, its part of each integral, and the excesses at its start and nodes.
    """
    derivative, _, weights = ca.collocation_coeff(list(_NODES))
    t, h = ca.SX.sym("t"), ca.SX.sym("h")
    first, nodes = ca.SX.sym("first", point.size1_in(1)), ca.SX.sym("nodes", point.size1_in(1), _DEGREE)
    left, right = ca.SX.sym("left", point.size1_in(2)), ca.SX.sym("right", point.size1_in(2))
    at_nodes = [point(t + h * c, nodes[:, j], left + c * (right - left)) for j, c in enumerate(_NODES)]
    slopes, integrand, excess = (ca.horzcat(*part) for part in zip(*at_nodes, strict=True))
    excess = ca.horzcat(point(t, first, left)[2], excess)
    defects = ca.horzcat(first, nodes) @ derivative - h * slopes
    outputs = ca.veccat(defects, h * integrand @ weights, excess)
    return ca.Function("interval", [ca.vertcat(t, h), ca.veccat(first, nodes, left, right)], [outputs])
