"""The tries at one posterior: how each starts, and what is kept of it in case the run is interrupted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from estimation.inference.checkpoints import Checkpoints
from estimation.inference.density.objective import Mode, Objective
from estimation.inference.density.quasi_newton import posterior_modes
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.budget import most_gradients
from estimation.inference.nuts.earlier_draws import EarlierDraws
from estimation.inference.nuts.extension import Extension
from estimation.inference.nuts.filtered import FinalChains
from estimation.inference.nuts.sampler import Chains, Sampler
from estimation.inference.nuts.until_converged import MOST_UNKNOWNS, UntilConverged, can_learn_from
from estimation.inference.nuts.warm_start import WARM_TUNE, WarmStart
from estimation.inference.particle_posterior.correction import Correction
from estimation.inference.processes.filtered_paths import FilteredPaths
from estimation.study.study import HMC, NUTS, Sampling

# Of NUTS, when it follows a first try under a filter
_RATIONED_DRAWS, _RATIONED_TUNE = 2000, 200  # in all, and of each chain
_RATION = 2  # its gradients, for each that the first try may have


class Tries:
    """The first starts from the ``earlier`` draws where it can. A second never does, so they cannot fail a fit.

    Attributes
    ----------
    last_sampling
        The settings with which the last try ran.
    why_fresh
        Why the last try made no use of the earlier draws, if there are any.
    solver_failures
        How often so far the ODE could not be solved, if that is known.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        extend: Callable[[Any], None] | None,
        earlier: EarlierDraws | None,
        checkpoints: Checkpoints,
    ) -> None:
        self._extend, self._earlier, self._checkpoints = extend, earlier, checkpoints
        self._needs_pymc = extend is not None or likelihood.study.sampling.engine == "pymc"
        self._count, self.last_sampling = 0, likelihood.study.sampling
        self.why_fresh: str | None = None
        if self._needs_pymc:
            self._start_afresh("the model is sampled through PyMC")
        elif likelihood.study.sampling.tune <= WARM_TUNE:
            self._start_afresh("the study's own tuning is as short")
        self._growing: UntilConverged | None = None
        self._went_further = False
        self.use(likelihood)
        if len(self.sampler.modes) > 1:
            self._start_afresh("the posterior has more than one peak")
        self._is_adaptive = self._suits_until_converged()
        if self._is_adaptive and self._earlier is not None and not can_learn_from(self._earlier, self.sampler):
            if likelihood.unknowns.hyperparameters and not likelihood.study.is_filtered:
                self._is_adaptive = False  # knots need most tuning, and NUTS's warm start can do without the new ones
            else:
                self._start_afresh("tuning is as short without it")

    def _suits_until_converged(self) -> bool:
        """One change of variables cannot suit several peaks. NUTS copes better, where its gradients can be afforded."""
        study = self.likelihood.study
        if study.sampling.algorithm != HMC or self._needs_pymc or len(self.likelihood.unknowns) > MOST_UNKNOWNS:
            return False
        return study.is_filtered or len(self.sampler.modes) == 1

    def use(self, likelihood: Likelihood) -> None:
        """Sample this likelihood from now on."""
        self.likelihood, target = likelihood, None
        self.extension: Extension | None = None
        if self._needs_pymc:
            from estimation.inference.nuts.pymc_target import PymcTarget  # PyMC is slow to import

            target = PymcTarget(likelihood, self._extend)
            self.extension = target.extension
        self.sampler = Sampler(likelihood, target, self._modes)
        self.solver_failures = self.sampler.target.solver_failures

    def next(self, sampling: Sampling, seed: int, progress: Callable[[str], None] | None) -> Chains:
        """Raise ``OutOfGradients`` if NUTS is given up, as it may be when it follows a filter's first try."""
        self._count += 1
        if self._count > 1:
            self._start_afresh("a first try from it fell short")
        self._growing, self._went_further = None, False
        if self._is_adaptive and sampling.algorithm == HMC:
            self._growing = UntilConverged(self.sampler, sampling, seed, self._earlier)
            return self._kept(lambda: self._grow(progress))
        sampling = replace(sampling, algorithm=NUTS, tune=sampling.tune if self._earlier is None else WARM_TUNE)
        if self._is_rationed:
            sampling = replace(sampling, draws=_RATIONED_DRAWS // sampling.chains, tune=_RATIONED_TUNE)
        return self._kept(lambda: (self._sample(sampling, seed, progress), sampling))

    @property
    def can_go_further(self) -> bool:
        return self._growing is not None and not self._went_further

    def further(self, progress: Callable[[str], None] | None) -> Chains:
        """Return the last try's chains with as many draws again, or more."""
        self._went_further = True
        return self._kept(lambda: self._grow(progress))

    def corrected(self, correct: Callable[[], FinalChains]) -> FinalChains:
        """Return what the particle filter makes of the last try's chains, if it has a part in this study."""
        study = self.likelihood.study
        # Under such noise a path repeats the counts themselves. A warning may quote a row.
        if not study.is_corrected or any(source.row_settings(study.model) for source in study.path_observations):
            return correct()
        classes = [FinalChains, Chains, FilteredPaths, Correction]
        return self._checkpoints.stage(
            self._name("corrected draws"), correct, classes, lambda final: not (final.warnings or final.doubt)
        )

    @property
    def _is_rationed(self) -> bool:
        """A study that sets its own sampler's keys gets what it asks for, however long that takes."""
        return self._is_adaptive and self.likelihood.study.is_filtered

    @property
    def _start(self) -> str:
        return "" if self._earlier is None else ", starting from the previous fit"

    def _start_afresh(self, reason: str) -> None:
        if self._earlier is not None:
            self._earlier, self.why_fresh = None, reason

    def _modes(self, objective: Objective) -> list[Mode]:
        guess = None if self._earlier is None else self._earlier.guess(objective.unknowns)
        name = self._name("peaks by a stricter solver" if self._count else "peaks")
        return self._checkpoints.stage(name, lambda: posterior_modes(objective.likelihood, guess), [Mode])

    def _kept(self, sample: Callable[[], tuple[Chains, Sampling]]) -> Chains:
        def with_failures() -> tuple[Chains, Sampling, int]:
            failures_before = self.sampler.target.solver_failures or 0
            return *sample(), (self.sampler.target.solver_failures or 0) - failures_before

        stage = self._name("draws")
        chains, self.last_sampling, failures = self._checkpoints.stage(stage, with_failures, [Chains, Sampling])
        if self.solver_failures is not None:
            self.solver_failures += failures
        return chains

    def _grow(self, progress: Callable[[str], None] | None) -> tuple[Chains, Sampling]:
        assert self._growing is not None
        if progress is not None:
            progress(f"Sampling {self._growing.sampling.chains} chains until they converge{self._start}")
        return self._growing.run(progress, self._went_further), self._growing.sampling

    def _sample(self, sampling: Sampling, seed: int, progress: Callable[[str], None] | None) -> Chains:
        if progress is not None:
            progress(f"Sampling {sampling.chains} chains of {sampling.tune:,} + {sampling.draws:,} draws{self._start}")
        if self._is_rationed:
            return self.sampler.run_within(_RATION * most_gradients(self.likelihood), sampling, seed, progress)
        sampler = self.sampler if self._earlier is None else WarmStart(self.sampler, self._earlier)
        return sampler.run(sampling, seed, progress)

    def _name(self, stage: str) -> str:
        if self.likelihood.study.process.sample_knots:
            stage += " with knots"
        if self._count > 1:
            stage += " of the second try"
        if self._went_further:
            stage += " of longer chains"
        return stage
