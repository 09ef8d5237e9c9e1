"""Where large counts are no protection: a start that chance has timed, and a few individuals beside many."""

import numpy as np
import pytest
from scipy import stats
from small_chains import ExactSir, queue_study, series, sir_study

import estimation
from estimation.inference.particle_posterior import correction

pytestmark = pytest.mark.slow

PEOPLE, DAYS = 1_000_000, 90
TRUE = {"beta": 0.5, "gamma": 0.2, "share": 0.6}
PRIORS = {"beta": {"between": [0.2, 1.5]}, "gamma": {"between": [0.05, 0.8]}, "share": {"between": [0.1, 1]}}


def reported(infected):
    """Return each day's reports of an outbreak in very short binomial steps, from so many ``infected``."""
    rng, susceptible, infections = np.random.default_rng(1), PEOPLE - infected, np.zeros(DAYS)
    for step in range(500 * DAYS):
        new = rng.binomial(susceptible, TRUE["beta"] * infected / PEOPLE / 500)
        susceptible, infected = susceptible - new, infected + new - rng.binomial(infected, TRUE["gamma"] / 500)
        infections[step // 500] += new
    return rng.poisson(TRUE["share"] * infections)


def early_outbreak(first_day, **keys):
    """The study's 3 cases grow as 12 would on average, as they may by chance."""
    days = np.arange(first_day, DAYS + 1)
    cases = series(reported(12)[days - 1], days, measures="share * infection", **keys)
    return sir_study(PEOPLE, 3, {"cases": cases}, parameters=PRIORS)


def is_off_course(warnings):
    return any("is not one that the model can follow" in warning for warning in warnings)


def assert_is_near_the_truth(mle):
    for name, value in TRUE.items():
        estimate = mle.parameters[name]
        assert estimate.estimate == pytest.approx(value, abs=estimate.upper - estimate.lower)
    assert not is_off_course(mle.warnings)


def test_data_from_the_start_keep_the_filter_on_course():
    assert_is_near_the_truth(estimation.maximum_likelihood(early_outbreak(1, noise="poisson")))


def test_data_from_the_peak_on_are_warned_of_and_the_remedy_works():
    study = early_outbreak(35, noise="poisson")
    assert is_off_course(estimation.maximum_likelihood(study).warnings)
    study["parameters"] = PRIORS | {"I0": {"between": [1, 100]}}
    assert_is_near_the_truth(estimation.maximum_likelihood(study))


def test_a_walk_that_falls_sharply_has_its_knots_sampled():
    rng, susceptible, infected, infections = np.random.default_rng(1), PEOPLE - 100, 100, np.zeros(42)
    for step in range(100 * len(infections)):
        beta = np.exp(np.interp(step / 100, [21, 28], np.log([0.45, 0.1])))
        new = rng.binomial(susceptible, beta * infected / PEOPLE / 100)
        susceptible, infected = susceptible - new, infected + new - rng.binomial(infected, 0.2 / 100)
        infections[step // 100] += new
    cases = series(rng.poisson(0.6 * infections), measures="share * infection", noise="poisson")
    parameters = {"gamma": 0.2, "beta": {"between": [0.1, 1], "varies": "random_walk", "every": 7}}
    study = sir_study(PEOPLE, 100, {"cases": cases}, parameters=parameters, sampler={"draws": 500, "tune": 300})
    posterior = estimation.sample_posterior(study, seed=1)
    assert not posterior.likelihood.unknowns.filtered_rates
    assert posterior.converged
    for name, value in {"beta[3]": 0.45, "beta[4]": 0.1}.items():
        assert posterior.parameters[name].mean == pytest.approx(value, abs=4 * posterior.parameters[name].sd)


def test_a_posterior_that_is_off_course_and_uncorrected_has_not_converged(monkeypatch):
    monkeypatch.setattr(correction, "_MOST_EFFORT_A_RUN", 0.0)
    monkeypatch.setattr(correction, "_CHECK_EFFORT_A_RUN", 0.0)
    study = early_outbreak(35, noise="poisson") | {"sampler": {"draws": 400, "tune": 300, "chains": 2}}
    posterior = estimation.sample_posterior(study, seed=1)
    assert (posterior.correction.method, posterior.converged) == ("failed", False)
    assert is_off_course(posterior.warnings)


def test_an_ode_interval_that_is_wide_but_misplaced_is_warned_of():
    study = early_outbreak(1) | {"process": "deterministic"}
    study["parameters"] = {name: PRIORS[name] for name in ("beta", "gamma")}
    results = estimation.run(study, method="mle", seed=1)
    assert results.summary["mle"]["parameters"]["gamma"]["upper"] < TRUE["gamma"]
    assert results.summary["process"]["width_ratio"] < 1.5
    assert any("gamma would move from" in text and 'process = "stochastic"' in text for text in results.warnings)


def test_a_small_outbreak_has_its_exact_likelihood_beside_a_state_that_leaps():
    cases = [1, 0, 1, 0, 0, 1, 1, 0, 1, 0, 0, 1, 0, 0, 0, 0]
    study = sir_study(20, 1, {"cases": series(cases, measures="share * infection", noise="binomial")})
    study["model"]["states"]["M"] = 1_000_000
    study["model"]["transitions"] |= {"birth": {"to": "M", "rate": "100000"}, "death": {"from": "M", "rate": "M / 10"}}
    exact = ExactSir(20).filtered(1.0, 0.8, 1, len(cases), lambda day, new, _: stats.binom.pmf(cases[day], new, 0.6))[0]
    result = estimation.log_likelihood(study, {"gamma": 0.8}, particles=100_000, seed=1)
    assert result.scheme == "leaps"
    assert result.log_likelihood == pytest.approx(exact, abs=3 * result.se)


def test_a_single_row_at_the_start_has_its_own_density():
    study = sir_study(20, 4, {"ill": series([3], [0], measures="share * I", noise="binomial")})
    assert estimation.log_likelihood(study, seed=1).log_likelihood == pytest.approx(stats.binom.logpmf(3, 4, 0.6))


@pytest.mark.parametrize(("mean", "is_warned_of"), [(30, False), (70, True)])
def test_a_binomial_share_above_one_is_warned_of(mean, is_warned_of):
    """Only 50 arrive each day."""
    seen = series(np.random.default_rng(1).poisson(mean, 20), measures="share * arrival", noise="binomial")
    study = queue_study({"seen": seen}, parameters={"share": PRIORS["share"]}, sampler={"particles": 16})
    results = estimation.run(study, method="mle", seed=1)
    assert any("under binomial noise it is a chance" in text for text in results.warnings) == is_warned_of
