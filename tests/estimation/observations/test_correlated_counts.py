import itertools

import autocorrelated
import numpy as np
import pytest
from autocorrelated import estimates, study_of
from scipy import stats

from estimation import Likelihood, forecast, load_study, run


def likelihood_of(counts, **keys):
    return Likelihood(load_study(study_of(counts, **keys)), tolerance=1e-10)


def test_without_correlation_small_counts_are_negative_binomial():
    counts = [3, 0, 1, 2, 0, 3, 9]
    expected = stats.nbinom(4, 4 / (4 + 2.5)).logpmf(counts).sum()
    assert likelihood_of(counts)([2.5, 0.5, 1e-12]).value == pytest.approx(expected, abs=1e-8)


@pytest.fixture(scope="module")
def third_counts():
    """The chance of each third count after 12 and 9, at a mean of 10."""
    likelihood, counts = likelihood_of([12, 9, 1]), np.arange(150.0)
    data = [np.array([12, 9, count]) for count in counts]
    return counts, np.exp([likelihood.with_data([(rows, rows)])([10, 0.2, 0.7]).terms[2] for rows in data])


def test_the_chances_of_the_next_count_add_up_to_one(third_counts):
    assert third_counts[1].sum() == pytest.approx(1, abs=1e-9)


def test_draws_follow_the_likelihood(third_counts):
    noise, draws, known = load_study(study_of([1, 2])).series[0].noise, 40_000, np.array([12.0, 9.0])
    settings, rng = {"sd": 0.2, "rho": 0.7}, np.random.default_rng(1)
    drawn = noise.sample(np.full((draws, 3), 10.0), settings, rng, known=(known, known))[:, 2]
    expected = np.cumsum(third_counts[1])
    seen = np.mean(drawn[:, np.newaxis] <= third_counts[0], axis=0)
    assert np.abs(seen - expected).max() < stats.kstwobign.isf(1e-4) / np.sqrt(draws)


@pytest.mark.slow
def test_the_model_gives_the_exact_mean_of_a_later_count():
    likelihood, counts = likelihood_of([1, 1]), np.arange(60.0)
    pairs = np.array(list(itertools.product(counts, counts)))
    chances = np.exp([likelihood.with_data([(pair, pair)])([3, 0.4, 0.8]).value for pair in pairs])
    assert chances @ pairs == pytest.approx([3, 3], abs=1e-6)


def test_a_suppressed_count_has_the_chance_of_its_range(third_counts):
    value = likelihood_of([12, 9, "1-4"])([10, 0.2, 0.7]).terms[2]
    assert np.exp(value) == pytest.approx(third_counts[1][1:5].sum(), rel=1e-8)


@pytest.mark.parametrize("counts", [[3, 1, 0, 0, 5, 7, "", "", 6, "1-4", 2], [2100, 2150, 2120, "", 1990, 2000, 2010]])
@pytest.mark.parametrize(("sd", "rho"), [(0.3, 0.6), (0.01, 0.95), (2.0, 0.05)])
def test_the_gradient_matches_differences(counts, sd, rho):
    likelihood, theta = likelihood_of(counts), np.array([1.1 * counts[0], sd, rho])
    steps = 1e-6 * np.diag(theta)
    differences = [(likelihood(theta + step).value - likelihood(theta - step).value) / 2e-6 for step in steps]
    np.testing.assert_allclose(likelihood(theta).gradient * theta, differences, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize(("mean", "dispersion"), [(20, 0.5), (0.3, 1e-9)])
def test_independent_counts_give_their_mean_and_no_correlation(mean, dispersion):
    length, size = 1000, 1 / dispersion
    counts = np.random.default_rng(1).negative_binomial(size, size / (size + mean), length)
    fitted = estimates(counts)
    # The geometric mean is 8 standard errors away for the first, and 23 for the second.
    assert fitted["rate"].estimate == pytest.approx(mean, abs=4 * np.sqrt((mean + dispersion * mean**2) / length))
    assert fitted["s_rho"].estimate < 4 / np.sqrt(length)


def test_a_correlation_of_one_to_rounding_gives_no_negative_variance():
    likelihood = likelihood_of([3, 3, 3])
    assert all(likelihood([3, sd, 1 - 1e-16]).value < 0 for sd in np.geomspace(1e-3, 1e3, 200))


def test_a_huge_mean_with_a_huge_scatter_does_not_explain_a_few_runs_of_cases():
    counts = 4 * ([0] * 17 + [1, 1, 2, 1, 1, 1, 1, 1])
    rate = estimates(counts)["rate"]
    assert rate.lower < np.mean(counts) < rate.upper and rate.estimate < 3 * np.mean(counts)


def test_values_that_are_not_whole_give_their_mean_too():
    values = np.random.default_rng(1).lognormal(np.log(20) - 0.32, 0.8, 1000)
    assert estimates(values)["rate"].estimate == pytest.approx(20, abs=4 * values.std() / np.sqrt(1000))


def test_lognormal_noise_on_counts_says_that_it_gives_the_median():
    counts = 1 + autocorrelated.copula(100, 20, 0, np.random.default_rng(1))
    results = run(study_of(counts, noise="lognormal", autocorrelated=False), method="mle", seed=1)
    assert f"the mean is {np.expm1(np.log(counts).var() / 2):.0%} higher" in " ".join(results.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("make", [autocorrelated.drifting_rate, autocorrelated.copula, autocorrelated.occupancy])
def test_intervals_for_the_mean_of_correlated_counts_cover(make):
    """The benchmark `autocorrelated` is the long version. Taking the counts as independent covers about half."""
    rng, covered = np.random.default_rng(1), []
    for mean in 8 * [0.3, 20, 2000]:
        rate = estimates(make(100, mean, 0.8, rng))["rate"]
        covered.append((rate.lower or 0) <= mean <= (rate.upper or np.inf))
    assert sum(covered) >= stats.binom(len(covered), 0.95).ppf(1e-3)


@pytest.mark.slow
def test_the_small_counts_at_the_ends_of_a_wave_do_not_hide_the_correlation_at_its_peak():
    rng = np.random.default_rng(1)
    fits = [
        autocorrelated.wave_estimates(autocorrelated.drifting_rate(120, autocorrelated.wave(), 0.8, rng, 0.3))
        for _ in range(12)
    ]
    assert sum(fit["rate"].lower <= 1 <= (fit["rate"].upper or np.inf) for fit in fits) >= stats.binom(12, 0.95).ppf(
        1e-3
    )
    assert sum(fit["s_rho"].lower > 0.2 for fit in fits) > 6


@pytest.mark.slow
def test_a_finished_epidemic_is_forecast_as_whole_people_and_does_not_return(decay):
    expected = -np.diff(2000 * np.exp(-0.3 * np.arange(61)))
    study = study_of(np.random.default_rng(1).poisson(expected), measures="leave")
    study |= {"model": decay, "parameters": {"k": {"between": [0.1, 1]}, "X0": 2000}}
    results = run(study, method="mle", seed=1)
    assert not results.summary["mle"]["parameters"]["s_rho"]["lower"]
    assert not forecast(results, 14, seed=1).table()["value"].any()
