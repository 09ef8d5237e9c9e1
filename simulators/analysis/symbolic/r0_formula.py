"""R0 as a formula: the spectral radius of F V⁻¹ at the disease-free state."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from simulators.analysis.formulas import at_baseline, slopes
from simulators.language.expressions import evaluate, names_in
from simulators.reproduction import NextGeneration
from simulators.reproduction.matrices import closure


def r0_formula(spreading: NextGeneration, states: Sequence[str], known: Mapping[str, float]) -> sp.Expr:
    """``states`` are those that are no pure sink. ``known`` has the inputs and the disease-free state as numbers."""
    model = spreading.model
    empty = {sp.Symbol(state): sp.S.Zero for state in model.states if known[state] == 0}

    def when_disease_free(entry: sp.Expr) -> sp.Expr:
        # Of min and max, the formula follows the side that applies at these values.
        sides = {step: sp.Integer(int(evaluate(step, known))) for step in entry.atoms(sp.Heaviside)}
        return at_baseline(model, entry.xreplace(sides)).xreplace(empty)

    new, moves = (matrix.applyfunc(when_disease_free) for matrix in spreading.symbolic_matrices())
    rows = [i for i in range(new.rows) if any(new.row(i))]
    matrix = (moves.T.LUsolve(new.T).T)[rows, rows].applyfunc(sp.factor)
    matrix = matrix.xreplace(_disease_free_formulas(spreading, states, known)).applyfunc(sp.factor)
    radii = [_spectral_radius(matrix[block, block], known) for block in _irreducible_blocks(matrix)]
    radii = [radius for radius in radii if radius != 0]
    return sp.Max(*radii, evaluate=False) if len(radii) > 1 else sp.Add(*radii)


def _irreducible_blocks(matrix: sp.Matrix) -> list[list[int]]:
    """Group the states that infect each other both ways. The matrix's eigenvalues are those of these blocks."""
    leads = closure(np.array([entry != 0 for entry in matrix], dtype=bool).reshape(matrix.shape))
    blocks = dict.fromkeys(tuple(np.flatnonzero(row).tolist()) for row in leads & leads.T)
    return [list(block) for block in blocks]


def _spectral_radius(block: sp.Matrix, known: Mapping[str, float]) -> sp.Expr:
    if block.rows == 1:
        return block[0, 0]
    if block.rows == 2:
        determinant = sp.factor(block.det())
        if determinant != 0:
            trace = sp.factor(block.trace())
            if trace == 0:
                return sp.Pow(sp.factor(-determinant), sp.S.Half, evaluate=False)
            return (trace + sp.sqrt((block[0, 0] - block[1, 1]) ** 2 + 4 * block[0, 1] * block[1, 0])) / 2
    x = sp.Dummy()
    characteristic = block.charpoly(x).as_expr().subs(sp.Symbol(x.name), x)
    numerator, _ = sp.together(characteristic).as_numer_denom()
    _, factors = sp.factor_list(numerator, x)
    roots = [sp.factor(root) for factor, _ in factors if sp.degree(factor, x) <= 2 for root in sp.roots(factor, x)]
    return max(roots, key=lambda root: np.nan_to_num(evaluate(root, known), nan=-np.inf))


def _disease_free_formulas(
    spreading: NextGeneration, states: Sequence[str], known: Mapping[str, float]
) -> dict[sp.Symbol, sp.Expr]:
    """Write each occupied state in the parameters: from its balance of flows, or else from its population's size."""
    model, disease_free = spreading.model, spreading.disease_free
    empty = {sp.Symbol(state): sp.S.Zero for state in model.states if known[state] == 0}
    occupied = [sp.Symbol(state) for state in states if known[state] != 0]
    rates = {name: rate if name in disease_free.transitions else sp.S.Zero for name, rate in model.rates.items()}
    changes = slopes(model, rates)
    balances = [at_baseline(model, changes[state.name]).xreplace(empty) for state in occupied]
    numbers = {sp.Symbol(state): sp.Float(model.inputs[state]) for state in model.states if state in model.inputs}

    def in_parameters(expr: sp.Expr) -> sp.Expr:
        return at_baseline(model, expr.xreplace(numbers))

    starts = {state: in_parameters(expr) for state, expr in model.initial_expressions.items()}
    sizes = {state: starts[state] for state in disease_free.never_infected}
    for state, origins in disease_free.origins.items():
        if len(origins) == 1:
            sizes[origins[0]] += starts[state]

    guesses = []
    for solution in sp.solve([balance for balance in balances if balance != 0], occupied, dict=True):
        guesses += solution.items()
    guesses += [(sp.Symbol(state), sp.factor(size)) for state, size in sizes.items()]
    guesses += [(sp.Symbol(state), in_parameters(disease_free.stated_size(state))) for state in sizes]
    guesses += [(sp.Symbol(state), start) for state, start in starts.items()]
    formulas: dict[sp.Symbol, sp.Expr] = {}
    for state, guess in guesses:
        holds_no_state = names_in(guess).isdisjoint(model.states)
        if holds_no_state and np.isclose(evaluate(guess, known), known[state.name], rtol=1e-8):
            formulas.setdefault(state, guess)
    return formulas
