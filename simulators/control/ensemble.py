"""One schedule played on many draws, with exact gradients: each costs one adjoint solve a draw."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp
from numpy.typing import NDArray
from scipy.special import betainc, logsumexp

from simulators.control.aims import Aims
from simulators.control.mesh import Mesh
from simulators.control.problem import Limit
from simulators.inputs import Curve, Draws
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.ode import Solver
from simulators.risks import by_rank

_FEW_DRAWS = 200
_NEGLIGIBLE = 1e-7

_slope = functools.lru_cache(maxsize=4096)(lambda expr, name: sp.diff(expr, sp.Symbol(name)))


class Ensemble:
    """Call :meth:`move` with a plan's levels; the other methods then speak of that plan.

    Limits come as excesses, which must be at most zero: the chance limit, if there is one, and then each budget.
    """

    def __init__(self, mesh: Mesh, draws: Draws, aims: Aims) -> None:
        self.mesh, self.aims, self.count = mesh, aims, len(draws)
        self.problem = problem = mesh.problem
        self.times = np.array([problem.start, problem.end])
        if aims.uncertain:
            checked = Mesh.first(problem).split()
            self.times = np.union1d((checked.split() if len(draws) <= _FEW_DRAWS else checked).times, mesh.times)
        knots = mesh.knots[0]
        curves = {**draws.curves, **{name: Curve(knots, np.zeros(len(knots))) for name in problem.free}}
        options: dict[str, Any] = {"counters": problem.integrals, "free": draws.values, "tolerance": 1e-8}
        self.solver = Solver(problem.model, self.times, curves=curves, most_steps=200_000, gradient_for=(), **options)
        self.values = self.solver.layout.values(draws.columns, len(draws))
        self.known: dict[str, Any] = {**problem.model.inputs, **draws.up_to(self.times), TIME.name: self.times}
        self.shares = self._shares(self.times)
        self.firm = [(limit, *self._points(limit)) for limit in aims.firm]
        self.levels = np.empty(0)

    def move(self, levels: NDArray) -> None:
        if np.array_equal(levels, self.levels):
            return
        problem, n, self.levels = self.problem, len(self.problem.model.states), np.empty(0)
        for name, values in self.mesh.values(levels).items():
            self.values[:, self.solver.layout.positions[name]] = values
        # The plain mean's weights are known beforehand, which saves solving forward twice.
        plain = not self.aims.risk.level and problem.terminal == 0
        weights = self._on_integral(0, np.full(self.count, problem.sign / self.count)) if plain else None
        paths, values_bar = self.solver.run_draws(self.values, weights)
        self._gradient = self._by_level(values_bar.sum(axis=0)) if plain else None
        self.known |= self._controls(levels, self.shares) | {
            s: paths[..., i] for i, s in enumerate(problem.model.states)
        }
        self.costs = problem.sign * (paths[:, -1, n] + self._along(problem.terminal)[:, -1])
        self.spent, self.levels = paths[:, -1, n + 1 :], levels.copy()
        # The transform leaves small excesses as they are, and keeps a runaway draw from swamping its neighbours.
        self.passing = np.arcsinh([self._along(self._excess(limit)) for limit in self.aims.uncertain])

    @property
    def cost(self) -> float:
        return self.aims.risk.value(self.costs)

    def cost_gradient(self) -> NDArray:
        if self._gradient is None:
            weights = self.problem.sign * self.aims.risk.weights(self.costs)
            rows, at_end = np.flatnonzero(weights), self.times == self.times[-1]
            terminal = [(self.problem.terminal, np.outer(weights[rows], at_end))]
            self._gradient = self._pulled_back(rows, self._on_integral(0, weights[rows]), terminal)
        return self._gradient

    def excesses(self, softness: float = 0.0) -> NDArray:
        """With ``softness``, the maximum over time and the quantile over draws are both made smooth."""
        found = [
            np.mean(self.spent[:, k] - self._along(own.larger)[:, 0]) / self.aims.sizes[own.text]
            for k, own in enumerate(self.aims.budgets)
        ]
        if not self.aims.uncertain:
            return np.array(found)
        if not softness:
            return np.array(
                [np.quantile(self.passing.max(axis=(0, 2)), self.aims.chance, method="inverted_cdf"), *found]
            )
        worst, weights = self._soft_worst(softness)
        return np.array([weights @ worst, *found])

    def excess_gradients(self, softness: float) -> list[NDArray]:
        everyone, found = np.arange(self.count), []
        if self.aims.uncertain:
            worst, weights = self._soft_worst(softness)
            passing = self.passing[:, rows := np.flatnonzero(weights)]
            pulls = weights[rows, None] * np.exp((passing - worst[rows, None]) / softness) / np.cosh(passing)
            terms = list(zip(map(self._excess, self.aims.uncertain), pulls, strict=True))
            found.append(self._pulled_back(rows, self._on_integral(0, np.zeros(len(rows))), terms))
        for k, budget in enumerate(self.aims.budgets, start=1):
            weights = np.full(self.count, 1 / (self.count * self.aims.sizes[budget.text]))
            found.append(self._pulled_back(everyone, self._on_integral(k, weights), []))
        return found

    def firm_excesses(self, levels: NDArray) -> tuple[NDArray, NDArray]:
        """Return the excesses of the limits that need no draw, at each of their points, and their gradients."""
        values, gradients = [np.empty(0)], [np.empty((0, *levels.shape))]
        for limit, times, shares in self.firm:
            known, excess = (
                {**self.problem.model.inputs, **self._controls(levels, shares), TIME.name: times},
                self._excess(limit),
            )
            values.append(np.broadcast_to(evaluate(excess, known), times.shape))
            slopes = [np.broadcast_to(evaluate(_slope(excess, name), known), times.shape) for name in self.problem.free]
            gradients.append(np.nan_to_num(np.einsum("ct,tl->tcl", slopes * self._ranges(), shares)))
        return np.concatenate(values), np.concatenate(gradients)

    def _soft_worst(self, softness: float) -> tuple[NDArray, NDArray]:
        """Return each draw's worst excess, and its weight in the quantile of Harrell and Davis (1982)."""
        worst, n, chance = softness * logsumexp(self.passing / softness, axis=(0, 2)), self.count, self.aims.chance
        weights = np.diff(betainc((n + 1) * chance, (n + 1) * (1 - chance), np.arange(n + 1) / n))
        return worst, by_rank(worst, np.where(weights > _NEGLIGIBLE, weights, 0.0))

    def _excess(self, limit: Limit) -> sp.Expr:
        return (limit.smaller - limit.larger) / self.aims.sizes[limit.text]

    def _along(self, expr: sp.Expr) -> NDArray:
        return np.broadcast_to(evaluate(expr, self.known), (self.count, len(self.times)))

    def _on_integral(self, index: int, weights: NDArray) -> NDArray:
        n = len(self.problem.model.states)
        found = np.zeros((len(weights), len(self.times), n + len(self.problem.integrals)))
        found[:, -1, n + index] = weights
        return found

    def _pulled_back(self, rows: NDArray, weights: NDArray, terms: Sequence[tuple[sp.Expr, NDArray]]) -> NDArray:
        """Return the gradient of the weighted paths of these draws, plus that of each weighted expression."""
        known = {name: own[rows] if np.ndim(own) == 2 else own for name, own in self.known.items()}
        direct = np.zeros((len(self.problem.free), len(self.times)))
        for expr, pulls in terms:
            for name in names_in(expr) & {*self.problem.model.states, *self.problem.free}:
                slope = np.nan_to_num(pulls * evaluate(_slope(expr, name), known))
                if name in self.problem.free:
                    direct[self.problem.free.index(name)] += slope.sum(axis=0)
                else:
                    weights[..., list(self.problem.model.states).index(name)] += slope
        values_bar = self.solver.run_draws(self.values[rows], weights)[1]
        return self._by_level(values_bar.sum(axis=0)) + direct @ self.shares * self._ranges()

    def _by_level(self, values_bar: NDArray) -> NDArray:
        positions, owners = self.solver.layout.positions, self.mesh.knots[1]
        return (
            np.array([np.bincount(owners, values_bar[positions[name]]) for name in self.problem.free]) * self._ranges()
        )

    def _ranges(self) -> NDArray:
        return self.problem.bounds[1] - self.problem.bounds[0]

    def _shares(self, times: NDArray) -> NDArray:
        """Return [time, level]: how much each level counts at each time."""
        knots, owners = self.mesh.knots
        return Curve(knots, np.eye(len(self.mesh.spans))[:, owners]).at(times).T

    def _controls(self, levels: NDArray, shares: NDArray) -> dict[str, NDArray]:
        return dict(zip(self.problem.free, self.problem.bounds[0] + self._ranges() * (levels @ shares.T), strict=True))

    def _points(self, limit: Limit) -> tuple[NDArray, NDArray]:
        """A limit that is linear and steady holds between the levels if it holds at them."""
        excess, moving = self._excess(limit), {*self.problem.free, TIME.name}
        timed = TIME.name in names_in(excess)
        simple = not timed and not any(names_in(_slope(excess, name)) & moving for name in self.problem.free)
        times = (
            self.mesh.times if simple else np.union1d(self.mesh.split().split().times, Mesh.first(self.problem).times)
        )
        if timed and self.mesh.blocks is not None:
            times = np.union1d(times, np.nextafter(self.mesh.blocks[1:], -np.inf))
        shares = self._shares(times)
        kept = slice(None) if timed else np.unique(shares, axis=0, return_index=True)[1]
        return times[kept], shares[kept]
