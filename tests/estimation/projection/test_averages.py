"""Averaged forecasts. The model's rate is fixed at twice the data's, so that the two halves are easy to tell apart."""

import json

import numpy as np
import pandas as pd
import pytest
from autocorrelated import ARRIVALS

from estimation import InputError, backtest, forecast, load_study, run
from estimation.projection.averages import known_change
from estimation.projection.hub_tables import hub_quantiles

pytestmark = pytest.mark.slow

DAYS = pd.date_range(end="2021-03-22", periods=100)  # to a Monday
TABLE = pd.DataFrame({"date": DAYS, "count": np.random.default_rng(1).poisson(100, len(DAYS))})
SERIES = {"file": TABLE, "time": "date", "value": "count", "measures": "arrival", "noise": "poisson"}


def study_with(rate=200, **keys):
    study = {"model": ARRIVALS, "parameters": {"rate": rate}, "series": {"s": SERIES}, "forecast": {"average": True}}
    return study | keys


@pytest.fixture(scope="module")
def results():
    return run(study_with(), method="mle", seed=1)


def test_each_quantile_is_the_mean_of_the_two(results):
    ahead = forecast(results, 14, seed=1)
    of_model, statistical = forecast(results, 14, seed=1, model_alone=True), ahead.statistical_samples["s"]
    assert ahead.averaged == ["s"] and not of_model.averaged and ahead.model_alone().table().equals(of_model.table())
    assert ahead.quantiles("s") == pytest.approx((of_model.quantiles("s") + hub_quantiles(statistical)) / 2, abs=0.5)
    assert np.median(ahead.samples["s"]) == pytest.approx(150, abs=5) and not np.any(ahead.samples["s"] % 1)


def test_weeks_are_summed_in_each_half_and_then_averaged(results):
    days, weeks = (forecast(results, 12, seed=1, week_ends=day) for day in (None, "saturday"))
    observed = TABLE["count"][-2:].sum()
    halves = [observed + paths["s"][:, :5].sum(axis=1) for paths in (days.model_samples, days.statistical_samples)]
    assert weeks.quantiles("s")[:, 0] == pytest.approx(np.mean([*map(hub_quantiles, halves)], axis=0), abs=0.5)


def test_a_study_without_the_key_has_the_model_alone():
    ahead = forecast(run(study_with(forecast={}), method="mle", seed=1), 7)
    assert not ahead.averaged and np.median(ahead.samples["s"]) == pytest.approx(200, abs=2)
    with pytest.raises(InputError, match="average"):
        load_study(study_with(forecast={"averaged": True}))


def test_a_what_if_has_the_model_alone(results):
    ahead = forecast(results, 7, values={"rate": 20})
    assert np.median(ahead.samples["s"]) == pytest.approx(20, abs=1)
    assert not ahead.averaged and any("what-if" in warning for warning in ahead.warnings)


def test_a_short_series_has_the_model_alone():
    study = study_with(series={"s": SERIES, "short": SERIES | {"file": TABLE[-20:]}})
    ahead = forecast(run(study, method="mle", seed=1), 7)
    assert ahead.averaged == ["s"] and any("'short' is the model's alone" in text for text in ahead.warnings)


def doses(change_on):
    days = pd.date_range(DAYS[0], "2021-06-01")
    table = pd.DataFrame({"date": days, "rate": np.where(days < change_on, 100, 50)})
    return {"file": table, "time": "date", "value": "rate"}


@pytest.mark.parametrize(
    ("rate", "is_known"),
    [
        ({"between": [1, 500], "varies": "steps", "at": ["2021-03-30"]}, True),
        ({"between": [1, 500], "varies": "steps", "at": ["2021-03-23"]}, True),
        ({"between": [1, 500], "varies": "steps", "at": ["2021-02-01", "2021-05-01"]}, False),
        ({"between": [1, 500], "varies": "seasonal"}, False),
        ("100 / (1 + exp(t - 105))", True),
        ("100 * exp(-0.01 * t)", False),
        (doses("2021-03-23"), True),
        (doses("2021-02-01"), False),
    ],
)
def test_a_change_within_the_horizon_is_known_to_the_model_alone(rate, is_known):
    study = load_study(study_with(rate))
    assert (known_change(study, study.end + 14) is not None) == is_known


def test_the_folder_the_report_and_the_command_keep_the_models_own(tmp_path, epicalib):
    run(study_with({"between": [1, 500]}), tmp_path / "fit", method="mle", seed=1)
    average, of_model = (pd.read_csv(tmp_path / "fit" / f"{name}.csv") for name in ("forecast", "forecast_model"))
    assert average.drop(columns="value").equals(of_model.drop(columns="value")) and not average.equals(of_model)
    assert "is an average, quantile by quantile" in (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")

    said = json.loads(epicalib("forecast", tmp_path / "fit", "-o", tmp_path / "a.csv", "--json").out)
    epicalib("forecast", tmp_path / "fit", "-o", tmp_path / "b.csv", "--model-alone")
    assert said["averaged"] == ["s"] and said["model_file"] == str(tmp_path / "a_model.csv")
    assert (tmp_path / "a_model.csv").read_text() == (tmp_path / "b.csv").read_text()
    assert not (tmp_path / "b_model.csv").exists()

    (tmp_path / "c_model.csv").write_text("the user's own")
    assert "holds something else" in epicalib("forecast", tmp_path / "fit", "-o", tmp_path / "c.csv").err
    assert (tmp_path / "c_model.csv").read_text() == "the user's own"


def test_a_backtest_scores_the_model_beside_the_average():
    scored, alone = (
        backtest(study_with(forecast={"average": flag}), 7, dates=DAYS[[60, 70, 80, 90]].date, method="mle", seed=1)
        for flag in (True, False)
    )
    scores, of_model = scored.to_dict()["series"]["s"], alone.to_dict()["series"]["s"]
    assert scores["model_alone"] == of_model and scores["wis"] < 0.6 * of_model["wis"]
    assert not any("average = false" in warning for warning in scored.warnings)


def test_a_backtest_warns_if_the_model_alone_is_clearly_better():
    rates = 1000 * np.exp(2 * np.sin(np.arange(len(DAYS)) / 5 + 0.1))
    series = SERIES | {"file": TABLE.assign(count=np.random.default_rng(2).poisson(rates))}
    study = study_with("1000 * exp(2 * sin(t / 5))", series={"s": series})
    scored = backtest(study, 7, dates=DAYS[[60, 70, 80, 90]].date, method="mle", seed=1)
    assert any("from 4 of 4 origins" in warning and "average = false" in warning for warning in scored.warnings)
