import pickle

import numpy as np
import pytest
from scipy import integrate, stats

from estimation import Likelihood, load_study

TIMES = np.array([1, 2, 3, 5, 6, 9])
VALUES = np.array([70, 61, 38, 25, 11, 9])
MEANS = 100 * np.exp(-0.3 * TIMES)
ANY = {"between": [0.1, 1]}


@pytest.fixture
def series_likelihood(decay, write_rows):
    def make(parameters=None, values=VALUES, **keys):
        section = {
            "file": write_rows("d.csv", "t,n", TIMES, values),
            "time": "t",
            "value": "n",
            "measures": "X",
            **keys,
        }
        study = {"model": decay, "parameters": parameters or {"k": ANY}, "series": {"s": section}}
        return Likelihood(load_study(study), tolerance=1e-10)

    return make


def assert_gradient_matches_differences(likelihood, theta):
    theta = np.array(theta, dtype=float)
    steps = 1e-5 * np.diag(theta)
    differences = [(likelihood(theta + step).value - likelihood(theta - step).value) / 2e-5 for step in steps]
    np.testing.assert_allclose(likelihood(theta).gradient * theta, differences, rtol=2e-5, atol=2e-5)


def ar1(residuals, sds, rho):
    correlation = rho ** np.abs(TIMES[:, None] - TIMES)
    return stats.multivariate_normal(cov=correlation * np.outer(sds, sds)).logpdf(residuals)


@pytest.mark.parametrize(
    ("keys", "settings", "expected"),
    [
        ({"noise": "poisson"}, [], stats.poisson(MEANS).logpmf(VALUES).sum()),
        ({}, [0.2], stats.nbinom(5, 5 / (5 + MEANS)).logpmf(VALUES).sum()),
        ({}, [1e-4], stats.nbinom(1e4, 1e4 / (1e4 + MEANS)).logpmf(VALUES).sum()),
        ({"noise": "normal"}, [4], stats.norm(MEANS, 4).logpdf(VALUES).sum()),
        ({"noise": "lognormal"}, [0.3], stats.lognorm(0.3, scale=MEANS).logpdf(VALUES).sum()),
        ({"noise": "normal", "autocorrelated": True}, [4, 0.6], ar1(VALUES - MEANS, np.full(6, 4), 0.6)),
    ],
)
def test_each_noise_matches_scipy_with_all_constants(series_likelihood, keys, settings, expected):
    likelihood = series_likelihood(**keys)
    assert likelihood([0.3, *settings]).value == pytest.approx(expected, abs=1e-7)
    assert_gradient_matches_differences(likelihood, [0.3, *settings])


def test_a_count_covers_its_own_period_even_after_a_gap(series_likelihood):
    likelihood = series_likelihood({"k": ANY, "share": ANY}, measures="share * leave", noise="poisson")
    np.testing.assert_allclose(likelihood([0.3, 0.5]).means, 0.5 * MEANS * (np.exp(0.3) - 1), rtol=1e-8)
    assert_gradient_matches_differences(likelihood, [0.3, 0.5])


def test_values_that_are_not_counts_are_lognormal_about_their_mean(series_likelihood):
    likelihood, values = series_likelihood(values=VALUES + 0.5, autocorrelated=True), VALUES + 0.5
    expected = ar1(np.log(values / MEANS) + 0.3**2 / 2, np.full(6, 0.3), 0.6) - np.log(values).sum()
    assert likelihood([0.3, 0.3, 0.6]).value == pytest.approx(expected, abs=1e-7)
    assert_gradient_matches_differences(likelihood, [0.3, 0.3, 0.6])


def test_zeros_have_a_likelihood_under_autocorrelated_errors(series_likelihood):
    likelihood = series_likelihood(values=[3, 1, 0, 0, 1, 0], autocorrelated=True)
    assert_gradient_matches_differences(likelihood, [2.0, 0.3, 0.5])
    assert np.isfinite(likelihood([2.0, 0.3, 0.5]).value)


def test_a_walk_is_log_linear_between_its_knots(series_likelihood):
    likelihood = series_likelihood({"k": {**ANY, "varies": "random_walk", "every": 4}}, noise="poisson")
    knots = [0.2, 0.4, 0.1, 0.3]
    assert likelihood.unknowns.names == ["k[0]", "k[1]", "k[2]", "k[3]"]

    def rate(t):
        return np.exp(np.interp(t, [0, 4, 8, 12], np.log(knots)))

    expected = [100 * np.exp(-integrate.quad(rate, 0, t, points=[4, 8] if t > 8 else None)[0]) for t in TIMES]
    np.testing.assert_allclose(likelihood(knots).means, expected, rtol=1e-7)
    assert_gradient_matches_differences(likelihood, knots)


def test_stays_add_their_events_and_exposure_to_the_series(ward, write):
    stays = {"file": write("s.csv", "days,how\n2,a\n3,b\n7,a\n4,\n"), "state": "H", "duration": "days"}
    stays |= {"outcome": "how", "transitions": {"a": "discharge", "b": "dying"}, "censored": [""]}
    series = {"file": write("d.csv", "t,n\n4,30\n"), "time": "t", "value": "n", "measures": "H", "noise": "poisson"}
    study = {"model": ward, "parameters": {"cure": ANY, "death": ANY}, "stays": {"s": stays}, "series": {"s": series}}
    beds = 5 / 0.3 + (20 - 5 / 0.3) * np.exp(-0.3 * 4)
    expected = 2 * np.log(0.2) + np.log(0.1) - 0.3 * 16 + stats.poisson(beds).logpmf(30)
    assert Likelihood(load_study(study))([0.2, 0.1]).value == pytest.approx(expected, abs=1e-5)


def test_an_event_log_has_the_likelihood_of_its_path(decay, write):
    events = {"file": write("e.csv", "time,transition\n3,leave\n1,leave\n"), "until": 4}
    likelihood = Likelihood(load_study({"model": decay, "parameters": {"k": ANY, "X0": 5}, "events": events}))
    assert likelihood([0.3]).value == pytest.approx(np.log(0.3 * 5) + np.log(0.3 * 4) - 0.3 * (5 + 2 * 4 + 3))


def test_the_main_studys_gradient_matches_differences():
    likelihood = Likelihood(load_study("porto_alegre"), tolerance=1e-10)
    assert_gradient_matches_differences(
        likelihood, [0.03, 0.035, 0.2, 0.15, 0.05, 0.3, 0.2, 400, *np.linspace(1.3, 1.0, 15), 0.02]
    )


def test_a_likelihood_survives_pickling(series_likelihood):
    likelihood = series_likelihood(noise="poisson")
    assert pickle.loads(pickle.dumps(likelihood))([0.3]).value == likelihood([0.3]).value
