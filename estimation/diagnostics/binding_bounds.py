"""Whether the counts that a study calls lower bounds are what holds its fit up.

A complete count, taken as "this or more", favours too high a curve. Far below the curve it does nothing.
"""

from __future__ import annotations

import numpy as np

from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.projection.fits import Fit

_CHECKED_DRAWS = 200
_LEAST_SWAY = 0.5  # in sds of an estimate


def sway_of_bounds(likelihood: Likelihood, fit: Fit) -> dict[str, float]:
    """Return the sd, over the draws, of each series' bounds' log-likelihood.

    To first order, leaving those rows out would move some quantity by that many of its sds, and none by more.
    """
    bounded = [series for series in likelihood.series if series.incomplete_periods and series.incomplete.any()]
    if not bounded or len(fit.thetas) < 2:
        return {}
    thetas = likelihood.unknowns.without_knots(fit.thetas, fit.step_sds)
    chosen = thetas[np.unique(np.linspace(0, len(thetas) - 1, _CHECKED_DRAWS).astype(int))]
    terms = np.array([likelihood(theta).terms for theta in chosen])
    terms = terms[np.isfinite(terms).all(axis=1)]
    if len(terms) < 2:
        return {}
    return {
        series.name: float(terms[:, likelihood.rows[series.name]][:, series.incomplete].sum(axis=1).std())
        for series in bounded
    }


def binding_bounds(likelihood: Likelihood, fit: Fit) -> list[str]:
    return [
        f"The lower bounds of {name!r} pull the fit upward, as some are about as high as complete counts would be. "
        "If those periods' reports are nearly all in, growth at the end comes out too high: lower 'incomplete' to the "
        "periods that are well short."
        for name, sway in sway_of_bounds(likelihood, fit).items()
        if sway > _LEAST_SWAY
    ]
