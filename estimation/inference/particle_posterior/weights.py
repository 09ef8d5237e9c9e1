"""Importance weights: how many draws they are worth, whether their tail can be trusted, and resampling by them."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from estimation.inference.libraries import leave_one_out, pareto_smoothed

_NEGLIGIBLE = 50.0  # on the log scale
MOST_PARETO_K = 0.7


def normalised(log_weights: NDArray) -> NDArray:
    """Return weights that add up to 1; or zeros, if no draw has any."""
    if not np.isfinite(log_weights).any():
        return np.zeros(len(log_weights))
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def effective_size(log_weights: NDArray) -> float:
    weights = normalised(log_weights)
    return float(1 / (weights @ weights)) if weights.any() else 0.0


def pareto_k(log_weights: NDArray) -> float:
    """Return the shape of the weights' tail (Vehtari et al. 2024). Above 0.7, a few draws can sway any estimate."""
    if not np.isfinite(log_weights).any():
        return np.inf
    relative = np.maximum(log_weights - log_weights.max(), -_NEGLIGIBLE)
    return float(leave_one_out(-relative[:, np.newaxis])[1][0])


def smoothed(log_weights: NDArray) -> tuple[NDArray, float]:
    """Return the log-weights with their tail smoothed, if its Pareto k allows that; and that k.

    A particle filter now and then gives one estimate far too high, which alone would make the weights seem few.
    """
    shape = pareto_k(log_weights)
    if not 0 < shape <= MOST_PARETO_K:
        return log_weights, shape
    relative = log_weights - log_weights.max()
    return np.where(relative > -_NEGLIGIBLE, pareto_smoothed(np.maximum(relative, -_NEGLIGIBLE)), -np.inf), shape


def resampled(log_weights: NDArray, count: int, rng: np.random.Generator) -> NDArray:
    """Return rows by systematic resampling. Copies of a row are side by side, so R-hat and the ESS see them."""
    running = np.cumsum(normalised(log_weights))
    return np.searchsorted(running, (np.arange(count) + rng.random()) / count * running[-1], side="right")


def tempered(log_weights: NDArray, least_size: float) -> NDArray:
    """Return the log-weights times the highest of 1, 0.8, 0.64, ... that leaves them worth ``least_size`` draws."""
    least_size = min(least_size, np.isfinite(log_weights).sum() / 2)
    while effective_size(log_weights) < least_size:
        log_weights = 0.8 * log_weights
    return log_weights
