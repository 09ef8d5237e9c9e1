"""Counts with ``out_of``: how they are read, their density against SciPy's, and fits and forecasts of them."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from small_chains import queue_study, sir_study

import estimation
from estimation import InputError, load_study
from estimation.observations.noise.beta_binomial import BetaBinomial, BinomialOutOf
from estimation.observations.series.noise_density import row_densities
from estimation.results.inputs import write_inputs

POSITIVE = np.array([21, 45, 8, 70, 33, 12, 50, 29, 41, 18, 36, 27])
TESTED = np.array([100, 160, 50, 240, 90, 80, 200, 150, 120, 110, 130, 140])
SHARE = {"measures": "I / N", "out_of": "tested", "dated": "first"}


def beta_binomial(trials, share, dispersion):
    if not dispersion:
        return stats.binom(trials, share)
    return stats.betabinom(trials, 1 / (dispersion * (1 - share)), 1 / (dispersion * share))


def density(least, most, trials, share, dispersion):
    """Return the term, and its derivatives for the share and the dispersion."""
    noise = BetaBinomial({}, np.array([float(trials)]))
    data = noise.density_data(np.array([float(least)]), np.array([float(most)]))
    out = row_densities(BetaBinomial.log_density, np.ones(1), 1)(
        np.concatenate([[trials * share, dispersion], *data, [1]])
    )
    return out[0], out[1] * trials, out[2]


def table(positive, tested, **columns):
    days = pd.date_range("2021-03-01", periods=len(positive))
    return pd.DataFrame({"when": days, "n": positive, "tested": tested, **columns})


def pairs(study):
    seen = study.series[0].observed()
    return list(zip(seen.values.tolist(), seen.out_of.tolist(), strict=True))


def samples(positive=POSITIVE, tested=TESTED, **keys):
    file = pd.DataFrame({"t": np.arange(1, len(positive) + 1), "n": positive, "tested": tested})
    return {"file": file, "time": "t", "value": "n", "out_of": "tested", **keys}


def steady_study(**keys):
    """The share is arrivals / 200 on every day."""
    all_series = {"s": samples(**{"measures": "arrival / 200"} | keys)}
    return queue_study(all_series, process="deterministic", parameters={"arrivals": {"between": [10, 2000]}})


@pytest.mark.parametrize("dispersion", [0, 1e-3, 0.2, 6])
def test_the_density_and_its_slopes(dispersion):
    for trials, share in itertools.product([1, 12, 900, 2_000_000], [1e-4, 0.03, 0.5, 0.98]):
        for count in {0, round(trials * share), round(trials * share**1.2), trials}:
            term, by_share, by_dispersion = density(count, count, trials, share, dispersion)

            def exact(share, dispersion, trials=trials, count=count):
                return beta_binomial(trials, share, dispersion).logpmf(count)

            assert term == pytest.approx(exact(share, dispersion), rel=1e-8, abs=1e-7)
            step = 1e-3 * share * (1 - share)
            slope = (exact(share + step, dispersion) - exact(share - step, dispersion)) / 2e-3
            assert by_share * share * (1 - share) == pytest.approx(slope, rel=1e-4, abs=1e-4 + 1e-7 * trials)
            slope = (exact(share, 1.001 * dispersion) - exact(share, 0.999 * dispersion)) / 2e-3
            assert by_dispersion * dispersion == pytest.approx(slope, rel=1e-4, abs=1e-4)


def test_a_tiny_dispersion_is_binomial_and_a_share_beyond_its_limits_is_impossible():
    assert density(30, 30, 900, 0.03, 1e-14)[0] == pytest.approx(stats.binom.logpmf(30, 900, 0.03), abs=1e-10)
    terms = [density(count, count, 10, share, 0.1)[0] for count, share in [(0, 0), (10, 1), (1, 0), (9, 1), (10, 1.01)]]
    assert terms == pytest.approx([0, 0, -np.inf, -np.inf, -np.inf], abs=1e-12)


def test_a_suppressed_count_has_the_chance_of_its_range_up_to_the_denominator():
    def exact(share):
        return np.log(beta_binomial(3, share, 0.4).sf(0))

    term, by_share, _ = density(1, 4, 3, 0.2, 0.4)
    assert term == pytest.approx(exact(0.2)) and by_share == pytest.approx((exact(0.20001) - exact(0.19999)) / 2e-5)


@pytest.mark.parametrize(("family", "settings"), [(BetaBinomial, {"dispersion": 0.3}), (BinomialOutOf, {})])
def test_draws_and_moments(family, settings):
    noise, exact, count = family(settings, np.array([80.0])), beta_binomial(80, 0.3, settings.get("dispersion")), 40_000
    draws = noise.sample(np.full((count, 1), 24.0), settings, np.random.default_rng(1))
    points = exact.ppf([0.05, 0.5, 0.95])
    assert (draws <= points).mean(axis=0) == pytest.approx(exact.cdf(points), abs=4 * 0.5 / np.sqrt(count))
    assert np.ravel(noise.moments(np.array([24.0]), settings)) == pytest.approx([exact.mean(), exact.var()])
    assert noise.cdf(points, np.array([24.0]), settings) == pytest.approx(exact.cdf(points))


def test_rows_with_no_denominator_are_left_out_and_the_copy_reads_the_same(study_of, tmp_path):
    rows = table([3, 0, 4, "", "<5", 2, 7, 6], [10, 0, "", 12, 30, "<5", -99, 6])
    study = study_of(rows, blank="zero", **SHARE)
    assert pairs(study) == [(3, 10), (0, 12), (0, 30), (6, 6)]
    (warning,) = study.warnings
    assert "the denominator in 'tested' is unknown for rows 4, 7, 8" in warning
    assert "out of 6 to 30 in 'tested': shares from 0% to 100%" in study.series[0].check_lines(study.clock)[2]
    assert write_inputs(tmp_path, study, seed=1).repeatable
    assert pairs(load_study(tmp_path / "study.toml")) == pairs(study)


def test_groups_are_added_up_only_with_their_denominators(study_of, tmp_path):
    young = table([1, 2, "", 4], [10, 20, "", 40], age="young")
    both = pd.concat([young, table([5, 6, 7, 8], [50, "", 70, 80], age="old")])
    study = study_of(both, sum=True, absent="zero", **SHARE)
    assert pairs(study) == [(6, 60), (7, 70), (12, 120)]
    assert write_inputs(tmp_path, study, seed=1).repeatable
    with pytest.raises(InputError, match="row 3, column 'n': '2' is more than its denominator, '1' in column"):
        study_of(both.replace({"tested": {20: 1, "": 60}}), sum=True, **SHARE)


def test_running_totals_of_both(study_of, tmp_path):
    study = study_of(table([5, 8, 15, 17, 20], [100, 130, 180, 180, 240]), cumulative=True, **SHARE)
    assert pairs(study) == [(3, 30), (7, 50), (3, 60)] and "gained less than the count, for row 5" in study.warnings[0]
    assert write_inputs(tmp_path, study, seed=1).repeatable


@pytest.mark.parametrize(
    ("rows", "keys", "message"),
    [
        (([3, 12], [10, 11]), {}, r"row 3, column 'n': '12' is more than its denominator, '11' in column 'tested'"),
        (([3, 2], [10, 0]), {}, "row 3, column 'n': '2' is more than its denominator"),
        (([3, 2], [10, 10.5]), {}, "row 3, column 'tested': '10.5' is not a whole number"),
        (([3, 2.5], [10, 10]), {}, "'value' is the column of counts, and not of percentages"),
        (([0, 0], [0, ""]), {}, "no count has a denominator above zero"),
        (([3, 2], [10, 10]), {"out_of": "tsted"}, "Did you mean 'tested'"),
        (([3, 2], [10, 10]), {"out_of": "n"}, "holds the counts or their times"),
        (([3, 2], [10, 10]), {"out_of": 10}, "10 is not the name of a column"),
        (([3, 2], [10, 10]), {"value": None}, "a denominator goes with a column of counts"),
        (([3, 2], [10, 10]), {"noise": "poisson"}, "'poisson' is not a kind of noise for counts with 'out_of'"),
        (([3, 2], [10, 10]), {"noise": "beta_binomial", "out_of": None}, "needs a denominator"),
        (([3, 2], [10, 10]), {"noise": "binomial", "dispersion": 0.1}, "has no meaning with binomial noise"),
        (([3, 2], [10, 10]), {"autocorrelated": True}, "cannot be autocorrelated"),
        (([3, 2], [10, 10]), {"incomplete": 1}, "cannot be a lower bound"),
        (([3, 2], [10, 10]), {"measures": "infection / (1 + infection)", "delay": {"mean": 2, "sd": 1}}, "spreads"),
    ],
)
def test_what_is_refused(study_of, rows, keys, message):
    with pytest.raises(InputError, match=message):
        study_of(table(*rows), **SHARE | keys)


def test_a_wrong_row_that_is_not_fitted_is_let_be(study_of):
    rows = table([3, 12, 4], [10, 11, 10])
    assert pairs(study_of(rows, leave_out=["2021-03-02"], **SHARE)) == [(3, 10), (4, 10)]
    assert pairs(study_of(rows, {"start": "2021-03-03"}, **SHARE)) == [(4, 10)]


@pytest.mark.slow
def test_a_fit_is_shown_and_forecast_as_a_share():
    """Over half of the prior gives a share above 1."""

    def misfit(logs):
        return -beta_binomial(TESTED, *np.exp(logs)).logpmf(POSITIVE).sum()

    share, dispersion = np.exp(optimize.minimize(misfit, np.log([0.2, 0.1]), method="Nelder-Mead").x)
    summary = estimation.run(steady_study(), "out", method="mle", seed=1).summary
    estimates = [summary["mle"]["parameters"][name]["estimate"] for name in ("arrivals", "s_dispersion")]
    assert estimates == pytest.approx([200 * share, dispersion], rel=1e-3)
    fit, ahead = pd.read_csv("out/fit.csv"), pd.read_csv("out/forecast_bands.csv")
    assert fit["observed"].tolist() == pytest.approx(POSITIVE / TESTED, rel=1e-5) and all(fit["out_of"] == TESTED)
    assert ahead["median"].tolist() == pytest.approx([share] * len(ahead), abs=0.02)
    assert any("each is taken to be 130, the median of the last 7" in text for text in summary["warnings"])


@pytest.mark.slow
def test_a_backtest_scores_shares_and_sees_no_later_denominator():
    def scores(tested):
        study = steady_study(tested=tested, noise="binomial")
        return estimation.backtest(study, 2, dates=[9], method="mle", seed=1).scores

    first, second = scores(TESTED), scores(np.append(TESTED[:9], [1000] * 3))
    assert first["observed"].tolist() == pytest.approx([18 / 110, 36 / 130])
    assert first[["median", "lower", "upper"]].equals(second[["median", "lower", "upper"]])
    assert first["median"].iloc[0] == pytest.approx(POSITIVE[:9].sum() / TESTED[:9].sum(), abs=0.01)
    assert first["baseline_wis"].max() < 0.2


@pytest.mark.slow
def test_an_update_compares_and_scores_shares():
    estimation.run(steady_study(positive=POSITIVE[:10], tested=TESTED[:10]), "before", method="mle", seed=1)
    revised = np.append(TESTED[0] + 20, TESTED[1:])
    results = estimation.run(steady_study(tested=revised), method="mle", seed=1, previous="before")
    changes = results.summary["changes"]["series"]["s"]
    assert (changes["new_rows"], changes["revised_rows"]) == (2, 1)
    assert changes["score"]["observed"] == pytest.approx(np.mean(POSITIVE[10:] / TESTED[10:]))
    assert changes["score"]["inside_95"] == 2 and 0.01 < changes["score"]["baseline_wis"] < 0.2


@pytest.mark.slow
def test_a_measure_that_is_no_share_is_named():
    with pytest.raises(InputError, match=r"has 21 out of 100 at t = 1.*\n?.*is a share from 0 to 1"):
        estimation.run(steady_study(measures="3 + arrival"), method="mle")


@pytest.mark.slow
@pytest.mark.parametrize("dispersion", [0, 0.1])
def test_both_filters_against_a_sum_over_the_arrivals(dispersion):
    arrivals = np.arange(1, 150)[:, np.newaxis]
    chances = stats.poisson.pmf(arrivals, 50) * beta_binomial(TESTED, arrivals / 200, dispersion).pmf(POSITIVE)
    expected = np.log(chances.sum(axis=0)).sum()
    noise = {"dispersion": dispersion} if dispersion else {"noise": "binomial"}
    study = queue_study({"s": samples(measures="arrival / 200", **noise)})
    by_particles = estimation.log_likelihood(study, particles=20_000, seed=1)
    assert abs(by_particles.log_likelihood - expected) < 4 * by_particles.se < 0.2
    by_moments = estimation.log_likelihood(study | {"sampler": {"filter": "moments"}})
    assert by_moments.log_likelihood == pytest.approx(expected, abs=0.1)  # a beta stands in for the Poisson


@pytest.mark.slow
@pytest.mark.parametrize("process", ["deterministic", "stochastic"])
def test_the_gradient_agrees_with_differences(process):
    all_series = {"s": samples(measures="share * infection / (20 + infection)", weekday=True)}
    priors = {"beta": {"between": [0.7, 1.2]}, "share": {"between": [0.3, 0.7]}}
    likelihood = estimation.Likelihood(
        load_study(sir_study(600, 4, all_series, parameters=priors, process=process)), 1e-12
    )
    theta = likelihood.unknowns.at_quantiles(np.full((1, len(likelihood.unknowns)), 0.6))[0]
    differences = [
        (likelihood(theta + step).value - likelihood(theta - step).value) / 2e-6 for step in np.diag(1e-6 * theta)
    ]
    assert likelihood(theta).gradient * theta == pytest.approx(differences, rel=1e-5, abs=1e-5)
