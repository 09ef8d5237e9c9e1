"""A model's differential equations at fixed inputs, without its pure sinks and with its conserved totals."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.linalg import null_space

from simulators.analysis.formulas import slopes
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model


class System:
    """Controls are at their baselines and t is 0. A sink is a state that no rate reads, such as the dead.

    Points are arrays whose last axis runs over ``states``.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.values = model, {**model.inputs, TIME.name: 0.0}
        self.all_slopes = slopes(model, model.rates)
        idle = {sp.Symbol(name): sp.S.Zero for name, value in model.constants.items() if value == 0}
        read = names_in(*(rate.xreplace(idle) for rate in model.rates.values()))
        self.states = [state for state in model.states if state in read]
        self.sinks = [state for state in model.states if state not in read]
        self.initial = np.array([model.initial_state()[state] for state in self.states])
        self.size = max(float(self.initial.sum()), 0.0) or 1.0

    def known(self, points: NDArray) -> dict[str, Any]:
        # A sink may stand in a rate that is switched off, where its value does not matter.
        return {
            **self.values,
            **dict.fromkeys(self.sinks, 1.0),
            **dict(zip(self.states, np.moveaxis(points, -1, 0), strict=True)),
        }

    def table(self, exprs: Sequence[sp.Expr], points: NDArray) -> NDArray:
        known = self.known(points)
        values = np.zeros((*points.shape[:-1], len(exprs)))
        for i, expr in enumerate(exprs):
            if expr != 0:
                values[..., i] = evaluate(expr, known)
        return values

    def rates(self, points: NDArray) -> NDArray:
        return self.table(list(self.model.rates.values()), points)

    def slope(self, points: NDArray) -> NDArray:
        return self.rates(points) @ self.changes

    def jacobian(self, points: NDArray) -> NDArray:
        return self.table(self._jacobian, points).reshape(*points.shape, len(self.states))

    def derivatives(self, names: Sequence[str], point: NDArray) -> NDArray:
        """Return the slopes' derivatives for inputs, with a column for each."""
        exprs = [sp.diff(self.all_slopes[state], sp.Symbol(name)) for state in self.states for name in names]
        return self.table(exprs, point).reshape(len(self.states), len(names))

    @cached_property
    def changes(self) -> NDArray:
        columns = [list(self.model.states).index(state) for state in self.states]
        return self.model.stoichiometry[:, columns].astype(float)

    @cached_property
    def totals(self) -> NDArray:
        """Orthonormal rows whose product with the states never changes, as when births just replace deaths."""
        points = self.size * np.random.default_rng(0).uniform(0.01, 1, (4 * len(self.states) + 20, len(self.states)))
        rates = self.rates(points)
        rates = rates[np.isfinite(rates).all(axis=1)]
        flows = np.linalg.norm(np.abs(rates) @ np.abs(self.changes), axis=0)
        flows = np.where(flows > 0, flows, 1.0)  # so that a slow state is not taken for a constant one
        padded = np.vstack([rates @ self.changes / flows, np.zeros((len(flows), len(flows)))])
        _, sizes, directions = np.linalg.svd(padded)
        return np.linalg.qr((directions[sizes < 1e-12] / flows).T)[0].T

    @cached_property
    def free(self) -> NDArray:
        """Orthonormal columns that span the directions in which the states can move."""
        return null_space(self.totals) if len(self.totals) else np.eye(len(self.states))

    @cached_property
    def linear(self) -> bool:
        return not names_in(*self._jacobian) & set(self.states)

    @cached_property
    def _jacobian(self) -> list[sp.Expr]:
        return [sp.diff(self.all_slopes[row], sp.Symbol(column)) for row in self.states for column in self.states]
