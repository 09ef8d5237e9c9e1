"""Whether a model's contact matrices agree with its population, judged by how its rates use them."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.language.arrays.bands import bands_of
from simulators.language.arrays.reciprocity import reciprocity_warnings
from simulators.language.expressions import Formula, names_in
from simulators.language.level_operations import MatrixProduct
from simulators.language.parts import ModelParts, named_formulas, written_out
from simulators.language.strata.arrays import Expansion
from simulators.language.strata.names import places, split_name
from simulators.language.strata.stratification import Strata

_CONTACTS = re.compile("contact|kontakt|contatt|contat", re.IGNORECASE)


def contact_warnings(
    written: ModelParts, strata: Strata, value_at_start: Callable[[sp.Expr], float], judged: Collection[str]
) -> list[str]:
    """Warn of each matrix of contacts that is far from reciprocal, but for those already ``judged``."""
    if not strata.arrays.matrices:
        return []
    population = _Population(written, strata, value_at_start)
    warnings, seen = [], set(judged)
    for name, vector, factors in _products(written, strata):
        by, matrix = written.parameters[name].by, strata.arrays.matrices[name]
        if name in seen or len(by) != 2 or by[0] != by[1] or np.any(matrix < 0):
            continue
        seen.add(name)
        dimension, levels = by[0], strata.dimensions[by[0]]
        is_named_so = bool(_CONTACTS.search(f"{name} {written.parameters[name].description}"))
        # A matrix of travel between places, or of ageing, need not be reciprocal.
        is_by_age = "age" in dimension.lower().split("_") or any(band.is_open for band in bands_of(levels).values())
        if not (is_named_so or is_by_age):
            continue
        people = population.dividing(vector, dimension)
        if people is None and (people := population.dividing(factors, dimension)) is not None:
            matrix = matrix.T  # in (M @ I) / N, a column holds one person's contacts
        elif people is None and is_named_so and not np.allclose(matrix, matrix.T, rtol=1e-3, atol=0):
            people = population.in_states(dimension)
        if people is not None:
            remedy = "add transpose = true, or remove it"
            doubts = reciprocity_warnings(matrix, matrix.T, people, levels, mended=False, remedy=remedy)
            warnings += [f"{name}: {doubt}" for doubt in doubts]
    return warnings


def _products(written: ModelParts, strata: Strata) -> Iterator[tuple[str, sp.Expr, sp.Expr]]:
    """Yield each matrix of plain numbers that multiplies states, with its vector and what multiplies the product."""
    definitions = written_out(named_formulas({}, written.named_expressions))
    arrays = strata.arrays
    for transition in written.transitions.values():
        for node in sp.preorder_traversal(sp.Mul(sp.Dummy(), transition.rate.expr.xreplace(definitions))):
            for product in node.args:
                if not isinstance(product, MatrixProduct) or names_in(product.args[1]).isdisjoint(written.states):
                    continue
                matrix, vector = product.args
                factors = node / product if node.is_Mul else sp.S.One
                names = names_in(matrix)
                while made := names & arrays.matrix_formulas.keys():
                    names = (names - made) | names_in(*(arrays.matrix_formulas[name] for name in made))
                for name in sorted(names & arrays.matrices.keys()):
                    if not arrays.named_entries.get(name):
                        yield name, vector, factors


class _Population:
    def __init__(self, written: ModelParts, strata: Strata, value_at_start: Callable[[sp.Expr], float]) -> None:
        self._written, self._strata, self._value_at_start = written, strata, value_at_start

    def dividing(self, expr: sp.Expr, dimension: str) -> NDArray | None:
        """Return what divides an expression in each level, if that differs by level and may be people."""
        if isinstance(expr, MatrixProduct):  # as in travel @ contacts @ x
            return self.dividing(expr.args[1], dimension)
        divisors = [
            factor.base
            for factor in sp.Mul.make_args(sp.Add.make_args(expr)[0])
            if factor.is_Pow and factor.exp == -1 and dimension in self._axes(factor.base)
        ]
        sizes = [self._by_level(divisor, dimension) for divisor in divisors]
        # A period or a share by age may divide it too, and then the largest is the people.
        return max((size for size in sizes if size is not None), key=np.sum, default=None)

    def in_states(self, dimension: str) -> NDArray | None:
        """Return what the states sum to, unless they are shares of each group."""
        states = [name for name, state in self._written.states.items() if dimension in state.by]
        sizes = [self._by_level(sp.Symbol(name), dimension) for name in states if not split_name(name)[1]]
        people = np.sum([size for size in sizes if size is not None], axis=0)
        return None if np.allclose(people, 1, atol=0.01) or not np.all(people > 0) else people

    def _expansion(self, expr: sp.Expr) -> Expansion:
        return Expansion(self._strata.arrays, Formula(str(expr), expr, frozenset(names_in(expr)), ""))

    def _axes(self, expr: sp.Expr) -> frozenset[str]:
        return self._expansion(expr).axes(expr)

    def _by_level(self, expr: sp.Expr, dimension: str) -> NDArray | None:
        expansion, levels = self._expansion(expr), self._strata.dimensions[dimension]
        sizes = np.zeros(len(levels))
        for place in places(sorted(expansion.axes(expr)), self._strata.dimensions):
            sizes[levels.index(place[dimension])] += self._value_at_start(expansion.at(place).expr)
        return sizes if np.all(np.isfinite(sizes) & (sizes >= 0)) else None
