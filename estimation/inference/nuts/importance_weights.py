"""Places at which to take a first look at a standardized posterior, and the rows of them that stand for its draws."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import gammaln, softmax

from estimation.inference.particle_posterior.proposal import student_log_density

_FREEDOMS = (40, 5)  # of the t distributions that stand for the standard normal, half each
_LEAST_EFFECTIVE_SHARE = 0.3


def student_proposals(count: int, size: int, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
    """Return so many rows, and their log-density but for a constant."""
    freedoms = rng.choice(_FREEDOMS, (count, 1))
    z = rng.standard_normal((count, size)) * np.sqrt(freedoms / rng.chisquare(freedoms))
    log_densities = []
    for freedom in _FREEDOMS:
        log_peak = gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size / 2 * np.log(freedom)
        log_densities.append(log_peak + student_log_density(z, freedom))
    return z, np.logaddexp.reduce(log_densities)


def resampled_rows(log_weights: NDArray) -> NDArray:
    """Return rows that stand for the weighted ones. The weights are flattened until enough of the rows count."""
    usable = np.flatnonzero(np.isfinite(log_weights))
    if not len(usable):
        return usable
    exponent = 1.0
    while 1 / np.sum(softmax(exponent * log_weights[usable]) ** 2) < _LEAST_EFFECTIVE_SHARE * len(usable):
        exponent *= 0.8
    positions = (np.arange(len(usable)) + 0.5) / len(usable)
    return usable[np.searchsorted(np.cumsum(softmax(exponent * log_weights[usable])), positions)]
