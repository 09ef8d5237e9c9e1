"""The posterior, as an ``Estimator``."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from estimation.inference.checkpoints import NO_CHECKPOINTS, Checkpoints
from estimation.inference.estimator import Estimates, Estimator, IntervalEstimate, UnknownDraws
from estimation.inference.filtered_draws import draw_paths
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.earlier_draws import EarlierDraws

if TYPE_CHECKING:
    from estimation.inference.nuts.posterior import Posterior


@dataclass(frozen=True)
class NutsEstimator(Estimator["Posterior"]):
    seed: int
    progress: Callable[[str], None] | None = None
    extend: Callable[[Any], None] | None = None
    earlier: EarlierDraws | None = None
    checkpoints: Checkpoints = NO_CHECKPOINTS
    may_try_nuts: bool = True

    def estimate(self, likelihood: Likelihood) -> Estimates[Posterior]:
        from estimation.inference.nuts.posterior import draw_posterior  # nutpie is slow to import

        posterior = draw_posterior(
            likelihood, self.seed, self.progress, self.extend, self.earlier, self.checkpoints, self.may_try_nuts
        )
        return _estimates(posterior, self.seed)


@dataclass(frozen=True)
class PartOfJointFit(Estimator["Posterior"]):
    """One region's part of the posterior of all regions, which has been drawn already."""

    posterior: Posterior
    seed: int

    def estimate(self, likelihood: Likelihood) -> Estimates[Posterior]:
        return _estimates(self.posterior, self.seed)


def _estimates(posterior: Posterior, seed: int) -> Estimates[Posterior]:
    intervals = {
        name: IntervalEstimate(marginal.median, marginal.lower, marginal.upper)
        for name, marginal in posterior.parameters.items()
    }
    likelihood, rng = posterior.likelihood, np.random.default_rng([seed, 6])
    paths = posterior.paths or draw_paths(likelihood, posterior.chains.thetas, rng)
    draws = UnknownDraws(posterior.thetas, posterior.step_sds, "posterior", posterior.warnings, paths)
    return Estimates(posterior, intervals, draws, posterior.converged, posterior.warnings)
