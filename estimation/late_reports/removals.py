"""Downward corrections: how much of a count is taken back at each age."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from estimation.late_reports.triangle import Triangle

_DAILY_MEMORY, _LONGER_MEMORY = 42.0, 20.0  # in rounds
_TINY = 1e-12


@dataclass(frozen=True)
class Removals:
    """As shares of all that is ever added to a period. The last entry of each array is for a complete one.

    Attributes
    ----------
    to_come, variances
        By age: the share that is yet to be taken back, and its variance between periods beyond a Poisson count's.
    evidence
        One over the squared relative error that all the shares have in common.
    """

    to_come: NDArray
    variances: NDArray
    evidence: float

    @classmethod
    def of(cls, triangle: Triangle, sizes: NDArray) -> Removals:
        """``sizes`` are what each row's additions are expected to come to."""
        rounds = np.add.outer(np.arange(len(sizes)), np.arange(triangle.last_age + 1))
        # What was taken back during a silence shows only at its end.
        is_seen = (rounds > triangle.watched_from[:, np.newaxis]) & (rounds <= triangle.last_round)
        is_seen &= rounds > np.argmax(triangle.published)
        memory = _DAILY_MEMORY if triangle.is_daily else _LONGER_MEMORY
        weights = np.where(is_seen, np.exp(np.minimum(rounds - triangle.last_round, 0) / memory), 0.0)
        exposure = sizes[:, np.newaxis]
        rates = np.sum(weights * triangle.removed, axis=0) / (np.sum(weights * exposure, axis=0) + _TINY)
        excess = (triangle.removed - rates * exposure) ** 2 - rates * exposure
        variances = np.maximum(np.sum(weights * excess, axis=0), 0.0) / (np.sum(weights * exposure**2, axis=0) + _TINY)
        # The rates' own error is found from how the rounds differ. As much again is allowed for the rounds to come.
        misses = np.bincount(rounds.ravel(), (weights * (triangle.removed - rates * exposure)).ravel())
        evidence = np.sum(weights * triangle.removed) ** 2 / (2 * misses @ misses + _TINY)
        return cls(_after_each(rates), _after_each(variances), max(evidence, 1.0))

    def draw(self, ages: NDArray, additions: NDArray, rng: np.random.Generator) -> NDArray:
        """Return [draw, row] of what is yet to be taken back from rows of these ``ages``, given all their additions."""
        ages = np.clip(ages, 0, len(self.to_come) - 1)
        means, variances = self.to_come[ages], self.variances[ages]
        if not means.any():
            return np.zeros_like(additions)
        shapes = (means**2 + _TINY) / (variances + _TINY**2)
        common = rng.gamma(self.evidence, 1 / self.evidence, (len(additions), 1))
        return rng.poisson(additions * means * common * rng.gamma(shapes, 1 / shapes, additions.shape)).astype(float)


def _after_each(by_age: NDArray) -> NDArray:
    return np.append(np.cumsum(by_age[:0:-1])[::-1], 0.0)
