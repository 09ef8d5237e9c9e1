"""The moment filter on the log scale, for a deterministic study whose rates vary. ``log_scale.py`` has its steps."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.inference.processes.moments import kernel, smoother
from estimation.inference.processes.moments.moment_filter import FilterOde, MomentFilter, flows_and_changes
from estimation.inference.processes.process import PlacedTerms
from estimation.inference.processes.schedule import Schedule, schedule_of
from estimation.inference.processes.state_space import StateSpace
from estimation.inference.processes.study_space import StudySpace
from estimation.inference.unknowns import Unknowns
from estimation.observations.noise.kalman_update import KalmanUpdate, SignalMoments, on_log_scale
from estimation.observations.series.measures import is_difference
from simulators.kernels.ode import sensitivity_equations
from simulators.kernels.ode.sensitivity_equations import SensitivityEquations
from simulators.kernels.runtime.short_vectors import padded

_LOOSER = 2500.0  # than the ODE's tolerance: the rates leave each count uncertain by some percent
_MOST_LOG_SD = 5.0


def suits_log_scale(unknowns: Unknowns, terms: PlacedTerms) -> bool:
    """A rate's uncertainty is a factor in the counts, whereas chance adds to them."""
    if unknowns.study.process.is_stochastic or not unknowns.filtered_rates:
        return False
    signals = [term.measurement(placement).signal for term, placement in terms]
    return not any(signal.has(sp.log) or is_difference(signal) for signal in signals)  # those may be negative


class LogScaleFilter(MomentFilter):
    _likelihood_kernel = staticmethod(kernel.log_scale_likelihood)
    _path_kernel = staticmethod(smoother.draw_on_log_scale)

    def _schedule(self, space: StudySpace, for_paths: bool) -> Schedule:
        return schedule_of(space, recording=for_paths, totals_by_piece=for_paths)

    def _ode(self, space: StudySpace, width: int, schedule: Schedule, for_paths: bool) -> FilterOde:
        equations = SensitivityEquations(*flows_and_changes(space, width, space.rates), space.differentiated)
        return FilterOde(
            derivative=sensitivity_equations.derivative_address(equations),
            pullback=0 if for_paths else sensitivity_equations.pullback_address(equations),
            size=equations.size,
            acting=equations.acting,
            first_transition=padded(width),
            transition_step=equations.row_length,
            tolerance=self.terms[0][1].ivp.tolerance * _LOOSER,
        )

    def _update(self, update_of: Callable[[SignalMoments], KalmanUpdate], signal: SignalMoments) -> KalmanUpdate:
        return on_log_scale(update_of, signal)

    def _signals(self, means: NDArray, variances: NDArray, rng: np.random.Generator) -> NDArray:
        medians = np.maximum(means, 1e-100)
        return rng.lognormal(np.log(medians), np.minimum(np.sqrt(variances) / medians, _MOST_LOG_SD))

    def _smoothed(self, values: NDArray, streams: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        paths, means, variances = super()._smoothed(values, streams)
        _add_up(self.space, paths)
        return paths, means, variances


def _add_up(space: StateSpace, paths: NDArray) -> None:
    """Finish paths that were drawn on the log scale, where sums hold only to first order.

    Each total was drawn for each piece of the grid, so that it cannot fall. A closed population is scaled to its size.
    """
    totals = list(space.total_columns.values())
    paths[..., totals] = np.cumsum(paths[..., totals], axis=1)
    for columns in space.closed_groups():
        sizes = np.maximum(paths[..., columns].sum(axis=-1, keepdims=True), 1e-300)
        paths[..., columns] *= sizes[:, :1] / sizes
