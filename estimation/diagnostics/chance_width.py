"""How much chance in the outbreak itself widens a fit's intervals, which the ODE leaves out.

Each interval is from the normal approximation at the posterior's mode: once under the ODE, and once under the moment
filter. The noise is estimated afresh under each, since under the ODE it takes up some of the chance.
"""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from estimation.inference.density.modes import find_modes
from estimation.inference.density.objective import Mode, Objective
from estimation.inference.density.quasi_newton import posterior_objective
from estimation.inference.likelihood.study_likelihood import Likelihood
from estimation.inference.thresholds import WIDER_BY_HALF
from estimation.inference.unknowns import Unknowns
from estimation.observations.observation import Observation
from estimation.observations.path_observation import PathObservation
from estimation.study.filter_choice import is_too_large_to_filter
from estimation.study.process_options import DETERMINISTIC, STOCHASTIC, ProcessOptions, why_not_counts
from estimation.study.study import Study, observation_fields
from simulators.bands import Z95
from simulators.errors import InputError
from simulators.language.expressions import names_in

_MOST_STATES = 24
_LEAST_SECONDS, _SHARE_OF_RUN = 4.0, 0.08  # of CPU time
_LEAST_CURVATURE = 0.05
_FAR_SHIFT = 3.0  # in the ODE's sds
_MOST_ITERATIONS = 60
_NEARLY_SETTLED = 0.1  # the log-density that a Newton step could still gain
_NEWTON_STEPS = 20


@dataclass(frozen=True)
class WidthRatio:
    """The most by which chance widens an interval, and whose that is; or else a ``note`` of why it is not known."""

    ratio: float | None = None
    parameter: str | None = None
    note: str | None = None
    moved: str | None = None  # a parameter that chance would move out of its interval, though it widens none by half
    warnings: tuple[str, ...] = ()


def width_ratio(unknowns: Unknowns, centre: Mapping[str, float], seconds_so_far: float) -> WidthRatio:
    """``centre`` has an estimate of each of the ``unknowns``. The check keeps to a share of the run's CPU time."""
    study = unknowns.study
    if not (study.path_observations and study.estimated):
        return WidthRatio()
    if not study.model.has_chain or why_not_counts(study.model, study.estimated):
        return WidthRatio(note="The states are not whole counts, so the model has no chance of its own to allow for.")
    if len(study.model.states) > _MOST_STATES:
        return _too_costly(study, f"the model has over {_MOST_STATES} states")
    independent = _with_independent_errors(unknowns, centre)
    if any(source.why_not_filtered() or source.row_settings(study.model) for source in independent.path_observations):
        return WidthRatio(
            note="The ODE and the Markov chain cannot both be fitted with this noise, so are not compared."
        )
    keeps_knots = not unknowns.filtered_rates
    without_chance = ProcessOptions(DETERMINISTIC, "auto" if keeps_knots else "moments", sample_knots=keeps_knots)
    with_chance = replace(study.process, kind=STOCHASTIC, sample_knots=keeps_knots)
    ode = posterior_objective(Likelihood(replace(independent, process=without_chance)))
    chain = Objective(Likelihood(replace(independent, process=with_chance)), with_priors=True)
    start = ode.transform.unconstrain(np.array([centre[name] for name in ode.unknowns.names]))
    gradients = max(_LEAST_SECONDS, _SHARE_OF_RUN * seconds_so_far) / _seconds_a_gradient(chain, start)
    if gradients < 3 * len(start) + 10:
        return _too_costly(study, "that would take too long")
    ode_mode = _ode_mode(ode, start)
    chain_mode = None if ode_mode is None else _chain_mode(chain, start, ode_mode, gradients)
    if ode_mode is None or chain_mode is None:
        return WidthRatio(note="The search for the best fit with chance and without it did not settle.")
    ratios = _widths(chain, chain_mode) / _widths(ode, ode_mode)
    # Beside a rate that drifts, the start is soon forgotten, so how well it is known matters to nothing else.
    lasting = names_in(*study.model.rates.values(), *(series.measures.expr for series in study.series))
    of_model = [
        place
        for block, entries in ode.unknowns.estimated_blocks
        if block.name in study.estimated and (block.name in lasting or not study.process.filters_rates)
        for place in range(entries.start, entries.stop)
    ]
    if not of_model:
        return WidthRatio(note="No parameter of the model itself is estimated.")
    widest = of_model[int(np.nanargmax(np.nan_to_num(ratios[of_model], nan=1.0, posinf=1.0)))]
    ratio, name = float(ratios[widest]), ode.unknowns.names[widest]
    if study.process.is_stochastic:
        return WidthRatio(ratio, name)
    if not ratio >= WIDER_BY_HALF:
        return _with_shift(WidthRatio(ratio, name), ode, ode_mode, chain_mode, of_model)
    warning = (
        f"These intervals are too narrow, because the ODE leaves out chance in the outbreak itself. With it, that of "
        f'{name} would be about {ratio:.1f} times as wide. Set process = "stochastic" at the top of the study.'
    )
    return WidthRatio(ratio, name, warnings=(warning,))


def _with_shift(width: WidthRatio, ode: Objective, ode_mode: Mode, chain_mode: Mode, of_model: list[int]) -> WidthRatio:
    """An interval can be wide enough and in the wrong place: the ODE takes an early or late start for other rates."""
    shifts = np.abs(chain_mode.x - ode_mode.x) / np.sqrt(np.diag(ode_mode.covariance(_LEAST_CURVATURE)))
    furthest = of_model[int(np.argmax(shifts[of_model]))]
    if not shifts[furthest] > _FAR_SHIFT:
        return width
    without_chance, with_chance = ode.transform.constrain(np.array([ode_mode.x, chain_mode.x]))[:, furthest]
    warning = (
        "These estimates may be off, because the ODE leaves out chance in the outbreak itself. With it, that of "
        f"{ode.unknowns.names[furthest]} would move from about {without_chance:.3g} to {with_chance:.3g}, which is "
        'outside its interval. Set process = "stochastic" at the top of the study.'
    )
    return replace(width, moved=ode.unknowns.names[furthest], warnings=(warning,))


def _too_costly(study: Study, reason: str) -> WidthRatio:
    note = f"It was not checked how much chance in the outbreak widens the intervals, as {reason}."
    if study.process.is_stochastic:
        return WidthRatio(note=note)
    if is_too_large_to_filter(study):
        return WidthRatio(note=note, warnings=(f"{note} Where counts are small, they may be too narrow.",))
    return WidthRatio(note=note, warnings=(f'{note} To allow for it, set process = "stochastic" at the top.',))


def _with_independent_errors(unknowns: Unknowns, centre: Mapping[str, float]) -> Study:
    """A filter takes no autocorrelated noise, so both fits get an independent one that stands for it."""
    theta, observations = np.array([[centre[name] for name in unknowns.names]]), list[Observation]()
    for observation in unknowns.study.observations:
        if isinstance(observation, PathObservation):
            settings = {
                key: float(np.squeeze(value)) for key, value in unknowns.settings_of(observation, theta).items()
            }
            observations.append(observation.with_independent_errors(settings))
        else:
            observations.append(observation)
    return replace(unknowns.study, **observation_fields(observations))


def _seconds_a_gradient(objective: Objective, x: NDArray) -> float:
    objective.loss(x)  # the first finds how long a tape it needs
    began = time.thread_time()
    objective.loss(x)
    return max(time.thread_time() - began, 1e-5)


def _ode_mode(objective: Objective, start: NDArray) -> Mode | None:
    mode = objective.optimize(start) if math.isfinite(objective.loss(start)) else None
    if mode is None or not mode.converged:
        try:
            mode = find_modes(objective)[0]
        except InputError:  # the chain can give data that the ODE cannot
            return None
    return mode if _is_settled(objective, mode) else None


def _chain_mode(objective: Objective, start: NDArray, ode_mode: Mode, gradients: float) -> Mode | None:
    """Spend about so many ``gradients``. BFGS needs far fewer than Newton's method, given the ODE's scales."""
    x = min(ode_mode.x, start, key=objective.loss)
    if not math.isfinite(objective.loss(x)):
        return None
    iterations = int(min((gradients - len(x)) / 2, _MOST_ITERATIONS + 2 * len(x)))
    root = np.linalg.cholesky(ode_mode.covariance(1.0))
    x = objective.optimize_along(x, root, gtol=3e-3, maxiter=iterations)[0]
    mode = Mode(x, -objective.loss(x), objective.curvature(x), converged=False)
    if not _is_settled(objective, mode) and gradients > 2 * iterations + _NEWTON_STEPS * (len(x) + 1):
        mode = objective.optimize(x, _NEWTON_STEPS)
    return mode if _is_settled(objective, mode) else None


def _is_settled(objective: Objective, mode: Mode) -> bool:
    value, gradient = objective.log_density(mode.x)
    is_peak = np.linalg.eigvalsh(mode.curvature).min() > -_LEAST_CURVATURE
    return math.isfinite(value) and is_peak and gradient @ mode.covariance(1e-3) @ gradient / 2 < _NEARLY_SETTLED


def _widths(objective: Objective, mode: Mode) -> NDArray:
    """Return the width of each 95% interval. A knot's scale is its own logarithm, so each is mapped alone."""
    reach = Z95 * np.sqrt(np.diag(mode.covariance(_LEAST_CURVATURE)))
    lower, upper = objective.transform.constrain(np.array([mode.x - reach, mode.x + reach]))
    return np.abs(upper - lower)
