"""Equilibria in closed form, as one would find them on paper: factor, take each case, and substitute.

Compartmental equations are nearly linear in each state, so this is far quicker than a general solver.
"""

from __future__ import annotations

from collections.abc import Generator, Iterator, Sequence

import sympy as sp
from numpy.typing import NDArray

from simulators.analysis.formulas import at_baseline, coefficients, slopes
from simulators.language.model import Model


def closed_forms(model: Model, states: Sequence[str], totals: NDArray) -> Generator[dict[str, sp.Expr]]:
    """Solve for the equilibria with the parameters as symbols. Some may be missed, and some may be no equilibria.

    ``states`` are those that are no pure sink, and each row of ``totals`` is a sum of them that is conserved.
    """
    symbols, state_slopes = [sp.Symbol(state) for state in states], slopes(model, model.rates)
    equations = [at_baseline(model, state_slopes[state]) for state in states]
    sums: dict[sp.Expr, sp.Dummy] = {}
    if len(totals):  # conservation rests on sums that cancel, which naming them would hide
        equations += _conservation_laws(model, symbols, totals)
    else:
        equations = [_with_sums_named(equation, symbols, sums) for equation in equations]
    named_sums = {name: total for total, name in sums.items()}
    for solution in _solutions(equations, frozenset(symbols)):
        yield {symbol.name: solution[symbol].xreplace(named_sums) for symbol in symbols}


def _conservation_laws(model: Model, states: list[sp.Symbol], totals: NDArray) -> list[sp.Expr]:
    """Return Σ wᵢ (xᵢ − its initial value) for each conserved total, with simple fractions for the weights w."""
    # In an initial value a state's name means its initial number, so put that number in.
    numbers = {state: sp.Float(model.inputs.get(state.name, 0)) for state in states}
    changes = [state - at_baseline(model, model.initial_expressions[state.name].xreplace(numbers)) for state in states]
    echelon, _ = sp.Matrix(totals).rref(iszerofunc=lambda x: abs(x) < 1e-9)
    laws = []
    for row in echelon.tolist():
        weights = [sp.nsimplify(round(weight, 9), rational=True, tolerance=1e-8) for weight in row]
        laws.append(sp.expand(sum(weight * change for weight, change in zip(weights, changes, strict=True))))
    return laws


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
        numerator = sp.factor(sp.together(equation).as_numer_denom()[0])
        if numerator == 0:
            continue
        parts = [part.base if part.is_Pow and part.exp.is_positive else part for part in sp.Mul.make_args(numerator)]
        parts = [part for part in parts if part.free_symbols & unknowns]
        if not parts:  # no state can meet this equation
            return
        factored.append(parts)
    if not factored:
        if not unknowns:  # or else this is a continuum
            yield {}
        return
    cases = min(factored, key=lambda parts: max(_effort(part, unknowns)[0] for part in parts))
    remaining = [sp.Mul(*parts) for parts in factored if parts is not cases]
    for case in sorted(cases, key=sp.count_ops):
        unknown = _effort(case, unknowns)[1]
        for root in sp.solve(case, unknown, simplify=False, check=False, cubics=False, quartics=False):
            substituted = [equation.xreplace({unknown: root}) for equation in remaining]
            for rest in _solutions(substituted, unknowns - {unknown}):
                yield rest | {unknown: sp.factor(root.xreplace(rest))}


def _effort(expr: sp.Expr, unknowns: frozenset[sp.Symbol]) -> tuple[tuple[int, int, int], sp.Symbol]:
    """Return how hard the easiest unknown is to solve for, and that unknown."""
    present = sorted(expr.free_symbols & unknowns, key=str)

    def effort(unknown: sp.Symbol) -> tuple[int, int, int]:
        in_slope = sp.diff(expr, unknown).free_symbols
        if unknown in in_slope:
            difficulty = 2  # not linear in it
        elif in_slope & unknowns:
            difficulty = 1  # linear, but its coefficient holds other unknowns
        else:
            difficulty = 0
        return difficulty, len(present), sp.count_ops(expr)

    return min(((effort(unknown), unknown) for unknown in present), key=lambda pair: pair[0])
