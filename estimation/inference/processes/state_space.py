"""The hidden state that both filters follow: its columns, the flows that change it, and what is measured of it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.sparse.csgraph import connected_components

from estimation.observations.measurement import Measurement
from estimation.parameters.filtered_rate import FilteredRate
from simulators.inputs import Draws, InputLayout
from simulators.kernels.ode.integrate import InitialValueProblem
from simulators.kernels.runtime import source
from simulators.language.breaks import find_breaks
from simulators.language.expressions import names_in
from simulators.language.model import Model

_MOST_STEPS = 50_000


class RateColumns(NamedTuple):
    """A filtered rate's logarithm is in the column ``level``, and its slope since the last knot in ``slope``."""

    rate: FilteredRate
    level: int
    slope: int


class StateSpace:
    """The columns are, in order:

    - the states on which the data depend;
    - for each measurement, the events of each transition that it counts, in the present period;
    - each filtered rate, and the slope of its logarithm;
    - the other states;
    - the events since the start of each transition in ``totals``.

    The likelihood needs the first ``observed_width`` alone. Expressions are in the kernels' names, and in them a
    filtered rate's column stands for the rate itself, not its logarithm.

    Parameters
    ----------
    inputs
        Says which inputs are curves, and which others may change.
    times
        Where the grid must have a point. It runs from the first of them to the last.
    """

    def __init__(
        self,
        model: Model,
        inputs: Draws,
        times: NDArray,
        measurements: Sequence[Measurement] = (),
        rates: Sequence[FilteredRate] = (),
        totals: Sequence[str] = (),
    ) -> None:
        self.model, self.measurements = model, measurements
        self.grid = _grid(model, inputs, times, rates)
        self.layout = InputLayout(model, inputs.curves, self.grid)
        self.differentiated = self.layout.differentiated(inputs.values)
        self._counted: list[str | None] = []  # the transition that each column counts, if any
        observed = _states_behind(model, measurements)
        self.state_columns = {name: self._add() for name in model.states if name in observed}
        self.counter_columns = [{name: self._add(name) for name in each.counted} for each in measurements]
        self.rate_columns = [RateColumns(rate, self._add(), self._add()) for rate in rates]
        self.observed_width = self.width
        self.state_columns |= {name: self._add() for name in model.states if name not in observed}
        self.total_columns = {name: self._add(name) for name in totals}

        self._input_names = source.Variables((), self.layout.names).inputs
        levels = {columns.rate.name: columns.level for columns in self.rate_columns}
        self._column_names = _column_symbols(self.state_columns | levels)
        self.rates = [self.in_kernel_names(rate) for rate in model.rates.values()]
        self.changes, self.needs = self._stoichiometry()

    @property
    def width(self) -> int:
        return len(self._counted)

    def in_kernel_names(self, expr: sp.Expr, counters: Mapping[str, int] | None = None) -> sp.Expr:
        names = self._input_names | self._column_names | _column_symbols(counters or {})
        return expr.xreplace(self.layout.lines).xreplace(names)

    def signals(self) -> list[tuple[sp.Expr, sp.Expr]]:
        """Return each measurement's signal and share."""
        return [
            (self.in_kernel_names(measurement.signal, counters), self.in_kernel_names(measurement.share))
            for measurement, counters in zip(self.measurements, self.counter_columns, strict=True)
        ]

    def initial_values(self) -> list[sp.Expr]:
        """Return each column at t = 0, in inputs alone. A filtered rate's is its logarithm."""
        values: list[sp.Expr] = [sp.S.Zero] * self.width
        for name, expr in self.model.initial_expressions.items():
            values[self.state_columns[name]] = expr.xreplace(self.layout.lines).xreplace(self._input_names)
        for rate, level, _ in self.rate_columns:
            values[level] = sp.log(self._input_names[sp.Symbol(rate.name)])
        return values

    def counts(self) -> NDArray:
        """Mark the columns that count individuals or events."""
        is_count = np.ones(self.width, dtype=bool)
        for _, level, slope in self.rate_columns:
            is_count[[level, slope]] = False
        return is_count

    def closed_groups(self) -> list[NDArray]:
        """Return the columns of each set of states whose total no transition changes. A mere tally is left out."""
        columns = np.array(list(self.state_columns.values()))
        sizes = np.abs(self.changes[:, columns])
        count, labels = connected_components(sizes.T @ sizes)
        groups = []
        for group in (columns[labels == label] for label in range(count)):
            with_exits = group[(self.changes[:, group] < 0).any(axis=0)]
            closed = [each for each in (group, with_exits) if len(each) and not self.changes[:, each].sum(axis=1).any()]
            groups += closed[:1]
        return groups

    def problem(self, functions: Sequence[int], width: int, tolerance: float = 0.0) -> InitialValueProblem:
        """Return the grid and the inputs of its pieces, in the form that the ODE's kernels load them from."""
        return InitialValueProblem(
            functions=np.array(functions),
            grid=self.grid,
            slots=self.layout.slots,
            sources=self.layout.sources,
            stretches=self.layout.stretches,
            least_starts=np.zeros(width),
            n_states=width,
            n_counters=0,
            n_inputs=len(self.layout.names),
            most_steps=_MOST_STEPS + 10 * len(self.grid),
            tolerance=tolerance,
        )

    def _add(self, counted: str | None = None) -> int:
        self._counted.append(counted)
        return self.width - 1

    def _stoichiometry(self) -> tuple[NDArray, NDArray]:
        """Return what each transition adds to each column, and what it needs there."""
        changes, needs = np.zeros((2, len(self.rates), self.width), dtype=np.int64)
        for j, (name, transition) in enumerate(self.model.transitions.items()):
            changes[j] = [counted == name for counted in self._counted]
            for state, column in self.state_columns.items():
                changes[j, column], needs[j, column] = transition.change(state), transition.consumes.get(state, 0)
        return changes, needs


def _column_symbols(columns: Mapping[str, int]) -> dict[sp.Symbol, sp.Symbol]:
    return {sp.Symbol(name): sp.Symbol(f"x{column}") for name, column in columns.items()}


def _grid(model: Model, inputs: Draws, times: NDArray, rates: Sequence[FilteredRate]) -> NDArray:
    start, end = times.min(), times.max()
    changing = {*inputs.values, *inputs.curves, *(rate.name for rate in rates)}
    fixed = {name: value for name, value in model.constants.items() if name not in changing}
    knots = [*(curve.times for curve in inputs.curves.values()), *(rate.knot_times for rate in rates)]
    grid = np.unique(np.concatenate([times, find_breaks(model.rates.values(), fixed, start, end), *knots]))
    return grid[(grid >= start) & (grid <= end)]


def _states_behind(model: Model, measurements: Sequence[Measurement]) -> set[str]:
    """Return the states that are measured, those in the rates that change what is measured, and so on."""
    counted = {name for measurement in measurements for name in measurement.counted}
    states = names_in(*(measurement.signal for measurement in measurements)) & model.states.keys()
    while True:
        rates = [
            model.rates[name]
            for name, transition in model.transitions.items()
            if name in counted or any(transition.change(state) for state in states)
        ]
        behind = names_in(*rates) & model.states.keys()
        if behind <= states:
            return states
        states |= behind
