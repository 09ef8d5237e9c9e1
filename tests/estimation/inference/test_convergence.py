"""The diagnostics of many quantities at once are ArviZ's of each."""

from dataclasses import astuple

import numpy as np
import pytest
from scipy.signal import lfilter

from estimation.inference.libraries import az, quietly
from estimation.inference.nuts.convergence import marginals


def by_arviz(draws):
    with quietly():
        sizes = az.ess(draws, method="bulk"), az.ess(draws, method="tail", prob=(0.025, 0.975))
        quantiles = np.quantile(draws, [0.5, 0.025, 0.975])
        numbers = draws.mean(), draws.std(ddof=1), *quantiles, az.rhat(draws), *sizes, az.mcse(draws)
    return [float(np.squeeze(number)) for number in numbers]


def awkward_draws(chains, length):
    noise = np.random.default_rng(length).standard_normal((chains, length))
    chain = np.arange(chains)[:, np.newaxis]
    is_last = np.arange(noise.size).reshape(noise.shape) == noise.size - 1
    return {
        "independent": noise,
        "slow": lfilter([1], [1, -0.97], noise),
        "antithetic": lfilter([1], [1, 0.8], noise),
        "drifting": noise + np.arange(length),
        "apart": noise + 3 * chain,
        "unequal spreads": noise * (1 + 3 * chain),
        "heavy tails": np.exp(5 * noise),
        "ties": np.round(noise),
        "whole numbers": np.round(3 * noise).astype(int),
        "rejections": np.repeat(noise, 3, axis=1)[:, :length],
        "one chain stuck": noise * (chain > 0),
        "constant": np.full_like(noise, 2.5),
        "a gap": np.where(is_last, np.nan, noise),
        "an overflow": np.where(is_last, np.inf, noise),
    }


@pytest.mark.parametrize("shape", [(4, 500), (4, 251), (2, 40), (1, 100), (3, 9), (2, 4), (2, 3)], ids=str)
def test_summaries_equal_arviz(shape):
    variables = awkward_draws(*shape)
    for name, marginal in marginals(variables).items():
        np.testing.assert_allclose(astuple(marginal), by_arviz(variables[name]), rtol=1e-9, err_msg=name)


def test_each_element_of_a_vector_has_its_own_summary():
    knots = np.random.default_rng(1).standard_normal((4, 100, 11)) + np.arange(11)
    summaries = marginals({"first": knots[..., 3], "beta": knots})
    assert list(summaries) == ["first", *(f"beta[{k}]" for k in range(11))]
    np.testing.assert_allclose(astuple(summaries["beta[10]"]), by_arviz(knots[..., 10]), rtol=1e-9)
