"""Completing draws of a filtered study's unknowns with what the filter integrated out: their paths and knots."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from estimation.inference.estimator import UnknownDraws
from estimation.inference.likelihood.chain_likelihood import ChainLikelihood
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.processes.filtered_paths import FilteredPaths
from estimation.inference.processes.process import Process


def draw_paths(likelihood: Likelihood, thetas: NDArray, rng: np.random.Generator) -> FilteredPaths | None:
    """Return a path for each row of the likelihood's unknowns, given the data; or None if those alone fix it."""
    process: Process = likelihood.process
    if likelihood.study.is_filtered and likelihood.study.process.is_stochastic:
        process = ChainLikelihood(likelihood, thetas).filter
    return process.draw_paths(likelihood.assembly.values(thetas), rng)


def with_mean_paths(likelihood: Likelihood, thetas: NDArray) -> tuple[NDArray, FilteredPaths | None]:
    """Return rows of the complete unknowns, with each filtered rate at its smoothed estimate; and the mean paths."""
    paths = likelihood.process.mean_paths(likelihood.assembly.values(thetas))
    return (thetas if paths is None else likelihood.unknowns.with_knots(thetas, paths.knots)), paths


def completed(
    likelihood: Likelihood, thetas: NDArray, paths: FilteredPaths | None, source: str, warnings: tuple[str, ...] = ()
) -> UnknownDraws:
    """Return rows of the likelihood's unknowns, each with its path if it has one, as draws that the model can run."""
    unknowns = likelihood.unknowns
    step_sds = unknowns.complete.step_sds(dict(zip(unknowns.names, thetas.T, strict=True)), len(thetas))
    complete = thetas if paths is None else unknowns.with_knots(thetas, paths.knots)
    return UnknownDraws(complete, step_sds, source, warnings, paths)
