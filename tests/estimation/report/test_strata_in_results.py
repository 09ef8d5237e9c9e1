"""Fits of series by stratum as users see them. People fall ill at a constant rate, so every total is known exactly."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import estimation
from simulators import InputError

pytestmark = pytest.mark.slow

AGES, SEXES = ["<1", "=x", "a$b$"], ["female", "male"]
GROUPS = [(age, sex) for age in AGES for sex in SEXES]
PEOPLE = np.array([[1e7, 2e7], [3e7, 4e7], [5e7, 6e7]])
RISKS = np.array([8.0, 2.0, 2.0])
DAYS, RATE, STAY = 56, 1e-7, 30
MODEL = {
    "strata": {"age": AGES, "sex": SEXES},
    "parameters": {
        "N": {"by": ["age", "sex"], "value": PEOPLE.tolist()},
        "risk": {"by": "age", "value": RISKS.tolist()},
        "rate": RATE,
        "stay": STAY,
    },
    "states": {"S": {"by": ["age", "sex"], "value": "N"}, "H": {"by": ["age", "sex"], "value": 0, "stages": 3}},
    "transitions": {
        "admission": {"from": "S", "to": "H", "rate": "rate * risk * S"},
        "discharge": {"from": "H", "rate": "H / stay"},
    },
}
EXPOSURE = (PEOPLE * RISKS[:, np.newaxis]).ravel()


def counts(days=DAYS):
    values = np.random.default_rng(1).poisson(RATE * EXPOSURE, (DAYS, len(GROUPS)))[:days]
    dates = pd.date_range("2024-01-07", periods=days).strftime("%Y-%m-%d")
    rows = [
        (date, *group, count)
        for date, row in zip(dates, values, strict=True)
        for group, count in zip(GROUPS, row, strict=True)
    ]
    return pd.DataFrame(rows, columns=["date", "age", "sex", "n"])


def study_of_counts(folder, table, **top):
    table.to_csv(folder / "counts.csv", index=False)
    series = {"file": str(folder / "counts.csv"), "time": "date", "value": "n", "measures": "admission"}
    series |= {"strata": {"age": "age", "sex": "sex"}, "noise": "poisson"}
    parameters = {"rate": {"between": [RATE / 5, RATE * 5]}}
    return {"model": MODEL, "seed": 1, "parameters": parameters, "series": {"cases": series}, **top}


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("strata")
    estimation.run(study_of_counts(folder, counts()), folder / "results", method="mle")
    return folder / "results"


def predicted_total(days):
    """Under a flat prior, the total of so many days is negative binomial."""
    return stats.nbinom(counts()["n"].sum(), DAYS / (DAYS + days))


def test_results_have_elements_and_totals_and_no_stage(fitted):
    results = estimation.load_results(fitted)
    states = set(results.tables["states"]["state"])

    assert states == {f"{state}[{age},{sex}]" for state in "SH" for age, sex in GROUPS} | {"sum(S)", "sum(H)"}
    for path in [*fitted.glob("*.csv"), *fitted.glob("figures/*.csv"), fitted / "summary.json", fitted / "report.html"]:
        assert "(stage" not in path.read_text(encoding="utf-8"), path.name
    assert results.tables["by_level"]["level"].tolist() == [",".join(group) for group in GROUPS]
    assert '"\'=x,female"' in (fitted / "by_level.csv").read_text(encoding="utf-8")
    assert results.plot_fit("cases[<1,male]").get_title("left")


def test_first_finding_says_who_in_numbers_and_per_head(fitted):
    page = (fitted / "report.html").read_text(encoding="utf-8")
    by_level = estimation.load_results(fitted).tables["by_level"]

    assert "the largest share of cases was “&lt;1, male”" in page
    assert "<1" not in page.replace("&lt;1", "")
    np.testing.assert_allclose(by_level["population"], PEOPLE.ravel())
    np.testing.assert_allclose(by_level["share_median"], EXPOSURE / EXPOSURE.sum(), rtol=1e-3)
    per_head = 1e5 * counts()["n"].sum() * np.repeat(RISKS, 2) / EXPOSURE.sum()
    np.testing.assert_allclose(by_level["per_100000_median"], per_head, rtol=0.005)


def test_totals_have_the_intervals_of_sums_within_draws(fitted):
    fit = estimation.load_results(fitted).tables["fit"].query("series == 'sum(cases)'")
    daily = estimation.forecast(fitted, 14).bands().query("series == 'sum(cases)'")
    weekly = estimation.forecast(fitted, 14, window=7).bands().query("series == 'sum(cases)'")

    assert fit["observed"].tolist() == counts().groupby("date")["n"].sum().tolist()
    # Adding up the six bands' own intervals would give one that is 2.4 times as wide.
    for rows, total in ((fit, predicted_total(1)), (daily, predicted_total(1)), (weekly, predicted_total(7))):
        ends = rows[["lower", "upper"]].mean()
        np.testing.assert_allclose(ends, total.ppf([0.025, 0.975]), atol=0.15 * total.std())


def test_hub_file_has_the_total_unless_a_band_is_named(fitted):
    def median(**options):
        table = estimation.hub_forecast(fitted, "2024-03-09", "wk inc", "US", [0], **options).table
        return table.query("output_type_id == 0.5")["value"].item()

    week = predicted_total(7)
    assert median() == pytest.approx(week.median(), abs=0.1 * week.std())
    assert median(series="cases[<1,male]") == pytest.approx(week.mean() * EXPOSURE[1] / EXPOSURE.sum(), abs=2)


def test_simulation_goes_on_from_the_fitted_stages(fitted):
    paths = estimation.load_fit(fitted).simulate(DAYS + 10, 10, from_end=True).paths
    beds, admissions = paths.filter(like="H[").sum(axis=1), counts()["n"].sum() / DAYS

    # With everyone back in the first stage, the beds would be a quarter too many.
    stay = stats.erlang(3, scale=STAY / 3)
    expected = [admissions * stay.expect(lambda length, time=time: min(length, time)) for time in paths["time"]]
    np.testing.assert_allclose(beds, expected, rtol=1e-3)


def test_a_value_that_is_set_reaches_every_level(fitted):
    doubled = estimation.forecast(fitted, 7, window=7, values={"risk": 16.0}).samples["sum(cases)"]

    expected = predicted_total(7).mean() * 16 * PEOPLE.sum() / EXPOSURE.sum()
    assert doubled.mean() == pytest.approx(expected, rel=0.005)


def test_average_of_a_total_lies_between_its_halves_though_a_band_has_a_gap(tmp_path):
    table = counts().drop(index=6 * (DAYS - 2))
    results = estimation.run(study_of_counts(tmp_path, table, forecast={"average": True}), method="mle")
    ahead = estimation.forecast(results, 14, window=7, week_ends="monday")
    halves = [np.median(samples["sum(cases)"], axis=0) for samples in (ahead.model_samples, ahead.statistical_samples)]

    bands = [samples for name, samples in ahead.model_alone().samples.items() if name.startswith("cases[")]
    np.testing.assert_array_equal(ahead.model_samples["sum(cases)"], sum(bands))
    np.testing.assert_allclose(np.median(ahead.samples["sum(cases)"], axis=0), np.mean(halves, axis=0), atol=1)


@pytest.mark.parametrize("window", [None, 7])
def test_backtest_scores_the_total_against_the_sum_that_came(tmp_path, window):
    study = study_of_counts(tmp_path, counts())
    scored = estimation.backtest(
        study, 7, dates=["2024-02-17"], method="mle", window=window, output=tmp_path / "scores"
    )

    came = counts().query("'2024-02-17' < date <= '2024-02-24'")["n"].sum()
    assert scored.scores.query("series == 'sum(cases)'")["observed"].sum() == came
    assert len(list((tmp_path / "scores" / "figures").glob("*.png"))) == 2


def test_update_counts_each_row_once_and_scores_the_previous_total(tmp_path):
    estimation.run(study_of_counts(tmp_path, counts(DAYS - 7)), tmp_path / "before", method="mle")
    estimation.run(study_of_counts(tmp_path, counts()), tmp_path / "now", method="mle", previous=tmp_path / "before")

    changes = json.loads((tmp_path / "now" / "summary.json").read_text(encoding="utf-8"))["changes"]
    assert changes["series"]["sum(cases)"]["score"]["periods"] == 7
    assert "42 rows are new" in (tmp_path / "now" / "report.html").read_text(encoding="utf-8")


def test_errors_that_all_groups_share_are_warned_of(tmp_path, fitted):
    table, rng = counts(), np.random.default_rng(2)
    means = np.tile(RATE * EXPOSURE, (DAYS, 1))
    table["n"] = stats.poisson.ppf(rng.uniform(size=(DAYS, 1)), means).ravel().astype(int)  # each band is still Poisson
    warnings = estimation.run(study_of_counts(tmp_path, table), method="mle").summary["warnings"]

    assert any("errors go together" in warning for warning in warnings)
    assert not any("errors go together" in warning for warning in estimation.load_results(fitted).summary["warnings"])


def test_event_log_of_a_model_with_stages_is_refused(write):
    study = {"model": MODEL, "events": {"file": str(write("log.csv", "time,transition\n")), "until": 1}}

    with pytest.raises(InputError, match="does not show the stages of H"):
        estimation.load_study(study)
