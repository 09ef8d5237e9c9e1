"""A model's equations and Pontryagin's conditions in LaTeX."""

from __future__ import annotations

import sympy as sp

from simulators.analysis.formulas import slopes
from simulators.analysis.notation import Notation
from simulators.analysis.pontryagin import Pontryagin
from simulators.language.expressions import TIME, names_in
from simulators.language.model import Model
from simulators.language.parts import named_formulas


def equations_latex(model: Model, notation: Notation) -> str:
    """Definitions, and parameters that are expressions, keep their names and are given below."""
    written = slopes(model, {name: transition.rate.expr for name, transition in model.transitions.items()})
    lines = [rf"\frac{{d{notation.names[state]}}}{{dt}} &= {notation.of(slope)}" for state, slope in written.items()]
    formulas = named_formulas(model.parameters, model.named_expressions)
    needed = sorted(names_in(*written.values()) & formulas.keys())
    for name in needed:  # it grows as the formulas name others
        lines.append(f"{notation.names[name]} &= {notation.of(formulas[name].expr)}")
        needed += sorted((formulas[name].names & formulas.keys()) - set(needed))
    return aligned([*lines, *notation.legend()])


def control_latex(model: Model, notation: Notation) -> dict[str, str]:
    """Return the Hamiltonian, the adjoint system and the control law."""
    conditions = Pontryagin(model)
    letter = r"\psi" if any(name.startswith(r"\lambda_") for name in notation.names.values()) else r"\lambda"
    names = {adjoint: f"{letter}_{{{notation.names[state]}}}" for state, adjoint in conditions.adjoints.items()}

    def tex(expr: sp.Expr) -> str:
        return notation.of(expr, names)

    terms = [
        rf"&\quad + {names[conditions.adjoints[state]]} \left({tex(slope)}\right)"
        for state, slope in slopes(model, model.rates).items()
    ]
    adjoints = [
        rf"\frac{{d{names[adjoint]}}}{{dt}} &= {tex(conditions.adjoint_slope(state))}, & "
        f"{names[adjoint]}(T) &= {tex(conditions.adjoint_at_end(state).xreplace({TIME: sp.Symbol('T')}))}"
        for state, adjoint in conditions.adjoints.items()
    ]
    laws = []
    for name, control in model.controls.items():
        best, lower, upper = f"{{{notation.names[name]}}}^*", _number(control.lower), _number(control.upper)
        switching = conditions.switching(name)
        law = conditions.law(name)
        if law is not None:
            laws.append(rf"{best} &= \min\left({upper}, \max\left({lower}, {tex(law)}\right)\right)")
        elif sp.diff(switching, sp.Symbol(name)) == 0:
            above, below = (upper, lower) if conditions.problem.objective.maximize else (lower, upper)
            laws.append(
                rf"{best} &= {above} \text{{ if }} \phi > 0, \; {below} \text{{ if }} \phi < 0, "
                rf"\quad \phi = {tex(switching)}"
            )
        else:
            laws.append(rf"0 &= {tex(switching)} \quad \text{{if }} {lower} < {best} < {upper}")
    for limit in conditions.problem.limits:
        laws.append(
            rf"&\text{{while }} {tex(limit.smaller)} \le {tex(limit.larger)} "
            r"\text{ is slack; where it binds, a multiplier joins } \mathcal{H}"
        )
    if conditions.problem.budgets:
        laws.append(r"&\text{while each budget is slack}")
    return {
        "hamiltonian": aligned([rf"\mathcal{{H}} &= {tex(conditions.problem.integrand)}", *terms]),
        "adjoints": aligned(adjoints),
        "control_law": aligned(laws),
    }


def aligned(lines: list[str]) -> str:
    return "\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}"


def _number(value: float) -> str:
    digits, _, exponent = f"{value:g}".partition("e")
    return rf"{digits} \cdot 10^{{{int(exponent)}}}" if exponent else digits
