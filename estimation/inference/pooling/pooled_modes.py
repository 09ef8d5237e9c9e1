"""The modes of the posterior of regions with pooled parameters: where to start, and which ones the draws missed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import block_diag

from estimation.inference.density.modes import LEAST_SHARE, find_modes, is_missed, log_mass, major_modes, same_mode
from estimation.inference.density.objective import Mode, Objective, inverse_with_floor
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.parameters.pooled import Pooled
from estimation.parameters.transforms import Transform

_MOST_RIVALS = 4


@dataclass(frozen=True)
class JointMode:
    """A normal approximation, over the regions' unbounded values and then the typical ones, at the median spreads."""

    regions: list[Mode]
    typical: NDArray
    covariance: NDArray
    log_mass: float

    @property
    def x(self) -> NDArray:
        return np.concatenate([*(mode.x for mode in self.regions), self.typical])


class PooledModes:
    """Each region is optimised by itself, with normal priors on its pooled unknowns that stand for the others."""

    def __init__(self, likelihoods: Sequence[Likelihood], blocks: Sequence[Pooled]) -> None:
        self._likelihoods = likelihoods
        self._places = [
            [likelihood.unknowns.names.index(block.regional.name) for block in blocks] for likelihood in likelihoods
        ]
        self._spreads = np.array([block.median_spread * block.factor for block in blocks])
        regional = [block.regional for block in blocks]
        quantiles = [item.prior.distribution.ppf([0.16, 0.5, 0.84]) for item in regional if item.prior]
        low, self._prior_mean, high = Transform(regional).unconstrain(np.transpose(quantiles))
        self._prior_precision = 4 / (high - low) ** 2
        self._unpooled_sds = np.sqrt(self._spreads**2 + 1 / self._prior_precision)
        self._alone = [find_modes(objective) for objective in self._objectives(self._prior_mean, self._unpooled_sds)]
        # A second mode in one region may be one that all regions share, such as two rates that can be swapped.
        rivals = [
            mode.x[places]
            for modes, places in zip(self._alone, self._places, strict=True)
            for mode in major_modes(modes)[1:]
        ]
        starts = [[modes[0] for modes in self._alone]]
        if rivals:
            of_first_region = starts[0][0].x[self._places[0]]
            starts += [self._best_near(values) for values in [of_first_region, *rivals[:_MOST_RIVALS]]]
        self.highest, *others = sorted(map(self._joined, starts), key=lambda mode: -mode.log_mass)
        self._rivals = [mode for mode in others if mode.log_mass >= self.highest.log_mass + math.log(LEAST_SHARE)]

    def missed(self, thetas: Sequence[NDArray]) -> list[tuple[int, NDArray]]:
        """Return the region and the values of each major mode that none of that region's ``thetas`` comes near."""
        transforms = [Transform(likelihood.unknowns.items) for likelihood in self._likelihoods]
        draws = [transform.unconstrain(rows) for transform, rows in zip(transforms, thetas, strict=True)]
        # A region's own second mode counts as far as the other regions, as they were drawn, allow it.
        pooled = np.concatenate([rows[:, places] for rows, places in zip(draws, self._places, strict=True)])
        missed = []
        for region, objective in enumerate(self._objectives(pooled.mean(axis=0), pooled.std(axis=0))):
            if len(self._alone[region]) == 1:
                continue
            given_others = [objective.optimize(mode.x) for mode in self._alone[region]]
            given_others.sort(key=lambda mode: -log_mass(mode))
            if self._rivals or not all(same_mode(mode, given_others[0]) for mode in given_others):
                for mode in [*major_modes(given_others), *(joint.regions[region] for joint in self._rivals)]:
                    if is_missed(mode, draws[region]):
                        missed.append((region, objective.transform.constrain(mode.x)))
        return missed

    def _objectives(self, means: NDArray, sds: NDArray) -> list[Objective]:
        """Return each region's posterior under Normal(means, sds) priors on its pooled unknowns."""
        normals = list(zip(means, sds, strict=True))
        return [
            Objective(likelihood, with_priors=True, normal_priors=dict(zip(places, normals, strict=True)))
            for likelihood, places in zip(self._likelihoods, self._places, strict=True)
        ]

    def _best_near(self, typical: NDArray) -> list[Mode]:
        """Return the mode that each region would choose, of those that it has alone, given these typical values."""
        return [
            min(modes, key=lambda mode: objective.loss(mode.x))
            for objective, modes in zip(self._objectives(typical, self._spreads), self._alone, strict=True)
        ]

    def _joined(self, modes: list[Mode]) -> JointMode:
        """Join one mode of each region, as it is alone; fit each again near the typical values; and join those."""
        typical = self._normal(modes, self._prior_mean, self._unpooled_sds)[0]
        objectives = self._objectives(typical, self._spreads)
        modes = [objective.optimize(mode.x) for objective, mode in zip(objectives, modes, strict=True)]
        mass = sum(map(log_mass, modes)) - self._prior_precision @ (typical - self._prior_mean) ** 2 / 2
        return JointMode(modes, *self._normal(modes, typical, self._spreads), mass)

    def _normal(self, modes: list[Mode], means: NDArray, sds: NDArray) -> tuple[NDArray, NDArray]:
        """Return the typical values and the joint covariance, from modes found under Normal(means, sds) priors."""
        firsts = np.cumsum([0, *(len(mode.x) for mode in modes)])
        typical = firsts[-1] + np.arange(len(means))
        precisions = [np.linalg.inv(mode.covariance(0.25)) for mode in modes]
        precision = block_diag(*precisions, np.diag(self._prior_precision))
        weighted_mean = precision @ np.concatenate([*(mode.x for mode in modes), self._prior_mean])
        for pooled in firsts[:-1, np.newaxis] + np.array(self._places):  # those priors give way to the hierarchy
            weighted_mean[pooled] -= means / sds**2
            precision[pooled, pooled] += 1 / self._spreads**2 - 1 / sds**2
            precision[typical, typical] += 1 / self._spreads**2
            precision[pooled, typical] = precision[typical, pooled] = -1 / self._spreads**2
        covariance = inverse_with_floor(precision, min(0.25, self._prior_precision.min()))
        return (covariance @ weighted_mean)[typical], covariance
