"""Totals and peaks along the paths of the ODE."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.inputs import Draws
from simulators.language.expressions import evaluate, names_in
from simulators.language.model import Model
from simulators.ode import Solver
from simulators.outcomes.measures import (
    NUMBERS_IN_A_BATCH,
    SLIVER,
    Measure,
    Measured,
    course_times,
    in_rates,
    inputs_at,
)

_TOLERANCE = 1e-8
_FLAT = 1e-4  # a bulge, as a share of the level: the parabola's own error is a small part of that
_STEEP = 0.05  # a rise, likewise: it may hide a peak at its end, with no bulge
_PARTS_OF_AN_INTERVAL = 16
_DEEPEST_ZOOM = 5


class OdeMeasurer:
    """A :class:`Measurer` that integrates every measure, peaks too.

    In each interval, the two ends and the integral between them give a parabola, so a peak shows however narrow it is.
    Where that parabola may hold a draw's peak and is far from flat, the interval is solved again in finer parts.
    """

    def __init__(self, model: Model, measures: Mapping[str, Measure], start: float, end: float, draws: Draws) -> None:
        self._model, self._measures = model, measures
        self.times = course_times(start, end, draws)
        self._exprs = {name: in_rates(measure.expr, model) for name, measure in measures.items()}
        self._columns = {name: column for column, name in enumerate(measures, start=len(model.states))}
        counters = {f"outcome {column}": self._exprs[name] for name, column in self._columns.items()}
        self._solver = solver = Solver(
            model, self.times, curves=draws.curves, counters=counters, free=draws.values, tolerance=_TOLERANCE,
            checked=True,
        )  # fmt: skip
        self._state_places = np.array([solver.layout.positions[name] for name in model.states])
        numbers = len(self.times) * len(solver.columns) + len(solver.layout.defaults)
        self.batch_size = max(1, NUMBERS_IN_A_BATCH // numbers)

    def measure(self, draws: Draws, seed: int) -> Measured:
        inputs = self._solver.layout.values(draws.columns, len(draws))
        paths, _ = self._solver.run_draws(inputs)
        values, courses = {}, {}
        for name, measure in self._measures.items():
            if measure.is_peak:
                left, right = self._ends(name, draws, self.times, paths)
                courses[name] = np.hstack([left[:, :1], right])
                sizes = np.abs(courses[name]).max(axis=1)
                values[name] = self._peaks(name, draws, inputs, self.times, paths, (left, right), sizes, depth=0)
            else:
                courses[name] = paths[..., self._columns[name]]
                values[name] = courses[name][:, -1].copy()
        return Measured(values, courses)

    def walk(self, draws: Draws, stops: NDArray, seed: int) -> Iterator[dict[str, NDArray]]:
        layout = self._solver.layout
        inputs = layout.values(draws.columns, len(draws))
        for number, stop in enumerate(stops):
            if number:
                span = np.array([stops[number - 1], stop])
                for name, curve in draws.curves.items():
                    first, last = curve.piece(span)
                    knots = slice(first, last + 2)
                    inputs[:, layout.positions[name]][:, knots] = curve.values[..., knots]
                paths, _ = self._solver.part(span).run_draws(inputs)
                self._restart(inputs, paths[:, -1])
            yield dict(zip(self._model.states, inputs[:, self._state_places].T, strict=True))

    def warnings(self) -> list[str]:
        return self._solver.warnings()

    def _restart(self, inputs: NDArray, reached: NDArray) -> None:
        inputs[:, self._state_places] = reached[:, : len(self._state_places)]

    def _ends(self, name: str, draws: Draws, times: NDArray, paths: NDArray) -> tuple[NDArray, NDArray]:
        """Return the measure at the start and at the end of each interval, since an input may jump between two."""
        expr, ends = self._exprs[name], []
        used = names_in(expr)
        for moments, rows in ((times[:-1], slice(-1)), (np.nextafter(times[1:], -np.inf), slice(1, None))):
            known = inputs_at(expr, self._model, draws, moments)
            known |= {state: paths[:, rows, i] for i, state in enumerate(self._model.states) if state in used}
            ends.append(np.broadcast_to(evaluate(expr, known), (len(paths), len(moments))))
        return ends[0], ends[1]

    def _peaks(
        self, name: str, draws: Draws, inputs: NDArray, times: NDArray, paths: NDArray, ends: tuple[NDArray, NDArray],
        sizes: NDArray, depth: int,
    ) -> NDArray:  # fmt: skip
        """``sizes`` are each draw's largest value in the whole course, by which a bulge is judged."""
        (left, right), widths = ends, np.diff(times)
        means = np.diff(paths[..., self._columns[name]], axis=1) / widths
        bulges = np.where(widths > SLIVER * (times[-1] - times[0]), 1.5 * (means - (left + right) / 2), 0.0)
        peaks = np.maximum(left.max(axis=1), right.max(axis=1))
        # Twice the bulge allows for what the parabola leaves out.
        rows, intervals = np.nonzero(np.maximum(left, right) + 2 * np.abs(bulges) >= peaks[:, np.newaxis])
        left, right, bulges = left[rows, intervals], right[rows, intervals], bulges[rows, intervals]
        middles, rises = (left + right) / 2, np.abs(right - left)
        levels = np.maximum(sizes[rows], np.abs(middles))
        is_rough = ((np.abs(bulges) > _FLAT * levels) | (rises > _STEEP * levels)) & (depth < _DEEPEST_ZOOM)
        np.maximum.at(peaks, rows[~is_rough], _top(middles, rises, bulges)[~is_rough])
        for interval in np.unique(intervals[is_rough]):
            chosen = rows[is_rough & (intervals == interval)]
            finer = np.linspace(times[interval], times[interval + 1], _PARTS_OF_AN_INTERVAL + 1)
            chosen_draws, chosen_inputs = _used_by(self._exprs[name], draws).take(chosen), inputs[chosen]
            self._restart(chosen_inputs, paths[chosen, interval])
            finer_paths, _ = self._solver.part(finer).run_draws(chosen_inputs)
            finer_ends = self._ends(name, chosen_draws, finer, finer_paths)
            found = self._peaks(
                name, chosen_draws, chosen_inputs, finer, finer_paths, finer_ends, sizes[chosen], depth + 1
            )
            peaks[chosen] = np.maximum(peaks[chosen], found)
        return peaks


def _top(middles: NDArray, rises: NDArray, bulges: NDArray) -> NDArray:
    """Return the highest value of a parabola that stands a bulge above the middle of the line between its ends."""
    with np.errstate(all="ignore"):
        return middles + np.where(4 * bulges > rises, bulges + rises * (rises / (16 * bulges)), rises / 2)


def _used_by(expr: sp.Expr, draws: Draws) -> Draws:
    used = names_in(expr)
    values = {name: column for name, column in draws.values.items() if name in used}
    return Draws(values, {name: curve for name, curve in draws.curves.items() if name in used}, len(draws))
