"""A cheap stand-in for a standardized posterior, fitted to its gradients (after Zhang, Shahbaba and Zhao 2017).

    log q(z) = −|z|²/2 + tilt·z + Σ weight·√(1 + (direction·z + shift)²).

Each term of the sum is a rounded crease. The creases are placed at random, and least squares gives their weights.
Beyond the points to which it was fitted, q could rise again, so a wall is added there.

A chain moves on q, and the posterior then accepts the move or not. So a poor surrogate costs speed, never accuracy.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from estimation.inference.density.compiled import SIGNATURE, CompiledDensity
from simulators.kernels.runtime import vectors
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.tables import BoundFunction, RealMatrix, Reals, reader

_CREASES_AN_UNKNOWN, _MOST_CREASES = 32, 768  # multiples of the width of a vector
_SHARPNESS = 0.5  # the length of a direction
_PENALTY = 0.3  # on the weights' squares, in the information that one point gives about each
_WITHIN_RADIUS = 0.95  # of the points
_FEW_UNKNOWNS = 10  # with fewer, it is widened no more
_WALL = 2.0  # the curvature that is added beyond that radius
_OUTLYING = 1.5  # a point counts half if its squared gradient, less the normal's, is so many times the median


class Surrogate(NamedTuple):
    """``directions`` has a column for each crease. ``precision`` multiplies the normal's term and the wall's."""

    precision: float
    radius: float
    tilt: Reals
    directions: RealMatrix
    shifts: Reals
    weights: Reals

    @classmethod
    def fitted(cls, z: NDArray, gradients: NDArray, rng: np.random.Generator) -> Surrogate:
        """Fit one to the log-density's ``gradients`` at the rows of ``z``, which need not be its draws."""
        excess, count = gradients + z, min(_CREASES_AN_UNKNOWN * z.shape[1], _MOST_CREASES)
        squares = np.sum(excess**2, axis=1)
        trust = 1 / (1 + squares / (_OUTLYING * np.median(squares) + 1e-12))
        # The posterior departs from the normal along the directions in which its gradients do.
        directions = excess[rng.integers(len(z), size=count)] + 1e-9 * rng.standard_normal((count, z.shape[1]))
        directions *= _SHARPNESS / np.linalg.norm(directions, axis=1, keepdims=True)
        shifts = rng.standard_normal(count)
        across = z @ directions.T + shifts
        slopes = across / np.sqrt(1 + across**2)
        mean_slopes, mean_excess = trust @ slopes / trust.sum(), trust @ excess / trust.sum()
        roots = np.sqrt(trust)[:, np.newaxis]
        slopes = roots * (slopes - mean_slopes)
        # A crease's gradient is its slope times its direction, so the normal equations factorise.
        information = (slopes.T @ slopes) * (directions @ directions.T)
        information[np.diag_indices(count)] += _PENALTY * np.trace(information) / (count * trust.sum()) + 1e-9
        scores = np.sum((slopes.T @ (roots * (excess - mean_excess))) * directions, axis=1)
        weights = cho_solve(cho_factor(information), scores)
        radius = float(np.quantile(np.linalg.norm(z, axis=1), _WITHIN_RADIUS))
        return cls(1.0, radius, mean_excess - (mean_slopes * weights) @ directions, directions.T, shifts, weights)

    def widened(self, spread: float) -> Surrogate:
        """Return a power of it. For a normal, the logarithm of the ratio of the two has about this ``spread`` as sd."""
        exponent = 1 - spread * math.sqrt(2 / max(len(self.tilt), _FEW_UNKNOWNS))
        return self._replace(
            precision=exponent * self.precision, tilt=exponent * self.tilt, weights=exponent * self.weights
        )

    def compiled(self) -> CompiledDensity:
        bound = BoundFunction(c_function(_log_density, SIGNATURE), self)
        return CompiledDensity(len(self.tilt), bound.call, bound)


_read_table = reader(Surrogate)


def _log_density(size: int, z: Any, gradient: Any, value: Any, address: int) -> int:
    table = _read_table(address)
    count, numbers = vectors.vector_count(len(table.shifts)), table.shifts.copy()
    across, weights = vectors.vectors_of(numbers), vectors.vectors_of(table.weights)
    for i in range(size):
        directions = vectors.row_of(table.directions, i)
        for k in range(count):
            across[k] = across[k] + z[i] * directions[k]
    heights, slopes = vectors.spread(0.0), across
    for k in range(count):
        root = vectors.sqrt(1.0 + across[k] * across[k])
        heights = heights + weights[k] * root
        slopes[k] = weights[k] * across[k] / root
    squares = 0.0
    for i in range(size):
        squares += z[i] * z[i]
    distance = math.sqrt(squares)
    beyond = max(distance - table.radius, 0.0)
    value[0] = vectors.sum_of(heights) - table.precision * (squares + _WALL * beyond * beyond) / 2
    pull = table.precision * (1 + _WALL * beyond / max(distance, table.radius))
    for i in range(size):
        directions, along = vectors.row_of(table.directions, i), vectors.spread(0.0)
        for k in range(count):
            along = along + slopes[k] * directions[k]
        value[0] += z[i] * table.tilt[i]
        gradient[i] = vectors.sum_of(along) + table.tilt[i] - pull * z[i]
    return 0
