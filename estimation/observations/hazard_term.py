"""Observed jumps as a term of the likelihood.

With h the unknown factor of a rate, the term is a constant plus Σ events·log(h) − exposure·h, over the points.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from estimation.observations.hazards import Exposures
from estimation.observations.term_signatures import TERM
from estimation.observations.terms import LikelihoodTerm, Placement
from simulators.inputs import Draws
from simulators.kernels.ode import integrate
from simulators.kernels.ode.integrate import OUTPUT, OUTPUT_PULLBACK, InitialValueProblem
from simulators.kernels.runtime.cache import c_function
from simulators.kernels.runtime.pointers import as_array, call_forward, call_pullback
from simulators.kernels.runtime.tables import BoundFunction, RealMatrix, reader, records_from_columns
from simulators.language.expressions import TIME, evaluate
from simulators.language.model import Model


@dataclass
class HazardTerm(LikelihoodTerm):
    """``outputs`` are the rates' unknown factors, each with its ``points``."""

    model: Model
    outputs: Sequence[sp.Expr]
    points: Sequence[Exposures]
    constant: float

    def compile(self, placement: Placement) -> BoundFunction:
        rows = [
            records_from_columns(
                Point,
                output=output,
                piece=np.searchsorted(placement.ivp.grid, points.times, side="right") - 1,
                time=points.times,
                events=points.events,
                exposure=points.exposures,
            )
            for output, points in enumerate(self.points, start=placement.first_output)
        ]
        states = np.concatenate([points.states for points in self.points])
        table = HazardTable(placement.ivp, placement.value_count, np.concatenate(rows), states, self.constant)
        return BoundFunction(c_function(hazard_term, TERM), table)

    def expected_events(self, inputs: Draws) -> NDArray:
        """Return the events expected in the time at risk at each point, for one draw of the ``inputs``."""
        expected = []
        for factor, points in zip(self.outputs, self.points, strict=True):
            states = dict(zip(self.model.states, points.states.T, strict=True))
            values = {**self.model.inputs, **inputs.at(points.times), **states, TIME.name: points.times}
            expected.append(np.ravel(points.exposures * evaluate(factor, values)))
        return np.concatenate(expected)

    def simulated(self, inputs: Draws, means: NDArray, settings: Mapping[str, Any], rng: np.random.Generator) -> Self:
        """The events are new, and the time at risk is kept."""
        return self.with_events(rng.poisson(self.expected_events(inputs)))

    @property
    def point_count(self) -> int:
        return sum(len(points.times) for points in self.points)

    def with_events(self, events: NDArray) -> Self:
        """Return the term with other numbers of events, in the order of :meth:`expected_events`."""
        parts = np.split(events, np.cumsum([len(points.times) for points in self.points])[:-1])
        return replace(self, points=[replace(old, events=new) for old, new in zip(self.points, parts, strict=True)])


class Point(NamedTuple):
    output: int
    piece: int  # of the solver's grid
    time: float
    events: float
    exposure: float


class HazardTable(NamedTuple):
    ivp: InitialValueProblem
    value_count: int
    points: Annotated[NDArray, Point]
    states: RealMatrix  # [point, state]
    constant: float


_read_table = reader(HazardTable)


def hazard_term(address: int, values_pointer: Any, values_bar_pointer: Any, means: Any, log_densities: Any) -> float:
    table = _read_table(address)
    ivp = table.ivp
    values = as_array(values_pointer, (table.value_count,))
    values_bar = as_array(values_bar_pointer, (table.value_count,))
    p, p_bar = integrate.first_inputs(ivp, values), np.zeros(ivp.n_inputs)
    factor, factor_bar, states_bar = np.zeros(1), np.zeros(1), np.zeros(ivp.n_states)
    total = 0.0
    for i in range(len(table.points)):
        point, states = table.points[i], table.states[i]
        integrate.load_piece(ivp, point.piece, values, p)
        call_forward(ivp.functions[OUTPUT], point.output, point.time, states, p, factor)
        if not (factor[0] > 0.0 or (factor[0] == 0.0 and point.events == 0.0)):
            return -math.inf
        total -= point.exposure * factor[0]
        factor_bar[0] = -point.exposure
        if point.events > 0.0:
            total += point.events * math.log(factor[0])
            factor_bar[0] += point.events / factor[0]
        pullback = ivp.functions[OUTPUT_PULLBACK]
        call_pullback(pullback, point.output, point.time, states, p, factor_bar, states_bar, p_bar)
        integrate.unload_piece(ivp, point.piece, p_bar, values_bar)
    for j in range(ivp.n_inputs):
        values_bar[j] += p_bar[j]
    return table.constant + total
