"""The time between one review and the next: its grid, its ODE, and what the series read of the path in it."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.control.adaptive.surveillance import Futures
from simulators.control.mesh import Mesh
from simulators.control.problem import ControlProblem, events_of, partial_derivatives
from simulators.language.expressions import evaluate, names_in
from simulators.ode import Solver
from simulators.outcomes.measures import SLIVER, flows_in, inputs_at, starting_at

_TOLERANCE = 1e-8
_MOST_STEPS = 200_000


def review_times(problem: ControlProblem) -> NDArray:
    """Return when a plan that is held may change. The first is its start."""
    blocks = Mesh.first(problem).blocks
    assert blocks is not None
    return blocks[:-1]


class Periods:
    """A period follows each review. Any time after the horizon is one more, with the controls at their baselines.

    A period's path is [draw, time, column]: the states, and then each of the ``counters`` since the period began.
    """

    def __init__(self, problem: ControlProblem, futures: Futures) -> None:
        self.problem, self.surveillance = problem, futures.surveillance
        model, self.draws = starting_at(problem.model, futures.draws, problem.start)
        self.reviews = len(review_times(problem))
        edges = np.union1d(review_times(problem), problem.milestones)
        wanted = [np.append(readings.starts, readings.ends) for readings in self.surveillance.readings]
        if problem.limits:
            wanted.append(Mesh.first(problem).split().times)
        self.times = _with_times(edges, np.concatenate(wanted))
        self._edges = np.searchsorted(self.times, edges)
        self.counted = flows_in(sp.Tuple(*(readings.expr for readings in self.surveillance.readings)), model)
        counters = problem.integrals | {events_of(name): model.rates[name] for name in self.counted}
        solver = Solver(
            model, self.times, curves=self.draws.curves, counters=counters, free=[*self.draws.values, *problem.free],
            tolerance=_TOLERANCE, most_steps=_MOST_STEPS, gradient_for=[*model.states, *problem.free],
        )  # fmt: skip
        self.columns = {name: column for column, name in enumerate(solver.columns)}
        self._solvers = [solver.part(self.times[self.span(period)]) for period in range(len(self))]
        self._values = solver.layout.values(self.draws.columns, len(self.draws))
        self._state_places = np.array([solver.layout.positions[name] for name in model.states])
        self._control_places = np.array([solver.layout.positions[name] for name in problem.free])
        self.initial = self._values[:, self._state_places]

    def __len__(self) -> int:
        return len(self._edges) - 1

    def span(self, period: int) -> slice:
        """Return the period's part of the ``times``, with both its ends."""
        return slice(self._edges[period], self._edges[period + 1] + 1)

    def solve(self, period: int, states: NDArray, controls: NDArray) -> NDArray:
        return self._solvers[period].run_draws(self._values_with(states, controls))[0]

    def pull_back(self, period: int, states: NDArray, controls: NDArray, path_bar: NDArray) -> tuple[NDArray, NDArray]:
        """Turn a gradient for the path into one for the states at its start, and one for the controls."""
        _, values_bar = self._solvers[period].run_draws(self._values_with(states, controls), path_bar)
        # A draw with no slope, as when a state has run out, must not spoil the sum over the others.
        values_bar = np.nan_to_num(values_bar, posinf=0.0, neginf=0.0)
        return values_bar[:, self._state_places], values_bar[:, self._control_places]

    def variables(self, expr: sp.Expr, period: int, path: NDArray, controls: NDArray) -> dict[str, Any]:
        """Return what an expression needs, as arrays that broadcast to the period's [draw, time]."""
        times = self.times[self.span(period)]
        known = inputs_at(expr, self.problem.model, self.draws, np.append(times[:-1], np.nextafter(times[-1], -np.inf)))
        known |= {name: path[..., self.columns[name]] for name in names_in(expr) & self.problem.model.states.keys()}
        return known | {name: controls[:, [column]] for column, name in enumerate(self.problem.free)}

    def _values_with(self, states: NDArray, controls: NDArray) -> NDArray:
        self._values[:, self._state_places], self._values[:, self._control_places] = states, controls
        return self._values


class PathReader:
    """Works out a surveillance's readings period by period, and takes their gradient on the way back."""

    def __init__(self, periods: Periods) -> None:
        self._periods, self._readings = periods, periods.surveillance.readings
        shape = (len(periods.draws), len(periods.times))
        self._events = {name: np.zeros(shape) for name in periods.counted}  # since the plan's start
        self._events_bar = {name: np.zeros(shape) for name in periods.counted}
        counts = [len(readings.ends) for readings in self._readings]
        self._firsts = [0, *itertools.accumulate(counts)]
        self._starts = [nearest(periods.times, readings.starts) for readings in self._readings]
        self._ends = [nearest(periods.times, readings.ends) for readings in self._readings]
        self.values = np.zeros((len(periods.draws), sum(counts)))

    def read(self, period: int, path: NDArray, controls: NDArray) -> None:
        """Fill in the ``values`` of the readings that end in this period."""
        span = self._periods.span(period)
        for name, events in self._events.items():
            events[:, span] = events[:, [span.start]] + path[..., self._periods.columns[events_of(name)]]
        for number, readings in enumerate(self._readings):
            rows, variables = self._ending_in(period, number, path, controls)
            self.values[:, self._firsts[number] + rows] = evaluate(readings.expr, variables)

    def pull_back(
        self, period: int, path: NDArray, controls: NDArray, values_bar: NDArray, path_bar: NDArray,
        controls_bar: NDArray,
    ) -> None:  # fmt: skip
        """Add to the last two arguments. Call it for each period, from the last to the first."""
        periods, span = self._periods, self._periods.span(period)
        for number, readings in enumerate(self._readings):
            if not values_bar[:, self._firsts[number] : self._firsts[number + 1]].any():
                continue
            rows, variables = self._ending_in(period, number, path, controls)
            starts, ends = self._starts[number][rows], self._ends[number][rows]
            names = (*periods.problem.model.states, *periods.problem.free, *periods.counted)
            for index, derivative in partial_derivatives(readings.expr, names):
                name = names[index]
                bar = values_bar[:, self._firsts[number] + rows] * np.nan_to_num(evaluate(derivative, variables))
                if name in self._events:
                    np.add.at(self._events_bar[name].T, ends, bar.T)
                    np.add.at(self._events_bar[name].T, starts, -bar.T)
                elif name in periods.columns:
                    np.add.at(path_bar[..., periods.columns[name]].T, ends - span.start, bar.T)
                else:
                    controls_bar[:, periods.problem.free.index(name)] += bar.sum(axis=1)
        for name, events_bar in self._events_bar.items():
            later = events_bar[:, span.start + 1 : span.stop]
            path_bar[:, 1:, periods.columns[events_of(name)]] += later
            events_bar[:, span.start] += later.sum(axis=1)
            later[:] = 0.0
            events_bar[:, 0] = 0.0  # the count at the plan's start is fixed

    def _ending_in(
        self, period: int, number: int, path: NDArray, controls: NDArray
    ) -> tuple[NDArray, Mapping[str, Any]]:
        """Return which of these readings end in the period, and their variables as [draw, reading]."""
        readings, span = self._readings[number], self._periods.span(period)
        rows = np.flatnonzero((self._ends[number] > span.start) & (self._ends[number] < span.stop))
        starts, ends = self._starts[number][rows], self._ends[number][rows]
        throughout, variables = self._periods.variables(readings.expr, period, path, controls), {}
        for name in names_in(readings.expr):
            if name in self._events:
                events = self._events[name]
                variables[name] = events[:, ends] - events[:, starts] + readings.earlier_events[name][:, rows]
            else:
                variables[name] = np.broadcast_to(throughout[name], path.shape[:2])[:, ends - span.start]
        return rows, variables


def nearest(grid: NDArray, times: NDArray) -> NDArray:
    """Return the index of the grid's nearest point to each time. A tie goes to the earlier one."""
    return np.searchsorted((grid[:-1] + grid[1:]) / 2, times)


def _with_times(edges: NDArray, wanted: NDArray) -> NDArray:
    """Add the ``wanted`` times, but for those that only rounding sets apart from another."""
    sliver, wanted = SLIVER * (edges[-1] - edges[0]), np.unique(wanted)
    is_new = (np.abs(edges[nearest(edges, wanted)] - wanted) > sliver) & (np.diff(wanted, prepend=-np.inf) > sliver)
    return np.union1d(edges, wanted[is_new])
