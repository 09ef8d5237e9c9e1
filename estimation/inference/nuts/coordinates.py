"""Coordinates in which the sampler meets no funnel, whether the data say much of a hierarchy's effects or little.

The effects are a random walk's steps, or regions' deviations. Near the mode, the data's information about them is a
matrix. Along each of its eigenvectors, they are written as their approximate mean, given their sd, plus a multiple of
their approximate posterior sd:

    variance = sd² / (1 + sd²·information),    effect = variance·score + √variance·z.

With no information that is the usual non-centred form, and with much it is the centred one. Every other unknown is
measured from its regression on the effects, so that it follows them as their sd changes. The change of variables is
exact: a poor approximation costs speed, never accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from estimation.parameters.priors import Prior
from simulators.kernels.runtime.tables import records, records_from_columns


@dataclass(frozen=True)
class Hierarchy:
    """Where some effects and their unknown sd are, among a density's unbounded values. Theirs is ``size`` times it."""

    places: NDArray
    sd_place: int
    sd_prior: Prior
    size: float = 1.0


class Effect(NamedTuple):
    """``information`` is the data's precision for the effect, and ``score`` that times the data's own estimate."""

    place: int
    sd_place: int
    sd_lower: float
    sd_upper: float
    information: float
    score: float


@dataclass(frozen=True)
class Coordinates:
    """The density's unbounded values are ``offset + matrix @ y``, where y is z with the ``effects`` rescaled."""

    matrix: NDArray
    offset: NDArray
    effects: NDArray

    @classmethod
    def linear(cls, matrix: NDArray, offset: NDArray) -> Coordinates:
        return cls(matrix, offset, records(Effect, []))

    @classmethod
    def around(
        cls, mode: NDArray, covariance: NDArray, hierarchies: Sequence[Hierarchy], whitened: bool = False
    ) -> Coordinates:
        """The ``mode`` and ``covariance`` are for each sd at its prior's median.

        If ``whitened``, the other unknowns lose their correlations too: a sampler cannot learn so many.
        """
        all_places = np.concatenate([np.empty(0, dtype=int), *(hierarchy.places for hierarchy in hierarchies)])
        precision = np.linalg.pinv(covariance[np.ix_(all_places, all_places)], hermitian=True)
        regression = covariance[:, all_places] @ precision
        regression[all_places] = np.eye(len(all_places))
        shear, rotation, effects = np.eye(len(mode)), np.eye(len(mode)), [records(Effect, [])]
        shear[:, all_places] = regression
        for hierarchy in hierarchies:
            places, prior_precision = hierarchy.places, hierarchy.sd_prior.median**-2
            variances, directions = np.linalg.eigh(covariance[np.ix_(places, places)] / hierarchy.size**2)
            precisions = np.maximum(1 / np.maximum(variances, 1e-12), prior_precision)
            rotation[np.ix_(places, places)] = directions * hierarchy.size
            effects.append(
                records_from_columns(
                    Effect,
                    place=places,
                    sd_place=hierarchy.sd_place,
                    sd_lower=hierarchy.sd_prior.support[0],
                    sd_upper=hierarchy.sd_prior.support[1],
                    information=precisions - prior_precision,
                    score=precisions * (mode[places] @ directions) / hierarchy.size,
                )
            )
        if whitened:
            others = np.setdiff1d(np.arange(len(mode)), [*all_places, *(group.sd_place for group in hierarchies)])
            residual = (covariance - regression @ covariance[all_places])[np.ix_(others, others)]
            variances, directions = np.linalg.eigh(residual)
            rotation[np.ix_(others, others)] = directions * np.sqrt(np.maximum(variances, 1e-14)) @ directions.T
        return cls(shear @ rotation, mode - shear @ mode, np.concatenate(effects))

    def to_sampler(self, x: NDArray) -> NDArray:
        """Return z for each row of the density's unbounded values."""
        z = np.linalg.solve(self.matrix, (x - self.offset).T).T
        for effect in map(Effect._make, self.effects.tolist()):
            variance = _variance(effect, z)
            z[:, effect.place] = (z[:, effect.place] - variance * effect.score) / np.sqrt(variance)
        return z

    def to_density(self, z: NDArray) -> NDArray:
        """Return the density's unbounded values for each z, along the last axis."""
        y = z.copy()
        for effect in map(Effect._make, self.effects.tolist()):
            variance = _variance(effect, z)
            y[..., effect.place] = variance * effect.score + np.sqrt(variance) * z[..., effect.place]
        return self.offset + y @ self.matrix.T


def _variance(effect: Effect, z: NDArray) -> NDArray:
    unbounded = z[..., effect.sd_place]
    if math.isfinite(effect.sd_upper):
        sd = effect.sd_lower + (effect.sd_upper - effect.sd_lower) * expit(unbounded)
    else:
        sd = effect.sd_lower + np.exp(unbounded)
    return sd**2 / (1 + sd**2 * effect.information)
