"""The moment filter as a process: its table, generated from the model's rates, and its paths."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.inference.processes.batches import in_batches
from estimation.inference.processes.filtered_paths import FilteredPaths
from estimation.inference.processes.moments import kernel, smoother
from estimation.inference.processes.moments.tables import MomentTable, Noise
from estimation.inference.processes.process import SmoothProcess
from estimation.inference.processes.schedule import Schedule, schedule_of
from estimation.inference.processes.state_space import StateSpace
from estimation.inference.processes.study_space import StudySpace
from estimation.observations.measurement import Measurement
from estimation.observations.noise.kalman_update import KalmanUpdate, SignalMoments, with_lower_bound
from estimation.observations.series.noise_density import compiled_density
from estimation.observations.term_signatures import TERM
from simulators.errors import SolverError
from simulators.kernels.jump.block_steps import NO_SOURCE, moves_and_changes
from simulators.kernels.loops import functions
from simulators.kernels.ode import moment_equations
from simulators.kernels.ode.moment_equations import MomentEquations
from simulators.kernels.runtime import source
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.short_vectors import padded
from simulators.kernels.runtime.tables import BoundFunction, Packed, records

_LOOSER = 10.0  # than the ODE's tolerance, since each observation takes up the error so far
_MOST_EXTRA_STEPS = 6  # as a factor on the room that the last run left itself
_PATH_TOLERANCE = 1e-8


class FilterOde(NamedTuple):
    """The equations that carry the moments between observations. The fields are as in a ``MomentTable``."""

    derivative: int
    pullback: int
    size: int
    acting: Sequence[int]
    first_transition: int
    transition_step: int
    tolerance: float


class MomentFilter(SmoothProcess):
    """In a deterministic study the states have no chance of their own, and only the rates that vary are filtered."""

    filter = "moments"

    _likelihood_kernel = staticmethod(kernel.natural_scale_likelihood)
    _path_kernel = staticmethod(smoother.draw_on_natural_scale)

    def path_likelihood(self, with_gradient: bool = True) -> BoundFunction:
        table = self._likelihood_table._replace(with_gradient=with_gradient)
        return BoundFunction(c_function(self._likelihood_kernel, TERM), table)

    @contextmanager
    def giving_up_sooner(self) -> Iterator[None]:
        table = self._likelihood_table
        table.most_steps[0] = min(_MOST_EXTRA_STEPS * table.steps_wanted[0], table.ivp.most_steps)
        try:
            yield
        finally:
            table.most_steps[0] = table.ivp.most_steps

    @cached_property
    def _likelihood_table(self) -> MomentTable:
        return self._table(StudySpace(self.unknowns, self.terms, for_paths=False), for_paths=False)

    @cached_property
    def space(self) -> StudySpace:
        """That of its paths."""
        return StudySpace(self.unknowns, self.terms, for_paths=True)

    def draw_paths(self, values: NDArray, rng: np.random.Generator) -> FilteredPaths:
        return self.space.named(*self.draw_columns(values, rng))

    def mean_paths(self, values: NDArray) -> FilteredPaths:
        return self.space.named(self.mean_columns(values)[0])

    def mean_columns(self, values: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        """Return the mean [draw, point, column]; and each row's signal's mean and variance, given the rows before."""
        return self._smoothed(values, np.zeros((len(values), 4), dtype=np.uint64))

    def draw_columns(self, values: NDArray, rng: np.random.Generator) -> tuple[NDArray, NDArray]:
        """Return [draw, point, column], and a draw of each row's signal given the rows before."""
        paths, means, variances = self._smoothed(values, rng.integers(1, 2**64, (len(values), 4), dtype=np.uint64))
        solved = np.flatnonzero(~np.isnan(paths[:, 0, 0]))
        if len(solved) <= 0.9 * len(paths):
            cause = "the moment filter cannot draw the fitted paths, as its equations cannot be solved closely enough."
            raise SolverError.at(self.study.file, cause, "Check the sizes and units of the rates.")
        if len(solved) < len(paths):  # a rare draw at the edge of what the solver can do takes a neighbour's path
            stand_ins = solved[np.minimum(np.searchsorted(solved, np.arange(len(paths))), len(solved) - 1)]
            paths, means, variances = paths[stand_ins], means[stand_ins], variances[stand_ins]
        if self.study.process.is_stochastic:
            paths[..., self.space.counts()] = np.round(paths[..., self.space.counts()])
        return paths, self._signals(*_with_no_gaps(means, variances), rng)

    def draw_signals(self, values: NDArray, rng: np.random.Generator) -> NDArray:
        return self._signals(*_with_no_gaps(*self.mean_columns(values)[1:]), rng)

    def _signals(self, means: NDArray, variances: NDArray, rng: np.random.Generator) -> NDArray:
        """A signal is normal with these moments, or gamma if it cannot be negative."""
        signals = rng.normal(means, np.sqrt(variances))
        for measurement in self.space.measurements:
            if not measurement.noise.allows_negative:
                rows = slice(measurement.first_row, measurement.first_row + len(measurement.least))
                mean = np.maximum(means[:, rows], 1e-100)
                shape = np.clip(mean**2 / np.maximum(variances[:, rows], 1e-12 * mean**2), 1e-100, None)
                signals[:, rows] = rng.gamma(shape, mean / shape)
        return signals

    @cached_property
    def _path_table(self) -> Packed:
        return Packed(self._table(self.space, for_paths=True))

    def _smoothed(self, values: NDArray, streams: NDArray) -> tuple[NDArray, NDArray, NDArray]:
        space, table = self.space, self._path_table
        paths = np.zeros((len(values), len(space.grid), space.width))
        means, variances = np.zeros((2, len(values), len(table.table.schedule.rows)))

        def run(rows: slice, _stop: NDArray) -> None:
            self._path_kernel(table.address, values[rows], streams[rows], paths[rows], means[rows], variances[rows])

        in_batches(len(values), run)
        paths[np.isnan(paths[:, -1, 0])] = np.nan
        np.maximum(paths, np.where(space.counts(), 0.0, -np.inf), out=paths)
        return paths, means, variances

    def _table(self, space: StudySpace, for_paths: bool) -> MomentTable:
        """The likelihood follows only the columns on which the data depend, and a path needs no gradient."""
        width, placement = space.width if for_paths else space.observed_width, self.terms[0][1]
        schedule = self._schedule(space, for_paths)
        ode = self._ode(space, width, schedule, for_paths)
        outputs = (tuple(space.initial_values()), *(_reading(space, *pair) for pair in space.signals()))
        addresses = [
            ode.derivative,
            ode.pullback,
            functions.forward_address(outputs),
            0 if for_paths else functions.pullback_address(outputs),
        ]
        ivp = space.problem(addresses, width, ode.tolerance)
        return MomentTable(
            ivp=ivp,
            schedule=schedule,
            noises=records(Noise, [self._compiled_noise(measurement) for measurement in space.measurements]),
            is_count=space.counts(),
            ode_size=padded(ode.size),
            all_columns=np.arange(width + schedule.slot_count),
            acting=np.array(ode.acting),
            first_transition=ode.first_transition,
            transition_step=ode.transition_step,
            value_count=placement.value_count,
            has_chance=self.study.process.is_stochastic,
            with_gradient=not for_paths,
            steps_wanted=np.array([2 * len(space.grid) + 32]),
            most_steps=np.array([ivp.most_steps]),
        )

    def _schedule(self, space: StudySpace, for_paths: bool) -> Schedule:
        return schedule_of(space, recording=for_paths)

    def _ode(self, space: StudySpace, width: int, schedule: Schedule, for_paths: bool) -> FilterOde:
        options, with_transition = self.study.process, for_paths or bool(schedule.carries_slots)
        rates = space.rates if options.step is None else _rates_of_binomial_steps(space, options.step)
        flows, changes = flows_and_changes(space, width, rates)
        events = len(flows) - len(space.rate_columns)
        equations = MomentEquations(
            flows=flows,
            changes=changes,
            differentiated=space.differentiated,
            random=tuple(options.is_stochastic and j < events for j in range(len(flows))),
            with_transition=with_transition,
            curved=tuple(columns.level for columns in space.rate_columns),  # the mean of eᶻ·I is not at the mean of z
        )
        return FilterOde(
            derivative=moment_equations.derivative_address(equations),
            pullback=0 if for_paths else moment_equations.pullback_address(equations),
            size=equations.size,
            acting=range(width if with_transition else 0),
            first_transition=width * (1 + width),
            transition_step=width,
            tolerance=_PATH_TOLERANCE if for_paths else self.terms[0][1].ivp.tolerance * _LOOSER,
        )

    def _update(self, update_of: Callable[[SignalMoments], KalmanUpdate], signal: SignalMoments) -> KalmanUpdate:
        return update_of(signal)

    def _compiled_noise(self, measurement: Measurement) -> Noise:
        noise = measurement.noise
        settings = {key: sp.Symbol(f"p{i}") for i, key in enumerate(noise.density_settings())}
        mean, variance, value, value_variance, constant, is_bound = sp.symbols("x:6")

        def update_of(signal: SignalMoments) -> KalmanUpdate:
            update = noise.kalman_update(signal, settings)
            assert update is not None
            return with_lower_bound(update, is_bound) if np.isinf(measurement.most).any() else update

        signal = SignalMoments(mean, sp.Max(variance, 0), value, value_variance, constant)
        update = self._update(update_of, signal)
        branches = ((update.gain, update.precision, update.mean, *update.settings),)
        return Noise(
            functions.forward_address(branches),
            functions.pullback_address(branches),
            compiled_density(update.density or type(noise).log_density).address,
        )


def _with_no_gaps(means: NDArray, variances: NDArray) -> tuple[NDArray, NDArray]:
    return np.nan_to_num(means), np.maximum(np.nan_to_num(variances), 1e-300)


def _with_logged_rates(space: StateSpace, expr: sp.Expr) -> sp.Expr:
    """This filter follows the logarithm of a rate that varies."""
    levels = [sp.Symbol(f"x{columns.level}") for columns in space.rate_columns]
    return expr.xreplace({level: sp.exp(level) for level in levels})


def flows_and_changes(
    space: StateSpace, width: int, rates: Sequence[sp.Expr]
) -> tuple[tuple[sp.Expr, ...], tuple[tuple[int, ...], ...]]:
    """Return the transitions that change the first ``width`` columns, and then each filtered rate's drift."""
    kept = np.flatnonzero(space.changes[:, :width].any(axis=1)).tolist()
    flows, changes = [_with_logged_rates(space, rates[j]) for j in kept], space.changes[kept, :width].tolist()
    for _, level, slope in space.rate_columns:
        flows.append(sp.Symbol(f"x{slope}"))
        changes.append([int(column == level) for column in range(width)])
    return tuple(flows), tuple(map(tuple, changes))


def _rates_of_binomial_steps(space: StateSpace, step: float) -> list[sp.Expr]:
    """In steps, a state with the hazard r loses the share 1 − exp(−r·step), and not r·step.

    Slowing its ways out by as much gives the stepped chain's mean stays, R0 and final size. The factor is a rational
    form of (1 − e⁻ˣ) / x that holds within 2% for every x, and is not 0 / 0 at x = 0.
    """
    rates, moves = list(space.rates), moves_and_changes(space.changes)[0]
    for column in set(moves["source"].tolist()) - {NO_SOURCE}:
        state, ways_out = sp.Symbol(f"x{column}"), moves["transition"][moves["source"] == column]
        hazards = [sp.factor_terms(space.rates[j]) / state for j in ways_out]
        if not any(1 / state in sp.Mul.make_args(hazard) for hazard in hazards):
            x = step * sp.Add(*hazards)
            for j in ways_out:
                rates[j] = space.rates[j] / (1 + x / 2 + x**2 * (1 + x / 4) / (12 + 3 * x + x**2 / 2))
    return rates


def _reading(space: StateSpace, signal: sp.Expr, share: sp.Expr) -> tuple[sp.Expr, ...]:
    """Return the signal, the share, and the signal's slope for each column."""
    signal = _with_logged_rates(space, signal)
    slopes = [source.derivative(signal, column) for column in sp.symbols(f"x:{space.width}")]
    return signal, _with_logged_rates(space, share), *slopes
