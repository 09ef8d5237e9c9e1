"""Stacks of the matrices F and V as numbers: which states count, and the eigenvalues over those."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

# Rates per person in an empty state are their limits, taken at this many people.
NEARLY_NOBODY = 1e-100
NEGLIGIBLE_RATE = 1e-60  # a rate that only those nearly nobody cause


@dataclass(frozen=True)
class Matrices:
    """F holds new infections and V all other moves, so that the infected x follow x' = (F − V)·x + imports.

    Arrays run over [case, state] or [case, state, state]. Entry i, j is the effect on state i of one person in j.
    """

    new: NDArray
    moves: NDArray
    imports: NDArray

    def cycles(self) -> tuple[NDArray, NDArray]:
        """Return whether infection in state j leads to state i, and which states lie on a cycle of transmission."""
        infects = ~(self.new <= NEGLIGIBLE_RATE)
        leads = closure(infects | ~(-self.moves <= NEGLIGIBLE_RATE))
        return leads, on_cycles(leads, infects)

    def feeding_back(self, possible: NDArray, present: NDArray | None = None) -> NDArray:
        """Mark the states that lie on a cycle of transmission, and that infection can reach from those ``present``.

        Where transmission has stopped altogether, the states for which it is ``possible`` are taken.
        """
        leads, cyclic = self.cycles()
        reached = np.ones(self.imports.shape, dtype=bool)
        if present is not None:
            reached = (leads & present[:, np.newaxis, :]).any(axis=-1)
        counted = cyclic & reached
        # With nobody infected, the numbers are those that an introduction would meet.
        for fallback in (possible & reached, cyclic, possible):
            counted = np.where(counted.any(axis=-1, keepdims=True), counted, fallback)
        return counted

    def next_generation(self, counted: NDArray) -> NDArray:
        """Return F·V⁻¹ over the counted states. It is NaN where the infected never leave."""
        identity = np.eye(counted.shape[-1])
        new, moves = _within(self.new, counted, 0.0), _within(self.moves, counted, identity)
        moves[~new.any(axis=(-2, -1))] = identity  # with no new infections, it is no matter how long people stay
        usable = np.isfinite(new + moves).all(axis=(-2, -1))
        usable[usable] = np.linalg.slogdet(moves[usable])[0] != 0
        stays = np.linalg.inv(np.where(usable[:, np.newaxis, np.newaxis], moves, identity))
        # An expected stay below zero means that the infected multiply without any new infection.
        usable &= stays.min(axis=(-2, -1)) >= -1e-9 * np.abs(stays).max(axis=(-2, -1))
        return np.where(usable[:, np.newaxis, np.newaxis], new @ stays, np.nan)

    def growth_rate(self, counted: NDArray) -> NDArray:
        """Return the leading eigenvalue of F − V over the counted states."""
        change = _within(self.new - self.moves, counted, 0.0)
        below_every_eigenvalue = -np.abs(change).sum(axis=-1).max(axis=-1)[:, np.newaxis, np.newaxis]
        change = _within(change, counted, below_every_eigenvalue * np.eye(counted.shape[-1]))
        return np.where(counted.any(axis=-1), eigenvalues(change).real.max(axis=-1), np.nan)


def closure(leads: NDArray) -> NDArray:
    """From whether j leads straight to i, return whether it leads there in any number of steps, zero included."""
    size = leads.shape[-1]
    paths = (leads | np.eye(size, dtype=bool)).astype(np.float32)
    for _ in range((size - 1).bit_length()):
        paths, shorter = np.minimum(paths @ paths, 1), paths
        if np.array_equal(paths, shorter):
            break
    return paths > 0


def on_cycles(leads: NDArray, infects: NDArray) -> NDArray:
    """Mark the states from which a path with a new infection on it comes back. ``leads`` is a closure."""
    leads_back = np.swapaxes(leads, -2, -1)
    infected_on_a_cycle = (infects & leads_back).any(axis=-1)
    return (leads & leads_back & infected_on_a_cycle[..., np.newaxis, :]).any(axis=-1)


def eigenvalues(matrices: NDArray) -> NDArray:
    usable = np.isfinite(matrices).all(axis=(-2, -1))
    values = np.full(matrices.shape[:-1], np.nan, dtype=complex)
    values[usable] = np.linalg.eigvals(matrices[usable])
    return values


def spectral_radius(matrices: NDArray) -> NDArray:
    return np.abs(eigenvalues(matrices)).max(axis=-1, initial=0.0)


def type_reproduction_number(next_generation: NDArray, is_host: NDArray) -> NDArray:
    """Return the hosts infected from one host, directly or through any chain of vectors."""
    hosts, vectors = np.flatnonzero(is_host), np.flatnonzero(~is_host)

    def block(rows: NDArray, columns: NDArray) -> NDArray:
        return next_generation[:, rows[:, np.newaxis], columns]

    among_vectors = block(vectors, vectors)
    chains_end = spectral_radius(among_vectors) < 1
    among_vectors[~chains_end] = 0.0
    vectors_from_a_host = np.linalg.solve(np.eye(len(vectors)) - among_vectors, block(vectors, hosts))
    host_to_host = block(hosts, hosts) + block(hosts, vectors) @ vectors_from_a_host
    return np.where(chains_end, spectral_radius(host_to_host), np.nan)


def _within(matrices: NDArray, counted: NDArray, elsewhere: NDArray | float) -> NDArray:
    return np.where(counted[:, :, np.newaxis] & counted[:, np.newaxis, :], matrices, elsewhere)
