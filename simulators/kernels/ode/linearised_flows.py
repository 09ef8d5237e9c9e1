"""Source for the product of a model's Jacobian J = Σⱼ sⱼ ∇aⱼᵀ with one column of a matrix, and for its pullback.

In the source, ``a3_1`` is the slope ∂a₃/∂x₁, and ``g3`` the change in a₃ along the column. The column may as well be
a vector of several.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence

import sympy as sp

from simulators.kernels.runtime import source
from simulators.kernels.runtime.formulas import Formulas

type Entry = Callable[[str, int], str]  # writes the column's entry in an array, for one row of the matrix


class LinearisedFlows:
    """``slopes`` has ∂aⱼ/∂xₖ by (j, k), wherever flow j depends on column k."""

    def __init__(self, flows: Sequence[sp.Expr], changes: source.Changes) -> None:
        self.formulas, self.changes, self.width = Formulas(source.DERIVATIVE_FLOOR), changes, len(changes[0])
        self.flows = [self.formulas.term(flow) for flow in flows]
        self.slopes = {}
        for j, flow in enumerate(self.flows):
            for k in columns_among(self.formulas.variables(flow)):
                self.slopes[j, k] = self.formulas.derivative(flow, f"x{k}")
        self._sloped = sorted({j for j, _ in self.slopes})
        self._acting = sorted({k for _, k in self.slopes})

    def slope_assignments(self) -> list[source.Assignment]:
        return [(f"a{j}_{k} =", slope) for (j, k), slope in self.slopes.items()]

    def times_jacobian(self, entry: Entry) -> list[str]:
        """Write out = J x."""
        lines = [f"v{k} = {entry('x', k)}" for k in self._acting]
        for j in self._sloped:
            lines.append(f"g{j} = {weighted_sum((1, f'a{j}_{k} * v{k}') for flow, k in self.slopes if flow == j)}")
        for i in range(self.width):
            lines.append(f"{entry('out', i)} = {weighted_sum((self.changes[j][i], f'g{j}') for j in self._sloped)}")
        return lines

    def pulled_back(self, entry: Entry) -> list[str]:
        """Write x_bar += Jᵀ w, and add the weight of each slope to ``b3_1`` and its like."""
        lines = [f"s{i} = {entry('w', i)}" for i in range(self.width)]
        lines += [f"v{k} = {entry('x', k)}" for k in self._acting]
        for j in self._sloped:
            lines.append(f"g{j} = {weighted_sum((change, f's{i}') for i, change in enumerate(self.changes[j]))}")
        lines += [f"b{j}_{k} += g{j} * v{k}" for j, k in self.slopes]
        for k in self._acting:
            terms = weighted_sum((1, f"a{j}_{k} * g{j}") for j, column in self.slopes if column == k)
            lines.append(f"{entry('x_bar', k)} += {terms}")
        return lines


def columns_among(variables: Iterable[str]) -> list[int]:
    return sorted(int(name[1:]) for name in variables if name.startswith("x"))


def weighted_sum(terms: Iterable[tuple[int, str]]) -> str:
    """Write Σ factor·term."""
    return " + ".join(term if factor == 1 else f"{factor}.0 * {term}" for factor, term in terms if factor) or "0.0"
