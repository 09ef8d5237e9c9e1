"""Totals, peaks and discounting against closed forms and SciPy, and how the tables are read and kept."""

import math

import numpy as np
import pytest
from scipy import integrate

from estimation import load_study
from estimation.regions.identity import fingerprint
from simulators import Curve, Draws, InputError, built_in_models, load_model
from simulators.outcomes.cost_effectiveness import Option, cost_per_effect, standings
from simulators.outcomes.over_draws import Chance, outcomes_over_draws

SIR = {
    "parameters": {"beta": 0.5, "gamma": 0.2},
    "states": {"S": 9990, "I": 10, "R": 0},
    "transitions": {
        "infection": {"from": "S", "to": "I", "rate": "beta * S * I / 10000"},
        "recovery": {"from": "I", "to": "R", "rate": "gamma * I"},
    },
}
DECAY = {
    "parameters": {"mu": 0.002},
    "states": {"W": 1000},
    "transitions": {"death": {"from": "W", "rate": "mu * W"}},
}
AGES = {
    "extends": "covid_hospital",
    "strata": {"age": ["young", "old"]},
    "parameters": {"N": {"by": "age", "value": [500_000, 500_000]}, "I0": 50},
}


@pytest.mark.parametrize("horizon", [60, 365, 20_000], ids=["daily", "long", "all within one interval"])
def test_a_peak_between_grid_points_has_its_closed_form(horizon):
    beta = np.linspace(0.5, 3, 30)
    model = load_model(SIR | {"outcomes": {"most": {"peak": "I"}}})
    found = outcomes_over_draws(model, 0, horizon, Draws({"beta": beta})).values["most"]
    threshold = 10000 * 0.2 / beta
    assert found == pytest.approx(10000 - threshold * (1 + np.log(9990 / threshold)), rel=1e-5)


def test_flows_under_a_rate_that_jumps_agree_with_scipy():
    model = load_model(SIR | {"outcomes": {"cases": "infection", "worst_day": {"peak": "infection"}}})
    jump = Curve(np.array([5, 20.3, 20.3, 65]), np.array([0.5, 0.5, 0.25, 0.25]))
    found = outcomes_over_draws(model, 5, 65, Draws(curves={"beta": jump})).values

    def follow(beta, span, start):
        def slopes(t, x):
            return [-beta * x[0] * x[1] / 1e4, beta * x[0] * x[1] / 1e4 - 0.2 * x[1]]

        return integrate.solve_ivp(slopes, span, start, rtol=1e-11, atol=1e-11).y[:, -1]

    at_jump = follow(0.5, (5, 20.3), [9990, 10])
    assert found["cases"] == pytest.approx(9990 - follow(0.25, (20.3, 65), at_jump)[0], rel=1e-7)
    assert found["worst_day"] == pytest.approx(0.5 * at_jump.prod() / 1e4, rel=1e-7)


def test_discounting_counts_from_the_start_in_any_time_unit():
    outcomes = {
        "plain": {"total": "W", "discount": 0.0001},
        "years": {"total": "W", "per": "year", "discount": {"yearly": 0.035}},
        "cost": {"total": "100 * W + 7 * death", "per": "year"},
    }
    found = outcomes_over_draws(load_model(DECAY | {"outcomes": outcomes}), 500, 1500).values

    def days(discount):
        return 1000 * -math.expm1(-(0.002 + discount) * 1000) / (0.002 + discount)

    assert found["plain"] == pytest.approx(days(0.0001), rel=1e-8)
    assert found["years"] == pytest.approx(days(math.log(1.035) / 365.25) / 365.25, rel=1e-8)
    assert found["cost"] == pytest.approx(days(0) * (100 / 365.25 + 7 * 0.002), rel=1e-8)


@pytest.mark.slow
def test_on_the_chain_events_are_counted():
    model = load_model(DECAY | {"outcomes": {"deaths": "death", "days": "W", "most": {"peak": "W"}}})
    found = outcomes_over_draws(model, 0, 300, Draws(count=400), Chance(seed=1)).values
    dying = -math.expm1(-0.6)
    variance = 1000 * dying * (1 - dying)
    assert np.array_equal(found["deaths"], found["deaths"].round()) and set(found["most"]) == {1000}
    assert abs(found["deaths"].mean() - 1000 * dying) < 4 * math.sqrt(variance / 400)
    assert abs(found["deaths"].var() / variance - 1) < 4 * math.sqrt(2 / 400)
    assert abs(found["days"].mean() - 1000 * dying / 0.002) < 4 * found["days"].std() / 20


def test_a_discount_that_was_meant_for_a_year_is_warned_of():
    def warnings(discount):
        return load_model(DECAY | {"outcomes": {"life": {"total": "W", "discount": discount}}}).warnings

    assert "discounted at 1,096% a year" in warnings(0.03)[0]
    assert "discounted at 350% a year" in warnings({"yearly": 3.5})[0]
    assert not warnings({"yearly": 0.03}) and not warnings(0.0005)


@pytest.mark.parametrize("name", sorted(set(built_in_models()) - {"sir", "covid_seihr", "dengue_sirsi"}))
def test_built_in_outcomes_hold_and_are_written_back(name):
    model = load_model(name)
    assert "deaths" in model.decision.outcomes and not model.warnings
    assert (model.decision.economics is not None) == name.startswith(("cvd", "sedentary"))
    assert load_model(model.to_dict()).decision == model.decision


def test_inherited_outcomes_count_every_level():
    by_age, whole = load_model(AGES), load_model("covid_hospital")
    found, expected = (outcomes_over_draws(model, 0, 90).values for model in (by_age, whole))
    assert found.keys() == expected.keys()
    assert all(found[name] == pytest.approx(expected[name], rel=1e-6) for name in expected)


def test_an_inherited_outcome_can_be_removed_and_never_breaks_an_older_file():
    model = load_model({"extends": "covid_hospital", "parameters": {"admission": 1}, "outcomes": {"deaths": False}})
    assert list(model.decision.outcomes) == ["peak_beds", "infections"]


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"outcomes": {"beds": "H"}}, r"sum\("),
        ({"outcomes": {"beds": "sum(HH)"}}, "'HH' is neither a number nor a defined name"),
        ({"outcomes": {"beds": {"peak": "sum(H)", "total": "sum(H)"}}}, "either a total or a peak"),
        ({"outcomes": {"beds": {"total": "sum(H)", "discount": "0.01 * t"}}}, "changes with time"),
        ({"economics": {"cost": "costs", "burden": "deaths", "threshold": 1}}, "'costs' is not under"),
        ({"economics": {"cost": "admissions", "threshold": 1}}, "'effect' is missing"),
    ],
)
def test_mistakes_are_named(tables, message):
    with pytest.raises(InputError, match=message):
        load_model(AGES | tables)


def test_a_study_adds_outcomes_and_its_fit_does_not_rest_on_them(write):
    write("beds.csv", "day,beds\n1,3\n2,5\n3,9\n")
    study = {"model": "covid_hospital", "series": {"beds": {"file": "beds.csv", "time": "day", "value": "beds"}}}
    study["series"]["beds"]["measures"] = "H"
    plain, added = load_study(study), load_study(study | {"outcomes": {"bed_days": "H"}})
    assert list(added.model.decision.outcomes) == [*plain.model.decision.outcomes, "bed_days"]
    assert fingerprint(plain) == fingerprint(added)
    priced = load_study(study | {"outcomes": {"cost": "price * H"}, "parameters": {"price": 400}})
    assert priced.model.inputs["price"] == 400


def test_the_frontier_leaves_out_strict_and_extended_dominance():
    costs_and_health = {"a": (0, 0), "b": (100, 1), "c": (150, 3), "d": (160, 2), "e": (350, 4), "f": (350, 4)}
    found = standings({name: Option(*pair) for name, pair in costs_and_health.items()})
    assert {name: (standing.status, standing.icer) for name, standing in found.items()} == {
        "a": ("frontier", None),
        "b": ("extendedly dominated", None),
        "c": ("frontier", 50),
        "d": ("dominated", None),
        "e": ("frontier", 200),
        "f": ("equal", None),
    }


@pytest.mark.parametrize(
    ("cost", "health", "expected"),
    [
        (90, 11, (None, "dominant")),
        (110, 9, (None, "dominated")),
        (110, 10, (None, "dominated")),
        (100, 10, (None, None)),
        (80, 8, (10, None)),
    ],
)
def test_a_ratio_whose_sign_would_mislead_is_a_word(cost, health, expected):
    ratio = cost_per_effect(Option(cost, health), Option(100, 10))
    assert (ratio.icer, ratio.dominance) == expected
