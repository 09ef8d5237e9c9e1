"""Drafts from files of stays and visits."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from estimation import InputError, draft_study, estimate_rates, load_study
from estimation.drafting.drafter import Drafter
from estimation.drafting.records.drafter import draft_records

LENGTHS = [1, 2, 4, 7, 11, 15]


@pytest.mark.parametrize(
    ("length", "outcome", "values", "events", "is_doubted"),
    [
        ("days", "died", [1, 0], {"death": 3}, False),
        ("days", "censored", ["yes", "no"], {"event": 3}, False),
        ("days", "cens", [1, 0], {"event": 3}, True),
        ("days", "status", [1, 2], {"event": 3}, True),
        ("days", "outcome", ["Dead", "alive"], {"death": 3}, False),
        ("los_days", "outcome", ["dead", "alive"], {"discharge": 3, "death": 3}, False),
        ("los_days", "died", [1, 0], {"discharge": 3, "death": 3}, False),
        ("los_days", "survived", [1, 0], {"death": 3, "discharge": 3}, False),
        ("days", "outcome", ["Recovered", "recovered."], {"recovered": 6}, False),
        ("days", "result", ['=home "1"', "died"], {"home_1": 3, "death": 3}, False),
    ],
)
def test_the_outcomes_that_end_a_stay_are_told_from_censoring(length, outcome, values, events, is_doubted):
    draft = draft_study(pd.DataFrame({length: LENGTHS, outcome: values * 3}), output="s.toml")
    facts = load_study("s.toml").stays[0].facts()
    assert (facts["events"], facts["exposure"], bool(draft.warnings)) == (events, 40, is_doubted)


def test_keys_name_the_columns_and_the_censored_values():
    rows = pd.DataFrame({"x": LENGTHS, "y": [1, 0] * 3})
    keys = {"duration": "x", "outcome": "y", "censored": 1, "time_unit": "week"}
    study = draft_study(rows, keys=keys).study
    assert (study.model.time_unit, study.stays[0].outcomes.tolist()) == ("week", [-1, 0] * 3)
    with pytest.raises(InputError, match="no column was found for the 'outcome'"):
        draft_study(rows, keys={"duration": "x"})


def test_a_stay_with_no_end_is_censored_whatever_it_is_called():
    admitted = pd.date_range("2021-03-01", periods=6)
    left = pd.Series(admitted + pd.to_timedelta(LENGTHS, "D")).mask([False] * 5 + [True])
    rows = pd.DataFrame({"admitted": admitted, "discharged": left, "outcome": ["home"] * 5 + ["Ward 7"]})
    assert draft_study(rows).study.stays[0].facts()["events"] == {"home": 5}


@pytest.mark.parametrize(
    "columns",
    [
        {"days": range(8), "death": [0, 1] * 4, "n": range(8)},
        {"start": pd.date_range("2021-01-04", periods=8, freq="7D"), "status": "final", "n": range(8)},
        {"id": [1, 2] * 4, "date": pd.date_range("2021-01-04", periods=4).repeat(2), "state": ["NY", "NJ"] * 4},
        {"onset": pd.date_range("2021-01-04", periods=6), "days": LENGTHS, "outcome": "died"},
    ],
)
def test_series_and_line_lists_are_not_taken_for_records(columns):
    rows = pd.DataFrame(columns)
    if "start" in rows:
        rows["end"] = rows["start"] + pd.Timedelta(days=6)
    assert draft_records(Drafter(rows, None, None, {}, {}, {}), Path()) is None


def test_visits_get_the_transitions_that_their_pairs_call_for():
    histories = ["well mild severe dead"] * 3 + ["well severe", "well alive dead", "well mild well"]
    rows = [
        (person, np.datetime64("2020-01-01") + np.timedelta64(200 * visit, "D"), state)
        for person, history in enumerate(histories)
        for visit, state in enumerate(history.split())
    ]
    draft = draft_study(pd.DataFrame(rows, columns=["patient", "date", "stage"]))
    model, source = draft.study.model, draft.study.document["visits"]["patients"]
    assert set(model.transitions) == {
        "well_to_mild",
        "mild_to_well",
        "mild_to_severe",
        "severe_to_dead",
        "well_to_dead",
    }
    assert (model.time_unit, source["exact"], source["states"]["alive"]) == (
        "year",
        ["dead"],
        ["well", "mild", "severe"],
    )


@pytest.mark.slow
def test_the_heart_transplants_draft_is_msms_published_model(public_data):
    draft_study(public_data / "benchmarks" / "cav.csv", output="cav.toml")
    assert -2 * estimate_rates("cav.toml").mle.log_likelihood == pytest.approx(3959.3555, abs=0.01)
