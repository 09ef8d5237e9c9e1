"""Beds in a ward where people arrive at random and stay for an exponential time, whose chance is known exactly."""

import tomllib

import numpy as np
import pytest

from estimation import draft_study, load_study, run
from estimation.diagnostics.predictive import _misfits_systematically

DAYS, ARRIVALS, STAY = 600, 5.0, 1 / 0.15
MEAN = ARRIVALS * STAY


def beds_in_use():
    rng = np.random.default_rng(1)
    arrivals = rng.uniform(-100, DAYS, rng.poisson(ARRIVALS * (DAYS + 100)))
    departures, days = arrivals + rng.exponential(STAY, len(arrivals)), np.arange(1, DAYS + 1)[:, np.newaxis]
    return ((arrivals <= days) & (departures > days)).sum(axis=1)


@pytest.fixture
def census(ward, write_rows):
    file = write_rows("d.csv", "day,n", range(1, DAYS + 1), beds_in_use())
    series = {"beds": {"file": file, "time": "day", "value": "n", "measures": "H", "noise": "census"}}
    return {"model": ward, "start": 0, "parameters": {"arrivals": {"between": [1, 20]}, "H": 33}, "series": series}


@pytest.mark.slow
def test_a_census_finds_the_size_and_the_memory_of_chance(census):
    error = {"value": 1, "varies": "autoregressive", "every": 1, "sd": {"between": [0.5, 6]}}
    census["parameters"]["beds_error"] = error | {"half_life": {"between": [2, 20]}}
    summary = run(census, method="mle", seed=1).summary
    estimates = summary["mle"]["parameters"]
    # The beds are Poisson, and their correlation is exp(−lag / stay). These standard errors are those of an AR(1).
    relative_error = np.sqrt(2 * STAY / DAYS)
    assert abs(np.log(estimates["beds_error_sd"]["estimate"])) < 4 * relative_error / 2
    assert abs(np.log(estimates["beds_error_half_life"]["estimate"] / (STAY * np.log(2)))) < 4 * relative_error
    arrivals, error_of_mean = estimates["arrivals"], relative_error / np.sqrt(MEAN)
    assert abs(np.log(arrivals["estimate"] / ARRIVALS)) < 4 * error_of_mean
    # Independent Poisson noise would give an interval under a third as wide.
    assert abs(np.log(np.log(arrivals["upper"] / arrivals["lower"]) / (3.92 * error_of_mean))) < 4 * relative_error
    assert summary["fit"]["beds"]["fits"]
    assert abs(summary["fit"]["beds"]["residual_correlation"]) < 4 / np.sqrt(DAYS)


def test_the_study_keeps_its_own_words_and_its_own_error(census):
    assert load_study(census).document["series"]["beds"] == census["series"]["beds"]
    assert "beds_error" not in load_study(census).document["parameters"]
    census["parameters"]["beds_error"] = {"value": 1, "varies": "autoregressive", "every": 2, "sd": 1, "half_life": 5}
    assert [block.every for block in load_study(census).blocks if block.name == "beds_error"] == [2]


def test_a_stochastic_study_has_the_chance_already(census):
    study = load_study(census | {"process": "stochastic"})
    assert (str(study.series[0].noise), study.series[0].measures.text) == ("negative binomial noise", "H")


@pytest.mark.parametrize(("spacing", "noise"), [(1, "census"), (7, None)])
def test_drafts_take_daily_beds_for_a_census(write_rows, spacing, noise):
    dates = np.datetime64("2021-03-01") + spacing * np.arange(60)
    draft = draft_study(write_rows("d.csv", "date,beds", dates, beds_in_use()[:60]), population=1e6)
    assert tomllib.loads(draft.text)["series"]["beds"].get("noise") == noise


@pytest.mark.parametrize(("expected", "is_misfit"), [(3.0, False), (30.0, True)])
def test_one_death_is_a_misfit_only_where_many_are_expected(expected, is_misfit):
    assert _misfits_systematically(np.eye(100)[40], np.full(100, expected / 100)) == is_misfit
