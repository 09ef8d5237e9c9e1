"""The points of a maximum-likelihood fit, or of a posterior, at which a prognosis is worked out."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from estimation.inference.filtered_draws import with_mean_paths
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.mle.maximum_likelihood import MaximumLikelihood
from estimation.inference.mle.resampling import normal_draws
from estimation.inference.unknowns import Unknowns
from estimation.parameters.transforms import Transform
from estimation.prognosis.fitted_rates import DRAWS, NUDGE, POSTERIOR, FitPoints
from estimation.study.study import Study

_FLAT = 0.01  # a curvature on the unbounded scale, whose interval would span a factor of 1e17
_NEARLY_FLAT = 0.5


def points_of_fit(likelihood: Likelihood, mle: MaximumLikelihood, thetas: NDArray, method: str) -> FitPoints | None:
    """``thetas`` are the fit's draws, with every knot. Return None if it has no stays or visits, or no unknowns."""
    if not (likelihood.study.histories and len(mle.theta)):
        return None
    if method == POSTERIOR:
        return FitPoints(np.median(thetas, axis=0), thetas[:0], thetas[:0], _thinned(thetas), method)
    return _about_mle(likelihood, mle, thetas, method)


def _about_mle(likelihood: Likelihood, mle: MaximumLikelihood, thetas: NDArray, method: str) -> FitPoints:
    sizes, directions = np.linalg.eigh(mle.peak.curvature)
    nudged = mle.peak.x + NUDGE * directions.T[sizes < _FLAT]
    plausible = mle.plausible if _is_far_from_normal(mle) else nudged[:0]
    points = Transform(likelihood.unknowns.items).constrain(np.vstack([mle.peak.x, nudged, plausible]))
    centre, nudged, plausible = np.split(with_mean_paths(likelihood, points)[0], [1, 1 + len(nudged)])
    return FitPoints(centre[0], nudged, plausible, _thinned(thetas), method)


def points_of_records(study: Study, mle: MaximumLikelihood) -> FitPoints:
    """Where the peak is sharp, the draws need no more evaluations of the likelihood, which may be costly."""
    rng = np.random.default_rng(0)
    if _is_far_from_normal(mle):
        likelihood = Likelihood(study)
        resamples = normal_draws(likelihood, mle, DRAWS, rng)
        return _about_mle(likelihood, mle, resamples.thetas, resamples.method)
    offsets = rng.multivariate_normal(np.zeros(len(mle.theta)), mle.peak.covariance(_FLAT), DRAWS // 2)
    thetas = Transform(Unknowns(study).items).constrain(mle.peak.x + np.vstack([offsets, -offsets]))
    return FitPoints(mle.theta, thetas[:0], thetas[:0], thetas, "normal approximation")


def _is_far_from_normal(mle: MaximumLikelihood) -> bool:
    return bool(mle.traces or np.any(np.linalg.eigvalsh(mle.peak.curvature) < _NEARLY_FLAT))


def _thinned(thetas: NDArray) -> NDArray:
    return thetas[np.unique(np.linspace(0, len(thetas) - 1, DRAWS).astype(int))]
