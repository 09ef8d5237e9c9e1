"""Which rows a review gets to see, on which dates, and what it calls them."""

import numpy as np
import pandas as pd
import pytest
from reviewed_plans import fit_of, outbreak

from estimation.projection.figure_words import figure_in_words
from estimation.projection.reviews import Reviews
from simulators.control import ControlProblem
from simulators.control.adaptive.periods import review_times

DAYS = pd.date_range("2021-03-01", "2021-03-26")  # from a Monday to a Friday
WORKING_DAYS = DAYS[DAYS.day_of_week < 5]


def rows_at(times):
    return pd.DataFrame({"date": times, "cases": 50 * np.arange(1, len(times) + 1)})


def reviews_of(study, every, horizon=28, unit="day"):
    study["model"]["time_unit"] = unit
    fit = fit_of(study, beta=np.array([0.3]))
    loaded = fit.unknowns.study
    return Reviews.every(every, fit, ControlProblem.of(loaded.model, horizon, start=loaded.end))


def figures_at(reviews, review, series="cases"):
    watched, clock = reviews.watched, reviews.fit.unknowns.study.clock
    all_rows = [watched.rows_of(number, review) for number in range(len(watched.figures))]
    return {figure_in_words(rows, clock) for rows in all_rows if rows.name == series and len(rows.times)}


@pytest.mark.parametrize(
    ("frequency", "unit", "every"),
    [("YS", "year", 1), ("MS", "month", 1), ("MS", "year", 0.0833), ("MS", "day", 30.44), ("7D", "year", 0.0191)],
)
def test_reviews_keep_step_with_the_calendar_and_see_the_row_that_has_just_ended(frequency, unit, every):
    edges = pd.date_range("2019-01-01", periods=15, freq=frequency)
    reviews = reviews_of(outbreak(file=rows_at(edges[:3])), every, 12 * every, unit)
    clock = reviews.fit.unknowns.study.clock
    assert clock.moment(review_times(reviews.problem)).tolist() == edges[3:].tolist()
    for review in range(1, 12):
        first, last = edges[2 + review], edges[3 + review] - pd.Timedelta(days=1)
        assert f"the total from {first:%F} to {last:%F}" in figures_at(reviews, review)
    assert not reviews.warnings


def test_reviews_that_nearly_keep_step_stay_as_they_were_asked_for_with_a_warning():
    reviews = reviews_of(outbreak(file=rows_at(pd.date_range("2021-01-01", periods=3, freq="MS"))), 30, 120)
    assert np.diff(review_times(reviews.problem)).tolist() == [30, 30, 30]
    assert "give `review=30.44`" in reviews.warnings[0]


def test_a_series_that_is_a_month_behind_stays_one_month_behind():
    study = outbreak(file=rows_at(pd.date_range("2020-11-01", periods=3, freq="MS")))
    study["series"]["ill"] = study["series"]["cases"] | {"file": rows_at(["2021-02-27", "2021-02-28"]), "measures": "I"}
    reviews = reviews_of(study, 30.44, 100)
    assert "the total from 2021-02-01 to 2021-02-28" in figures_at(reviews, 1)
    assert "the total from 2021-03-01 to 2021-03-31" in figures_at(reviews, 2)
    assert not any("2021-04" in words for words in figures_at(reviews, 2))


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ({"measures": "I"}, "the value for 2021-04-02"),
        ({}, "the total from 2021-03-29 to 2021-04-02"),
        ({"cumulative": True}, "the rise from the end of 2021-03-26 to the end of 2021-04-02"),
    ],
)
def test_a_series_with_no_rows_at_weekends_goes_on_without_them(keys, expected):
    on_monday = figures_at(reviews_of(outbreak(file=rows_at(WORKING_DAYS), **keys), 9), 1)
    assert expected in on_monday and not any("04-03" in words or "04-04" in words for words in on_monday)


def test_a_survey_comes_as_often_as_it_has_and_a_single_one_does_not_come_again():
    study = outbreak(file=rows_at(DAYS))
    for name, days in (("surveys", DAYS[[1, 11, 21, 24]]), ("once", DAYS[[23]])):
        study["series"][name] = study["series"]["cases"] | {"file": rows_at(days), "measures": "I"}
    reviews = reviews_of(study, 7)
    assert not figures_at(reviews, 1, "surveys") and not figures_at(reviews, 3, "once")
    assert figures_at(reviews, 2, "surveys") == {"the value for 2021-04-04"}
    assert "only one row of" in reviews_of(outbreak(file=rows_at(DAYS[:1])), 7).warnings[0]


@pytest.mark.parametrize(
    ("times", "keys", "expected"),
    [
        ([1, 2, 3], {}, "the total of the rows from t = 4 to t = 17"),
        ([10, 11, 12], {"time_unit": "week", "time_origin": 9}, "the total of the rows from week 13 to week 14"),
        (DAYS, {"rolling": 7}, "the sum of 2 values, 7 rows apart, from 2021-04-02 to 2021-04-09"),
        (DAYS, {"measures": "I / N", "out_of": "tests", "noise": "binomial"}, "the share for 2021-04-09"),
    ],
)
def test_a_figure_is_named_as_the_file_has_its_rows(times, keys, expected):
    assert expected in figures_at(reviews_of(outbreak(file=rows_at(times).assign(tests=5000), **keys), 14), 1)
