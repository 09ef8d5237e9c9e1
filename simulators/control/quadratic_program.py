"""The step of sequential quadratic programming, by a primal-dual interior point method (Mehrotra 1992).

A plan by level has thousands of unknowns, a few hundred constraints and a Hessian that is diagonal plus a low rank.
So each iteration solves only a system of the constraints' size, where SciPy's SLSQP would factor one of the unknowns'.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import lapack

_MOST_ITERATIONS = 60
_LEAST_SPARSE = 200_000  # entries: a smaller Jacobian is quicker left dense
_DUALITY_GAP = 1e-9
_TO_THE_BOUNDARY = 0.995
_LEAST_CURVATURE_KEPT = 0.2


@dataclass(frozen=True)
class Hessian:
    """diag(``diagonal``) + Σ ``signs[k]`` vₖ vₖᵀ, where vₖ is row k of ``vectors``."""

    diagonal: NDArray
    vectors: NDArray
    signs: NDArray

    @classmethod
    def after(cls, diagonal: NDArray, history: Sequence[tuple[NDArray, NDArray]]) -> Hessian:
        """Update by BFGS for each step and change of gradient. Powell's damping keeps it positive definite."""
        hessian = cls(diagonal, np.empty((0, len(diagonal))), np.empty(0))
        for step, change in history:
            expected = hessian.times(step)
            expected_curvature, curvature = step @ expected, step @ change
            if not expected_curvature > 0:
                continue
            if curvature < _LEAST_CURVATURE_KEPT * expected_curvature:
                share = (1 - _LEAST_CURVATURE_KEPT) * expected_curvature / (expected_curvature - curvature)
                change = share * change + (1 - share) * expected
            added = [change / np.sqrt(step @ change), expected / np.sqrt(expected_curvature)]
            hessian = cls(diagonal, np.vstack([hessian.vectors, *added]), np.append(hessian.signs, [1, -1]))
        return hessian

    def times(self, vector: NDArray) -> NDArray:
        return self.diagonal * vector + (self.signs * (self.vectors @ vector)) @ self.vectors


class QuadraticProgram:
    """Minimise gᵀd + dᵀHd / 2 + Σ penalties · max(excesses + Jd, 0), for d between ``lower`` and ``upper``.

    The penalties let it have a ``step`` d even where the constraints cannot all be met.
    """

    def __init__(
        self, gradient: NDArray, hessian: Hessian, excesses: NDArray, jacobian: NDArray, penalties: NDArray,
        lower: NDArray, upper: NDArray,
    ) -> None:  # fmt: skip
        is_sparse = jacobian.size > _LEAST_SPARSE and np.count_nonzero(jacobian) < 0.05 * jacobian.size
        self._hessian, self._jacobian = hessian, sparse.csr_array(jacobian) if is_sparse else jacobian
        self._transposed = self._jacobian.T
        self._splits = np.cumsum([len(gradient), len(gradient), len(excesses)])
        # The slacks are d − lower, upper − d, each constraint's room, and what it is passed by. Each has a multiplier.
        half_widths = np.maximum(upper - lower, 1e-10) / 2
        typical = np.abs(gradient).max() + hessian.diagonal.max()
        first_multipliers = np.minimum(typical, penalties / 2)
        slacks = np.concatenate([half_widths, half_widths, np.ones(len(excesses)), first_multipliers / penalties])
        duals = np.concatenate([np.full(2 * len(gradient), typical), first_multipliers, penalties - first_multipliers])
        for iteration in range(_MOST_ITERATIONS):
            above_lower, _, room, passed = np.split(slacks, self._splits)
            at_lower, at_upper, self.multipliers, _ = np.split(duals, self._splits)
            self.step = lower + above_lower
            slope = gradient + hessian.times(self.step) + self._transposed @ self.multipliers - at_lower + at_upper
            mismatch = excesses + self._jacobian @ self.step + room - passed
            if iteration and slacks @ duals < _DUALITY_GAP and np.abs(mismatch).max(initial=0.0) < 1e-8:
                break
            self._factor(slacks / duals)
            slack_steps, dual_steps = self._newton(slacks, duals, slope, mismatch, -slacks * duals)
            length = _longest_step(slacks, duals, slack_steps, dual_steps)
            shrinkage = (slacks + length * slack_steps) @ (duals + length * dual_steps) / (slacks @ duals)
            targets = shrinkage**3 * np.mean(slacks * duals) - slacks * duals - length * slack_steps * dual_steps
            slack_steps, dual_steps = self._newton(slacks, duals, slope, mismatch, targets)
            if not np.isfinite(slack_steps @ dual_steps):
                break
            length = _TO_THE_BOUNDARY * _longest_step(slacks, duals, slack_steps, dual_steps)
            slacks, duals = slacks + length * slack_steps, duals + length * dual_steps

    def correction(self, added_excesses: NDArray) -> NDArray:
        """Return how the step changes if the excesses are this much larger, while the same constraints bind."""
        return np.nan_to_num(self._solve(np.zeros(len(self.step)), -added_excesses)[0])

    def _factor(self, ratios: NDArray) -> None:
        at_lower, at_upper, room, passed = np.split(ratios, self._splits)
        self._stiffness = self._hessian.diagonal + 1 / at_lower + 1 / at_upper
        if len(room) or len(self._hessian.signs):
            roots = 1 / np.sqrt(self._stiffness)
            constraints, vectors = self._jacobian * roots, self._hessian.vectors * roots
            among, between = constraints @ constraints.T, constraints @ vectors.T
            among = among.toarray() if sparse.issparse(among) else among
            system = np.block([[among, between], [between.T, vectors @ vectors.T]])
            system[np.diag_indices_from(system)] *= 1 + 1e-13  # a constraint may stand twice
            system[np.diag_indices_from(system)] += np.append(room + passed, self._hessian.signs)
            self._factors = lapack.dgetrf(system)[:2]

    def _solve(self, force: NDArray, wanted: NDArray) -> tuple[NDArray, NDArray]:
        """Return the changes in the step and in the multipliers that balance a force and move the constraints."""
        free_step, vectors = force / self._stiffness, self._hessian.vectors
        right_side = np.append(self._jacobian @ free_step - wanted, vectors @ free_step)
        if not len(right_side):
            return free_step, wanted
        multipliers, weights = np.split(lapack.dgetrs(*self._factors, right_side)[0], [len(wanted)])
        return (force - self._transposed @ multipliers - weights @ vectors) / self._stiffness, multipliers

    def _newton(
        self, slacks: NDArray, duals: NDArray, slope: NDArray, mismatch: NDArray, targets: NDArray
    ) -> tuple[NDArray, NDArray]:
        """Return the steps that remove the slope and the mismatch, and add ``targets`` to each slack times its dual."""
        lower_push, upper_push, _, _ = np.split(targets / slacks, self._splits)
        _, _, room_push, passed_push = np.split(targets / duals, self._splits)
        lower_ratio, upper_ratio, room_ratio, passed_ratio = np.split(slacks / duals, self._splits)
        step, multipliers = self._solve(lower_push - upper_push - slope, passed_push - room_push - mismatch)
        slack_steps = [step, -step, room_push - room_ratio * multipliers, passed_push + passed_ratio * multipliers]
        dual_steps = [lower_push - step / lower_ratio, upper_push + step / upper_ratio, multipliers, -multipliers]
        return np.concatenate(slack_steps), np.concatenate(dual_steps)


def _longest_step(slacks: NDArray, duals: NDArray, slack_steps: NDArray, dual_steps: NDArray) -> float:
    """Return the share of a step, up to all of it, that keeps everything above zero."""
    return 1 / max(1.0, -(slack_steps / slacks).min(), -(dual_steps / duals).min())
