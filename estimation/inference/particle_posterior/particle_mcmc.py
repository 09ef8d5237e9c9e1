"""Particle marginal Metropolis–Hastings (Andrieu, Doucet and Holenstein 2010), with independent proposals.

A chain keeps the likelihood's estimate at its present point, so it has the exact posterior however noisy that is.
The proposal starts from the moment filter's draws, and is fitted again to its own weighted ones until it has settled.
Since no proposal depends on the chain's state, all those of a round are filtered at once, on every core.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from time import monotonic

import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.log_density import LogDensity
from estimation.inference.likelihood.chain_likelihood import ChainLikelihood
from estimation.inference.particle_posterior import weights
from estimation.inference.particle_posterior.proposal import MixtureProposal
from estimation.inference.processes.filtered_paths import FilteredPaths

_TUNING_ROUNDS = 12
_TUNING_DRAWS = 400
_SETTLED = 0.25  # the effective share of a round's draws at which tuning stops
_LEAST_SIZE_A_DIMENSION = 8


@dataclass(frozen=True)
class States:
    """Points of the sampler's scale. A log-weight is the estimated log-posterior less the log-proposal."""

    points: NDArray
    log_weights: NDArray
    paths: FilteredPaths

    def take(self, rows: NDArray) -> States:
        return States(self.points[rows], self.log_weights[rows], self.paths.take(rows))

    @staticmethod
    def joined(parts: list[States]) -> States:
        points, log_weights = np.concatenate([p.points for p in parts]), np.concatenate([p.log_weights for p in parts])
        return States(points, log_weights, FilteredPaths.joined([part.paths for part in parts]))


class ParticleMcmc:
    """``prior`` is the log-density of all but the series: the priors, and any records.

    Attributes
    ----------
    effort
        The work done so far.
    """

    def __init__(
        self,
        chain: ChainLikelihood,
        prior: LogDensity,
        particles: int,
        rng: np.random.Generator,
        say: Callable[[str], None] | None,
    ) -> None:
        self._chain, self._prior, self.particles, self._rng, self._say = chain, prior, particles, rng, say
        self.effort, self._proposed, self._accepted = 0.0, 0, 0
        self._seconds_a_particle = self._effort_a_particle = 0.0  # in the last round
        self._rounds: list[tuple[States, NDArray]] = []  # the states that were visited, and [chain, step] among them

    @property
    def acceptance(self) -> float:
        return self._accepted / self._proposed

    def thetas(self, points: NDArray) -> NDArray:
        return self._prior.transform.constrain(points)[:, : len(self._chain.likelihood.unknowns)]

    def tune(self, points: NDArray, log_weights: NDArray, most_effort: float) -> NDArray | None:
        """Fit the proposal, from weighted ``points``. Return draws of it by weight, or None if none gives the data."""
        least_size, pooled = _LEAST_SIZE_A_DIMENSION * points.shape[1] + 20, []
        for _ in range(_TUNING_ROUNDS):
            if np.isfinite(log_weights).sum() <= 2 * points.shape[1]:
                return None
            size = weights.effective_size(log_weights)
            fitted_to = points, weights.normalised(weights.tempered(log_weights, least_size))
            if size >= least_size:  # rounds that need no tempering are of one distribution, and count by their sizes
                pooled.append((points, size * fitted_to[1]))
                all_points, all_weights = map(np.concatenate, zip(*pooled, strict=True))
                fitted_to = all_points, all_weights / all_weights.sum()
            self._proposal = MixtureProposal(*fitted_to, self._rng)
            self._tuned = self.propose(max(_TUNING_DRAWS, 5 * least_size))
            points, log_weights = self._tuned.points, self._tuned.log_weights
            has_settled = weights.effective_size(log_weights) >= _SETTLED * len(points) or len(pooled) >= 4
            if (pooled and has_settled) or self.effort > most_effort:
                break
        if not np.isfinite(log_weights).any():
            return None
        return points[weights.resampled(log_weights, len(points), self._rng)]

    def extend(self, chains: int, proposals: States) -> None:
        """Share new ``proposals`` among the chains, which start from the last round of tuning, by its weights."""
        steps = len(proposals.points) // chains
        if self._rounds:
            visited, trace = self._rounds[-1]
            current = visited.take(trace[:, -1])
        else:
            shares = weights.normalised(self._tuned.log_weights)
            current = self._tuned.take(self._rng.choice(len(shares), chains, p=shares))
        states = States.joined([current, proposals])
        trace, at = np.empty((chains, steps), dtype=int), np.arange(chains)
        for step in range(steps):
            proposed = chains * (1 + step) + np.arange(chains)
            accepted = -self._rng.exponential(size=chains) < states.log_weights[proposed] - states.log_weights[at]
            at = trace[:, step] = np.where(accepted, proposed, at)
            self._accepted += int(accepted.sum())
        self._proposed += chains * steps
        rows, places = np.unique(trace, return_inverse=True)
        self._rounds.append((states.take(rows), places.reshape(trace.shape)))

    def draws(self) -> States:
        """Return each chain in turn, thinned to the length of one round."""
        firsts = np.cumsum([0, *(len(visited.points) for visited, _ in self._rounds)])
        trace = np.hstack([first + trace for first, (_, trace) in zip(firsts, self._rounds, strict=False)])
        every = len(self._rounds)
        return States.joined([visited for visited, _ in self._rounds]).take(trace[:, every - 1 :: every].ravel())

    def outlook(self, count: int, most_effort: float) -> tuple[float, int]:
        """Return the seconds that ``count`` proposals should take, and how many such rounds reach ``most_effort``."""
        particles = count * self.particles
        rounds = (most_effort - self.effort) / max(particles * self._effort_a_particle, 1.0)
        return particles * self._seconds_a_particle, max(math.ceil(rounds), 1)

    def propose(self, count: int) -> States:
        began = monotonic()
        points = self._proposal.sample(count, self._rng)
        log_priors = np.array([self._prior(point)[0] for point in points])
        # Where the prior rules a point out, another stands in for it, so that the model is not run on nonsense.
        run_at = np.where(np.isfinite(log_priors), np.arange(count), log_priors.argmax())
        runs = self._chain.run(self.thetas(points[run_at]), self.particles, self._rng, with_paths=True, say=self._say)
        effort, particles = float(runs.effort.sum()), max(count * self.particles, 1)
        self.effort += effort
        self._seconds_a_particle, self._effort_a_particle = (monotonic() - began) / particles, effort / particles
        log_weights = log_priors + runs.log_likelihoods - self._proposal.log_density(points)
        return States(points, log_weights, self._chain.paths_of(runs))
