"""The summary's ``process``, and the smoothed knots that a filtered fit adds to its MLE."""

from __future__ import annotations

from dataclasses import asdict

import numpy as np
from numpy.typing import NDArray

from estimation.inference.filtered_draws import with_mean_paths
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.particle_posterior.correction import Correction
from estimation.results.summaries.mle import ParameterEstimate
from estimation.results.summaries.process import CorrectionSummary
from simulators.bands import band


def correction_summary(correction: Correction) -> CorrectionSummary:
    known = {key: value for key, value in asdict(correction).items() if value is not None}
    return CorrectionSummary.from_dict(known)


def smoothed_knots(likelihood: Likelihood, best: NDArray, thetas: NDArray) -> dict[str, ParameterEstimate]:
    """Return each knot that the filter integrated out, at the ``best`` fit. ``thetas`` give its interval."""
    unknowns = likelihood.unknowns
    if not unknowns.filtered_rates:
        return {}
    estimates, limits, knots = with_mean_paths(likelihood, best[np.newaxis])[0][0], band(thetas), {}
    for i, name in enumerate(unknowns.complete.names):
        if name not in unknowns.names:
            lower, upper = (limits["lower"][i], limits["upper"][i]) if len(thetas) > 1 else (None, None)
            knots[name] = ParameterEstimate(estimate=estimates[i], lower=lower, upper=upper, identifiable=True)
    return knots
