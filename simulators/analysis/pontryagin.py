"""A model's equations and Pontryagin's conditions as formulas, and in LaTeX."""

from __future__ import annotations

from functools import cached_property

import sympy as sp

from simulators.analysis.formulas import exact, slopes
from simulators.control.problem import ControlProblem
from simulators.language.expressions import TIME, names_in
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


def equations_latex(model: Model) -> str:
    """Parameters that are expressions keep their names, and are defined below."""
    written = slopes(model, {name: transition.rate.expr for name, transition in model.transitions.items()})
    lines = [rf"\frac{{d{sp.latex(sp.Symbol(state))}}}{{dt}} &= {sp.latex(slope)}" for state, slope in written.items()]
    used = names_in(*written.values())
    return aligned(
        lines
        + [f"{sp.latex(sp.Symbol(name))} &= {sp.latex(e)}" for name, e in model.definitions.items() if name in used]
    )


def control_latex(model: Model) -> dict[str, str]:
    """Return the Hamiltonian, the adjoint system and the control law."""
    conditions = Pontryagin(model)
    letter = r"\psi" if any(name.startswith(("lambda_", "λ_")) for name in model.adjustable_names) else r"\lambda"
    names = {adjoint: f"{letter}_{{{sp.latex(sp.Symbol(state))}}}" for state, adjoint in conditions.adjoints.items()}

    def tex(expr: sp.Expr) -> str:
        return str(sp.latex(expr, symbol_names=names))

    terms = [
        rf"&\quad + {names[conditions.adjoints[s]]} \left({tex(slope)}\right)"
        for s, slope in slopes(model, model.rates).items()
    ]
    adjoints = [
        rf"\frac{{d{names[adjoint]}}}{{dt}} &= {tex(conditions.adjoint_slope(state))}, & "
        f"{names[adjoint]}(T) &= {tex(conditions.adjoint_at_end(state).xreplace({TIME: sp.Symbol('T')}))}"
        for state, adjoint in conditions.adjoints.items()
    ]
    laws = []
    for name, control in model.controls.items():
        u, lower, upper = sp.latex(sp.Symbol(name)), f"{control.lower:g}", f"{control.upper:g}"
        switching = conditions.switching(name)
        if (law := conditions.law(name)) is not None:
            laws.append(rf"{{{u}}}^* &= \min\left({upper}, \max\left({lower}, {tex(law)}\right)\right)")
        elif sp.diff(switching, sp.Symbol(name)) == 0:
            above, below = (upper, lower) if conditions.problem.objective.maximize else (lower, upper)
            laws.append(
                rf"{{{u}}}^* &= {above} \text{{ if }} \phi > 0, \; {below} \text{{ if }} \phi < 0, "
                rf"\quad \phi = {tex(switching)}"
            )
        else:
            laws.append(rf"0 &= {tex(switching)} \quad \text{{if }} {lower} < {{{u}}}^* < {upper}")
    for limit in conditions.problem.limits:
        laws.append(
            rf"&\text{{while }} {tex(limit.smaller)} \le {tex(limit.larger)} "
            r"\text{ is slack; where it binds, a multiplier joins } \mathcal{H}"
        )
    laws += [r"&\text{while each budget is slack}"] if conditions.problem.budgets else []
    return {
        "hamiltonian": aligned([rf"\mathcal{{H}} &= {tex(conditions.problem.integrand)}", *terms]),
        "adjoints": aligned(adjoints),
        "control_law": aligned(laws),
    }


def aligned(lines: list[str]) -> str:
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"
