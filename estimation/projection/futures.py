"""Where each draw stands at the end of the data, and where its random walks go from there."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from estimation.inference.processes.filtered_paths import FilteredPaths
from estimation.inference.unknowns import Unknowns
from estimation.projection.paths import solve_paths
from estimation.study.study import Study
from simulators.inputs import Curve, Draws

_CHECKED_DRAWS = 1000


def future_curves(
    unknowns: Unknowns, draws: Draws, step_sds: Mapping[str, NDArray], until: float, rng: np.random.Generator
) -> dict[str, Curve]:
    """Return the curves, each random walk with new steps beyond its last knot, as far as ``until``."""
    curves = dict(draws.curves)
    for block, _ in unknowns.blocks:
        if block.name in step_sds:
            curves[block.name] = block.future(curves[block.name], step_sds, until, rng)
    return curves


def known_end_state(study: Study) -> NDArray | None:
    """Return the state at the end of the data, if it was seen whole and needs no fit."""
    for observation in study.observations:
        if (state := observation.known_state_at(study.end)) is not None:
            return state
    return None


def end_states(unknowns: Unknowns, thetas: NDArray, past: FilteredPaths | None = None) -> dict[str, NDArray]:
    """Return each state at the end of the data, for each row of ``thetas``."""
    study = unknowns.study
    if (last := known_end_state(study)) is not None:
        return {name: np.full(len(thetas), value) for name, value in zip(study.model.states, last, strict=True)}
    if past is not None:
        return {name: np.maximum(counts, 0.0) for name, counts in past.end_states.items()}
    ends = solve_paths(unknowns, thetas, unknowns.model_draws(thetas), (), np.array([study.end])).states
    signed = study.model.signed_states
    return {name: path[:, 0] if name in signed else np.maximum(path[:, 0], 0.0) for name, path in ends.items()}


def past_warnings(unknowns: Unknowns, thetas: NDArray) -> list[str]:
    """Return what is wrong with the paths that lead to :func:`end_states`, and so with whatever starts from those."""
    if unknowns.study.is_filtered or known_end_state(unknowns.study) is not None:
        return []
    return [f"Before the end of the data: {text}" for text in _warnings_until(unknowns, thetas, unknowns.study.end)]


def derived_warnings(unknowns: Unknowns, thetas: NDArray) -> list[str]:
    """Return what is wrong with the paths that lead to a ``[derived]`` quantity beyond the fitted ones."""
    study = unknowns.study
    latest = max((derived.time for derived in study.derived.values()), default=0.0)
    if latest <= (study.end if study.path_observations else 0.0):
        return []
    warnings = _warnings_until(unknowns, thetas, latest)
    return [f"On the way to [derived] at t = {latest:g}: {text}" for text in warnings]


def _warnings_until(unknowns: Unknowns, thetas: NDArray, until: float) -> list[str]:
    rows = np.arange(0, len(thetas), max(1, len(thetas) // _CHECKED_DRAWS))
    draws = unknowns.model_draws(thetas[rows])
    return solve_paths(unknowns, thetas[rows], draws, (), np.array([until]), lenient=True).warnings
