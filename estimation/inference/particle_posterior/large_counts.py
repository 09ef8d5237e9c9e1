"""Telling from a few draws, with no particles, that counts are large enough for the moment filter alone.

Its error in a row is of the order of that row's uncertainty: 1 / √count, once the filter has found the path.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from estimation.inference.likelihood.chain_likelihood import ChainLikelihood
from estimation.inference.processes.particles.particle_filter import MOST_EXACT_IN_A_FIT

_LARGE_COUNT = 100.0
_CHECKED_DRAWS = 40


def has_large_counts(chain: ChainLikelihood) -> bool:
    """Whether a path has many events, and some series counts many of them a row."""
    largest = max(float(np.mean(term.values)) for _, term in chain.likelihood.path_terms)
    return largest >= _LARGE_COUNT and chain.filter.events > MOST_EXACT_IN_A_FIT


def sway_of_small_counts(chain: ChainLikelihood, thetas: NDArray) -> float:
    """Return the sd, over the posterior, of the log-likelihood of the rows in which the approximation is rough.

    Leaving those rows out altogether would move no estimate by more than so many of its sds. It is 0 if every state
    that matters is large throughout, and ∞ where it cannot tell: with binomial steps, or with a filtered rate.
    """
    likelihood, moments = chain.likelihood, chain.filter.moments
    if likelihood.unknowns.filtered_rates or likelihood.study.process.step is not None:
        return np.inf
    some = thetas[np.linspace(0, len(thetas) - 1, _CHECKED_DRAWS).astype(int)]
    paths, means, variances = moments.mean_columns(likelihood.assembly.values(some))
    columns = [column for column in moments.space.state_columns.values() if column < moments.space.observed_width]
    states = paths[:, 1:, columns]
    if np.all((states >= _LARGE_COUNT).all(axis=(0, 1)) | (states == 0).all(axis=(0, 1))):
        return 0.0
    if not has_large_counts(chain):
        return np.inf
    is_rough = ~((variances * _LARGE_COUNT < means**2) & (np.abs(means) > 0)).all(axis=0)
    return float(np.std([likelihood(theta).terms[is_rough].sum() for theta in some]))
