"""A study's log-likelihood, laid out for the compiled kernel."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from estimation.inference.likelihood import kernel
from estimation.inference.unknowns import Unknowns, settings_of
from estimation.observations.hazards import split_rate, tally
from estimation.observations.noise.compiling import density_address
from estimation.observations.series.readout import WEEKDAY_KEYS, Readout
from estimation.observations.series.series import Series
from estimation.observations.visits import panel
from estimation.study.study import Study
from estimation.study.study_file import StudySource, load_study
from simulators.kernels.runtime.cache import c_function
from simulators.language.expressions import TIME, evaluate
from simulators.ode import Solver

_TOLERANCE = 1e-7
_MOST_STEPS = 50_000


@dataclass(frozen=True)
class Evaluation:
    """``means`` and ``terms`` have an entry for each observed value of each series, in order."""

    value: float
    gradient: NDArray
    means: NDArray
    terms: NDArray


class Likelihood:
    """Call it with a vector of ``unknowns``, on their natural scale."""

    def __init__(self, study: Study, tolerance: float = _TOLERANCE) -> None:
        self.study, self.unknowns, self.tolerance = study, Unknowns(study), tolerance
        model = study.model
        self.series = [series.observed() for series in study.series]
        self.readouts = [Readout.of(series, study.clock.days_per_unit) for series in self.series]
        edges = np.cumsum([0, *(len(series.times) for series in self.series)])
        self.rows = {series.name: slice(*edges[i : i + 2]) for i, series in enumerate(self.series)}
        observed = dict.fromkeys(name for records in study.records for name in records.transitions)
        self._hazards = [split_rate(name, model.rates[name], study.estimated) for name in observed]
        tally(model, study.records, self._hazards, {name: block.times for name, block in self.unknowns.walks.items()})
        self._panel = panel.Panel(study.visits) if study.visits else None
        self.solver = self._make_solver()
        self.layout = self._lay_out()
        self.packed = kernel.Packed(self.solver.course, self.layout)
        self.output_size = 1 + len(self.unknowns) + 2 * int(edges[-1])
        self.function = c_function(kernel.log_likelihood, kernel.SIGNATURE)
        self._call = kernel.python_caller(self.function)

    @classmethod
    def of(cls, source: Likelihood | StudySource) -> Likelihood:
        return source if isinstance(source, Likelihood) else cls(load_study(source))

    def __call__(self, theta: NDArray) -> Evaluation:
        n = len(self.unknowns)
        both = np.empty(n + self.output_size)  # one array, as finding an address takes a microsecond or two
        both[:n], out, address = np.reshape(theta, n), both[n:], both.ctypes.data
        self._call(self.packed.address, address, address + n * both.itemsize)
        middle = (self.output_size + 1 + n) // 2
        return Evaluation(float(out[0]), out[1 : 1 + n], out[1 + n : middle], out[middle:])

    def expected_events(self, theta: NDArray) -> NDArray:
        """Return the events expected in the time at risk at each of the records' points."""
        model, draws, parts = self.study.model, self.unknowns.model_draws(theta[np.newaxis]), [np.empty(0)]
        for hazard in self._hazards:
            times, _, weights, *states = hazard.points.T
            known = {
                **model.inputs,
                **draws.at(times),
                **dict(zip(model.states, states, strict=True)),
                TIME.name: times,
            }
            parts.append(np.ravel(weights * evaluate(hazard.unknown, known)))
        return np.concatenate(parts)

    def with_data(self, ranges: Sequence[tuple[NDArray, NDArray]], hazard_events: NDArray | None = None) -> Likelihood:
        """Return a copy with another least and most value at each series' observed times. Nothing is compiled."""
        other = copy.copy(self)
        other.series = [replace(own, values=a, upper=b) for own, (a, b) in zip(self.series, ranges, strict=True)]
        points = self.layout.points.copy()
        points[:, 1] = points[:, 1] if hazard_events is None else hazard_events
        other.layout = self.layout._replace(observations=other._observations(), points=points)
        other.packed = kernel.Packed(self.solver.course, other.layout)
        return other

    def _observations(self) -> NDArray:
        return np.concatenate([np.empty((4, 0)), *map(_observations, self.series, self.study.series)], axis=1)

    def __reduce__(self) -> tuple:
        return Likelihood, (self.study, self.tolerance)  # addresses mean nothing in another process

    def _make_solver(self) -> Solver:
        study, model = self.study, self.study.model
        counted = dict.fromkeys(name for series in self.series for name in model.transitions_in(series.measures))
        outputs = [model.expand(series.measures.expr) for series in self.series]
        outputs += [hazard.unknown for hazard in self._hazards]
        outputs += [move.hazard for move in self._panel.moves] if self._panel else []
        times = [
            np.array([0.0, study.end]),
            *(own.starts for own in self.readouts),
            *(own.ends for own in self.readouts),
        ]
        centre = self.unknowns.at_quantiles(np.full(len(self.unknowns), 0.5))
        return Solver(
            model,
            np.concatenate(times),
            curves=self.unknowns.model_draws(centre[np.newaxis]).curves,
            counters={name: model.rates[name] for name in counted},
            outputs=outputs,
            free=study.priors,
            tolerance=self.tolerance,
            most_steps=_MOST_STEPS,
            gradient_for=study.priors if self.series else None,
        )

    def _lay_out(self) -> kernel.Layout:
        solver, grid = self.solver, self.solver.course.grid
        first_output = len(self.study.model.states)
        defaults = list(solver.layout.defaults)
        indices = np.arange(len(solver.layout.defaults))
        unknowns: list[Any] = [(indices[solver.layout.positions[name]], 0) for name in self.study.priors]
        unknowns += [(index, 1) for name in self.unknowns.walks for index in indices[solver.layout.positions[name]]]
        series_rows, readings, links = [], [np.empty((0, 3))], [np.empty((0, 4))]
        for output, (series, readout) in enumerate(zip(self.series, self.readouts, strict=True), start=first_output):
            places, first_setting = {}, len(defaults)
            for key, setting in (series.noise.density_settings() | settings_of(series)).items():
                places[key] = len(defaults)
                if (series.name, key) in self.unknowns.noise:
                    unknowns.append((len(defaults), 0))
                defaults.append(setting if isinstance(setting, float) else np.nan)
            rows, weekdays = self.rows[series.name], places.get(WEEKDAY_KEYS[0], -1)
            series_rows.append((density_address(series.noise), rows.start, rows.stop, first_setting, weekdays))
            links.append(
                _links(readout, places.get("earlier", -1)) + np.array([rows.start, sum(map(len, readings)), 0, 0])
            )
            first, last = np.searchsorted(grid, [readout.starts, readout.ends])
            readings.append(np.column_stack([np.full(len(last), output), first, last]))
        points = [hazard.points for hazard in self._hazards]
        outputs = np.repeat(first_output + len(self.series) + np.arange(len(points)), [len(p) for p in points])
        all_points = np.concatenate([np.empty((0, 3 + first_output)), *points])
        visits = [0, 0, 0, 0]
        if self._panel:
            function, first_rate = (
                c_function(panel.log_likelihood, kernel.SIGNATURE),
                first_output + len(self.series) + len(points),
            )
            visits = [function.address, self._panel.address, first_rate, len(self._panel.moves)]
        return kernel.Layout(
            defaults=np.array(defaults),
            unknowns=np.reshape(unknowns, (-1, 2)),
            readings=np.concatenate(readings),
            links=np.concatenate(links)[:, :3],
            weights=np.concatenate(links)[:, 3],
            days=np.concatenate([np.empty((0, 2)), *(readout.days for readout in self.readouts)]),
            observations=self._observations(),
            series=np.reshape(series_rows, (-1, 5)),
            hazards=np.column_stack([outputs, np.searchsorted(grid, all_points[:, 0], side="right") - 1]),
            points=all_points,
            constant=sum(hazard.log_known for hazard in self._hazards),
            panel=np.array(visits),
        )


def _links(readout: Readout, earlier: int) -> NDArray:
    """Return rows of an observation, a reading, the index of a factor or −1, and a weight."""
    weights, late = readout.weights, np.flatnonzero(readout.earlier > 1e-12)
    return np.concatenate(
        [
            np.column_stack(np.broadcast_arrays(weights.row, weights.col, -1, weights.data)),
            np.column_stack(np.broadcast_arrays(late, 0, earlier, readout.earlier[late])),
        ]
    )


def _observations(series: Series, with_missing: Series) -> NDArray:
    """Return the values and their upper ends as the kernel wants them, their constants, and the gaps in periods."""
    gaps = series.periods_between(with_missing.spacing)
    return np.array([*series.noise.density_data(series.values, series.upper), gaps])
