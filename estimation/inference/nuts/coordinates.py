"""Coordinates in which the sampler meets no funnel, whether the data say much of a random walk's steps or little.

Near the peak, the data's information about the steps is a matrix. Along each of its eigenvectors, the steps are
written as their approximate mean, given the step sd, plus a multiple of their approximate sd. With no information
that is the usual non-centred form, and with much it is the centred one. Every other unknown is measured from its
regression on the steps, so that it follows them as the step sd changes. The change of variables is exact: a poor
approximation costs speed, never accuracy.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit


@dataclass(frozen=True)
class Steps:
    """Where a walk's steps and their sd are among the model's unbounded values, and the sd behind the peak."""

    entries: slice | NDArray
    sd_entry: int
    sd_support: tuple[float, float]
    peak_sd: float


@dataclass(frozen=True)
class Coordinates:
    """The model's unbounded values are ``offset + matrix @ y``, where y is z with the steps' entries rescaled.

    ``rows`` has one for each step: its entry, its sd's entry, the sd's bounds, the data's precision, and that
    precision times the data's own estimate.
    """

    matrix: NDArray
    offset: NDArray
    rows: NDArray

    @classmethod
    def around(cls, peak: NDArray, covariance: NDArray, walks: Sequence[Steps], whitened: bool = False) -> Coordinates:
        """If ``whitened``, the other unknowns lose their correlations too: a sampler cannot learn so many."""
        places = [np.arange(len(peak))[walk.entries] for walk in walks]
        steps = np.concatenate([np.empty(0, dtype=int), *places])
        regression = covariance[:, steps] @ np.linalg.pinv(covariance[np.ix_(steps, steps)], hermitian=True)
        regression[steps] = np.eye(len(steps))
        shear, rotation, rows = np.eye(len(peak)), np.eye(len(peak)), [np.empty((0, 6))]
        shear[:, steps] = regression
        for walk, own in zip(walks, places, strict=True):
            variances, directions = np.linalg.eigh(covariance[np.ix_(own, own)])
            precision = np.maximum(1 / np.maximum(variances, 1e-12), walk.peak_sd**-2)
            rotation[np.ix_(own, own)] = directions
            data = (precision - walk.peak_sd**-2, precision * (peak[own] @ directions))
            rows.append(np.column_stack(np.broadcast_arrays(own, walk.sd_entry, *walk.sd_support, *data)))
        if whitened:
            others = np.setdiff1d(np.arange(len(peak)), [*steps, *(walk.sd_entry for walk in walks)])
            sizes, directions = np.linalg.eigh((covariance - regression @ covariance[steps])[np.ix_(others, others)])
            rotation[np.ix_(others, others)] = directions * np.sqrt(np.maximum(sizes, 1e-14)) @ directions.T
        return cls(shear @ rotation, peak - shear @ peak, np.concatenate(rows))

    def of(self, points: NDArray) -> NDArray:
        """Return the sampler's coordinates for each row of the model's unbounded values."""
        z = np.linalg.solve(self.matrix, (points - self.offset).T).T
        for entry, sd_entry, lower, upper, information, pull in self.rows:
            unbounded = z[:, int(sd_entry)]
            sd = lower + ((upper - lower) * expit(unbounded) if math.isfinite(upper) else np.exp(unbounded))
            variance = sd**2 / (1 + sd**2 * information)
            z[:, int(entry)] = (z[:, int(entry)] - variance * pull) / np.sqrt(variance)
        return z
