import numpy as np
import pytest
from autocorrelated import study_of
from scipy import stats

from estimation import InputError, Likelihood, forecast, load_study, run

VALUES = 20 + 2 * np.random.default_rng(1).standard_t(3, 60)


def heavy_tailed(values=VALUES, **keys):
    return study_of(values, **{"noise": "student_t", "autocorrelated": False, **keys})


@pytest.mark.parametrize("nu", [0.7, 4, 300])
def test_the_density_is_scipys_and_the_gradient_its_slope(nu):
    def expected(theta):
        return stats.t(theta[2], theta[0], theta[1]).logpdf(VALUES).sum()

    theta = np.array([19, 2.5, nu])
    evaluation = Likelihood(load_study(heavy_tailed()))(theta)
    assert evaluation.value == pytest.approx(expected(theta), abs=1e-8)
    slopes = [(expected(theta + step) - expected(theta - step)) / 2e-4 for step in 1e-4 * np.diag(theta)]
    np.testing.assert_allclose(evaluation.gradient * theta, slopes, rtol=1e-5, atol=1e-5)


def test_the_fit_is_scipys():
    fitted = run(heavy_tailed(), method="mle", seed=1).summary["mle"]["parameters"]
    estimates = [fitted[name]["estimate"] for name in ("s_nu", "rate", "s_sd")]
    assert estimates == pytest.approx(stats.t.fit(VALUES), rel=1e-3)


def test_forecasts_and_rounded_values_follow_the_distribution():
    study, exact = heavy_tailed(sd=2, nu=3), stats.t(3, 200, 2)
    samples = forecast(run(study, method="mle", values={"rate": 200}), 1, seed=1).samples["s"]
    assert stats.kstest(samples.ravel(), exact.cdf).pvalue > 1e-4
    whole, noise = np.array([150.0, 200, 203]), load_study(study).series[0].noise
    rounded = noise.rounded_log_probability(whole, whole, np.ones(3), np.full((1, 3), 200), noise.settings)
    np.testing.assert_allclose(np.exp(rounded[0]), exact.cdf(whole + 0.5) - exact.cdf(whole - 0.5))


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [(VALUES, {"autocorrelated": True}, "cannot be autocorrelated"), ([7, "<5", 9], {}, "is a range")],
)
def test_what_it_cannot_do_is_refused(values, keys, message):
    with pytest.raises(InputError, match=message):
        load_study(heavy_tailed(values, **keys))
