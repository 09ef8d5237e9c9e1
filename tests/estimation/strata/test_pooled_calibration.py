"""Shares that are pooled over ages, on data from SciPy. benchmarks/ has a hundred replicates of each case."""

import numpy as np
import pytest
from calibration import pooled_p_values, poorly_determined_ages, simulate_and_fit, well_determined_ages

from estimation import build_pymc_model, load_study
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.pymc_target import PymcTarget
from estimation.inference.nuts.targets import CompiledTarget

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("case", [well_determined_ages, poorly_determined_ages])
def test_the_hierarchy_converges_and_is_calibrated(case):
    replicates = [simulate_and_fit(case, seed, sampler={}) for seed in range(10)]
    assert all(replicate.converged for replicate in replicates)
    p_values = pooled_p_values(replicates)
    assert p_values.min() > 0.01 / len(p_values)


def test_the_pymc_model_has_the_same_density():
    likelihood = Likelihood(load_study(well_determined_ages(np.random.default_rng(1))[0]))
    assert {"share_age_typical", "share_age_spread", "share[60+]"} <= build_pymc_model(likelihood).named_vars.keys()
    theta = np.array([[0.5, 0.2, 0.1, 0.15, 0.2, 0.25, 0.3]])
    targets = CompiledTarget(likelihood), PymcTarget(likelihood)
    ours, pymcs = (target.density(target.unconstrain(theta)[0])[0] for target in targets)
    assert pymcs == pytest.approx(ours, rel=1e-9)
