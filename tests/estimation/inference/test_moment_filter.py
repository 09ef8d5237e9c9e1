"""The moment filter against Gaussian models whose likelihood and smoother are exact, and against differences."""

import numpy as np
import pytest
from scipy import stats
from small_chains import delay_weights, queue_study, series, sir_study

import estimation

pytestmark = pytest.mark.slow

MOMENTS = {"filter": "moments"}
LEVELS = [118, 140, 139, np.nan, 171, 150, 166, 181]
COUNTS = [22, 31, 25, 38, 27, 33, 30, 24, 35, 29, 31, 28]


def log_likelihood(study, **values):
    return estimation.log_likelihood(study, values).log_likelihood


def test_it_is_the_kalman_filter_for_a_linear_model_with_normal_noise():
    mean, variance, staying, settled, expected = 100.0, 0.0, np.exp(-0.3), 50 / 0.3, 0.0
    for value in LEVELS:
        variance = staying**2 * variance + mean * staying * (1 - staying) + settled * (1 - staying)
        mean = mean * staying + settled * (1 - staying)
        if not np.isnan(value):
            expected += stats.norm.logpdf(value, mean, np.sqrt(variance + 36))
            gain = variance / (variance + 36)
            mean, variance = mean + gain * (value - mean), (1 - gain) * variance
    study = queue_study({"present": series(LEVELS, measures="X", noise="normal", sd=6)}, sampler=MOMENTS)
    assert log_likelihood(study) == pytest.approx(expected, abs=1e-7)


def delayed_arrivals():
    """Arrivals are independent from day to day, and each day's are reported over the days that follow."""
    weights, delay = 0.6 * delay_weights(len(COUNTS), 2, 1.5), {"mean": 2, "sd": 1.5, "earlier": 0}
    reports = series(COUNTS, measures="share * arrival", noise="normal", sd=15, delay=delay)
    return queue_study({"reports": reports}, sampler=MOMENTS), weights


def test_a_delay_correlates_rows_as_in_the_joint_normal():
    study, weights = delayed_arrivals()
    joint = stats.multivariate_normal(50 * weights.sum(axis=1), 50 * weights @ weights.T + 225 * np.eye(len(COUNTS)))
    assert log_likelihood(study) == pytest.approx(joint.logpdf(COUNTS), abs=1e-7)


def test_the_smoother_draws_from_the_conditional_normal():
    study, weights = delayed_arrivals()
    gain = 50 * weights.T @ np.linalg.inv(50 * weights @ weights.T + 225 * np.eye(len(COUNTS)))
    mean, covariance = 50 + gain @ (COUNTS - 50 * weights.sum(axis=1)), 50 * (np.eye(len(COUNTS)) - gain @ weights)
    likelihood, count = estimation.Likelihood(estimation.load_study(study)), 20_000
    values = likelihood.assembly.values(np.empty((count, 0)))

    def daily(paths):
        return np.diff(paths.at(np.arange(len(COUNTS) + 1), ["arrival"])[..., -1])

    assert daily(likelihood.process.mean_paths(values[:1]))[0] == pytest.approx(mean, abs=1e-5)
    draws = daily(likelihood.process.draw_paths(values, np.random.default_rng(1)))
    assert draws.mean(axis=0) == pytest.approx(mean, abs=4.5 * np.sqrt(50 / count))
    rounding = np.eye(len(COUNTS)) / 6  # of the two totals that a day's count lies between
    assert np.cov(draws.T) == pytest.approx(covariance + rounding, abs=4.5 * 50 * np.sqrt(2 / count))


def test_a_filtered_walk_has_the_likelihood_and_the_knots_of_its_gaussian_process():
    """With normal noise on its logarithm, the walk is a linear model. The data end between two knots."""
    days, knots = np.arange(1.0, 11), np.array([0.0, 4, 8, 12])
    values = np.array([3.9, 4.1, 4.0, 4.3, 4.4, 4.2, 4.1, 3.8, 3.9, 3.6])
    walk = {"between": [20, 100], "varies": "random_walk", "every": 4, "step_sd": 0.3}
    logs = series(values, measures="log(arrivals) + 1e-12 * X", noise="normal", sd=0.1)
    study = queue_study({"logs": logs}, process="deterministic", parameters={"arrivals": walk}, sampler=MOMENTS)
    of_knots = 0.09 * np.minimum.outer(np.arange(4), np.arange(4))
    between = np.column_stack([np.interp(days, knots, unit) for unit in np.eye(4)])
    of_data = between @ of_knots @ between.T + 0.01 * np.eye(10)
    expected = stats.multivariate_normal(np.full(10, np.log(50)), of_data).logpdf(values)
    assert log_likelihood(study, **{"arrivals[0]": 50}) == pytest.approx(expected, abs=1e-6)

    gain = of_knots @ between.T @ np.linalg.inv(of_data)
    mean, sd = np.log(50) + gain @ (values - np.log(50)), np.sqrt(np.diag(of_knots - gain @ between @ of_knots))
    likelihood, count = estimation.Likelihood(estimation.load_study(study)), 10_000
    paths = likelihood.process.draw_paths(
        likelihood.assembly.values(np.full((count, 1), 50.0)), np.random.default_rng(1)
    )
    drawn = np.log(paths.knots["arrivals"])
    assert drawn.mean(axis=0) == pytest.approx(mean, abs=4 * sd.max() / np.sqrt(count))
    assert drawn.std(axis=0) == pytest.approx(sd, rel=4 / np.sqrt(2 * count), abs=1e-9)


def test_without_chance_and_with_a_still_walk_it_is_the_ode():
    cases = series([3, 5, 9, 14, 20, 31, 35, 33, 28, 19], measures="share * infection", delay={"mean": 2, "sd": 1})
    ode = sir_study(500, 4, {"cases": cases}, process="deterministic")
    walk = {"between": [0.5, 2], "varies": "random_walk", "every": 4, "step_sd": 1e-9}
    filtered = ode | {"parameters": {"beta": walk}, "sampler": MOMENTS}
    settings = {"cases_dispersion": 0.1, "cases_earlier": 0.5}
    expected = log_likelihood(ode, beta=0.9, **settings)
    assert log_likelihood(filtered, **{"beta[0]": 0.9}, **settings) == pytest.approx(expected, abs=1e-4)


CASES = [1, 0, 4, 9, "<5", 21, 35, "", 48, 30, 26, 12, 9, 2, 0, 0]
IN_BED = [5, 7, 11, 22, 35, 60, 88, 120, 140, 135, 110, 80, 61, 40, 31, 19]
PRIORS = {"beta": {"between": [0.5, 2]}, "gamma": {"between": [0.2, 0.8]}, "I0": {"between": [1, 9]}}
SHARE = {"share": {"between": [0.3, 0.9]}}
WALK = {"between": [0.5, 2], "varies": "random_walk", "every": 5}
SHARE_WALK = {"between": [0.3, 0.6], "varies": "random_walk", "every": 6}
REPORTS = {"measures": "share * infection", "weekday": True, "delay": {"mean": 2, "sd": 1}}


@pytest.mark.parametrize(
    ("cases", "in_bed", "parameters", "sampler"),
    [
        ({"noise": "poisson"}, {}, SHARE, {}),
        ({"noise": "binomial"}, {"noise": "exact"}, SHARE, {}),
        ({"noise": "binomial"}, {"noise": "lognormal"}, {"share": SHARE_WALK}, {}),
        (REPORTS, {"noise": "student_t"}, SHARE | {"beta": WALK}, {}),
        (REPORTS, {"noise": "normal", "measures": "I / (1 + R / N)"}, {"beta": WALK}, {"sample_knots": True}),
        ({}, {}, {"beta": {"between": [0.5, 2], "varies": "steps", "at": [6.5]}}, {"step": 0.25}),
    ],
    ids=["counts", "whole counts", "a share that walks", "delay and weekdays", "sampled knots", "steps"],
)
def test_the_gradient_agrees_with_differences(cases, in_bed, parameters, sampler):
    both = {
        "cases": series(CASES, **({"measures": "share * infection"} | cases)),
        "in_bed": series(IN_BED, **({"measures": "I"} | in_bed)),
    }
    study = estimation.load_study(sir_study(600, 4, both, parameters=PRIORS | parameters, sampler=sampler))
    likelihood, rng = estimation.Likelihood(study, tolerance=1e-12), np.random.default_rng(1)
    for theta in likelihood.unknowns.at_quantiles(rng.uniform(0.1, 0.9, (3, len(likelihood.unknowns)))):
        steps = np.diag(1e-6 * np.abs(theta))
        differences = [
            (likelihood(theta + step).value - likelihood(theta - step).value) / (2 * step.sum()) for step in steps
        ]
        scale = abs(likelihood(theta).value)
        assert likelihood(theta).gradient * theta == pytest.approx(differences * theta, rel=1e-5, abs=1e-7 * scale)


@pytest.mark.parametrize(("share", "arrivals"), [(0.9, 0.5), (0.9, 4), (1.0, 30), (0.5, 2000)])
def test_binomial_counts_of_a_poisson_process_are_nearly_poisson(share, arrivals):
    """Here the variance is just the mean, which is where the two densities for a count are joined."""
    counts = np.random.default_rng(1).poisson(share * arrivals, 40)
    study = queue_study({"seen": series(counts, measures="share * arrival", noise="binomial")}, sampler=MOMENTS)
    expected = stats.poisson.logpmf(counts, share * arrivals).sum()
    assert log_likelihood(study, share=share, arrivals=arrivals) == pytest.approx(expected, abs=0.005 * len(counts))


def test_exact_counts_can_vary_less_than_poisson_ones():
    """With no arrivals, those who stay are binomial."""
    present = [4000, 2950, 2200, 1620, 1190]
    study = queue_study({"present": series(present[1:], measures="X", noise="exact")}, sampler=MOMENTS)
    expected = stats.binom.logpmf(present[1:], present[:-1], np.exp(-0.3)).sum()
    assert log_likelihood(study, X=4000, arrivals=0) == pytest.approx(expected, abs=0.05)
