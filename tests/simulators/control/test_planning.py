import casadi as ca
import numpy as np
import pytest
import sympy as sp
from scipy import optimize

from simulators import InputError, Schedule, load_model, optimal_plan, simulate
from simulators.control import Comparison, ControlProblem, Draws, evaluate_policy, sweep
from simulators.control.evaluation import PolicyEvaluator, Weights
from simulators.control.separable import SeparableProgram

STEERED = {
    "states": {"X": 1},
    "transitions": {"push": {"from": "X", "rate": "u"}},
    "controls": {"u": {"between": [-5, 5]}},
    "objective": {"minimize": "X^2 + u^2", "horizon": 2},
}


def steered(**objective):
    return {**STEERED, "objective": {"minimize": "X^2 + u^2", "horizon": 2, **objective}}


@pytest.fixture(params=["sweep", "direct"])
def method(request):
    return request.param


def test_a_linear_quadratic_problem_matches_riccati(method):
    plan = optimal_plan(STEERED, method=method)
    assert (plan.converged, plan.method) == (True, method)
    assert (plan.objective, plan.baseline) == pytest.approx((np.tanh(2), 2), rel=1e-6)
    np.testing.assert_allclose(plan.schedule.controls["u"], np.sinh(2 - plan.schedule.times) / np.cosh(2), atol=1e-3)
    assert plan.residual < 1e-6


def test_maximising_the_negative_gives_the_same_plan(method):
    plan = optimal_plan({**STEERED, "objective": {"maximize": "-X^2 - u^2", "horizon": 2}}, method=method)
    assert plan.objective == pytest.approx(-np.tanh(2), rel=1e-6)


def test_a_terminal_cost_and_discounting_count_from_the_start(method):
    # P solves P² + r·P = 1, the steady Riccati equation, so with P·X² at the end the cost is P at any horizon.
    p = (np.sqrt(0.25 + 4) - 0.5) / 2
    plan = optimal_plan(steered(discount=0.5, terminal=f"{p} * X^2"), start=7.0, method=method)
    assert plan.converged
    assert plan.objective == pytest.approx(p, rel=1e-6)


def test_a_bang_bang_problem_switches_where_it_should(method):
    """Reinvest everything until one time unit is left, then consume: the total is exp(T − 1)."""
    model = {
        "states": {"X": 1},
        "transitions": {"grow": {"to": "X", "rate": "u * X"}},
        "controls": {"u": {"between": [0, 1]}},
    }
    plan = optimal_plan({**model, "objective": {"maximize": "(1 - u) * X", "horizon": 3.3}}, method=method)
    assert plan.converged
    assert plan.objective == pytest.approx(np.exp(2.3), rel=1e-5)
    np.testing.assert_allclose(plan.schedule.curves()["u"].at(np.array([0.5, 2.28, 2.32, 3])), [1, 1, 0, 0], atol=1e-3)


def test_bryson_and_denhams_limit_on_a_state(method):
    """The least effort is 4/(9·l) for a limit l up to 1/6. V is the speed plus 2, so that it starts above zero."""
    model = {"states": {"X": 0, "V": 3}, "controls": {"u": {"between": [-20, 20]}}}
    model["transitions"] = {"move": {"to": "X", "rate": "V - 2"}, "push": {"to": "V", "rate": "u"}}
    objective = {"minimize": "u^2 / 2", "horizon": 1, "constraints": ["X <= 1/9"]}
    # These weights at the end are the multipliers of X(1) = 0 and V(1) = 1 in the original problem.
    objective["terminal"] = "-18 * X + 6 * (V - 1) + 50 * X^2 + 50 * (V - 1)^2"
    plan = optimal_plan({**model, "objective": objective}, method=method)
    assert plan.converged
    assert plan.objective == pytest.approx(4, rel=1e-4)
    assert plan.limits["X <= 1/9"]["violation"] < 1e-4
    assert plan.residual is None


def test_a_budget_is_spent_where_it_does_most(method):
    # Minimising the integral of X with the integral of u² at most 2/3 gives u = (2 − t)/2.
    plan = optimal_plan(steered(minimize="X", budget="u^2 <= 2/3"), method=method)
    assert plan.converged
    assert plan.objective == pytest.approx(2 - 4 / 3, rel=1e-4)
    assert plan.limits["the total of u^2 <= 2/3"]["smaller"] == pytest.approx(2 / 3, rel=1e-4)


def test_a_held_plan_changes_only_between_its_periods(method):
    def cost(u):
        x = np.append(1, 1 - np.cumsum(u * [0.75, 0.75, 0.5]))
        return np.sum([0.75, 0.75, 0.5] * ((x[:-1] ** 2 + x[:-1] * x[1:] + x[1:] ** 2) / 3 + u**2))

    plan, best = optimal_plan(STEERED, hold=0.75, method=method), optimize.minimize(cost, np.zeros(3))
    assert plan.schedule.times.tolist() == [0, 0.75, 0.75, 1.5, 1.5, 2]
    np.testing.assert_allclose(plan.schedule.controls["u"], np.repeat(best.x, 2), atol=2e-3)
    assert plan.objective == pytest.approx(best.fun, rel=1e-6)


@pytest.mark.parametrize("hold", [None, 7])
def test_beds_are_filled_but_never_passed_between_grid_points(hold):
    objective = {"minimize": "u^2", "horizon": 60, "constraints": ["I <= 100"]}
    plan = optimal_plan({"extends": "sir", "objective": objective}, hold=hold)
    assert (plan.converged, plan.method) == (True, "direct")
    peak = simulate("sir", 60, 0.002, schedule=plan.schedule).paths["I"].max()
    assert peak == pytest.approx(100, rel=1e-4)


def test_an_impossible_limit_gives_the_nearest_that_can_be_reached():
    model = {"extends": "sir", "parameters": {"I0": 50}, "controls": {"u": {"between": [0, 0.2]}}}
    plan = optimal_plan({**model, "objective": {"constraints": ["I <= 60"]}})
    least_peak = 1000 - 500 * (1 + np.log(950 / 500))  # at full effort, where R0 is 2
    assert not plan.converged
    assert plan.limits["I <= 60"]["smaller"] == pytest.approx(least_peak, rel=1e-3)
    assert plan.warnings[0].startswith("No plan can meet the limit I <= 60. The nearest has 179.")


@pytest.mark.slow
def test_a_method_that_fails_hands_over_and_alone_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr(sweep, "_MOST_SWEEPS", 0)
    monkeypatch.setattr(sweep, "_GAP", 0.0)
    assert optimal_plan("covid_seihr").method == "direct"
    alone = optimal_plan("covid_seihr", method="sweep")
    assert not alone.converged
    assert "the sweep did not settle" in alone.warnings[0]


def assert_matches(plan, case):
    assert plan.converged
    assert plan.objective == pytest.approx(case["J"], rel=1e-5 if plan.problem.free else 1e-6)
    for name, curve in plan.schedule.curves().items():
        np.testing.assert_allclose(curve.at(np.array(case["controls"]["t"])), case["controls"][name], atol=0.005)
    if not plan.problem.free:
        return
    for name, path in plan.outcomes.states.items():
        np.testing.assert_allclose(
            [path[0, -1], path.max()], [case["final_state"][name], case["peak"][name]], 2e-3, 5e-4
        )


@pytest.mark.slow
@pytest.mark.parametrize("name", ["cvd_seihr", "sedentary_sic", "dengue_sirsi", "covid_seihr"])
def test_every_published_case_matches_the_reference_by_both_methods(name, reference, method):
    expected = reference[name]
    changed = dict(expected.get("constraint_active_case", {}))
    values = changed.pop("changes", {})
    cases = [(case, {}) for case in (*expected["optimal_control"].values(), *expected.get("with_p_zero", {}).values())]
    for case, changes in cases + [(case, values) for case in changed.values()]:
        free = [u for u in expected["controls"] if u not in case["fixed"]]
        assert_matches(optimal_plan(name, only=free, values=changes | case["fixed"], method=method), case)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "seed"),
    [("cvd_seihr", 3), ("cvd_seihr", 4), ("cvd_awareness", 0), ("sedentary_sic", 0), ("covid_seihr", 0)],
)
def test_the_methods_agree_after_random_changes(name, seed):
    """The benchmarks run 50 for each model. The first two here have two local optima."""
    model, rng = load_model(name), np.random.default_rng(seed)
    values = {key: model.inputs[key] * 2 ** rng.uniform(-1, 1) for key in model.parameters}
    horizon = model.objective.horizon * 2 ** rng.uniform(-1, 1)
    if "p" in values:
        values["p"] = min(values["p"], 1.0)
    swept, direct = (optimal_plan(model, horizon, values=values, method=method) for method in ("sweep", "direct"))
    assert swept.converged and direct.converged
    assert swept.objective == pytest.approx(direct.objective, rel=1e-4)


def test_a_schedule_is_evaluated_on_each_draw():
    problem = ControlProblem.of(load_model(STEERED), start=10)
    outcomes = evaluate_policy(
        problem, problem.constant({"u": 0.5}), np.array([10.0, 12]), Draws({"X": np.array([1.0, 3])})
    )
    np.testing.assert_allclose(outcomes.states["X"][:, -1], [0, 2], atol=1e-9)
    np.testing.assert_allclose(outcomes.objective, [2 / 3 + 0.5, 38 / 3 + 0.5])


@pytest.mark.parametrize("terminal", ["0", "3 * X * u"])
def test_one_evaluation_has_the_exact_gradient_over_draws_and_across_a_jump(terminal):
    """With u = a until t = 1 and b after it, X falls in two straight lines, so sympy can integrate the cost."""
    problem = ControlProblem.of(load_model(steered(terminal=terminal, constraints=["X * u <= 9"], budget="u^2 <= 9")))
    schedule, starts = Schedule(np.array([0.0, 1, 1, 2]), {"u": np.array([0.5, 0.5, -1, -1])}), [1.0, 3.0]
    evaluator = PolicyEvaluator.for_search(problem, schedule, schedule.times, Draws({"X": starts}))
    a, b, x, t = sp.symbols("a b x t")
    cost = sp.integrate((x - a * t) ** 2 + a**2 + (x - a - b * t) ** 2 + b**2, (t, 0, 1))
    cost += sp.sympify(terminal).subs({"X": x - a - b, "u": b})

    def exact_gradient(expr):
        return [float(expr.diff(level).subs({a: 0.5, b: -1})) for level in (a, b)]

    def by_level(gradient):
        return gradient.reshape(2, 2).sum(axis=1)

    evaluation, gradient = evaluator.evaluate_with_gradient(schedule.controls, np.array([0.25, 0.75]))
    assert evaluation.costs == pytest.approx([float(cost.subs({a: 0.5, b: -1, x: start})) for start in starts])
    assert by_level(gradient) == pytest.approx(exact_gradient(0.25 * cost.subs(x, 1) + 0.75 * cost.subs(x, 3)))

    # The second draw alone, with its limit on each side of the jump.
    limits, budgets = {problem.limits[0]: np.array([[0, 2.0, 5, 0]])}, {problem.budgets[0]: 7.0}
    gradient = evaluator.gradient(evaluation, Weights(np.ones(1), limits, budgets, rows=np.array([1])))
    lagrangian = cost + (x - a) * (2 * a + 5 * b) + 7 * (a**2 + b**2)
    assert by_level(gradient) == pytest.approx(exact_gradient(lagrangian.subs(x, 3)))


def test_the_assembled_derivatives_are_those_of_the_whole_program():
    x, data, pair = ca.MX.sym("x", 4), ca.SX.sym("data"), ca.SX.sym("pair", 2)
    element = ca.Function("element", [data, pair], [ca.vertcat(data * pair[0] * pair[1] ** 2, ca.sin(pair[0]))])
    program = SeparableProgram(x, element, ca.DM([[1, 2, 3]]), ca.horzcat(x[:3], 1 + 2 * x[1:]).T)
    f = 3 * ca.sum2(program.outputs[0, :]) + x[0] * ca.exp(x[3])
    g = ca.vertcat(program.outputs[1, :].T - x[3], program.outputs[0, 1] + program.outputs[1, 2])
    assembled = program.derivatives(f, g)

    point, multipliers = [0.3, -0.7, 1.1, 0.4], ca.DM([1, -2, 0.5, 4])
    whole_f, whole_g = program.in_unknowns(f), program.in_unknowns(g)
    hessian, _ = ca.hessian(1.5 * whole_f + ca.dot(multipliers, whole_g), x)
    jacobian, hessian = ca.Function("whole", [x], [ca.jacobian(whole_g, x), ca.triu(hessian)])(point)
    np.testing.assert_allclose(assembled["jac_g"](point, [])[1].full(), jacobian.full(), rtol=1e-13)
    np.testing.assert_allclose(assembled["hess_lag"](point, [], 1.5, multipliers).full(), hessian.full(), rtol=1e-13)


def test_the_change_is_taken_draw_by_draw():
    comparison = Comparison.of(optimal_plan(STEERED), Draws({"X": np.linspace(0, 2, 41)}))
    outcomes = comparison.tables()["outcomes"].set_index(["measure", "scenario"])
    # The same push is applied whatever the start, so its total has no spread.
    pushed = outcomes.loc["total", "change"]
    assert (pushed["lower"], pushed["upper"]) == pytest.approx([1 - 1 / np.cosh(2)] * 2, rel=1e-4)
    assert comparison.chance_better == pytest.approx(30.5 / 41, abs=0.6 / 41)  # it pays where X starts above 1/2


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("sir", {"hold": -1}, "^hold: "),
        ("sir", {"method": "swep"}, "Did you mean 'sweep'"),
        (steered(budget="u >= 1"), {}, "Put what is spent on the left"),
        (steered(discount="X"), {}, "a rate of discount cannot"),
        ({**STEERED, "transitions": {"grow": {"to": "X", "rate": "X^2 + u"}}}, {}, "at t = (1|0.9999)"),
        ("cvd_seicrd", {}, "no objective"),
        ("cvd_seihr", {"only": ["u4"]}, "'u4' is not a control"),
    ],
)
def test_a_problem_that_cannot_be_posed_says_why(model, options, message):
    with pytest.raises(InputError, match=message):
        optimal_plan(model, **options)
