"""A seed gives the same run of the particle filter, however its work is shared."""

import dataclasses

import numpy as np
import pytest
from small_chains import series, sir_study

import estimation
from estimation.inference.processes.particles.particle_filter import ParticleFilter
from simulators.cores import CORES_VARIABLE

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("scheme", "sampler", "most_exact"), [("binomial steps", {"step": 0.5}, 0), ("leaps", {}, 0), ("exact", {}, 1e9)]
)
@pytest.mark.parametrize(("filters", "particles"), [(1, 3001), (40, 37)])
def test_a_seed_gives_the_same_runs_on_any_number_of_threads(
    scheme, sampler, most_exact, filters, particles, monkeypatch
):
    """One filter's blocks are shared among the threads. Many filters are shared in batches, which reuse a swarm."""
    cases = series([5, 12, 20, 33, 55, 80, 95, 105], measures="share * infection", noise="poisson")
    study = sir_study(1500, 8, {"cases": cases}, sampler=sampler, parameters={"beta": {"between": [0.5, 2]}})
    likelihood, thetas = estimation.Likelihood(estimation.load_study(study)), np.linspace([1.0], [1.2], filters)
    values = likelihood.assembly.values(thetas)
    particle_filter = ParticleFilter(likelihood.process, values, thetas, most_exact)
    assert particle_filter.scheme.name == scheme

    def runs_on(cores, seed=1):
        monkeypatch.setenv(CORES_VARIABLE, str(cores))
        return dataclasses.asdict(particle_filter.run(values, particles, np.random.default_rng(seed), with_paths=True))

    alone = runs_on(1)
    assert np.isfinite(alone["log_likelihoods"]).all()
    assert np.all(runs_on(1, seed=2)["log_likelihoods"] != alone["log_likelihoods"])
    effort = alone.pop("effort")
    for cores in (2, 3):
        shared = runs_on(cores)
        np.testing.assert_allclose(shared.pop("effort"), effort)  # the threads' parts add up in another order
        np.testing.assert_equal(shared, alone)
