"""Expressions in the kernels' names as one graph, in which what they share is one node."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import sympy as sp

from simulators.language.expressions import TIME, evaluate
from simulators.language.products import MOST_TERMS_WRITTEN_OUT, RowProduct

STATE, INPUT, NUMBER, NOW = "x", "p", "c", TIME.name  # the kinds of leaf
EXPONENT = "exponent"  # a whole one, which belongs to its expression's form
WEIGHTED_SUM = "weighted sum"

_LEAST_WEIGHTS = 3  # a short sum with so many is likely to be a row of a small matrix


class Node(NamedTuple):
    """Its ``operation`` is one of the kinds above, or the name of a function of SymPy's.

    Its ``numbers`` are a leaf's index or value, or the weights of a sum.
    """

    operation: str
    operands: tuple[int, ...] = ()
    numbers: tuple[float, ...] = ()


class Graph:
    """A node is known by its place in ``nodes``, and comes after its operands."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._places: dict[Node, int] = {}
        self._of_expressions: dict[sp.Expr, int] = {}
        self._of_vectors: dict[sp.Basic, np.ndarray] = {}

    def sizes_written_out(self) -> list[int]:
        """Return how many nodes each would have if it shared none."""
        sizes: list[int] = []
        for node in self.nodes:
            sizes.append(1 + sum(map(sizes.__getitem__, node.operands)))
        return sizes

    def add(self, expr: sp.Expr) -> int:
        if expr not in self._of_expressions:
            self._of_expressions[expr] = self._new(expr)
        return self._of_expressions[expr]

    def weighted_sum(self, weighted: Sequence[tuple[float, int]]) -> int:
        if not weighted:
            return self._number(0.0)
        weights, terms = zip(*weighted, strict=True)
        if _is_a_row(weights):
            return self._node(WEIGHTED_SUM, terms, weights)
        parts = [term if weight == 1 else self._node("Mul", (self._number(weight), term)) for weight, term in weighted]
        return parts[0] if len(parts) == 1 else self._node("Add", parts)

    def _new(self, expr: sp.Expr) -> int:
        if expr == TIME:
            return self._node(NOW, numbers=[0])
        if expr.is_Symbol:
            return self._node(expr.name[0], numbers=[int(expr.name[1:])])
        if isinstance(expr, RowProduct):
            return self._row_product(expr)
        if expr.is_number:
            return self._number(float(expr if expr.is_Number else evaluate(expr, {})))
        if expr.is_Pow and expr.exp.is_Integer:
            return self._node("Pow", (self.add(expr.base), self._node(EXPONENT, numbers=[int(expr.exp)])))
        if expr.is_Add and _is_a_row(weights := [_weight(term) for term in expr.args]):
            return self._node(WEIGHTED_SUM, map(self._without_weight, expr.args), weights)
        return self._node(expr.func.__name__, map(self.add, expr.args))

    def _row_product(self, product: RowProduct) -> int:
        vector, weights = product.args[2], product.matrix.values[product.row]
        if vector not in self._of_vectors:
            self._of_vectors[vector] = np.array([self.add(term) for term in product.terms])
        if not weights.any():
            return self._number(0.0)
        used = weights != 0
        return self._node(WEIGHTED_SUM, self._of_vectors[vector][used].tolist(), weights[used].tolist())

    def _without_weight(self, term: sp.Expr) -> int:
        if not _has_weight(term):
            return self.add(term)
        factors = [self.add(factor) for factor in term.args[1:]]
        return factors[0] if len(factors) == 1 else self._node("Mul", factors)

    def _number(self, value: float) -> int:
        return self._node(NUMBER, numbers=[float(value)])

    def _node(self, operation: str, operands: Iterable[int] = (), numbers: Iterable[float] = ()) -> int:
        node = Node(operation, tuple(operands), tuple(numbers))
        place = self._places.setdefault(node, len(self.nodes))
        if place == len(self.nodes):
            self.nodes.append(node)
        return place


def _has_weight(term: sp.Expr) -> bool:
    return bool(term.is_Mul and term.args[0].is_Number)


def _weight(term: sp.Expr) -> float:
    return float(term.args[0]) if _has_weight(term) else 1.0


def _is_a_row(weights: Sequence[float]) -> bool:
    return len(weights) > MOST_TERMS_WRITTEN_OUT or sum(abs(weight) != 1 for weight in weights) >= _LEAST_WEIGHTS
