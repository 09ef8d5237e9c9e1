"""R-hat and effective sample sizes (Vehtari and others, 2021) of many quantities at once, as [quantity, chain, draw].

They equal ArviZ's, which takes one quantity at a time, and longer to import than a small fit takes to run.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri


def split_chains(draws: NDArray) -> NDArray:
    """Make two chains of each one's halves, so that a drift shows as a disagreement."""
    half = draws.shape[2] // 2
    return np.concatenate([draws[..., :half], draws[..., -half:]], axis=1)


def normal_scores(draws: NDArray) -> NDArray:
    """Replace each draw by the normal quantile of its rank in all chains. Equal draws share their mean rank."""
    pooled = draws.reshape(len(draws), -1)
    count = pooled.shape[1]
    score_of_half_rank = ndtri((np.arange(2, 2 * count + 1) / 2 - 3 / 8) / (count + 1 / 4))
    scores = np.empty(pooled.shape)
    for values, row in zip(pooled, scores, strict=True):
        order = np.argsort(values)
        ordered = values[order]
        edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        row[order] = np.repeat(score_of_half_rank[edges[:-1] + edges[1:] - 1], np.diff(edges))
    return scores.reshape(draws.shape)


def r_hat(draws: NDArray) -> NDArray:
    """Return Gelman and Rubin's ratio of the spread in all chains to that within one."""
    length = draws.shape[2]
    between = length * draws.mean(axis=2).var(axis=1, ddof=1)
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    return np.sqrt((between / within + length - 1) / length)


def effective_size(draws: NDArray) -> NDArray:
    """Return how many independent draws would give as precise a mean, by Geyer's initial monotone sequence."""
    draws = np.asarray(draws, dtype=float)
    _, chains, length = draws.shape
    correlations = _autocorrelations(draws)
    even = correlations[:, 0 : length - 1 : 2]
    pairs = even + correlations[:, 1::2]

    # Pairs of lags are summed up to the first that is not positive, after which they are noise.
    is_beyond = ~(pairs > 0) | (2 * np.arange(pairs.shape[1]) + 1 >= length - 3)
    quantities, end = np.arange(len(draws)), is_beyond.argmax(axis=1)
    is_summed = np.arange(pairs.shape[1]) < end[:, np.newaxis]
    total = np.sum(np.minimum.accumulate(pairs, axis=1), axis=1, where=is_summed)
    last_lag = even[quantities, end]
    last_lag = np.where(pairs[quantities, end] >= 0, last_lag, np.maximum(last_lag, 0))
    correlation_time = np.maximum(2 * total - 1 + last_lag, 1 / np.log10(chains * length))

    sizes = np.where(np.isnan(correlations[:, 1]), np.nan, chains * length / correlation_time)
    spread = np.ptp(draws, axis=(1, 2))
    is_constant = np.isfinite(spread) & (spread <= np.finfo(float).resolution * np.abs(draws).max(axis=(1, 2)))
    return np.where(is_constant, chains * length, sizes)


def _autocorrelations(draws: NDArray) -> NDArray:
    """Return [quantity, lag]. Chains that disagree raise the correlation at every lag."""
    length, means = draws.shape[2], draws.mean(axis=2, keepdims=True)
    padded = 1 << (2 * length - 1).bit_length()
    spectra = np.fft.rfft(draws - means, padded)
    power = (spectra.real**2 + spectra.imag**2).mean(axis=1)
    covariances = np.fft.irfft(power, padded)[:, :length] / length
    within = covariances[:, :1] * length / (length - 1)
    overall = covariances[:, :1] + means.var(axis=1, ddof=1)
    correlations = 1 - (within - covariances) / overall
    correlations[:, 0] = 1
    return correlations
