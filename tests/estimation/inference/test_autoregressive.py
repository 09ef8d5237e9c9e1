"""A rate that returns to its level: its prior, its future, and the filters that carry it, against exact answers."""

import numpy as np
import pytest
from scipy import integrate, optimize, special, stats
from small_chains import queue_study, series, sir_study

import estimation
from estimation import InputError, Likelihood, load_study
from estimation.inference.nuts.targets import CompiledTarget
from estimation.inference.processes.moments.log_scale_filter import LogScaleFilter
from estimation.inference.unknowns import Unknowns

RETURNS = {"varies": "autoregressive", "every": 4}
ARRIVALS = {"between": [20, 100], **RETURNS}
KNOTS = np.array([0.0, 4, 8, 10])  # the last is at the end of the data
LOGS = np.array([3.9, 4.1, 4.0, 4.3, 4.4, 4.2, 4.1, 3.8, 3.9, 3.6])


def covariance(times, sd, half_life):
    return sd**2 * 2 ** (-np.abs(times[:, np.newaxis] - times) / half_life)


def study_of_logs(arrivals=ARRIVALS, process="deterministic", **top):
    """With normal noise on its logarithm, the rate is a linear model."""
    logs = series(LOGS, measures="log(arrivals) + 1e-12 * X", noise="normal", sd=0.1)
    return queue_study({"logs": logs}, process=process, parameters={"arrivals": arrivals}, **top)


def queue_of_counts(keys=None, **top):
    counts = series([52, 60, 47, 71, 66, 58, 49, 40, 45, 38], measures="arrival", **(keys or {}))
    return queue_study({"counts": counts}, process="deterministic", parameters={"arrivals": ARRIVALS}, **top)


@pytest.mark.parametrize(
    ("study", "filtered"),
    [
        (queue_of_counts(), ["arrivals"]),
        (queue_of_counts(sampler={"sample_knots": True}), []),
        (queue_of_counts({"autocorrelated": True}), []),
    ],
    ids=["by default", "asked not to", "noise that no filter takes"],
)
def test_the_filter_carries_it_where_it_can(study, filtered):
    assert load_study(study).filtered_rates == filtered


def test_a_rate_that_sets_an_initial_state_keeps_its_knots():
    study = queue_of_counts()
    study["parameters"]["X"] = "arrivals / leaving"
    assert load_study(study).filtered_rates == []


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"value": 0, **RETURNS}, "must be a number above zero"),
        ({"between": [20, 100], "varies": "autoregressive"}, "every"),
        (ARRIVALS | {"half_life": -3}, "half_life"),
        (ARRIVALS | {"step_sd": 0.1}, "step_sd"),
        (ARRIVALS | {"every": 0.001}, "more than 2,000 knots"),
    ],
)
def test_a_mistaken_entry_is_refused(entry, message):
    with pytest.raises(InputError, match=message):
        load_study(study_of_logs(entry))


def test_draws_from_the_prior_and_their_future_are_stationary():
    unknowns, count = Unknowns(load_study(study_of_logs({"value": 50, **RETURNS, "sd": 0.3, "half_life": 6}))), 20_000
    rng, (block, _) = np.random.default_rng(1), unknowns.estimated_blocks[0]
    curve = block.model_input(unknowns.from_priors(count, rng))
    longer = block.future(curve, unknowns.step_sds({}, count), 21.0, rng)
    assert longer.times.tolist() == [*KNOTS, 14, 18, 22]
    assert longer.values.mean(axis=0) == pytest.approx(np.log(50), abs=4 * 0.3 / np.sqrt(count))
    assert np.cov(longer.values.T) == pytest.approx(covariance(longer.times, 0.3, 6), abs=4 * 0.09 * np.sqrt(2 / count))


@pytest.mark.slow
def test_sampled_knots_have_the_joint_normal_density_and_its_gradient():
    likelihood = Likelihood(load_study(study_of_logs(sampler={"sample_knots": True})))
    density, hyperparameters = CompiledTarget(likelihood).density, likelihood.unknowns.hyperparameters
    assert [unknown.name for unknown in hyperparameters] == ["arrivals_sd", "arrivals_half_life", "arrivals_level"]

    def expected(x):
        *knots, sd, half_life, level = values = density.transform.constrain(x)
        joint = stats.multivariate_normal(np.full(4, np.log(level)), covariance(KNOTS, sd, half_life))
        total = joint.logpdf(np.log(knots)) + likelihood(np.array(knots)).value
        for unknown, value, slope in zip(hyperparameters, values[4:], density.transform.slopes(x)[4:], strict=True):
            total += unknown.prior.distribution.logpdf(value) + np.log(slope)
        return total

    x = density.transform.unconstrain(np.array([48, 66, 52, 41, 0.25, 7, 55]))
    value, gradient = density(x)
    assert value == pytest.approx(expected(x), abs=1e-8)
    assert gradient == pytest.approx([(expected(x + h) - expected(x - h)) / 2e-6 for h in 1e-6 * np.eye(7)], abs=1e-4)


def gaussian_process():
    """Return the log-likelihood of LOGS, and the mean and sd of the knots' logarithms given them."""
    of_knots = covariance(KNOTS, 0.3, 6)
    between = np.column_stack([np.interp(np.arange(1, 11), KNOTS, unit) for unit in np.eye(4)])
    of_data = between @ of_knots @ between.T + 0.01 * np.eye(10)
    gain = of_knots @ between.T @ np.linalg.inv(of_data)
    mean, sd = np.log(50) + gain @ (LOGS - np.log(50)), np.sqrt(np.diag(of_knots - gain @ between @ of_knots))
    return stats.multivariate_normal(np.full(10, np.log(50)), of_data).logpdf(LOGS), mean, sd


@pytest.mark.slow
def test_the_moment_filter_has_the_likelihood_and_the_knots_of_the_gaussian_process():
    (expected, mean, sd), count = gaussian_process(), 10_000
    likelihood, theta = Likelihood(load_study(study_of_logs())), np.array([50, 0.3, 6])
    assert likelihood.unknowns.names == ["arrivals_level", "arrivals_sd", "arrivals_half_life"]
    assert likelihood(theta).value == pytest.approx(expected, abs=1e-6)
    values = likelihood.assembly.values(np.tile(theta, (count, 1)))
    drawn = np.log(likelihood.process.draw_paths(values, np.random.default_rng(1)).knots["arrivals"])
    assert drawn.mean(axis=0) == pytest.approx(mean, abs=4 * sd.max() / np.sqrt(count))
    assert drawn.std(axis=0) == pytest.approx(sd, rel=4 / np.sqrt(2 * count))


@pytest.mark.slow
def test_the_particle_filter_has_the_likelihood_of_the_gaussian_process():
    values = {"arrivals_level": 50, "arrivals_sd": 0.3, "arrivals_half_life": 6}
    found = estimation.log_likelihood(study_of_logs(process="stochastic"), values, particles=40_000, seed=1)
    assert found.se < 0.06
    assert found.log_likelihood == pytest.approx(gaussian_process()[0], abs=4 * found.se)


WEEKS = 7.0 * np.arange(11)
WEEKLY = np.array([31, 70, 260, 1150, 2300, 2100, 2900, 1300, 450, 160])


def weekly_reports(log_betas):
    """Return the SIR's reports in each week and its last states, as [draw, ...], by classical Runge–Kutta steps."""

    def slopes(t, x):
        week = min(int(t // 7), 9)
        beta = np.exp(log_betas[:, week] + (t / 7 - week) * (log_betas[:, week + 1] - log_betas[:, week]))
        infections = beta * x[0] * x[1] / 1e5
        return np.array([-infections, infections - 0.4 * x[1]])

    x, h, susceptible = np.tile([[1e5 - 10], [10.0]], len(log_betas)), 0.5, [np.full(len(log_betas), 1e5 - 10)]
    for step in range(140):
        k1 = slopes(t := step * h, x)
        k2 = slopes(t + h / 2, x + h / 2 * k1)
        k3 = slopes(t + h / 2, x + h / 2 * k2)
        x = x + h / 6 * (k1 + 2 * k2 + 2 * k3 + slopes(t + h, x + h * k3))
        if step % 14 == 13:
            susceptible.append(x[0])
    return -0.6 * np.diff(susceptible, axis=0).T, x.T


@pytest.mark.slow
def test_on_the_log_scale_it_agrees_with_integrating_the_knots_out_by_importance_sampling():
    """A week's growth is uncertain by a factor of two here. The filter is an approximation: this states how close."""
    prior, count = stats.multivariate_normal(np.full(11, np.log(0.48)), covariance(WEEKS, 0.25, 14)), 20_000

    def log_joint(log_betas):
        means = weekly_reports(log_betas)[0]
        return prior.logpdf(log_betas) + stats.nbinom.logpmf(WEEKLY, 50, 50 / (50 + means)).sum(axis=1)

    def loss_and_gradient(z):
        values = log_joint(z + 1e-6 * np.vstack([np.zeros(11), np.eye(11), -np.eye(11)]))
        return -values[0], -(values[1:12] - values[12:]) / 2e-6

    mode = optimize.minimize(loss_and_gradient, prior.mean, jac=True).x
    curvature = np.array([loss_and_gradient(mode + h)[1] - loss_and_gradient(mode - h)[1] for h in 1e-3 * np.eye(11)])
    proposal = stats.multivariate_t(mode, np.linalg.inv((curvature + curvature.T) / 4e-3), df=12, seed=1)
    knots = proposal.rvs(count)
    log_weights = log_joint(knots) - proposal.logpdf(knots)
    weights = special.softmax(log_weights)
    assert 1 / (weights @ weights) > count / 4
    exact = np.column_stack([knots, np.log(weekly_reports(knots)[1])])
    mean = weights @ exact
    sd = np.sqrt(weights @ (exact - mean) ** 2)

    beta = {"value": 0.48, "varies": "autoregressive", "every": 7, "sd": 0.25, "half_life": 14}
    cases = series(WEEKLY, WEEKS[1:], measures="share * infection", dispersion=0.02)
    study = load_study(sir_study(1e5, 10, {"cases": cases}, process="deterministic", parameters={"beta": beta}))
    likelihood = Likelihood(study)
    assert isinstance(likelihood.process, LogScaleFilter)
    assert likelihood(np.empty(0)).value == pytest.approx(special.logsumexp(log_weights) - np.log(count), abs=0.5)
    paths = likelihood.process.draw_paths(likelihood.assembly.values(np.empty((4000, 0))), np.random.default_rng(1))
    drawn = np.log(np.column_stack([paths.knots["beta"], paths.end_states["S"], paths.end_states["I"]]))
    misses = drawn.mean(axis=0) - mean
    assert np.delete(misses / sd, -2) == pytest.approx(0, abs=0.5)
    assert abs(misses[-2]) < 0.03  # S is known far better than the rest, and takes up what the tangents leave out
    assert drawn.std(axis=0) == pytest.approx(sd, rel=0.2)
    assert sum(paths.states.values()) == pytest.approx(1e5)
    assert np.all(np.diff(paths.totals["infection"]) > 0)


CASES = [1, 0, 4, 9, "<5", 21, 35, "", 48, 30, 26, 12, 9, 2, 0, 0]
IN_BED = [5, 7, 11, 22, 35, 60, 88, 120, 140, 135, 110, 80, 61, 40, 31, 19]
DELAYED = {"weekday": True, "delay": {"mean": 4, "sd": 3}, "incomplete": 2}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("process", "cases", "in_bed"),
    [("deterministic", {}, {}), ("deterministic", DELAYED, {"noise": "lognormal"}), ("stochastic", {}, {})],
    ids=["on the log scale", "with more columns than a vector has lanes", "with chance"],
)
def test_the_gradient_agrees_with_differences(process, cases, in_bed):
    both = {
        "cases": series(CASES, measures="share * infection", **cases),
        "in_bed": series(IN_BED, measures="I", **in_bed),
    }
    parameters = {
        "beta": {"between": [0.5, 2], **RETURNS},
        "share": {"value": 0.5, "varies": "autoregressive", "every": 5},
        "gamma": {"between": [0.2, 0.8], "varies": "random_walk", "every": 6},
        "I0": {"between": [1, 9]},
    }
    study = load_study(sir_study(600, 4, both, process=process, parameters=parameters))
    likelihood, rng = Likelihood(study, tolerance=1e-11), np.random.default_rng(1)
    for theta in likelihood.unknowns.at_quantiles(rng.uniform(0.1, 0.9, (3, len(likelihood.unknowns)))):
        steps = np.diag(1e-6 * np.abs(theta))
        differences = [(likelihood(theta + h).value - likelihood(theta - h).value) / (2 * h.sum()) for h in steps]
        scale = abs(likelihood(theta).value)
        assert likelihood(theta).gradient * theta == pytest.approx(differences * theta, rel=1e-5, abs=1e-7 * scale)


@pytest.mark.slow
def test_a_model_wider_than_a_vector_is_the_ode_when_its_rate_is_still():
    stages = [f"I{k}" for k in range(16)]
    transitions = {f"move{k}": {"from": f"I{k}", "to": f"I{k + 1}", "rate": f"4 * I{k}"} for k in range(15)}
    transitions["infection"] = {"from": "S", "to": "I0", "rate": f"beta * S * ({' + '.join(stages)}) / 600"}
    transitions["recovery"] = {"from": "I15", "rate": "4 * I15"}
    model = {"name": "stages", "time_unit": "day", "parameters": {"beta": 0.7}, "transitions": transitions}
    model["states"] = {"S": 600, **dict.fromkeys(stages, 0.5)}
    counts = np.array([6, 8, 13, 19, 31, 42, 60, 71])

    def slopes(_, x):
        infections = 0.7 * x[0] * x[1:].sum() / 600
        return [-infections, *(np.append(infections, 4 * x[1:-1]) - 4 * x[1:])]

    solved = integrate.solve_ivp(slopes, (0, 8), [600, *[0.5] * 16], t_eval=np.arange(9), rtol=1e-10, atol=1e-10)
    beta = {"between": [0.3, 2], **RETURNS, "half_life": 5}
    cases = series(counts, measures="infection", noise="poisson")
    likelihood = Likelihood(
        load_study({"model": model, "parameters": {"beta": beta}, "series": {"cases": cases}}), 1e-12
    )
    expected = stats.poisson.logpmf(counts, -np.diff(solved.y[0])).sum()
    assert likelihood(np.array([0.7, 1e-6])).value == pytest.approx(expected, abs=1e-4)
    theta = np.array([0.7, 0.2])
    differences = [(likelihood(theta + h).value - likelihood(theta - h).value) / 2e-6 for h in 1e-6 * np.eye(2)]
    assert likelihood(theta).gradient == pytest.approx(differences, rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("sampler", [{}, {"sample_knots": True}], ids=["filtered", "knots sampled"])
def test_a_folder_has_the_exact_posterior_of_the_level_and_forecasts_a_return_to_it(sampler):
    of_knots, prior_sd = covariance(KNOTS, 0.3, 6), np.log(5) / 2 / stats.norm.ppf(0.975)
    between = np.column_stack([np.interp(np.arange(1, 11), KNOTS, unit) for unit in np.eye(4)])
    weights = np.linalg.solve(between @ of_knots @ between.T + 0.01 * np.eye(10), np.ones(10))
    variance = 1 / (weights.sum() + prior_sd**-2)
    mean = variance * (weights @ LOGS + np.log(2000) / 2 / prior_sd**2)

    study = study_of_logs(ARRIVALS | {"sd": 0.3, "half_life": 6}, sampler=sampler)
    results = estimation.run(study, "results", seed=1)
    assert results.converged
    fit = estimation.load_fit("results")
    levels, error = np.log(fit.step_sds["arrivals_level"]), 4 / np.sqrt(400)  # it converged, so has that ESS
    assert levels.mean() == pytest.approx(mean, abs=error * np.sqrt(variance))
    assert levels.std() == pytest.approx(np.sqrt(variance), rel=error)
    far_ahead = estimation.forecast("results", 80, seed=1).samples["logs"][:, -1]
    assert far_ahead.mean() == pytest.approx(mean, abs=error * np.sqrt(variance + 0.1))
    assert far_ahead.std() == pytest.approx(np.sqrt(variance + 0.09 + 0.01), rel=error)
