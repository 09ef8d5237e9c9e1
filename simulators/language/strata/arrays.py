"""Arithmetic level by level: which axes an expression has, and what it is at given levels of them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.errors import InputError, listed, suggest
from simulators.language.expressions import Formula, evaluate, names_in
from simulators.language.level_operations import MatrixProduct, Total
from simulators.language.products import matrix_product, number
from simulators.language.strata.names import (
    Dimensions,
    Place,
    column_axes,
    column_axis,
    dimension_of,
    name_at,
    place_of,
    places,
    split_name,
)
from simulators.language.strata.stage_shares import Share

_MOST_PAIRS_WRITTEN_OUT = 40_000


@dataclass
class Arrays:
    """What a model's names stand for. An *axis* is a dimension, or its second use in a matrix.

    Attributes
    ----------
    axes
        Those of each name that has any.
    matrices
        The numbers of each matrix. They go into the rates as they are, so that a matrix brings no inputs.
    matrix_formulas
        Each matrix that is made from others, such as ``home + (1 - u) * work``.
    named_entries
        For each matrix, the indices and names of the entries that are parameters of their own.
    parts
        The hidden states or transitions whose sum a name stands for.
    onward
        For each way out of a state with stages, the rate per person at which it leads on from each earlier stage.
    shares, steady
        The stages' shares at every level, and the elements whose people are spread over their stages at the start.
    parameters
        Their names. One without levels is the same in all, so ``gamma[0-19]`` is then ``gamma``.
    """

    dimensions: Dimensions = field(default_factory=dict)
    axes: dict[str, tuple[str, ...]] = field(default_factory=dict)
    matrices: dict[str, NDArray] = field(default_factory=dict)
    matrix_formulas: dict[str, sp.Expr] = field(default_factory=dict)
    named_entries: dict[str, dict[tuple[int, ...], str]] = field(default_factory=dict)
    parts: dict[str, tuple[str, ...]] = field(default_factory=dict)
    parameters: frozenset[str] = frozenset()
    onward: dict[str, tuple[sp.Expr, ...]] = field(default_factory=dict)
    shares: list[Share] = field(default_factory=list)
    steady: set[str] = field(default_factory=set)

    def axes_in(self, formula: Formula) -> tuple[str, ...]:
        """Return the axes along which a formula's value varies, in the order of [strata]."""
        return self.in_order(Expansion(self, formula).axes(formula.expr))

    def in_order(self, axes: Iterable[str]) -> tuple[str, ...]:
        present = set(axes)
        return tuple(axis for axis in (*self.dimensions, *map(column_axis, self.dimensions)) if axis in present)

    def size(self, axes: Iterable[str]) -> int:
        return math.prod(len(self.dimensions[dimension_of(axis)]) for axis in axes)

    def indices(self, axes: Iterable[str], place: Place) -> tuple[int, ...]:
        return tuple(self.dimensions[dimension_of(axis)].index(place[axis]) for axis in axes)


class Expansion:
    """One formula, at any levels. What several levels share is worked out once."""

    def __init__(self, arrays: Arrays, formula: Formula) -> None:
        self._arrays, self._dimensions, self._formula = arrays, arrays.dimensions, formula
        self._axes: dict[sp.Expr, frozenset[str]] = {}
        self._values: dict[tuple, sp.Expr] = {}
        self._rows: dict[tuple, list[sp.Expr]] = {}

    def at(self, place: Place) -> Formula:
        """Return the formula with the same text, in single elements. ``place`` must have a level for each axis."""
        formula = self._formula
        if lacking := self._arrays.in_order(self.axes(formula.expr) - place.keys()):
            raise self._too_many_values(lacking, place)
        expr = self._value(formula.expr, place)
        plain_names = {name for name in formula.names if self._is_plain(name)}  # SymPy may have cancelled some
        return replace(formula, expr=expr, names=frozenset(plain_names | names_in(expr) - {"t"}))

    def axes(self, expr: sp.Expr) -> frozenset[str]:
        if expr not in self._axes:
            self._axes[expr] = self._new_axes(expr)
        return self._axes[expr]

    def _is_plain(self, name: str) -> bool:
        return not (name in self._arrays.axes or name in self._arrays.parts or split_name(name)[1])

    def _refusal(self, cause: str, remedy: str) -> InputError:
        text = self._formula.text
        shown = text if len(text) <= 80 else text[:77] + "..."
        return InputError.at(self._formula.place, f"in {shown!r}, {cause}.", remedy)

    def _too_many_values(self, lacking: tuple[str, ...], place: Place) -> InputError:
        if column_axes(lacking):
            return self._refusal("a matrix stands where it has no meaning", "Multiply by it with @, as in M @ (I / N).")
        name = next(name for name in sorted(self._formula.names) if lacking[0] in self.axes(sp.Symbol(name)))
        name, levels = split_name(name)
        element = f"{name}[{','.join([*levels, *(self._dimensions[axis][0] for axis in lacking)])}]"
        total = f"sum(..., {', '.join(lacking)})" if place else "sum(...)"
        return self._refusal(
            f"there is a value for each level of {listed(lacking)}, where one number is wanted",
            f"Add them up with {total}, or name one, as in {element}.",
        )

    def _named_levels(self, symbol: sp.Symbol) -> tuple[str, dict[str, str]]:
        """Return the array that a symbol names, and the levels that it fixes."""
        name, levels = split_name(symbol.name)
        if not levels:
            return name, {}
        axes = self._arrays.axes.get(name, ())
        if name in self._arrays.parameters:
            axes = (*axes, *(dimension for dimension in self._dimensions if dimension not in axes))
            if len(levels) <= len(self._arrays.axes.get(name, ())):
                axes = self._arrays.axes[name]
        return name, place_of(symbol.name, axes, self._dimensions, self._formula.place)

    def _new_axes(self, expr: sp.Expr) -> frozenset[str]:
        if expr.is_Symbol:
            name, fixed = self._named_levels(expr)
            return frozenset(self._arrays.axes.get(name, ())) - fixed.keys()
        if isinstance(expr, Total):
            return self.axes(expr.args[0]) - set(self._summed_axes(expr))
        if isinstance(expr, MatrixProduct):
            matrix, vector = expr.args
            summed = self._product_axes(expr)
            return (self.axes(matrix) - set(summed)) | (self.axes(vector) - set(map(dimension_of, summed)))
        each = [self.axes(argument) for argument in expr.args]
        together = frozenset().union(*each)
        for axis in column_axes(together):
            if any(dimension_of(axis) in axes and axis not in axes for axes in each):
                raise self._refusal(
                    f"a matrix meets a value by {dimension_of(axis)}, which could go with its rows or its columns",
                    "Write a * (M @ x) for the rows, or M @ (a * x) for the columns.",
                )
        return together

    def _summed_axes(self, total: Total) -> tuple[str, ...]:
        term_axes, named = self.axes(total.args[0]), [dimension.name for dimension in total.args[1:]]
        for dimension in named:
            if dimension not in self._dimensions:
                raise self._refusal(f"{dimension!r} is not in [strata]", suggest(dimension, self._dimensions))
            if column_axis(dimension) in term_axes:
                raise self._refusal(f"a matrix has {dimension} twice", "Write M @ 1 for the sum of each row.")
        return self._arrays.in_order(named or term_axes)

    def _product_axes(self, product: MatrixProduct) -> tuple[str, ...]:
        """Return the matrix's axes over which a product adds: its columns, or else its last dimension."""
        matrix, vector = product.args
        if column_axes(self.axes(vector)):
            raise self._refusal("a matrix stands after @", "Put a value by level there, as in A @ (B @ x).")
        matrix_axes = self._arrays.in_order(self.axes(matrix))
        if columns := column_axes(matrix_axes):
            return tuple(columns)
        if matrix.is_Symbol:
            matrix_axes = tuple(
                axis for axis in self._arrays.axes.get(split_name(matrix.name)[0], ()) if axis in matrix_axes
            )
        if not matrix_axes or matrix_axes[-1] not in self.axes(vector):
            remedy = 'A matrix has by = ["age", "age"], and @ binds before *, so put a multiple of one in brackets.'
            raise self._refusal("what stands before @ is not a matrix with a column for each level after it", remedy)
        return matrix_axes[-1:]

    def _value(self, expr: sp.Expr, place: Place) -> sp.Expr:
        if not (expr.args or expr.is_Symbol):
            return expr
        key = (expr, *(place[axis] for axis in self.axes(expr)))
        if key not in self._values:
            self._values[key] = self._new_value(expr, place)
        return self._values[key]

    def _new_value(self, expr: sp.Expr, place: Place) -> sp.Expr:
        if expr.is_Symbol:
            name, fixed = self._named_levels(expr)
            return self._element(name, {**place, **fixed})
        if isinstance(expr, Total):
            levels = places(self._summed_axes(expr), self._dimensions)
            return sp.Add(*(self._value(expr.args[0], {**place, **level}) for level in levels))
        if isinstance(expr, MatrixProduct):
            return self._product(expr, place)
        arguments = [self._value(argument, place) for argument in expr.args]
        value = expr.func(*arguments)
        if all(argument.is_number for argument in arguments) and not math.isfinite(evaluate(value, {})):
            raise self._refusal("an entry of a matrix gives no number", "Look for a division by an entry that is zero.")
        return value

    def _element(self, name: str, place: Place) -> sp.Expr:
        arrays, axes = self._arrays, self._arrays.axes.get(name, ())
        if name in arrays.matrix_formulas:
            return self._value(arrays.matrix_formulas[name], place)
        if name in arrays.matrices:
            indices = arrays.indices(axes, place)
            if indices not in arrays.named_entries[name]:
                return number(arrays.matrices[name][indices])
        element = name_at(name, axes, place)
        return sp.Add(*map(sp.Symbol, arrays.parts.get(element, (element,))))

    def _product(self, product: MatrixProduct, place: Place) -> sp.Expr:
        (matrix, vector), summed = product.args, self._product_axes(product)
        if (multiples := self._as_multiples(matrix, summed)) is not None:
            rows = [self._value(factor, place) * self._row(name, vector, summed, place) for factor, name in multiples]
            return sp.Add(*rows)
        pairs = self._arrays.size(self.axes(product)) * self._arrays.size(summed)
        if pairs > _MOST_PAIRS_WRITTEN_OUT:
            raise self._refusal(
                f"the matrix has a formula for each of {pairs:,} entries, and the limit is {_MOST_PAIRS_WRITTEN_OUT:,}",
                "Give it as numbers, or as a sum of such matrices with a factor each.",
            )
        terms = []
        for column in places(summed, self._dimensions):
            entry = self._value(matrix, {**place, **column})
            terms.append(entry * self._value(vector, {**place, **_as_rows(column)}))
        return sp.Add(*terms)

    def _as_multiples(self, matrix: sp.Expr, summed: tuple[str, ...]) -> list[tuple[sp.Expr, str]] | None:
        """Write a matrix as a sum of matrices of numbers, each with a factor. Return None if it is not one."""
        if matrix.is_Symbol and matrix.name in self._arrays.matrix_formulas:
            return self._as_multiples(self._arrays.matrix_formulas[matrix.name], summed)
        if matrix.is_Symbol and matrix.name in self._arrays.matrices and self.axes(matrix) >= set(summed):
            return [(sp.S.One, matrix.name)]
        if matrix.is_Add:
            terms = [self._as_multiples(term, summed) for term in matrix.args]
            return None if None in terms else [multiple for term in terms for multiple in term or ()]
        if not matrix.is_Mul:
            return None
        inner = [factor for factor in matrix.args if not self.axes(factor).isdisjoint(summed)]
        multiples = self._as_multiples(inner[0], summed) if len(inner) == 1 else None
        if multiples is None:
            return None
        outer = sp.Mul(*(factor for factor in matrix.args if factor is not inner[0]))
        return [(outer * factor, name) for factor, name in multiples]

    def _row(self, name: str, vector: sp.Expr, summed: tuple[str, ...], place: Place) -> sp.Expr:
        """Return one row of a matrix of numbers times the ``vector``."""
        row_axes = tuple(map(dimension_of, summed))
        others = self._arrays.in_order({*self._arrays.axes[name], *self.axes(vector)} - {*summed, *row_axes})
        key = (name, vector, *(place[axis] for axis in others))
        if key not in self._rows:
            self._rows[key] = self._all_rows(name, vector, summed, place)
        shape = [len(self._dimensions[axis]) for axis in row_axes]
        return self._rows[key][np.ravel_multi_index(self._arrays.indices(row_axes, place), shape)]

    def _all_rows(self, name: str, vector: sp.Expr, summed: tuple[str, ...], place: Place) -> list[sp.Expr]:
        arrays, axes = self._arrays, self._arrays.axes[name]
        terms = [self._value(vector, {**place, **_as_rows(column)}) for column in places(summed, self._dimensions)]

        def as_square(array: NDArray) -> NDArray:
            product_axes = [*map(dimension_of, summed), *summed]
            others = [axis for axis in axes if axis not in product_axes]
            ordered = array.transpose([axes.index(axis) for axis in (*others, *product_axes)])
            return ordered[arrays.indices(others, place)].reshape(len(terms), len(terms))

        named = list(arrays.named_entries[name].items())
        entry_numbers = np.full(arrays.matrices[name].shape, -1)
        for entry_number, (indices, _) in enumerate(named):
            entry_numbers[indices] = entry_number
        entry_numbers = as_square(entry_numbers)
        rows = matrix_product(np.where(entry_numbers < 0, as_square(arrays.matrices[name]), 0.0), terms)
        for row, column in np.argwhere(entry_numbers >= 0):
            rows[row] += sp.Symbol(named[entry_numbers[row, column]][1]) * terms[column]
        return rows


def _as_rows(column: Mapping[str, str]) -> dict[str, str]:
    """A matrix's column j meets the vector's level j."""
    return {dimension_of(axis): level for axis, level in column.items()}
