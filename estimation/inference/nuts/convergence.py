"""Summaries of draws, and the verdict on whether the chains converged."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimation.inference.nuts.mixing import effective_size, normal_scores, r_hat, split_chains
from estimation.inference.thresholds import DIVERGENT_SHARE, LEAST_ESS, MOST_R_HAT
from simulators.errors import listed

_AT_ONCE = 8  # quantities, whose draws then stay in the processor's cache
_FEWEST_DRAWS = 4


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
        return _summaries(draws[np.newaxis])[0]


def marginals(variables: Mapping[str, NDArray]) -> dict[str, Marginal]:
    """Summarise each scalar, and each element of a vector as ``name[k]``. All have the same chains and draws."""
    named = {}
    for name, draws in variables.items():
        if draws.ndim == 2:
            named[name] = draws
        else:
            named |= {f"{name}[{k}]": draws[..., k] for k in range(draws.shape[2])}
    summaries = []
    for batch in itertools.batched(named.values(), _AT_ONCE, strict=False):
        summaries += _summaries(np.array(batch, dtype=float))
    return dict(zip(named, summaries, strict=True))


@np.errstate(all="ignore")
def _summaries(draws: NDArray) -> list[Marginal]:
    """Summarise [quantity, chain, draw]. Diagnostics need a few draws, all of them numbers; R-hat needs two chains."""
    pooled = draws.reshape(len(draws), -1)
    median, lower, upper = np.quantile(pooled, [0.5, 0.025, 0.975], axis=1)
    sd = pooled.std(axis=1, ddof=1)
    diagnostics = np.full((4, len(draws)), np.nan)
    if draws.shape[2] >= _FEWEST_DRAWS:
        halves = split_chains(draws)
        scores = normal_scores(halves)
        if draws.shape[1] > 1:
            distances = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
            of_centre, of_spread = r_hat(scores), r_hat(normal_scores(distances))
            diagnostics[0] = np.where(of_spread > of_centre, of_spread, of_centre)
        diagnostics[1] = effective_size(scores)
        diagnostics[2] = np.minimum(*(effective_size(halves <= end[:, None, None]) for end in (lower, upper)))
        diagnostics[3] = sd / np.sqrt(effective_size(halves))
        diagnostics[:, np.isnan(pooled).any(axis=1)] = np.nan
    rows = np.column_stack([pooled.mean(axis=1), sd, median, lower, upper, *diagnostics])
    return [Marginal(*row) for row in rows.tolist()]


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
