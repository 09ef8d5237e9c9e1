"""How fast the states act on the rates, which bounds the length of a leap. Expressions are in the kernels' names."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from simulators.kernels.loops.steps import is_huge
from simulators.kernels.runtime import source
from simulators.kernels.runtime.limits import Larger
from simulators.language.products import Matrix, RowProduct, Vector

_NORM = 16  # the norm of this order stands for the largest of many, and passes it by 55% at most for 1,000


def fastest_rate(rates: Sequence[sp.Expr], states: Sequence[sp.Symbol], also: Sequence[sp.Expr] = ()) -> sp.Expr:
    """Return the largest of each |∂rate/∂state|, and of the sizes of ``also``; for a huge model, a bound on it."""
    if is_huge(rates):
        return _largest_size([_bound_on_slopes(rates, dict.fromkeys(states, sp.S.One)), *also])
    return _largest_size([*(source.derivative(rate, state) for rate in rates for state in states), *also])


def fastest_weighted_rate(rates: Sequence[sp.Expr], weights: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """The same, where each state's slopes are multiplied by its weight, which is 0 or more."""
    if is_huge(rates):
        return _bound_on_slopes(rates, weights)
    slopes = {state: [source.derivative(rate, state) for rate in rates] for state in weights}
    return _largest_size([weight * _largest_size(slopes[state]) for state, weight in weights.items()])


def _largest_size(exprs: Sequence[sp.Expr]) -> sp.Expr:
    """What is no number counts as 0. Nothing is evaluated, since SymPy would compare every pair."""
    squares = [sp.Max(0, expr**2, evaluate=False) for expr in dict.fromkeys(exprs) if expr != 0]
    while len(squares) > 1:  # in pairs, as a chain of hundreds would be too deep for Python
        squares = [sp.Max(*pair, evaluate=False) for pair in itertools.batched(squares, 2, strict=False)]
    return sp.Pow(squares[0], sp.S.Half, evaluate=False) if squares else sp.S.Zero


def _bound_on_slopes(rates: Sequence[sp.Expr], weights: Mapping[sp.Symbol, sp.Expr]) -> sp.Expr:
    """Bound each rate's Σ weight·|∂rate/∂state| by the chain rule, with the size of each factor in it.

    That is about as long as the rates, whereas a contact matrix has a slope for each pair of groups.
    """

    def size(expr: sp.Expr) -> sp.Expr:
        if expr.is_number:
            return abs(expr)
        return expr if expr in weights else Larger(expr, -expr)

    @functools.cache
    def of_terms(vector: Vector) -> Vector:
        return Vector(*map(bound, vector.args))

    @functools.cache
    def sizes_of(matrix: Matrix) -> Matrix:
        return Matrix(np.abs(matrix.values))

    @functools.cache
    def bound(expr: sp.Expr) -> sp.Expr:
        if not expr.args:
            return weights.get(expr, sp.S.Zero)
        if isinstance(expr, RowProduct):
            return RowProduct(sizes_of(expr.matrix), expr.row, of_terms(expr.args[2]))
        if expr.is_Add or isinstance(expr, sp.Min | sp.Max):
            return sp.Add(*map(bound, expr.args))
        terms = []
        for i, argument in enumerate(expr.args):
            if bound(argument) != 0:
                terms.append(sp.Mul(bound(argument), *map(size, _slope_factors(expr, i))))
        return sp.Add(*terms)

    slopes = [slope if slope.is_number else Larger(0, slope) for slope in map(bound, rates)]  # 0 where it is no number
    return sp.Pow(sp.Add(*(slope**_NORM for slope in slopes)), sp.Rational(1, _NORM), evaluate=False)


def _slope_factors(expr: sp.Expr, position: int) -> Sequence[sp.Expr]:
    """Return the factors of the derivative for one argument."""
    if expr.is_Mul:
        return expr.args[:position] + expr.args[position + 1 :]
    if expr.is_Pow:
        return [expr, sp.log(expr.base)] if position else [expr.exp, expr.base ** (expr.exp - 1)]
    return [expr.fdiff(position + 1)]
