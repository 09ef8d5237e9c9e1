"""Summaries of draws, and the verdict on whether the chains converged."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimation.inference.libraries import az, quietly
from estimation.inference.thresholds import DIVERGENT_SHARE, LEAST_ESS, MOST_R_HAT
from simulators.errors import listed


@dataclass(frozen=True)
class Marginal:
    """``lower`` and ``upper`` are the 2.5% and 97.5% quantiles. ``mcse`` is the Monte Carlo error of the mean."""

    mean: float
    sd: float
    median: float
    lower: float
    upper: float
    r_hat: float
    ess_bulk: float
    ess_tail: float
    mcse: float

    @classmethod
    def of(cls, draws: NDArray) -> Marginal:
        """Summarise an array of [chain, draw]."""
        with quietly():
            quantiles = np.quantile(draws, [0.5, 0.025, 0.975])
            sizes = az.ess(draws, method="bulk"), az.ess(draws, method="tail", prob=(0.025, 0.975))
            numbers = (draws.mean(), draws.std(ddof=1), *quantiles, az.rhat(draws), *sizes, az.mcse(draws))
        return cls(*(float(np.squeeze(number)) for number in numbers))


def marginals(variables: Mapping[str, NDArray]) -> dict[str, Marginal]:
    """Summarise each scalar, and each element of a vector as ``name[k]``."""
    summaries = {}
    for name, draws in variables.items():
        if draws.ndim == 2:
            summaries[name] = Marginal.of(draws)
        else:
            summaries |= {f"{name}[{k}]": Marginal.of(draws[..., k]) for k in range(draws.shape[2])}
    return summaries


def shortfalls(parameters: Mapping[str, Marginal], divergences: int, draws: int) -> list[str]:
    """Say in which ways the chains fall short of convergence. A diagnostic that is no number counts against them."""
    troubles = []
    if apart := {name: m.r_hat for name, m in parameters.items() if not m.r_hat <= MOST_R_HAT}:
        worst = np.max(list(apart.values()))
        troubles.append(
            f"the chains disagree on {listed(apart)} (R-hat up to {worst:.3f}; at most {MOST_R_HAT} passes)"
        )
    if few := {name: m.ess_bulk for name, m in parameters.items() if not m.ess_bulk >= LEAST_ESS}:
        worst = np.min(list(few.values()))
        troubles.append(f"{listed(few)} had too few effective draws (as few as {worst:.0f}; {LEAST_ESS} are needed)")
    if divergences >= DIVERGENT_SHARE * draws:
        troubles.append(f"{divergences:,} of {draws:,} draws diverged (under {DIVERGENT_SHARE:.1%} passes)")
    return troubles
