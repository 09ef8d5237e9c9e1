"""A flow written as rates per infected person, plus the part that remains when nobody is infected.

A rate per person is the flow over the number of people, and not the flow's derivative. The two agree only where the
flow is linear, and only the first makes R equal to 1 at an equilibrium.
"""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Set
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import sympy as sp

from simulators.language.expressions import NUMPY_OPERATIONS, TIME, evaluate, names_in
from simulators.language.model import Model
from simulators.language.products import MOST_TERMS_WRITTEN_OUT, Matrix, RowProduct, Vector, number

_SMALLEST_RELIABLE_CHANGE = 1e-8  # as a share of the value; a smaller difference is mostly rounding
_FEW = 1e-3  # less than any population, even one that is counted in fractions
_TRIAL_TIMES = np.array([0.0, 1.1, 10.1, 100.1, 1000.1])


@dataclass(frozen=True, eq=False)
class Mixing:
    """A matrix, and the split of each term that it multiplies. All the rows of a product share one."""

    matrix: Matrix
    terms: tuple[Split, ...]

    @functools.cached_property
    def remainders(self) -> Vector:
        return Vector(*(term.remainder for term in self.terms))

    @functools.cached_property
    def excesses(self) -> Vector:
        return Vector(*(term.excess for term in self.terms))

    @functools.cached_property
    def directions(self) -> Vector:
        return Vector(*(term.direction for term in self.terms))


class MixedRow(NamedTuple):
    mixing: Mixing
    row: int

    @property
    def weighted_terms(self) -> list[tuple[float, Split]]:
        weights = self.mixing.matrix.values[self.row].tolist()
        return [(weight, term) for weight, term in zip(weights, self.mixing.terms, strict=True) if weight]

    def times(self, vector: Vector) -> sp.Expr:
        return RowProduct(self.mixing.matrix, self.row, vector)


@dataclass(frozen=True)
class Split:
    """An expression as ``remainder + Σ per_person[state] * state``. Its parts may depend on any state.

    A long row of a contact matrix would give a rate for each group. So it is kept whole in ``mixed``, with its factor,
    and stands for those rates.
    """

    remainder: sp.Expr
    per_person: Mapping[str, sp.Expr]
    mixed: Mapping[MixedRow, sp.Expr] = field(default_factory=dict)

    @property
    def vanishes(self) -> bool:
        """Whether nothing remains when those states are empty."""
        return bool(self.remainder.is_Number and self.remainder.is_zero)

    @functools.cached_property
    def causes(self) -> list[str]:
        """The states that have a rate per person."""
        met = [state for row in self.mixed for _, term in row.weighted_terms for state in term.per_person]
        return list(dict.fromkeys([*self.per_person, *met]))

    @property
    def excess(self) -> sp.Expr:
        plain = [rate * sp.Symbol(state) for state, rate in self.per_person.items()]
        return sp.Add(*plain, *(factor * row.times(row.mixing.excesses) for row, factor in self.mixed.items()))

    @property
    def direction(self) -> sp.Expr:
        """The sum of the rates per person."""
        mixed = [factor * row.times(row.mixing.directions) for row, factor in self.mixed.items()]
        return sp.Add(*self.per_person.values(), *mixed)

    def times(self, factor: sp.Expr) -> Split:
        per_person = {state: rate * factor for state, rate in self.per_person.items()}
        return Split(self.remainder * factor, per_person, {row: weight * factor for row, weight in self.mixed.items()})

    def plus(self, addend: Split) -> Split:
        total = _sum([self, addend])
        return Split(
            total.remainder, {state: rate for state, rate in total.per_person.items() if rate != 0}, total.mixed
        )

    def written_out(self) -> Split:
        """Return it with a rate for each state, and nothing ``mixed``."""
        if not self.mixed:
            return self
        terms = [
            Split(sp.S.Zero, term.per_person).times(number(weight) * factor)
            for row, factor in self.mixed.items()
            for weight, term in row.weighted_terms
        ]
        return _sum([Split(self.remainder, self.per_person), *terms])

    def rates(self, value_of: Callable[[sp.Expr], Any]) -> dict[str, Any]:
        """Return the rate per person of each of the ``causes``, as numbers."""
        rates = {state: value_of(rate) for state, rate in self.per_person.items()}
        for row, factor in self.mixed.items():
            size = value_of(factor)
            for weight, term in row.weighted_terms:
                for state, rate in term.per_person.items():
                    rates[state] = rates.get(state, 0.0) + weight * size * value_of(rate)
        return rates


class Secant(sp.Function):
    """A function's mean slope between two points.

    The arguments are its values at the end and at the start, the start, the step, and its derivative at the start,
    which serves where the step is too small to divide by.
    """

    nargs = 5


def with_nobody_infected(expr: sp.Expr) -> sp.Expr:
    """Replace each mean slope by its limit as the infected vanish."""
    return expr.replace(Secant, lambda *arguments: arguments[-1])


def evaluate_parts(expr: sp.Expr, values: Mapping[str, Any], known: dict[Any, Any]) -> Any:
    """Evaluate a part of a :class:`Split`. The parts share much, so ``known`` keeps each piece's value."""
    if expr.is_Symbol:
        return values[expr.name]
    if isinstance(expr, RowProduct):
        product = expr.matrix, expr.args[2]
        if product not in known:
            terms = np.broadcast_arrays(*(evaluate_parts(term, values, known) for term in expr.terms))
            known[product] = np.tensordot(expr.matrix.values, terms, axes=1)
        return known[product][expr.row]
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

    _latest: ClassVar[tuple[Model, Splitter] | None] = None

    @classmethod
    def of(cls, model: Model) -> Splitter:
        """Each stage of a fit asks for the same model's splits, so those of the latest are kept."""
        latest = cls._latest
        if latest is None or latest[0] is not model:
            latest = cls._latest = model, cls(model)
        return latest[1]

    def __init__(self, model: Model) -> None:
        # A parameter that is zero by default may be estimated, so its term must not be overlooked.
        self._trial_values: dict[str, Any] = {name: value or 0.1 for name, value in model.constants.items()}
        self._trial_values |= {name: max(level, _FEW) for name, level in model.initial_state().items()}
        self._trial_values[TIME.name] = _TRIAL_TIMES
        self._at_trial: dict[Any, Any] = {}
        self._splits: dict[tuple[sp.Expr, frozenset[str], bool], Split] = {}
        self._mixings: dict[tuple[Matrix, Vector, frozenset[str], bool], Mixing] = {}

    def exit(self, flow: sp.Expr, state: str) -> Split:
        """Split a flow out of a state, which is all put down to the people in it."""
        return self._split(flow, {state}, imported=False).written_out()

    def entry(self, flow: sp.Expr, states: Set[str]) -> Split:
        """Split a flow that ``states`` cause. The remainder is importation."""
        split = self._split(flow, states, imported=False)
        return split if split.vanishes else self._split(flow, states, imported=True)

    def losses(self, inflow: Split, state: str) -> Split:
        """Return the loss from ``state`` that a net inflow to it holds: xi per person, in xi * (I - W)."""
        if state not in inflow.causes:
            return Split(sp.S.Zero, {})
        if not inflow.per_person and state in self.raising(inflow):
            return Split(sp.S.Zero, {})
        inflow = inflow.written_out()
        terms = [term for rate in inflow.per_person.values() for term in sp.Add.make_args(rate)]
        if not inflow.vanishes and all(map(self.is_negative, terms)):  # imports that slow down as the state fills
            return Split(sp.S.Zero, {})
        lost = [-term for term in sp.Add.make_args(inflow.per_person.get(state, sp.S.Zero)) if self.is_negative(term)]
        return Split(sp.S.Zero, {state: sp.Add(*lost)} if lost else {})

    def is_negative(self, part: sp.Expr) -> bool:
        """Whether a part of a :class:`Split` is below zero near the initial state."""
        return bool(np.any(self._trial_value(part) < 0))

    def raising(self, split: Split) -> set[str]:
        """Return the causes whose rate per person is not below zero near the initial state."""
        with np.errstate(all="ignore"):
            return {state for state, rate in split.rates(self._trial_value).items() if not np.less(rate, 0).any()}

    def _trial_value(self, part: sp.Expr) -> Any:
        if part not in self._at_trial:
            with np.errstate(all="ignore"):
                self._at_trial[part] = evaluate_parts(part, self._trial_values, self._at_trial)
        return self._at_trial[part]

    def _split(self, expr: sp.Expr, states: Set[str], imported: bool) -> Split:
        key = expr, _names(expr).intersection(states), imported
        if key not in self._splits:
            self._splits[key] = self._new_split(*key)
        return self._splits[key]

    def _new_split(self, expr: sp.Expr, states: frozenset[str], imported: bool) -> Split:
        if not states:
            return Split(expr, {})
        if expr.is_Symbol:
            return Split(sp.S.Zero, {expr.name: sp.S.One})
        if expr.is_Mul:
            return self._product(expr, states, imported)
        if isinstance(expr, RowProduct):
            return self._row(expr, states, imported)
        arguments = [self._split(argument, states, imported) for argument in expr.args]
        if expr.is_Add:
            return _sum(arguments)
        if expr.is_Pow and arguments[0].vanishes and not _is_denominator(expr):
            return arguments[0].times(expr.base ** (expr.exp - 1))
        return _function(expr, arguments)

    def _row(self, product: RowProduct, states: frozenset[str], imported: bool) -> Split:
        key = product.matrix, product.args[2], states, imported
        if key not in self._mixings:
            terms = [self._split(term, states, imported).written_out() for term in product.terms]
            self._mixings[key] = Mixing(product.matrix, tuple(terms))
        row = MixedRow(self._mixings[key], product.row)
        split = Split(row.times(row.mixing.remainders), {}, {row: sp.S.One})
        return split.written_out() if len(states) <= MOST_TERMS_WRITTEN_OUT else split

    def _product(self, product: sp.Expr, states: Set[str], imported: bool) -> Split:
        factors = list(product.args)
        varying = [i for i, factor in enumerate(factors) if not _names(factor).isdisjoint(states)]
        splits = {i: self._split(factors[i], states, imported) for i in varying if not _is_denominator(factors[i])}
        # In beta * S * I / (S + I + R), the factor that vanishes is the cause. The others say how much each causes.
        if causes := [i for i, split in splits.items() if split.vanishes]:
            return _sum([splits[i].times(sp.Mul(*factors[:i], *factors[i + 1 :]) / len(causes)) for i in causes])
        if imported:
            # In beta * S * (I + m) / (S + I + R), the factor that grows is the cause, and the others scale the imports
            # too. A term that is taken away, as in 1 - exp(-I), raises the flow by shrinking.
            causes = [
                i for i, split in splits.items() if split.causes and not self.is_negative(split.excess * factors[i])
            ]
            if causes or not product.could_extract_minus_sign():
                varying = causes
        # The product rule for differences: empty the states in one factor after another.
        steps = []
        for i in varying:
            split = splits.get(i) or self._split(factors[i], states, imported)
            steps.append(split.times(sp.Mul(*factors[:i], *factors[i + 1 :])))
            factors[i] = split.remainder
        return replace(_sum(steps), remainder=sp.Mul(*factors))


@functools.lru_cache(maxsize=20_000)
def _names(expr: sp.Expr) -> frozenset[str]:
    return frozenset(names_in(expr))


def _is_denominator(factor: sp.Expr) -> bool:
    return bool(factor.is_Pow and factor.exp.could_extract_minus_sign())


def _sum(splits: list[Split]) -> Split:
    terms: dict[str, list[sp.Expr]] = {}
    mixed: dict[MixedRow, sp.Expr] = {}
    for split in splits:
        for row, factor in split.mixed.items():
            mixed[row] = mixed.get(row, sp.S.Zero) + factor
        for state, rate in split.per_person.items():
            terms.setdefault(state, []).append(rate)
    remainder = sp.Add(*(split.remainder for split in splits))
    return Split(remainder, {state: sp.Add(*rates) for state, rates in terms.items()}, mixed)


def _function(expr: sp.Expr, splits: list[Split]) -> Split:
    """The chain rule for differences: empty the states in one argument after another."""
    arguments, steps = list(expr.args), []
    if any(split.remainder.has(sp.zoo, sp.nan) for split in splits):
        return Split(sp.nan, dict.fromkeys(_sum(splits).causes, sp.nan))
    for i, split in enumerate(splits):
        if split.causes:
            at_end = expr.func(*arguments)
            arguments[i] = split.remainder
            derivative = _derivative(expr.func, arguments, i, split.direction)
            slope = Secant(at_end, expr.func(*arguments), split.remainder, split.excess, derivative)
            steps.append(split.times(slope))
    return replace(_sum(steps), remainder=expr.func(*arguments))


def _derivative(function: Any, arguments: list[sp.Expr], i: int, direction: sp.Expr) -> sp.Expr:
    """At a corner, as in max(0, I), the derivative is that on the side to which the argument moves."""
    if function in (sp.Min, sp.Max):
        sign = 1 if function is sp.Max else -1
        lead = arguments[i] - function(*arguments[:i], *arguments[i + 1 :])
        return sp.Heaviside(sign * lead, sp.Heaviside(sign * direction, 0))
    variable = sp.Dummy()
    return sp.diff(function(*arguments[:i], variable, *arguments[i + 1 :]), variable).xreplace({variable: arguments[i]})
