"""A stochastic study's likelihood by the particle filter, and the paths that go with draws of its unknowns."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.processes.filtered_paths import FilteredPaths
from estimation.inference.processes.moments.linearisation import why_off_course
from estimation.inference.processes.moments.moment_filter import MomentFilter
from estimation.inference.processes.particles.chain_runner import Runs
from estimation.inference.processes.particles.particle_filter import MOST_EXACT_IN_A_FIT, ParticleFilter, Precision


class ChainLikelihood:
    """That of the study's series alone, at rows of the ``likelihood``'s unknowns. ``typical`` rows set its steps."""

    def __init__(self, likelihood: Likelihood, typical: NDArray, most_exact: float = MOST_EXACT_IN_A_FIT) -> None:
        assert isinstance(likelihood.process, MomentFilter)
        self.likelihood, self._values = likelihood, likelihood.assembly.values
        self.filter = ParticleFilter(likelihood.process, self._values(typical), typical, most_exact)

    def run(
        self,
        thetas: NDArray,
        particles: int,
        rng: np.random.Generator,
        with_paths: bool = False,
        say: Callable[[str], None] | None = None,
    ) -> Runs:
        return self.filter.run(self._values(thetas), particles, rng, with_paths, say=say)

    def precision(
        self,
        thetas: NDArray,
        wanted_sd: float,
        most_effort: float,
        rng: np.random.Generator,
        tried: Precision | None = None,
    ) -> Precision:
        return self.filter.precision(self._values(thetas), wanted_sd, most_effort, rng, tried=tried)

    def by_moments(self, thetas: NDArray) -> NDArray:
        """Return what the moment filter makes of the same log-likelihood."""
        return np.array([self.likelihood(theta).terms.sum() for theta in thetas])

    def why_off_course(self, thetas: NDArray) -> str | None:
        return why_off_course(self.filter.moments, self._values(thetas), thetas)

    def paths_of(self, runs: Runs) -> FilteredPaths:
        return self.filter.space.named(runs.paths, runs.signals)
