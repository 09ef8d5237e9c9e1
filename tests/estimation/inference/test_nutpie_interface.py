"""A nutpie whose C interface we do not know must slow the sampler, and change nothing else."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from estimation import Likelihood, load_study
from estimation.inference.nuts import nutpie_interface
from estimation.inference.nuts.sampler import Sampler

pytestmark = pytest.mark.fitting


@pytest.fixture
def upgrade(monkeypatch):
    """Return a function that makes nutpie a later one, with no C interface."""
    import nutpie

    def to_unknown_version():
        monkeypatch.setattr(nutpie, "__version__", "99.0.0")
        monkeypatch.delattr(nutpie, "compile_pymc")
        monkeypatch.delattr(nutpie, "compile_pymc_model")

    return to_unknown_version


@pytest.mark.slow
def test_the_public_interface_gives_the_same_draws(decay, write_rows, upgrade):
    series = {"file": write_rows("d.csv", "t,n", [1, 2, 3], [70, 58, 38]), "time": "t", "value": "n", "measures": "X"}
    walk = {"between": [0.1, 1], "varies": "random_walk", "every": 2}
    likelihood = Likelihood(load_study({"model": decay, "parameters": {"k": walk}, "series": {"s": series}}))
    sampling = replace(likelihood.study.sampling, chains=2, tune=150, draws=100)
    usual = Sampler(likelihood).run(sampling, 1, None)
    upgrade()
    assert not nutpie_interface.has_c_interface()
    public = Sampler(likelihood).run(sampling, 1, lambda _: None)
    np.testing.assert_array_equal(public.thetas, usual.thetas)
    assert public.divergences == usual.divergences and len(np.unique(usual.thetas[:, 0])) > 150


@pytest.mark.slow
def test_a_pymc_model_is_compiled_without_it_too(upgrade):
    import pymc
    import pytensor

    with pymc.Model() as model:
        pymc.Normal("level", 1, 2, shape=2)
        pymc.Exponential("rate", 4)
    upgrade()
    with pytensor.config.change_flags(cxx=""):
        density = nutpie_interface.compile_pymc(model)
    value, gradient = density(np.array([0.5, 2.0, -1.0]))
    expected = stats.norm(1, 2).logpdf([0.5, 2.0]).sum() + stats.expon(0, 1 / 4).logpdf(np.exp(-1)) - 1
    assert value == pytest.approx(expected)
    np.testing.assert_allclose(gradient, [0.125, -0.25, 1 - 4 * np.exp(-1)])
