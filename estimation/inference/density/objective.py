"""What optimisers work on: the log-density on an unbounded scale, with its hyperparameters held still."""

from __future__ import annotations

import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from estimation.inference.density.compiled import CompiledDensity
from estimation.inference.density.log_density import LogDensity
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.parameters.normal_differences import FIXED, Deviation, deviations
from estimation.parameters.transforms import Transform

_DIFFERENCE_STEP = 1e-5
_SETTLED = 1e-3  # the log-likelihood that a Newton step could still gain


@dataclass(frozen=True)
class Mode:
    """A local maximum, on the unbounded scale. ``curvature`` is minus the Hessian there."""

    x: NDArray
    log_density: float
    curvature: NDArray
    converged: bool

    @property
    def height(self) -> float:
        """The first release's name for ``log_density``."""
        return self.log_density

    def covariance(self, least_curvature: float) -> NDArray:
        return inverse_with_floor(self.curvature, least_curvature)


def inverse_with_floor(precision: NDArray, least_eigenvalue: float) -> NDArray:
    eigenvalues, directions = np.linalg.eigh(precision)
    floor = max(least_eigenvalue, 1e-13 * eigenvalues.max(initial=0.0))
    covariance = (directions / np.maximum(eigenvalues, floor)) @ directions.T
    return (covariance + covariance.T) / 2


class Objective:
    """The likelihood, penalised by the walks' steps at their median sds. ``with_priors``, the posterior at those sds.

    ``normal_priors`` gives some unknowns, by index, a mean and sd on the unbounded scale in the place of their priors.
    """

    candidate_starts = 256  # the points of the priors among which a search picks its starts

    def __init__(
        self,
        likelihood: Likelihood,
        with_priors: bool = False,
        normal_priors: Mapping[int, tuple[float, float]] | None = None,
    ) -> None:
        self.likelihood, self.unknowns = likelihood, likelihood.unknowns
        self.transform = Transform(self.unknowns.items)
        priors = [item.prior if with_priors or item.is_measured else None for item in self.unknowns.items]
        dependences = []
        for block, entries in self.unknowns.estimated_blocks:
            dependence = block.dependence(entries.start, None)
            if dependence is not None:
                dependences.append(dependence)
        if normal_priors:
            rows = []
            for index, (mean, sd) in normal_priors.items():
                priors[index] = None
                rows.append(Deviation(place=index, mean_place=FIXED, mean=mean, sd_place=FIXED, sd=sd, factor=1.0))
            dependences.append(deviations(rows))
        self.log_density = LogDensity(self.transform, {0: likelihood.function}, priors, dependences)
        self._prior_terms = priors, dependences

    def losses(self, points: NDArray) -> NDArray:
        """Return the :meth:`loss` at each row. It takes no gradient, which is most of a large model's work."""
        function = self.likelihood.assembly.whole(with_gradient=False)
        log_density = LogDensity(self.transform, {0: function}, *self._prior_terms)
        return np.array([-log_density(point)[0] for point in points])

    def loss(self, x: NDArray) -> float:
        """Return minus the log-density, which is ∞ where the data are impossible."""
        return -self.log_density(x)[0]

    def loss_and_gradient(self, x: NDArray) -> tuple[float, NDArray]:
        value, gradient = self.log_density(x)
        return -value, -gradient

    def curvature(self, x: NDArray, central: bool = False) -> NDArray:
        """Return minus the Hessian, by differences of the exact gradient. Beside a cliff, they are one-sided."""
        matrix = np.eye(len(x))
        loss, gradient = self.loss_and_gradient(x)
        if not math.isfinite(loss):
            return matrix
        for i, step in enumerate(_DIFFERENCE_STEP * np.eye(len(x))):
            quotients = []
            for side in (1, -1):
                moved_loss, moved_gradient = self.loss_and_gradient(x + side * step)
                if math.isfinite(moved_loss):
                    quotients.append(side * (moved_gradient - gradient) / _DIFFERENCE_STEP)
                    if not central:
                        break
            if quotients:
                matrix[i] = sum(quotients) / len(quotients)
        return np.clip(np.nan_to_num((matrix + matrix.T) / 2), -1e100, 1e100)

    def optimize(self, start: NDArray, most_steps: int = 300) -> Mode:
        """Return the mode that Newton's method, in a trust region, reaches from ``start``."""
        x = start
        if len(x):
            options = {"gtol": 1e-6, "maxiter": most_steps, "initial_trust_radius": 0.5, "max_trust_radius": 4.0}
            with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
                x = minimize(
                    self.loss_and_gradient, x, jac=True, hess=self.curvature, method="trust-exact", options=options
                ).x
        value, gradient = self.log_density(x)
        mode = Mode(x, value, self.curvature(x, central=True), converged=False)
        gain = gradient @ mode.covariance(1e-3) @ gradient / 2
        return replace(mode, converged=bool(math.isfinite(value) and gain < _SETTLED))

    def optimize_along(self, start: NDArray, directions: NDArray, **options: float) -> tuple[NDArray, bool]:
        return maximize_along(self.log_density, start, directions, **options)


def maximize_along(
    density: CompiledDensity, start: NDArray, directions: NDArray, **options: float
) -> tuple[NDArray, bool]:
    """Return the best point of ``start + directions @ z`` by BFGS, with its ``options``; and whether it converged.

    This is quick if the directions, which are columns, whiten the density.
    """

    def loss_and_gradient(z: NDArray) -> tuple[float, NDArray]:
        value, gradient = density(start + directions @ z)
        return -value, -directions.T @ gradient

    if directions.shape[1] == 0:
        return start, True
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        end = minimize(loss_and_gradient, np.zeros(directions.shape[1]), jac=True, method="BFGS", options=options)
    return start + directions @ end.x, bool(end.success)
