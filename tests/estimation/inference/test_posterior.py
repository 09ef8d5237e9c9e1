import numpy as np
import pytest
from scipy import stats

from estimation import sample_posterior
from estimation.inference.nuts.convergence import marginals, shortfalls
from estimation.inference.pymc_model.model import pm
from estimation.inference.pymc_model.ops import pytensor
from estimation.parameters.priors import _FORMS, Prior, _arguments

pytestmark = pytest.mark.fitting


def assert_matches(marginal, mean, sd):
    """Within four Monte Carlo errors. That of the sd is for a roughly normal posterior, from the tail ESS."""
    assert marginal.ess_bulk >= 400  # else those errors would let anything pass
    assert abs(marginal.mean - mean) < 4 * marginal.mcse
    assert abs(marginal.sd / sd - 1) < 4 / np.sqrt(min(marginal.ess_tail, marginal.ess_bulk))


def moments(values, weights):
    mean = np.sum(values * weights) / weights.sum()
    return mean, np.sqrt(np.sum((values - mean) ** 2 * weights) / weights.sum())


@pytest.mark.slow
def test_boarding_school_matches_the_published_stan_analysis():
    posterior = sample_posterior("boarding_school", seed=1)
    ours = {**posterior.parameters, **posterior.derived}
    assert posterior.converged
    # Grinsztajn et al. (2021). Their own Monte Carlo error is about ours, and their figures are rounded.
    for name, mean, sd, rounding in [
        ("beta", 1.735, 0.053, 5e-4),
        ("gamma", 0.542, 0.045, 5e-4),
        ("R0", 3.22, 0.28, 5e-3),
    ]:
        assert abs(ours[name].mean - mean) < 4 * np.sqrt(2) * ours[name].mcse + rounding
        assert abs(ours[name].sd - sd) < 4 * np.sqrt(2) * sd / np.sqrt(ours[name].ess_tail) + rounding


@pytest.mark.slow
def test_two_parameters_match_a_grid(decay, write_rows):
    times, counts = np.arange(1, 7), np.array([14, 13, 6, 7, 2, 3])
    series = {"file": write_rows("d.csv", "t,n", times, counts), "time": "t", "value": "n", "measures": "X"}
    parameters = {"k": {"prior": "Uniform", "lower": 0.2, "upper": 1}, "X0": {"prior": "Gamma", "mu": 30, "sigma": 10}}
    study = {"model": decay, "parameters": parameters, "series": {"s": {**series, "noise": "poisson"}}}
    posterior = sample_posterior(study, seed=1)

    k, start = np.meshgrid(np.linspace(0.201, 0.999, 400), np.linspace(1, 90, 400))
    weights = stats.poisson(start[..., None] * np.exp(-k[..., None] * times)).pmf(counts).prod(axis=-1)
    weights *= stats.gamma(9, scale=30 / 9).pdf(start)
    assert posterior.converged
    assert_matches(posterior.parameters["k"], *moments(k, weights))
    assert_matches(posterior.parameters["X0"], *moments(start, weights))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step_sd", "density", "slope"),
    [
        ({"prior": "HalfNormal", "sigma": 0.3}, stats.halfnorm(0, 0.3), 0.0),  # a flat truth: the funnel's neck
        ({"prior": "Uniform", "lower": 0.05, "upper": 1.2}, stats.uniform(0.05, 1.15), 0.4),
    ],
)
def test_a_walk_matches_its_exact_gaussian_posterior(decay, write_rows, step_sd, density, slope):
    """A walk seen at its knots with lognormal noise is Gaussian given the step sd, which a grid then integrates."""
    times = np.arange(1.0, 9)
    logs = slope * np.sin(times) + np.random.default_rng(0).normal(0, 0.1, 8)
    series = {"file": write_rows("d.csv", "t,n", times, np.exp(logs)), "time": "t", "value": "n", "measures": "level"}
    walk = {"prior": "LogNormal", "mu": 0, "sigma": 0.5, "varies": "random_walk", "every": 1, "step_sd": step_sd}
    study = {
        "model": decay,
        "parameters": {"level": walk},
        "series": {"s": {**series, "noise": "lognormal", "sd": 0.1}},
    }
    posterior = sample_posterior(study, seed=1)

    sds, weights, first, second = np.linspace(0.0005, 1.1995, 1200), [], [], []
    for sd in sds:
        prior = 0.25 + sd**2 * np.minimum.outer(times, times)
        total = prior + 0.01 * np.eye(8)
        weights.append(density.pdf(sd) * stats.multivariate_normal(cov=total).pdf(logs))
        gain = np.linalg.solve(total, prior[-1])
        mean, variance = gain @ logs, prior[-1, -1] - gain @ prior[-1]
        first.append(np.exp(mean + variance / 2))
        second.append(np.exp(2 * mean + 2 * variance))
    last = np.average(first, weights=weights)
    assert posterior.converged
    assert_matches(posterior.parameters["level_step_sd"], *moments(sds, np.array(weights)))
    assert_matches(posterior.parameters["level[8]"], last, np.sqrt(np.average(second, weights=weights) - last**2))


@pytest.mark.parametrize("name", _FORMS)
def test_each_prior_is_the_same_in_scipy_and_pymc(name):
    values = {"mu": 0.4, "sigma": 0.2, "lower": 0.1, "upper": 0.9, "c": 0.3, "nu": 4.0, "alpha": 2.5, "beta": 1.5}
    for form in _FORMS[name]:
        prior = Prior(name, {key: np.float64(values.get(key, 1.7)) for key in _arguments(form)})
        points = prior.distribution.ppf([0.1, 0.5, 0.95])
        log_density = pm.logp(getattr(pm, name).dist(**prior.arguments), points)
        theirs = pytensor.function([], log_density, mode=pytensor.compile.Mode("py", "fast_compile"))()
        np.testing.assert_allclose(prior.distribution.logpdf(points), theirs, rtol=1e-6)


@pytest.mark.parametrize(
    ("change", "divergences", "expected"),
    [
        (lambda draws: draws, 19, None),
        (lambda draws: draws, 20, "20 of 4,000 draws diverged"),
        (lambda draws: draws + np.array([[0], [0], [0], [0.5]]), 0, "chains disagree"),
        (lambda draws: np.repeat(draws[:, :50], 20, axis=1), 0, "too few effective draws"),
        (lambda draws: np.zeros_like(draws), 0, "chains disagree"),
    ],
)
def test_the_verdict_follows_the_three_thresholds(change, divergences, expected):
    draws = change(np.random.default_rng(0).normal(size=(4, 1000)))
    verdict = " ".join(shortfalls(marginals({"x": draws}), divergences, 4000))
    assert expected in verdict if expected else not verdict
