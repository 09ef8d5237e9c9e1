"""NUTS with little tuning, for a posterior that is much like an earlier one.

Most of a fresh fit's gradients go on tuning, in which each chain learns the posterior's shape for itself. Here the
earlier draws give its bends, the curvature at this fit's mode gives its scales, and a short pilot run corrects those.
All of these are exact changes of variables. The chains start as far apart as ever and keep as many draws, and no
earlier draw is among them.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.inference.nuts.bends import Bends
from estimation.inference.nuts.coordinates import Coordinates
from estimation.inference.nuts.earlier_draws import EarlierDraws
from estimation.inference.nuts.reparameterize import reparameterize
from estimation.inference.nuts.sampler import Chains, Nuts, Sampler, linearised
from estimation.inference.nuts.standardization import power
from estimation.inference.nuts.targets import CompiledTarget
from estimation.study.study import Sampling

_PILOT_TUNE, _PILOT_DRAWS, _TUNE = 40, 80, 80
WARM_TUNE = _PILOT_TUNE + _PILOT_DRAWS + _TUNE  # of each chain, in all

_PRIOR_DRAWS = 10  # the weight of the first scales against the pilot's draws, which may be fewer than the unknowns


class WarmStart:
    """Draws from the posterior of a ``sampler`` that has one major mode and the compiled target."""

    def __init__(self, sampler: Sampler, earlier: EarlierDraws) -> None:
        assert isinstance(sampler.target, CompiledTarget)
        self._sampler, unknowns, density = sampler, sampler.unknowns, sampler.target.density
        mode, covariance = sampler.normal_approximation()
        draws = density.transform.unconstrain(earlier.draws_of(unknowns))
        hyperparameters = np.arange(len(unknowns), len(mode))
        hyperparameter_variances = np.nan_to_num(draws[:, hyperparameters].var(axis=0), nan=1.0)
        draws[:, hyperparameters] = np.nan  # the coordinates see to their funnels
        self._bends = Bends.of(draws, mode).that_help(density, mode, covariance)
        self._coordinates = sampler.coordinates or Coordinates.linear(np.eye(len(mode)), np.zeros(len(mode)))
        self._density = reparameterize(self._bends.straightened(density), self._coordinates)
        self._starts = self._coordinates.to_sampler(self._bends.to_sampler(sampler.starts))
        centre, scales = linearised(self._coordinates.to_sampler, mode, covariance)
        scales[hyperparameters, hyperparameters] = hyperparameter_variances  # the mode holds them still
        self._first = Coordinates.linear(power(scales, 0.5), centre)

    def run(self, sampling: Sampling, seed: int, progress: Callable[[str], None] | None) -> Chains:
        """It tunes for ``WARM_TUNE`` draws, whatever ``sampling`` says."""
        file = self._sampler.unknowns.study.file
        pilot_seed, main_seed = map(int, np.random.SeedSequence(seed).generate_state(2))
        pilot = replace(sampling, tune=_PILOT_TUNE, draws=_PILOT_DRAWS)
        pilot_draws = np.concatenate(self._nuts(self._first).run(pilot, pilot_seed, None, file)[0])
        nuts = self._nuts(self._corrected(pilot_draws))
        draws, statistics = nuts.run(replace(sampling, tune=_TUNE), main_seed, progress, file)
        return self._sampler.chains(self._bends.to_density(self._coordinates.to_density(draws)), statistics)

    def _nuts(self, scales: Coordinates) -> Nuts:
        return Nuts(self._density, self._starts, scales, adaptation="diag")

    def _corrected(self, draws: NDArray) -> Coordinates:
        """Return the scales in which the draws and their gradients have the same covariance, as a normal's would.

        For a normal posterior they are exact, however few the draws and wherever they lie.
        """
        gradients = np.array([self._density(draw)[1] for draw in draws]) @ self._first.matrix
        draw_root = power(_shrunk_covariance(self._first.to_sampler(draws)), 0.5)
        covariance = draw_root @ power(draw_root @ _shrunk_covariance(gradients) @ draw_root, -0.5) @ draw_root
        return Coordinates.linear(power(self._first.matrix @ covariance @ self._first.matrix, 0.5), draws.mean(axis=0))


def _shrunk_covariance(rows: NDArray) -> NDArray:
    deviations = rows - rows.mean(axis=0)
    return (deviations.T @ deviations + _PRIOR_DRAWS * np.eye(rows.shape[1])) / (len(rows) + _PRIOR_DRAWS)
