"""Draws around a maximum-likelihood fit: by a parametric bootstrap, or from the normal approximation."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.executor import Executor
from estimation.inference.checkpoints import NO_CHECKPOINTS, Checkpoints
from estimation.inference.density.objective import Mode, Objective
from estimation.inference.likelihood.counting import not_counting
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.mle.maximum_likelihood import MaximumLikelihood
from estimation.inference.mle.normal_approximation import approximate_draws
from estimation.parameters.transforms import Transform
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
        parameters = {}
        for i, (name, estimate) in enumerate(mle.parameters.items()):
            parameters[name] = dict.fromkeys(("sd", "lower", "upper"))
            if estimate.identifiable and i not in mle.traces:
                parameters[name] = {"sd": sds[i], "lower": limits["lower"][i], "upper": limits["upper"][i]}
        return {"method": self.method, "draws": len(self.thetas), "failures": self.failures, "parameters": parameters}

    def warnings(self) -> list[str]:
        if (share := self.failures / (self.failures + len(self.thetas))) <= 0.05:
            return []
        if self.method == "bootstrap":
            return [f"{share:.0%} of the bootstrap's refits did not settle and are left out, so it may be too narrow."]
        return [
            f"The likelihood is far from normal: {share:.0%} of the draws from its normal approximation fit badly and "
            "are left out. Bands and derived intervals are rough; use `bootstrap=200`, or the posterior."
        ]


def normal_draws(likelihood: Likelihood, mle: MaximumLikelihood, count: int, rng: np.random.Generator) -> Resamples:
    """Draw about the MLE. Where the likelihood is flat, the draws follow the priors."""
    objective = Objective(likelihood)
    draws, sound = approximate_draws(objective, mle, count, rng)
    kept = draws[sound] if sound.sum() > 1 else np.tile(mle.peak.x, (2, 1))
    return Resamples("normal approximation", objective.transform.constrain(kept), int(np.sum(~sound)))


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
        raise InputError.at("bootstrap", f"{count} is not from 20 to {_MOST_REPLICATES:,}.", "Try 200.")
    if likelihood.study.is_filtered:
        cause = "a filtered study cannot be bootstrapped, as new outbreaks would not be like this one: many die out."
        raise InputError.at("bootstrap", cause, "Leave it out: the profile intervals stand, and so does the posterior.")
    for term in likelihood.terms:
        if obstacle := term.why_not_simulated():
            raise InputError.at("bootstrap", obstacle, "Leave it out: the profile intervals stand.")


def bootstrap(
    likelihood: Likelihood,
    mode: Mode,
    count: int,
    rng: np.random.Generator,
    executor: Executor,
    checkpoints: Checkpoints = NO_CHECKPOINTS,
) -> Resamples:
    """Simulate the data from the fit and fit them again, ``count`` times. Each time has its own random stream."""
    check_bootstrap(likelihood, count)
    streams = rng.spawn(count)
    tasks = [(likelihood, mode, streams[first : first + _REFITS_A_TASK]) for first in range(0, count, _REFITS_A_TASK)]
    sizes = [len(batch) for _, _, batch in tasks]

    def refit_all() -> NDArray:
        with not_counting():  # or the run's count would depend on whether workers did this
            return np.array([theta for part in executor.map(_refits, tasks, "refit", sizes=sizes) for theta in part])

    thetas = list(checkpoints.stage(f"bootstrap of {count}", refit_all))
    failures = count - len(thetas)
    if len(thetas) < 2:
        thetas = [Transform(likelihood.unknowns.items).constrain(mode.x)] * 2
    return Resamples("bootstrap", np.array(thetas), failures)


def _refits(likelihood: Likelihood, mode: Mode, streams: list[np.random.Generator]) -> list[NDArray]:
    """Return the MLE of new data from each of the random ``streams``, where its search converged."""
    transform, whitener = Transform(likelihood.unknowns.items), np.linalg.cholesky(mode.covariance(1.0))
    theta, refitted = transform.constrain(mode.x), []
    for rng in streams:
        objective = Objective(likelihood.simulated(theta, rng))
        x, converged = objective.optimize_along(mode.x, whitener, gtol=2e-3)
        if not converged:
            by_newton = objective.optimize(x)
            x, converged = by_newton.x, by_newton.converged
        if converged:
            refitted.append(transform.constrain(x))
    return refitted
