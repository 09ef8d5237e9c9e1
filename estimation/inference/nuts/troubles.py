"""What else can be wrong with some chains, and what to try then."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.thresholds import DIVERGENT_SHARE
from estimation.study.study import NUTS, Sampling
from simulators.errors import listed

_CHECKED_DRAWS = 100


def missed_mode(names: list[str], theta: NDArray) -> str:
    values = listed(f"{name} = {value:.3g}" for name, value in zip(names, theta, strict=True))
    return f"the posterior has another peak that no chain visited, at {values}"


def second_try(first: Sampling, divergent_share: float, mixed: bool) -> Sampling:
    """Chains that ``mixed`` and only diverged need smaller steps more than further draws."""
    if divergent_share < DIVERGENT_SHARE:
        careful = 0.95
    elif divergent_share < 4 * DIVERGENT_SHARE:
        careful = 0.98
    else:
        careful = 0.99
    draws = (2 if mixed else 3) * first.draws
    target_accept = max(first.target_accept, careful)
    return replace(first, draws=draws, tune=round(1.5 * first.tune), target_accept=target_accept, algorithm=NUTS)


def advice(troubles: list[str], sampling: Sampling, mode_count: int) -> str:
    longer = 2 * sampling.draws if sampling.algorithm == NUTS else max(2 * sampling.draws, 2 * Sampling.draws)
    remedy = (
        "Quite different values fit these data about equally well: rule one set out with a prior or with more data."
        if mode_count > 1
        else "Try fixing or narrowing the parameters that the data say little about, or a model that fits better; "
        f"or sample longer, with draws = {longer} under [sampler]."
    )
    return f"The posterior did not converge, even at a second try: {'; '.join(troubles)}. {remedy}"


def solver_error_in(likelihood: Likelihood, thetas: NDArray) -> float:
    if not likelihood.path_terms:
        return 0.0
    strict = Likelihood(likelihood.study, max(likelihood.tolerance / 1000, 1e-12))
    chosen = thetas[:: max(1, len(thetas) // _CHECKED_DRAWS)]
    errors = np.array([strict(theta).value - likelihood(theta).value for theta in chosen])
    # The strict solver can run out of steps where the usual one does not.
    return float(np.ptp(errors[np.isfinite(errors)])) if np.isfinite(errors).mean() >= 0.9 else np.inf
