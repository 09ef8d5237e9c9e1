"""Draws around a maximum-likelihood fit: by a parametric bootstrap, or from the normal approximation."""

from __future__ import annotations

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import minimize

from estimation.executor import Executor
from estimation.inference.density.objective import Peak, Surface
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.mle.maximum_likelihood import MaximumLikelihood
from estimation.inference.mle.normal_approximation import approximate_draws
from simulators.bands import band
from simulators.errors import InputError, listed

_MOST_REPLICATES = 100_000
_REFITS_A_TASK = 25


@dataclass(frozen=True)
class Resamples:
    """``thetas`` has a row of the unknowns for each draw. ``failures`` are the draws that had to be left out."""

    method: str
    thetas: NDArray
    failures: int

    def to_dict(self, mle: MaximumLikelihood) -> dict[str, Any]:
        limits, sds = band(self.thetas), self.thetas.std(axis=0, ddof=1)
        parameters = {
            name: {"sd": sds[i], "lower": limits["lower"][i], "upper": limits["upper"][i]}
            if own.identifiable and i not in mle.traces
            else dict.fromkeys(("sd", "lower", "upper"))
            for i, (name, own) in enumerate(mle.parameters.items())
        }
        return {"method": self.method, "draws": len(self.thetas), "failures": self.failures, "parameters": parameters}

    def warnings(self) -> list[str]:
        if (share := self.failures / (self.failures + len(self.thetas))) <= 0.05:
            return []
        if self.method == "bootstrap":
            return [f"{share:.0%} of the bootstrap's refits did not settle and are left out, so it may be too narrow."]
        return [
            f"The likelihood is far from normal: {share:.0%} of the draws from its normal approximation fit badly and "
            "are left out. Bands and derived intervals are rough; use --bootstrap 200, or the posterior."
        ]


def normal_draws(likelihood: Likelihood, mle: MaximumLikelihood, count: int, rng: np.random.Generator) -> Resamples:
    """Draw about the MLE. Where the likelihood is flat, the draws follow the priors."""
    surface = Surface(likelihood)
    draws, sound = approximate_draws(surface, mle, count, rng)
    kept = draws[sound] if sound.sum() > 1 else np.tile(mle.peak.x, (2, 1))
    return Resamples("normal approximation", surface.scale.natural(kept)[0], int(np.sum(~sound)))


def bound_warnings(at_bound: Sequence[str], estimated: Collection[str]) -> list[str]:
    """Noise at its bound is common and harmless; one of the model's ``estimated`` parameters there is neither."""
    if not (names := [name for name in at_bound if name in estimated]):
        return []
    return [
        f"The best fit has {listed(names)} at the edge of what is possible, where neither the normal approximation "
        "nor the bootstrap holds. Bands, forecasts and plans from this fit are rough: use the posterior."
    ]


def flat_warnings(undetermined: Sequence[str], estimated: Collection[str]) -> list[str]:
    """Say where bands rest on priors, of the model's ``estimated`` parameters that the data leave ``undetermined``."""
    if not (names := [name for name in undetermined if name in estimated]):
        return []
    return [
        f"Where the data cannot determine {listed(names)}, bands and forecasts take their spread from the priors, "
        "roughly. The posterior does that exactly."
    ]


def check_bootstrap(likelihood: Likelihood, count: int) -> None:
    if not 20 <= count <= _MOST_REPLICATES:
        raise InputError.at("--bootstrap", f"{count} is not from 20 to {_MOST_REPLICATES:,}.", "Try 200.")
    if likelihood.study.visits:
        cause = "visits cannot be simulated again, as their times may depend on the patients' states."
        raise InputError.at("--bootstrap", cause, "Leave it out: the profile intervals stand.")


def bootstrap(
    likelihood: Likelihood, peak: Peak, count: int, rng: np.random.Generator, executor: Executor
) -> Resamples:
    """Simulate the data from the fit and fit them again, ``count`` times. Each time has its own random stream."""
    check_bootstrap(likelihood, count)
    streams = rng.spawn(count)
    tasks = [(likelihood, peak, streams[first : first + _REFITS_A_TASK]) for first in range(0, count, _REFITS_A_TASK)]
    sizes = [len(batch) for _, _, batch in tasks]
    found = [theta for part in executor.map(_refits, tasks, "refit", sizes=sizes) for theta in part]
    best = Surface(likelihood).scale.natural(peak.x)[0]
    return Resamples("bootstrap", np.array(found if len(found) > 1 else [best] * 2), count - len(found))


def _refits(likelihood: Likelihood, peak: Peak, streams: list[np.random.Generator]) -> list[NDArray]:
    whitener, found = np.linalg.cholesky(peak.covariance(1.0)), []
    theta = Surface(likelihood).scale.natural(peak.x)[0]
    for own in streams:
        surface = Surface(simulated(likelihood, theta, own))

        def depth(z: NDArray, surface: Surface = surface) -> tuple[float, NDArray]:
            value, gradient = surface.depth(peak.x + whitener @ z)
            return value, whitener.T @ gradient

        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            end = minimize(depth, np.zeros(len(whitener)), jac=True, method="BFGS", options={"gtol": 2e-3})
        x = peak.x + whitener @ end.x
        if end.success or (higher := surface.climb(x)).converged:
            found.append(surface.scale.natural(x if end.success else higher.x)[0])
    return found


def simulated(likelihood: Likelihood, theta: NDArray, rng: np.random.Generator) -> Likelihood:
    """Return the likelihood of new data drawn at ``theta``. Recorded events keep their time at risk."""
    means, ranges = likelihood(theta).means, []
    for series, whole in zip(likelihood.series, likelihood.study.series, strict=True):
        settings = likelihood.unknowns.noise_settings(series.name, theta[np.newaxis])
        gaps = series.periods_between(whole.spacing)
        values = series.noise.sample(means[np.newaxis, likelihood.rows[series.name]], settings, rng, gaps)[0]
        hidden = series.censored & (series.values <= values) & (values <= series.upper)
        ranges.append((np.where(hidden, series.values, values), np.where(hidden, series.upper, values)))
    return likelihood.with_data(ranges, rng.poisson(likelihood.expected_events(theta)))
