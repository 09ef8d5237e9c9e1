"""A bound on a population's total N, from N′ ≤ Λ − μ N with the most inflow Λ and the least exit rate μ."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass

import sympy as sp

from simulators.analysis.formulas import coefficients, exact, formula_text, slopes
from simulators.analysis.symbolic.signs import Domain
from simulators.language.expressions import TIME, evaluate, names_in
from simulators.language.model import Model


@dataclass(frozen=True)
class Bound:
    """The total of ``states`` never passes ``value``, for any controls that keep the rates at zero or above."""

    states: list[str]
    slope: str
    value: float | None
    reason: str
    limit: float | None = None  # what the total cannot stay above in the long run


def expands_to_zero(expr: sp.Expr) -> bool:
    return bool(sp.expand(expr) == 0)


def bound_on_total(model: Model, states: list[str]) -> Bound:
    state_slopes, initial = slopes(model, model.rates), model.initial_state()
    slope = sp.expand(exact(sp.Add(*(state_slopes[state] for state in states))))
    start = sum(initial[state] for state in states)
    text = formula_text(sp.collect(slope, list(map(sp.Symbol, states))))
    if slope == 0:
        return Bound(states, text, start, "The total is constant.")

    terms = coefficients(slope, list(map(sp.Symbol, model.states)))
    inflow = terms.pop(sp.S.One, sp.S.Zero)
    exit_rates = [-terms.pop(sp.Symbol(state), sp.S.Zero) for state in states]
    further_losses = -sp.Add(*(size * shape for shape, size in terms.items()))
    further_losses = Domain.of(model, further_losses, controls_move=True).in_positive_symbols(further_losses)
    most, most_inflow = _extreme(model, [inflow], max)
    least, least_exit = _extreme(model, exit_rates, min)
    if not further_losses.is_nonnegative or math.isnan(most + least):
        reason = "No bound was shown: the inflow depends on the states, on time, or on a control in a curved way."
        return Bound(states, text, None, reason)
    if most <= 0 <= least:
        return Bound(states, text, start, "The total never grows.")
    if least <= 0:
        return Bound(states, text, None, "No bound was shown: some state has no way out that outweighs the inflow.")
    reason = (
        f"At most {formula_text(most_inflow)} come in, and each leaves at a rate of at least "
        f"{formula_text(least_exit)}, so the total stays below the larger of its start and "
        f"{formula_text(most_inflow / least_exit)}."
    )
    return Bound(states, text, max(start, most / least), reason, most / least)


def _extreme(model: Model, exprs: list[sp.Expr], pick: Callable) -> tuple[float, sp.Expr]:
    """An expression that is linear in each control has its extremes at the corners of their bounds."""
    at_corners = []
    for expr in exprs:
        ends = {
            sp.Symbol(name): (exact(sp.Float(control.lower)), exact(sp.Float(control.upper)))
            for name, control in model.controls.items()
            if name in names_in(expr)
        }
        if expr.has(TIME) or any(sp.diff(expr, control, 2) != 0 for control in ends):
            return math.nan, expr
        for corner in itertools.product(*ends.values()):
            at_corners.append(expr.xreplace(dict(zip(ends, corner, strict=True))))
    return pick(((float(evaluate(expr, model.inputs)), expr) for expr in at_corners), key=lambda pair: pair[0])
