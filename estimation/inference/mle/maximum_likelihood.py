"""Numerical maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.inference.density.modes import find_peaks
from estimation.inference.density.objective import Peak, Surface
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.mle.identifiability import Ridge, find_ridges
from estimation.inference.mle.profile import HigherPeak, Interval, Profile
from estimation.study.study_file import StudySource
from simulators.bands import Z95
from simulators.errors import listed

_RESTARTS = 3


@dataclass(frozen=True)
class Estimate:
    """An end that the data do not close is the bound of the prior's support, or None if there is no such bound.

    If not ``identifiable``, the estimate is one of many that fit equally well, and both ends are None.
    """

    estimate: float
    lower: float | None
    upper: float | None
    identifiable: bool


@dataclass(frozen=True)
class MaximumLikelihood:
    """The best fit, and what the data say of each unknown.

    Attributes
    ----------
    log_likelihood
        With all its constants, and no penalty.
    penalty_sds
        The step sd at which each random walk was penalised.
    ridges, combinations
        The groups of parameters that the data cannot separate, and the values of what they do determine.
    plausible
        Points, on the unbounded scale, that the profiles found to fit nearly as well.
    traces
        The :meth:`Profile.trace` of each unknown, by its index, whose best value is at its bound.
    """

    theta: NDArray
    log_likelihood: float
    parameters: Mapping[str, Estimate]
    converged: bool
    penalty_sds: Mapping[str, float]
    warnings: tuple[str, ...]
    peak: Peak
    ridges: tuple[Ridge, ...] = ()
    combinations: Mapping[str, float] = field(default_factory=dict)
    plausible: NDArray = field(default_factory=lambda: np.empty((0, 0)))
    traces: Mapping[int, tuple[NDArray, NDArray]] = field(default_factory=dict)

    @property
    def determined(self) -> bool:
        return all(estimate.identifiable for estimate in self.parameters.values())

    def table(self) -> pd.DataFrame:
        """Return a row for each unknown. An end that the data leave open is NaN."""
        rows = [(name, *astuple(own)) for name, own in self.parameters.items()]
        table = pd.DataFrame(rows, columns=["parameter", "estimate", "lower", "upper", "identifiable"])
        return table.astype({"lower": float, "upper": float})

    def to_dict(self) -> dict[str, Any]:
        return {
            "log_likelihood": self.log_likelihood,
            "converged": self.converged,
            "penalised": bool(self.penalty_sds),
            "penalty_sds": dict(self.penalty_sds),
            "aic": None if self.penalty_sds else 2 * len(self.parameters) - 2 * self.log_likelihood,
            "parameters": {name: asdict(estimate) for name, estimate in self.parameters.items()},
            "ridges": [
                {
                    "parameters": own.parameters,
                    "determined": own.names,
                    "text": own.sentence(),
                }
                for own in self.ridges
            ],
            "at_bound": [name for i, name in enumerate(self.parameters) if i in self.traces],
            "combinations": dict(self.combinations),
        }


def maximum_likelihood(study: Likelihood | StudySource) -> MaximumLikelihood:
    """Maximise from several starts, within the priors' supports, and profile each unknown.

    Parameters
    ----------
    study
        An example's name, a path, a dict or a loaded study. Each parameter with a prior is estimated.

    Returns
    -------
    MaximumLikelihood
        Its ``table()`` has the estimates with their 95% profile-likelihood intervals.
    """
    likelihood = Likelihood.of(study)
    surface, unknowns = Surface(likelihood), likelihood.unknowns
    peaks = find_peaks(surface)
    peak, intervals, profiles = _profiled(surface, peaks[0])
    plausible = np.array([peak.x, *(x for own in profiles for x in own.plausible())])
    traces = {i: profile.trace() for i, profile in enumerate(profiles) if profile.rests_at_bound(intervals[i])}
    theta = surface.scale.natural(peak.x)[0]
    ends = np.reshape([(interval.lower, interval.upper) for interval in intervals], (-1, 2)).T
    with np.errstate(over="ignore", invalid="ignore"):
        limits = np.sort(surface.scale.natural(ends)[0], axis=0)
    parameters = {}
    for i, name in enumerate(unknowns.names):
        lower, upper = (float(end) if intervals[i].identifiable and abs(end) < 1e300 else None for end in limits[:, i])
        parameters[name] = Estimate(float(theta[i]), lower, upper, intervals[i].identifiable)
    warnings = []
    if not peak.converged:
        warnings.append("The search for the maximum likelihood did not settle, so its estimates may be off.")
    undetermined = [i for i, interval in enumerate(intervals) if not interval.identifiable]
    ridges, known = find_ridges(surface, peak, undetermined), dict(zip(unknowns.names, theta, strict=True))
    combinations = {
        name: float(own) for ridge in ridges for name, own in ridge.values(unknowns.study.model.inputs | known).items()
    }
    of_noise = set(unknowns.noise.values())
    if set(undetermined) - of_noise:
        explained = {name for ridge in ridges for name in ridge.parameters}
        sentences = [ridge.sentence() for ridge in ridges]
        if others := [name for i in undetermined if (name := unknowns.names[i]) not in explained]:
            sentences.append(f"The data alone cannot determine {listed(others)}: far other values fit as well.")
        remedy = "These are not identifiable: fix some of them, or read their posteriors as resting on the priors."
        warnings.append(" ".join([*sentences, remedy]))
    elif any(_is_rival(other, peak, ends) for other in peaks):
        warnings.append("The likelihood has another peak, nearly as high, that lies outside the MLE intervals.")
    if undetermined and set(undetermined) <= of_noise:
        settings = listed(f"{unknowns.names[i]} ({unknowns.items[i].description})" for i in undetermined)
        warnings.append(f"The data alone cannot determine {settings}. The other intervals allow for that.")
    penalty_sds = {name: block.walk.penalty_sd for name, block in unknowns.walks.items()}
    verdict = (peak.converged, penalty_sds, tuple(warnings), peak, tuple(ridges), combinations, plausible, traces)
    return MaximumLikelihood(theta, likelihood(theta).value, parameters, *verdict)


def _profiled(surface: Surface, peak: Peak) -> tuple[Peak, list[Interval], list[Profile]]:
    """Profile each unknown, starting again from any higher peak that a profile comes upon."""
    home = surface.scale.unbounded(surface.unknowns.at_quantiles(np.full(len(peak.x), 0.5)))
    restarts = 0
    while True:
        try:
            profiles = [Profile(surface, peak, i, restarts < _RESTARTS) for i in range(len(home))]
            intervals = [own.interval(home[own.index]) for own in profiles]
            points = np.array([x for own in profiles for x in own.plausible()])
            return peak, [own.widened(intervals[own.index], points, home[own.index]) for own in profiles], profiles
        except HigherPeak as higher:
            peak, restarts = surface.climb(higher.x), restarts + 1


def _is_rival(other: Peak, peak: Peak, ends: NDArray) -> bool:
    close = math.isfinite(other.height) and peak.height - other.height < Z95**2 / 2
    return close and bool(np.any((other.x < ends[0]) | (other.x > ends[1])))
