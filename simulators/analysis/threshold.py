"""R0 as a value and as a formula."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy as sp
from scipy.sparse.csgraph import connected_components

from simulators.analysis.deadline import Deadline
from simulators.analysis.formulas import at_baseline, formula_text, slopes
from simulators.analysis.system import System
from simulators.errors import listed
from simulators.language.expressions import evaluate, names_in
from simulators.language.model import Model
from simulators.reproduction import NextGeneration
from simulators.reproduction.cautions import basic_reproduction_warnings


@dataclass(frozen=True)
class Threshold:
    """``value`` is the next-generation matrix's spectral radius: new infections in one generation.

    Where infection passes through ``vectors``, ``host_to_host`` counts the hosts infected from one host. If it always
    alternates between the two, that is the value's square, and is ``squared`` as well. ``where`` gives the disease-free
    value of any state that is left in ``formula``.
    """

    value: float
    formula: sp.Expr | None
    squared: float | None
    where: Mapping[str, float]
    host_to_host: float | None = None
    vectors: tuple[str, ...] = ()

    @property
    def meaning(self) -> str:
        if self.host_to_host is None:
            return "New infections from one infection, with nobody immune from an earlier one."
        cycle = "The host-to-host figure" if self.squared is None else "Its square, the host-to-host figure,"
        return (
            f"The value is per generation: from host to vector ({listed(self.vectors)}), or back. {cycle} counts a "
            "whole cycle, the hosts infected from one host; many papers call that R0. Both pass 1 together."
        )

    def to_dict(self) -> dict[str, Any]:
        formula = None if self.formula is None else formula_text(self.formula)
        return {
            "value": self.value,
            "formula": formula,
            "squared": self.squared,
            "host_to_host": self.host_to_host,
            "vectors": list(self.vectors),
            "where": dict(self.where),
            "meaning": self.meaning,
        }


def find_threshold(system: System, deadline: Deadline) -> tuple[Threshold | None, list[str]]:
    spreading = NextGeneration(system.model)
    if not spreading.exists:
        return None, [_why_no_transmission(system.model)]
    if not np.isfinite(value := float(spreading.basic())):
        return None, ["There is no finite R0: the infected never leave, or a rate has no limit as they become few."]
    state = {name: float(level) for name, level in spreading.disease_free_state(system.values).items()}
    known = {**system.values, **state}
    formula = deadline.attempt("R0", lambda: _formula(system, spreading, known))
    if formula is not None and not np.isclose(evaluate(formula, known), value, rtol=1e-8, atol=0):
        formula = None
    where = {name: level for name, level in state.items() if formula is not None and name in names_in(formula)}
    warnings = [*basic_reproduction_warnings(spreading), *_left_out(system, spreading, value)]
    host_to_host = float(spreading.invasion(known, host_to_host=True)) if spreading.vectors else np.nan
    if not host_to_host > 0:
        return Threshold(value, formula, None, where), warnings
    squared = value**2 if np.isclose(host_to_host, value**2, rtol=1e-9, atol=0) else None
    return Threshold(value, formula, squared, where, host_to_host, tuple(spreading.vectors)), warnings


def _why_no_transmission(model: Model) -> str:
    inflows = [model.rates[name] for name, transition in model.transitions.items() if not transition.consumes]
    if model.infected or names_in(*inflows).isdisjoint(model.states):
        return "The model has no transmission, so it has no R0."
    return (
        "The model has no transmission from a susceptible state, so it has no R0. If infection is written as an "
        "inflow, as in beta * I * (N - I) / N, list the infected states in the model's 'infected'."
    )


def _left_out(system: System, spreading: NextGeneration, value: float) -> list[str]:
    """Say what the initial state's own path has that R0 has not, and the reverse."""
    warnings = []
    if importing := spreading.importing({**system.values, **system.model.initial_state()}):
        warnings.append(
            f"R0 leaves out the imported infections in {listed(importing)}: the part of the flow that remains when "
            "nobody is infected. With those, infection persists even if R0 is below 1."
        )
    if value == 0 and (at_start := float(spreading.effective(0.0, system.model.initial_state()))) > 0:
        warnings.append(
            "R0 is 0 because transmission per infected person vanishes as the infected become few. At the initial "
            f"state the reproduction number is {at_start:.4g}."
        )
    if (seeded := float(spreading.basic(seeded_only=True))) < value * (1 - 1e-6):
        warnings.append(
            "R0 is that of a strain or a group with nobody infected at the start. "
            f"For those present it is {seeded:.4g}."
        )
    return warnings


def _formula(system: System, spreading: NextGeneration, known: Mapping[str, float]) -> sp.Expr:
    empty = {sp.Symbol(state): sp.S.Zero for state in system.model.states if known[state] == 0}

    def when_free(entry: sp.Expr) -> sp.Expr:
        # Of min and max, the formula follows the side that applies at these values.
        sides = {step: sp.Integer(int(evaluate(step, known))) for step in entry.atoms(sp.Heaviside)}
        return at_baseline(system.model, entry.xreplace(sides)).xreplace(empty)

    new, moves = (matrix.applyfunc(when_free) for matrix in spreading.symbolic_matrices())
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
    model, disease_free = system.model, spreading.disease_free
    empty = {sp.Symbol(state): sp.S.Zero for state in model.states if known[state] == 0}
    occupied = [sp.Symbol(state) for state in system.states if known[state] != 0]
    rates = {name: rate if name in disease_free.transitions else sp.S.Zero for name, rate in model.rates.items()}
    changes = slopes(model, rates)
    balances = [at_baseline(model, changes[state.name]).xreplace(empty) for state in occupied]
    numbers = {sp.Symbol(state): sp.Float(model.inputs[state]) for state in model.states if state in model.inputs}

    def written(expr: sp.Expr) -> sp.Expr:
        return at_baseline(model, expr.xreplace(numbers))

    starts = {state: written(expr) for state, expr in model.initial_expressions.items()}
    sizes = {state: starts[state] for state in disease_free.never_infected}
    for state, origins in disease_free.origins.items():
        if len(origins) == 1:
            sizes[origins[0]] += starts[state]
    guesses = [
        pair for solved in sp.solve([b for b in balances if b != 0], occupied, dict=True) for pair in solved.items()
    ]
    guesses += [(sp.Symbol(state), sp.factor(size)) for state, size in sizes.items()]
    guesses += [(sp.Symbol(state), written(disease_free.stated_size(state))) for state in sizes]
    guesses += [(sp.Symbol(state), start) for state, start in starts.items()]
    return {
        state: guess
        for state, guess in reversed(guesses)
        if not names_in(guess) & model.states.keys()
        and np.isclose(evaluate(guess, known), known[state.name], rtol=1e-8)
    }
