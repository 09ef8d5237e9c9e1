import numpy as np
import pytest
import sympy as sp

from simulators import load_model, optimal_plan
from simulators.control import ControlProblem, sweep
from simulators.control.mesh import Mesh
from simulators.control.outcomes import Scales
from simulators.kernels.control.descent import descend
from simulators.kernels.control.lagrangian import OBJECTIVE, VALUE, Point
from simulators.kernels.control.quasi_newton import Memory


def one_state(transitions, between, **objective):
    controls = {"u": {"between": between}}
    return {"states": {"X": 1}, "transitions": transitions, "controls": controls, "objective": objective}


def test_the_lagrangian_and_its_gradient_are_exact_across_a_jump():
    """With u = a until t = 1 and b after it, X falls in two straight lines, so sympy can integrate the cost."""
    objective = {"maximize": "-X^2 - u^2", "terminal": "3 * X * u", "constraints": ["X * u <= 0.1"], "horizon": 2}
    model = one_state({"push": {"from": "X", "rate": "u"}}, [-2, 3], budget="u^2 <= 1", **objective)
    problem, times = ControlProblem.of(load_model(model)), np.array([0.0, 1, 2])
    scales = Scales(4.0, {problem.limits[0].text: 0.5, problem.budgets[0].text: 2.0})
    multipliers, penalty = np.array([1.0, 2, 3, 4, 5]), 3.0
    lagrangian = sweep._first_lagrangian(Mesh(problem, times, times), scales)
    point = Point(np.array([0.5, 0.2]), np.zeros(2), np.zeros(5), np.zeros(2))
    descend(
        lagrangian._replace(multipliers=multipliers, penalty=penalty), point, Memory.empty(1, 2), np.ones(2), 0.0, 0
    )

    a, b, t = sp.symbols("a b t")
    cost = sp.integrate((1 - a * t) ** 2 + a**2 + (1 - a - b * t) ** 2 + b**2, (t, 0, 1)) - 3 * (1 - a - b) * b
    constraints = [(x_times_u - 0.1) / 0.5 for x_times_u in (a, (1 - a) * a, (1 - a) * b, (1 - a - b) * b)]
    constraints.append((a**2 + b**2 - 1) / 2)
    value, at = cost / 4, {a: 0.5, b: -1}
    for weight, multiplier, constraint in zip([0.25] * 4 + [1], multipliers, constraints, strict=True):
        value += weight * (sp.Max(multiplier + penalty * constraint, 0) ** 2 - multiplier**2) / (2 * penalty)
    assert point.totals[[VALUE, OBJECTIVE]] == pytest.approx([float(value.subs(at)), -float(cost.subs(at))])
    assert point.constraints == pytest.approx([float(constraint.subs(at)) for constraint in constraints])
    assert point.gradient == pytest.approx([5 * float(value.diff(control).subs(at)) for control in (a, b)])


def test_the_sweep_backs_away_from_plans_that_blow_up():
    """With Y = 1/X, Y′ = −u. So the cost is (1 − U)/2 + U²/2 for a total effort U, and X blows up if U reaches 1."""
    grow = {"grow": {"to": "X", "rate": "u * X^2"}}
    model = one_state(grow, [0, 40], minimize="u^2 / 1000", terminal="1 / (2 * X) + (1 - 1 / X)^2 / 2", horizon=1)
    plan = optimal_plan(model, method="sweep")
    effort = 1 / 2.004  # where the slope of that cost, with U²/1000 for the running cost, is zero
    assert plan.converged
    assert plan.objective == pytest.approx((1 - effort) / 2 + 0.501 * effort**2, rel=1e-6)


@pytest.mark.slow
def test_a_stiff_model_has_the_plan_of_its_slow_part():
    """Y follows X within a ten-millionth of a time unit, so Riccati's solution holds."""
    transitions = {"push": {"from": "X", "rate": "u"}, "follow": {"to": "Y", "rate": "1e7 * (X - Y)"}}
    model = one_state(transitions, [-1, 1], minimize="Y^2 + u^2", horizon=1) | {"states": {"X": 1, "Y": 1}}
    plan = optimal_plan(model, method="sweep")
    assert plan.converged
    assert plan.objective == pytest.approx(np.tanh(1), rel=1e-6)
