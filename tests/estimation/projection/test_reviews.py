"""Plans that adapt, against exact optima and against simulations of the printed rule that share no code with it."""

import numpy as np
import pytest
from reviewed_plans import DISTANCE, HORIZON, PRICE, controls_by_rule, fit_of, linear_quadratic, outbreak
from scipy import optimize

from estimation import InputError, plan_from_fit
from estimation.projection.planning import _halves
from estimation.report.text.rule_findings import worth_of_reviewing
from estimation.results.summaries.plan import PlanSummary

GAINS = np.random.default_rng(0).uniform(0.2, 3, 4000)
BETAS = np.random.default_rng(0).uniform(0.15, 0.45, 2000)


def cost_of_a_day(distance, gains, effort):
    """The exact integral over one unit of time, in which the distance falls in a straight line."""
    end = distance - gains * effort
    return (distance**2 + distance * end + end**2) / 3 + PRICE * effort**2, end


def linear_quadratic_by_rule(rule, gains, target, sd, rng):
    distance, costs, rows = np.full(len(gains), DISTANCE), 0.0, {}
    for time in range(3, 3 + int(HORIZON)):
        cost, distance = cost_of_a_day(distance, gains, controls_by_rule(rule, time, rows, {"u": (-10, 10)})["u"])
        costs, rows[time + 1] = costs + cost, target + distance + rng.normal(0, sd, len(gains))
    return costs


def best_fixed_cost(gains):
    def mean_cost(efforts):
        distance, total = DISTANCE, 0.0
        for effort in efforts:
            cost, distance = cost_of_a_day(distance, gains, effort)
            total += cost.mean()
        return total

    return optimize.minimize(mean_cost, np.ones(int(HORIZON))).fun


def standard_error(values):
    return np.std(values) / np.sqrt(len(values))


@pytest.mark.slow
@pytest.mark.parametrize("target", [100.0, 0.0], ids=["well above zero", "overshooting below zero"])
def test_with_an_unknown_gain_the_rule_lies_between_the_best_fixed_plan_and_the_optimum_with_it_known(target):
    fit = fit_of(linear_quadratic(target), gain=GAINS)
    adaptive = plan_from_fit(fit, review=1, seed=1).summary["adaptive"]
    gains = GAINS[_halves(fit, 2000, seed=1)[1]]
    known = DISTANCE**2 * np.sqrt(PRICE) / gains * np.tanh(gains * HORIZON / np.sqrt(PRICE))  # by Riccati's equation
    fixed = best_fixed_cost(gains)
    assert known.mean() < adaptive["objective"] < fixed - 4 * adaptive["se"]
    assert adaptive["against"]["held"]["objective"] == pytest.approx(fixed, rel=2e-3)
    assert adaptive["worth"] == pytest.approx(adaptive["against"]["held"]["objective"] - adaptive["objective"])
    assert adaptive["worth"] > 0.7 * (fixed - known.mean())  # the first step is blind, which costs the rest
    followed = linear_quadratic_by_rule(adaptive["rule"], np.tile(gains, 20), target, 0.3, np.random.default_rng(2))
    luck = np.sqrt(followed.reshape(20, -1).var(axis=0, ddof=1).mean() / len(gains))  # the gains are the same
    assert adaptive["objective"] == pytest.approx(followed.mean(), abs=4 * luck * np.sqrt(1 + 1 / 20))
    assert adaptive["se"] == pytest.approx(standard_error(followed[: len(gains)]), rel=0.05)


@pytest.mark.slow
def test_with_nothing_uncertain_the_rule_is_the_plan_that_is_held():
    fit = fit_of(linear_quadratic(), gain=np.array([1.5]))
    adaptive = plan_from_fit(fit, review=1, seed=1).summary["adaptive"]
    assert adaptive["objective"] == pytest.approx(best_fixed_cost(np.array([1.5])), rel=1e-5)
    assert adaptive["objective"] == pytest.approx(plan_from_fit(fit, hold=1).summary["objective"], rel=1e-7)
    assert adaptive["is_fixed"] and adaptive["worth"] == 0 and all(not line["signal"] for line in adaptive["rule"])


@pytest.mark.slow
def test_a_rule_gains_only_what_the_series_can_tell():
    def adaptive(**keys):
        fit = fit_of(linear_quadratic(**keys), gain=GAINS)
        return plan_from_fit(fit, review=1, hold=1, draws=1000, seed=1).summary["adaptive"]

    clear, noisy, late = adaptive(), adaptive(sd=6.0), adaptive(incomplete=2)
    for worse in (noisy, late):
        assert 0 < worse["worth"] < clear["worth"] - 4 * np.hypot(worse["worth_se"], clear["worth_se"])
    assert all(line["signal"]["end"] <= line["time"] - 2 for line in late["rule"] if line["signal"])
    assert adaptive(sd=1e4)["is_fixed"]


def outbreak_by_rule(rule, betas, start, rng, chain=False, population=100_000, price=4000):
    """Return each draw's cost, peak and total effort. The chain moves in binomial steps of a quarter of a day."""
    susceptible, infected = (np.broadcast_to(count, betas.shape).astype(float) for count in start)
    steps, rows = 4 if chain else 400, {}
    costs, peaks, spent = np.zeros(len(betas)), infected.copy(), np.zeros(len(betas))
    for day in range(3, 31):
        if day % 7 == 3:
            effort = controls_by_rule(rule, day, rows, {"u": (0, 0.8)})["u"]
        before = susceptible
        for _ in range(steps):
            force = (1 - effort) * betas * infected / population
            if chain:
                new = rng.binomial(susceptible.astype(int), -np.expm1(-force / steps))
                recovered = rng.binomial(infected.astype(int), -np.expm1(-0.2 / steps))
            else:
                new, recovered = force * susceptible / steps, 0.2 * infected / steps
            costs += (infected + (new - recovered) / 2 + price * effort**2) / steps
            susceptible, infected = susceptible - new, infected + new - recovered
            peaks = np.maximum(peaks, infected)
        spent, rows[day + 1] = spent + effort, rng.poisson(before - susceptible)
    return costs, peaks, spent


def states_at_the_end_of_the_data(betas):
    susceptible, infected = np.full(len(betas), 99_800.0), np.full(len(betas), 200.0)
    for _ in range(3000):
        new = betas * susceptible * infected / 1e8
        susceptible, infected = susceptible - new, infected + new - 2e-4 * infected
    return susceptible, infected


@pytest.mark.slow
def test_a_rule_meets_a_limit_with_the_chance_asked_for_and_keeps_to_a_budget():
    fit = fit_of(outbreak({"constraints": ["I <= 700"], "budget": "u <= 13"}), beta=BETAS)
    results = plan_from_fit(fit, review=7, hold=7, chance=0.9, seed=1)
    adaptive, betas = results.summary["adaptive"], np.random.default_rng(3).uniform(0.15, 0.45, 2000)
    assert adaptive["meets_limits"] and adaptive["worth"] > 4 * adaptive["worth_se"]
    start = states_at_the_end_of_the_data(betas)
    costs, peaks, spent = outbreak_by_rule(adaptive["rule"], betas, start, np.random.default_rng(4))
    assert adaptive["objective"] == pytest.approx(costs.mean(), abs=4 * np.hypot(adaptive["se"], standard_error(costs)))
    error = np.sqrt(1 / 1000 + 1 / 2000)
    assert np.mean(peaks <= 700) == pytest.approx(adaptive["chance_limits_hold"], abs=4 * 0.3 * error)
    assert np.mean(peaks <= 700) > 0.9 - 4 * 0.3 * error
    assert np.mean(spent <= 13.002) > 0.99 - 4 * 0.1 * error


@pytest.mark.slow
def test_where_a_limit_is_just_out_of_reach_the_rule_meets_it_as_often_as_the_fixed_plan():
    fit = fit_of(outbreak({"constraints": ["I <= 400"]}), beta=BETAS)  # 6% of the draws start above it
    adaptive = plan_from_fit(fit, review=7, hold=7, chance=0.95, draws=500, seed=1).summary["adaptive"]
    assert adaptive["worth"] > 4 * adaptive["worth_se"]
    error = np.sqrt(0.06 * 0.94 / 500)
    assert adaptive["chance_limits_hold"] > adaptive["against"]["held"]["chance_limits_hold"] - 4 * error


@pytest.mark.slow
def test_on_the_markov_chain_a_rule_gains_from_chance_alone():
    study = outbreak(population=2000, infected=10, study={"process": "stochastic", "sampler": {"step": 0.25}})
    betas = np.full(2000, 0.35)
    adaptive = plan_from_fit(fit_of(study, beta=betas), review=7, hold=7, seed=1).summary["adaptive"]
    assert adaptive["worth"] > 4 * adaptive["worth_se"]
    rng = np.random.default_rng(5)
    costs, _, _ = outbreak_by_rule(adaptive["rule"], np.tile(betas, 10), (1990, 10), rng, True, 2000, 200)
    assert adaptive["objective"] == pytest.approx(costs.mean(), abs=4 * np.hypot(adaptive["se"], standard_error(costs)))


@pytest.mark.slow
def test_a_limit_on_the_controls_holds_whatever_the_rule_sees():
    study = outbreak({"minimize": "I + 4000 * (u^2 + v^2)", "constraints": ["u + v <= 0.4"]})
    study["model"]["controls"]["v"] = {"between": [0, 1]}
    study["model"]["transitions"]["recovery"]["rate"] = "gamma * (1 + v) * I"
    adaptive = plan_from_fit(fit_of(study, beta=BETAS), review=7, hold=7, draws=400, seed=1).summary["adaptive"]
    totals = np.concatenate([np.add(*line["controls"].values()) for line in adaptive["rule"]])
    assert {line["action"] for line in adaptive["rule"]} == {"set"} and adaptive["worth"] > 4 * adaptive["worth_se"]
    assert totals.min() < 0.2 and totals.max() == pytest.approx(0.4, rel=1e-4)


@pytest.mark.slow
def test_a_supply_that_is_used_up_is_divided_by_the_series_that_tells_who_needs_it():
    """The gains are a · b and b / a. So b says what more supply would be worth, and a says who should get it."""
    study = linear_quadratic(objective={"minimize": "x^2 + y^2", "constraints": ["u + v <= 1"], "horizon": 4})
    study["model"] |= {
        "parameters": {"a": 0.0, "b": 0.0},
        "states": {"x": 100, "y": 100, "z": 100},
        "transitions": {
            "x_falls": {"from": "x", "rate": "a * b * u"},
            "y_falls": {"from": "y", "rate": "b * v / a"},
            "z_falls": {"from": "z", "rate": "b * (u + v)"},
        },
        "controls": {"u": {"between": [0, 2]}, "v": {"between": [0, 2]}},
    }
    study["parameters"] = {"a": {"between": [0.5, 2]}, "b": {"between": [0.5, 2]}}
    series = study["series"].pop("x") | {"sd": 0.01}
    study["series"] = {"level": series | {"measures": "z"}, "split": series | {"measures": "100 + a"}}
    rng = np.random.default_rng(1)
    a, b = np.exp(rng.uniform(-0.2, 0.2, 1000)), np.exp(rng.uniform(-1, 1, 1000))
    adaptive = plan_from_fit(fit_of(study, a=a, b=b), review=2, seed=1).summary["adaptive"]
    assert [line["signal"]["series"] for line in adaptive["rule"][1:]] == ["split"]
    assert adaptive["worth"] > 4 * adaptive["worth_se"]


@pytest.mark.slow
def test_the_search_steps_back_from_efforts_at_which_the_model_blows_up():
    study = linear_quadratic(target=0.0, objective={"horizon": 4})
    study["model"]["transitions"]["rise"] = {"to": "x", "rate": "0.003 * x^2"}
    study["model"]["controls"]["u"]["between"] = [-1000, 1000]
    adaptive = plan_from_fit(fit_of(study, gain=GAINS), review=2, draws=200, seed=1).summary["adaptive"]
    assert adaptive["worth"] > 4 * adaptive["worth_se"]


@pytest.mark.slow
def test_the_findings_say_so_if_the_ordinary_plan_beats_the_rule():
    # Holding for half of the horizon costs much, and a gain that is known to 10% leaves little to learn.
    fit = fit_of(linear_quadratic(sd=0.01), gain=np.linspace(1.4, 1.6, 400))
    summary = PlanSummary.from_dict(plan_from_fit(fit, review=3, seed=1).summary)
    assert summary.control.adaptive.objective > summary.control.objective
    assert "still beats the rule" in worth_of_reviewing(summary.control, summary.model)


@pytest.mark.slow
def test_a_few_draws_with_no_slope_do_not_end_the_search():
    study = outbreak()
    study["model"]["transitions"]["infection"]["rate"] = "(1 - u) * beta * S * sqrt(200 * I) / N"
    study["parameters"]["I"] = {"between": [1, 400]}
    infected = np.where(np.arange(len(BETAS)) % 20, 200.0, 0.0)
    adaptive = plan_from_fit(fit_of(study, beta=BETAS, I=infected), review=7, draws=200, seed=1).summary["adaptive"]
    assert adaptive["worth"] > 4 * adaptive["worth_se"]


@pytest.mark.slow
def test_a_warning_about_the_rules_paths_is_of_each_draws_own_controls():
    results = plan_from_fit(fit_of(linear_quadratic(target=3.0, sd=0.01), gain=GAINS), review=1, draws=500, seed=1)
    # With x seen almost exactly, the rule overshoots its target by far less than 3.
    assert not [warning for warning in results.summary["warnings"] if "Under the rule: The state x" in warning]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"review": 0}, "not a positive number"),
        ({"review": float("nan")}, "not a positive number"),
        ({"review": 6}, "no review falls within the horizon"),
        ({"review": 0.05}, "more than 60 periods"),
        ({"review": 1, "hold": 2}, "cannot change every 1"),
        ({"review": 0.4, "horizon": 0.8}, "will have a new row by the last review"),
    ],
)
def test_a_review_that_cannot_be_held_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        plan_from_fit(fit_of(linear_quadratic(), gain=GAINS), **options)


def test_a_model_with_no_fit_has_nothing_to_review(epicalib):
    finished = epicalib("control", "sir", "--review", "7")
    assert finished.status == 2 and "--review" in finished.err and "--from" in finished.err
