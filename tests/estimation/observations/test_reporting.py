"""What real series need, each against a formula that SciPy evaluates."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from estimation import Likelihood, load_study
from estimation.projection.paths import FittedPaths

ANY = {"between": [0.1, 1]}
DAYS = np.arange(1, 15)
COUNTS = np.array([3, 9, 14, 17, 12, 15, 6, 8, 5, 4, 6, 2, 1, 2])
DATES = pd.date_range("2021-03-03", periods=14).strftime("%Y-%m-%d")  # from a Wednesday


@pytest.fixture
def likelihood(decay):
    def make(parameters=None, counts=COUNTS, model=decay, **keys):
        series = {"file": pd.DataFrame({"date": DATES, "n": counts}), "time": "date", "value": "n"}
        series |= {"measures": "leave", "noise": "poisson", **keys}
        study = {"model": model, "parameters": parameters or {"k": ANY}, "series": {"s": series}}
        return Likelihood(load_study(study), tolerance=1e-10)

    return make


def assert_means(likelihood, theta, expected, rtol=1e-6):
    """The compiled likelihood, its gradient, and the separate code that predicts."""
    theta = np.array(theta, dtype=float)
    np.testing.assert_allclose(likelihood(theta).means, expected, rtol=rtol)
    np.testing.assert_allclose(FittedPaths.of(likelihood.unknowns, theta[None]).means["s"][0], expected, rtol=rtol)
    assert_gradient(likelihood, theta)


def assert_gradient(likelihood, theta):
    differences = [
        likelihood(theta + step).value - likelihood(theta - step).value for step in 1e-5 * np.eye(len(theta))
    ]
    np.testing.assert_allclose(likelihood(theta).gradient, np.array(differences) / 2e-5, rtol=1e-4, atol=1e-4)


def leaving(hazard):
    return -100 * np.diff([np.exp(-integrate.quad(hazard, 0, t, points=range(t))[0]) for t in range(15)])


def test_weekdays_have_their_own_factors_whose_mean_is_one(likelihood):
    effects = np.array([0.3, -0.2, 0.1, 0.0, 0.25, -0.5])
    factors = np.exp([*effects, -effects.sum()])
    expected = leaving(lambda _: 0.2) * (factors / factors.mean())[pd.to_datetime(DATES).day_of_week]
    assert_means(likelihood(weekday=True), [0.2, *effects], expected)


@pytest.mark.parametrize("earlier", [0, 0.5])
def test_a_delay_is_a_convolution_with_the_gamma_distribution(likelihood, earlier):
    delay = stats.gamma(4, scale=3 / 4)

    def reported(day):
        def share(s):
            return delay.cdf(day - s) - delay.cdf(day - 1 - s)

        before = earlier * 100 * (1 - np.exp(-0.1)) * integrate.quad(share, -40, 0)[0]
        return before + integrate.quad(lambda s: 10 * np.exp(-0.1 * s) * share(s), 0, day)[0]

    of_study = likelihood(delay={"mean": 3, "sd": 1.5, "earlier": earlier})
    # Events are spread evenly within a day, which shifts the tail of the first day's reports by some percent.
    assert_means(of_study, [0.1], [reported(day) for day in DAYS], rtol=0.04)
    np.testing.assert_allclose(of_study(np.array([0.1])).means[3:], [reported(day) for day in DAYS[3:]], rtol=0.003)


def test_a_step_falls_at_the_start_of_its_date(likelihood):
    of_study = likelihood({"k": {**ANY, "varies": "steps", "at": ["2021-03-08"]}})
    assert of_study.unknowns.names == ["k_0", "k_1"]
    assert_means(of_study, [0.1, 0.4], leaving(lambda t: 0.1 if t < 5 else 0.4), rtol=1e-5)


def test_a_season_is_a_wave_in_the_logarithm(likelihood):
    of_study = likelihood({"k": {**ANY, "varies": "seasonal", "period": 10}})
    expected = leaving(lambda t: 0.2 * np.exp(0.4 * np.cos(np.pi * t / 5) - 0.3 * np.sin(np.pi * t / 5)))
    assert_means(of_study, [0.2, 0.4, -0.3], expected)


def test_a_rate_follows_a_column_day_by_day(likelihood):
    rain = np.array([1, 0, 3, 2, 0.5, 1, 1, 4, 0.2, 1, 2, 1, 1, 3]) + 0.1
    column = {"file": pd.DataFrame({"date": DATES, "mm": rain}), "time": "date", "value": "mm"}
    of_study = likelihood({"k": "c * rain", "c": ANY, "rain": column})
    assert_means(of_study, [0.1], leaving(lambda t: 0.1 * rain[min(int(t), 13)]))


@pytest.mark.parametrize(
    ("noise", "settings", "family"),
    [("poisson", [], stats.poisson), ("negative_binomial", [0.25], lambda m: stats.nbinom(4, 4 / (4 + m)))],
)
def test_a_suppressed_count_has_the_chance_of_its_whole_range(likelihood, noise, settings, family):
    of_study = likelihood(counts=[n if n >= 5 else "<5" for n in COUNTS], noise=noise)
    exact = family(leaving(lambda _: 0.2))
    theta = np.array([0.2, *settings])
    assert of_study(theta).value == pytest.approx(np.where(COUNTS < 5, exact.logcdf(4), exact.logpmf(COUNTS)).sum())
    assert_gradient(of_study, theta)
