"""A rate in the arithmetic that all of GillesPy2's solvers know: +, *, /, ``pow``, and ``abs`` of a whole number.

Those solvers do not look at a rate's value. One that is infinite or not a number makes them loop for ever, Python's
raises where a power overflows, and one below zero distorts the others. So each part is bounded over all the counts
that the states can reach, and a guard is written wherever the bounds show the need.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import sympy as sp

from simulators.errors import InputError
from simulators.language.expressions import evaluate, names_in
from simulators.language.parts import ReactionNetwork

LARGEST_COUNT = 2**31 - 1
USE_OURS = 'Use `method="ssa"`.'

_LARGEST_CONSTANT = 1e100
_LARGEST_NUMBER = 1e300
_LARGEST_EXPONENT = 230.0  # exp of this is 1e100, beside which any other part of a rate is lost
_TINY = 1e-50  # added to what may be zero under a division
_AT_ONCE = 1e25  # as a rate; and larger than any rate, as a side of min or max


@dataclass(frozen=True)
class Term:
    """A part of a rate, and its bounds. Each of ``undefined`` is 1 where a guard stands in for a value, and else 0."""

    text: str
    low: float
    high: float
    undefined: tuple[str, ...] = ()


class RateWriter:
    """Writes the rate of one transition. ``constant`` gives a parameter's name for a number."""

    def __init__(self, network: ReactionNetwork, transition: str, constant: Callable[[float], str]) -> None:
        self._network, self._transition, self._constant = network, transition, constant
        self._rate = network.transitions[transition].rate
        self._capped_exponents: set[str] = set()
        grows = any(sum(t.produces.values()) > sum(t.consumes.values()) for t in network.transitions.values())
        self._largest_count = float(LARGEST_COUNT if grows else sum(network.counts.values()))

    def write(self) -> tuple[str, str | None]:
        """Return the rate, made zero where it is negative; and a rate that fires at once where ours would stop."""
        rate = self._term(self._rate.expr)
        faults = list(rate.undefined)
        if rate.low < 0:
            faults.append(self._is_negative(rate))
            rate = self._positive_part(rate)
        if not faults:
            return rate.text, None
        return rate.text, f"({self._constant(_AT_ONCE)} * ({' + '.join(faults)}))"

    def _term(self, expr: sp.Expr) -> Term:
        if not names_in(expr) & self._network.counts.keys():
            return self._number(self._value(expr))
        if expr.is_Symbol:
            column = list(self._network.counts).index(expr.name)
            return Term(f"({self._constant(1)} * x{column})", 0.0, self._largest_count)
        if expr.is_Pow:
            return self._power(expr)
        parts = [self._term(argument) for argument in expr.args]
        if expr.is_Add:
            return functools.reduce(self._sum, parts)
        if expr.is_Mul:
            return functools.reduce(self._product, parts)
        if isinstance(expr, sp.Min | sp.Max):
            larger = isinstance(expr, sp.Max)
            sides = [self._losing_if_undefined(part, larger) for part in parts]
            return functools.reduce(functools.partial(self._chosen, larger=larger), sides)
        if expr.func is sp.exp:
            return self._exponential(parts[0])
        if expr.func is sp.log:
            argument = self._nonzero(self._nonnegative(parts[0]), expr)
            return Term(f"log({argument.text})", math.log(_TINY), math.log(argument.high), argument.undefined)
        if expr.func not in (sp.sin, sp.cos):
            raise self._refusal(f"takes the {expr.func.__name__} of a state, which GillesPy2 cannot work with")
        return Term(f"{expr.func.__name__}({parts[0].text})", -1.0, 1.0, parts[0].undefined)

    def _value(self, expr: sp.Expr) -> float:
        value = float(evaluate(expr, self._network.constants))
        if not abs(value) <= _LARGEST_CONSTANT:
            raise self._refusal(f"holds {value:g}, which GillesPy2 cannot work with")
        return value

    def _number(self, value: float) -> Term:
        return Term(self._constant(value), value, value)

    def _bounded(self, text: str, values: list[float], undefined: tuple[str, ...] = ()) -> Term:
        if not np.all(np.abs(values) <= _LARGEST_NUMBER):
            raise self._refusal("has a part that can overflow in GillesPy2")
        return Term(text, min(values), max(values), undefined)

    def _sum(self, a: Term, b: Term) -> Term:
        return self._bounded(f"({a.text} + {b.text})", [a.low + b.low, a.high + b.high], a.undefined + b.undefined)

    def _product(self, a: Term, b: Term) -> Term:
        corners = [x * y for x, y in itertools.product((a.low, a.high), (b.low, b.high))]
        return self._bounded(f"({a.text} * {b.text})", corners, a.undefined + b.undefined)

    def _power(self, expr: sp.Expr) -> Term:
        base, exponent = self._term(expr.base), self._term(expr.exp)
        if base.low == base.high > 0:
            return self._exponential(self._product(self._number(math.log(base.low)), exponent))
        if exponent.low == exponent.high < 0:
            divisor = self._raised(base, self._number(-exponent.low))
            # A division by an infinite part gives zero, so that part is no fault.
            divisor = self._nonzero(replace(divisor, undefined=()), expr)
            ends = [1 / end for end in (divisor.low, divisor.high) if end]
            if divisor.low < 0 < divisor.high:
                ends = [-1 / _TINY, 1 / _TINY]
            return self._bounded(f"({self._constant(1)} / {divisor.text})", ends, divisor.undefined)
        return self._raised(base, exponent)

    def _raised(self, base: Term, exponent: Term) -> Term:
        if exponent.low == exponent.high == 1:
            return base
        if not (exponent.low == exponent.high and float(exponent.low).is_integer()):
            base = self._nonnegative(base)
        bases = [base.low, base.high]
        if base.low < 0 < base.high:
            bases.append(0.0)
        with np.errstate(all="ignore"):
            corners = [float(np.power(x, y)) for x, y in itertools.product(bases, (exponent.low, exponent.high))]
        return self._bounded(f"pow({base.text}, {exponent.text})", corners, base.undefined + exponent.undefined)

    def _exponential(self, exponent: Term) -> Term:
        if exponent.high > _LARGEST_EXPONENT:
            self._capped_exponents.add(exponent.text)
            if len(self._capped_exponents) > 1:  # once both were capped, their ratio would be wrong
                raise self._refusal("has two exponentials that can overflow in GillesPy2")
            exponent = self._chosen(exponent, self._number(_LARGEST_EXPONENT), larger=False)
        return Term(f"pow({self._constant(math.e)}, {exponent.text})", math.exp(exponent.low), math.exp(exponent.high))

    def _nonzero(self, term: Term, within: sp.Expr) -> Term:
        if not term.low <= 0 <= term.high:
            return term
        if within.has(sp.exp):  # it may truly be smaller than the guard
            raise self._refusal("divides by an exponential that can vanish in GillesPy2")
        tiny = self._constant(_TINY)
        text = f"({term.text} + {tiny})"
        is_zero = f"pow({tiny} / {text}, {self._constant(2)})"
        return Term(text, term.low + _TINY, term.high + _TINY, (*term.undefined, is_zero))

    def _nonnegative(self, term: Term) -> Term:
        if term.low >= 0:
            return term
        return replace(self._positive_part(term), undefined=(*term.undefined, self._is_negative(term)))

    def _positive_part(self, term: Term) -> Term:
        return Term(f"(({term.text} + {self._size(term)}) / {self._constant(2)})", 0.0, max(term.high, 0.0))

    def _is_negative(self, term: Term) -> str:
        size = self._size(term)
        return f"(({size} - {term.text}) / ({self._constant(2)} * {size} + {self._constant(_TINY)}))"

    def _size(self, term: Term) -> str:
        """In C++, ``abs`` may drop the fraction."""
        if max(-term.low, term.high) > math.sqrt(_LARGEST_NUMBER):
            raise self._refusal("has a part that can overflow in GillesPy2")
        return f"pow(pow({term.text}, {self._constant(2)}), {self._constant(0.5)})"

    def _losing_if_undefined(self, side: Term, larger: bool) -> Term:
        """As in our own kernels, min and max pass over a side that is not a number."""
        if not side.undefined:
            return side
        push = self._number(-_AT_ONCE if larger else _AT_ONCE)
        count = Term(f"({' + '.join(side.undefined)})", 0.0, len(side.undefined))
        return self._sum(replace(side, undefined=()), self._product(push, count))

    def _chosen(self, a: Term, b: Term, larger: bool) -> Term:
        """Weigh each side by exactly 0 or 1, since (a + b ± |a − b|) / 2 loses a small side beside a huge one."""
        unit, divisor = self._constant(1), self._constant(2)
        gap = Term(f"({a.text} - {b.text})", a.low - b.high, a.high - b.low)
        sign = f"({gap.text} / ({self._size(gap)} + {self._constant(1e-150)}))"
        first, second = (a, b) if larger else (b, a)
        text = f"(({first.text} * ({unit} + {sign}) + {second.text} * ({unit} - {sign})) / {divisor})"
        pick = max if larger else min
        return Term(text, pick(a.low, b.low), pick(a.high, b.high))

    def _refusal(self, fault: str) -> InputError:
        return InputError.at(self._rate.place, f"the rate of {self._transition!r} {fault}.", USE_OURS)
