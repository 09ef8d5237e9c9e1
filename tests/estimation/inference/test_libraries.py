import numpy as np
import pytest
import xarray as xr
from scipy import stats

from estimation.inference.libraries import az, inference_data, leave_one_out, most_pareto_k, pareto_smoothed

pytestmark = pytest.mark.fitting


def test_points_that_all_draws_predict_alike_get_their_plain_score():
    """With a flat prior on a normal mean, a point left out of n has the variance 1 + 1 / (n − 1)."""
    rng = np.random.default_rng(1)
    seen = rng.normal(size=30)
    terms = stats.norm(rng.normal(seen.mean(), 30**-0.5, (4000, 1))).logpdf(seen)
    flat = np.column_stack([np.zeros(4000), -1e-17 * rng.random(4000), -2 + 1e-16 * rng.integers(0, 9, 4000)])
    with az.rc_context({"stats.ic_scale": "deviance"} if "stats.ic_scale" in az.rcParams else {}):
        scores, shapes = leave_one_out(np.hstack([flat, terms]))
    exact = stats.norm((seen.sum() - seen) / 29, np.sqrt(30 / 29)).logpdf(seen)
    assert scores[:3] == pytest.approx([0, 0, -2], abs=1e-12)
    assert np.all(np.abs(scores[3:] - exact) < 4 * terms.std(axis=0) / np.sqrt(4000) + 1e-3)
    assert np.all(shapes < 0.7)


def test_a_tail_that_cannot_be_smoothed_is_doubted():
    scores, shapes = leave_one_out(np.repeat([[-1.0], [-3.0]], 2000, axis=0))
    assert scores == pytest.approx([-np.log((np.e + np.e**3) / 2)]) and shapes[0] > 0.7


@pytest.mark.parametrize("draws", [100, 1000, 4000])
def test_the_limit_on_pareto_k_is_arvizs(draws):
    terms = xr.Dataset({"y": (("chain", "draw", "point"), np.random.default_rng(1).normal(0, 0.1, (1, draws, 3)))})
    result = az.loo(inference_data({"posterior": terms, "log_likelihood": terms}), reff=1.0)
    assert most_pareto_k(draws) == pytest.approx(result.good_k)


def test_smoothing_changes_the_largest_weights_alone():
    """ArviZ's manual says that ``psislw`` takes log-weights, but it negates them. Either sign gives an answer."""
    log_weights = np.sort(np.random.default_rng(1).normal(size=1000))
    change = pareto_smoothed(log_weights) - log_weights
    assert np.ptp(change[:900]) < 1e-12 < np.ptp(change[900:])
