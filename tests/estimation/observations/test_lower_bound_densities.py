"""The chance of a count's being at least some number, under each noise and each process, against SciPy."""

import functools
import itertools

import numpy as np
import pytest
from scipy import stats
from small_chains import queue_study, series, sir_study

import estimation
from estimation.observations.noise import FAMILIES, CorrelatedCounts, LognormalAboutMean
from estimation.observations.series.noise_density import row_densities

MOMENTS = {"filter": "moments"}


def density(noise, least, most, means, **settings):
    """Return each row's term, and the gradient of their sum for the means and the settings."""
    least, most = np.array(least, float), np.array(most, float)
    numbers = list((noise.density_settings() | settings).values())
    function = row_densities(type(noise).log_density, np.ones(len(least)), len(numbers))
    out = function(np.concatenate([means, numbers, *noise.density_data(least, most), np.ones(len(least))]))
    return out[: len(least)].copy(), out[len(least) :].copy()


def log_at_least(distribution, count):
    """SciPy's logsf is the logarithm of a rounded number, so is imprecise where the chance is near 1."""
    below = distribution.cdf(count - 1)
    return np.log1p(-below) if below < 0.5 else distribution.logsf(count - 1)


def negative_binomial_tail(count, mean, dispersion):
    """As a beta distribution, since ``nbinom`` takes a chance that is rounded where the dispersion is small."""
    if not dispersion:
        return log_at_least(stats.poisson(mean), count)
    beta, share = stats.beta(count, 1 / dispersion), dispersion * mean / (1 + dispersion * mean)
    return np.log1p(-beta.sf(share)) if beta.sf(share) < 0.5 else np.log(beta.cdf(share))


@pytest.mark.parametrize("dispersion", [0, 1e-5, 0.003, 0.25, 1, 7])
def test_negative_binomial_tails_and_their_slopes(dispersion):
    noise = FAMILIES["negative_binomial"]({"dispersion": dispersion})
    for mean, score in itertools.product([0.02, 3, 250, 4e5, 3e7], [-6, -1, -0.1, 0, 0.1, 1, 4, 25]):
        sd = np.sqrt(mean + dispersion * mean**2)
        count = max(round(mean + score * sd), 1)
        (term,), (by_mean, by_dispersion) = density(noise, [count], [np.inf], [mean])
        exact = functools.partial(negative_binomial_tail, count)
        # At a count of 3e7, the rounding of log(count!) alone is 1e-7.
        assert term == pytest.approx(exact(mean, dispersion), rel=1e-9 + 3e-14 * count, abs=1e-14 * count)
        step = 1e-4 * min(sd, mean)
        slope = (exact(mean + step, dispersion) - exact(mean - step, dispersion)) / (2 * step)
        assert by_mean == pytest.approx(slope, rel=1e-4, abs=1e-9 / sd)
        if dispersion:
            slope = (exact(mean, 1.001 * dispersion) - exact(mean, 0.999 * dispersion)) / 0.002
            assert by_dispersion * dispersion == pytest.approx(slope, rel=1e-3, abs=1e-7)


def test_a_bound_far_beyond_the_mean_still_has_a_finite_chance_and_zero_tells_nothing():
    poisson = FAMILIES["poisson"]()
    terms, gradient = density(poisson, [5e5, 0, 0, 3], [np.inf] * 4, [100, 50, 0, 0])
    assert terms[0] == pytest.approx(np.logaddexp.reduce(stats.poisson.logpmf(5e5 + np.arange(20), 100)), rel=1e-12)
    assert terms[1:].tolist() == [0, 0, -np.inf] and not gradient[1:3].any()


@pytest.mark.parametrize(("people", "share"), [(12, 0.3), (600_000, 0.5), (600_000, 0.999), (40, 1.0)])
def test_binomial_tails(people, share):
    mean, sd = people * share, np.sqrt(people * share * (1 - share))
    for count in {0, 1, round(mean), round(mean + 3 * sd), people + 1}:
        (term,), _ = density(FAMILIES["binomial"](), [count], [np.inf], [mean], share=share)
        assert term == pytest.approx(log_at_least(stats.binom(people, share), count), abs=1e-7)


def test_normal_and_lognormal_tails_follow_the_last_complete_error():
    settings, means, most = {"sd": 0.2, "rho": 0.7}, [100.0, 110, 120], [90.5, np.inf, np.inf]
    terms, _ = density(FAMILIES["lognormal"](settings), [90.5, 105.5, 80.5], most, means)
    correlations = np.array([0.7, 0.49])
    logs = stats.norm(np.log(means[1:]) + correlations * np.log(0.905), 0.2 * np.sqrt(1 - correlations**2))
    assert terms[1:] == pytest.approx(logs.logsf(np.log([105.5, 80.5])))
    terms, _ = density(FAMILIES["normal"]({"sd": 4}), [98, 300, 0], [np.inf] * 3, means)
    assert terms == pytest.approx([*stats.norm(means[:2], 4).logsf([97.5, 299.5]), 0], rel=1e-12)


@pytest.mark.parametrize("level", [3, 40])
def test_a_bound_under_correlated_counts_is_the_sum_over_the_counts_that_it_allows(level):
    noise, means = CorrelatedCounts({"sd": 0.3, "rho": 0.8}), level * np.array([1.0, 1.1, 1.2])
    before = [level + 2, level + 5]
    for bound in (1, level, 2 * level):
        chances = [np.exp(density(noise, [*before, y], [*before, y], means)[0][-1]) for y in range(bound)]
        terms, _ = density(noise, [*before, bound], [*before, np.inf], means)
        assert np.exp(terms[-1]) == pytest.approx(1 - sum(chances), abs=1e-11)


@pytest.mark.parametrize("family", [CorrelatedCounts, FAMILIES["normal"], LognormalAboutMean])
@pytest.mark.parametrize("level", [20, 3e5])
def test_gradients_under_autocorrelated_errors(family, level):
    least = np.round(level * np.array([0.9, 1.0, 1.25, 1.3, 0.7]))
    most = np.append(least[:2], [np.inf] * 3)
    point = np.append(level * np.array([1, 1.05, 1.1, 1.2, 1.3]), [0.2 * (level if family.allows_negative else 1), 0.7])

    def total(point):
        terms, gradient = density(family({"sd": point[5], "rho": point[6]}), least, most, point[:5])
        return terms.sum(), gradient[:7]

    differences = [(total(point + step)[0] - total(point - step)[0]) / 2e-4 for step in np.diag(1e-4 * point)]
    assert total(point)[1] * point == pytest.approx(differences, rel=1e-4, abs=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("bound", [20.5, 53.5, 75.5])
def test_the_moment_filter_cuts_a_normal_prediction_off_at_the_bound(bound):
    """A day's arrivals have the mean and the variance 50, and the noise adds a variance of 36."""
    study = queue_study({"s": series([48.5, bound], measures="arrival", noise="normal", sd=6, incomplete=1)})
    study, report = estimation.load_study(study | {"sampler": MOMENTS}), stats.norm(50, np.sqrt(86))
    expected = report.logpdf(48.5) + report.logsf(bound)
    assert estimation.log_likelihood(study).log_likelihood == pytest.approx(expected, abs=1e-7)
    likelihood, count = estimation.Likelihood(study), 20_000
    paths = likelihood.process.draw_paths(likelihood.assembly.values(np.empty((count, 0))), np.random.default_rng(1))
    arrivals = np.diff(paths.at(np.arange(3), ["arrival"])[..., -1])[:, 1]
    above, gain = stats.truncnorm((bound - 50) / np.sqrt(86), np.inf, 50, np.sqrt(86)), 50 / 86
    variance = 50 * (1 - gain) + gain**2 * above.var() + 1 / 6  # the last is from rounding two totals
    assert arrivals.mean() == pytest.approx(50 + gain * (above.mean() - 50), abs=4 * np.sqrt(variance / count))
    assert arrivals.var() == pytest.approx(variance, rel=4 * np.sqrt(2 / count))


@pytest.mark.slow
@pytest.mark.parametrize(("noise", "share"), [("binomial", 0.6), ("exact", 1)])
def test_both_filters_give_a_poisson_process_its_tails(noise, share):
    counts, poisson = np.round(share * np.array([44, 57, 55, 40, 0])), stats.poisson(50 * share)
    study = queue_study({"s": series(counts, measures=f"{share} * arrival", noise=noise, incomplete=3)})
    expected = poisson.logpmf(counts[:2]).sum() + poisson.logsf(counts[2:] - 1).sum()
    by_particles = estimation.log_likelihood(study, particles=20_000, seed=1)
    assert abs(by_particles.log_likelihood - expected) < 4 * by_particles.se < 0.3
    by_moments = estimation.log_likelihood(study | {"sampler": MOMENTS})
    assert by_moments.log_likelihood == pytest.approx(expected, abs=0.05)  # its dispersion is 0.01 / mean, not 0


@pytest.mark.slow
@pytest.mark.parametrize("noise", ["negative_binomial", "binomial", "lognormal"])
def test_the_moment_filters_gradient_with_bounds(noise):
    cases = series([1, 3, 4, 9, 14, 21, 35, 30, 60, 0], measures="share * infection", noise=noise, incomplete=3)
    priors = {"beta": {"between": [0.7, 1.2]}, "share": {"between": [0.3, 0.7]}}
    study = estimation.load_study(sir_study(600, 4, {"cases": cases}, parameters=priors))
    likelihood = estimation.Likelihood(study, tolerance=1e-12)
    for theta in likelihood.unknowns.at_quantiles(np.outer([0.1, 0.5, 0.9], np.ones(len(likelihood.unknowns)))):
        steps = np.diag(1e-6 * theta)
        differences = [(likelihood(theta + step).value - likelihood(theta - step).value) / 2e-6 for step in steps]
        assert likelihood(theta).gradient * theta == pytest.approx(differences, rel=1e-5, abs=1e-5)
