"""Numerical maximum likelihood."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, astuple, dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from estimation.inference.checkpoints import NO_CHECKPOINTS, Checkpoints
from estimation.inference.density.modes import find_modes, major_modes
from estimation.inference.density.objective import Mode, Objective
from estimation.inference.density.quasi_newton import (
    QuasiNewtonObjective,
    full_objective,
    is_costly_to_search,
    posterior_modes,
)
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.mle.identifiability import Ridge, find_ridges
from estimation.inference.mle.profile import HigherMode, Interval, Profile
from estimation.inference.processes.moments.linearisation import off_course_remedy, why_off_course
from estimation.inference.processes.moments.moment_filter import MomentFilter
from estimation.study.study_file import StudySource
from simulators.bands import Z95
from simulators.errors import listed

PROFILE, CURVATURE = "profile", "curvature"

_RESTARTS = 3
_FLAT = 1e-3  # a curvature on the unbounded scale
_WIDEST_SD = 2.5  # on that scale: its interval spans a factor of 18,000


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
    held_spreads
        The value at which the spread of each parameter that is pooled over levels was held.
    peak
        The mode, on the unbounded scale.
    ridges, combinations
        The groups of parameters that the data cannot separate, and the values of what they do determine.
    plausible
        Points, on the unbounded scale, that the profiles found to fit nearly as well.
    traces
        The :meth:`Profile.trace` of each unknown, by its index, whose best value is at its bound.
    intervals
        "profile"; or "curvature", if they are from the normal approximation at the peak.
    """

    theta: NDArray
    log_likelihood: float
    parameters: Mapping[str, Estimate]
    converged: bool
    penalty_sds: Mapping[str, float]
    warnings: tuple[str, ...]
    peak: Mode
    ridges: tuple[Ridge, ...] = ()
    combinations: Mapping[str, float] = field(default_factory=dict)
    plausible: NDArray = field(default_factory=lambda: np.empty((0, 0)))
    traces: Mapping[int, tuple[NDArray, NDArray]] = field(default_factory=dict)
    intervals: str = PROFILE
    held_spreads: Mapping[str, float] = field(default_factory=dict)

    @property
    def is_penalised(self) -> bool:
        return bool(self.penalty_sds or self.held_spreads)

    @property
    def determined(self) -> bool:
        """Whether the data determine every unknown."""
        return all(estimate.identifiable for estimate in self.parameters.values())

    def table(self) -> pd.DataFrame:
        """Return a row for each unknown. An end that the data leave open is NaN."""
        rows = [(name, *astuple(estimate)) for name, estimate in self.parameters.items()]
        table = pd.DataFrame(rows, columns=["parameter", "estimate", "lower", "upper", "identifiable"])
        return table.astype({"lower": float, "upper": float})

    def to_dict(self) -> dict[str, Any]:
        """Return the estimates and their checks, as under ``mle`` in ``summary.json``."""
        return {
            "log_likelihood": self.log_likelihood,
            "converged": self.converged,
            "penalised": self.is_penalised,
            "penalty_sds": dict(self.penalty_sds),
            "held_spreads": dict(self.held_spreads),
            "aic": None if self.is_penalised else 2 * len(self.parameters) - 2 * self.log_likelihood,
            "parameters": {name: asdict(estimate) for name, estimate in self.parameters.items()},
            "intervals": self.intervals,
            "ridges": [
                {"parameters": ridge.parameters, "determined": ridge.names, "text": ridge.sentence()}
                for ridge in self.ridges
            ],
            "at_bound": [name for i, name in enumerate(self.parameters) if i in self.traces],
            "combinations": dict(self.combinations),
        }


@dataclass(frozen=True)
class _Search:
    """The long part of the work. A profile may have found a ``peak`` above all the ``modes``."""

    modes: list[Mode]
    peak: Mode
    intervals: list[Interval]
    plausible: NDArray
    traces: dict[int, tuple[NDArray, NDArray]]


def maximum_likelihood(study: Likelihood | StudySource) -> MaximumLikelihood:
    """Find the values under which the data are most probable, with an interval for each.

    The search has several starts, and keeps to the values that the priors allow.

    Parameters
    ----------
    study
        An example's name, a path, a dict or a loaded study. Each parameter with a prior is estimated.

    Returns
    -------
    MaximumLikelihood
        Its ``table()`` has the estimates with their 95% profile-likelihood intervals.
    """
    return maximize(Likelihood.of(study))


def maximize(
    likelihood: Likelihood, checkpoints: Checkpoints = NO_CHECKPOINTS, beside_posterior: bool = False
) -> MaximumLikelihood:
    """See :func:`maximum_likelihood`. A costly likelihood gets a brief search and no profiles, if it is
    ``beside_posterior`` or has autoregressive rates, whose profiles would take many minutes.
    """
    unknowns = likelihood.unknowns
    is_brief = (beside_posterior or likelihood.study.process.filters_rates) and is_costly_to_search(likelihood)
    objective = QuasiNewtonObjective(likelihood) if is_brief else full_objective(likelihood)
    stage, find = ("nearest maximum of the likelihood", _brief_search) if is_brief else ("maximum likelihood", _search)
    search = checkpoints.stage(stage, lambda: find(objective), [_Search, Mode, Interval])
    mode, intervals = search.peak, search.intervals
    theta = objective.transform.constrain(mode.x)
    ends = np.reshape([(interval.lower, interval.upper) for interval in intervals], (-1, 2)).T
    limits = np.sort(objective.transform.constrain(ends), axis=0)
    parameters = {}
    for i, name in enumerate(unknowns.names):
        has_ends = intervals[i].identifiable and (mode.converged or not is_brief)
        lower, upper = (float(end) if has_ends and abs(end) < 1e300 else None for end in limits[:, i])
        parameters[name] = Estimate(float(theta[i]), lower, upper, intervals[i].identifiable)
    undetermined = [i for i, interval in enumerate(intervals) if not interval.identifiable]
    ridges = find_ridges(objective, mode, undetermined)
    if is_brief:  # an unknown that is flat at the peak may rest at its bound, with the data ruling out the other side
        ridges = [ridge for ridge in ridges if ridge.count]
    known = unknowns.study.model.inputs | dict(zip(unknowns.names, theta, strict=True))
    warnings = []
    if not mode.converged:
        warnings.append("The search for the maximum likelihood did not settle, so its estimates may be off.")
    if set(undetermined) - set(unknowns.setting_places.values()):
        warnings.append(_not_identifiable([unknowns.names[i] for i in undetermined], ridges))
    else:
        if any(_is_rival(candidate, mode, ends) for candidate in search.modes):
            warnings.append("The likelihood has another peak, nearly as high, that lies outside the MLE intervals.")
        if undetermined:
            settings = listed(f"{unknowns.names[i]} ({unknowns.items[i].description})" for i in undetermined)
            warnings.append(f"The data alone cannot determine {settings}. The other intervals allow for that.")
    if off_course := _why_off_course(likelihood, theta):
        remedy = off_course_remedy(unknowns)
        warnings.append(f"The maximum-likelihood estimates may be far off: {off_course}. {remedy}")
    step_sds = unknowns.step_sds({}, 1)
    return MaximumLikelihood(
        theta=theta,
        log_likelihood=likelihood(theta).value,
        parameters=parameters,
        converged=mode.converged,
        penalty_sds={name: float(sds[0]) for name, sds in step_sds.items() if name in unknowns.study.step_lengths},
        warnings=tuple(warnings),
        peak=mode,
        ridges=tuple(ridges),
        combinations={name: float(value) for ridge in ridges for name, value in ridge.values(known).items()},
        plausible=search.plausible,
        traces=search.traces,
        held_spreads={name: size for block, _ in unknowns.blocks for name, size in block.held_spreads.items()},
        intervals=CURVATURE if is_brief else PROFILE,
    )


def _search(objective: Objective) -> _Search:
    modes = find_modes(objective)
    peak, intervals, profiles = _profiled(objective, modes[0])
    plausible = np.array([peak.x, *(x for profile in profiles for x in profile.plausible())])
    traces = {i: profile.trace() for i, profile in enumerate(profiles) if profile.rests_at_bound(intervals[i])}
    return _Search(modes, peak, intervals, plausible, traces)


def _brief_search(objective: Objective) -> _Search:
    """Climb from the posterior's modes, and take the intervals from the curvature at the highest point reached."""
    starts = [mode.x for mode in major_modes(posterior_modes(objective.likelihood))]
    modes = sorted(map(objective.optimize, starts), key=lambda mode: -mode.log_density)
    peak, intervals = modes[0], []
    for centre, sd in zip(peak.x, np.sqrt(np.diag(peak.covariance(_FLAT))), strict=True):
        reach = Z95 * sd if sd < _WIDEST_SD else math.inf
        intervals.append(Interval(centre - reach, centre + reach, identifiable=math.isfinite(reach)))
    return _Search(modes, peak, intervals, peak.x[np.newaxis], {})


def _not_identifiable(names: list[str], ridges: list[Ridge]) -> str:
    explained = {name for ridge in ridges for name in ridge.parameters}
    sentences = [ridge.sentence() for ridge in ridges]
    if others := [name for name in names if name not in explained]:
        sentences.append(f"The data alone cannot determine {listed(others)}: far other values fit as well.")
    remedy = "These are not identifiable: fix some of them, or read their posteriors as resting on the priors."
    return " ".join([*sentences, remedy])


def _why_off_course(likelihood: Likelihood, theta: NDArray) -> str | None:
    if not (isinstance(likelihood.process, MomentFilter) and likelihood.study.process.is_stochastic):
        return None
    thetas = theta[np.newaxis]
    return why_off_course(likelihood.process, likelihood.assembly.values(thetas), thetas)


def _profiled(objective: Objective, mode: Mode) -> tuple[Mode, list[Interval], list[Profile]]:
    """Profile each unknown, starting again from any higher mode that a profile comes upon."""
    medians = objective.transform.unconstrain(objective.unknowns.medians())
    restarts = 0
    while True:
        try:
            profiles = [Profile(objective, mode, i, strict=restarts < _RESTARTS) for i in range(len(medians))]
            intervals = [profile.interval(medians[i]) for i, profile in enumerate(profiles)]
            points = np.array([x for profile in profiles for x in profile.plausible()])
            widened = [profile.widened(intervals[i], points, medians[i]) for i, profile in enumerate(profiles)]
            return mode, widened, profiles
        except HigherMode as higher:
            mode, restarts = objective.optimize(higher.x), restarts + 1


def _is_rival(candidate: Mode, best: Mode, ends: NDArray) -> bool:
    is_close = math.isfinite(candidate.log_density) and best.log_density - candidate.log_density < Z95**2 / 2
    return is_close and bool(np.any((candidate.x < ends[0]) | (candidate.x > ends[1])))
