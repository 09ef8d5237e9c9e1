"""Sampling from the mode's curvature, with brief tuning, for as long as the chains need to converge.

Draws are kept only from one fixed sampler. If it proves slow or diverges, its draws teach a better one, and then count
as tuning. Every choice rests on the draws alone, never on the clock, so a seed gives the same result on any machine.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from estimation.inference.nuts.budget import most_gradients
from estimation.inference.nuts.convergence import shortfalls
from estimation.inference.nuts.earlier_draws import EarlierDraws
from estimation.inference.nuts.ensemble import Ensemble
from estimation.inference.nuts.reparameterize import reparameterize
from estimation.inference.nuts.sampler import Chains, Sampler, linearised
from estimation.inference.nuts.standardization import Standardization
from estimation.inference.thresholds import DIVERGENT_SHARE, LEAST_ESS
from estimation.study.study import Sampling
from simulators.progress import Progress

MOST_UNKNOWNS = 200

# Draws of each chain
_WINDOWS = ((20, 8), (25, 10), (40, 20))  # of tuning, and how many of the first teach nothing
_WINDOWS_WITH_KNOTS = (*_WINDOWS, (80, 45))
_STEP_TUNING, _BRIEF_STEP_TUNING = 25, 10
_DRAWS_A_TRAJECTORY = (5, 5, 2)  # at first, and after each lesson
_BURN_IN = 20
_OFFERS = 2  # from the surrogate, for each other draw
_LEAST_BATCH, _MOST_BATCH = 10, 150  # between lines of progress, and looks at the work done

# Draws of all chains together
_FIRST_LOOK, _LEAST_DRAWS, _MOST_DRAWS = 600, 1600, 12_000
_MOST_DRAWS_FOR_TAILS = 2400  # an ESS in the tails is worth these, though convergence does not ask for it

# How many proposals teach the shape before the chains move, and whether they are the surrogate's
_WEIGHTED_ROUNDS = ((100, False), (120, False), (160, True), (160, True), (220, True))
_SMALL_ERROR = 0.3  # in a surrogate's log-density: five offers in six are then accepted
_MOST_WAITS = 5  # brief tunings, for a chain that is slow to come in from its start
_EARLIER_DRAWS = 200
_EARLIER_REACH = 1.5  # in the sds that the curvature at the mode gives
_WORK_A_BATCH = 2000  # in gradients
_GROWTH = 1.2
_SLOW = 0.12  # effective draws for each draw
_NEARLY_ENOUGH = 300  # effective draws, from which it is quicker to go on than to start again
_FIRST_TARGET_ACCEPT = 0.8
_MOST_LESSONS = 2
_LONGER = 1.35  # trajectories, at each lesson of slow chains
_SHORT_STEP, _FIRST_STRETCH = 0.7, 1.5  # where knots need such steps, they are far from normal and mix slowly
_HOPELESS_R_HAT = 1.1
_CHEAP_STEPS = 40_000  # of the ODE: so many are worth spending on the usual number of draws
_HYPERPARAMETER_VARIANCE = 0.25  # a first guess, as the mode holds them still


@dataclass(frozen=True)
class _Verdict:
    has_converged: bool
    has_tails: bool
    is_diverging: bool
    is_slow: bool
    is_hopeless: bool
    is_halfway: bool


class UntilConverged:
    """Draws from the posterior of a ``sampler`` that has the compiled target.

    ``earlier`` draws show it the posterior's shape, so that tuning is shorter. None of them is kept.
    """

    def __init__(self, sampler: Sampler, sampling: Sampling, seed: int, earlier: EarlierDraws | None = None) -> None:
        self._sampler, self._sampling = sampler, sampling
        density, coordinates = sampler.target.density, sampler.coordinates
        mode, covariance = sampler.normal_approximation()
        # The starts go round the modes in turn, so chains that start side by side begin at different ones.
        first = np.random.default_rng(seed).integers(len(sampler.starts))
        starts = sampler.starts[(first + np.arange(sampling.chains)) % len(sampler.starts)]
        if coordinates is not None:
            density, starts = reparameterize(density, coordinates), coordinates.to_sampler(starts)
            mode, covariance = linearised(coordinates.to_sampler, mode, covariance)
        hyperparameters = np.arange(len(sampler.unknowns), len(mode))
        covariance[hyperparameters, hyperparameters] = _HYPERPARAMETER_VARIANCE
        # A surrogate needs one peak, and a first guess at all of it.
        self._has_surrogate = coordinates is None and not len(hyperparameters) and len(sampler.modes) == 1
        cheap_density = sampler.density_without_gradient() if self._has_surrogate else None
        self._ensemble = Ensemble(density, Standardization.of_normal(mode, covariance), starts, seed, cheap_density)
        self._ensemble.draws_a_trajectory = _DRAWS_A_TRAJECTORY[0]
        self._ensemble.offers = _OFFERS
        self._earlier = earlier
        self._ensemble.most_work = most_gradients(sampler.objective.likelihood)
        # Chains that are halfway there need at most as much again, and a second try by NUTS would need many times that.
        self._may_overrun = not sampler.objective.likelihood.study.is_filtered
        self._lessons, self._target_accept, self._stretch = 0, _FIRST_TARGET_ACCEPT, 1.0

    @property
    def sampling(self) -> Sampling:
        """The settings that tell of the draws so far."""
        ensemble, target_accept = self._ensemble, self._target_accept
        return replace(self._sampling, draws=ensemble.drawn, tune=ensemble.tuned, target_accept=target_accept)

    def run(self, progress: Callable[[str], None] | None, further: bool = False) -> Chains:
        """Draw until the chains have converged, or seem unable to. ``further`` then doubles them, and goes on so."""
        lines = Progress(progress, 0, "draws")
        with _libraries().limit(limits=1):  # their threads would change the rounding, and so the draws
            if not self._ensemble.tuned:
                self._tune()
                self._draw_up_to(_FIRST_LOOK, lines)
            chains = self._converge(lines)
            if further:
                self._draw_up_to(2 * len(chains.thetas), lines)
                chains = self._converge(lines)
        return chains

    def _tune(self) -> None:
        ensemble, count = self._ensemble, _BRIEF_STEP_TUNING if self._has_surrogate else _STEP_TUNING
        if self._has_surrogate:
            if self._earlier is not None:
                ensemble.learn_shape_at(_earlier_points(self._earlier, self._sampler))
            rounds = _WEIGHTED_ROUNDS if self._earlier is None else _WEIGHTED_ROUNDS[-1:]
            for proposals, from_surrogate in rounds:
                if ensemble.learn_shape_by_weights(proposals, from_surrogate) < _SMALL_ERROR:
                    break
            for _ in range(_MOST_WAITS):  # on the way in from the starts
                ensemble.tune_step(count, self._target_accept)
                if not ensemble.has_straggler:
                    break
        else:
            has_knots = self._sampler.coordinates is not None
            for draws, skipped in _WINDOWS_WITH_KNOTS if has_knots else _WINDOWS:
                ensemble.tune_step(draws, self._target_accept)
                if ensemble.is_spent:
                    return
                self._stretch = _FIRST_STRETCH if has_knots and ensemble.step_size < _SHORT_STEP else 1.0
                ensemble.learn_shape(skipped, self._stretch)
        ensemble.tune_step(count, self._target_accept)

    def _converge(self, lines: Progress) -> Chains:
        while True:
            chains = self._chains()
            verdict, count = _judged(chains), len(chains.thetas)
            if self._ensemble.is_spent:
                if verdict.has_converged or not (verdict.is_halfway and self._may_overrun):
                    return chains
                self._ensemble.most_work, self._may_overrun = 2 * self._ensemble.most_work, False
            is_enough = count >= _LEAST_DRAWS and (verdict.has_tails or count >= _MOST_DRAWS_FOR_TAILS)
            if verdict.has_converged and is_enough:
                if count >= (wanted := self._wanted_draws(chains)):
                    return chains
                self._draw_up_to(wanted, lines)
                continue
            # A lesson discards the draws so far, so enough must be left to replace them.
            has_lessons_left = self._lessons < _MOST_LESSONS and self._ensemble.work < self._ensemble.most_work / 2
            if count >= _MOST_DRAWS:
                return chains
            if has_lessons_left and not verdict.has_converged and (verdict.is_diverging or verdict.is_slow):
                self._learn_again(verdict)
                self._draw_up_to(_FIRST_LOOK, lines)
            elif count >= _LEAST_DRAWS and (verdict.is_hopeless or verdict.is_diverging):
                return chains
            else:
                self._draw_up_to(max(_LEAST_DRAWS, round(_GROWTH * count)), lines)

    def _wanted_draws(self, chains: Chains) -> int:
        """Convergence needs fewer than usual, but plans and the ends of intervals gain from more."""
        if self._sampler.unknowns.study.is_filtered:
            return _LEAST_DRAWS
        usual = self._sampling.chains * self._sampling.draws
        steps_a_draw = float(np.mean(chains.statistics["n_steps"].to_numpy()))
        return max(usual if usual * steps_a_draw <= _CHEAP_STEPS else usual // 2, _LEAST_DRAWS)

    def _learn_again(self, verdict: _Verdict) -> None:
        """Diverging chains need shorter steps, and slow ones longer trajectories.

        But chains with a surrogate are most often slow because it missed a tail, which their draws can now show it.
        """
        ensemble, blames_surrogate = self._ensemble, self._has_surrogate and not (self._lessons or verdict.is_diverging)
        self._lessons += 1
        ensemble.draws_a_trajectory = _DRAWS_A_TRAJECTORY[self._lessons]
        if not blames_surrogate:
            rejected = (1 - self._target_accept) * (0.4 if verdict.is_diverging else 0.75)
            self._target_accept = round(1 - rejected, 2)
            if verdict.is_slow:
                self._stretch *= _LONGER
        ensemble.learn_shape(_BURN_IN, self._stretch)
        ensemble.tune_step(_BRIEF_STEP_TUNING if blames_surrogate else _STEP_TUNING, self._target_accept)

    def _draw_up_to(self, count: int, lines: Progress) -> None:
        """``count`` is of all chains together. Chains that are spent stop short of it, once they have any draws."""
        ensemble, chain_count = self._ensemble, self._sampling.chains
        each = _LEAST_BATCH * math.ceil(count / chain_count / _LEAST_BATCH)
        lines.total = chain_count * ensemble.tuned + max(chain_count * each, _LEAST_DRAWS)
        while ensemble.drawn < each and not (ensemble.is_spent and ensemble.drawn):
            work_a_draw = max(ensemble.work / (ensemble.tuned + ensemble.drawn), 1.0)
            affordable = max(min(_WORK_A_BATCH, ensemble.most_work - ensemble.work) / work_a_draw, 1.0)
            batch = _LEAST_BATCH * math.ceil(affordable / _LEAST_BATCH)
            ensemble.draw(min(batch, _MOST_BATCH, each - ensemble.drawn))
            lines.update(chain_count * (ensemble.tuned + ensemble.drawn))

    def _chains(self) -> Chains:
        draws, coordinates = self._ensemble.draws(), self._sampler.coordinates
        if coordinates is not None:
            draws = coordinates.to_density(draws)
        return self._sampler.chains(draws, self._ensemble.statistics())


@functools.cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


def can_learn_from(earlier: EarlierDraws, sampler: Sampler) -> bool:
    """Whether the earlier fit has every unknown of this one, and no knots are sampled."""
    unknowns = sampler.unknowns
    return not unknowns.hyperparameters and bool(np.isfinite(earlier.draws_of(unknowns)).all())


def _earlier_points(earlier: EarlierDraws, sampler: Sampler) -> NDArray:
    """Return some of the earlier draws, moved so that they lie about this fit's mode and no further from it."""
    mode, covariance = sampler.normal_approximation()
    points = sampler.target.unconstrain(earlier.draws_of(sampler.unknowns)[:: math.ceil(len(earlier) / _EARLIER_DRAWS)])
    shrinkage = np.minimum(_EARLIER_REACH * np.sqrt(np.diag(covariance)) / points.std(axis=0), 1.0)
    return mode + (points - np.median(points, axis=0)) * shrinkage


def _judged(chains: Chains) -> _Verdict:
    parameters, count = chains.marginals, len(chains.thetas)
    return _Verdict(
        has_converged=not shortfalls(parameters, chains.divergences, count),
        has_tails=all(marginal.ess_tail >= LEAST_ESS for marginal in parameters.values()),
        is_diverging=chains.divergences >= DIVERGENT_SHARE * max(count, _LEAST_DRAWS),
        is_slow=not all(marginal.ess_bulk >= min(_SLOW * count, _NEARLY_ENOUGH) for marginal in parameters.values()),
        is_halfway=all(marginal.ess_bulk >= LEAST_ESS / 2 for marginal in parameters.values()),
        is_hopeless=not all(marginal.r_hat < _HOPELESS_R_HAT for marginal in parameters.values()),
    )
