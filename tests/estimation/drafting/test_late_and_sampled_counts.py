"""What ``init`` makes of last periods that are not complete, and of counts that have a denominator."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from estimation import draft_study

DAYS = pd.date_range("2021-03-01", periods=40)
CASES = np.random.default_rng(1).poisson(300, 40)
IS_LATE = np.arange(40) >= 37
WEEKS = pd.date_range("2018-01-01", periods=12, freq="7D")
POSITIVE = np.array([2, 5, 9, 22, 41, 60, 52, 38, 20, 11, 6, 3])
TESTED = np.array([200, 240, 190, 310, 330, 400, 380, 290, 260, 210, 230, 180])


def drafted(columns, **arguments):
    draft = draft_study(pd.DataFrame(columns), disease="covid-2020", population=1e6, **arguments)
    return tomllib.loads(draft.text), draft


def test_last_periods_that_look_short_become_lower_bounds():
    columns = {"date": DAYS, "cases": [*CASES[:-2], 140, 25]}
    study, draft = drafted(columns)
    assert study["series"]["cases"]["incomplete"] == 2 and draft.study.series[0].incomplete.sum() == 2
    (warning,) = draft.warnings
    assert "last 2 periods are taken to be incomplete" in warning
    assert drafted(columns, end="2021-04-08")[0]["series"]["cases"]["incomplete"] == 2
    study, draft = drafted(columns, keys={"incomplete": 0})
    assert study["series"]["cases"]["incomplete"] == 0 and not draft.warnings


def test_given_keys_are_echoed_among_the_guesses():
    _, draft = drafted({"date": DAYS, "cases": CASES}, keys={"incomplete": 3, "period": "day"})
    assert "series.cases.incomplete = 3: as you asked, the file's last periods are lower bounds" in draft.guesses
    assert 'series.cases.period = "day": as you asked' in draft.guesses


def test_columns_that_are_left_out_for_one_reason_are_named_together():
    _, draft = drafted({"date": DAYS, "admissions": CASES, "foo": CASES[::-1], "bar": np.roll(CASES, 7) * 2})
    assert draft.guesses[-1].startswith("Left out: foo, bar (their names do not say")


@pytest.mark.parametrize(
    ("marks", "expected"),
    [
        ({"INCOMPLETE": 7000 * IS_LATE}, 3),
        ({"is_complete": ~IS_LATE}, 3),
        ({"final": 1 * ~IS_LATE}, 3),
        ({"provisional": np.where(IS_LATE, "Y", "")}, 3),
        ({"status": np.where(IS_LATE, "Preliminary", "Final")}, 3),
        ({"date": np.char.add(DAYS.strftime("%Y-%m-%d").tolist(), np.where(IS_LATE, "*", ""))}, 3),
        ({"INCOMPLETE": 0}, None),
        ({"status": "provisional"}, None),
        ({"provisional": np.arange(40) >= 10}, None),
        ({"provisional": IS_LATE[::-1]}, None),
    ],
)
def test_a_column_may_mark_them(marks, expected):
    study, _ = drafted({"date": DAYS, "cases": CASES} | marks)
    assert study["series"]["cases"].get("incomplete") == expected


@pytest.mark.parametrize(
    ("columns", "denominator"),
    [
        ({"SPEC_RECEIVED_NB": TESTED + 9, "SPEC_PROCESSED_NB": TESTED, "INF_ALL": POSITIVE}, "SPEC_PROCESSED_NB"),
        ({"ILITOTAL": POSITIVE, "NUM. OF PROVIDERS": 70 + TESTED % 7, "TOTAL PATIENTS": TESTED}, "TOTAL PATIENTS"),
        ({"positives": POSITIVE, "tests": TESTED}, "tests"),
        ({"febrile": POSITIVE, "total": TESTED, "febrile %": (100 * POSITIVE / TESTED).round(2)}, "total"),
        ({"cases": POSITIVE, "tests": TESTED}, None),
        ({"positives": POSITIVE, "tests": TESTED, "deaths": POSITIVE // 9}, None),
        ({"dengue": POSITIVE, "population": 1000 * TESTED, "rate": POSITIVE / TESTED}, None),
    ],
)
def test_a_count_from_a_sample_gets_its_denominator(columns, denominator):
    study, draft = drafted({"date": WEEKS} | columns)
    assert study["series"]["cases"].get("out_of") == denominator
    assert ("others" in study["parameters"]) == bool(denominator) != ("reported" in study["parameters"])
    if denominator:
        assert draft.study.series[0].out_of.tolist() == TESTED.tolist() and study["process"] == "deterministic"


def test_the_user_has_the_last_word_and_a_wrong_row_is_named():
    columns = {"date": WEEKS, "positives": POSITIVE, "tests": TESTED}
    assert "out_of" not in drafted(columns, keys={"out_of": "none"})[0]["series"]["cases"]
    study, _ = drafted({"date": WEEKS, "cases": POSITIVE, "tests": TESTED}, keys={"out_of": "tests"})
    assert study["series"]["cases"]["measures"] == "onset / (onset + others * N)"
    twice = {"date": pd.date_range("2018-01-01", periods=24, freq="7D"), "positives": np.tile(POSITIVE, 2)}
    study, draft = drafted(twice | {"tests": [1, *TESTED[1:], *TESTED]})
    assert "out_of" not in study["series"]["cases"] and "row 2, column 'positives'" in draft.warnings[0]
