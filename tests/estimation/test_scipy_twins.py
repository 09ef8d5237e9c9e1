"""What a fit computes without scipy.stats, which is slow to import, is what scipy.stats gives."""

import numpy as np
import pytest
from scipy import stats

from estimation.diagnostics import predictive
from estimation.inference.density.halton import halton_points
from estimation.parameters.distributions import Distribution
from estimation.projection.statistical.growth_filter import sobol_points

SHAPES = {
    "norm": [()],
    "halfnorm": [()],
    "uniform": [()],
    "expon": [()],
    "truncnorm": [(-2, np.inf), (0, 4), (-np.inf, -3), (3, np.inf), (20, 21), (1, 0)],
    "lognorm": [(0.01,), (3,), (-1,)],
    "johnsonsb": [(1.5, 1.05), (-2, 3), (0, -1)],
    "beta": [(5.2, 3.1), (0.3, 0.5), (1, 400), (0, 1)],
    "gamma": [(0.2,), (300,), (-2,)],
    "t": [(3,)],
}


@pytest.mark.parametrize("scale", [0.5, -1])
@pytest.mark.parametrize(
    ("family", "shapes"), [(family, each) for family in SHAPES for each in SHAPES[family]], ids=str
)
def test_distributions(family, shapes, scale):
    ours, theirs = Distribution(family, shapes, 2, scale), getattr(stats, family)(*shapes, 2, scale)
    shares = np.array([1e-9, 0.001, 0.16, 0.5, 0.84, 0.999, 1 - 1e-9])
    values = [-50, 1.9, 2, 2.2, 2.5, 2.6, 50, *theirs.ppf(shares)]
    np.testing.assert_allclose(ours.support(), theirs.support(), rtol=1e-14)
    np.testing.assert_allclose(ours.logpdf(values), theirs.logpdf(values), rtol=1e-10)
    for asked in (shares, 0.3, [0, 1], [-1, np.nan]):
        np.testing.assert_allclose(ours.ppf(asked), theirs.ppf(asked), rtol=1e-8, strict=True)


@pytest.mark.parametrize("dimensions", [1, 3, 40])
def test_halton_points(dimensions):
    np.testing.assert_allclose(halton_points(256, dimensions), stats.qmc.Halton(dimensions, seed=0).random(256), 1e-14)


def test_sobol_points():
    np.testing.assert_array_equal(sobol_points(), stats.qmc.Sobol(8, seed=0).random(512))


def test_a_curve_is_opposed_to_the_data_by_pearsons_test():
    curve, rng = np.arange(8.0), np.random.default_rng(1)
    series = [-curve, *(rng.normal(-curve, 1.3) for _ in range(100))]
    expected = [stats.pearsonr(each, curve, alternative="less").pvalue < predictive._SURPRISING for each in series]
    assert [predictive._opposed(each, curve) for each in series] == expected
    assert 10 < sum(expected) < 90
