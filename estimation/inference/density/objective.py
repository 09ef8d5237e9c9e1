"""The surface that optimisers climb: the likelihood on an unbounded scale, with penalties and perhaps priors."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import expit, logit

from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.unknowns import Unknown
from estimation.parameters.prior_densities import log_priors, prior_row

_STEP = 1e-4
_SETTLED = 1e-3  # the log-likelihood that a Newton step could still gain


class Scale:
    """Maps each unknown to the whole line: by its logarithm, its logit, or in units of its prior's spread."""

    def __init__(self, items: Sequence[Unknown]) -> None:
        self.lower, self.upper = np.reshape([item.support for item in items], (-1, 2)).T
        above, below = np.isfinite(self.lower), np.isfinite(self.upper)
        self.boxed, self.open = above & below, ~above & ~below
        self.offset = np.where(above, self.lower, np.where(below, self.upper, 0.0))
        self.unit = np.where(self.boxed, self.upper - self.lower, np.where(below, -1.0, 1.0))
        for i in np.flatnonzero(self.open).tolist():
            prior = items[i].prior
            assert prior is not None
            self.offset[i], self.unit[i] = prior.median, np.ptp(prior.distribution.ppf([0.16, 0.84])) / 2

    def natural(self, x: NDArray) -> tuple[NDArray, NDArray]:
        """Return the unknowns and their derivatives."""
        grown, share = np.exp(np.minimum(x, 700.0)), expit(x)
        value = np.where(self.open, x, np.where(self.boxed, share, grown))
        slope = np.where(self.open, 1.0, np.where(self.boxed, share * expit(-x), grown))
        return self.offset + self.unit * value, self.unit * slope

    def unbounded(self, theta: NDArray) -> NDArray:
        value = (theta - self.offset) / self.unit
        with np.errstate(all="ignore"):
            return np.where(self.open, value, np.where(self.boxed, logit(value), np.log(value)))


@dataclass(frozen=True)
class Peak:
    """A local maximum. ``curvature`` is minus the Hessian there."""

    x: NDArray
    height: float
    curvature: NDArray
    converged: bool

    def covariance(self, least_curvature: float) -> NDArray:
        sizes, directions = np.linalg.eigh(self.curvature)
        covariance = (
            directions / np.maximum(sizes, max(least_curvature, 1e-13 * sizes.max(initial=0.0)))
        ) @ directions.T
        return (covariance + covariance.T) / 2


class Surface:
    """The log-likelihood less the walks' penalties; ``with_priors``, the log posterior density at those step sds.

    ``normal_priors`` gives some unknowns, by index, a mean and sd on the unbounded scale in the place of their priors.
    """

    def __init__(self, likelihood: Likelihood, with_priors: bool = False) -> None:
        self.likelihood, self.with_priors = likelihood, with_priors
        self.unknowns = likelihood.unknowns
        self.scale = Scale(self.unknowns.items)
        self._priors = np.array([prior_row(item.prior) for item in self.unknowns.items if with_priors])
        self.normal_priors: dict[int, tuple[float, float]] = {}
        self._walks = [(block.entries, block.walk.penalty_sd) for block in self.unknowns.walks.values()]

    def depth(self, x: NDArray) -> tuple[float, NDArray]:
        """Return minus the height, and its gradient."""
        value, gradient = self._without_priors(x)
        if self.with_priors and math.isfinite(value):
            below, at, above = self._log_priors(x)
            value, gradient = value - at.sum(), gradient - (above - below) / (2 * _STEP)
        return (value, gradient) if np.isfinite([value, *gradient]).all() else (math.inf, np.zeros(len(x)))

    def curvature(self, x: NDArray, central: bool = False) -> NDArray:
        """Differentiate the exact gradient."""
        here = self._without_priors(x)
        matrix = np.eye(len(x))
        for i, step in enumerate(np.eye(len(x)) * (_STEP / 10) if math.isfinite(here[0]) else ()):
            ahead = self._without_priors(x + step)
            behind = self._without_priors(x - step) if central or not math.isfinite(ahead[0]) else (math.inf, here[1])
            sides = [side if math.isfinite(side[0]) else here for side in (ahead, behind)]
            width = step[i] * sum(side is not here for side in sides)
            matrix[i] = (sides[0][1] - sides[1][1]) / width if width else matrix[i]
        if self.with_priors and math.isfinite(here[0]):
            below, at, above = self._log_priors(x)
            with np.errstate(invalid="ignore"):
                matrix -= np.diag((above - 2 * at + below) / _STEP**2)
        return np.clip(np.nan_to_num((matrix + matrix.T) / 2), -1e100, 1e100)

    def climb(self, x: NDArray) -> Peak:
        """Go up from ``x`` by Newton's method in a trust region."""
        if len(x):
            options = {"gtol": 1e-6, "maxiter": 300, "initial_trust_radius": 0.5, "max_trust_radius": 4.0}
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                x = minimize(self.depth, x, jac=True, hess=self.curvature, method="trust-exact", options=options).x
        depth, gradient = self.depth(x)
        peak = Peak(x, -depth, self.curvature(x, central=True), converged=False)
        gain = gradient @ peak.covariance(1e-3) @ gradient / 2
        return Peak(x, -depth, peak.curvature, converged=bool(math.isfinite(depth) and gain < _SETTLED))

    def _without_priors(self, x: NDArray) -> tuple[float, NDArray]:
        theta, slope = self.scale.natural(x)
        found = self.likelihood(theta)
        if not math.isfinite(found.value):
            return math.inf, found.gradient
        value, gradient = found.value, found.gradient
        for entries, sd in self._walks:
            steps = np.diff(np.log(theta[entries])) / sd
            value -= steps @ steps / 2
            gradient[entries] += np.diff(np.concatenate([[0.0], steps, [0.0]])) / sd / theta[entries]
        return -value, -gradient * slope

    def _log_priors(self, x: NDArray) -> NDArray:
        """Return each prior's log-density on the unbounded scale: just below ``x``, at it, and just above."""
        points = x + np.array([[-_STEP], [0.0], [_STEP]])
        theta, slope = self.scale.natural(points)
        log_priors(self._priors, theta, densities := np.empty_like(theta))
        with np.errstate(all="ignore"):
            densities += np.where([bool(item.prior) for item in self.unknowns.items], np.log(np.abs(slope)), 0.0)
        for i, (mean, sd) in self.normal_priors.items():
            densities[:, i] = -(((points[:, i] - mean) / sd) ** 2) / 2
        return densities
