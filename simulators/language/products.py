"""A row of a matrix times a vector of expressions, as one node of an expression.

Written out, a contact matrix's product has a term for each pair of groups, and SymPy would rebuild them all at every
substitution. Here the rows share the matrix and the vector, so the work grows with the number of groups alone.
"""

from __future__ import annotations

import hashlib
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike, NDArray

MOST_TERMS_WRITTEN_OUT = 8
_LEAST_ROWS = 3


class Matrix(sp.Atom):
    """Numbers, which are equal to any others with the same ``values``."""

    __slots__ = ("_digest", "values")

    def __new__(cls, values: ArrayLike) -> Self:
        matrix = super().__new__(cls)
        matrix.values = np.array(values, dtype=float, order="C")
        matrix.values.flags.writeable = False
        matrix._digest = hashlib.sha256(repr(matrix.values.shape).encode() + matrix.values.tobytes()).hexdigest()
        return matrix

    def __getnewargs__(self) -> tuple[NDArray]:
        return (self.values,)

    def _hashable_content(self) -> tuple[str]:
        return (self._digest,)

    def _sympystr(self, printer: Any) -> str:
        return f"matrix_{self._digest[:8]}"


class Vector(sp.Basic):
    """It keeps its symbols and its last substitution, since each row of a product asks for them in turn."""

    __slots__ = ("_last_substitution", "_symbols")
    _last_substitution: tuple[list[Any], tuple[sp.Basic, bool]] | None

    def __new__(cls, *terms: Any) -> Self:
        vector = super().__new__(cls, *(sp.sympify(term, strict=True) for term in terms))
        vector._symbols = frozenset().union(*(term.free_symbols for term in vector.args))
        vector._last_substitution = None
        return vector

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(self._symbols)

    def _xreplace(self, rule: Mapping[Any, Any]) -> tuple[sp.Basic, bool]:
        if set(map(type, rule)) != {sp.Symbol}:
            return super()._xreplace(rule)
        replacements = list(map(rule.get, self._symbols))
        last = self._last_substitution
        if last is None or last[0] != replacements:
            last = self._last_substitution = replacements, super()._xreplace(rule)
        return last[1]


class RowProduct(sp.Expr):
    """Σⱼ Mᵢⱼ xⱼ. Its arguments are the :class:`Matrix` M, the row's number i and the :class:`Vector` x."""

    is_commutative = True
    is_number = False

    def __new__(cls, matrix: Matrix, row: int, vector: Vector) -> sp.Expr:
        product = super().__new__(cls, matrix, sp.Integer(row), vector)
        # Once the infected are set to zero, say, callers must be able to see that the product vanishes.
        if sum(not term.is_Number for term in vector.args) <= min(MOST_TERMS_WRITTEN_OUT, len(vector.args) // 2):
            return product.written_out()
        return product

    @property
    def matrix(self) -> Matrix:
        return self.args[0]

    @property
    def row(self) -> int:
        return int(self.args[1])

    @property
    def terms(self) -> tuple[sp.Expr, ...]:
        return self.args[2].args

    @property
    def weighted_terms(self) -> list[tuple[float, sp.Expr]]:
        """Each entry of the row that is not zero, with its term."""
        weights = self.matrix.values[self.row].tolist()
        return [(weight, term) for weight, term in zip(weights, self.terms, strict=True) if weight]

    def written_out(self) -> sp.Expr:
        return _weighted_sum(self.weighted_terms)

    def _eval_derivative(self, symbol: sp.Symbol) -> sp.Expr:
        return _weighted_sum([(weight, term.diff(symbol)) for weight, term in self.weighted_terms if term.has(symbol)])

    def _sympystr(self, printer: Any) -> str:
        return f"({printer._print(self.written_out())})"

    def _latex(self, printer: Any) -> str:
        return rf"\left({printer._print(self.written_out())}\right)"


def matrix_product(weights: NDArray, terms: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Return each row of ``weights`` times the ``terms``. Rows that are short or mostly zero give plain sums."""
    if np.count_nonzero(weights, axis=1).max() <= MOST_TERMS_WRITTEN_OUT:
        return [_weighted_sum([(row[j], terms[j]) for j in np.flatnonzero(row).tolist()]) for row in weights]
    matrix, vector = Matrix(weights), Vector(*terms)
    return [RowProduct(matrix, row, vector) for row in range(len(weights))]


def with_shared_products(exprs: Sequence[sp.Expr]) -> list[sp.Expr]:
    """Find a matrix that is written out by hand: long sums of the same terms, each with weights of its own."""
    rows: dict[frozenset[sp.Expr], dict[sp.Expr, dict[sp.Expr, sp.Expr]]] = defaultdict(dict)
    unread = list(exprs)
    while unread:
        node = unread.pop()
        if node.is_Add and len(node.args) > MOST_TERMS_WRITTEN_OUT:
            weights = node.as_coefficients_dict()
            rows[frozenset(weights)][node] = weights
        elif not isinstance(node, RowProduct):
            unread += node.args[::-1]
    products: dict[sp.Expr, sp.Expr] = {}
    for sums in rows.values():
        if len(sums) >= _LEAST_ROWS:
            ordered = list(sums.values())[::-1]
            terms = sorted(ordered[0], key=lambda term: _in_natural_order(str(term)))
            matrix = np.array([[float(weights[term]) for term in terms] for weights in ordered])
            products.update(zip(list(sums)[::-1], matrix_product(matrix, terms), strict=True))
    return [expr.xreplace(products) for expr in exprs] if products else list(exprs)


def _in_natural_order(text: str) -> list[str]:
    """So I9 comes before I10."""
    return [part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", text)]


def products_written_out(expr: sp.Expr) -> sp.Expr:
    """Return the expression with a plain sum for each :class:`RowProduct`."""
    return expr.replace(lambda node: isinstance(node, RowProduct), RowProduct.written_out)


def number(value: float) -> sp.Expr:
    """A whole number is kept exact, so that a factor of 1 vanishes."""
    value = float(value)
    return sp.Integer(int(value)) if value.is_integer() and abs(value) < 2**53 else sp.Float(value)


def _weighted_sum(weighted_terms: Sequence[tuple[float, sp.Expr]]) -> sp.Expr:
    return sp.Add(*(number(weight) * term for weight, term in weighted_terms if term != 0))
