"""Finding the highest modes of a density from several starts, and telling which of them some draws have missed."""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.halton import halton_points
from estimation.inference.density.impossible_data import refuse_impossible_data
from estimation.inference.density.objective import Mode, Objective

_STARTS = 8
_SAME_DENSITY = 1e-2  # on the log scale
_DISTANCES = (2, 4, 6, 8, 11, 14, 17, 20, 23, 26, 29, 32, 36)  # on the unbounded scale; the last is a factor of 4e15
_CLEARLY_LOWER = 10.0
_MANY_UNKNOWNS = 12
_BFGS_STEPS_EACH = 10  # for each unknown
LEAST_SHARE = 0.02  # of the posterior, for a mode that must not be missed


def find_modes(objective: Objective, guess: NDArray | None = None) -> list[Mode]:
    """Return the distinct modes that were reached, highest first. The starts are fixed, so no seed is needed.

    A ``guess`` at the unknowns, such as an earlier fit, is one start more. It never takes the place of the others.
    """
    unknowns, transform = objective.unknowns, objective.transform
    spread = halton_points(objective.candidate_starts if len(unknowns) else 0, len(unknowns))
    spread[:, unknowns.effect_places] = 0.5  # extreme hazard ratios make slow starts, and lead to no other mode
    thetas = unknowns.at_quantiles(np.concatenate([np.full((1, len(unknowns)), 0.5), 0.005 + 0.99 * spread]))
    candidates = transform.unconstrain(thetas)
    losses = np.array([objective.loss(x) for x in candidates])
    chosen = dict.fromkeys([0, *np.argsort(losses)[: _STARTS - 1]])
    starts = [candidates[i] for i in chosen if math.isfinite(losses[i])]
    if not starts:
        starts = _better_beyond_priors(objective, candidates[0])
    refuse_impossible_data(objective.likelihood, thetas, [transform.constrain(x) for x in starts])
    reached = []
    if guess is not None and math.isfinite(objective.loss(transform.unconstrain(guess))):
        reached.append(objective.optimize(transform.unconstrain(guess)))
        starts = [x for x in starts if not _leads_to(reached[0], objective, x)]
    reached += [objective.optimize(x) for x in starts]
    highest = max(reached, key=lambda mode: mode.log_density)
    if not highest.converged or np.any(np.abs(np.diag(highest.curvature)[: len(unknowns.study.priors)]) < 1e-3):
        # Far from the right value, a parameter may have no slope to follow.
        reached += [objective.optimize(x) for x in _better_beyond_priors(objective, highest.x)]
    modes: list[Mode] = []
    for mode in sorted(reached, key=lambda mode: -mode.log_density):
        if len(modes) == 1 and mode.converged and not modes[0].converged and _as_high(mode, modes[0]):
            modes[0] = mode
        elif not modes or (mode.converged and not any(same_mode(mode, known) for known in modes)):
            modes.append(mode)
    return modes


def _leads_to(mode: Mode, objective: Objective, start: NDArray) -> bool:
    """Whether BFGS climbs from ``start`` to this mode. With many unknowns, that is far cheaper than Newton's method."""
    if len(start) < _MANY_UNKNOWNS or not mode.converged:
        return False
    root = np.linalg.cholesky(mode.covariance(1.0))
    end = objective.optimize_along(start, root, gtol=1e-2, maxiter=_BFGS_STEPS_EACH * len(start))[0]
    return same_mode(replace(mode, x=end, log_density=-objective.loss(end)), mode)


def _as_high(first: Mode, second: Mode) -> bool:
    return abs(first.log_density - second.log_density) <= _SAME_DENSITY


def same_mode(first: Mode, second: Mode) -> bool:
    """Density alone will not do: swapping two rates can give a second mode that is just as high."""
    gap = first.x - second.x
    return _as_high(first, second) and gap @ second.curvature @ gap < 1


def _better_beyond_priors(objective: Objective, centre: NDArray) -> list[NDArray]:
    """Move each of the model's unknowns alone, ever further each way. Return the points that fit best, if better."""
    loss_at_centre, better = objective.loss(centre), []
    for i, side in itertools.product(range(len(objective.unknowns.study.priors)), (-1, 1)):
        least_loss, best = loss_at_centre - _SAME_DENSITY, None
        for distance in _DISTANCES:
            x = centre.copy()
            x[i] += side * distance
            loss = objective.loss(x)
            if loss < least_loss:
                least_loss, best = loss, x
            elif loss > least_loss + _CLEARLY_LOWER:
                break
        if best is not None:
            better.append((least_loss, best))
    return [x for _, x in sorted(better, key=lambda pair: pair[0])[:_STARTS]]


def log_mass(mode: Mode) -> float:
    """Return the logarithm of the posterior's mass about a mode, by Laplace's approximation, up to a constant."""
    return float(mode.log_density + np.linalg.slogdet(mode.covariance(0.25))[1] / 2)


def major_modes(modes: list[Mode]) -> list[Mode]:
    """Keep the first mode, and others that hold a share of the posterior worth having."""
    return [mode for mode in modes if log_mass(mode) >= log_mass(modes[0]) + math.log(LEAST_SHARE)]


def is_missed(mode: Mode, draws: NDArray) -> bool:
    """Whether none of the ``draws``, on the unbounded scale, comes near the mode."""
    reach = len(mode.x) + 3 * math.sqrt(2 * len(mode.x))  # a chi-squared's mean plus 3 sd
    return bool(np.einsum("di,ij,dj->d", draws - mode.x, mode.curvature, draws - mode.x).min() > reach)
