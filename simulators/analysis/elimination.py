"""Equilibria in closed form, as one would find them on paper: factor, take each case, and substitute.

Compartmental equations are nearly linear in each state, so this is far quicker than a general solver.
"""

from __future__ import annotations

from collections.abc import Iterator

import sympy as sp

from simulators.analysis.formulas import at_baseline, coefficients
from simulators.analysis.system import System


def closed_forms(system: System) -> Iterator[dict[str, sp.Expr]]:
    """Solve for the equilibria with the parameters as symbols. Some may be missed, and some may be no equilibria."""
    model, symbols = system.model, [sp.Symbol(state) for state in system.states]
    equations = [at_baseline(model, system.all_slopes[state]) for state in system.states]
    starts = [model.initial_expressions[state] for state in system.states]
    # Here a state's own name would mean its initial number, so put that number in.
    starts = [
        at_baseline(model, start.xreplace({s: sp.Float(model.inputs.get(s.name, 0)) for s in symbols}))
        for start in starts
    ]
    for row in (
        sp.Matrix(system.totals).rref(iszerofunc=lambda x: abs(x) < 1e-9)[0].tolist() if len(system.totals) else ()
    ):
        weights = [sp.nsimplify(round(weight, 9), rational=True, tolerance=1e-8) for weight in row]
        equations.append(sp.expand(sum(w * (x - start) for w, x, start in zip(weights, symbols, starts, strict=True))))
    # Conservation rests on sums that cancel, which naming them would hide.
    sums: dict[sp.Expr, sp.Dummy] = {}
    equations = equations if len(system.totals) else [_with_sums_named(e, symbols, sums) for e in equations]
    for solution in _solutions(equations, frozenset(symbols)):
        yield {
            symbol.name: solution[symbol].xreplace({name: total for total, name in sums.items()}) for symbol in symbols
        }


def _with_sums_named(equation: sp.Expr, states: list[sp.Symbol], sums: dict[sp.Expr, sp.Dummy]) -> sp.Expr:
    """Give each coefficient such as alpha + mu one symbol. Otherwise the algebra swells, and the formulas with it."""
    terms = []
    for shape, size in coefficients(equation, states).items():
        sign = -1 if all(term.could_extract_minus_sign() for term in sp.Add.make_args(size)) else 1
        factors = sp.Mul.make_args(sp.factor_terms(sp.Add(*(sign * term for term in sp.Add.make_args(size)))))
        terms.append(sign * shape * sp.Mul(*(sums.setdefault(f, sp.Dummy()) if f.is_Add else f for f in factors)))
    return sp.Add(*terms)


def _solutions(equations: list[sp.Expr], unknowns: frozenset[sp.Symbol]) -> Iterator[dict[sp.Symbol, sp.Expr]]:
    factored = []
    for equation in equations:
        if (numerator := sp.factor(sp.together(equation).as_numer_denom()[0])) != 0:
            parts = (
                part.base if part.is_Pow and part.exp.is_positive else part for part in sp.Mul.make_args(numerator)
            )
            factored.append([part for part in parts if part.free_symbols & unknowns])
    if not factored or not all(factored):  # nothing left to meet, or an equation that no state can meet
        yield from [] if factored or unknowns else [{}]
        return
    cases = min(factored, key=lambda parts: max(_effort(part, unknowns)[0] for part in parts))
    others = [sp.Mul(*parts) for parts in factored if parts is not cases]
    for case in sorted(cases, key=sp.count_ops):
        unknown = _effort(case, unknowns)[1]
        for root in sp.solve(case, unknown, simplify=False, check=False, cubics=False, quartics=False):
            for rest in _solutions([other.xreplace({unknown: root}) for other in others], unknowns - {unknown}):
                yield rest | {unknown: sp.factor(root.xreplace(rest))}


def _effort(expr: sp.Expr, unknowns: frozenset[sp.Symbol]) -> tuple[tuple[int, int, int], sp.Symbol]:
    """Return how hard the easiest unknown is to solve for, and that unknown."""
    present = sorted(expr.free_symbols & unknowns, key=str)

    def effort(unknown: sp.Symbol) -> tuple[int, int, int]:
        slope = sp.diff(expr, unknown).free_symbols
        return (2 if unknown in slope else 1 if slope & unknowns else 0), len(present), sp.count_ops(expr)

    return min(((effort(unknown), unknown) for unknown in present), key=lambda pair: pair[0])
