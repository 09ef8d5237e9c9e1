"""Small symbolic tools: slopes, exact fractions, and formulas as text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import sympy as sp

from simulators.language.expressions import TIME
from simulators.language.model import Model


def slopes(model: Model, rates: Mapping[str, sp.Expr]) -> dict[str, sp.Expr]:
    """Return each state's derivative, from an expression for each transition's rate."""
    terms: dict[str, list[sp.Expr]] = {state: [] for state in model.states}
    for name, transition in model.transitions.items():
        for state in {*transition.consumes, *transition.produces}:
            terms[state].append(transition.change(state) * rates[name])
    return {state: sp.Add(*flows) for state, flows in terms.items()}


def exact(expr: sp.Expr) -> sp.Expr:
    return expr.xreplace({number: sp.Rational(repr(float(number))) for number in expr.atoms(sp.Float)})


def at_baseline(model: Model, expr: sp.Expr) -> sp.Expr:
    """Put in each control's baseline, and 0 for the time."""
    return exact(exact(expr).xreplace(model.exact_baselines | {TIME: sp.S.Zero}))


def coefficients(expr: sp.Expr, states: Sequence[sp.Symbol]) -> dict[sp.Expr, sp.Expr]:
    """Gather a sum's terms by the way in which they depend on the states."""
    sizes: dict[sp.Expr, sp.Expr] = {}
    for term in sp.Add.make_args(expr):
        size, shape = term.as_independent(*states, as_Add=False)
        sizes[shape] = sizes.get(shape, sp.S.Zero) + size
    return sizes


def formula_text(expr: sp.Expr) -> str:
    """Write an expression as a model file would."""

    class Printer(sp.printing.str.StrPrinter):
        def _print_Function(self, expr: sp.Expr) -> str:
            return f"{expr.func.__name__.lower()}({self.stringify(expr.args, ', ')})"

        _print_LatticeOp = _print_Function

    return str(Printer().doprint(expr))
