"""Pontryagin's conditions as formulas."""

from __future__ import annotations

from functools import cached_property

import sympy as sp

from simulators.analysis.formulas import exact
from simulators.control.problem import ControlProblem
from simulators.language.model import Model


class Pontryagin:
    """The Hamiltonian is the discounted integrand plus each adjoint times its state's slope.

    The controls minimise it, or maximise it if the objective is maximised. ``adjoints`` are symbols, by state.
    """

    def __init__(self, model: Model) -> None:
        self.model, self.problem = model, ControlProblem.of(model, horizon=1.0)
        self.adjoints = {state: sp.Symbol(f"adjoint of {state}") for state in model.states}

    @cached_property
    def hamiltonian(self) -> sp.Expr:
        flows = [
            exact(rate) * sum(t.change(s) * adjoint for s, adjoint in self.adjoints.items())
            for t, rate in zip(self.model.transitions.values(), self.model.rates.values(), strict=True)
        ]
        return sp.Add(exact(self.problem.integrand), *flows)

    def adjoint_slope(self, state: str) -> sp.Expr:
        return -sp.diff(self.hamiltonian, sp.Symbol(state))

    def adjoint_at_end(self, state: str) -> sp.Expr:
        return sp.diff(exact(self.problem.terminal), sp.Symbol(state))

    def switching(self, control: str) -> sp.Expr:
        """Return the Hamiltonian's derivative for a control."""
        return sp.diff(self.hamiltonian, sp.Symbol(control))

    def law(self, control: str) -> sp.Expr | None:
        """Return the control before it is clipped to its bounds, if the Hamiltonian is quadratic in it."""
        symbol = sp.Symbol(control)
        curvature = sp.diff(self.switching(control), symbol)
        if curvature == 0 or curvature.has(symbol):
            return None
        return sp.factor_terms(-self.switching(control).xreplace({symbol: sp.S.Zero})) / curvature
