"""How far the score of a fit by a filter can be set beside others."""

from __future__ import annotations

import math
from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from estimation.inference.likelihood.chain_likelihood import ChainLikelihood
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.processes.particles.particle_filter import SECOND

_CHECKED_DRAWS = 32
_WANTED_SD, _MOST_SD = 0.5, 2.0  # of one log-likelihood by particles
_MOST_EFFORT = 0.1 * SECOND
_HARMLESS_ERROR = 1.0
_HIGHEST_DENSITY = 0.25  # a normal's at an sd of 1.6: up to there, it is within 2% of the chance of rounding to it


def approximation_error(likelihood: Likelihood, thetas: NDArray) -> float:
    """Return the moment filter's log-likelihood less the Markov chain's, at these rows; NaN if particles cannot tell.

    The logarithm of the particles' unbiased estimate is too low by half its variance.
    """
    study = likelihood.study
    if not (study.is_filtered and study.process.is_stochastic):
        return 0.0
    thetas, rng = thetas[np.linspace(0, len(thetas) - 1, _CHECKED_DRAWS).astype(int)], np.random.default_rng(0)
    chain = ChainLikelihood(likelihood, thetas)
    precision = chain.precision(thetas, _WANTED_SD, _MOST_EFFORT, rng)
    if not precision.sd <= _MOST_SD:
        return math.nan
    by_particles = chain.run(thetas, precision.particles, rng).log_likelihoods + precision.sd**2 / 2
    return float(np.median(chain.by_moments(thetas) - by_particles))


def approximation_doubts(scores: Mapping[str, float], errors: Mapping[str, float]) -> list[str]:
    """Say where the ``errors`` are half of a gap between ``scores`` or more. Both are log-likelihoods, best first."""
    unknown = [name for name, error in errors.items() if not math.isfinite(error)]
    if unknown:
        return [
            f"The score of {name} is the moment filter's approximation, and the particle filter is too noisy there to "
            "check it. Compare such fits by their forecasts, with `backtest`."
            for name in unknown
        ]
    first, *rest = scores
    doubts = []
    for name in rest:
        gap, error = scores[first] - scores[name], abs(errors[first] - errors[name])
        if error > max(_HARMLESS_ERROR, gap / 2):
            doubts.append(
                f"{first} leads {name} by {gap:.1f} in log-likelihood, but by the particle filter, the moment filter's "
                f"approximation moves that gap by about {error:.1f}. Compare them by their forecasts, with `backtest`."
            )
    return doubts


def sharply_predicted(likelihood: Likelihood, theta: NDArray) -> list[str]:
    """Name the series of whole numbers whose density under a filter is no stand-in for a probability."""
    if not likelihood.study.is_filtered:
        return []
    terms, names = likelihood(theta).terms, []
    for observation in likelihood.study.path_observations:
        values = observation.observed().values
        if observation.is_discrete or np.any(values % 1):
            continue
        if values.min() <= 1 or terms[likelihood.rows[observation.name]].max() > math.log(_HIGHEST_DENSITY):
            names.append(observation.name)
    return names
