"""Smoothing importance weights, whose effective share is exp(−sd²) if their logarithms are normal."""

import numpy as np
import pytest
from scipy import stats

from estimation.inference.particle_posterior import weights

EVEN = (np.arange(1000) + 0.5) / 1000


def test_one_wild_weight_no_longer_makes_the_rest_seem_few():
    log_weights = np.concatenate([[-np.inf], 0.8 * stats.norm.ppf(EVEN), [6.0]])
    smoothed, _ = weights.smoothed(log_weights)
    assert weights.effective_size(log_weights) < 20
    assert weights.effective_size(smoothed) == pytest.approx(1000 * np.exp(-(0.8**2)), rel=0.3)
    assert smoothed[0] == -np.inf
    assert np.ptp((smoothed - log_weights.clip(-1e9))[1:900]) < 1e-9


def test_a_tail_with_no_mean_is_left_to_fail():
    log_weights = np.log(stats.pareto(1.0).ppf(EVEN))
    smoothed, shape = weights.smoothed(log_weights)
    assert shape > weights.MOST_PARETO_K
    assert np.array_equal(smoothed, log_weights)
