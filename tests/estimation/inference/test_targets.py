import ctypes

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimation import InputError, Likelihood, load_study, sample_posterior
from estimation.inference.nuts.targets import CompiledTarget
from estimation.parameters.priors import _FORMS, _arguments

VALUES = {"mu": 0.4, "sigma": 0.2, "lower": 0.0, "upper": 0.9, "c": 0.3, "nu": 4.0, "alpha": 2.5, "beta": 1.5}
_SIGNATURE = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)


def study(model, parameters, **top):
    series = {"file": pd.DataFrame({"t": [1, 2, 3], "n": [70, 58, 38]}), "time": "t", "value": "n", "noise": "poisson"}
    return load_study(
        {"model": model, "parameters": parameters, "series": {"s": series | {"measures": "X + 0.1 * z"}}, **top}
    )


def density(target, x):
    x, gradient, value = np.array(x, dtype=float), np.zeros(len(x)), np.zeros(1)
    pointers = (own.ctypes.data for own in (x, gradient, value, target.table))
    assert _SIGNATURE(target.compiled.compiled_logp_func.address)(len(x), *pointers) == 0
    return value[0], gradient


@pytest.mark.parametrize("name", _FORMS)
def test_the_compiled_density_is_scipys_prior_times_the_likelihood(decay, name):
    prior = {"prior": name} | {key: VALUES.get(key, 1.7) for key in _arguments(next(iter(_FORMS[name])))}
    likelihood = Likelihood(loaded := study(decay, {"z": prior}))
    target, distribution, gaps = CompiledTarget(likelihood), loaded.priors["z"].distribution, []
    for theta in distribution.ppf([0.1, 0.45, 0.95]):
        below, x, above = target.unbounded(theta + np.array([[-1e-6], [0], [1e-6]]))
        value, gradient = density(target, x)
        jacobian = np.log(abs(2e-6 / (above - below)[0]))
        gaps.append(value - likelihood(np.array([theta])).value - distribution.logpdf(theta) - jacobian)
        slope = (density(target, x + 1e-5)[0] - density(target, x - 1e-5)[0]) / 2e-5
        assert gradient[0] == pytest.approx(slope, rel=1e-4, abs=1e-5)
    assert np.ptp(gaps) < 1e-6


@pytest.mark.slow
@pytest.mark.fitting
def test_pymc_itself_gives_the_same_posterior_and_can_be_extended(decay):
    import pymc

    walk = {"between": [0.1, 1], "varies": "random_walk", "every": 2}
    loaded = study(decay, {"z": {"prior": "Beta", "alpha": 2, "beta": 3}, "k": walk})

    def extend(model):
        pymc.Deterministic("relative", model["k"] / model["k"][0])  # its first entry never moves
        pymc.Normal("extra", 3, 2)

    plain = sample_posterior(loaded, seed=1)
    extended = sample_posterior(loaded, seed=2, extend=extend)
    assert plain.converged and extended.converged  # else the Monte Carlo errors below would let anything pass
    ours, theirs = plain.parameters, extended.parameters
    for name, own in ours.items():
        assert abs(own.mean - theirs[name].mean) < 4 * np.hypot(own.mcse, theirs[name].mcse)
    assert abs(theirs["extra"].mean - stats.norm(3, 2).mean()) < 4 * theirs["extra"].mcse
    with pytest.raises(InputError, match="cannot draw whole numbers: count"):
        sample_posterior(loaded, seed=1, extend=lambda _: pymc.Poisson("count", 3))
