import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import scoringrules
from scipy import stats

from estimation import backtest, compare_fits, forecast, load_fit, load_study, run
from estimation.diagnostics.baseline import no_change
from estimation.diagnostics.origins import as_known_at
from estimation.diagnostics.scores import weighted_interval_score
from estimation.projection.hub_tables import HUB_LEVELS

DATES = pd.date_range("2021-03-01", periods=40).strftime("%Y-%m-%d")
COUNTS = np.random.default_rng(3).poisson(20, 40)
GAMMA = {"prior": "Gamma", "alpha": 2, "beta": 0.1}


@pytest.fixture
def arrivals(ward):
    def make(values=COUNTS, parameters=None, **keys):
        series = {"file": pd.DataFrame({"date": DATES[: len(values)], "n": values}), "time": "date", "value": "n"}
        series |= {"measures": "admission", "noise": "poisson", **keys}
        return {"model": ward, "parameters": parameters or {"arrivals": GAMMA}, "series": {"s": series}}

    return make


def test_the_weighted_interval_score_is_that_of_scoringrules():
    quantiles, observed = stats.gamma([2, 5, 9]).ppf(HUB_LEVELS[:, None]), np.array([0.1, 5, 30])
    lower, upper, alphas = quantiles[:11].T, quantiles[:11:-1].T, 2 * HUB_LEVELS[:11]
    intervals = np.array(
        [
            scoringrules.interval_score(observed, a, b, alpha)
            for a, b, alpha in zip(lower.T, upper.T, alphas, strict=True)
        ]
    )
    expected = (np.abs(observed - quantiles[11]) / 2 + (alphas / 2) @ intervals.reshape(11, 3)) / 11.5
    np.testing.assert_allclose(weighted_interval_score(quantiles, observed), expected)


@pytest.mark.slow
@pytest.mark.fitting
def test_forecast_and_loo_match_the_conjugate_answers(arrivals, epicalib):
    run(arrivals(), "fit", seed=1)
    done = epicalib("forecast fit --horizon 3 --seed 1")
    table, shape, rate = pd.read_csv(io.StringIO(done.out)), 2 + COUNTS.sum(), 40.1
    assert list(table) == [
        "reference_date",
        "target",
        "horizon",
        "location",
        "target_end_date",
        "output_type",
        "output_type_id",
        "value",
    ]
    last = table[table["horizon"] == 3]
    assert (set(last["reference_date"]), set(last["target_end_date"]), len(table)) == (
        {"2021-04-09"},
        {"2021-04-12"},
        69,
    )
    np.testing.assert_allclose(last["value"], stats.nbinom(shape, rate / (rate + 1)).ppf(HUB_LEVELS), atol=1)

    shown = epicalib("forecast fit --horizon 3 --seed 1 -o forecast.csv").out.splitlines()[3].split()
    assert shown[:2] == ["s", "2021-04-12"] and [float(shown[i]) for i in (3, 2, 5)] == list(last["value"])[1::10]

    run(arrivals(parameters={"arrivals": {"prior": "Gamma", "alpha": 3000, "beta": 100}}), "stubborn", seed=1)
    ranking = epicalib("compare stubborn fit --json").json
    exact = stats.nbinom(shape - COUNTS, (rate - 1) / rate).logpmf(COUNTS).sum()
    assert [row["folder"] for row in ranking["fits"]] == ["fit", "stubborn"] and ranking["reliable"]
    assert ranking["fits"][0]["elpd_loo"] == pytest.approx(exact, abs=0.15)  # 4 errors of a sum whose sd is about 1.4

    # On the data's own scale, lognormal noise of the same spread scores about as Poisson noise does.
    run(arrivals(noise="lognormal", autocorrelated=True), "linked", seed=1)
    ranking = epicalib("compare linked fit --json").json
    assert abs(ranking["fits"][1]["difference"]) < 6 and not ranking["reliable"]
    assert "epicalib backtest" in " ".join(ranking["warnings"])

    run(arrivals(COUNTS + 1), "other", method="mle")
    refused = epicalib("compare fit other")
    assert refused.status == 2 and "other data" in refused.err


def test_autocorrelated_errors_go_on_from_the_last_one(arrivals, write):
    noise = {"noise": "normal", "autocorrelated": True, "sd": 2, "rho": 0.8}
    run(arrivals([20, 21, 26], {"arrivals": 20}, **noise), "fit", method="mle")
    samples, kept = forecast("fit", 5, seed=1).samples["s"], 0.8 ** np.arange(1, 6)
    np.testing.assert_allclose(samples.mean(axis=0), 20 + 6 * kept, atol=4 * 2 / np.sqrt(4000))
    np.testing.assert_allclose(samples.std(axis=0), 2 * np.sqrt(1 - kept**2), atol=4 * 2 / np.sqrt(8000))
    changed = forecast(load_fit("fit", {"arrivals": 30}), 5, seed=1).samples["s"]
    np.testing.assert_allclose(changed, samples + 10, rtol=1e-6)


def test_a_backtest_has_no_sight_of_later_rows(arrivals):
    totals = np.cumsum(COUNTS)
    revised = np.where(np.arange(40) >= 22, totals - 60, totals)  # a correction that reaches back past the origin
    first, second = (load_study(arrivals(values, cumulative=True)) for values in (totals, revised))
    np.testing.assert_array_equal(*(as_known_at(study, 21).series[0].values for study in (first, second)))
    backtests = [backtest(study, 7, origins=["2021-03-21"], method="mle", seed=1) for study in (first, second)]
    pd.testing.assert_frame_equal(backtests[0].forecasts, backtests[1].forecasts)


@pytest.mark.slow
def test_the_true_model_beats_no_change_and_covers(arrivals, epicalib, write):
    scores = backtest(arrivals(), 4, origins=6, method="mle", seed=1).to_dict()["series"]["s"]["all_horizons"]
    assert scores["forecasts"] == 24 and scores["relative_wis"] < 1
    assert scores["coverage_95"] >= stats.binom(24, 0.95).ppf(0.001) / 24
    steady = load_study(arrivals(np.arange(40) * 2)).series[0]
    assert no_change(steady, np.array([43.0]))[[0, 11, -1], 0].tolist() == [72, 78, 84]
    done = epicalib("backtest boarding_school --method mle --horizon 2 --origins 2 --seed 1 -o out --json")
    assert done.json["series"]["in_bed"]["forecasts"] == 2 and Path("out/figures/backtest.png").is_file()


@pytest.mark.slow
def test_aic_sets_no_density_against_a_probability(arrivals, write):
    rare = np.isin(np.arange(28), [3, 17]).astype(int)
    for noise in ("poisson", "normal"):
        estimates = run(arrivals(rare, noise=noise), noise, method="mle", seed=1).summary["mle"]["parameters"]
    fitted = stats.norm(estimates["arrivals"]["estimate"], estimates["s_sd"]["estimate"])
    rows = compare_fits(["normal", "poisson"]).rows
    assert [row["folder"] for row in rows] == ["poisson", "normal"]
    assert rows[1]["aic"] == pytest.approx(4 - 2 * np.log(fitted.cdf(rare + 0.5) - fitted.cdf(rare - 0.5)).sum())


def test_the_baseline_takes_a_suppressed_count_as_the_middle_of_its_range(arrivals):
    for values in (["12", "<5", "<5"], ["<5", "<5", "<5"]):
        assert no_change(load_study(arrivals(values)).series[0], np.array([4.0]))[11] == pytest.approx([2])


def test_a_backtest_waits_for_a_series_that_starts_late(arrivals):
    study = arrivals()
    study["series"]["late"] = study["series"]["s"] | {"file": study["series"]["s"]["file"][25:]}
    assert [origin["time"] for origin in backtest(study, 3, origins=2, method="mle", seed=1).origins] == [28, 37]


def test_a_forecast_says_when_a_change_has_no_effect(arrivals, write):
    study = arrivals(parameters={"arrivals": GAMMA, "share": 0.5}, measures="share * admission")
    study["model"] = study["model"] | {"parameters": study["model"]["parameters"] | {"H0": 20}, "states": {"H": "H0"}}
    run(study, "fit", method="mle", seed=1)
    warnings = forecast(load_fit("fit", {"H0": 5, "share": 0.2}), 3).warnings
    assert [warning.split()[0] for warning in warnings if "has no effect" in warning] == ["H0"]


@pytest.mark.slow
def test_a_change_that_would_also_have_moved_the_start_is_named_and_bands_are_dated(arrivals):
    study = arrivals()
    study["model"] = study["model"] | {"states": {"H": "2 / cure"}}
    run(study, "fit", method="mle", seed=1)
    ahead = forecast(load_fit("fit", {"cure": 0.2, "death": 0.1}), 3)
    assert [warning.split()[0] for warning in ahead.warnings if "also sets the states" in warning] == ["cure"]
    assert str(ahead.bands()["date"].iloc[-1]) == "2021-04-12"


@pytest.mark.slow
def test_a_rate_that_follows_a_column_is_not_passed_off_as_a_constant(arrivals, write):
    column = {"file": write("cure.csv", "date,rate\n" + "".join(f"{d},0.{10 + i}\n" for i, d in enumerate(DATES)))}
    study = arrivals(parameters={"arrivals": GAMMA, "cure": column | {"time": "date", "value": "rate"}})
    derived = {"ratio": "arrivals / cure", "stay": {"value": "1 / cure", "description": "stay, at the start"}}
    summary = run(study | {"derived": derived}, "fit", method="mle", seed=1).summary
    assert summary["study"]["assumed"]["cure"]["value"] == "follows cure.csv"
    assert summary["mle"]["derived"]["ratio"]["description"] == "arrivals / cure, at the start"
    assert summary["mle"]["derived"]["stay"]["description"] == "stay, at the start"
    assert "keeps its last value" in " ".join(load_fit("fit").simulate(50).warnings)


def test_a_fit_opens_after_a_stepped_rate_was_set_to_a_number(arrivals, write):
    steps = GAMMA | {"varies": "steps", "at": [20]}
    study = arrivals(parameters={"arrivals": steps, "arrivals_1": GAMMA, "cure": GAMMA}, measures="H")
    run(study, "fit", method="mle", seed=1, values={"arrivals": 3})
    assert list(load_fit("fit").unknowns.names) == ["cure"]


@pytest.mark.slow
def test_a_share_that_walks_past_one_is_named_and_its_odds_keep_it_under(arrivals):
    rising, walk = np.arange(2, 42), {"varies": "random_walk", "every": 10}
    share = {"arrivals": 20, "seen": {"prior": "Beta", "alpha": 2, "beta": 2} | walk}
    odds = {"arrivals": 50, "odds": {"between": [0.01, 1]} | walk}
    for parameters, measures, named in ((share, "seen", True), (odds, "odds / (1 + odds)", False)):
        results = run(arrivals(rising, parameters, measures=f"{measures} * admission"), method="mle", seed=1)
        assert results.converged and ("walks out of its prior's range" in " ".join(results.warnings)) == named


@pytest.mark.parametrize(("description", "named"), [("share of arrivals seen", True), ("arrivals a day", False)])
def test_a_walk_described_as_a_share_is_named_when_it_passes_one(arrivals, description, named):
    walk = {"between": [0.05, 1], "varies": "random_walk", "every": 10, "description": description}
    study = arrivals(np.arange(2, 42), {"arrivals": 20, "seen": walk}, measures="seen * admission")
    assert ("described as a share" in " ".join(run(study, method="mle", seed=1).warnings)) == named
