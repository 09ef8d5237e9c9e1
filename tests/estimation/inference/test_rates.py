import numpy as np
import pytest
from scipy import optimize, stats

from estimation import estimate_rates, example_studies, load_study, printed_rates
from simulators import simulate


@pytest.mark.slow
def test_the_papers_six_rates_over_5000_paths(write, reference):
    simulate("covid_seihr", 100, 100, method="ssa", runs=5000, seed=1, events="e.csv")
    study = load_study({"model": "covid_seihr", "events": {"file": "e.csv", "until": 100}})
    ours, printed = (estimates.runs.groupby("parameter") for estimates in (estimate_rates(study), printed_rates(study)))
    expected = reference["covid_seihr"]
    for name, printed_bias in expected["estimators"]["monte_carlo"]["printed_relative_bias"].items():
        true, runs = expected["parameters"][name], ours.get_group(name)
        assert len(runs) == 5000
        assert abs(runs["estimate"].mean() / true - 1) < 0.02
        assert 0.93 < ((runs["lower"] <= true) & (true <= runs["upper"])).mean() < 0.98
        assert printed.get_group(name)["estimate"].mean() / true - 1 == pytest.approx(printed_bias, abs=0.02)


def test_the_printed_estimators_worked_by_hand_carry_a_warning(write):
    events = {"file": write("e.csv", "time,transition\n4,admission_E\n"), "until": 10}
    estimates = printed_rates({"model": "covid_seihr", "events": events})
    expected = {"beta": 10 / 21 / 5000, "alpha": 40 / 21 / 94, "eta": 240 / 126 / 50, "gamma_h2": 30 / 21 / 6}
    assert {name: estimates.rates[name].estimate for name in expected} == pytest.approx(expected)
    assert "badly biased" in estimates.warnings[0]


@pytest.mark.parametrize(
    ("parameters", "shape", "rate"), [({}, 2.5, 10), ({"arrivals": {"prior": "Gamma", "mu": 2, "sigma": 1}}, 6, 12)]
)
def test_the_conjugate_posterior(ward, write, parameters, shape, rate):
    events = {"file": write("e.csv", "time,transition\n1,admission\n2,admission\n"), "until": 10}
    posterior = estimate_rates({"model": ward, "parameters": parameters, "events": events}).rates["arrivals"].posterior
    assert (posterior.lower, posterior.upper) == pytest.approx(stats.gamma(shape, scale=1 / rate).interval(0.95))


@pytest.mark.slow
def test_a_parameter_inside_a_rate_falls_to_numerical_mle(write):
    transitions = {"arrive": {"to": "X", "rate": "a * exp(-b * t)"}, "leave": {"from": "X", "rate": "k * X"}}
    model = {"parameters": {"a": 30, "b": 0.2, "k": 1}, "states": {"X": 0}, "transitions": transitions}
    log = simulate(model, 10, method="ssa", seed=1, events=True).events
    study = {
        "model": {**model, "parameters": {"a": 9, "b": 1, "k": 3}},
        "events": {"file": write("e.csv", log.to_csv()), "until": 10},
    }
    rates, times = estimate_rates(study, everything=True).rates, log.query("transition == 'arrive'")["time"]
    # Given their number, the times are a truncated exponential sample.
    b = optimize.brentq(lambda b: 1 / b - 10 / np.expm1(10 * b) - times.mean(), 0.01, 2)
    assert (rates["b"].estimate, rates["a"].estimate) == pytest.approx(
        (b, len(times) * b / -np.expm1(-10 * b)), rel=1e-5
    )
    assert [rate.method for rate in rates.values()] == ["numerical", "numerical", "closed form"]
    assert rates["b"].lower < b < rates["b"].upper
    assert estimate_rates(study).rates["a"].assumes == {"b": 1}


def test_a_rate_and_a_share_that_splits_it_are_estimated_together(write):
    transitions = {"a": {"from": "X", "rate": "share * k * X"}, "b": {"from": "X", "rate": "(1 - share) * k * X"}}
    model = {"parameters": {"share": 0.5, "k": 1}, "states": {"X": 4}, "transitions": transitions}
    events = {"file": write("e.csv", "time,transition\n1,a\n2,b\n3,b\n4,b\n"), "until": 5}
    rates = estimate_rates({"model": model, "events": events}, everything=True).rates
    assert (rates["share"].estimate, rates["k"].estimate) == pytest.approx((0.25, 0.4), rel=1e-5)


def test_what_the_log_cannot_separate_gets_no_number(write):
    model = {
        "parameters": {"a": 1, "b": 1},
        "states": {"X": 4},
        "transitions": {"go": {"from": "X", "rate": "(a + b) * X"}},
    }
    events = {"file": write("e.csv", "time,transition\n1,go\n2,go\n"), "until": 5}
    estimates = estimate_rates(
        {"model": model, "parameters": {name: {"between": [0.1, 9]} for name in "ab"}, "events": events}
    )
    assert all(np.isnan(estimates.rates[name].estimate) for name in "ab")
    assert "determine only a + b" in estimates.warnings[0]


def test_heart_failure_by_sex_and_age():
    estimates = estimate_rates(example_studies()["heart_failure"].with_stem("no_effects"))
    groups = estimates.groups.set_index("group")
    assert (estimates.rates["mu"].events, estimates.rates["mu"].exposure) == (96, 38948)
    assert groups.loc[["female", "male"], "events"].tolist() == [34, 62]
    assert groups.groupby("by")["exposure"].sum().tolist() == [38948] * 3
    assert groups.loc["male", "p_value"] > 0.5 > 0.01 > groups.loc["70 and over", "p_value"]


def arrivals(write, rates, parameters, rows, until):
    transitions = {name: {"to": "X", "rate": rate} for name, rate in rates.items()}
    model = {"parameters": parameters, "states": {"X": 0}, "transitions": transitions}
    return {"model": model, "events": {"file": write("e.csv", "time,transition\n" + rows), "until": until}}


@pytest.mark.parametrize("rate", ["a * exp(k * t)", "a * exp(trend * t)"])
def test_a_trend_may_cross_zero_and_stand_behind_an_expression(write, rate):
    times = np.geomspace(0.05, 8, 40)
    study = arrivals(
        write, {"in": rate}, {"a": 1, "k": 0.01, "trend": "1 * k"}, "".join(f"{t},in\n" for t in times), 10
    )
    b = optimize.brentq(lambda b: 1 / b - 10 / np.expm1(10 * b) - times.mean(), 0.01, 2)
    assert estimate_rates(study, everything=True).rates["k"].estimate == pytest.approx(-b, rel=1e-4)


def test_a_parameter_learns_from_every_rate_that_it_stands_in(write):
    rows = "".join(f"1,{name}\n" for name in "x" * 90 + "y" * 18 + "z" * 2)
    study = arrivals(write, {"x": "100 * a", "y": "100 * a * b", "z": "b"}, {"a": 1, "b": 1}, rows, 1)
    a, b = optimize.fsolve(lambda v: [108 / v[0] - 100 - 100 * v[1], 20 / v[1] - 100 * v[0] - 1], [1, 0.2])
    rates = estimate_rates(study).rates
    assert (rates["a"].estimate, rates["b"].estimate) == pytest.approx((a, b), rel=1e-4)


def test_a_mean_stay_with_no_prior_is_not_passed_over_in_silence(write_rows):
    model = {"parameters": {"L": 5}, "states": {"H": 0}, "transitions": {"out": {"from": "H", "rate": "H / L"}}}
    file = write_rows("stays.csv", "enter,leave,outcome", [0, 1, 2], [4, 10, 16], "xxx")
    stays = {"file": file, "state": "H", "enter": "enter", "leave": "leave", "outcome": "outcome"}
    study = {"model": model, "stays": {"ward": stays | {"transitions": {"x": "out"}}}}
    assert [warning.split(",")[0] for warning in estimate_rates(study).warnings] == ["No estimate is given for L"]
    asked = estimate_rates(study | {"parameters": {"L": {"between": [1, 30]}}})
    assert asked.rates["L"].estimate == pytest.approx((4 + 9 + 14) / 3, rel=1e-4)
