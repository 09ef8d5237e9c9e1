"""Incomplete rows in the likelihood, the results folder, the forecast and backtests."""

import late_reporting as late
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimation import Likelihood, backtest, forecast, load_results, load_study, maximum_likelihood, run
from estimation.diagnostics.origins import as_known_at
from estimation.observations.series.reported_shares import ReportedShares

DAYS, RATE = 40, 60.0
TODAY = late.FIRST_DAY + (DAYS - 1) * late.DAY
ARRIVALS = {"parameters": {"a": RATE}, "states": {"X": 0}, "transitions": {"arrival": {"to": "X", "rate": "a"}}}
RNG = np.random.default_rng(1)
ROWS = late.line_list(RNG.poisson(RATE, DAYS + 25), RNG, mean_delay=5.0)


def study(rows=ROWS, top=None, **keys):
    series = {"file": rows, "time": "onset", "report_date": "reported", "measures": "arrival", "noise": "poisson"}
    document = {"model": ARRIVALS, "as_of": TODAY.date(), "parameters": {"a": {"between": [10, 200]}}}
    return document | (top or {}) | {"series": {"s": series | keys}}


def test_the_factors_give_the_shares_their_covariance():
    sds = np.array([0.02, 0.05, 0.1, 0.3])
    covariance = np.outer(sds, sds) * 0.6 ** np.abs(np.subtract.outer(range(4), range(4)))
    means, times = np.array([0.9, 0.8, 0.5, 0.2]), np.arange(4.0)
    shares = ReportedShares.of(times, means, covariance, np.full(4, 1e-8), most_factors=4)
    rng, count = np.random.default_rng(1), 200_000
    factors = {
        key: prior.distribution.in_scipy.rvs((count, 1), random_state=rng) for key, prior in shares.settings.items()
    }
    drawn = shares.thinned(times, np.ones((count, 4)), factors)
    assert drawn.min() > 0
    np.testing.assert_allclose(drawn.mean(axis=0), means, rtol=0.003)
    np.testing.assert_allclose(np.cov((drawn / means).T), covariance, rtol=0.05)


@pytest.mark.slow
def test_an_incomplete_row_is_a_thinned_count():
    likelihood = Likelihood(load_study(study()))
    series, names = likelihood.study.series[0], likelihood.unknowns.names
    theta = np.append(55.0, np.linspace(0.8, 1.3, len(names) - 1))
    factors = {name.removeprefix("s_"): value for name, value in zip(names[1:], theta[1:], strict=True)}
    shares, is_bound = series.history.shares.thinned(series.times, np.ones(DAYS), factors), np.isinf(series.upper)
    assert len(factors) >= 1 and shares[-2] < 0.3
    terms = np.where(
        is_bound, stats.poisson.logsf(series.values - 1, 55), stats.poisson.logpmf(series.values, 55 * shares)
    )
    assert likelihood(theta).value == pytest.approx(terms.sum(), rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("process", ["deterministic", "stochastic"])
def test_the_rate_is_not_pulled_down_under_either_process(process):
    """The last ten days alone, of which little more than half is in."""
    top = {"process": process, "start": (TODAY - 9 * late.DAY).date()}
    loaded = load_study(study(top=top))
    assert loaded.series[0].values.mean() < 0.7 * RATE
    estimate = maximum_likelihood(loaded).parameters["a"]
    assert estimate.lower < RATE < estimate.upper < 1.4 * RATE


def test_binomial_noise_takes_incomplete_rows_as_lower_bounds():
    series = load_study(study(top={"process": "stochastic"}, noise="binomial", measures="0.5 * arrival")).series[0]
    assert series.incomplete.any() and np.array_equal(np.isinf(series.upper), series.incomplete)
    assert np.isnan(series.values[-12:]).any() and "only lower bounds, or left out" in series.warnings[0]


@pytest.mark.slow
@pytest.mark.fitting
def test_a_run_reports_what_is_to_come_and_can_be_repeated(tmp_path):
    results = run(study(noise="negative_binomial"), "results", seed=1)
    assert results.converged and not results.warnings
    fit, truth = results.tables["fit"], ROWS.groupby("onset").size().to_numpy()[:DAYS]
    last = fit.iloc[-7:]
    assert last["incomplete"].all() and last["observed"].isna().all()
    assert last["reported_so_far"].tolist() == late.known_on(ROWS, TODAY)["cases"].tolist()[-7:]
    assert np.sum((last["lower"] <= truth[-7:]) & (truth[-7:] <= last["upper"])) >= 6
    assert results.summary["fit"]["s"]["points"] >= DAYS - 1  # the incomplete rows are checked too
    assert "are still coming in" in (tmp_path / "results/report.html").read_text(encoding="utf-8")
    np.testing.assert_allclose(forecast(load_results("results"), 3, seed=1).bands()["median"], RATE, rtol=0.1)
    assert pd.read_csv(next((tmp_path / "results/data").iterdir()))["report_date"].max() == "2024-02-09"


@pytest.mark.slow
def test_a_misfit_in_the_incomplete_rows_is_seen():
    rng = np.random.default_rng(1)
    rows = late.line_list(rng.poisson(np.where(np.arange(DAYS) < 25, 300, 600)), rng, mean_delay=7.0)
    results = run(study(rows, {"start": (TODAY - 18 * late.DAY).date()}), method="mle", seed=1, values={"a": 300})
    assert not results.summary["fit"]["s"]["fits"]


@pytest.mark.parametrize("form", ["triangle", "versions", "weeks", "numbers", "suppressed", "out_of"])
def test_the_folders_copy_of_each_form_reads_back(form, tmp_path):
    from estimation.results.inputs import write_inputs

    known, days = ROWS[ROWS["reported"] <= TODAY], pd.date_range(end=TODAY, periods=12, freq="3D")
    versions = {"report_date": None, "version": "as_of", "value": "cases", "file": late.versions(known, days)}
    keys = {
        "triangle": {"file": late.triangle(known, TODAY), "report_date": None, "triangle": "d{}", "max_delay": 9},
        "versions": versions,
        "weeks": {"file": known.assign(onset=known["onset"] - known["onset"].dt.day_of_week * late.DAY)},
        "numbers": {"file": (known - late.FIRST_DAY).map(lambda gap: gap.days + 1)},
        "suppressed": versions | {"file": versions["file"].replace({"cases": dict.fromkeys(range(1, 5), "<5")})},
        "out_of": versions
        | {"file": versions["file"].assign(n=500), "out_of": "n", "noise": None, "measures": "a / 500"},
    }[form]
    document = study(**keys)
    document["series"]["s"] = {key: value for key, value in document["series"]["s"].items() if value is not None}
    del document["as_of"]
    assert write_inputs(tmp_path, load_study(document), 1).repeatable


@pytest.mark.slow
def test_a_backtest_sees_no_later_report():
    whole = load_study(study(top={"as_of": (TODAY + 20 * late.DAY).date()}))
    assert as_known_at(whole, DAYS).series[0].values.tolist() == late.known_on(ROWS, TODAY)["cases"].tolist()
    scored = backtest(whole, 3, dates=["2024-01-28"], method="mle", seed=1)
    truth = ROWS.groupby("onset").size()["2024-01-29":"2024-01-31"]
    assert scored.scores["observed"].tolist() == truth.tolist()
    np.testing.assert_allclose(scored.scores["median"], RATE, rtol=0.12)
