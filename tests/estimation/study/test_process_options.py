"""What a stochastic study may say, and what is refused by name."""

import pytest
from small_chains import series, sir_study
from stratified_models import with_strata

import estimation

COUNTS = [1, 2, 4, 3, 1, 0, 1, 0]
ODE = {"process": "deterministic"}
WALK = {"beta": {"between": [0.5, 2], "varies": "random_walk", "every": 4}}


def study(keys=None, **top):
    return sir_study(100, 2, {"cases": series(COUNTS, **({"measures": "share * infection"} | (keys or {})))}, **top)


@pytest.mark.parametrize(
    ("keys", "top", "words"),
    [
        ({}, {"process": "stochastik"}, "Did you mean 'stochastic'"),
        ({}, ODE | {"sampler": {"particles": 100}}, "sampler.particles.*the study fits the ODE"),
        ({}, ODE | {"sampler": {"step": 0.5}}, "sampler.step.*the study fits the ODE"),
        ({}, ODE | {"sampler": {"filter": "particles"}}, "particles follow the Markov chain"),
        ({}, ODE | {"sampler": {"filter": "moments"}}, "no chance to filter"),
        ({}, {"sampler": {"step": 1e-9}}, "more than 1,000,000 steps"),
        ({}, {"sampler": {"particles": 10**9}}, "more than 2,000,000"),
        ({}, {"parameters": {"I0": 2.5}}, "a Markov chain counts whole individuals"),
        ({}, {"parameters": {"N": 1, "I0": {"between": [0.001, 0.1]}}}, "a Markov chain counts whole individuals"),
        ({"autocorrelated": True}, {}, "series.cases.*a filter cannot take autocorrelated"),
        ({"noise": "binomial"}, ODE, "the ODE has none"),
        ({"noise": "binomial", "weekday": True}, {}, "cannot have a weekday"),
        ({"noise": "binomial", "delay": {"mean": 2, "sd": 1}}, {}, "cannot have a delay"),
        ({"noise": "binomial", "measures": "share * infection + 0.1 * recovery"}, {}, "one share times a sum"),
        ({"noise": "binomial", "measures": "infection * I / N"}, {}, "one share times a sum"),
        ({"noise": "binomial"}, {"parameters": {"share": 1.5}}, "no chance from 0 to 1"),
        ({"noise": "exact"}, {}, 'needs noise = "binomial"'),
    ],
)
def test_what_cannot_work_is_refused_by_name(keys, top, words):
    with pytest.raises(estimation.InputError, match=words):
        estimation.load_study(study(keys, **top))


def test_a_model_that_is_too_large_for_a_filter_is_refused_with_its_size():
    series = study({})["series"]["cases"] | {"measures": "sum(onset)"}
    with pytest.raises(estimation.InputError, match=r"process.*hours for 64 states and 1 series(.|\n)*fit the ODE"):
        estimation.load_study(study({}) | {"model": with_strata(16), "parameters": {}, "series": {"cases": series}})


@pytest.mark.parametrize(
    "measures", ["share * (infection + recovery)", "share * I", "share * (N - S)", "infection / 2"]
)
def test_a_share_of_any_whole_count_can_be_binomial(measures):
    assert (
        str(estimation.load_study(study({"noise": "binomial", "measures": measures})).series[0].noise)
        == "binomial noise"
    )


def test_a_walk_is_filtered_unless_its_knots_are_asked_for():
    assert estimation.load_study(study(parameters=WALK)).filtered_rates == ["beta"]
    assert not estimation.load_study(study(parameters=WALK, sampler={"sample_knots": True})).filtered_rates
    assert not estimation.load_study(study(parameters=WALK, **ODE)).filtered_rates
    assert estimation.load_study(study(parameters=WALK, sampler={"filter": "moments"}, **ODE)).filtered_rates == [
        "beta"
    ]


def test_a_level_is_not_autocorrelated_under_a_filter():
    assert not estimation.load_study(study({"measures": "I"}, parameters=WALK)).series[0].is_autocorrelated
    assert estimation.load_study(study({"measures": "I"}, parameters=WALK, **ODE)).series[0].is_autocorrelated
