"""Running nutpie on a study's posterior, from dispersed starts around its modes."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from estimation.inference.density.compiled import CompiledDensity
from estimation.inference.density.modes import find_modes, is_missed, major_modes
from estimation.inference.density.objective import Mode, Objective
from estimation.inference.density.quasi_newton import posterior_objective
from estimation.inference.libraries import can_show_a_bar, group, nutpie, quietly
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.budget import OutOfGradients, RationedDensity
from estimation.inference.nuts.convergence import Marginal, marginals
from estimation.inference.nuts.coordinates import Coordinates
from estimation.inference.nuts.nutpie_interface import DRAWS, DrawCounter, adaptation_settings, nutpie_model
from estimation.inference.nuts.reparameterize import reparameterize
from estimation.inference.nuts.standardization import power
from estimation.inference.nuts.targets import CompiledTarget, Target
from estimation.study.study import Sampling
from simulators.cores import available_cores
from simulators.errors import InputError
from simulators.progress import Progress

_STARTS = 64
_DISPERSION = 2.0  # starts lie twice as far from a mode as draws would, so that R-hat has something to find
_DIFFERENCE_STEP = 1e-6
_WAIT_SECONDS = 0.5


@dataclass(frozen=True)
class Chains:
    """``variables`` are [chain, draw], with a third axis for a walk's knots. ``thetas`` has a row for each draw."""

    variables: dict[str, NDArray]
    statistics: xr.Dataset
    thetas: NDArray

    @property
    def divergences(self) -> int:
        return int(self.statistics["diverging"].sum())

    @cached_property
    def marginals(self) -> dict[str, Marginal]:
        return marginals(self.variables)


class Sampler:
    """Compiles once; each :meth:`run` then draws anew. By default the ``target`` is the compiled one.

    ``search`` finds the modes. The ``starts`` and the ``coordinates`` are in the target's values.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        target: Target | None = None,
        search: Callable[[Objective], list[Mode]] = find_modes,
    ) -> None:
        self.unknowns = likelihood.unknowns
        self.objective = posterior_objective(likelihood)
        modes = search(self.objective)
        self.target = target or CompiledTarget(likelihood)
        self.modes = major_modes(self.target.reweighted(modes, self.objective.transform))
        self.starts, self.coordinates = self.target.starts(self._starts()), None
        if self.target.hierarchies:
            self.coordinates = Coordinates.around(*self.normal_approximation(), self.target.hierarchies)

    @cached_property
    def _nuts(self) -> Nuts:
        return Nuts(self.target.density, self.starts, self.coordinates)

    def run(self, sampling: Sampling, seed: int, progress: Callable[[str], None] | None) -> Chains:
        return self.chains(*self._nuts.run(sampling, seed, progress, self.unknowns.study.file))

    def run_within(
        self, gradients: int, sampling: Sampling, seed: int, progress: Callable[[str], None] | None
    ) -> Chains:
        """Like :meth:`run`, but raise ``OutOfGradients`` if so many do not suffice.

        To spare them, tuning starts from the curvature at the mode.
        """
        density, (mode, covariance) = RationedDensity(self.target.density, gradients), self.normal_approximation()
        nuts = Nuts(density, self.starts, self.coordinates or Coordinates.linear(power(covariance, 0.5), mode))
        try:
            draws = nuts.run(sampling, seed, progress, self.unknowns.study.file)
        except InputError:
            if not density.is_spent:
                raise
        if density.is_spent:
            raise OutOfGradients(f"NUTS was stopped after {gradients:,} gradients")
        return self.chains(*draws)

    def chains(self, draws: NDArray, statistics: xr.Dataset) -> Chains:
        """Name the parts of [chain, draw, value]."""
        variables = self.target.variables(draws)
        return Chains(variables, statistics, self.unknowns.gather(variables))

    def density_without_gradient(self) -> CompiledDensity:
        """Return that of the compiled target. It takes under half the time."""
        likelihood = self.objective.likelihood
        return CompiledTarget(likelihood, likelihood.assembly.whole(with_gradient=False)).density

    def missed_modes(self, thetas: NDArray) -> list[NDArray]:
        """Return the major modes that no draw comes near."""
        if len(self.modes) == 1:
            return []
        transform = self.objective.transform
        draws = transform.unconstrain(thetas)
        return [transform.constrain(mode.x) for mode in self.modes if is_missed(mode, draws)]

    def normal_approximation(self) -> tuple[NDArray, NDArray]:
        """Return the highest mode and the covariance about it, in the target's values."""

        def to_target(x: NDArray) -> NDArray:
            return self.target.unconstrain(self.objective.transform.constrain(x))

        mode = self.modes[0]
        return linearised(to_target, mode.x, mode.covariance(1e-2))

    def _starts(self) -> NDArray:
        rng, starts = np.random.default_rng(0), []
        roots = [np.linalg.cholesky(mode.covariance(0.25)) for mode in self.modes]
        losses = [self.objective.loss(mode.x) for mode in self.modes]
        for i in range(_STARTS):
            mode, root, loss = self.modes[i % len(roots)], roots[i % len(roots)], losses[i % len(roots)]
            offset = _DISPERSION * root @ rng.standard_normal(len(mode.x))
            # Where the posterior is curved, a straight step can land far down a cliff.
            largest_loss = loss + 10 * _DISPERSION**2 * len(mode.x)
            while not self.objective.loss(mode.x + offset) <= largest_loss:
                offset /= 2
            starts.append(mode.x + offset)
        return self.objective.transform.constrain(np.array(starts))


def linearised(function: Callable[[NDArray], NDArray], mean: NDArray, covariance: NDArray) -> tuple[NDArray, NDArray]:
    """Return the mean and covariance of a ``function`` of rows, by the delta method."""
    values = function(mean + np.vstack([np.zeros(len(mean)), _DIFFERENCE_STEP * np.eye(len(mean))]))
    slopes = (values[1:] - values[0]) / _DIFFERENCE_STEP
    return values[0], slopes.T @ covariance @ slopes


class Nuts:
    """nutpie on a ``density``, in other ``coordinates`` if given. ``starts`` and draws are in the density's own."""

    def __init__(
        self, density: CompiledDensity, starts: NDArray, coordinates: Coordinates | None, adaptation: str = "low_rank"
    ) -> None:
        self._coordinates, self._adaptation = coordinates, adaptation
        if coordinates is not None:
            density, starts = reparameterize(density, coordinates), coordinates.to_sampler(starts)
        self._model = nutpie_model(density, starts)

    def run(
        self, sampling: Sampling, seed: int, progress: Callable[[str], None] | None, file: str
    ) -> tuple[NDArray, xr.Dataset]:
        """Return [chain, draw, value], and nutpie's statistics of the draws.

        With ``progress``, a terminal or a notebook shows nutpie's bar. Anywhere else it is called with lines of text.
        """
        shows_bar, counter = bool(progress) and can_show_a_bar(), DrawCounter()
        say = None if shows_bar else progress
        lines = Progress(say, sampling.chains * (sampling.tune + sampling.draws), "draws")
        sample = counter.sample if say else nutpie.sample
        with quietly():
            # A blocking call would answer Ctrl-C with the draws so far, as if it had finished.
            running = sample(
                self._model,
                draws=sampling.draws,
                tune=sampling.tune,
                chains=sampling.chains,
                target_accept=sampling.target_accept,
                seed=seed,
                cores=min(sampling.chains, available_cores()),
                save_warmup=False,
                progress_bar=shows_bar,
                blocking=False,
                **adaptation_settings(self._adaptation),
            )
        try:
            while (trace := _wait_briefly(running, file)) is None:
                lines.update(counter.finished)
        except BaseException:  # Ctrl-C, or a fault in the user's callback: the chains must not run on
            with suppress(ValueError, RuntimeError):  # they have stopped already
                running.cancel()
            raise
        draws, statistics = group(trace, "posterior")[DRAWS].to_numpy(), group(trace, "sample_stats")
        if self._coordinates is not None:
            draws = self._coordinates.to_density(draws)
        kept = [name for name, values in statistics.items() if values.ndim == 2 and values.dtype.kind in "biuf"]
        return draws, statistics[kept].drop_attrs()


def _wait_briefly(running: Any, file: str) -> Any:
    """Return the trace, or None if the chains are still running. Between waits, the user's logging is not held back."""
    try:
        with quietly():
            return running.wait(timeout=_WAIT_SECONDS)
    except TimeoutError:
        return None
    except RuntimeError as error:
        cause = f"the sampler stopped: {str(error).strip().splitlines()[0]}"
        remedy = "Check that the priors keep every rate and initial state at zero or above, and narrow vague ones."
        raise InputError.at(file, cause, remedy) from error
