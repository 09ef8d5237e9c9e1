"""Models and files that would give a wrong hazard ratio with a narrow interval."""

import numpy as np
import pandas as pd
import pytest

from estimation import estimate_rates, load_study, run
from estimation.inference.hazard_ratios import effect_warnings
from tests.estimation.observations.multistate.test_effects import (
    MODEL,
    PRIORS,
    on_death,
    patients,
    poisson_regression,
    stays,
)

BY_WARD = MODEL | {
    "strata": {"ward": ["E", "N", "W"]},
    "states": {state: {"by": "ward", "value": 10} for state in "HDR"},
}
WARDS = {"strata": {"ward": "ward"}, "levels": {"east": "E", "north": "N", "west": "W"}}


def with_rates(death, discharge, **parameters):
    transitions = {
        "death": {"from": "H", "to": "D", "rate": death},
        "discharge": {"from": "H", "to": "R", "rate": discharge},
    }
    return {"model": MODEL | {"parameters": parameters, "transitions": transitions}}


def ratio_for_age(frame, *other_columns):
    design = np.column_stack([np.ones(len(frame)), *other_columns, frame["age"]])
    return np.exp(poisson_regression(design, frame["how"] == "died", frame["days"]).params.iloc[-1])


def as_visits(frame, *effects):
    ended = frame["how"].map({"died": "D", "home": "R", "open": "H"})
    rows = pd.concat([frame.assign(days=0, state="H"), frame.assign(state=ended)]).reset_index(names="id")
    source = {"file": rows, "id": "id", "time": "days", "state": "state", "exact": ["D", "R"], "effects": list(effects)}
    return {"model": MODEL, "visits": {"v": source}}


def warned(study, text):
    return any(text in warning for warning in load_study(study).warnings)


@pytest.mark.slow
def test_a_share_that_splits_a_rate_is_estimated_beside_the_hazard_ratio():
    frame = patients()
    study = stays(frame, on_death("age")) | with_rates("p * gamma * H", "(1 - p) * gamma * H", p=0.8, gamma=0.1)
    estimates = estimate_rates(study)
    assert estimates.effects[0].hazard_ratio == pytest.approx(ratio_for_age(frame), rel=1e-6)
    assert not any("tied to another rate" in warning for warning in estimates.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("keys", [{"parameters": {"mu": 0.5}}, with_rates("gamma * H", "gamma * H", gamma=0.1)])
def test_a_rate_that_is_fixed_or_tied_is_warned_of(keys):
    warnings = estimate_rates(stays(patients(), on_death("age")) | keys).warnings
    assert any("The rate of death at the mean covariates is fixed, or tied" in warning for warning in warnings)


@pytest.mark.slow
def test_deaths_on_arrival_as_a_level_leave_no_rate_at_the_means():
    frame = patients()
    frame.loc[:9, ["ward", "days", "how"]] = "road", 0.0, "died"
    estimates = estimate_rates(stays(frame, on_death("ward")))
    assert [effect.level for effect in estimates.effects if not effect.determined] == ["road"]
    assert np.isnan(estimates.rates["mu"].estimate)


@pytest.mark.slow
def test_a_second_file_that_lacks_the_effect_is_warned_of():
    study = stays(patients(), on_death("age"))
    study["stays"]["others"] = stays(patients(60))["stays"]["s"]
    assert any("others has no effects on death" in warning for warning in estimate_rates(study).warnings)


@pytest.mark.slow
def test_visits_estimate_a_mean_time_that_has_no_prior():
    frame = patients()
    estimates = estimate_rates(as_visits(frame) | with_rates("mu * H", "H / stay", mu=0.1, stay=3))
    assert estimates.rates["stay"].estimate == pytest.approx(frame["days"].sum() / np.sum(frame["how"] == "home"), 1e-5)


@pytest.mark.slow
def test_rates_of_pooled_levels_rest_on_their_own_records():
    frame = patients()
    pooled = {"mu": PRIORS["mu"] | {"by": "ward", "pooled": "ward"}}
    estimates = estimate_rates(stays(frame, on_death("age"), **WARDS) | {"model": BY_WARD, "parameters": pooled})
    expected = ratio_for_age(frame, frame["ward"] == "north", frame["ward"] == "west")
    assert estimates.mle.converged and estimates.effects[0].hazard_ratio == pytest.approx(expected, rel=1e-6)


@pytest.mark.slow
def test_a_column_in_strata_and_in_by_reads_back():
    study = stays(patients(60), by=["ward"], **WARDS) | {"model": BY_WARD, "parameters": PRIORS}
    assert not any("read back" in text for text in run(study, "results", seed=1, method="mle").summary["warnings"])


@pytest.mark.parametrize(("stray", "is_warned_of"), [(999, True), (-1, True), (6500, True), (99, False), (9, False)])
def test_a_code_or_a_slip_among_numbers_is_warned_of(stray, is_warned_of):
    frame = patients(60)
    frame.loc[3, "age"] = stray
    assert warned(stays(frame, on_death("age")), "in column 'age' (row 5) lies far from") == is_warned_of


def test_a_unit_in_which_the_ratio_cannot_be_read_is_warned_of():
    frame = patients(60)
    assert warned(stays(frame.assign(age=frame["age"] * 1e-7), on_death("age")), "Give the column in another unit")
    assert not warned(stays(frame, on_death("platelets")), "Give the column in another unit")


def test_rows_of_one_visit_share_their_covariates():
    study = as_visits(patients(30), on_death("age"))
    source = study["visits"]["v"]
    rows = source["file"]
    source["file"] = pd.concat([rows, rows.assign(age=np.nan)])
    assert load_study(study).visits[0].facts()["mean_covariates"] == {"age": pytest.approx(rows["age"].mean(), 1e-5)}
    assert not warned(study, "age")
    source["file"] = pd.concat([rows, rows.assign(age=50)])
    assert warned(study, "rows at one time that differ in age")


@pytest.mark.parametrize("stages", [1, 3])
def test_stays_with_stages_that_are_split_between_rows_are_warned_of(stages):
    frame = patients(60).query("days > 2")
    parts = [frame.assign(days=2, how="open", since=0, treated=0), frame.assign(since=2, treated=1)]
    model = MODEL | {"states": MODEL["states"] | {"H": {"value": 100, "stages": stages}}}
    study = stays(pd.concat(parts), on_death("treated"), observed_from="since") | {"model": model}
    assert warned(study, "rows begin where others are censored") == (stages > 1)
    assert any("Cox" in warning for warning in effect_warnings(load_study(study), ())) == (stages > 1)
