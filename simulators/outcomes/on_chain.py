"""Totals and peaks along paths of the Markov chain, on common random numbers."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.bands import plotting_times
from simulators.inputs import Draws
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model
from simulators.markov.coupled import CoupledChain, step_grid
from simulators.outcomes.measures import (
    NUMBERS_IN_A_BATCH,
    Measure,
    Measured,
    flows_in,
    in_rates,
    inputs_at,
    knots_of,
    times_with_knots,
)
from simulators.simulation import check_step, rounded_initial_states

_FEWEST_INTERVALS = 400


class ChainMeasurer:
    """A :class:`Measurer` with one path a draw: in binomial steps of the length ``step``, or in continuous time.

    A total counts the events of each transition that has a price in it, and takes the rest by the trapezium rule. The
    peak of a sum of states is followed from event to event, and any other is read on the grid. With the ``times`` and
    the seed of another run of the coupled chain, it follows that run's very paths.
    """

    def __init__(
        self, model: Model, measures: Mapping[str, Measure], start: float, end: float, draws: Draws, step: float | None,
        knots: NDArray | None = None, times: NDArray | None = None,
    ) -> None:  # fmt: skip
        self._model, self._measures = model, measures
        if times is not None:
            self.times = times
        elif step is None:
            self.times = times_with_knots(_fine_times(start, end), knots_of(draws) if knots is None else knots)
        else:
            check_step(end - start, step)
            self.times = step_grid(start, end, step)
        totals = {name: measure.expr for name, measure in measures.items() if not measure.is_peak}
        self._prices = {name: _prices(expr, model) for name, expr in totals.items()}
        self._counted = list(dict.fromkeys(flow for prices in self._prices.values() for flow in prices))
        sums = {name: _as_tally(measure.expr, model, draws) for name, measure in measures.items() if measure.is_peak}
        self._sums = {name: tally for name, tally in sums.items() if tally is not None}
        tallies = [*({flow: 1} for flow in self._counted), *self._sums.values()]
        self._chain = CoupledChain(model, self.times, tallies, is_binomial=step is not None)
        numbers = len(self.times) * (len(model.states) + len(tallies))
        numbers += sum(len(curve.times) for curve in draws.curves.values())
        self.batch_size = max(1, NUMBERS_IN_A_BATCH // numbers)

    def measure(self, draws: Draws, seed: int) -> Measured:
        initial = rounded_initial_states(self._model, draws, self.times[0], seed)
        ensemble = self._chain.run(initial, draws, np.arange(len(self.times)), seed)
        columns, count = np.moveaxis(ensemble.paths, -1, 0), len(self._model.states)
        states = dict(zip(self._model.states, columns, strict=False))
        events = dict(zip(self._counted, columns[count:], strict=False))
        highest_gains = dict(zip(self._sums, ensemble.peaks[:, 0, count + len(events) :].T, strict=True))
        values, courses = {}, {}
        for name, measure in self._measures.items():
            if measure.is_peak:
                left, right = self._ends(in_rates(measure.expr, self._model), draws, states)
                courses[name] = np.hstack([left[:, :1], right])
                values[name] = np.maximum(left.max(axis=1), right.max(axis=1))
                if name in highest_gains:
                    values[name] = left[:, 0] + highest_gains[name]
            else:
                courses[name] = self._total_so_far(name, draws, states, events)
                values[name] = courses[name][:, -1].copy()
        return Measured(values, courses)

    def walk(self, draws: Draws, stops: NDArray, seed: int) -> Iterator[dict[str, NDArray]]:
        states = rounded_initial_states(self._model, draws, self.times[0], seed)
        points = [np.abs(self.times - stop).argmin() for stop in stops]
        for number, point in enumerate(points):
            if number and point > points[number - 1]:
                part = slice(points[number - 1], point + 1)
                ensemble = self._chain.run(states, draws, np.array([point]), seed, part=part)
                states = ensemble.paths[:, -1, : states.shape[1]]
            yield dict(zip(self._model.states, states.T, strict=True))

    def warnings(self) -> list[str]:
        return []

    def _total_so_far(
        self, name: str, draws: Draws, states: Mapping[str, NDArray], events: Mapping[str, NDArray]
    ) -> NDArray:
        prices = self._prices[name]
        rest = self._measures[name].expr.xreplace(dict.fromkeys(map(sp.Symbol, prices), sp.S.Zero))
        left, right = self._ends(in_rates(rest, self._model), draws, states)
        amounts = (left + right) / 2 * np.diff(self.times)
        for flow, price in prices.items():
            amounts += evaluate(price, self._inputs_midway(price, draws)) * np.diff(events[flow], axis=1)
        return np.pad(amounts.cumsum(axis=1), ((0, 0), (1, 0)))

    def _ends(self, expr: sp.Expr, draws: Draws, states: Mapping[str, NDArray]) -> tuple[NDArray, NDArray]:
        """Return an expression at the start and at the end of each interval, with the inputs that held in it."""
        inputs, shape = self._inputs_midway(expr, draws), (len(draws), len(self.times) - 1)
        left = evaluate(expr, inputs | {name: path[:, :-1] for name, path in states.items()})
        right = evaluate(expr, inputs | {name: path[:, 1:] for name, path in states.items()})
        return np.broadcast_to(left, shape), np.broadcast_to(right, shape)

    def _inputs_midway(self, expr: sp.Expr, draws: Draws) -> dict[str, Any]:
        return inputs_at(expr, self._model, draws, (self.times[:-1] + self.times[1:]) / 2)


def _fine_times(start: float, end: float) -> NDArray:
    plotted = plotting_times(start, end)
    parts = math.ceil(_FEWEST_INTERVALS / (len(plotted) - 1))
    return np.append(plotted[:-1, np.newaxis] + np.outer(np.diff(plotted), np.arange(parts) / parts), end)


def _prices(expr: sp.Expr, model: Model) -> dict[str, sp.Expr]:
    """Return what each event adds. A transition that is squared, or multiplied by a state, stands for its rate."""
    flows = flows_in(expr, model)
    slopes = {flow: sp.diff(expr, sp.Symbol(flow)) for flow in flows}
    return {flow: slope for flow, slope in slopes.items() if names_in(slope).isdisjoint({*model.states, *flows})}


def _as_tally(expr: sp.Expr, model: Model, draws: Draws) -> dict[str, int] | None:
    """Return what each event adds to a constant plus whole multiples of states; or None if it is no such sum."""
    names = names_in(expr)
    if flows_in(expr, model) or not names.isdisjoint({TIME.name, *draws.curves}):
        return None
    weights = {state: sp.diff(expr, sp.Symbol(state)) for state in model.states if state in names}
    if not all(weight.is_Integer for weight in weights.values()):
        return None
    return {
        name: sum(int(weights.get(state, 0)) * move.change(state) for state in {*move.consumes, *move.produces})
        for name, move in model.transitions.items()
    }
