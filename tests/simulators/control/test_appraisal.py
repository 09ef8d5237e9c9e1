import re
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

from simulators import Curve, Draws, InputError, Schedule, load_model, optimal_plan, plan_over_draws
from simulators.control import ControlProblem, evaluate_policy
from simulators.control.aims import Aims
from simulators.control.decisions import partial_information, perfect_information
from simulators.control.markov_evaluation import evaluate_on_markov_chain
from simulators.control.mesh import Mesh
from simulators.control.sample_average import SampleAverage
from simulators.risks import Risk


def steered(**objective):
    """X = 10 + b·∫u, with a cost of (X − 11)² + u²."""
    return {
        "parameters": {"b": 1},
        "states": {"X": 10},
        "transitions": {"push": {"to": "X", "rate": "b * u"}},
        "controls": {"u": {"between": [0, 5]}},
        "objective": {"minimize": "(X - 11)^2 + u^2", "horizon": 2, **objective},
    }


def evenly(distribution, count):
    return np.random.default_rng(0).permutation(distribution.ppf((np.arange(count) + 0.5) / count))


def sir_with(**objective):
    return {"extends": "sir", "objective": {"minimize": "I + B * u^2", "horizon": 100, **objective}}


def test_a_random_effect_gives_the_exact_linear_quadratic_plan():
    b, times = evenly(stats.uniform(0, 2), 200), np.linspace(0, 2, 9)
    appraisal = plan_over_draws(steered(), Draws({"b": b}))
    # With U = ∫u the mean cost is m2·(U − m1/m2)² + 1 − m1²/m2 + u², a regulator with the gain √m2.
    m1, m2 = b.mean(), np.mean(b**2)
    k = np.sqrt(m2)
    exact = 2 * (1 - m1**2 / m2) + m1**2 / m2 * k * np.tanh(2 * k) / m2
    effort = m1 / m2 * k * np.sinh(k * (2 - times)) / np.cosh(2 * k)
    assert appraisal.converged
    assert appraisal.plan.objective == pytest.approx(exact, rel=1e-5)
    np.testing.assert_allclose(appraisal.plan.schedule.curves()["u"].at(times), effort, atol=2e-3)
    for_the_mean = np.sinh(2 - times) / np.cosh(2)
    np.testing.assert_allclose(appraisal.schedules["mean"].curves()["u"].at(times), for_the_mean, atol=2e-3)
    assert np.mean(np.tanh(2 * b) / b) < 0.999 * exact < exact < 0.999 * appraisal.alternatives()["mean"]["objective"]
    constant = optimize.minimize_scalar(lambda u: 2 - 4 * m1 * u + (8 / 3 * m2 + 2) * u**2)
    assert appraisal.alternatives()["constant"]["objective"] == pytest.approx(constant.fun, rel=1e-6)


@pytest.mark.parametrize(
    ("model", "tolerance"),
    [
        ("sir", 2e-5),
        (sir_with(hold=10, terminal="50 * I", discount=0.01), 2e-5),
        (sir_with(budget="u <= 20"), 5e-5),
        (sir_with(minimize="B * u^2", constraints=["I <= 100"]), 5e-3),
        ("cvd_seihr", 1e-4),
        ("sedentary_sic", 1e-4),
    ],
)
@pytest.mark.slow
def test_one_draw_gives_the_ordinary_optimum(model, tolerance):
    ordinary, loaded = optimal_plan(model), load_model(model)
    name, value = next((name, value) for name, value in loaded.constants.items() if value)
    assert plan_over_draws(model, Draws({name: np.array([value])})).plan.objective == pytest.approx(ordinary.objective)
    # A curve, though level, keeps the problem from being handed to the ordinary methods.
    appraisal = plan_over_draws(model, Draws(curves={name: Curve(np.array([0.0, 1]), np.full(2, value))}))
    assert appraisal.converged and appraisal.plan.method == "draws"
    assert appraisal.plan.objective == pytest.approx(ordinary.objective, rel=tolerance)


@pytest.mark.parametrize("level", [0.0, 0.8])
def test_gradients_match_differences(level):
    limits = {"constraints": ["I + 30 * u <= 150", "u^2 <= 0.3 + t / 1000"], "budget": "u * S <= 9000"}
    problem = ControlProblem.of(load_model(sir_with(terminal="5 * I * (1 + u)", **limits)))
    draws, rng = Draws({"beta": evenly(stats.uniform(0.4, 0.2), 30)}), np.random.default_rng(1)
    sample = evaluate_policy(problem, problem.constant(), np.linspace(0, 100, 11), draws)
    mesh = Mesh.first(problem)
    average = SampleAverage(mesh, draws, Aims.of(problem, draws, Risk(level), 0.8, sample))
    levels, direction = rng.uniform(0.2, 0.6, (1, len(mesh.spans))), rng.standard_normal((1, len(mesh.spans)))

    def values(step):
        moved = levels + step * direction
        excesses = [*average.excesses(moved, 0.02), *average.deterministic_limits.excesses(moved)]
        return np.array([average.cost(moved), *excesses])

    slopes = (values(1e-4) - values(-1e-4)) / 2e-4
    gradients = [
        average.cost_gradient(levels),
        *average.excess_gradients(levels, 0.02),
        *average.deterministic_limits.gradients(levels),
    ]
    np.testing.assert_allclose([np.sum(gradient * direction) for gradient in gradients], slopes, rtol=2e-4, atol=1e-7)


def test_cvar_is_the_mean_of_the_worst_draws_and_its_plan_is_best_for_them():
    assert Risk.of("cvar:0.75").value(np.array([3.0, 1, 10, 2, 8, 4])) == pytest.approx((10 + 0.5 * 8) / 1.5)
    b = evenly(stats.uniform(0.2, 0.6), 100)
    guarded = plan_over_draws(steered(), Draws({"b": b}), risk="cvar:0.9")
    # X stays below its target in every draw, so the weakest effects are the worst whatever the plan.
    m1, m2 = np.sort(b)[:10].mean(), np.mean(np.sort(b)[:10] ** 2)
    exact = 2 * (1 - m1**2 / m2) + m1**2 / m2**1.5 * np.tanh(2 * np.sqrt(m2))
    assert guarded.converged
    assert guarded.alternatives()["plan"]["risk_value"] == pytest.approx(exact, rel=1e-5)


@pytest.mark.slow
def test_a_chance_limit_binds_at_the_exact_quantile_and_holds_on_fresh_draws():
    model = steered(maximize="u - u^2 / 10", constraints=["X <= 12"])
    del model["objective"]["minimize"]
    effect = stats.lognorm(0.3)
    draws, fresh = Draws({"b": evenly(effect, 1000)}), Draws({"b": effect.rvs(4000, np.random.default_rng(1))})
    whole = plan_over_draws(model, draws, chance=0.95)
    np.testing.assert_allclose(whole.plan.schedule.controls["u"][8:-8], 1 / effect.ppf(0.95), rtol=0.01)
    appraisal = plan_over_draws(model, draws, fresh=fresh, chance=0.95)
    assert whole.converged and appraisal.converged and not appraisal.warnings
    assert 0.95 - 2 * np.sqrt(0.0475 / 4000) < appraisal.alternatives()["plan"]["chance_limits_hold"] < 0.97
    assert not appraisal.alternatives()["mean"]["meets_limits"]
    assert "only half of the draws" in plan_over_draws(model, draws).warnings[0]


@pytest.mark.slow
def test_a_chance_that_cannot_be_reached_is_said_to_be():
    draws = Draws({"b": np.ones(100), "X": evenly(stats.uniform(9, 2), 100)})
    appraisal = plan_over_draws(steered(constraints=["X <= 10.6"]), draws, chance=0.95)
    assert not appraisal.converged
    assert "No plan was found that meets X <= 10.6 with a chance of 95%" in appraisal.warnings[0]
    assert round(float(re.search(r"([\d.]+) against 10.6", appraisal.warnings[0])[1]), 2) == 10.89


def test_ones_own_schedule_is_scored_on_the_same_draws():
    b, steady = evenly(stats.uniform(0, 2), 50), Schedule(np.array([0.0, 2]), {"u": np.array([1.0, 1])})
    row = plan_over_draws(steered(), Draws({"b": b}), own=steady).alternatives()["own"]
    assert row["objective"] == pytest.approx(np.mean(2 - 4 * b + 8 / 3 * b**2 + 2))
    assert row["cost"]["mean"] == pytest.approx(2) and row["difference"] > 2 * row["difference_se"] > 0


def test_the_value_of_information_matches_the_normal_formula():
    a, b, idle = np.random.default_rng(0).standard_normal((3, 20_000))
    benefits = np.column_stack([np.zeros_like(a), 0.5 + 2 * a + b])

    def exact(sd):
        return sd * stats.norm.pdf(0.5 / sd) - 0.5 * stats.norm.sf(0.5 / sd)

    for information, sd in (
        (perfect_information(benefits), np.sqrt(5)),
        (partial_information(benefits, np.exp(a)), 2),
        (partial_information(benefits, b), 1),
    ):
        assert abs(information["value"] - exact(sd)) < 4 * information["se"]
    assert partial_information(benefits, idle)["value"] == 0


def test_strategies_have_chances_curves_and_the_parameter_worth_measuring():
    model = steered()
    model["parameters"]["idle"] = 1
    b = evenly(stats.uniform(-1, 3), 400)
    appraisal = plan_over_draws(model, Draws({"b": b, "idle": b[::-1].copy()}), strategies=True)
    summary, gain = appraisal.to_dict(), appraisal.outcomes["baseline"].objective - appraisal.outcomes["plan"].objective
    assert {tuple(row["controls"]): row["chance_best"] for row in summary["strategies"]} == pytest.approx(
        {(): np.mean(gain < 0), ("u",): np.mean(gain > 0)}
    )
    assert summary["evpi"] == pytest.approx(np.maximum(-gain, 0).mean())
    assert summary["evppi"]["b"]["value"] == pytest.approx(summary["evpi"], rel=0.01)
    assert summary["evppi"]["idle"]["value"] < 0.05 * summary["evpi"]
    curves = appraisal.tables()["acceptability"].pivot(index="willingness", columns="strategy", values="chance_best")
    assert curves["none"].iloc[0] == 1 and curves["u"].is_monotonic_increasing and np.allclose(curves.sum(axis=1), 1)


def test_the_markov_chain_gives_poisson_outcomes_under_a_schedule():
    problem = ControlProblem.of(load_model(steered(constraints=["X <= 13"])))
    schedule = Schedule(np.array([0.0, 1, 1, 2]), {"u": np.array([3.0, 3, 0, 0])})
    outcomes = evaluate_on_markov_chain(problem, schedule, Draws(), 4000, seed=1)
    assert abs(outcomes.events["push"].mean() - 3) < 4 * np.sqrt(3 / 4000)
    assert abs(outcomes.chances_broken()["X <= 13"] - stats.poisson(3).sf(3)) < 4 * 0.5 / np.sqrt(4000)
    np.testing.assert_allclose(outcomes.effort, 9, rtol=1e-6)
    exact = (1 + 1.5) + (4 + 3) + 9  # the mean's square plus the variance, in each unit of time; then the effort
    assert abs(outcomes.objective.mean() - exact) < 4 * outcomes.objective.std() / np.sqrt(4000)
    assert replace(outcomes, exact_peaks=None).peaks["X"].tolist() == outcomes.peaks["X"].tolist()


@pytest.mark.parametrize(
    ("options", "words"),
    [({"risk": "cvar:90"}, "not a measure"), ({"chance": 95}, "below 1"), ({"chance": 0.9}, "no limit")],
)
def test_mistakes_are_named(options, words):
    with pytest.raises(InputError, match=words):
        plan_over_draws(steered(), Draws({"b": np.array([1.0, 2])}), **options)


def test_a_flow_that_is_written_out_is_burden_and_not_cost():
    problem = ControlProblem.of(load_model(sir_with(minimize="2 * ((1 - u) * beta * S * I / N + B * u^2) + u * S")))
    outcomes = evaluate_policy(problem, problem.constant({"u": 0.5}), np.linspace(0, 100, 3))
    assert outcomes.objective - outcomes.effort == pytest.approx(2 * outcomes.events["infection"])
