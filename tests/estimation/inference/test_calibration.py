"""Simulation-based calibration of the default sampler. benchmarks/ has NUTS on 200 outbreaks, and a second model."""

from dataclasses import replace

import numpy as np
import pytest
from calibration import outbreak, pooled_p_values, ranks_and_coverage, simulate_and_fit, verdicts
from scipy import stats

pytestmark = pytest.mark.slow

REPLICATES = 40
FALSE_ALARMS = 0.01  # a test's chance of failing a right posterior, which its p-values share equally


@pytest.fixture(scope="module")
def replicates():
    return [simulate_and_fit(outbreak, seed, sampler={}) for seed in range(REPLICATES)]


def rejected(replicates):
    p_values = pooled_p_values(replicates)
    return list(p_values.index[p_values < FALSE_ALARMS / len(p_values)])


def distorted(replicate, width=1.0, shift=0.0):
    """Scale the posterior about its mean, and move it by ``shift`` standard deviations, on the log scale."""
    logs = np.log(replicate.draws)
    return replace(replicate, draws=np.exp(logs.mean() + width * (logs - logs.mean()) + shift * logs.std()))


def test_ranks_are_uniform_and_intervals_cover(replicates):
    table = verdicts([ranks_and_coverage(replicate) for replicate in replicates], bins=4)
    level = FALSE_ALARMS / len(table)
    assert table["p"].min() > level
    assert table["coverage"].min() >= stats.binom(REPLICATES, 0.95).ppf(level) / REPLICATES


def test_posteriors_have_the_right_centres_and_widths(replicates):
    """Its power, by simulation with normal posteriors: 97% if they are 25% too narrow, 96% if a third too wide, and
    93% if one parameter is off by 0.75 sd. Coverage alone could not tell these from chance with so few replicates."""
    assert not rejected(replicates)


def test_intervals_are_the_quantiles_of_those_posteriors(replicates):
    for replicate in replicates:
        np.testing.assert_allclose([replicate.lower, replicate.upper], replicate.draws.quantile([0.025, 0.975]))


@pytest.mark.parametrize("width", [0.75, 1 / 0.75])
def test_posteriors_that_are_too_narrow_or_too_wide_are_rejected(replicates, width):
    assert "joint width" in rejected([distorted(replicate, width=width) for replicate in replicates])


@pytest.mark.parametrize("shift", [-0.75, 0.75])
def test_shifted_posteriors_are_rejected_for_each_parameter(replicates, shift):
    centres = {f"centre of {name}" for name in replicates[0].true.index}
    assert centres <= set(rejected([distorted(replicate, shift=shift) for replicate in replicates]))
