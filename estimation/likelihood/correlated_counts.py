"""The compiled likelihood of autocorrelated counts. ``studies/correlated_counts.py`` states the model."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray

from estimation.likelihood.densities import count_in_range
from estimation.studies.correlated_counts import LONGER_MEMORY, MEAN_OFFSET, MOST_PARTS
from simulators.kernels.cache import allocating_helper, helper

# What the forward pass keeps of each row. The last three are derivatives of the row's term.
_TERM, _ERROR, _WEIGHT, _WAITED, _BY_MEAN, _BY_WEIGHT, _BY_SD = range(7)
_ROUNDING = 1e-9


@helper
def _forward(
    form: int, y: NDArray, upper: NDArray, gaps: NDArray, mean: NDArray, sd: float, rho: float, kept: NDArray
) -> None:
    """With w the weight of the last count, the dispersion is sd²·(1 − w²)/(1 + sd²·w²) + (1 − 1/parts)·(1 − w²)/μ."""
    phi, variance = rho + LONGER_MEMORY[form] * (1.0 - rho), sd * sd
    error, weight, parts = 0.0, 0.0, 1
    for i in range(y.size):
        waited = max(round(gaps[i]), 1) - 1
        if waited:
            error, weight = error * phi**waited, weight * phi**waited
        mu = max(mean[i], 0.0) * (1.0 + error)
        fresh, damping = 1.0 - weight * weight, 1.0 / (1.0 + variance * weight * weight)
        counting = (1.0 - 1.0 / parts) / max(mu, 1e-9)
        dispersion = fresh * (variance * damping + counting)
        if mean[i] > (0.0 if y[i] > 0.0 else -_ROUNDING):
            term, by_mu, by_dispersion = count_in_range(y[i], upper[i], mu, dispersion, parts)
        else:
            term, by_mu, by_dispersion = -math.inf, 0.0, 0.0
        row = kept[i]
        row[_TERM], row[_ERROR], row[_WEIGHT], row[_WAITED] = term, error, weight, waited
        row[_BY_MEAN] = by_mu - (by_dispersion * fresh * counting / mu if mu > 1e-9 else 0.0)
        row[_BY_WEIGHT] = -2.0 * weight * by_dispersion * (variance * (1.0 + variance) * damping**2 + counting)
        row[_BY_SD] = 2.0 * sd * by_dispersion * fresh * damping**2
        if upper[i] > y[i]:  # a suppressed count carries nothing over
            error, weight = phi * error, phi * weight
        else:
            error = phi * error + rho * (y[i] - mu) / (max(mean[i], 0.0) + MEAN_OFFSET)
            weight, parts = rho, int(min(max(y[i] // 2.0, 1.0), MOST_PARTS[form]))


@helper
def _backward(
    form: int, share: float, y: NDArray, upper: NDArray, mean: NDArray, rho: float, kept: NDArray, mean_bar: NDArray
) -> tuple[float, float]:
    """Add ``share`` times the gradient of one form's log-likelihood to ``mean_bar``; return those for sd and rho."""
    phi = rho + LONGER_MEMORY[form] * (1.0 - rho)
    sd_bar, rho_bar, phi_bar, error_bar, weight_bar = 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(y.size - 1, -1, -1):
        row, model_mean = kept[i], max(mean[i], 0.0)
        error, weight, mu_bar = row[_ERROR], row[_WEIGHT], share * row[_BY_MEAN]
        phi_bar += error_bar * error
        if upper[i] > y[i]:
            phi_bar += weight_bar * weight
            weight_bar *= phi
        else:
            offset_mean = model_mean + MEAN_OFFSET
            surprise = (y[i] - model_mean * (1.0 + error)) / offset_mean
            rho_bar += error_bar * surprise + weight_bar
            mu_bar -= error_bar * rho / offset_mean
            mean_bar[i] -= error_bar * rho * surprise / offset_mean
            weight_bar = 0.0
        mean_bar[i] += mu_bar * (1.0 + error)
        error_bar = phi * error_bar + mu_bar * model_mean
        weight_bar += share * row[_BY_WEIGHT]
        sd_bar += share * row[_BY_SD]
        if row[_WAITED] and phi > 0.0:
            phi_bar += (error_bar * error + weight_bar * weight) * row[_WAITED] / phi
        if row[_WAITED]:
            error_bar, weight_bar = error_bar * phi ** row[_WAITED], weight_bar * phi ** row[_WAITED]
    return sd_bar, rho_bar + phi_bar * (1.0 - LONGER_MEMORY[form])


@allocating_helper
def correlated_counts(
    y: NDArray, upper: NDArray, gaps: NDArray, mean: NDArray, sd: float, rho: float, terms: NDArray, mean_bar: NDArray
) -> tuple[float, float]:
    """The likelihood is the mean of the two forms'. A row's term is its log-chance given the rows before it.

    Fill ``terms`` and ``mean_bar``, and return the derivatives for ``sd`` and ``rho``.
    """
    kept = np.empty((2, y.size, 7))
    for form in range(2):
        _forward(form, y, upper, gaps, mean, sd, rho, kept[form])
    first, second, both = 0.0, 0.0, 0.0
    for i in range(y.size):
        if not kept[0, i, _TERM] + kept[1, i, _TERM] > -math.inf:
            terms[i] = -math.inf
            continue
        first, second, before = first + kept[0, i, _TERM], second + kept[1, i, _TERM], both
        both = max(first, second) + math.log(0.5 + 0.5 * math.exp(-abs(first - second)))
        terms[i] = both - before
    sd_bar, rho_bar = 0.0, 0.0
    for form in range(2):
        share = 0.5 * math.exp((second if form else first) - both)
        by_sd, by_rho = _backward(form, share, y, upper, mean, rho, kept[form], mean_bar)
        sd_bar, rho_bar = sd_bar + by_sd, rho_bar + by_rho
    return sd_bar, rho_bar
