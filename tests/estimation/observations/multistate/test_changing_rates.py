"""Rates that differ by stratum, or change with age or calendar time, beside sums and integrals written out."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, linalg

from estimation import InputError, Likelihood, estimate_rates, load_study, run

ANY = {"between": [0.01, 1]}
AGES = ["0-59", "60-69", "70+"]
MU = [f"mu[{band}]" for band in AGES]


def survival(stages=1, mu=0.1):
    return {
        "time_unit": "year",
        "strata": {"age": AGES, "sex": ["female", "male"]},
        "parameters": {"mu": {"by": "age", "value": mu}},
        "states": {"A": {"by": ["age", "sex"], "value": 10, "stages": stages}, "D": 0},
        "transitions": {
            "death": {"from": "A", "to": "D", "rate": "mu * A"},
            "ageing": {"from": "A", "to": "A", "along": "age", "rate": "A / 10"},
        },
    }


PEOPLE = pd.DataFrame(
    {
        "age": [55, 58.5, 59, 66, 72, 60, 41],
        "years": [20, 3, 1, 6, 2, 4, 5],
        "how": ["died", "died", "died", "open", "died", "open", "died"],
    }
)
EVENTS, YEARS = np.array([2, 1, 2]), np.array([5 + 1.5 + 1 + 5, 10 + 1.5 + 4 + 4, 5 + 2 + 2])


def stays(frame=PEOPLE, model=None, **keys):
    source = {"file": frame, "state": "A", "duration": "years", "outcome": "how", "censored": ["open"]}
    source |= {"transitions": {"died": "death"}, "strata": {"age": "age"}} | keys
    return {"model": model or survival(), "stays": {"s": source}}


def test_time_at_risk_goes_to_each_band_that_an_age_passes_through():
    rates = estimate_rates(stays()).rates
    assert [rates[name].events for name in MU] == EVENTS.tolist()
    assert [rates[name].exposure for name in MU] == pytest.approx(YEARS)
    at_admission = estimate_rates(stays(ageing=[])).rates
    assert [at_admission[name].exposure for name in MU] == pytest.approx([29, 10, 2])


@pytest.mark.slow
@pytest.mark.parametrize("later_ages", ["rising", "repeated", "empty"])
def test_visits_age_between_their_rows(later_ages):
    first = PEOPLE.assign(t=0, s="A")
    middle = first.assign(t=PEOPLE["years"] / 2)
    middle["age"] = {"rising": middle["age"] + middle["t"], "repeated": middle["age"], "empty": np.nan}[later_ages]
    last = PEOPLE.assign(t=PEOPLE["years"], s=PEOPLE["how"].map({"died": "D", "open": "A"}), age=np.nan)
    source = {"file": pd.concat([first, middle, last]).reset_index(), "id": "index", "time": "t", "state": "s"}
    study = {"model": survival(), "visits": {"v": source | {"exact": ["D"], "strata": {"age": "age"}}}}
    rates = estimate_rates(study).rates
    assert [rates[name].estimate for name in MU] == pytest.approx(EVENTS / YEARS, rel=1e-5)


def test_a_banded_effect_may_age_too():
    model = {"time_unit": "year", "parameters": {"mu": 0.1}, "states": {"A": 1, "D": 0}}
    model["transitions"] = {"death": {"from": "A", "to": "D", "rate": "mu * A"}}
    study = stays(model=model, strata={}, effects=[{"on": "death", "of": "age", "bands": [60, 70]}], ageing=["age"])
    crude = EVENTS / YEARS
    assert [effect.hazard_ratio for effect in estimate_rates(study).effects] == pytest.approx(
        crude[1:] / crude[0], 1e-5
    )


def test_a_birthday_keeps_the_stage():
    mu, chances = np.array([0.03, 0.1, 0.2]), np.array([1.0, 0.0])
    for rate, years in zip(mu, [5, 10, 5], strict=True):
        chances = chances @ linalg.expm(2 * rate * years * np.array([[-1, 1], [0, -1]]))
    study = load_study(stays(PEOPLE[:1], survival(stages=2, mu=mu.tolist())))
    assert Likelihood(study)(np.empty(0)).value == pytest.approx(np.log(chances[1] * 2 * mu[2]))


def test_labels_are_joined_into_levels_and_a_level_may_be_named_with_the_state():
    frame = PEOPLE.assign(age=["50-54", "55-59", "young", "65-69", "70-74", "60-64", None])
    rates = estimate_rates(stays(frame, levels={"young": "0-59"})).rates
    assert [rates[name].exposure for name in MU] == pytest.approx([24, 10, 2])
    (name, rate), *others = estimate_rates(stays(state="A[70+]", strata={})).rates.items()
    assert (name, rate.exposure, others) == ("mu[70+]", 41, [])


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"strata": {}}, "'death' differs by age, and no column gives each row's level"),
        ({"strata": {"aeg": "age"}}, "'aeg' is not in the model's"),
        ({"state": "A[70+]"}, "gives a level of age, which is left to a column"),
        ({"file": PEOPLE.assign(age="50-65")}, "row 2, column 'age': '50-65' does not lie in just one"),
        ({"file": PEOPLE.assign(age=-9)}, "'-9' lies in none of the model's levels"),
        ({"ageing": ["years"]}, "'years' is not a column of numbers in 'strata'"),
    ],
)
def test_bad_strata_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        load_study(stays(**keys))


def test_an_outcome_that_a_stratum_cannot_have_is_refused():
    model = survival()
    model["transitions"]["death"] = {"from": "A[70+]", "to": "D", "rate": "0.1 * A[70+]"}
    with pytest.raises(InputError, match="row 3, column 'how': the model has no transition for 'died'"):
        load_study(stays(model=model))


@pytest.mark.slow
def test_each_groups_rate_reaches_the_population_model_and_the_folder_runs_again():
    names = ["young", "middle", "old"]
    model = survival(mu=names)
    model["parameters"] |= dict.fromkeys(names, 0.1)
    study = stays(PEOPLE.assign(began=0), model, enter="began") | {"parameters": dict.fromkeys(names, ANY)}
    first = run(study, "first", seed=1, method="mle").summary
    assert [first["mle"]["parameters"][name]["estimate"] for name in names] == pytest.approx(EVENTS / YEARS, rel=1e-5)
    assert run("first/study.toml", "second", method="mle").summary["mle"] == first["mle"]


ILLNESS = {
    "parameters": {"a": 0.1, "b": 0.1},
    "states": {"well": 1, "ill": 0, "dead": 0},
    "transitions": {
        "onset": {"from": "well", "to": "ill", "rate": "a * well"},
        "death": {"from": "ill", "to": "dead", "rate": "b * ill"},
    },
}


def test_visits_follow_a_rate_that_steps_on_a_date():
    frame = pd.DataFrame({"id": 1, "day": ["2021-01-01", "2021-01-04", "2021-01-20"], "s": ["well", "well", "dead"]})
    source = {"file": frame, "id": "id", "time": "day", "state": "s", "exact": ["dead"]}
    steps = ANY | {"varies": "steps", "at": ["2021-01-10", "2021-01-15"]}
    likelihood = Likelihood(load_study({"model": ILLNESS, "parameters": {"b": steps}, "visits": {"v": source}}))

    def expected(rates):
        chances = np.array([np.exp(-0.1 * 3), 0])
        for b, days in zip(rates, [5.5, 5, 5.5], strict=True):  # a visit is at midday, and a step at midnight
            chances = chances @ linalg.expm(days * np.array([[-0.1, 0.1], [0, -b]]))
        return np.log(chances[1] * rates[2])

    rates = np.array([0.3, 0.05, 0.2])
    assert likelihood(rates).value == pytest.approx(expected(rates), abs=1e-9)
    slopes = [(expected(rates + step) - expected(rates - step)) / 2e-6 for step in 1e-6 * np.eye(3)]
    np.testing.assert_allclose(likelihood(rates).gradient, slopes, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("varying", [{"varies": "seasonal", "period": 30}, {"varies": "random_walk", "every": 20}])
def test_an_effect_on_a_smooth_rate_is_close_to_its_integral(varying):
    frame = pd.DataFrame(
        {"began": [0, 13.3, 41], "days": [52.1, 9, 19], "how": ["died", "died", "open"], "x": [0, 1, 1]}
    )
    source = {"file": frame, "state": "ill", "enter": "began", "duration": "days", "outcome": "how"}
    source |= {"transitions": {"died": "death"}, "censored": ["open"], "effects": [{"on": "death", "of": "x"}]}
    likelihood = Likelihood(load_study({"model": ILLNESS, "parameters": {"b": ANY | varying}, "stays": {"s": source}}))
    is_walk = "every" in varying
    theta = np.array([0.05, 0.08, 0.03, 0.04, 2.0] if is_walk else [0.05, 0.5, -0.3, 2.0])

    def expected(theta):
        def rate(t):
            if is_walk:
                return np.exp(np.interp(t, [0, 20, 40, 60], np.log(theta[:4])))
            return theta[0] * np.exp(theta[1] * np.cos(np.pi * t / 15) + theta[2] * np.sin(np.pi * t / 15))

        total = 0.0
        for began, days, how, x in frame.itertuples(index=False):
            factor = theta[-1] ** (x - 2 / 3)
            total -= factor * integrate.quad(rate, began, began + days, points=[20, 40])[0]
            total += np.log(factor * rate(began + days)) * (how == "died")
        return total

    # The middle of each period stands for it, to about 1e-4 of a cumulative hazard of 4.
    assert likelihood(theta).value == pytest.approx(expected(theta), abs=1e-3)
    slopes = [(expected(theta + step) - expected(theta - step)) / 2e-5 for step in 1e-5 * np.diag(theta)]
    np.testing.assert_allclose(likelihood(theta).gradient * theta, slopes, atol=2e-3)
