"""A change of variables under which a posterior is nearly a standard normal, learnt from draws and their gradients.

    x = bent(centre + scale·skewed(y)),    y = offset + matrix @ z,    skewed′(y) = exp(−asinh(skew·y)).

``skewed`` grows as a square on one side and as a logarithm on the other. That is what the logarithm of a scale needs,
if the data allow it to be near zero: its density has a long tail on the left and a wall on the right.

The map is chosen to make the gradient at each draw as near to −z as it can be, which is to say by Fisher's divergence.
For a normal posterior that is exact, however few the draws. A poor map costs speed, never accuracy.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize
from scipy.special import wrightomega

from estimation.inference.nuts.bends import Bends

_PRIOR_DRAWS = 5  # the weight of the earlier map against the draws, which may be fewer than the unknowns
_MOST_SKEW = 0.8
_SKEW_PENALTY = 10.0  # on its square, against the divergence summed over the draws
_SKEW_STEPS, _SKEW_UNIT = 20, 0.1  # the search for it tries a step of one unit first
_LEAST_SKEW = 1e-4  # stands for none, as the formulas divide by it


class Mapped(NamedTuple):
    """The density's values, and the logarithm of each slope of ``skewed`` on the way to them."""

    x: NDArray
    log_slopes: NDArray


@dataclass(frozen=True)
class Standardization:
    """Its methods take vectors along the last axis."""

    bends: Bends
    centre: NDArray
    scale: NDArray
    skew: NDArray
    offset: NDArray
    matrix: NDArray

    @classmethod
    def of_normal(cls, mean: NDArray, covariance: NDArray) -> Standardization:
        scale, zeros = np.sqrt(np.diag(covariance)), np.zeros(len(mean))
        matrix = power(covariance / np.outer(scale, scale), 0.5)
        return cls(Bends.none(len(mean)), mean, scale, _never_zero(zeros), zeros, matrix)

    def to_density(self, z: NDArray) -> Mapped:
        log_slopes = -np.arcsinh(self.skew * (self.offset + z @ self.matrix.T))
        x = self.centre - self.scale * (2 * log_slopes + np.expm1(2 * log_slopes)) / (4 * self.skew)
        return Mapped(self.bends.to_density(x) if len(self.bends.places) else x, log_slopes)

    def to_sampler(self, x: NDArray) -> NDArray:
        y = _unskewed((self.bends.to_sampler(x) - self.centre) / self.scale, self.skew)[0]
        return np.linalg.solve(self.matrix, (y - self.offset).T).T

    def pull_back(self, mapped: Mapped, gradient: NDArray) -> NDArray:
        """Turn the gradient of a log-density into that of the standardized one, which has the Jacobian too."""
        gradient = self.scale * self.bends.pull_back(mapped.x, gradient)
        return _gradient_for_y(gradient, self.skew, np.exp(mapped.log_slopes)) @ self.matrix

    def push_forward(self, mapped: Mapped, gradient: NDArray) -> NDArray:
        """Undo :meth:`pull_back`."""
        for_y = gradient @ np.linalg.inv(self.matrix) + self.skew / np.cosh(mapped.log_slopes)
        return self.bends.push_forward(mapped.x, for_y * np.exp(-mapped.log_slopes) / self.scale)

    def refitted(self, draws: NDArray, gradients: NDArray) -> Standardization:
        """Return the map that suits these rows of x, and the log-density's gradients there."""
        bends = Bends.of(draws, np.median(draws, axis=0))
        fits = [self._fit(bends.take(np.arange(count)), draws, gradients) for count in range(len(bends.places) + 1)]
        best, (skew, divergence) = fits[0], fits[0].best_skew(self.skew)
        if len(fits) > 1:  # the search for the skew is the costly part, so only one number of bends gets its own
            bent = min(fits[1:], key=lambda fit: fit.divergence(self.skew)[0])
            bent_skew, bent_divergence = bent.best_skew(self.skew)
            if bent_divergence < divergence:
                best, skew = bent, bent_skew
        return best.standardization(skew)

    def _fit(self, bends: Bends, draws: NDArray, gradients: NDArray) -> _Fit:
        draws, gradients = bends.to_sampler(draws), bends.pull_back(draws, gradients)
        centre, scale = np.median(draws, axis=0), np.sqrt(_shrunk_variances(draws, self.scale))
        earlier = (self.scale / scale)[:, np.newaxis] * self.matrix
        return _Fit(bends, centre, scale, (draws - centre) / scale, gradients * scale, earlier)


@dataclass(frozen=True)
class _Fit:
    """The ``draws`` and ``gradients`` are straightened, centred and scaled. So is the ``earlier`` matrix."""

    bends: Bends
    centre: NDArray
    scale: NDArray
    draws: NDArray
    gradients: NDArray
    earlier: NDArray

    def standardization(self, skew: NDArray) -> Standardization:
        skew = _never_zero(skew)
        y, slopes = _unskewed(self.draws, skew)
        offset, matrix = self.linear_part(y, _gradient_for_y(self.gradients, skew, slopes))
        return Standardization(self.bends, self.centre, self.scale, skew, offset, matrix)

    def best_skew(self, start: NDArray) -> tuple[NDArray, float]:
        def in_units(scaled: NDArray) -> tuple[float, NDArray]:
            value, derivatives = self.divergence(_SKEW_UNIT * scaled)
            return value, _SKEW_UNIT * derivatives

        bounds = [(-_MOST_SKEW / _SKEW_UNIT, _MOST_SKEW / _SKEW_UNIT)] * len(start)
        options = {"maxfun": _SKEW_STEPS, "maxls": 5, "ftol": 1e-3}
        best = minimize(in_units, start / _SKEW_UNIT, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        return _SKEW_UNIT * best.x, best.fun

    def linear_part(self, y: NDArray, gradients: NDArray) -> tuple[NDArray, NDArray]:
        """Return the offset and matrix under which the draws and their gradients have the same covariance."""
        draw_root = power(_shrunk_covariance(y @ np.linalg.inv(self.earlier).T), 0.5)
        between = power(draw_root @ _shrunk_covariance(gradients @ self.earlier) @ draw_root, -0.5)
        matrix = self.earlier @ power(draw_root @ between @ draw_root, 0.5)
        return y.mean(axis=0) + matrix @ matrix.T @ gradients.mean(axis=0), matrix

    def divergence(self, skew: NDArray) -> tuple[float, NDArray]:
        """Return it for the best linear part, and its derivatives. As that part is the best, it may be held still."""
        skew = _never_zero(skew)
        y, slopes = _unskewed(self.draws, skew)
        gradients = _gradient_for_y(self.gradients, skew, slopes)
        offset, matrix = self.linear_part(y, gradients)
        inverse = np.linalg.inv(matrix)
        misses = (y - offset) @ inverse.T + gradients @ matrix
        # Each of these three is a derivative for the skew.
        roots = (slopes + 1 / slopes) / 2
        of_slopes = -self.draws / roots
        of_y = (self.draws / slopes - y) / skew
        of_gradients = of_slopes * (self.gradients - skew**2 * y / (slopes * roots**2)) - 1 / roots
        changes = (misses @ inverse) * of_y + (misses @ matrix.T) * of_gradients
        value = np.sum(misses**2) + _SKEW_PENALTY * skew @ skew
        return value / len(y), 2 * (changes.sum(axis=0) + _SKEW_PENALTY * skew) / len(y)


def _never_zero(skew: NDArray) -> NDArray:
    return np.where(np.abs(skew) < _LEAST_SKEW, _LEAST_SKEW, skew)


def _unskewed(scaled: NDArray, skew: NDArray) -> tuple[NDArray, NDArray]:
    """Return y and the slope there. The slope's square v solves v + log v = 1 − 4·skew·scaled."""
    slopes = np.sqrt(np.maximum(wrightomega(1 - 4 * skew * scaled), 1e-100))
    return (1 / slopes - slopes) / (2 * skew), slopes


def _gradient_for_y(gradient: NDArray, skew: NDArray, slopes: NDArray) -> NDArray:
    return gradient * slopes - 2 * skew / (slopes + 1 / slopes)


def _shrunk_variances(rows: NDArray, earlier_sds: NDArray) -> NDArray:
    return (len(rows) * rows.var(axis=0) + _PRIOR_DRAWS * earlier_sds**2) / (len(rows) + _PRIOR_DRAWS)


def _shrunk_covariance(rows: NDArray) -> NDArray:
    deviations = rows - rows.mean(axis=0)
    return (deviations.T @ deviations + _PRIOR_DRAWS * np.eye(rows.shape[1])) / (len(rows) + _PRIOR_DRAWS)


def power(matrix: NDArray, exponent: float) -> NDArray:
    """Of a symmetric matrix that is positive but for rounding."""
    eigenvalues, directions = np.linalg.eigh(matrix)
    return directions * np.maximum(eigenvalues, 1e-14 * eigenvalues.max()) ** exponent @ directions.T
