"""R0 as a value and as a formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy.sparse.csgraph import connected_components

from simulators.analysis.deadline import Deadline
from simulators.analysis.formulas import at_baseline, formula_text
from simulators.analysis.system import System
from simulators.language.expressions import evaluate, names_in
from simulators.reproduction import NextGeneration


@dataclass(frozen=True)
class Threshold:
    """``value`` is the next-generation matrix's spectral radius: new infections in one generation.

    Where infection alternates between two kinds of host, ``squared`` is that of a whole cycle. ``where`` gives the
    disease-free value of any state that is left in ``formula``.
    """

    value: float
    formula: sp.Expr | None
    squared: float | None
    where: Mapping[str, float]

    @property
    def meaning(self) -> str:
        if self.squared is None:
            return "New infections from one infection, with nobody immune."
        return (
            "The value counts one generation: from host to vector, or back. Its square counts a whole cycle, the hosts "
            "infected from one host; many papers call that R0. Both pass 1 together."
        )

    def to_dict(self) -> dict[str, Any]:
        formula = None if self.formula is None else formula_text(self.formula)
        return {
            "value": self.value,
            "formula": formula,
            "squared": self.squared,
            "where": dict(self.where),
            "meaning": self.meaning,
        }


def find_threshold(system: System, deadline: Deadline) -> tuple[Threshold | None, list[str]]:
    spreading = NextGeneration(system.model)
    if not spreading.exists:
        return None, ["The model has no transmission, so it has no R0."]
    if not np.isfinite(value := float(spreading.basic())):
        return None, [
            "There is no finite R0: the infected never leave, no disease-free point exists, or rates are steep there."
        ]
    state = {name: float(level) for name, level in spreading.disease_free_state(system.values).items()}
    known = {**system.values, **state}
    eigenvalues = spreading.eigenvalues(known)
    alternates = value > 0 and np.isclose(eigenvalues, -value, rtol=1e-9, atol=0).any()
    formula = deadline.attempt("R0", lambda: _formula(system, spreading, known))
    if formula is not None and not np.isclose(evaluate(formula, known), value, rtol=1e-8, atol=0):
        formula = None
    where = {name: level for name, level in state.items() if formula is not None and name in names_in(formula)}
    return Threshold(value, formula, value**2 if alternates else None, where), []


def _formula(system: System, spreading: NextGeneration, known: Mapping[str, float]) -> sp.Expr:
    empty = {sp.Symbol(state): sp.S.Zero for state in system.model.states if known[state] == 0}
    new, moves = (m.applyfunc(lambda e: at_baseline(system.model, e).xreplace(empty)) for m in spreading.matrices)
    rows = [i for i in range(new.rows) if any(new.row(i))]
    matrix = (moves.T.LUsolve(new.T).T)[rows, rows].applyfunc(sp.factor)
    matrix = matrix.xreplace(_disease_free(system, spreading, known)).applyfunc(sp.factor)
    count, labels = connected_components(
        np.array(matrix.applyfunc(lambda e: int(e != 0)), dtype=int), connection="strong"
    )
    blocks = [np.flatnonzero(labels == label).tolist() for label in range(count)]
    radii = [radius for block in blocks if (radius := _radius(matrix[block, block], known)) != 0]
    return sp.Max(*radii, evaluate=False) if len(radii) > 1 else sp.Add(*radii)


def _radius(block: sp.Matrix, known: Mapping[str, float]) -> sp.Expr:
    if block.rows == 1:
        return block[0, 0]
    if block.rows == 2 and (determinant := sp.factor(block.det())) != 0:
        if (trace := sp.factor(block.trace())) == 0:
            return sp.Pow(sp.factor(-determinant), sp.S.Half, evaluate=False)
        return (trace + sp.sqrt((block[0, 0] - block[1, 1]) ** 2 + 4 * block[0, 1] * block[1, 0])) / 2
    x = sp.Dummy()
    factors = [
        factor
        for factor, _ in sp.factor_list(
            sp.together(block.charpoly(x).as_expr().subs(sp.Symbol(x.name), x)).as_numer_denom()[0], x
        )[1]
    ]
    candidates = [sp.factor(root) for factor in factors if sp.degree(factor, x) <= 2 for root in sp.roots(factor, x)]
    return max(candidates, key=lambda root: np.nan_to_num(evaluate(root, known), nan=-np.inf))


def _disease_free(system: System, spreading: NextGeneration, known: Mapping[str, float]) -> dict[sp.Symbol, sp.Expr]:
    """Write each occupied state in the parameters: from its balance of flows, or else from its population's size."""
    model = system.model
    empty = {sp.Symbol(state): sp.S.Zero for state in model.states if known[state] == 0}
    occupied = [sp.Symbol(state) for state in system.states if known[state] != 0]
    balances = [at_baseline(model, system.all_slopes[state.name]).xreplace(empty) for state in occupied]
    guesses = [
        pair for found in sp.solve([b for b in balances if b != 0], occupied, dict=True) for pair in found.items()
    ]
    numbers = {sp.Symbol(state): sp.Float(model.inputs[state]) for state in model.states if state in model.inputs}
    for group in spreading.groups:
        starts = {state: at_baseline(model, model.initial_expressions[state].xreplace(numbers)) for state in group}
        everyone = sp.factor(sum(starts.values()))
        at_risk = sum(start for state, start in starts.items() if state in spreading.susceptible)
        guesses += [
            (sp.Symbol(state), guess)
            for state in group
            for guess in (everyone, starts[state] * everyone / (at_risk or 1))
        ]
    return {
        state: guess
        for state, guess in reversed(guesses)
        if not names_in(guess) & model.states.keys()
        and np.isclose(evaluate(guess, known), known[state.name], rtol=1e-8)
    }
