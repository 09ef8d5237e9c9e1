"""Climbing a density with few gradients. At each step, Newton's method takes one for each unknown, and BFGS one."""

from __future__ import annotations

import math
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.modes import find_modes, same_mode
from estimation.inference.density.objective import Mode, Objective
from estimation.inference.likelihood.study_likelihood import Likelihood

_FEW_UNKNOWNS = 5
_LONGEST_STEP = 1.0  # on the unbounded scale. Far from the priors, a model can be very slow to solve
_LEAST_CURVATURE = 1e-2
_FIRST_LEAST_CURVATURE = 1.0
_ROUNDS = 6  # each starts from the exact curvature
_STEPS_A_ROUND = 30
_HALVINGS = 8
_ENOUGH_DESCENT = 1e-4
_SMALL_GAIN = 1e-4
_SETTLED = 1e-2  # the log-density that a Newton step could still gain
_NEAR = 0.25  # a squared distance from a known mode, in its sds


class QuasiNewtonObjective(Objective):
    """A climb ends as soon as it comes upon a mode that an earlier one reached."""

    candidate_starts = 64

    def __init__(self, likelihood: Likelihood, with_priors: bool = False) -> None:
        super().__init__(likelihood, with_priors)
        self._known: list[Mode] = []

    def optimize(self, start: NDArray, most_steps: int = _ROUNDS * _STEPS_A_ROUND) -> Mode:
        """Return the mode that BFGS reaches from ``start``."""
        mode, least_curvature = self._mode_at(start, central=False), _FIRST_LEAST_CURVATURE
        for _ in range(math.ceil(most_steps / _STEPS_A_ROUND)):
            if not math.isfinite(mode.log_density):
                break
            x, has_stopped = self._climb(mode.x, _positive_inverse(mode.curvature, least_curvature))
            if (known := self._known_at(x, -self.loss(x))) is not None:
                return known
            mode, least_curvature = self._mode_at(x, central=has_stopped), _LEAST_CURVATURE
            if has_stopped and mode.converged:
                higher = self._off_saddle(mode)
                if higher is None:
                    self._known.append(mode)
                    break
                mode = replace(self._mode_at(higher, central=False), converged=False)
        return mode

    def _off_saddle(self, mode: Mode) -> NDArray | None:
        """Return a higher point, if this is no peak. Between two rates that can be swapped, there is no slope."""
        eigenvalues, directions = np.linalg.eigh(mode.curvature)
        if eigenvalues[0] > -_LEAST_CURVATURE:
            return None
        step = directions[:, 0] * min(_LONGEST_STEP, (-eigenvalues[0]) ** -0.5)
        best = min(mode.x + step, mode.x - step, key=self.loss)
        return best if -self.loss(best) > mode.log_density + _SETTLED else None

    def _mode_at(self, x: NDArray, central: bool) -> Mode:
        (value, gradient), curvature = self.log_density(x), self.curvature(x, central)
        gain = gradient @ Mode(x, value, curvature, False).covariance(_LEAST_CURVATURE) @ gradient / 2
        return Mode(x, value, curvature, converged=bool(math.isfinite(value) and gain < _SETTLED))

    def _known_at(self, x: NDArray, log_density: float) -> Mode | None:
        for mode in self._known:
            gap = x - mode.x
            if 0 <= gap @ mode.curvature @ gap < _NEAR and -_SETTLED < mode.log_density - log_density < _NEAR:
                return mode
        return None

    def _climb(self, x: NDArray, inverse_curvature: NDArray) -> tuple[NDArray, bool]:
        """Return where one round of steps ends, and whether it had nothing more to gain."""
        loss, gradient = self.loss_and_gradient(x)
        for _ in range(_STEPS_A_ROUND):
            step = -inverse_curvature @ gradient
            if -step @ gradient / 2 < _SMALL_GAIN or self._known_at(x, -loss) is not None:
                return x, True
            step *= min(_LONGEST_STEP / np.abs(step).max(), 1.0)
            for _ in range(_HALVINGS):
                new_loss, new_gradient = self.loss_and_gradient(x + step)
                if new_loss <= loss + _ENOUGH_DESCENT * step @ gradient:
                    break
                step /= 3
            else:
                return x, True
            inverse_curvature = _updated(inverse_curvature, step, new_gradient - gradient)
            x, loss, gradient = x + step, new_loss, new_gradient
        return x, False


class RegressionObjective(QuasiNewtonObjective):
    """For records with effects, which have many unknowns and may have many rows. Newton's method ends a new climb."""

    def optimize(self, start: NDArray, most_steps: int = _ROUNDS * _STEPS_A_ROUND) -> Mode:
        known = list(self._known)
        mode = super().optimize(start, most_steps)
        if not any(mode is other for other in known):
            mode = Objective.optimize(self, mode.x)
            self._known = [*known, mode] if mode.converged else known
        return mode


def full_objective(likelihood: Likelihood, with_priors: bool = False) -> Objective:
    """Return the objective for a search that is not cut short."""
    is_regression = likelihood.unknowns.effect_places and not likelihood.study.path_observations
    return (RegressionObjective if is_regression else Objective)(likelihood, with_priors)


def is_costly_to_search(likelihood: Likelihood) -> bool:
    """A filter's gradient costs tens of the ODE's, and Newton's method and the profiles need thousands of them."""
    return likelihood.study.is_filtered and len(likelihood.unknowns) > _FEW_UNKNOWNS


def posterior_objective(likelihood: Likelihood) -> Objective:
    if is_costly_to_search(likelihood):
        return QuasiNewtonObjective(likelihood, with_priors=True)
    return full_objective(likelihood, with_priors=True)


_modes_found: WeakKeyDictionary[Likelihood, list[Mode]] = WeakKeyDictionary()


def posterior_modes(likelihood: Likelihood, guess: NDArray | None = None) -> list[Mode]:
    """Return them highest first. They are looked for once, though maximum likelihood and the sampler both ask.

    A ``guess`` is as for ``find_modes``. The search is repeated with it only if it leads to a mode that is new.
    """
    objective, modes = posterior_objective(likelihood), _modes_found.get(likelihood)
    if guess is None:
        if modes is None:
            modes = _modes_found[likelihood] = _searched(objective)
        return modes
    if is_costly_to_search(likelihood):
        reached, modes = objective.optimize(objective.transform.unconstrain(guess)), posterior_modes(likelihood)
        if any(same_mode(reached, mode) for mode in modes):
            return modes
    return _searched(objective, guess)


def _searched(objective: Objective, guess: NDArray | None = None) -> list[Mode]:
    """Far from the data a filter is thrown to huge rates, and one such value can take as long as all the others.

    So these are given up, unless the search then finds no peak.
    """
    likelihood = objective.likelihood
    if is_costly_to_search(likelihood) and math.isfinite(likelihood(likelihood.unknowns.medians()).value):
        with likelihood.process.giving_up_sooner():
            modes = find_modes(objective, guess)
        if modes[0].converged:
            return modes
    return find_modes(objective, guess)


def _positive_inverse(curvature: NDArray, least: float) -> NDArray:
    """Where the density curves upwards, the step is still uphill."""
    eigenvalues, directions = np.linalg.eigh(curvature)
    return directions / np.maximum(np.abs(eigenvalues), least) @ directions.T


def _updated(inverse_curvature: NDArray, step: NDArray, gradient_change: NDArray) -> NDArray:
    """BFGS's update. Along a step on which the density did not curve downwards, the next is to be longer."""
    product = step @ gradient_change
    if not product > 1e-10 * np.linalg.norm(step) * np.linalg.norm(gradient_change):
        return inverse_curvature + np.outer(step, step) / (step @ np.linalg.lstsq(inverse_curvature, step)[0])
    projection = np.eye(len(step)) - np.outer(step, gradient_change) / product
    return projection @ inverse_curvature @ projection.T + np.outer(step, step) / product
