"""Running nutpie on a study's posterior, from dispersed starts around the peaks of the posterior."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from estimation.inference.density.modes import find_peaks, is_missed, weighty_peaks
from estimation.inference.density.objective import Surface
from estimation.inference.libraries import LOW_RANK, DrawCounter, can_show_a_bar, group, nutpie, quietly
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.nuts.coordinates import Coordinates
from estimation.inference.nuts.reparameterize import in_coordinates
from estimation.inference.nuts.targets import CompiledTarget, Target
from estimation.study.study import Sampling
from simulators.cores import available_cores
from simulators.errors import InputError
from simulators.progress import Progress

_STARTS = 64
_DISPERSION = 2.0  # starts lie twice as far from a peak as draws would, so that R-hat has something to find
_NUDGE = 1e-6
_WAIT_SECONDS = 0.5


@dataclass(frozen=True)
class Chains:
    """``variables`` are [chain, draw], with a third axis for a walk's knots. ``thetas`` has a row for each draw."""

    variables: dict[str, NDArray]
    statistics: xr.Dataset
    thetas: NDArray


class Sampler:
    """Compiles once; each :meth:`run` then draws anew."""

    def __init__(self, likelihood: Likelihood, extend: Callable[[Any], None] | None = None) -> None:
        self.unknowns = likelihood.unknowns
        self.surface = Surface(likelihood, with_priors=True)
        self.peaks = weighty_peaks(find_peaks(self.surface))
        self.target: Target
        if extend or likelihood.study.sampling.engine == "pymc":
            from estimation.inference.pymc_model import PymcTarget  # PyMC is slow to import

            self.target = PymcTarget(likelihood, extend)
        else:
            self.target = CompiledTarget(likelihood)
        compiled, starts = self.target.compiled, self.target.starts(self._starts())
        if coordinates := self._coordinates():
            compiled, starts = in_coordinates(compiled, coordinates), coordinates.of(starts)
        self._compiled = replace(compiled, initial_point_func=lambda seed: starts[seed % len(starts)].copy())

    def run(self, sampling: Sampling, seed: int, progress: Callable[[str], None] | None) -> Chains:
        posterior, statistics = draw(self._compiled, sampling, seed, progress, self.unknowns.study.file)
        variables = self.target.variables(posterior)
        return Chains(variables, statistics, self.unknowns.gather(variables))

    def missed_peaks(self, thetas: NDArray) -> list[NDArray]:
        """Return the weighty peaks that no draw comes near."""
        if len(self.peaks) == 1:
            return []
        scale = self.surface.scale
        return [scale.natural(peak.x)[0] for peak in self.peaks if is_missed(peak, scale.unbounded(thetas))]

    def _coordinates(self) -> Coordinates | None:
        if not (walks := self.target.steps):
            return None
        peak = self.peaks[0]
        nudged = peak.x + np.vstack([np.zeros(len(peak.x)), _NUDGE * np.eye(len(peak.x))])
        points = self.target.unbounded(self.surface.scale.natural(nudged)[0])
        slopes = (points[1:] - points[0]) / _NUDGE
        return Coordinates.around(points[0], slopes.T @ peak.covariance(1e-2) @ slopes, walks)

    def _starts(self) -> NDArray:
        rng, starts = np.random.default_rng(0), []
        roots = [np.linalg.cholesky(peak.covariance(0.25)) for peak in self.peaks]
        for i in range(_STARTS):
            peak, root = self.peaks[i % len(roots)], roots[i % len(roots)]
            offset = _DISPERSION * root @ rng.standard_normal(len(peak.x))
            # Where the posterior is curved, a straight step can land far down a cliff.
            while not self.surface.depth(peak.x + offset)[0] <= 10 * _DISPERSION**2 * len(peak.x) - peak.height:
                offset /= 2
            starts.append(peak.x + offset)
        return self.surface.scale.natural(np.array(starts))[0]


def draw(
    compiled: Any, sampling: Sampling, seed: int, progress: Callable[[str], None] | None, file: str
) -> tuple[xr.Dataset, xr.Dataset]:
    """Return nutpie's draws and its statistics of them.

    With ``progress``, a terminal or a notebook shows nutpie's bar. Anywhere else it is called with lines of text.
    """
    shows_bar, counter = bool(progress) and can_show_a_bar(), DrawCounter()
    say = None if shows_bar else progress
    lines = Progress(say, sampling.chains * (sampling.tune + sampling.draws), "draws")
    sample = counter.sample if say else nutpie.sample
    with quietly():
        # A blocking call would answer Ctrl-C with the draws so far, as if it had finished.
        running = sample(
            compiled,
            draws=sampling.draws,
            tune=sampling.tune,
            chains=sampling.chains,
            target_accept=sampling.target_accept,
            seed=seed,
            cores=min(sampling.chains, available_cores()),
            save_warmup=False,
            progress_bar=shows_bar,
            blocking=False,
            **LOW_RANK,
        )
    try:
        while (trace := _wait_briefly(running, file)) is None:
            lines.update(counter.finished)
    except BaseException:  # Ctrl-C, or a fault in the user's callback: the chains must not run on
        with suppress(ValueError, RuntimeError):  # they have stopped already
            running.cancel()
        raise
    statistics = group(trace, "sample_stats")
    kept = [name for name, values in statistics.items() if values.ndim == 2 and values.dtype.kind in "biuf"]
    return group(trace, "posterior"), statistics[kept].drop_attrs()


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
