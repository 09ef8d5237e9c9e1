"""Outcomes as expressions to integrate or to find the peak of, and what a way of measuring them must give."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.bands import plotting_times
from simulators.inputs import Draws
from simulators.language.decision_parts import Outcome
from simulators.language.expressions import TIME, evaluate_all, names_in
from simulators.language.model import DAYS_PER_UNIT, Model

NUMBERS_IN_A_BATCH = 8_000_000
SLIVER = 1e-6  # of a span: times that are closer than this are the same but for rounding


@dataclass(frozen=True)
class Measure:
    """``expr`` is in states, inputs, ``t`` and the names of transitions. It includes any discount."""

    expr: sp.Expr
    is_peak: bool


@dataclass(frozen=True)
class Measured:
    """Each measure's ``values`` by draw, and its ``courses`` as [draw, time]: a total so far, or a peak's level."""

    values: dict[str, NDArray]
    courses: dict[str, NDArray]


class Measurer(Protocol):
    """It follows a model whose initial states are all inputs, for draws with the curves and knots that it was made for.

    Attributes
    ----------
    times
        Those of the courses.
    batch_size
        How many draws to give it at once.
    """

    times: NDArray
    batch_size: int

    def measure(self, draws: Draws, seed: int) -> Measured:
        """The same draws and seed meet the same luck, whatever the curves' values."""

    def walk(self, draws: Draws, stops: NDArray, seed: int) -> Iterator[dict[str, NDArray]]:
        """Yield the states at each of the ``stops``, of which the first is the start, on the paths of :meth:`measure`.

        The curves beyond a stop are read only once the caller goes on, so it may fill them in from what it has seen.
        """

    def warnings(self) -> list[str]:
        """Say what is wrong with the paths that have been measured."""


def outcome_measures(model: Model, start: float) -> dict[str, Measure]:
    """Return the model's [outcomes], discounted from ``start``."""
    return {name: _measure_of(outcome, model, start) for name, outcome in model.decision.outcomes.items()}


def names_behind(model: Model, outcome: str) -> set[str]:
    """Return the names in an outcome's formula and in their definitions, but not those in a transition's rate."""
    formula = model.strata.resolved(model.decision.outcomes[outcome].formula)
    return names_in(model.expand(formula.expr)) | model.without_definitions(formula).names


def marked_outcomes(model: Model) -> set[str]:
    """Return the outcomes that count a parameter which only scenarios set, such as a 1 for the days of a closure."""
    changed = [name for change in model.decision.scenarios.changes for name in (*change.values, *change.factors)]
    markers = {element for name in changed for element in model.strata.elements(name)}
    markers -= {*model.controls, *names_in(*model.rates.values()), *model.definitions}
    return {name for name in model.decision.outcomes if markers & names_behind(model, name)}


def discount_rate(outcome: Outcome, model: Model) -> sp.Expr:
    """Return the continuous rate per time unit, in the model's inputs."""
    if outcome.discount is None:
        return sp.S.Zero
    rate = model.expand(model.strata.resolved(outcome.discount).expr)
    return sp.log(1 + rate) * _ratio(model.time_unit, "year") if outcome.is_yearly else rate


def _measure_of(outcome: Outcome, model: Model, start: float) -> Measure:
    formula = model.strata.resolved(outcome.formula)
    outcome_units = _ratio(model.time_unit, outcome.per or model.time_unit)  # in one time unit of the model
    per_outcome_unit = {flow: flow / outcome_units for flow in map(sp.Symbol, model.transitions_in(formula))}
    expr = model.expand(formula.expr.xreplace(per_outcome_unit))
    if outcome.is_peak:
        return Measure(expr, is_peak=True)
    discount = sp.exp(-discount_rate(outcome, model) * (TIME - sp.nsimplify(start, rational=True)))
    return Measure(outcome_units * discount * expr, is_peak=False)


def _ratio(unit: str, other: str) -> sp.Rational:
    return sp.Rational(DAYS_PER_UNIT[unit]) / sp.Rational(DAYS_PER_UNIT[other])


def flows_in(expr: sp.Expr, model: Model) -> list[str]:
    """Return the transitions that an expanded expression names. A parameter may have a transition's name."""
    names = names_in(expr)
    return [name for name in model.transitions if name in names and name not in model.inputs]


def in_rates(expr: sp.Expr, model: Model, flows: Sequence[str] | None = None) -> sp.Expr:
    """Put its rate in the place of each of these transitions, by default of all."""
    if flows is None:
        flows = flows_in(expr, model)
    return expr.xreplace({sp.Symbol(name): model.rates[name] for name in flows})


def inputs_at(expr: sp.Expr, model: Model, draws: Draws, times: NDArray) -> dict[str, Any]:
    """Return the inputs and the time, as arrays that broadcast to [draw, time]. Only curves in ``expr`` are there."""
    used = names_in(expr)
    curves = {name: curve for name, curve in draws.curves.items() if name in used}
    return {**model.inputs, **Draws(draws.values, curves).at(times), TIME.name: times}


def starting_at(model: Model, draws: Draws, start: float) -> tuple[Model, Draws]:
    """Return the model with each initial state as an input, and the draws with its value at ``start``."""
    known = {**model.inputs, **draws.at(np.array([start])), TIME.name: start}
    unset = {name: expr for name, expr in model.initial_expressions.items() if name not in draws.values}
    initial = {
        name: np.broadcast_to(value, (len(draws), 1))[:, 0]
        for name, value in zip(unset, evaluate_all(unset.values(), known), strict=True)
    }
    draws = replace(draws, values={**draws.values, **initial})
    states = {name: replace(state, value=float(draws.values[name][0])) for name, state in model.states.items()}
    return replace(model, states=states), draws


def knots_of(draws: Draws) -> NDArray:
    return np.concatenate([[], *(curve.times for curve in draws.curves.values())])


def times_with_knots(times: NDArray, knots: NDArray) -> NDArray:
    """Add the knots of some curves, where an input may jump, in the place of any time that is all but the same."""
    start, end = times[0], times[-1]
    knots = np.union1d([start, end], knots)
    knots = knots[(knots >= start) & (knots <= end)]
    after = np.clip(np.searchsorted(knots, times), 1, len(knots) - 1)
    distances = np.minimum(times - knots[after - 1], knots[after] - times)
    return np.union1d(knots, times[distances > SLIVER * (end - start)])


def course_times(start: float, end: float, draws: Draws) -> NDArray:
    return times_with_knots(plotting_times(start, end), knots_of(draws))


def batches(count: int, size: int) -> list[NDArray]:
    return [np.arange(first, min(first + size, count)) for first in range(0, count, size)]


def joined(parts: Sequence[Mapping[str, NDArray]]) -> dict[str, NDArray]:
    """Join the arrays of several batches of draws."""
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
