"""A flow written as rates per infected person, plus the part that remains when nobody is infected.

A rate per person is the flow over the number of people, and not the flow's derivative. The two agree only where the
flow is linear, and only the first makes R equal to 1 at an equilibrium.
"""

from __future__ import annotations

import functools
from collections.abc import Mapping, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp

from simulators.language.expressions import NUMPY_OPERATIONS, TIME, evaluate, names_in
from simulators.language.model import Model

_SMALLEST_RELIABLE_CHANGE = 1e-8  # as a share of the value; a smaller difference is mostly rounding
_FEW = 1e-3  # less than any population, even one that is counted in fractions
_TRIAL_TIMES = np.array([0.0, 1.1, 10.1, 100.1, 1000.1])


@dataclass(frozen=True)
class Split:
    """An expression as ``remainder + Σ per_person[state] * state``. Its parts may depend on any state."""

    remainder: sp.Expr
    per_person: Mapping[str, sp.Expr]

    @property
    def vanishes(self) -> bool:
        """Whether nothing remains when those states are empty."""
        return bool(self.remainder.is_Number and self.remainder.is_zero)

    @property
    def excess(self) -> sp.Expr:
        return sp.Add(*(rate * sp.Symbol(state) for state, rate in self.per_person.items()))

    def times(self, factor: sp.Expr) -> Split:
        return Split(self.remainder * factor, {state: rate * factor for state, rate in self.per_person.items()})

    def plus(self, addend: Split) -> Split:
        total = _sum([self, addend])
        return Split(total.remainder, {state: rate for state, rate in total.per_person.items() if rate != 0})


class Secant(sp.Function):
    """A function's mean slope between two points.

    The arguments are its values at the end and at the start, the start, the step, and its derivative at the start,
    which serves where the step is too small to divide by.
    """

    nargs = 5


def with_nobody_infected(expr: sp.Expr) -> sp.Expr:
    """Replace each mean slope by its limit as the infected vanish."""
    return expr.replace(Secant, lambda *arguments: arguments[-1])


def evaluate_parts(expr: sp.Expr, values: Mapping[str, Any], known: dict[sp.Expr, Any]) -> Any:
    """Evaluate a part of a :class:`Split`. The parts share much, so ``known`` keeps each piece's value."""
    if not expr.args:
        return evaluate(expr, values)
    if expr not in known:
        arguments = [evaluate_parts(argument, values, known) for argument in expr.args]
        if isinstance(expr, Secant):
            known[expr] = _mean_slope(*arguments)
        elif len(arguments) == 1:
            known[expr] = NUMPY_OPERATIONS[expr.func](arguments[0])
        else:
            known[expr] = functools.reduce(NUMPY_OPERATIONS[expr.func], arguments)
    return known[expr]


def _mean_slope(at_end: Any, at_start: Any, start: Any, step: Any, derivative: Any) -> Any:
    rise = at_end - at_start
    too_small = np.abs(rise) <= _SMALLEST_RELIABLE_CHANGE * np.abs(at_start)
    too_small = too_small | (np.abs(step) <= _SMALLEST_RELIABLE_CHANGE * np.abs(start))
    return np.where(too_small, derivative, np.divide(rise, step))


class Splitter:
    """Splits a model's flows among the states that cause them."""

    def __init__(self, model: Model) -> None:
        # A parameter that is zero by default may be estimated, so its term must not be overlooked.
        self._trial_values: dict[str, Any] = {name: value or 0.1 for name, value in model.constants.items()}
        self._trial_values |= {name: max(level, _FEW) for name, level in model.initial_state().items()}
        self._trial_values[TIME.name] = _TRIAL_TIMES

    def exit(self, flow: sp.Expr, state: str) -> Split:
        """Split a flow out of a state, which is all put down to the people in it."""
        return self._split(flow, {state}, imported=False)

    def entry(self, flow: sp.Expr, states: Set[str]) -> Split:
        """Split a flow that ``states`` cause. The remainder is importation."""
        split = self._split(flow, states, imported=False)
        return split if split.vanishes else self._split(flow, states, imported=True)

    def losses(self, inflow: Split, state: str) -> Split:
        """Return the loss from ``state`` that a net inflow to it holds: xi per person, in xi * (I - W)."""
        terms = [term for rate in inflow.per_person.values() for term in sp.Add.make_args(rate)]
        if not inflow.vanishes and all(map(self.is_negative, terms)):  # imports that slow down as the state fills
            return Split(sp.S.Zero, {})
        lost = [-term for term in sp.Add.make_args(inflow.per_person.get(state, sp.S.Zero)) if self.is_negative(term)]
        return Split(sp.S.Zero, {state: sp.Add(*lost)} if lost else {})

    def is_negative(self, part: sp.Expr) -> bool:
        """Whether a part of a :class:`Split` is below zero near the initial state."""
        with np.errstate(all="ignore"):
            return bool(np.any(evaluate_parts(part, self._trial_values, {}) < 0))

    def _split(self, expr: sp.Expr, states: Set[str], imported: bool) -> Split:
        if names_in(expr).isdisjoint(states):
            return Split(expr, {})
        if expr.is_Symbol:
            return Split(sp.S.Zero, {expr.name: sp.S.One})
        if expr.is_Mul:
            return self._product(expr, states, imported)
        arguments = [self._split(argument, states, imported) for argument in expr.args]
        if expr.is_Add:
            return _sum(arguments)
        if expr.is_Pow and arguments[0].vanishes and not _is_denominator(expr):
            return arguments[0].times(expr.base ** (expr.exp - 1))
        return _function(expr, arguments)

    def _product(self, product: sp.Expr, states: Set[str], imported: bool) -> Split:
        factors = list(product.args)
        varying = [i for i, factor in enumerate(factors) if not names_in(factor).isdisjoint(states)]
        splits = {i: self._split(factors[i], states, imported) for i in varying if not _is_denominator(factors[i])}
        # In beta * S * I / (S + I + R), the factor that vanishes is the cause. The others say how much each causes.
        if causes := [i for i, split in splits.items() if split.vanishes]:
            return _sum([splits[i].times(sp.Mul(*factors[:i], *factors[i + 1 :]) / len(causes)) for i in causes])
        if imported:
            # In beta * S * (I + m) / (S + I + R), the factor that grows is the cause, and the others scale the imports
            # too. A term that is taken away, as in 1 - exp(-I), raises the flow by shrinking.
            causes = [
                i for i, split in splits.items() if split.per_person and not self.is_negative(split.excess * factors[i])
            ]
            if causes or not product.could_extract_minus_sign():
                varying = causes
        # The product rule for differences: empty the states in one factor after another.
        steps = []
        for i in varying:
            split = splits.get(i) or self._split(factors[i], states, imported)
            steps.append(split.times(sp.Mul(*factors[:i], *factors[i + 1 :])))
            factors[i] = split.remainder
        return Split(sp.Mul(*factors), _sum(steps).per_person)


def _is_denominator(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.could_extract_minus_sign())


def _sum(splits: list[Split]) -> Split:
    terms: dict[str, list[sp.Expr]] = {}
    for split in splits:
        for state, rate in split.per_person.items():
            terms.setdefault(state, []).append(rate)
    remainder = sp.Add(*(split.remainder for split in splits))
    return Split(remainder, {state: sp.Add(*rates) for state, rates in terms.items()})


def _function(expr: sp.Expr, splits: list[Split]) -> Split:
    """The chain rule for differences: empty the states in one argument after another."""
    arguments, steps = list(expr.args), []
    if any(split.remainder.has(sp.zoo, sp.nan) for split in splits):
        return Split(sp.nan, dict.fromkeys(_sum(splits).per_person, sp.nan))
    for i, split in enumerate(splits):
        if split.per_person:
            at_end = expr.func(*arguments)
            arguments[i] = split.remainder
            derivative = _derivative(expr.func, arguments, i, sp.Add(*split.per_person.values()))
            slope = Secant(at_end, expr.func(*arguments), split.remainder, split.excess, derivative)
            steps.append(split.times(slope))
    return Split(expr.func(*arguments), _sum(steps).per_person)


def _derivative(function: Any, arguments: list[sp.Expr], i: int, direction: sp.Expr) -> sp.Expr:
    """At a corner, as in max(0, I), the derivative is that on the side to which the argument moves."""
    if function in (sp.Min, sp.Max):
        sign = 1 if function is sp.Max else -1
        lead = arguments[i] - function(*arguments[:i], *arguments[i + 1 :])
        return sp.Heaviside(sign * lead, sp.Heaviside(sign * direction, 0))
    variable = sp.Dummy()
    return sp.diff(function(*arguments[:i], variable, *arguments[i + 1 :]), variable).xreplace({variable: arguments[i]})
