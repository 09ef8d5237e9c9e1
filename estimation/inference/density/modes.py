"""Finding the highest peaks of a surface from several starts, and telling which of them some draws have missed."""

from __future__ import annotations

import itertools
import math

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from estimation.inference.density.impossible_data import refuse_impossible_data
from estimation.inference.density.objective import Peak, Surface

_SCOUTS = 256
_STARTS = 8
_SAME_HEIGHT = 1e-2
_DISTANCES = (2, 4, 6, 8, 11, 14, 17, 20, 23, 26, 29, 32, 36)  # on the unbounded scale; the last is a factor of 4e15
_CLEARLY_LOWER = 10.0
LEAST_SHARE = 0.02  # of the posterior, for a peak that must not be missed


def find_peaks(surface: Surface) -> list[Peak]:
    """Return the distinct peaks that were reached, highest first. The starts are fixed, so no seed is needed."""
    unknowns = surface.unknowns
    spread = qmc.Halton(len(unknowns), seed=0).random(_SCOUTS) if len(unknowns) else np.empty((0, 0))
    thetas = unknowns.at_quantiles(np.concatenate([np.full((1, len(unknowns)), 0.5), 0.005 + 0.99 * spread]))
    points = surface.scale.unbounded(thetas)
    depths = np.array([surface.depth(x)[0] for x in points])
    chosen = dict.fromkeys([0, *np.argsort(depths)[: _STARTS - 1]])
    starts = [points[i] for i in chosen if math.isfinite(depths[i])]
    starts = starts or _better_beyond_priors(surface, points[0])
    refuse_impossible_data(surface.likelihood, thetas, [surface.scale.natural(x)[0] for x in starts])
    reached = [surface.climb(x) for x in starts]
    highest = max(reached, key=lambda peak: peak.height)
    if not highest.converged or np.any(np.abs(np.diag(highest.curvature)[: len(unknowns.study.priors)]) < 1e-3):
        # Far from the right value, a parameter may have no slope to follow.
        reached += [surface.climb(x) for x in _better_beyond_priors(surface, highest.x)]
    peaks: list[Peak] = []
    for peak in sorted(reached, key=lambda peak: -peak.height):
        if len(peaks) == 1 and peak.converged and not peaks[0].converged and _as_high(peak, peaks[0]):
            peaks[0] = peak
        elif not peaks or (peak.converged and not any(same_peak(peak, known) for known in peaks)):
            peaks.append(peak)
    return peaks


def _as_high(peak: Peak, other: Peak) -> bool:
    return abs(peak.height - other.height) <= _SAME_HEIGHT


def same_peak(peak: Peak, other: Peak) -> bool:
    """Height alone will not do: swapping two rates can give a second peak that is just as high."""
    return _as_high(peak, other) and (peak.x - other.x) @ other.curvature @ (peak.x - other.x) < 1


def _better_beyond_priors(surface: Surface, centre: NDArray) -> list[NDArray]:
    """Move each of the model's unknowns alone, ever further each way. Return the points that fit best, if better."""
    depth_at_centre, better = surface.depth(centre)[0], []
    for i, side in itertools.product(range(len(surface.unknowns.study.priors)), (-1, 1)):
        least_depth, best = depth_at_centre - _SAME_HEIGHT, None
        for distance in _DISTANCES:
            x = centre.copy()
            x[i] += side * distance
            depth = surface.depth(x)[0]
            if depth < least_depth:
                least_depth, best = depth, x
            elif depth > least_depth + _CLEARLY_LOWER:
                break
        if best is not None:
            better.append((least_depth, best))
    return [x for _, x in sorted(better, key=lambda pair: pair[0])[:_STARTS]]


def log_mass(peak: Peak) -> float:
    """Return the logarithm of the posterior's mass about a peak, by Laplace's approximation, up to a constant."""
    return float(peak.height + np.linalg.slogdet(peak.covariance(0.25))[1] / 2)


def weighty_peaks(peaks: list[Peak]) -> list[Peak]:
    """Keep the first peak, and others that hold a share of the posterior worth having."""
    return [peak for peak in peaks if log_mass(peak) >= log_mass(peaks[0]) + math.log(LEAST_SHARE)]


def is_missed(peak: Peak, draws: NDArray) -> bool:
    """Whether none of the ``draws``, on the unbounded scale, comes near the peak."""
    reach = len(peak.x) + 3 * math.sqrt(2 * len(peak.x))  # a chi-squared's mean plus 3 sd
    return bool(np.einsum("di,ij,dj->d", draws - peak.x, peak.curvature, draws - peak.x).min() > reach)
