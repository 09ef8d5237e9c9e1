"""Correcting draws from the moment filter's posterior by the particle filter, with as little work as will do.

1. Where counts are large, a few draws may show that the small ones sway no estimate, or that the two likelihoods differ
   by a constant. Nothing more is then done. The first holds only if the chain can follow the smoothed path.
2. Otherwise each draw is weighted by their ratio. The particle filter's estimate is unbiased, so this is exact
   but for the smoothing of the largest weights. Where runs are costly, it stops once enough draws are weighted.
3. Where the weights rest on too few draws, new ones are proposed from a mixture fitted to them, and weighted in turn.
4. Where those weights fail too, the same proposals start particle MCMC.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.log_density import LogDensity
from estimation.inference.likelihood.chain_likelihood import ChainLikelihood
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.particle_posterior import weights
from estimation.inference.particle_posterior.large_counts import has_large_counts, sway_of_small_counts
from estimation.inference.particle_posterior.particle_mcmc import ParticleMcmc, States
from estimation.inference.processes.filtered_paths import FilteredPaths
from estimation.inference.processes.moments.linearisation import off_course_remedy
from estimation.inference.processes.particles.particle_filter import (
    SECOND,
    Precision,
    fault_warnings,
)
from simulators.progress import duration_text

NOT_NEEDED, REWEIGHTED, FAILED = "not needed", "reweighted", "failed"
IMPORTANCE_SAMPLING, PARTICLE_MCMC = "importance sampling", "particle MCMC"

_WANTED_SD, _MOST_SD, _HOPELESS_SD = 0.8, 1.4, 8.0  # of one log-likelihood
_MOST_EFFORT_A_RUN = 0.04 * SECOND
_ASKED_FOR = 10  # times as much effort is spent where the study asks for particles
_BESIDE_KNOTS = 0.1  # of that effort: beyond it, to sample the knots is quicker than to have particles guess them
_MCMC_RUNS, _MOST_ROUNDS = 10_000, 10  # its limits, in runs of that effort and in rounds
_CHECKED_DRAWS = 40
_CHECK_SD, _CHECK_EFFORT_A_RUN = 0.45, 0.25 * SECOND
_NEGLIGIBLE_VARIANCE = 0.2  # of the log-ratio over the posterior, whose root bounds the shift of any mean, in sds
_LEAST_SHARE = 0.15
_EVERY = (4, 2, 1)  # a part of the draws shows whether the rest are worth weighting, and may be enough
_SMALL_EFFORT = 3 * SECOND  # for which the rest are weighted even so


@dataclass(frozen=True)
class Correction:
    """What was done. ``method`` is one of the five words above.

    Attributes
    ----------
    scheme
        How the particles moved: "exact", "guided", "leaps" or "binomial steps".
    log_likelihood_sd
        The Monte Carlo sd of one log-likelihood.
    largest_shift
        From the check on a few draws: the most by which the correction could move an estimate, in its sds.
    effective_share, pareto_k, acceptance
        Those of the weights, and of particle MCMC's proposals.
    """

    method: str
    scheme: str | None = None
    particles: int | None = None
    log_likelihood_sd: float | None = None
    largest_shift: float | None = None
    effective_share: float | None = None
    pareto_k: float | None = None
    acceptance: float | None = None

    @property
    def filter(self) -> str:
        """That whose posterior the draws are from."""
        return "moments" if self.method in (NOT_NEEDED, FAILED) else "particles"

    @property
    def has_new_draws(self) -> bool:
        return self.method in (IMPORTANCE_SAMPLING, PARTICLE_MCMC)


@dataclass(frozen=True)
class Corrected:
    """The draws are now these ``rows`` of the old ones, or new ``points``, or with neither the old ones as they were.

    ``paths`` then has those of each study. ``doubt`` says why the draws cannot be relied on, if they cannot.
    """

    correction: Correction
    rows: NDArray | None = None
    points: NDArray | None = None
    paths: Sequence[FilteredPaths] = ()
    warnings: Sequence[str] = ()
    doubt: str | None = None


class Draws(Protocol):
    """The moment filter's draws, chain after chain, of one study or of regions that are pooled.

    ``prior`` is the density of all but the series, if particle MCMC can use it, and ``points`` are on its scale.
    """

    @property
    def likelihoods(self) -> Sequence[Likelihood]: ...

    @property
    def thetas(self) -> Sequence[NDArray]: ...

    @property
    def chain_count(self) -> int: ...

    @property
    def prior(self) -> LogDensity | None: ...

    @property
    def points(self) -> NDArray: ...

    @property
    def can_sample_knots(self) -> bool:
        """Whether a failure is followed by another fit, in which the filtered rates' knots are sampled."""

    def converged(self, candidate: Corrected) -> bool:
        """Whether the draws would pass as converged, after this correction."""


def correct(draws: Draws, rng: np.random.Generator, say: Callable[[str], None] | None) -> Corrected:
    return _Corrector(draws, rng, say).corrected()


class _Corrector:
    def __init__(self, draws: Draws, rng: np.random.Generator, say: Callable[[str], None] | None) -> None:
        self._draws, self._rng, self._progress, self._say = draws, rng, say, say or (lambda _: None)
        self._options, self._count = draws.likelihoods[0].study.process, len(draws.thetas[0])
        self._chains = [ChainLikelihood(*pair) for pair in zip(draws.likelihoods, draws.thetas, strict=True)]
        self._is_optional = self._options.filter == "auto"
        self._most_effort = _MOST_EFFORT_A_RUN * (1 if self._is_optional else _ASKED_FOR)

    def corrected(self) -> Corrected:
        reasons = map(ChainLikelihood.why_off_course, self._chains, self._draws.thetas, strict=True)
        off_course = next(filter(None, reasons), None)
        if self._is_optional and off_course is None:
            sway = math.hypot(*map(sway_of_small_counts, self._chains, self._draws.thetas, strict=True))
            if sway**2 <= _NEGLIGIBLE_VARIANCE:
                return Corrected(Correction(NOT_NEEDED, largest_shift=sway or None))
        self._say("Trying the particle filter on some of the draws")
        most_effort = self._most_effort * (_BESIDE_KNOTS if self._draws.can_sample_knots else 1)
        precisions = self._precisions(_WANTED_SD, most_effort)
        sd, shift = _combined_sd(precisions), None
        is_affordable = sd <= _MOST_SD or (self._options.particles is not None and math.isfinite(sd))
        are_large = all(map(has_large_counts, self._chains))
        # A check on a few draws costs as much as sampling the knots, and needs particles that are nearly enough.
        is_last_resort = not (is_affordable or self._draws.can_sample_knots or _HOPELESS_SD < sd < math.inf)
        if self._is_optional and ((are_large and is_affordable) or is_last_resort):
            shift = self._largest_shift(precisions)
            if shift is not None and shift**2 <= _NEGLIGIBLE_VARIANCE:
                return Corrected(replace(self._record(NOT_NEEDED, precisions), largest_shift=shift))
        corrected = self._by_particles(precisions) if is_affordable else None
        if corrected is None and off_course is not None:
            remedy = off_course_remedy(self._draws.likelihoods[0].unknowns)
            doubt = f"These estimates may be far off: {off_course}. Particles could not correct that. {remedy}"
            corrected = Corrected(self._record(FAILED, precisions), doubt=doubt)
        elif corrected is None:
            corrected = self._failed(precisions, is_affordable, shift, is_doubtful=not are_large)
        faults = [
            warning
            for chain, precision in zip(self._chains, precisions, strict=True)
            for warning in fault_warnings(chain.likelihood.study.model, precision.pilot.faulty_transition)
        ]
        correction = replace(corrected.correction, largest_shift=shift)
        return replace(corrected, correction=correction, warnings=(*corrected.warnings, *dict.fromkeys(faults)))

    def _precisions(self, wanted_sd: float, most_effort: float, tried: Sequence[Precision] = ()) -> list[Precision]:
        """The regions' variances add up, as does their work. Each search goes on from what was ``tried``."""
        root = math.sqrt(len(self._chains))
        return [
            chain.precision(thetas, wanted_sd / root, most_effort / root, self._rng, first)
            for chain, thetas, first in zip_longest(self._chains, self._draws.thetas, tried)
        ]

    def _record(self, method: str, precisions: list[Precision]) -> Correction:
        particles = max(precision.particles for precision in precisions)
        return Correction(method, self._chains[0].filter.scheme.name, particles, _combined_sd(precisions))

    def _log_ratios(
        self, rows: NDArray, precisions: list[Precision], with_paths: bool
    ) -> tuple[NDArray, list[FilteredPaths]]:
        """Return the particle filter's log-likelihood less the moment filter's, at these rows of the draws."""
        log_ratios, paths = np.zeros(len(rows)), []
        for chain, thetas, precision in zip(self._chains, self._draws.thetas, precisions, strict=True):
            runs = chain.run(thetas[rows], precision.particles, self._rng, with_paths, self._progress)
            log_ratios += runs.log_likelihoods - chain.by_moments(thetas[rows])
            if with_paths:
                paths.append(chain.paths_of(runs))
        return log_ratios, paths

    def _largest_shift(self, tried: list[Precision]) -> float | None:
        """Return a high estimate of the log-ratio's sd over the posterior, or None if the filter is too noisy to tell.

        Two runs at each draw share that variance and none of their noise, so it is their covariance.
        """
        precisions = self._precisions(_CHECK_SD, _CHECK_EFFORT_A_RUN, tried)
        if not _combined_sd(precisions) <= 1.0:
            return None
        rows = np.repeat(np.linspace(0, self._count - 1, _CHECKED_DRAWS).astype(int), 2)
        pairs = self._log_ratios(rows, precisions, with_paths=False)[0].reshape(-1, 2)
        if not np.isfinite(pairs).all():
            return None
        products = np.prod(pairs - pairs.mean(axis=0), axis=1)
        return math.sqrt(max(products.mean(), 0.0) + products.std() / math.sqrt(len(products)))

    def _by_particles(self, precisions: list[Precision]) -> Corrected | None:
        """Return None if no way of using the particle filter works."""
        record = self._record(REWEIGHTED, precisions)
        self._say(f"Weighting the draws by the particle filter, with {record.particles:,} particles")
        prior, reweighted = self._draws.prior, None
        may_converge = prior is None or self._draws.converged(Corrected(record))
        effort = sum(precision.effort for precision in precisions)
        for rows, raw_log_weights, paths in self._weighted_parts(precisions):
            log_weights, pareto_k = weights.smoothed(raw_log_weights)
            share = weights.effective_size(log_weights) / len(rows)
            record, reweighted = replace(record, effective_share=share, pareto_k=pareto_k), None
            if not may_converge or share < _LEAST_SHARE:
                break
            is_cheap_to_go_on = 0 < (self._count - len(rows)) * effort <= _SMALL_EFFORT
            if pareto_k <= weights.MOST_PARETO_K and not is_cheap_to_go_on:
                kept = weights.resampled(log_weights, self._count, self._rng)
                reweighted = Corrected(record, rows=rows[kept], paths=[part.take(kept) for part in paths])
                if self._draws.converged(reweighted):
                    return reweighted
        if prior is None:
            return reweighted
        return self._by_new_draws(prior, self._draws.points[rows], log_weights, record) or reweighted

    def _weighted_parts(self, precisions: list[Precision]) -> Iterator[tuple[NDArray, NDArray, list[FilteredPaths]]]:
        """Yield ever more rows of the draws, in their order, with their log-weights and each study's paths."""
        rows = np.arange(0, self._count, _EVERY[0])
        log_weights, paths = self._log_ratios(rows, precisions, with_paths=True)
        yield rows, log_weights, paths
        for every in _EVERY[1:]:
            others = np.setdiff1d(np.arange(0, self._count, every), rows)
            later_weights, later_paths = self._log_ratios(others, precisions, with_paths=True)
            order = np.argsort(np.append(rows, others))
            rows, log_weights = np.append(rows, others)[order], np.append(log_weights, later_weights)[order]
            paths = [FilteredPaths.joined(pair).take(order) for pair in zip(paths, later_paths, strict=True)]
            yield rows, log_weights, paths

    def _by_new_draws(
        self, prior: LogDensity, points: NDArray, log_weights: NDArray, record: Correction
    ) -> Corrected | None:
        self._say(
            "The weighted draws fall short, so new ones are proposed, in several rounds. That can take minutes. "
            'For a rough first look, filter = "moments" under [sampler] skips this'
        )
        chain, most_effort = self._chains[0], _MCMC_RUNS * self._most_effort
        sampler = ParticleMcmc(chain, prior, record.particles or 0, self._rng, self._progress)
        tuned = sampler.tune(points, log_weights, most_effort / 4)
        if tuned is None:
            return None
        precision = chain.precision(sampler.thetas(tuned), _WANTED_SD, self._most_effort, self._rng)
        sampler.particles = max(sampler.particles, precision.particles)
        record = replace(record, particles=sampler.particles)
        if sampler.particles == precision.particles:
            record = replace(record, log_likelihood_sd=precision.sd)
        for round_number in range(_MOST_ROUNDS):
            seconds, affordable_rounds = sampler.outlook(self._count, most_effort)
            rounds_left = min(affordable_rounds, _MOST_ROUNDS - round_number)
            self._say(
                f"Round {round_number + 1} of new draws takes about {duration_text(seconds)}. The rounds stop once the "
                f"draws converge, or in about {duration_text(seconds * rounds_left)} at most"
            )
            proposals = sampler.propose(self._count)
            if round_number == 0:
                if (resampled := self._resampled(proposals, record)) is not None:
                    return resampled
                self._say("Their weights fall short too, so particle MCMC takes over")
            sampler.extend(self._draws.chain_count, proposals)
            states, done = sampler.draws(), replace(record, method=PARTICLE_MCMC, acceptance=sampler.acceptance)
            corrected = Corrected(done, points=states.points, paths=[states.paths])
            if self._draws.converged(corrected) or sampler.effort > most_effort:
                break
        return corrected

    def _resampled(self, proposals: States, record: Correction) -> Corrected | None:
        """Return None unless the weights pass. They then give about twice the effective draws that a chain would."""
        log_weights, pareto_k = weights.smoothed(proposals.log_weights)
        share = weights.effective_size(log_weights) / len(log_weights)
        if not (share >= _LEAST_SHARE and pareto_k <= weights.MOST_PARETO_K):
            return None
        kept = proposals.take(weights.resampled(log_weights, self._count, self._rng))
        record = replace(record, method=IMPORTANCE_SAMPLING, effective_share=share, pareto_k=pareto_k)
        corrected = Corrected(record, points=kept.points, paths=[kept.paths])
        return corrected if self._draws.converged(corrected) else None

    def _failed(
        self, precisions: list[Precision], is_affordable: bool, shift: float | None, is_doubtful: bool
    ) -> Corrected:
        """Keep the moment filter's draws. With small counts, or if particles were asked for, that will not do."""
        chain, precision = max(zip(self._chains, precisions, strict=True), key=lambda pair: pair[1].sd)
        cause = "the weights rest on too few draws" if is_affordable else chain.filter.difficulty(precision)
        remedy = "Check that row, allow more noise, or set more particles under [sampler]."
        if is_affordable:
            remedy = "Sample more draws, or set more particles under [sampler]."
        if chain.likelihood.unknowns.filtered_rates:
            remedy += " With sample_knots = true there, the rates that vary need no such check."
        size = "" if shift is None else f" It could move an estimate by {shift:.1f} of its sd."
        text = f"The particle filter could not correct the moment filter's approximation: {cause}.{size} {remedy}"
        record = self._record(FAILED, precisions)
        if is_doubtful or not self._is_optional:
            return Corrected(record, doubt=text)
        return Corrected(record, warnings=[text])


def _combined_sd(precisions: list[Precision]) -> float:
    return math.hypot(*(precision.sd for precision in precisions))
