"""A model's differential equations at fixed inputs, without its pure sinks and with its conserved totals."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.linalg import null_space

from simulators.analysis.formulas import slopes
from simulators.language.expressions import TIME, evaluate_all, names_in
from simulators.language.model import Model

_MOST_STATES_FOR_FORMULAS = 30
_MOST_ELEMENTS_FOR_FORMULAS = 6  # with strata, formulas in more states are not found, or cannot be read
_IMAGINARY_STEP = 1e-150


class System:
    """Controls are at their baselines and t is 0. A sink is a state that no rate reads, such as the dead.

    Points are arrays whose last axis runs over ``states``. A system that ``is_large`` is analysed in numbers alone.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.values = model, {**model.inputs, TIME.name: 0.0}
        self.all_slopes = slopes(model, model.rates)
        idle = {sp.Symbol(name): sp.S.Zero for name, value in model.constants.items() if value == 0}
        read = names_in(*(rate.xreplace(idle) for rate in model.rates.values()))
        self.states = [state for state in model.states if state in read]
        self.sinks = [state for state in model.states if state not in read]
        self.columns = [column for column, state in enumerate(model.states) if state in read]
        self.initial_state = model.initial_state()
        self.initial = np.array([self.initial_state[state] for state in self.states])
        self.is_large = len(self.states) > _MOST_STATES_FOR_FORMULAS
        self.has_formulas = (
            len(self.states) <= _MOST_ELEMENTS_FOR_FORMULAS if model.strata.dimensions else not self.is_large
        )
        self.size = max(float(self.initial.sum()), 0.0) or 1.0

    def known(self, points: NDArray) -> dict[str, Any]:
        # A sink may stand in a rate that is switched off, where its value does not matter.
        return {
            **self.values,
            **dict.fromkeys(self.sinks, 1.0),
            **dict(zip(self.states, np.moveaxis(points, -1, 0), strict=True)),
        }

    def table(self, exprs: Sequence[sp.Expr], points: NDArray) -> NDArray:
        values = np.zeros((*points.shape[:-1], len(exprs)), dtype=points.dtype)
        filled = [i for i, expr in enumerate(exprs) if expr != 0]
        for i, value in zip(filled, evaluate_all((exprs[i] for i in filled), self.known(points)), strict=True):
            values[..., i] = value
        return values

    def rates(self, points: NDArray) -> NDArray:
        return self.table(list(self.model.rates.values()), points)

    def slope(self, points: NDArray) -> NDArray:
        return self.rates(points) @ self.changes

    def jacobian(self, points: NDArray) -> NDArray:
        size = len(self.states)
        if not self.is_large:
            return self.table(self._jacobian, points).reshape(*points.shape, size)
        # f(x + ih) = f(x) + ih f′(x), which gives the derivative with no difference to lose digits in.
        nudged = (point + _IMAGINARY_STEP * 1j * np.eye(size) for point in points.reshape(-1, size))
        return (
            np.reshape([(self.rates(each).imag @ self.changes).T for each in nudged], (*points.shape, size))
            / _IMAGINARY_STEP
        )

    def derivatives(self, names: Sequence[str], point: NDArray) -> NDArray:
        """Return the slopes' derivatives for inputs, with a column for each."""
        if self.is_large:
            return self._input_derivatives([self.all_slopes[state] for state in self.states], names, self.known(point))
        exprs = [sp.diff(self.all_slopes[state], sp.Symbol(name)) for state in self.states for name in names]
        return self.table(exprs, point).reshape(len(self.states), len(names))

    def initial_derivatives(self, names: Sequence[str]) -> NDArray:
        """Return the initial state's derivatives for inputs, with a column for each."""
        return self._input_derivatives(
            [self.model.initial_expressions[state] for state in self.states], names, self.values
        )

    @staticmethod
    def _input_derivatives(exprs: Sequence[sp.Expr], names: Sequence[str], known: Mapping[str, Any]) -> NDArray:
        nudges = dict(zip(names, _IMAGINARY_STEP * 1j * np.eye(len(names)), strict=True))
        values = evaluate_all(exprs, {**known, **{name: known[name] + nudge for name, nudge in nudges.items()}})
        derivatives = [np.broadcast_to(np.imag(value), len(names)) for value in values]
        return np.reshape(derivatives, (len(exprs), len(names))) / _IMAGINARY_STEP

    @cached_property
    def changes(self) -> NDArray:
        return self.model.stoichiometry[:, self.columns].astype(float)

    @cached_property
    def totals(self) -> NDArray:
        """Orthonormal rows whose product with the states never changes, as when births just replace deaths."""
        points = self.size * np.random.default_rng(0).uniform(0.01, 1, (4 * len(self.states) + 20, len(self.states)))
        rates = self.rates(points)
        rates = rates[np.isfinite(rates).all(axis=1)]
        flows = np.linalg.norm(np.abs(rates) @ np.abs(self.changes), axis=0)
        flows = np.where(flows > 0, flows, 1.0)  # so that a slow state is not taken for a constant one
        padded = np.vstack([rates @ self.changes / flows, np.zeros((len(flows), len(flows)))])
        _, sizes, directions = np.linalg.svd(padded, full_matrices=False)
        return np.linalg.qr((directions[sizes < 1e-12] / flows).T)[0].T

    @cached_property
    def free(self) -> NDArray:
        """Orthonormal columns that span the directions in which the states can move."""
        return null_space(self.totals) if len(self.totals) else np.eye(len(self.states))

    @cached_property
    def linear(self) -> bool:
        if not self.is_large:
            return not names_in(*self._jacobian) & set(self.states)
        points = self.size * np.random.default_rng(0).uniform(1e-6, 1, (2, len(self.states)))
        has_corners = any(rate.has(sp.Min, sp.Max) for rate in self.model.rates.values())
        first, second = self.jacobian(points)
        return not has_corners and np.allclose(first, second, rtol=1e-12, atol=0)

    @cached_property
    def _jacobian(self) -> list[sp.Expr]:
        return [sp.diff(self.all_slopes[row], sp.Symbol(column)) for row in self.states for column in self.states]
