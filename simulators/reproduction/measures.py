"""Reproduction numbers and growth rates from F and V: from all eigenvalues, or for a large model by iteration.

For a matrix K with no negative entry and a positive x, the spectral radius lies between the least and the greatest of
(K x)ᵢ / xᵢ (Collatz and Wielandt). An iteration's result is used only where those two agree, so it is never a guess.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from simulators.reproduction.matrices import Matrices, spectral_radius, type_reproduction_number
from simulators.reproduction.sparse_matrices import SparseMatrices, Stays

_MOST_ITERATIONS = 400
_CHECKED_EVERY = 5
_KEPT_SHARE = 0.15  # of the last generation: without it, infection would swing between hosts and vectors for ever


@dataclass(frozen=True)
class Measure(ABC):
    """``tolerance`` is the relative error that an iteration may leave."""

    tolerance: float

    @abstractmethod
    def exactly(self, matrices: Matrices, counted: NDArray) -> NDArray:
        """Return it for each case, over the states that are ``counted``."""

    @abstractmethod
    def of_block(self, matrices: SparseMatrices, states: list[int]) -> NDArray:
        """Return it for ``states`` that all lead to each other, whose matrices these are. NaN is for not found."""

    def by_iteration(self, matrices: SparseMatrices, present: NDArray | None) -> NDArray:
        """Return the greatest over the cycles of transmission that infection reaches; or NaN, for not found."""
        found, ordinary = np.full(matrices.count, np.nan), matrices.is_ordinary()
        for cases, alike in matrices.by_pattern():
            leads, cyclic = alike.of_cases(np.zeros(1, dtype=int)).dense().cycles()
            greatest = np.full(len(cases), -np.inf)
            for block in np.unique((leads[0] & leads[0].T)[cyclic[0]], axis=0):
                states = np.flatnonzero(block).tolist()
                is_reached = True if present is None else present[cases][:, leads[0, states[0]]].any(axis=1)
                greatest = np.where(
                    is_reached, np.maximum(greatest, self.of_block(alike.among(states), states)), greatest
                )
            found[cases] = greatest
        return np.where(ordinary & np.isfinite(found), found, np.nan)


class PerGeneration(Measure):
    """The spectral radius of F·V⁻¹."""

    def exactly(self, matrices: Matrices, counted: NDArray) -> NDArray:
        return spectral_radius(matrices.next_generation(counted))

    def of_block(self, matrices: SparseMatrices, states: list[int]) -> NDArray:
        stays, found = Stays(matrices), np.full(matrices.count, np.nan)
        infected = matrices.new_infections(np.ones((matrices.size, matrices.count)))
        for iteration in range(1, _MOST_ITERATIONS + 1):
            following = matrices.new_infections(stays.of(infected))
            total = following.sum(axis=0)
            if iteration % _CHECKED_EVERY == 0:
                least, most = _ratio_range(following, infected)
                found = np.where(most - least <= self.tolerance * most, (least + most) / 2, np.nan)
                if not (np.isnan(found) & np.isfinite(most) & stays.everyone_leaves).any():
                    break
            infected *= _KEPT_SHARE / infected.sum(axis=0)
            infected += following / total
        return np.where(stays.everyone_leaves, found, np.nan)


class GrowthRate(Measure):
    """The leading eigenvalue of F − V, which is the r at which F·(V + r)⁻¹ has a spectral radius of 1."""

    def exactly(self, matrices: Matrices, counted: NDArray) -> NDArray:
        return matrices.growth_rate(counted)

    def of_block(self, matrices: SparseMatrices, states: list[int]) -> NDArray:
        """Each iteration also takes a step of Newton's method for r, on the radius's logarithm, which is convex."""
        leaving = [np.broadcast_to(matrices.moves.get((i, i), 0.0), matrices.count) for i in range(matrices.size)]
        slowest, fastest = np.min(leaving, axis=0), np.max(leaving, axis=0)
        rate, found = np.zeros(matrices.count), np.full(matrices.count, np.nan)
        infected = matrices.new_infections(np.ones((matrices.size, matrices.count)))
        for iteration in range(1, _MOST_ITERATIONS + 1):
            stays = Stays(matrices, rate)
            people = stays.of(infected)
            following = matrices.new_infections(people)
            total, before = following.sum(axis=0), infected.sum(axis=0)
            if iteration % _CHECKED_EVERY == 0:
                # (F − V)·people = rate·people + following − infected
                least, most = _ratio_range(following - infected, people)
                is_found = stays.everyone_leaves & (most - least <= self.tolerance * fastest)
                found = np.where(is_found, rate + (least + most) / 2, np.nan)
                if not (~is_found & np.isfinite(most)).any():
                    break
            generation_time = matrices.new_infections(stays.of(people)).sum(axis=0) / total
            rate = np.maximum(rate + np.log(total / before) / generation_time, (rate - slowest) / 2)
            infected = _KEPT_SHARE * infected / before + following / total
        return found


@dataclass(frozen=True)
class HostToHost(Measure):
    """The hosts infected from one host, through any chain of vectors."""

    is_host: NDArray

    def exactly(self, matrices: Matrices, counted: NDArray) -> NDArray:
        return type_reproduction_number(matrices.next_generation(counted), self.is_host)

    def of_block(self, matrices: SparseMatrices, states: list[int]) -> NDArray:
        """Where infection always alternates between hosts and vectors, it is the square of the radius."""
        is_host, stays = self.is_host[states], Stays(matrices)
        alternates = np.ones(matrices.count, dtype=bool)
        for kind in (is_host, ~is_host):
            infected = np.repeat(kind[:, np.newaxis].astype(float), matrices.count, axis=1)
            alternates &= ~matrices.new_infections(stays.of(infected))[kind].any(axis=0)
        return np.where(alternates, PerGeneration(self.tolerance).of_block(matrices, states) ** 2, np.nan)


def _ratio_range(above: NDArray, below: NDArray) -> tuple[NDArray, NDArray]:
    """Return the least and the greatest ratio over the states, leaving out those that have zero in both."""
    ratios = above / below
    return np.fmin.reduce(ratios, axis=0), np.fmax.reduce(ratios, axis=0)
