"""The least and the most that an expression can be, by interval arithmetic. It settles most rates' signs at once."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
import sympy as sp

from simulators.language.expressions import evaluate
from simulators.language.model import Model
from simulators.language.products import RowProduct

type Range = tuple[float, float]

_ANYTHING = (-math.inf, math.inf)


class ValueRanges:
    """States and the time are anywhere from zero up. Controls are within their bounds if they move."""

    def __init__(self, model: Model, controls_move: bool) -> None:
        self._ranges: dict[sp.Expr, Range] = {sp.Symbol(name): (x, x) for name, x in model.constants.items()}
        if controls_move:
            self._ranges |= {sp.Symbol(name): (each.lower, each.upper) for name, each in model.controls.items()}

    def keeps_states_nonnegative(self, rate: sp.Expr, drained: Sequence[str]) -> bool:
        """Whether the rate is shown never to be negative, and has as a factor each state that it drains."""
        return set(map(sp.Symbol, drained)) <= set(sp.Mul.make_args(rate)) and self.of(rate)[0] >= 0

    def of(self, expr: sp.Expr) -> Range:
        if expr not in self._ranges:
            with np.errstate(all="ignore"):
                least, most = self._new_range(expr)
            self._ranges[expr] = (least, most) if least <= most else _ANYTHING
        return self._ranges[expr]

    def _new_range(self, expr: sp.Expr) -> Range:
        if expr.is_Symbol:
            return 0.0, math.inf
        if expr.is_number:
            return (float(evaluate(expr, {})),) * 2
        if isinstance(expr, RowProduct):
            return _sum([_product((weight, weight), self.of(term)) for weight, term in expr.weighted_terms])
        ranges = [self.of(argument) for argument in expr.args]
        if expr.is_Add:
            return _sum(ranges)
        if expr.is_Mul:
            return functools.reduce(_product, ranges)
        if expr.is_Pow and ranges[0][0] >= 0:
            corners = np.float_power.outer(*ranges)
            return corners.min(), corners.max()
        if isinstance(expr, sp.Min | sp.Max):
            pick = min if isinstance(expr, sp.Min) else max
            return pick(least for least, _ in ranges), pick(most for _, most in ranges)
        if isinstance(expr, sp.exp):
            return np.exp(ranges[0][0]), np.exp(ranges[0][1])
        return (-1.0, 1.0) if isinstance(expr, sp.sin | sp.cos) else _ANYTHING


def _sum(ranges: Sequence[Range]) -> Range:
    return sum(least for least, _ in ranges), sum(most for _, most in ranges)


def _product(first: Range, second: Range) -> Range:
    corners = [a * b if a and b else 0.0 for a in first for b in second]
    return min(corners), max(corners)
