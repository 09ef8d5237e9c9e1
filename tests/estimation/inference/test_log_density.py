"""The compiled log-density, against scipy's densities and against differences."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from estimation import Likelihood, load_study
from estimation.inference.density.objective import Objective
from estimation.inference.nuts.coordinates import Coordinates
from estimation.inference.nuts.reparameterize import reparameterize
from estimation.inference.nuts.targets import CompiledTarget
from estimation.parameters.priors import _FORMS, _arguments

VALUES = {"mu": 0.4, "sigma": 0.2, "lower": 0.0, "upper": 0.9, "c": 0.3, "nu": 4.0, "alpha": 2.5, "beta": 1.5}
WALK = {"prior": "Beta", "alpha": 2, "beta": 3, "varies": "random_walk", "every": 1}


def likelihood_of(model, parameters):
    series = {"file": pd.DataFrame({"t": [1, 2, 3], "n": [70, 58, 38]}), "time": "t", "value": "n", "noise": "poisson"}
    study = {"model": model, "parameters": parameters, "series": {"s": series | {"measures": "X + 0.1 * z"}}}
    return Likelihood(load_study(study), tolerance=1e-10)


def differences(function, x):
    return np.array([(function(x + step) - function(x - step)) / 2e-5 for step in 1e-5 * np.eye(len(x))])


def assert_gradient_matches_differences(density, x):
    np.testing.assert_allclose(density(x)[1], differences(lambda point: density(point)[0], x), rtol=1e-4, atol=1e-5)


def log_jacobian(function, x):
    return np.linalg.slogdet(differences(function, x))[1]


@pytest.mark.parametrize("name", _FORMS)
def test_the_density_is_scipys_prior_times_the_likelihood(decay, name):
    prior = {"prior": name} | {key: VALUES.get(key, 1.7) for key in _arguments(next(iter(_FORMS[name])))}
    likelihood = likelihood_of(decay, {"z": prior})
    distribution = likelihood.study.priors["z"].distribution
    for density in (CompiledTarget(likelihood).density, Objective(likelihood, with_priors=True).log_density):
        for theta in distribution.ppf([[0.1], [0.45], [0.95]]):
            x = density.transform.unconstrain(theta)
            expected = likelihood(theta).value + distribution.logpdf(theta[0])
            assert density(x)[0] == pytest.approx(expected + log_jacobian(density.transform.constrain, x), abs=1e-6)
            assert_gradient_matches_differences(density, x)


def test_a_walk_is_lognormal_from_knot_to_knot(decay):
    likelihood = likelihood_of(decay, {"k": WALK, "z": 0})
    knots, sd, median_sd = np.array([0.3, 0.2, 0.45, 0.4]), 0.17, stats.halfnorm(0, 0.3).median()
    first = likelihood(knots).value + stats.beta(2, 3).logpdf(knots[0])

    density = CompiledTarget(likelihood).density
    x = density.transform.unconstrain(np.append(knots, sd))
    expected = first + stats.lognorm(sd, scale=knots[:-1]).logpdf(knots[1:]).sum() + stats.halfnorm(0, 0.3).logpdf(sd)
    assert density(x)[0] == pytest.approx(expected + log_jacobian(density.transform.constrain, x), abs=1e-6)
    assert_gradient_matches_differences(density, x)

    penalised = Objective(likelihood).log_density
    x, penalty = penalised.transform.unconstrain(knots), stats.norm(0, median_sd).logpdf(np.diff(np.log(knots))).sum()
    assert penalised(x)[0] == pytest.approx(likelihood(knots).value + penalty, abs=1e-9)
    assert_gradient_matches_differences(penalised, x)


@pytest.mark.parametrize("step_sd", [{"prior": "HalfNormal"}, {"prior": "Uniform", "lower": 0.05, "upper": 1.2}])
def test_a_change_of_coordinates_is_exact(decay, step_sd):
    target, rng = (
        CompiledTarget(likelihood_of(decay, {"k": WALK | {"step_sd": step_sd}, "z": 0})),
        np.random.default_rng(0),
    )
    root = 0.2 * rng.standard_normal((5, 5))
    root[4] = 0  # the mode is found with the sd held
    coordinates = Coordinates.around(np.array([-1.0, 0.1, -0.1, 0.2, -1.5]), root @ root.T, target.hierarchies)
    moved, gaps = reparameterize(target.density, coordinates), []
    for x in rng.normal([-1, 0, 0, 0, -1], 0.3, (3, 5)):
        (z,) = coordinates.to_sampler(x[np.newaxis])
        np.testing.assert_allclose(coordinates.to_density(z), x, atol=1e-12)
        gaps.append(moved(z)[0] - target.density(x)[0] - log_jacobian(coordinates.to_density, z))
        assert_gradient_matches_differences(moved, z)
    assert np.ptp(gaps) < 1e-6
