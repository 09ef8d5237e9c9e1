import numpy as np
import pandas as pd
import pytest
from autocorrelated import study_of
from scipy import stats

from estimation import InputError, compare_fits, forecast, run


def independent(counts, **keys):
    return study_of(counts, **{"noise": "poisson", "autocorrelated": False, **keys})


@pytest.mark.parametrize("days", [25, 31])
def test_each_series_counts_its_horizon_from_its_own_last_row(days):
    study = independent([1])
    series = study["series"]["s"] | {"time": "date"}
    daily = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=days), "count": 3})
    weekly = pd.DataFrame({"date": pd.date_range("2021-03-01", periods=4, freq="7D"), "count": 21})
    study["series"] = {"daily": series | {"file": daily}, "weekly": series | {"file": weekly}}
    table = forecast(run(study, method="mle", seed=1), 21, seed=1).table()
    ahead = (pd.to_datetime(table["target_end_date"]) - pd.to_datetime(table["reference_date"])).dt.days
    assert (ahead == table["horizon"] * table["target"].map({"daily": 1, "weekly": 7})).all()
    first = table.groupby("target").first()
    assert list(first["reference_date"]) == [f"2021-03-{days}", "2021-03-28"] and set(first["horizon"]) == {1}


def test_normal_noise_forecasts_no_negative_count_or_fraction_of_a_person():
    results = run(independent([0, 4, 1, 0, 2, 5], noise="normal", sd=3), method="mle", seed=1, values={"rate": 2})
    samples = forecast(results, 1, seed=1).samples["s"]
    none = stats.norm(2, 3).cdf(0.5)
    assert samples.min() == 0 and not np.any(samples % 1)
    assert np.mean(samples == 0) == pytest.approx(none, abs=4 * np.sqrt(none * (1 - none) / len(samples)))


@pytest.mark.parametrize(
    ("values", "measures"), [([-1.5, 4, 1, 2.5], "arrival"), ([-3, 4, 1, 2], "2 * arrival - rate")]
)
def test_what_can_be_negative_stays_so(values, measures):
    study = independent(values, noise="normal", sd=3, measures=measures)
    assert forecast(run(study, method="mle", values={"rate": 2}), 1, seed=1).samples["s"].min() < -3


def test_a_forecast_takes_results_and_every_option_of_its_command():
    results = run(independent([20] * 8), "fit", method="mle", seed=1)
    ahead = forecast(results, 2, seed=1, values={"rate": 500}, location="North", output="ahead.csv")
    assert ahead.samples["s"].mean() == pytest.approx(500, abs=4 * np.sqrt(500 / 8000))
    assert set(pd.read_csv("ahead.csv")["location"]) == {"North"}
    with pytest.raises(InputError, match="part of the results"):
        forecast(results, 2, output="fit/fit.csv")


def test_a_ranking_is_not_reliable_if_its_best_does_not_fit():
    counts = np.random.default_rng(1).poisson(np.linspace(10, 90, 40))
    level, fixed = (run(independent(counts), method="mle", values=values) for values in ({}, {"rate": 45}))
    ranking = compare_fits([fixed, level])
    assert not ranking.reliable and "Even the first, fit 2, does not fit s" in " ".join(ranking.warnings)
    rising = run(independent(counts, measures="arrival * (t + 4)"), method="mle")
    ranking = compare_fits([level, rising])
    assert ranking.reliable and [row["fits_the_data"] for row in ranking.rows] == [True, False]
