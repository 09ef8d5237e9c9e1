"""Counting on after the horizon, against solutions by SciPy that share nothing with the planner."""

from functools import cache

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import minimize

from simulators import InputError, load_model
from simulators.control import ControlProblem, Draws, Schedule, evaluate_policy, optimal_plan, plan_over_draws

METHODS = ["sweep", "direct", "shooting"]
HORIZON, AFTER, HOLD, BASELINE = 30, 40, 10, 0.05


def epidemic(**objective):
    return {
        "parameters": {"beta": 0.3, "gamma": 0.1},
        "states": {"S": 990, "I": 10, "R": 0},
        "transitions": {
            "infection": {"from": "S", "to": "I", "rate": "(1 - u) * beta * S * I / 1000"},
            "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
        },
        "controls": {"u": {"between": [0, 0.8], "baseline": BASELINE}},
        "objective": {
            "minimize": "I + 150 * u^2",
            "terminal": "5 * I",
            "discount": 0.005,
            "horizon": HORIZON,
            "after": AFTER,
            **objective,
        },
    }


@cache
def by_scipy(efforts, beta=0.3):
    """Return the objective, and I on a fine grid, of three held efforts and then the baseline."""

    def slopes(t, x, u):
        infections = (1 - u) * beta * x[0] * x[1] / 1000
        return [-infections, infections - 0.1 * x[1], np.exp(-0.005 * t) * (x[1] + 150 * u**2)]

    state, ill = [990, 10, 0], []
    for u, span in zip([*efforts, BASELINE], [(0, 10), (10, 20), (20, 30), (30, 70)], strict=True):
        path = solve_ivp(slopes, span, state, "DOP853", np.linspace(*span, 401), args=(u,), rtol=1e-10, atol=1e-10).y
        state, ill = path[:, -1], [*ill, path[1].max()]
    return state[2] + np.exp(-0.005 * 70) * 5 * state[1], np.array(ill)


@cache
def best_by_scipy(most_ill=1000, budget=30, least=0):
    constraints = [
        {"type": "ineq", "fun": lambda u: 1 - by_scipy(tuple(u))[1] / most_ill},
        {"type": "ineq", "fun": lambda u: budget - HOLD * sum(u)},
    ]
    best = minimize(
        lambda u: by_scipy(tuple(u))[0] / 1000, [0.2] * 3, bounds=[(least, 0.8)] * 3, constraints=constraints, tol=1e-9
    )
    return best.x, 1000 * best.fun


ON_EFFORT = [
    ({}, {}),
    ({"budget": "u <= 8"}, {"budget": 8}),  # the baseline's 2 after the horizon are not the plan's spending
    ({"constraints": ["u >= 0.6"]}, {"least": 0.6}),  # which the baseline breaks
    ({"constraints": ["u^2 >= 0.36"]}, {"least": 0.6}),
]
CASES = [(method, *case) for method in METHODS for case in ON_EFFORT]
CASES += [(method, {"constraints": ["I <= 210"]}, {"most_ill": 210}) for method in ("direct", "shooting")]


@pytest.mark.slow
@pytest.mark.parametrize(("method", "keys", "reference"), CASES)
def test_a_held_plan_matches_scipy(method, keys, reference):
    plan = optimal_plan(epidemic(**keys), method=method, hold=HOLD)
    efforts, objective = best_by_scipy(**reference)
    assert plan.converged, plan.warnings
    assert plan.objective == pytest.approx(objective, rel=1e-4)
    assert plan.controls_table()["u"][::2].tolist() == pytest.approx(efforts, abs=0.02)
    assert plan.controls_table()["time"].max() == HORIZON


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
def test_the_time_after_acts_as_the_terminal_cost_that_it_amounts_to(method):
    """With x' = -x + u left alone after the horizon, the integral of x² over 2 more is x² (1 - e⁻⁴) / 2."""
    model = {
        "states": {"X": 5},
        "transitions": {"decay": {"from": "X", "rate": "X"}, "supply": {"to": "X", "rate": "u"}},
        "controls": {"u": {"between": [0, 9]}},
        "objective": {"minimize": "X^2 + (u - 4)^2", "horizon": 1},
    }
    # The value is a X² + b X + c, and these are Riccati's equations for it, back from the horizon.
    a, b, c = solve_ivp(
        lambda _, v: [1 - 2 * v[0] - v[0] ** 2, 8 * v[0] - v[1] - v[0] * v[1], 4 * v[1] - v[1] ** 2 / 4],
        (0, 1), [(1 - np.exp(-4)) / 2, 0, 2 * 16], rtol=1e-11, atol=1e-11,
    ).y[:, -1]  # fmt: skip
    plan = optimal_plan(model, method=method, after=2)
    assert plan.converged, plan.warnings
    assert plan.objective == pytest.approx(25 * a + 5 * b + c, rel=1e-5)


@pytest.mark.slow
def test_over_draws_every_schedule_falls_back_to_the_baseline():
    betas = (0.25, 0.35)
    too_long = Schedule(np.array([0.0, 70.0]), {"u": np.full(2, 0.3)})
    appraisal = plan_over_draws(epidemic(constraints=["u >= 0.1"]), Draws({"beta": betas}), hold=HOLD, own=too_long)

    def mean_objective(efforts):
        return np.mean([by_scipy(tuple(efforts), beta)[0] for beta in betas])

    best = minimize(lambda u: mean_objective(u) / 1000, [0.2] * 3, bounds=[(0.1, 0.8)] * 3, method="SLSQP", tol=1e-9)
    assert appraisal.converged
    assert appraisal.plan.objective == pytest.approx(1000 * best.fun, rel=1e-4)
    assert appraisal.alternatives()["own"]["objective"] == pytest.approx(mean_objective([0.3] * 3), rel=1e-6)


@pytest.mark.slow
def test_on_the_chain_the_time_after_counts_too():
    """Each of 400 dies at the rate 0.1 (1 - u), so the number of deaths is binomial."""
    model = {
        "states": {"W": 400},
        "transitions": {"death": {"from": "W", "rate": "0.1 * (1 - u) * W"}},
        "controls": {"u": {"between": [0, 1]}},
        "objective": {"minimize": "death + 20 * u^2", "horizon": 4, "after": 3},
    }
    plan = plan_over_draws(model, Draws(), hold=4, stochastic=True, seed=1).plan
    best = minimize(lambda u: 400 * (1 - np.exp(-0.7 + 0.4 * u[0])) + 80 * u[0] ** 2, [0.5], bounds=[(0, 1)])
    standard_error = np.sqrt(400 * 0.25 / len(plan.outcomes.objective))
    assert plan.objective == pytest.approx(best.fun, abs=4 * standard_error)


@pytest.mark.slow
def test_a_shared_supply_goes_to_those_whose_risk_comes_after_the_horizon():
    """The young are at risk now. The old are at risk only from t = 10, and by then the doses must have been given."""
    model = {
        "strata": {"age": ["0-49", "50+"]},
        "parameters": {"now": {"by": "age", "value": [0.01, 0]}, "later": {"by": "age", "value": [0, 0.1]}},
        "states": {"S": {"by": "age", "value": 1000}},
        "transitions": {
            "death": {"from": "S", "rate": "(now + later * min(1, max(0, t - 10))) * S"},
            "dose": {"from": "S", "rate": "v"},
        },
        "controls": {"v": {"by": "age", "between": [0, 20]}},
        "objective": {"minimize": "sum(death)", "constraints": ["sum(v) <= 20"], "horizon": 10},
    }
    assert optimal_plan(model).outcomes.events["dose[0-49]"] > 190
    plan = optimal_plan(model, after=5)
    deaths = 1000 * (1 - np.exp(-0.15)) + 800 * (1 - np.exp(-0.45))
    assert plan.converged and plan.objective == pytest.approx(deaths, rel=1e-4)
    oldest_first = evaluate_policy(plan.problem, plan.rules["rule:oldest first"].schedule, plan.problem.milestones)
    assert oldest_first.objective == pytest.approx(deaths, rel=1e-4)


def test_the_argument_replaces_the_key_and_is_checked():
    model = load_model(epidemic())
    assert ControlProblem.of(model).counted_end == HORIZON + AFTER
    assert ControlProblem.of(model, after=0).counted_end == HORIZON
    assert load_model(model.to_dict()).objective.after == AFTER
    for after, words in ((-1, "from 0 on"), (float("nan"), "from 0 on"), (1e9, "out of all proportion")):
        with pytest.raises(InputError, match=words):
            ControlProblem.of(model, after=after)
    with pytest.raises(InputError, match="below zero"):
        load_model(epidemic(after=-1))
