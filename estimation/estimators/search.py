"""Finding the highest peaks of a surface from several starts, or saying why the model cannot give the data."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from estimation.estimators.surface import Peak, Surface
from estimation.likelihood.study_likelihood import Likelihood
from simulators.errors import InputError, listed

_SCOUTS = 256
_STARTS = 8
_SAME_HEIGHT = 1e-2


def find_peaks(surface: Surface) -> list[Peak]:
    """Return the distinct peaks that were reached, highest first. The starts are fixed, so no seed is needed."""
    unknowns = surface.unknowns
    spread = qmc.Halton(len(unknowns), seed=0).random(_SCOUTS) if len(unknowns) else np.empty((0, 0))
    thetas = unknowns.at_quantiles(np.concatenate([np.full((1, len(unknowns)), 0.5), 0.005 + 0.99 * spread]))
    _refuse_impossible_data(surface.likelihood, thetas)
    scouts = surface.scale.unbounded(thetas)
    depths = np.array([surface.depth(x)[0] for x in scouts])
    chosen = dict.fromkeys([0, *np.argsort(depths)[: _STARTS - 1]])
    starts = [scouts[i] for i in chosen if math.isfinite(depths[i])]
    peaks: list[Peak] = []
    for peak in sorted(map(surface.climb, starts), key=lambda peak: -peak.height):
        if len(peaks) == 1 and peak.converged and not peaks[0].converged and _as_high(peak, peaks[0]):
            peaks[0] = peak
        elif not peaks or (peak.converged and not any(_same(peak, known) for known in peaks)):
            peaks.append(peak)
    return peaks


def _as_high(peak: Peak, other: Peak) -> bool:
    return abs(peak.height - other.height) <= _SAME_HEIGHT


def _same(peak: Peak, other: Peak) -> bool:
    """Height alone will not do: swapping two rates can give a second peak that is just as high."""
    return _as_high(peak, other) and (peak.x - other.x) @ other.curvature @ (peak.x - other.x) < 1


def _refuse_impossible_data(likelihood: Likelihood, thetas: NDArray) -> None:
    """Name the first observation that the model cannot produce anywhere in the range of the priors."""
    study, model = likelihood.study, likelihood.study.model
    tried = [likelihood(theta) for theta in thetas]
    solved = [found for found in tried if not np.isnan(found.terms).all()]
    if likelihood.series and not solved:
        likelihood.solver.solve()  # raises with the cause and the time, if the ODE is at fault
    for series in likelihood.series if solved else ():
        rows = likelihood.rows[series.name]
        means = np.array([found.means[rows] for found in solved])
        never = ~np.isfinite([found.terms[rows] for found in solved]).any(axis=0)
        nothing = (means == 0).all(axis=0)
        if series.noise.family != "normal" or nothing.all():
            never |= nothing & (series.values > 0)
        for i in np.flatnonzero(never)[:1]:
            time = series.times[i]
            when = f"t = {time:g}" + (f", {study.clock.day_ending(time)}" if study.clock.origin is not None else "")
            empty = [name for name, value in model.initial_state().items() if value == 0]
            raise InputError.at(
                series.file + (f", row {series.rows[i]}" if series.rows[i] else ""),
                f"series {series.name!r} has {series.values[i]:g} at {when}, but the model gives "
                f"{series.measures.text} = {means[0, i]:g} there, and no value of the estimated parameters mends that.",
                (f"These states start empty: {listed(empty)}. " if empty else "")
                + "Give the initial state a value or a prior, start the study earlier, or check 'measures'.",
            )
    if not any(math.isfinite(found.value) for found in tried):
        raise InputError.at(
            study.file,
            f"the data have no likelihood at any of {len(thetas)} points across the priors.",
            "Check that the priors keep every rate and initial state at zero or above.",
        )
