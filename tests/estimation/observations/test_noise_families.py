"""What must hold of every noise family, a new one too: its density, distribution, moments and draws agree."""

import numpy as np
import pytest

from estimation.observations.noise import FAMILIES, CorrelatedCounts, LognormalAboutMean
from estimation.observations.series.noise_density import row_densities
from simulators.errors import Problems
from simulators.language.sections import Section

DRAWS, MEAN = 40_000, 12.0
SETTINGS = {"sd": 0.3, "rho": 0.6, "dispersion": 0.2, "nu": 12.0}


@pytest.fixture(params=[*FAMILIES.values(), CorrelatedCounts, LognormalAboutMean], ids=lambda family: family.__name__)
def noise(request):
    return request.param.read(Section({}, "study", Problems()), np.array([MEAN]), autocorrelated=False)


@pytest.fixture
def settings(noise):
    if noise.needs_whole_counts:
        return {"share": 0.4}
    return {key: SETTINGS.get(key) or prior.median for key, prior in noise.settings.items()}


def test_draws_have_its_moments_and_distribution(noise, settings):
    draws = noise.sample(np.full((DRAWS, 1), MEAN), settings, np.random.default_rng(1))[:, 0]
    mean, variance = noise.moments(np.array([MEAN]), settings)
    squares = (draws - mean) ** 2
    assert abs(draws.mean() - mean) < 4 * draws.std() / np.sqrt(DRAWS)
    assert abs(squares.mean() - variance) < 4 * squares.std() / np.sqrt(DRAWS)
    points = np.quantile(draws, [0.02, 0.25, 0.5, 0.75, 0.98])
    chances = noise.cdf(points, np.array([MEAN]), settings)
    shares = (draws[:, np.newaxis] <= points).mean(axis=0)
    assert np.all(np.abs(shares - chances) < 4 * np.sqrt(chances * (1 - chances) / DRAWS))


def test_its_compiled_density_is_the_slope_of_its_distribution(noise, settings):
    numbers = list((noise.density_settings() | settings).values())
    function = row_densities(type(noise).log_density, np.ones(1), len(numbers))
    half = 0.5 if noise.is_discrete else 1e-4
    for value in np.array([[11.0], [12.0], [13.0]]):
        log_density = function(np.concatenate([[MEAN], numbers, *noise.density_data(value, value), [1.0]]))[0]
        below, above = (noise.cdf(value + side, np.array([MEAN]), settings) for side in (-half, half))
        assert np.exp(log_density) == pytest.approx((above - below).item() / (2 * half), rel=1e-5)
