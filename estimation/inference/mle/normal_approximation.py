"""The normal approximation about a maximum-likelihood fit, and what stands in for it where the likelihood is flat."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
import scipy  # its parts load at first use
from numpy.typing import NDArray
from scipy.linalg import qr
from scipy.special import chdtri

from estimation.inference.density.objective import Mode, Objective
from estimation.inference.mle.maximum_likelihood import MaximumLikelihood

_LEAST_CURVATURE = 0.1  # flatter than this, a normal would spread over a factor of 500 and more
_PRIOR_POINTS = 64
_LONGEST_STEP = 1.0  # along a ridge, on the unbounded scale


@dataclass(frozen=True)
class _Normal:
    """``root`` turns standard normals into offsets from the ``centre``. It has no part in a flat direction."""

    centre: NDArray
    root: NDArray
    weight: float


def flat_unknowns(objective: Objective, mle: MaximumLikelihood) -> list[int]:
    """Return one unknown for each direction in which the likelihood is flat. Given these, the data settle the rest."""
    inside = np.array([i for i in range(len(mle.theta)) if i not in mle.traces], dtype=int)
    sizes, directions = np.linalg.eigh(mle.peak.curvature[np.ix_(inside, inside)])
    has_prior = np.array([objective.unknowns.items[i].prior is not None for i in inside], dtype=bool)
    flat = directions[has_prior][:, sizes <= _LEAST_CURVATURE]
    if not flat.size:
        return []
    most_involved = qr(flat.T, pivoting=True)[2][: flat.shape[1]]
    return sorted(inside[has_prior][most_involved].tolist())


def approximate_draws(
    objective: Objective, mle: MaximumLikelihood, count: int, rng: np.random.Generator
) -> tuple[NDArray, NDArray]:
    """Return draws on the unbounded scale, and whether each fits the data as well as a normal's draws would.

    An unknown at its bound stays there in half of the draws. In the others it follows its profile inwards, until
    √(2·drop) is the size of a standard normal.
    """
    mode, normals = mle.peak, _normals(objective, mle)
    weights = np.array([normal.weight for normal in normals])
    # Systematic resampling: each normal gets its share of the pairs of draws, to within one.
    pairs = count // 2
    chosen = np.searchsorted(np.cumsum(weights), (np.arange(pairs) + 0.5) / pairs * weights.sum())
    offsets = np.array([normals[i].root @ rng.standard_normal(normals[i].root.shape[1]) for i in chosen])
    offsets = np.vstack([offsets, -offsets])
    centres = np.tile([normals[i].centre for i in chosen], (2, 1))
    on_profile = np.zeros(len(centres), dtype=bool)
    for roots, points in mle.traces.values():
        reach = rng.standard_normal(len(centres))
        centres[reach > 0] += np.transpose([np.interp(reach[reach > 0], roots, path) for path in points.T]) - mode.x
        on_profile |= reach > 0
    largest_drop = chdtri(len(mode.x), 1e-4)  # twice as far down as a normal would ever go

    def fit_well(points: NDArray) -> NDArray:
        return objective.losses(points) + mode.log_density < largest_drop

    draws = centres + offsets
    sound = fit_well(draws)
    # A setting of the noise that is near zero is far from normal on this scale, which does the model's draws no harm.
    of_noise, retried = list(objective.unknowns.setting_places.values()), draws.copy()
    retried[:, of_noise] = centres[:, of_noise]
    again = ~sound & (retried != draws).any(axis=1)
    draws[again], sound[again] = retried[again], fit_well(retried[again])
    again = ~sound & on_profile  # far along a profile, the curvature at the mode says nothing
    draws[again], sound[again] = centres[again], fit_well(centres[again])
    return draws, sound


def _normals(objective: Objective, mle: MaximumLikelihood) -> list[_Normal]:
    """Return the normal at the mode; and if some unknowns are flat, one for each of many values from their priors.

    A ridge bends, so the other unknowns are fitted anew at each value, whose weight is then its likelihood.
    """
    mode, flat = mle.peak, flat_unknowns(objective, mle)
    settled = np.array([i for i in range(len(mode.x)) if i not in flat and i not in mle.traces], dtype=int)
    normals = [_Normal(mode.x, _root(mode.curvature, settled), 1.0)]
    if not flat:
        return normals
    quantiles = np.full((_PRIOR_POINTS, len(mode.x)), 0.5)
    quantiles[:, flat] = scipy.stats.qmc.Sobol(len(flat), scramble=False).random(_PRIOR_POINTS) + 0.5 / _PRIOR_POINTS
    targets = objective.transform.unconstrain(objective.unknowns.at_quantiles(quantiles))[:, flat]
    reached = [mode]
    for target in sorted(targets, key=lambda values: np.abs(values - mode.x[flat]).max()):
        point = min(reached, key=lambda known: np.abs(known.x[flat] - target).max())
        steps = math.ceil(np.abs(point.x[flat] - target).max() / _LONGEST_STEP)
        for values in np.linspace(point.x[flat], target, steps + 1)[1:]:
            point = _refit(objective, point, flat, values, settled)
            if not math.isfinite(point.log_density):
                break
            reached.append(point)
        else:
            weight = math.exp(min(point.log_density - mode.log_density, 0.0))
            normals.append(_Normal(point.x, _root(point.curvature, settled), weight))
    return normals


def _root(curvature: NDArray, settled: NDArray) -> NDArray:
    sizes, directions = np.linalg.eigh(curvature[np.ix_(settled, settled)])
    root = np.zeros((len(curvature), len(settled)))
    root[settled] = directions / np.sqrt(np.maximum(sizes, _LEAST_CURVATURE))
    return root


def _refit(objective: Objective, near: Mode, held: list[int], values: NDArray, settled: NDArray) -> Mode:
    """Return the best fit with the ``held`` unknowns at these ``values``, starting from a fit ``near`` it."""
    root, moved = _root(near.curvature, settled), near.x.copy()
    moved[held] = values
    along_ridge = moved - root @ root.T @ near.curvature @ (moved - near.x)
    start = min(along_ridge, moved, key=objective.loss)
    x = objective.optimize_along(start, root, gtol=1e-2, maxiter=50)[0]
    return Mode(x, -objective.loss(x), objective.curvature(x), converged=True)
