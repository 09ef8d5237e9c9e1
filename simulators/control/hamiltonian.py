"""A plan's cost with its gradient, from one forward and one backward sweep; and how far it is from the control law."""

from __future__ import annotations

import functools
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray

from simulators.control.mesh import Mesh
from simulators.control.problem import OBJECTIVE
from simulators.inputs import Curve
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.ode import Solver

_TOLERANCE = 1e-9


@functools.lru_cache(maxsize=1000)
def _slopes(expr: sp.Expr, names: tuple[str, ...]) -> list[tuple[int, sp.Expr]]:
    return [(i, sp.diff(expr, sp.Symbol(name))) for i, name in enumerate(names) if name in names_in(expr)]


@dataclass(frozen=True)
class Forward:
    """``known`` has every input, state and control at each knot. ``totals`` has the problem's integrals."""

    controls: dict[str, NDArray]
    known: dict[str, Any]
    totals: NDArray
    cost: float


class Sweeper:
    """Costs are the objective with its sign set for minimising. Gradients are for the levels of ``mesh``."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh, self.problem = mesh, mesh.problem
        self.times, self.owners = mesh.knots
        curves = {name: Curve(self.times, np.zeros(len(self.times))) for name in self.problem.free}
        options: dict[str, Any] = {"tolerance": _TOLERANCE, "most_steps": 100_000, "gradient_for": ()}
        self.solver = Solver(self.problem.model, self.times, curves=curves, counters=self.problem.integrals, **options)
        self.states, self.terminal = tuple(self.problem.model.states), self.problem.terminal
        self.limits = [limit.smaller - limit.larger for limit in self.problem.limits]
        self.widths = np.subtract(*self.problem.bounds[::-1])

    def forward(self, levels: NDArray) -> Forward:
        controls, n = self.mesh.values(levels), len(self.states)
        path = self.solver.solve(controls)
        known = {
            **self.problem.model.inputs,
            **controls,
            **dict(zip(self.states, path.T, strict=False)),
            TIME.name: self.times,
        }
        objective = (
            path[-1, n + list(self.problem.integrals).index(OBJECTIVE)] + self.at_knots(self.terminal, known)[-1]
        )
        return Forward(controls, known, path[-1, n:], self.problem.sign * objective)

    def at_knots(self, expr: sp.Expr, known: dict[str, Any]) -> NDArray:
        return np.broadcast_to(evaluate(expr, known), self.times.shape)

    def backward(
        self, found: Forward, limit_prices: NDArray | None = None, budget_prices: NDArray | float = 0.0
    ) -> NDArray:
        """Return the gradient of the cost, plus each limit at each knot and each budget's total at their prices."""
        n, problem = len(self.states), self.problem
        weights, direct = (
            np.zeros((len(self.times), n + len(found.totals))),
            np.zeros((len(problem.free), len(self.times))),
        )
        weights[-1, n], weights[-1, n + 1 :] = problem.sign, budget_prices
        priced = [(self.terminal, problem.sign * (np.arange(len(self.times)) == len(self.times) - 1))]
        for expr, prices in priced + (
            [] if limit_prices is None else list(zip(self.limits, limit_prices, strict=True))
        ):
            for i, slope in _slopes(expr, self.states):
                weights[:, i] += np.where(prices != 0, prices * evaluate(slope, found.known), 0.0)
            for i, slope in _slopes(expr, problem.free):
                direct[i] += np.where(prices != 0, prices * evaluate(slope, found.known), 0.0)
        gradient = self.solver.gradient(weights, found.controls)
        by_level = [
            np.bincount(self.owners, gradient[name] + own) for name, own in zip(problem.free, direct, strict=True)
        ]
        return self.widths * np.array(by_level)

    def curvature(self, found: Forward) -> NDArray:
        """Return the running cost's second derivative in each level, across its range; 0 where it is not convex."""
        rows, problem = [], self.problem
        for name, lower, upper in zip(problem.free, *(bound.ravel() for bound in problem.bounds), strict=True):
            low, middle, high = (
                self.at_knots(problem.integrand, found.known | {name: lower + share * (upper - lower)})
                for share in (0.1, 0.5, 0.9)
            )
            bend = np.nan_to_num(problem.sign * (low + high - 2 * middle), posinf=0.0, neginf=0.0)
            bend = np.where(bend > 1e-13 * np.abs(middle), bend, 0.0) / 0.4**2
            rows.append(np.bincount(self.owners, bend) / np.bincount(self.owners))
        return np.array(rows)

    def control_law(self, levels: NDArray, found: Forward, gradient: NDArray, size: float) -> tuple[NDArray, float]:
        """Return the levels that minimise the Hamiltonian, and how much lower it is there, as a share of ``size``.

        It keeps to the bounds and to the limits on controls alone, each of which is met by bisecting on its price.
        """
        slope = gradient / self.mesh.spans
        curvature = np.maximum(self.curvature(found), 1e-9 * size / self.mesh.spans.sum())
        joint = [limit for limit in self.limits if not names_in(limit) & set(self.states)]
        first = np.unique(self.owners, return_index=True)[1]
        values, normals = np.zeros((len(joint), len(first))), np.zeros((len(joint), *levels.shape))
        for j, limit in enumerate(joint):
            values[j] = np.minimum(self.at_knots(limit, found.known)[first], 0.0)
            for i, normal in _slopes(limit, self.problem.free):
                normals[j, i] = self.widths[i] * self.at_knots(normal, found.known)[first]
        prices, dearest = np.zeros_like(values), 4 * (np.abs(slope) + curvature).max(axis=0)

        def best() -> NDArray:
            return np.clip(levels - (slope + np.einsum("jk,jik->ik", prices, normals)) / curvature, 0, 1)

        for j in list(range(len(joint))) * (1 if len(joint) == 1 else 8):
            gentlest = np.where(normals[j] != 0, np.abs(normals[j]), np.inf).min(axis=0)
            low, high = np.zeros(len(first)), dearest / gentlest
            for _ in range(60):
                prices[j] = (low + high) / 2
                over = values[j] + (normals[j] * (best() - levels)).sum(axis=0) > 0
                low, high = np.where(over, prices[j], low), np.where(over, high, prices[j])
            prices[j] = high
        step = best() - levels
        return best(), float(
            np.maximum(-(slope * step + curvature * step**2 / 2).sum(axis=0), 0) @ self.mesh.spans / size
        )
